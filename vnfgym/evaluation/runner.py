"""`evaluate`, which runs every method on every instance with every seed, and returns a table of the results.

It first makes a `Plan`, which has an `Entry` for each row of the table. Each entry is run as a `Job` and gives an
`Outcome`. With an output folder, each outcome is stored under a key that hashes all that the run depends on, so a later
evaluation reuses it.

A learned method may have been trained several times. A `Candidate` is one such training, or any other method. The field
`run` of a candidate or an entry is the index of its training, which is 0 if there is only one. Everywhere else, a *run*
is one candidate on one instance with one seed.

`checked(kind, value, name)` returns an argument once it is validated. A `Count` is a whole number from 0, a `Share` a
number from 0 to 1, and `Many` a sequence. A `Store` reads and writes the output folder.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.catalogue.records import records_version
from vnfgym.catalogue.shapes import shape_of
from vnfgym.catalogue.sources import Source, load_all
from vnfgym.evaluation.candidates import Candidate, Methods, resolve_candidates
from vnfgym.evaluation.digests import digest
from vnfgym.evaluation.earlier_rows import KeptRows, find_kept_rows
from vnfgym.evaluation.execution import Execution, choose_workers_and_threads, run_jobs
from vnfgym.evaluation.metrics import Metrics, by_entry, by_key, checked_metrics, measure
from vnfgym.evaluation.names import distinct_names
from vnfgym.evaluation.outcomes import Job, Outcome
from vnfgym.evaluation.results import TAKEN_NAMES, results_table, write_results
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.formats.files import PathLike, prepare_output
from vnfgym.formats.locks import sole_writer
from vnfgym.methods import Budget
from vnfgym.problem import InputError, Instance
from vnfgym.problem.fields import Count, Flag, Many, Positive, Share, checked
from vnfgym.problem.statistics import WARM_UP

# A trained policy reports these facts of its training: the steps and seconds that it took, and its learning curve. It
# also reports hashes of its training `networks`, which serve only for a warning.
_STORED_TRAINING_FACTS = ("steps", "seconds", "curve")

_TrainingFacts = list[tuple[str, Mapping[str, Any]]]  # for each candidate, its method's name and its training's facts


def evaluate(
    instances: Source,
    methods: Methods,
    *,
    time_limit: float | None = 60,
    seeds: Iterable[int] = (0,),
    threads: int | None = None,
    records: bool | PathLike = True,
    warm_up: float = WARM_UP,
    metrics: Metrics | None = None,
    output: PathLike | None = None,
    retry: bool = False,
    workers: int | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    allow_imports: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Run every method on every instance, and check each answer.

    A method that refuses an instance, fails or returns an invalid solution gets a row that says so. Ctrl-C returns the
    rows so far. The table's `attrs` say whether it was `interrupted`, how many stored runs were `reused`, and how many
    rows of earlier evaluations were `kept` in the output folder's table.

    Args:
        instances: A suite such as "cost-test", a catalogue name such as "cost/abilene-0", a JSON file, an `Instance`,
            or a list of these.
        methods: A method, a list of methods, or a dict that names them. A list inside that dict holds several
            trainings of one method. A method is a name such as "auto", a trained policy's path, or a function.
        time_limit: The seconds of each run, or `None` for no limit.
        seeds: Each method runs once with each of these.
        threads: The threads of each run. By default the cores are shared out among the workers, up to 8 for a run.
            On a cluster the default is 1.
        records: The table gives each objective's relative gap to the best solution and the best bound. If this is true,
            those come from the package's best-known records too, and not only from this table. The path of a folder
            means true, and adds the records in that folder.
        warm_up: The share of an online instance's requests, the earliest, that its statistics leave out.
        metrics: Further columns by name. Each is a function of an instance and a solution that returns a number. It is
            called in this process on each run that has routes, so a new metric repeats no stored run.
        output: A folder in which each run is stored as it ends. Runs that are already there are not repeated, and its
            `results.csv` keeps the rows of earlier evaluations.
        retry: Repeat the stored runs that ended in an error.
        workers: The number of worker processes, or 0 to run in this process. The default is 1 if `output` or `memory`
            is given, and otherwise 0.
        memory: A run that uses more GB than this is ended, with the status "error". By default, local workers share
            out 90 % of the free memory. A run in this process has no limit.
        scheduler: The address of a dask scheduler, whose workers then do the runs.
        allow_imports: Let a trained policy's files import the Python code that they name.
        progress: Show a progress bar.

    Returns:
        A table with a row for each instance, method, training and seed. Its main columns are `status`, `objective`,
        `seconds`, `gap` to the best proven bound, and `gap_to_best`. `docs/reference/evaluation.md` describes them all.

    Raises:
        InputError: Before anything runs, if an instance, a method or an argument is wrong, or if another evaluation is
            writing to `output`.
    """
    candidates = resolve_candidates(methods, allow_imports)
    seeds = list(dict.fromkeys(checked(Many[Count], seeds, "seeds")))
    if not seeds:
        raise InputError("seeds: the list is empty")
    # A `Budget` holds one run's limits. This one only validates them, and turns an infinite time limit into `None`.
    time_limit = Budget(time_limit, seed=0, threads=threads).time_limit
    memory = checked(Positive | None, memory, "memory")
    workers = checked(Count | None, workers, "workers")
    needs_isolation = output is not None or memory is not None
    workers, threads = choose_workers_and_threads(workers, threads, needs_isolation, scheduler)
    execution = Execution(workers, memory, scheduler, progress)
    warm_up = checked(Share, warm_up, "warm_up")
    metrics = checked_metrics(metrics, TAKEN_NAMES)
    retry = checked(Flag, retry, "retry")
    records_setting = _checked_records(records)
    # `prepare_output` makes the folder, and fails now if the results could not be written there.
    store = None if output is None else Store(prepare_output(Path(output) / "results.csv").parent)

    loaded = load_all(instances)
    # `distinct_names` numbers repeated names, as in `name #2`.
    by_name = dict(zip(distinct_names([instance.name for instance in loaded]), loaded, strict=True))
    training_facts = [(candidate.method.name, candidate.training_facts(loaded)) for candidate in candidates]
    _warn_of_training_networks(by_name, training_facts)

    keys = None if store is None else _RunKeys(by_name, candidates, time_limit, threads)
    entries = []
    jobs = []
    for name, candidate, seed in product(by_name, candidates, seeds):
        entries.append(_entry(name, candidate, seed, keys))
        jobs.append(Job(by_name[name], candidate.method, time_limit, seed, threads))
    plan = Plan(
        entries=entries,
        time_limit=time_limit,
        threads=threads,
        warm_up=warm_up,
        records=records_setting,
        trainings=_trainings_by_method(training_facts),
    )
    outcomes: dict[int, Outcome] = {}  # by the index of their entry
    if store is None or keys is None:
        is_interrupted = _run_missing(plan, jobs, outcomes, store=None, execution=execution)
        results = results_table(plan, by_name, outcomes, measure(metrics, plan, by_name, outcomes))
        results.attrs.update(interrupted=is_interrupted, reused=0, kept=0)
        return results

    with sole_writer(store.folder, "evaluation"):  # a lock that refuses a second evaluation into this folder
        # Rows of earlier evaluations stay in the folder's table, unless this one has a row that replaces them.
        kept = find_kept_rows(store, plan, keys.is_current)
        by_hash = {keys.instance_hashes[name]: instance for name, instance in by_name.items()}
        store.write_plan(kept.followed_by(plan), by_hash)  # The stored plan lists the kept rows, and then the new ones.
        outcomes = store.read_outcomes(plan, by_name)  # of the runs that are stored already, by their entry's index
        if retry:
            outcomes = {index: outcome for index, outcome in outcomes.items() if outcome.status != "error"}
        num_reused = len(outcomes)
        is_interrupted = _run_missing(plan, jobs, outcomes, store, execution)

        folder_plan, folder_instances, folder_outcomes = _with_kept_rows(kept, plan, by_name, outcomes)
        measured = by_key(measure(metrics, folder_plan, folder_instances, folder_outcomes), folder_plan)
        stored_metrics = store.read_metrics() | measured  # A metric of an earlier evaluation keeps its values.
        if measured:
            store.write_metrics(stored_metrics)
        results = results_table(plan, by_name, outcomes, by_entry(measured, plan))
        results.attrs.update(interrupted=is_interrupted, reused=num_reused, kept=len(kept.entries))
        folder_table = results
        if kept.entries or stored_metrics != measured:
            folder_metrics = by_entry(stored_metrics, folder_plan)
            folder_table = results_table(folder_plan, folder_instances, folder_outcomes, folder_metrics)
        if len(folder_table):
            write_results(folder_table, store.folder / "results.csv")
    return results


class _RunKeys:
    """Computes the keys under which runs are stored. Two runs have the same key only if they would be the same run."""

    def __init__(
        self, instances: Mapping[str, Instance], candidates: Sequence[Candidate], time_limit: float | None, threads: int
    ) -> None:
        self.instance_hashes = {name: fingerprint(instance) for name, instance in instances.items()}
        # An identity is a hash of the candidate's code, weights and options, and of the libraries' versions.
        self._identities = {(candidate.method.name, candidate.run): candidate.identity() for candidate in candidates}
        self._time_limit = time_limit
        self._threads = threads

    def key(self, instance_hash: str, method: str, run: int, seed: int) -> str:
        # `is_current` may ask about a training that this evaluation lacks. The identity is then `None`, which gives a
        # key that no stored run has.
        return digest(instance_hash, self._identities.get((method, run)), self._time_limit, seed, self._threads)

    def is_current(self, entry: Entry) -> bool:
        """Return whether an earlier evaluation's entry has the key that this evaluation would give it."""
        return entry.key == self.key(entry.instance_hash, entry.method, entry.run, entry.seed)


def _entry(instance_name: str, candidate: Candidate, seed: int, keys: _RunKeys | None) -> Entry:
    """Return the entry of one row. Without `keys` nothing is stored, so its hashes are left empty."""
    instance_hash = ""
    key = ""
    if keys is not None:
        instance_hash = keys.instance_hashes[instance_name]
        key = keys.key(instance_hash, candidate.method.name, candidate.run, seed)
    return Entry(instance_name, instance_hash, candidate.method.name, candidate.run, seed, key)


def _checked_records(records: bool | PathLike) -> bool | str:
    """Return the `records` argument as a plan stores it: a flag, or the absolute path of a folder."""
    folder = records if isinstance(records, str | os.PathLike) else None
    records_version(folder)  # called only to refuse a missing folder now, and not after all the runs
    if folder:
        return str(Path(folder).expanduser().resolve())
    return bool(records)


def _trainings_by_method(training_facts: _TrainingFacts) -> dict[str, Any]:
    """Return, for each method, a list with the facts of each of its trainings that a plan stores."""
    trainings: dict[str, Any] = {}
    for method, facts in training_facts:
        stored_facts = {name: facts[name] for name in _STORED_TRAINING_FACTS if name in facts}
        trainings.setdefault(method, []).append(stored_facts)
    return trainings


def _warn_of_training_networks(instances: Mapping[str, Instance], training_facts: _TrainingFacts) -> None:
    """Warn of each policy that is evaluated on a network on which it was trained, whatever the nodes are called."""
    # A shape is a hash of a topology that ignores the names of its nodes.
    training_shapes = {method: facts.get("networks", ()) for method, facts in training_facts if facts.get("steps")}
    if not any(training_shapes.values()):
        return
    shapes = {name: shape_of(instance) for name, instance in instances.items()}
    for method, trained_on in training_shapes.items():
        seen = [name for name, shape in shapes.items() if shape in trained_on]
        if seen:
            more = f" (as for {len(seen) - 1} more of the instances)" if len(seen) > 1 else ""
            warnings.warn(
                f"{method} was trained on the network of {seen[0]}{more}, so this does not test it on new networks.",
                stacklevel=3,
            )


def _run_missing(
    plan: Plan, jobs: Sequence[Job], outcomes: dict[int, Outcome], store: Store | None, execution: Execution
) -> bool:
    """Run the entries that are not yet in `outcomes`, add their outcomes to it, and return whether Ctrl-C came.

    `jobs` and `outcomes` are indexed like `plan.entries`.
    """
    groups = _missing_entries_by_run(plan, outcomes)
    # This yields each job's index in the list, which is its group's, and its outcome as it ends.
    finished_runs = run_jobs([jobs[group[0]] for group in groups], execution)
    try:
        with _progress_bar(execution.show_progress) as bar, closing(finished_runs):
            task = bar.add_task("", total=len(jobs), completed=len(outcomes))
            for group_index, outcome in finished_runs:
                group = groups[group_index]
                entry = plan.entries[group[0]]
                # `is_bad_input` means that the method raised `InputError`. On the first instance that is taken for a
                # bad option, which would fail on all the others too, so the evaluation stops. On a later instance it
                # only gives a row with the status "error".
                if outcome.is_bad_input and entry.instance == plan.entries[0].instance:
                    raise InputError(outcome.note)
                if store and outcome.note != "interrupted":  # A run that Ctrl-C cut short must not be reused.
                    store.write_outcome(entry, jobs[group[0]], outcome)
                outcomes.update(dict.fromkeys(group, outcome))
                for message in outcome.warnings:
                    warnings.warn(message, stacklevel=3)
                bar.update(task, completed=len(outcomes), description=f"{entry.method} on {entry.instance}")
    except KeyboardInterrupt:
        warnings.warn(f"Interrupted: the results hold {len(outcomes)} of {len(jobs)} runs.", stacklevel=3)
        return True
    return False


def _missing_entries_by_run(plan: Plan, outcomes: Mapping[int, Outcome]) -> list[list[int]]:
    """Return the indices of the entries without an outcome, in groups that have the same key and so need one run.

    Two entries have the same key if, for example, one method or one instance is listed under two names.
    """
    groups: dict[str | int, list[int]] = {}
    for index, entry in enumerate(plan.entries):
        if index not in outcomes:
            groups.setdefault(entry.key or index, []).append(index)  # An entry without a key is a group of its own.
    return list(groups.values())


def _progress_bar(is_shown: bool) -> Progress:
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    return Progress(*columns, console=Console(stderr=True, quiet=not is_shown), disable=not is_shown, transient=True)


def _with_kept_rows(
    kept: KeptRows, plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]
) -> tuple[Plan, dict[str, Instance], dict[int, Outcome]]:
    """Return the whole folder's plan, instances and outcomes: those kept from earlier evaluations, then this one's."""
    all_outcomes = dict(enumerate(kept.outcomes))
    for index, outcome in outcomes.items():
        all_outcomes[len(kept.entries) + index] = outcome
    return kept.followed_by(plan), {**kept.instances, **instances}, all_outcomes
