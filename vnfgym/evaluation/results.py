"""The table of results, and its file."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import pandas as pd

from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE, Solution, gap

_TEXT = ("instance", "method", "status", "note")
_NUMBERS = ("objective", "bound", "gap", "best", "gap_to_best", "seconds", "method_bound")
COLUMNS = ("instance", "method", "seed", "status", *_NUMBERS, "note")


class Row(NamedTuple):
    instance: str
    method: str
    seed: int
    status: str
    objective: float | None
    method_bound: float | None
    seconds: float | None
    note: str


def results_frame(rows: Sequence[Row], known: Mapping[str, Solution]) -> pd.DataFrame:
    """`bound` and `best` are the best that any run, or the known record, has for the instance."""
    best: dict[str, float] = defaultdict(lambda: inf)
    best.update({name: record.objective for name, record in known.items() if record.objective is not None})
    for row in rows:
        if row.objective is not None:
            best[row.instance] = min(best[row.instance], row.objective)
    rows = [_unless_refuted(row, best[row.instance]) for row in rows]
    bounds: dict[str, float] = {}
    for name, record in known.items():
        if (inf if record.status == "infeasible" else record.bound or 0.0) > best[name] * (1 + OPTIMALITY_TOLERANCE):
            warnings.warn(f"{name}: a solution that costs {best[name]} refutes its record's bound", stacklevel=3)
        elif record.bound is not None:
            bounds[name] = min(record.bound, best[name])
    for row in rows:
        if row.method_bound is not None:
            bounds[row.instance] = max(bounds.get(row.instance, 0.0), min(row.method_bound, best[row.instance]))
    records = [
        {
            **row._asdict(),
            "bound": bounds.get(row.instance),
            "gap": gap(row.objective, bounds.get(row.instance)),
            "best": best[row.instance] if best[row.instance] < inf else None,
            "gap_to_best": gap(row.objective, best[row.instance]),
        }
        for row in rows
    ]
    return pd.DataFrame(records, columns=list(COLUMNS)).astype(dict.fromkeys(_NUMBERS, float))


def _unless_refuted(row: Row, best: float) -> Row:
    """A checked solution from any method disproves a higher bound, and a claim of infeasibility."""
    claimed = inf if row.status == "infeasible" else row.method_bound or 0.0
    if claimed <= best * (1 + OPTIMALITY_TOLERANCE):
        return row
    claim = "infeasibility" if claimed == inf else f"the bound {claimed}"
    return row._replace(
        status="invalid", objective=None, method_bound=None, note=f"claims {claim}, but a solution costs {best}"
    )


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = results.assign(**{column: results[column].map(_as_text) for column in _TEXT})
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell
