"""Write an integer linear model in free MPS format, so that other solvers can read it.

OR-Tools has a writer, but it keeps six significant digits, which can change a model's optimum. This one writes every
number so that it reads back exactly.

A model, of type `Matrices`, is: minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper` and
`0 <= x <= upper`. Its mask `integer` marks the integer variables. Every row has a finite bound, since `LinearModel`
leaves out the others. A row's lower bound is assumed not to exceed its upper.
"""

from collections.abc import Iterator
from math import inf

from .linear import Matrices

_OBJECTIVE = "COST"  # the name of the objective's row


def as_mps(model: Matrices, names: list[str]) -> str:
    """Return the text of the MPS file. Variables have the given names, and constraints are `row0`, `row1` and so on."""
    senses, right_sides, ranges = [], [], []
    if model.offset:  # by convention the objective's constant is minus its right-hand side
        right_sides.append(f" RHS {_OBJECTIVE} {-float(model.offset)!r}")
    for row, (lower, upper) in enumerate(zip(model.row_lower.tolist(), model.row_upper.tolist(), strict=True)):
        senses.append(f" {_sense(lower, upper)} row{row}")
        right_side = upper if upper < inf else lower
        right_sides.append(f" RHS row{row} {right_side!r}")
        # A row with two different bounds is written as "at most `upper`", with a range that reaches down to `lower`.
        # The reader gets `lower` by subtraction, so that bound alone may be off by a rounding error.
        if 0 < upper - lower < inf:
            ranges.append(f" RANGE row{row} {upper - lower!r}")

    lines = ["NAME vnfgym", "ROWS", f" N {_OBJECTIVE}", *senses]  # N marks the objective's row
    lines += ["COLUMNS", *_column_lines(model, names)]
    lines += ["RHS", *right_sides]
    if ranges:
        lines += ["RANGES", *ranges]
    # Every variable's lower bound is 0, which is MPS's default. UP gives an upper bound, and PL says there is none.
    lines.append("BOUNDS")
    for name, upper in zip(names, model.upper.tolist(), strict=True):
        lines.append(f" UP BOUND {name} {upper!r}" if upper < inf else f" PL BOUND {name}")
    return "\n".join([*lines, "ENDATA", ""])


def _sense(lower: float, upper: float) -> str:
    """Return MPS's letter for a constraint: E for an equation, L if it has an upper bound, and G otherwise."""
    if lower == upper:
        return "E"
    return "L" if upper < inf else "G"


def _column_lines(model: Matrices, names: list[str]) -> Iterator[str]:
    """Yield the lines with each variable's cost and coefficients. Markers enclose each run of integer variables."""
    matrix = model.matrix.tocsc()
    starts = matrix.indptr.tolist()
    rows = matrix.indices.tolist()
    coefficients = matrix.data.tolist()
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
