"""Builds an evaluation's table of results from its runs, and writes the table as CSV.

A run is one method on one instance with one seed. A `Plan` has an `Entry` for each row, and each finished run has an
`Outcome`. An instance's record is its best known solution and bound, as stored in the package or in a folder.

Objectives are minimised. Among an instance's record and all its runs, `best` is the least objective and `bound` the
highest lower bound. A row's `gap_to_best` is `objective / best - 1`, and its `gap` is `objective / bound - 1`.
Where the divisor is 0, a gap is 0 if the objective is 0 too, and is otherwise missing. `method_bound` is the run's own
bound. The column `run` numbers the trainings of a learned method.
`docs/reference/evaluation.md` describes all columns.
"""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from math import inf
from typing import Any

import pandas as pd

from vnfgym.catalogue.records import record, records_version
from vnfgym.catalogue.shapes import shape_of
from vnfgym.evaluation.measures import measure_columns, measures_of
from vnfgym.evaluation.metrics import MetricColumns, by_entry
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem import Instance, Solution
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE, gap
from vnfgym.problem.statistics import offered_load, online_statistics

_FLOAT_COLUMNS = (
    "objective",
    "bound",
    "gap",
    "best",
    "gap_to_best",
    "seconds",
    "decision_seconds",
    "method_bound",
    "training_seconds",
)
COLUMNS = ("instance", "method", "run", "seed", "status", *_FLOAT_COLUMNS, "records", "note")
# If any instance is online, so that its requests arrive over time, the table also has these columns. The first two are
# the shares of the requests, and of their total rate, that are rejected. The others are means per served request. It
# also has `saw_future`: whether the method may have known later requests when it decided earlier ones.
ONLINE_COLUMNS = ("blocked", "blocked_rate", "latency", "utilisation")
# And these two, which say on what network the requests came, and at what offered load in Erlangs.
_TRACE_COLUMNS = ("network", "load")
TAKEN_NAMES = (*COLUMNS, *ONLINE_COLUMNS, "saw_future", *_TRACE_COLUMNS, "runs", "solved", "optimal")
"""The names that a user's metric cannot have: the columns of the results, and those of their summary."""

Row = dict[str, Any]


def load_results(folder: PathLike) -> pd.DataFrame:
    """Read the results of all evaluations into a folder, even if one was killed. Each solution is checked again.

    Args:
        folder: The `output` of `vnfgym.evaluate`.

    Returns:
        A table like the one that `vnfgym.evaluate` returns.

    Raises:
        InputError: If the folder holds no evaluation, or its list of runs is damaged.
    """
    store = Store(folder)
    plan, instances, outcomes = read_evaluation(store)
    return results_table(plan, instances, outcomes, by_entry(store.read_metrics(), plan))


def read_evaluation(store: Store) -> tuple[Plan, dict[str, Instance], dict[int, Outcome]]:
    """Return the plan in the store's folder, its instances by name, and its outcomes by the index of their entry."""
    plan = store.read_plan()
    entry_by_instance = {entry.instance: entry for entry in plan.entries}
    instances = {name: store.read_instance(entry) for name, entry in entry_by_instance.items()}
    return plan, instances, store.read_outcomes(plan, instances)


def results_table(
    plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome], metrics: MetricColumns
) -> pd.DataFrame:
    """Return a row for each entry that has an outcome. The table's index is the entry's index in the plan.

    The user's `metrics` become the last columns, and the table's `attrs["metrics"]` lists them. `attrs["measures"]`
    lists the columns of `measures.py`, which come before. A metric replaces the measure of the same name.
    """
    measures = measure_columns(instances.values())
    rows: dict[int, Row] = {}
    rows_by_instance: dict[str, list[Row]] = {}
    for index in sorted(outcomes):
        entry = plan.entries[index]
        rows[index] = _row(plan, entry, instances[entry.instance], outcomes[index])
        solution = outcomes[index].solution
        if measures and solution is not None and solution.routes is not None:
            rows[index] |= measures_of(instances[entry.instance], solution)
        rows_by_instance.setdefault(entry.instance, []).append(rows[index])

    # `plan.records` is False for no records, True for the package's, or a folder whose records count as well.
    records_folder = plan.records if isinstance(plan.records, str) else None
    for name, instance_rows in rows_by_instance.items():
        best_known = record(instances[name], records_folder) if plan.records else None
        _add_gaps(name, instance_rows, best_known)

    columns = list(COLUMNS)
    dtypes = dict.fromkeys(_FLOAT_COLUMNS, "float")
    if any(instance.online for instance in instances.values()):
        columns += [*ONLINE_COLUMNS, "saw_future", *_TRACE_COLUMNS]
        dtypes |= dict.fromkeys([*ONLINE_COLUMNS, "load"], "float")
        _add_traces(instances, rows_by_instance)
        dtypes["saw_future"] = "boolean"
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=[*columns, *measures])
    table[measures] = table[measures].astype(float).where(table["objective"].notna(), axis=0)
    # The version is a hash of all records, which says against which ones the gaps were measured.
    table["records"] = records_version(records_folder) if plan.records else "none"
    for name, values in metrics.items():
        table[name] = pd.Series(values, dtype=float).reindex(table.index).where(table["objective"].notna())
    table = table.astype(dtypes)
    if measures:
        table.attrs["measures"] = [name for name in measures if name not in metrics]
    if metrics:
        table.attrs["metrics"] = list(metrics)
    return table


def _add_traces(instances: Mapping[str, Instance], rows_by_instance: Mapping[str, list[Row]]) -> None:
    """Set `network` and `load` in the rows of online instances. A network with no name takes its first instance's."""
    names_by_shape: dict[str, str] = {}
    for name, rows in rows_by_instance.items():
        instance = instances[name]
        if instance.online:
            network = instance.meta.get("network") or names_by_shape.setdefault(shape_of(instance), name)
            load = offered_load(instance)
            for row in rows:
                row.update(network=str(network), load=load)


def _row(plan: Plan, entry: Entry, instance: Instance, outcome: Outcome) -> Row:
    """Return the columns that depend on one run alone."""
    solution = outcome.solution or Solution(routes=None)  # A failed run gets an empty one.
    row = {
        "instance": entry.instance,
        "method": entry.method,
        "run": entry.run,
        "seed": entry.seed,
        "status": outcome.status,
        "seconds": outcome.seconds,
        "note": outcome.note,
        "objective": solution.objective,
        "method_bound": solution.bound,
        # The time per demand.
        "decision_seconds": outcome.seconds / len(instance.demands) if outcome.seconds and solution.routes else None,
        # `plan.trainings` has a dict for each training of each method. A method that is not learned has one dict too,
        # without any seconds.
        "training_seconds": plan.trainings[entry.method][entry.run].get("seconds"),
    }
    if instance.online and solution.routes is not None:
        # This gives the `ONLINE_COLUMNS`, without the share `plan.warm_up` of the requests that arrive first.
        row |= asdict(online_statistics(instance, solution, plan.warm_up))
        # A method is given all requests at once, so it counts as having seen the future unless it says otherwise.
        row["saw_future"] = solution.meta.get("saw_future") is not False
    return row


def _add_gaps(instance_name: str, rows: list[Row], best_known: Solution | None) -> None:
    """Set `best`, `bound` and the two gaps in the rows of one instance. `best_known` is its record, if it has one.

    The routes and the objective of every solution have been verified, but bounds cannot be. So the best objective
    refutes any higher bound, and any claim of infeasibility. A run that makes a refuted claim is marked invalid and
    loses its own objective, although that has already counted towards `best`.
    """
    objectives = [row["objective"] for row in rows]
    if best_known:
        objectives.append(best_known.objective)
    best = min((objective for objective in objectives if objective is not None), default=inf)
    highest_valid_bound = best * (1 + OPTIMALITY_TOLERANCE)

    for row in rows:
        claimed = _claimed_bound(row["status"], row["method_bound"])
        if claimed > highest_valid_bound:
            claim = "infeasibility" if claimed == inf else f"the bound {claimed}"
            row.update(status="invalid", note=f"claims {claim}, but a solution costs {best}")
            for column in ("objective", "method_bound", *ONLINE_COLUMNS):
                row[column] = None

    bounds = [row["method_bound"] for row in rows]
    if best_known:
        if _claimed_bound(best_known.status, best_known.bound) > highest_valid_bound:
            warnings.warn(f"{instance_name}: a solution that costs {best} refutes its record's bound", stacklevel=4)
        else:
            bounds.append(best_known.bound)
    # A bound may pass the best objective by the tolerance. Capping it keeps the gaps from being negative.
    best_bound = max((min(bound, best) for bound in bounds if bound is not None), default=None)

    for row in rows:
        row["bound"] = best_bound
        row["gap"] = gap(row["objective"], best_bound)
        row["best"] = best if best < inf else None
        row["gap_to_best"] = gap(row["objective"], best)


def _claimed_bound(status: str | None, bound: float | None) -> float:
    """Return the lower bound that a solution claims: `inf` for infeasibility, and 0 if it claims none."""
    if status == "infeasible":
        return inf
    return bound or 0.0


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    write_atomically(path, as_csv(results))


def as_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    header = [_escape_formula(column) for column in table.columns]
    escaped = table.astype(object).map(_escape_formula).set_axis(header, axis=1)
    return escaped.to_csv(index=False, lineterminator="\n")


def _escape_formula(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if is_formula else cell
