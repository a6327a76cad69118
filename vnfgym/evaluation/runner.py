"""Every method on every instance with every seed."""

import os
import warnings
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd
import psutil
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.catalogue.records import records_version
from vnfgym.catalogue.shapes import shape_of
from vnfgym.catalogue.sources import Source, load_all
from vnfgym.evaluation.cluster import on_cluster
from vnfgym.evaluation.digests import content_at, digest
from vnfgym.evaluation.earlier_rows import KeptRows, kept_rows
from vnfgym.evaluation.isolation import in_workers, thread_limit
from vnfgym.evaluation.names import distinct_names
from vnfgym.evaluation.outcomes import Job, Outcome, attempt, this_machine
from vnfgym.evaluation.results import results_of, write_results
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.formats.files import PathLike, prepare_output
from vnfgym.formats.locks import sole_writer
from vnfgym.methods import Budget, MethodLike, Resolved, resolve
from vnfgym.problem import InputError, Instance
from vnfgym.problem.fields import Count, Flag, Many, Positive, Share, checked
from vnfgym.problem.statistics import WARM_UP
from vnfgym.workers import MOST_THREADS, cores, replace_ended_worker

Methods = MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike | Sequence[MethodLike]]


class _Member(NamedTuple):
    method: Resolved  # under the name that its rows have
    run: int


class _Execution(NamedTuple):
    workers: int
    memory: float | None
    scheduler: str | None
    progress: bool


def evaluate(
    instances: Source,
    methods: Methods,
    *,
    time_limit: float | None = 60,
    seeds: Iterable[int] = (0,),
    threads: int | None = None,
    records: bool | PathLike = True,
    warm_up: float = WARM_UP,
    output: PathLike | None = None,
    retry: bool = False,
    workers: int | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    allow_imports: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each instance, method and seed. A dict names the methods, and a list in it holds one's trainings.

    A method that refuses, fails or returns an invalid solution gets a row that says so. Ctrl-C returns the rows so far.
    With `output`, each run is stored in that folder as it ends, and those that are there are not run again. The
    folder's table keeps the rows of earlier evaluations. Runs then go to `workers` processes, by default one, or to a
    dask `scheduler`. `docs/evaluation.md` has the rest.
    """
    members, seeds = _members(methods, allow_imports), list(dict.fromkeys(checked(Many[Count], seeds, "seeds")))
    if not seeds:
        raise InputError("seeds: the list is empty")
    time_limit, memory = Budget(time_limit, 0, threads).time_limit, checked(Positive | None, memory, "memory")
    workers, threads = _share_cores(
        checked(Count | None, workers, "workers"), threads, output is not None or bool(memory), scheduler
    )
    folder = records if isinstance(records, str | os.PathLike) else None
    warm_up, retry, _ = checked(Share, warm_up, "warm_up"), checked(Flag, retry, "retry"), records_version(folder)
    store = None if output is None else Store(prepare_output(Path(output) / "results.csv").parent)
    loaded = load_all(instances)
    named = dict(zip(distinct_names([instance.name for instance in loaded]), loaded, strict=True))
    trained = [(member.method.name, _training(member.method, loaded)) for member in members]
    _warn_of_seen_networks(named, {name: facts.get("networks", ()) for name, facts in trained})

    hashes = {name: fingerprint(instance) if store else "" for name, instance in named.items()}
    identities = {(member.method.name, member.run): _identity(member) if store else "" for member in members}

    def key_of(instance_hash: str, method: str, run: int, seed: int) -> str:
        return digest(instance_hash, identities.get((method, run)), time_limit, seed, threads) if store else ""

    entries, jobs = list[Entry](), list[Job]()
    for (name, instance), member, seed in product(named.items(), members, seeds):
        key = key_of(hashes[name], member.method.name, member.run, seed)
        entries.append(Entry(name, hashes[name], member.method.name, member.run, seed, key))
        jobs.append(Job(instance, member.method, time_limit, seed, threads))
    trainings: dict[str, Any] = {}
    for name, facts in trained:
        trainings.setdefault(name, []).append({k: facts[k] for k in ("steps", "seconds", "curve") if k in facts})
    where = str(Path(folder).expanduser().resolve()) if folder else bool(records)
    plan = Plan(
        entries=entries, time_limit=time_limit, threads=threads, warm_up=warm_up, records=where, trainings=trainings
    )

    execution = _Execution(workers, memory, scheduler, progress)
    if store is None:
        return _run_missing(plan, jobs, named, {}, None, execution)
    with sole_writer(store.folder, "evaluation"):
        kept = kept_rows(store, plan, lambda old: old.key == key_of(old.instance_hash, old.method, old.run, old.seed))
        store.begin(kept.before(plan), {hashes[name]: instance for name, instance in named.items()})
        stored = store.outcomes(plan, named)
        outcomes = {place: each for place, each in stored.items() if not (retry and each.status == "error")}
        results = _run_missing(plan, jobs, named, outcomes, store, execution)
        results.attrs["kept"] = len(kept.entries)
        table = _whole_table(kept, plan, named, outcomes) if kept.entries else results
        if len(table):
            write_results(table, store.folder / "results.csv")
    return results


def _run_missing(
    plan: Plan,
    jobs: Sequence[Job],
    instances: Mapping[str, Instance],
    outcomes: dict[int, Outcome],
    store: Store | None,
    execution: _Execution,
) -> pd.DataFrame:
    """Add to `outcomes` those of the plan's entries that it lacks, and return the rows of all."""
    twins: dict[object, list[int]] = {}  # rows that one run answers
    for place, entry in enumerate(plan.entries):
        if place not in outcomes:
            twins.setdefault(entry.key or place, []).append(place)
    waiting, reused, interrupted = list(twins.values()), len(outcomes), False
    running = _start([jobs[places[0]] for places in waiting], execution.workers, execution.memory, execution.scheduler)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    console = Console(stderr=True, quiet=not execution.progress)
    try:
        with (
            Progress(*columns, console=console, disable=not execution.progress, transient=True) as bar,
            closing(running),
        ):
            task = bar.add_task("", total=len(jobs), completed=reused)
            for index, outcome in running:
                entry, job = plan.entries[waiting[index][0]], jobs[waiting[index][0]]
                if outcome.is_bad_input and entry.instance == plan.entries[0].instance:
                    raise InputError(outcome.note)  # a bad option would fail on every instance
                if store and outcome.note != "interrupted":
                    store.keep(entry, job, outcome)
                outcomes.update(dict.fromkeys(waiting[index], outcome))
                for message in outcome.warnings:
                    warnings.warn(message, stacklevel=3)
                bar.update(task, completed=len(outcomes), description=f"{entry.method} on {entry.instance}")
    except KeyboardInterrupt:
        interrupted = True
        warnings.warn(f"Interrupted: the results hold {len(outcomes)} of {len(jobs)} runs.", stacklevel=3)
    results = results_of(plan, instances, outcomes)
    results.attrs.update(interrupted=interrupted, reused=reused, kept=0)
    return results


def _whole_table(
    kept: KeptRows, plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]
) -> pd.DataFrame:
    after_kept = {len(kept.entries) + place: outcome for place, outcome in outcomes.items()}
    return results_of(kept.before(plan), {**kept.instances, **instances}, dict(enumerate(kept.outcomes)) | after_kept)


def _share_cores(workers: int | None, threads: int | None, isolated: bool, scheduler: str | None) -> tuple[int, int]:
    """How many processes, with 0 for none but this one, and the threads of each run."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: a cluster has its own. Give either workers or scheduler.")
        return 0, threads or 1
    workers = int(isolated) if workers is None else workers
    share = max(1, cores() // max(1, workers))
    threads = threads or min(MOST_THREADS, share, thread_limit("OMP_NUM_THREADS") or share)
    if workers > 1 and workers * threads > cores():
        raise InputError(
            f"workers: {workers} workers of {threads} threads need more than the {cores()} cores here, "
            "and would slow each other's runs down"
        )
    return workers, threads


def _start(
    jobs: list[Job], workers: int, memory: float | None, scheduler: str | None
) -> Generator[tuple[int, Outcome], None, None]:
    if jobs and scheduler is not None:
        yield from on_cluster(jobs, scheduler, memory and memory * 1e9)
    elif workers:
        yield from in_workers(
            jobs, workers, memory * 1e9 if memory else 0.9 * psutil.virtual_memory().available / workers
        )
    else:
        yield from _here(jobs)


def _here(jobs: list[Job]) -> Iterator[tuple[int, Outcome]]:
    for place, job in enumerate(jobs):
        replace_ended_worker()
        budget = Budget(job.time_limit, job.seed, job.threads)
        yield place, attempt(job, budget)
        if budget.interrupted:
            raise KeyboardInterrupt


def _members(methods: Methods, allow_imports: bool) -> list[_Member]:
    def several(given: object) -> list[MethodLike]:
        is_one = isinstance(given, str | os.PathLike) or callable(given) or not isinstance(given, Iterable)
        if not (listed := [given] if is_one else list(cast(Iterable[Any], given))):
            raise InputError("methods: the list is empty")
        return cast(list[MethodLike], listed)

    groups = (
        [several(each) for each in several(methods.values())]
        if isinstance(methods, Mapping)
        else [[m] for m in several(methods)]
    )
    resolved = [[resolve(given, {}, allow_imports) for given in group] for group in groups]
    names = [str(name) for name in methods] if isinstance(methods, Mapping) else [group[0].name for group in resolved]
    return [
        _Member(replace(method, name=name), run)
        for name, group in zip(distinct_names(names), resolved, strict=True)
        for run, method in enumerate(group)
    ]


def _identity(member: _Member) -> str:
    """Of its code and weights, its options with the files that they name, and the libraries."""
    options = dict(sorted(member.method.options.items()))
    files = [
        content_at(value) for value in options.values() if isinstance(value, str | os.PathLike) and os.fspath(value)
    ]
    return digest(member.method.function, options, files, resolve, this_machine()["versions"])


def _training(method: Resolved, instances: Iterable[Instance]) -> Mapping[str, Any]:
    """What a policy says of its training. One that chooses its weights by the instance is asked."""
    facts = getattr(method.function, "training", {})
    found: Mapping[str, Any] = facts(instances, method.options) if callable(facts) else facts
    return found


def _warn_of_seen_networks(instances: Mapping[str, Instance], seen: Mapping[str, Collection[str]]) -> None:
    shapes = {name: shape_of(instance) for name, instance in instances.items()} if any(seen.values()) else {}
    for method, networks in seen.items():
        if familiar := [name for name, shape in shapes.items() if shape in networks]:
            more = f" and {len(familiar) - 1} more" * (len(familiar) > 1)
            warnings.warn(
                f"{method} was trained on the network of {familiar[0]}{more}, so its results there flatter it.",
                stacklevel=3,
            )
