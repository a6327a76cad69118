"""A model as a file in free MPS format.

OR-Tools has a writer, but it keeps six significant digits, which can change a model's optimum. This one writes every
number so that it reads back exactly.
"""

from collections.abc import Iterator
from math import inf

from .linear import Matrices

_OBJECTIVE = "COST"


def as_mps(model: Matrices, names: list[str]) -> str:
    """`names` are those of the variables. Constraints are `row0`, `row1` and so on."""
    limits = list(zip(model.row_lower.tolist(), model.row_upper.tolist(), strict=True))
    lines = ["NAME vnfgym", "ROWS", f" N {_OBJECTIVE}"]
    lines += [f" {_sense(lower, upper)} row{row}" for row, (lower, upper) in enumerate(limits)]
    lines += ["COLUMNS", *_columns(model, names), "RHS"]
    if model.offset:  # by convention the objective's constant is minus its right-hand side
        lines.append(f" RHS {_OBJECTIVE} {-float(model.offset)!r}")
    lines += [f" RHS row{row} {upper if upper < inf else lower!r}" for row, (lower, upper) in enumerate(limits)]
    ranges = [
        f" RANGE row{row} {upper - lower!r}" for row, (lower, upper) in enumerate(limits) if 0 < upper - lower < inf
    ]
    if ranges:
        lines += ["RANGES", *ranges]
    lines.append("BOUNDS")
    for name, upper in zip(names, model.upper.tolist(), strict=True):
        lines.append(f" UP BOUND {name} {upper!r}" if upper < inf else f" PL BOUND {name}")
    return "\n".join([*lines, "ENDATA", ""])


def _sense(lower: float, upper: float) -> str:
    if lower == upper:
        return "E"
    return "L" if upper < inf else "G"


def _columns(model: Matrices, names: list[str]) -> Iterator[str]:
    """Each variable's cost and coefficients. Markers enclose each run of integer variables."""
    matrix = model.matrix.tocsc()
    starts, rows, coefficients = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    among_integers = False
    for column, (name, cost) in enumerate(zip(names, model.cost.tolist(), strict=True)):
        if model.integer[column] != among_integers:
            among_integers = not among_integers
            yield _marker("INTORG" if among_integers else "INTEND")
        yield f" {name} {_OBJECTIVE} {cost!r}"
        for entry in range(starts[column], starts[column + 1]):
            yield f" {name} row{rows[entry]} {coefficients[entry]!r}"
    if among_integers:
        yield _marker("INTEND")


def _marker(kind: str) -> str:
    return f" MARKER 'MARKER' '{kind}'"
