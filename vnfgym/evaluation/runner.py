"""Every method on every instance with every seed."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from vnfgym.catalogue.records import record
from vnfgym.catalogue.sources import Source, load_all
from vnfgym.evaluation.results import Row, results_frame
from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget, InvalidSolution, MethodLike, Resolved, resolve
from vnfgym.problem import InputError, Instance, Unsupported
from vnfgym.problem.fields import Count, Many, checked

Methods = MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike]


def evaluate(
    instances: Source,
    methods: Methods,
    *,
    time_limit: float | None = 60,
    seeds: Iterable[int] = (0,),
    threads: int | None = None,
    records: bool | PathLike = True,
    allow_imports: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each instance, method and seed. A dict of methods gives them the names of its keys.

    A method that refuses, fails or returns an invalid solution gets a row that says so. Ctrl-C returns the rows so far.
    Gaps count the best-known records too: those of the package, also those in a folder, or with `False` none.
    """
    resolved, seeds = _resolved(methods, allow_imports), list(dict.fromkeys(checked(Many[Count], seeds, "seeds")))
    if not seeds:
        raise InputError("seeds: the list is empty")
    Budget(time_limit, 0, threads)  # refuses bad values before any work is done
    loaded = load_all(instances)
    named = list(zip(_distinct([instance.name for instance in loaded]), loaded, strict=True))
    folder = records if isinstance(records, str | os.PathLike) else None
    known = {name: best for name, instance in named if records and (best := record(instance, folder))}
    jobs = list(product(named, resolved, seeds))
    rows: list[Row] = []
    interrupted = False
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(
        *columns, console=Console(stderr=True, quiet=not progress), disable=not progress, transient=True
    ) as bar:
        task = bar.add_task("", total=len(jobs))
        try:
            for (name, instance), method, seed in jobs:
                bar.update(task, completed=len(rows), description=f"{method.name} on {name}")
                budget = Budget(time_limit, seed, threads)
                rows.append(_row(name, instance, method, budget, first=len(rows) < len(resolved) * len(seeds)))
                if budget.interrupted:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            interrupted = True
            warnings.warn(f"Interrupted: the results hold {len(rows)} of {len(jobs)} runs.", stacklevel=2)
    results = results_frame(rows, known)
    results.attrs["interrupted"] = interrupted
    return results


def _resolved(methods: Methods, allow_imports: bool) -> list[Resolved]:
    if isinstance(methods, Mapping):
        resolved = [replace(resolve(method, {}, allow_imports), name=str(name)) for name, method in methods.items()]
    else:
        single = isinstance(methods, str | os.PathLike) or not isinstance(methods, Iterable)
        resolved = [resolve(method, {}, allow_imports) for method in ([methods] if single else methods)]  # type: ignore[arg-type, union-attr]
    if not resolved:
        raise InputError("methods: the list is empty")
    names = _distinct([method.name for method in resolved])
    return [replace(method, name=name) for method, name in zip(resolved, names, strict=True)]


def _distinct(names: Sequence[str]) -> list[str]:
    """Two things of one name must not share their rows, or their bounds: the second becomes `name #2`."""
    seen: Counter[str] = Counter()
    taken, distinct = set(names), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} #{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return distinct


def _row(name: str, instance: Instance, method: Resolved, budget: Budget, first: bool) -> Row:
    try:
        solution = method.run(instance, budget)
    except Exception as error:
        if first and isinstance(error, InputError):
            raise  # a bad option would fail on every instance, and nothing is lost yet
        status = {Unsupported: "unsupported", InvalidSolution: "invalid"}.get(type(error), "error")
        note = f"{type(error).__name__}: {error}" if status == "error" else str(error)
        return Row(name, method.name, budget.seed, status, None, None, budget.elapsed, note)
    note = "interrupted" if budget.interrupted else ""
    return Row(
        name, method.name, budget.seed, str(solution.status), solution.objective, solution.bound, solution.seconds, note
    )
