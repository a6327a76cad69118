"""The table of results, and its file."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from math import inf
from typing import Any

import pandas as pd

from vnfgym.catalogue.records import record, records_version
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem import Instance, Solution
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE, gap
from vnfgym.problem.statistics import online_statistics

_NUMBERS = ("objective", "bound", "gap", "best", "gap_to_best", "seconds", "decision_seconds", "method_bound")
COLUMNS = ("instance", "method", "run", "seed", "status", *_NUMBERS, "training_seconds", "records", "note")
ONLINE_NUMBERS = ("blocked", "blocked_rate", "latency", "utilisation")  # with `saw_future`, if any instance is online

Row = dict[str, Any]


def load_results(folder: PathLike) -> pd.DataFrame:
    """The rows of the evaluations into a folder, also of one that was killed. Every solution is checked again."""
    return results_of(*stored_evaluation(Store(folder)))


def stored_evaluation(store: Store) -> tuple[Plan, dict[str, Instance], dict[int, Outcome]]:
    plan = store.plan()
    instances = {name: store.instance(entry) for name, entry in {each.instance: each for each in plan.entries}.items()}
    return plan, instances, store.outcomes(plan, instances)


def results_of(plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]) -> pd.DataFrame:
    """A row for each of the plan's entries that has an outcome, under its place in the plan."""
    folder = plan.records if isinstance(plan.records, str) else None
    rows = {place: _row(plan, plan.entries[place], instances, outcomes[place]) for place in sorted(outcomes)}
    by_instance: dict[str, list[Row]] = {}
    for row in rows.values():
        by_instance.setdefault(row["instance"], []).append(row)
    for name, own in by_instance.items():
        _add_gaps(name, own, record(instances[name], folder) if plan.records else None)
    online = dict.fromkeys(ONLINE_NUMBERS, "float") | {"saw_future": "boolean"}
    online = online if any(instance.online for instance in instances.values()) else {}
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=[*COLUMNS, *online])
    frame["records"] = records_version(folder) if plan.records else "none"
    return frame.astype(dict.fromkeys((*_NUMBERS, "training_seconds"), "float") | online)


def _row(plan: Plan, entry: Entry, instances: Mapping[str, Instance], outcome: Outcome) -> Row:
    instance, solution = instances[entry.instance], outcome.solution or Solution(routes=None)
    row = {
        **{name: getattr(entry, name) for name in ("instance", "method", "run", "seed")},
        **{name: getattr(outcome, name) for name in ("status", "seconds", "note")},
        "objective": solution.objective,
        "method_bound": solution.bound,
        "decision_seconds": outcome.seconds / len(instance.demands) if outcome.seconds and solution.routes else None,
        "training_seconds": plan.trainings[entry.method][entry.run].get("seconds"),
    }
    if instance.online and solution.routes is not None:
        # A method is given every request, so it counts as having seen them unless it says otherwise.
        row |= asdict(online_statistics(instance, solution, plan.warm_up))
        row["saw_future"] = solution.meta.get("saw_future") is not False
    return row


def _add_gaps(name: str, rows: list[Row], known: Solution | None) -> None:
    """`bound` and `best` are the best that any run, or the known record, has for the instance.

    A checked solution from any of them disproves a higher bound, and a claim of infeasibility.
    """
    objectives = (*(row["objective"] for row in rows), known.objective if known else None)
    best = min((each for each in objectives if each is not None), default=inf)
    for row in rows:
        claimed = inf if row["status"] == "infeasible" else row["method_bound"] or 0.0
        if claimed > best * (1 + OPTIMALITY_TOLERANCE):
            claim = "infeasibility" if claimed == inf else f"the bound {claimed}"
            row.update(dict.fromkeys(("objective", "method_bound", *ONLINE_NUMBERS)))
            row.update(status="invalid", note=f"claims {claim}, but a solution costs {best}")
    bounds = [row["method_bound"] for row in rows]
    if known and (inf if known.status == "infeasible" else known.bound or 0.0) > best * (1 + OPTIMALITY_TOLERANCE):
        warnings.warn(f"{name}: a solution that costs {best} refutes its record's bound", stacklevel=4)
    elif known:
        bounds.append(known.bound)
    bound = max((min(each, best) for each in bounds if each is not None), default=None)
    for row in rows:
        row.update(bound=bound, gap=gap(row["objective"], bound))
        row.update(best=best if best < inf else None, gap_to_best=gap(row["objective"], best))


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    write_atomically(path, as_csv(results))


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = table.astype(object).map(_as_text).set_axis([*map(_as_text, table.columns)], axis=1)
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell
