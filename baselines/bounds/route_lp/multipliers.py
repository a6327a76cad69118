"""The method of multipliers (the augmented Lagrangian method; Hestenes, 1969, and Powell, 1969), by coordinate descent.

It solves the restricted master of column generation approximately. With x for the bounded variables, and y for the
shares in which the demands take their routes, the master is

    minimise    c x + d y
    subject to  A x + B y <= b, or = b in some rows
                lower <= x <= upper,  y >= 0,  and each demand's shares add up to 1

Each row has a dual and a penalty. The slope of the augmented Lagrangian along the row's left side is the row's price:

    raw_price = dual + penalty (A x + B y - b)
    price     = max(raw_price, 0) on an inequality, and raw_price on an equation

A sweep moves each variable, and then each demand's shares, downhill at those prices. Then it moves every dual part of
the way to its price. So the duals change gradually and stay inside their optimal face, which keeps pricing stable. The
simplex method jumps between that face's corners, and on these degenerate masters needs hundreds of rounds of pricing.

A *slope* and a *curvature* are the first and second derivatives of the augmented Lagrangian along a move. A row *has a
price* if its raw price is above its least price, and only then adds curvature. Numba compiles the decorated functions:
Python calls the `@kernel`, and the `@inlined` ones become part of it.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from vnfgym.engine.arrays import Records, record
from vnfgym.engine.jit import inlined, kernel

from ...exact.linear import Indices, Values

ROW = record(  # a NumPy structured type
    raw_price=float,  # kept up to date whenever a value or the dual changes
    least_price=float,  # 0 for an inequality, and -inf for an equation
    penalty=float,  # how much a unit of excess raises the raw price; the sweeps leave it as it is
    dual=float,  # the row's Lagrange multiplier
    mean_dual=float,  # over the sweeps of one call
    scratch=float,  # working memory, 0 between uses
)

_DUAL_STEP = 0.5  # the part of the way to its price that a dual moves after a sweep
_SAFE_STEP = 0.05  # `_step_length` never caps the move of a variable or share at less than this


class Columns(NamedTuple):
    """Some variables with their sparse columns. Column j has the entries `first[j]` to `first[j + 1] - 1`."""

    first: NDArray[np.uint32]  # (columns + 1,)
    rows: NDArray[np.uint32]  # (entries,)
    coefficients: Values  # (entries,)
    costs: Values  # (columns,) in the objective
    values: Values  # (columns,) the current ones, which the sweeps change in place


def columns_of(transposed: csr_array, costs: Values, values: Values) -> Columns:
    """Return the variables of a matrix of shape (columns, rows), with a copy of their values."""
    return Columns(
        transposed.indptr.astype(np.uint32),
        transposed.indices.astype(np.uint32),
        transposed.data.astype(float),
        costs,
        values.copy(),
    )


class RoutesByDemand(NamedTuple):
    """Demand d has the routes `routes[first[d]:first[d + 1]]`."""

    first: Indices  # (demands + 1,)
    routes: Indices  # (routes,)
    slopes: Values  # (routes,) working memory


@kernel
def run_sweeps(
    variables: Columns,
    lower: Values,
    upper: Values,
    shares: Columns,
    by_demand: RoutesByDemand,
    rows: Records,
    sweeps: int,
) -> None:
    """Run some sweeps. They update the values of `variables` (x) and `shares` (y), and the `ROW` records.

    The caller must have set each raw price from the starting values. The bounds b enter only in that way.
    """
    for sweep in range(sweeps):
        for variable in range(len(lower)):
            if lower[variable] < upper[variable]:
                _move_variable(variables, variable, lower[variable], upper[variable], rows)
        for demand in range(len(by_demand.first) - 1):
            routes = by_demand.routes[by_demand.first[demand] : by_demand.first[demand + 1]]
            if len(routes) > 1:
                _move_shares(shares, routes, by_demand.slopes, rows)
        for row in rows:
            step = _DUAL_STEP * (max(row.raw_price, row.least_price) - row.dual)
            row.dual += step
            row.raw_price += step  # the raw price includes the dual
            row.mean_dual += (row.dual - row.mean_dual) / (sweep + 1)


@inlined
def _move_variable(variables: Columns, index: int, lower: float, upper: float, rows: Records) -> None:
    """Move one variable downhill, within its bounds."""
    slope = variables.costs[index]
    priced_curvature = 0.0
    full_curvature = 0.0
    for entry in range(variables.first[index], variables.first[index + 1]):
        row = rows[variables.rows[entry]]
        coefficient = variables.coefficients[entry]
        curvature = coefficient * coefficient * row.penalty
        full_curvature += curvature
        if row.raw_price > row.least_price:
            slope += coefficient * row.raw_price
            priced_curvature += curvature
    if slope != 0:
        value = variables.values[index]
        wanted = value - np.sign(slope) * _step_length(abs(slope), priced_curvature, full_curvature)
        _change_value(variables, index, min(upper, max(lower, wanted)) - value, rows)


@inlined
def _move_shares(shares: Columns, routes: Indices, slopes: Values, rows: Records) -> None:
    """Move some of one demand's share from each route in use to its cheapest route."""
    cheapest = 0
    least_slope = inf
    for route in routes:
        slopes[route] = _slope(shares, route, rows)
        if slopes[route] < least_slope:
            cheapest = route
            least_slope = slopes[route]
    prices_changed = False
    for route in routes:
        if shares.values[route] > 0 and route != cheapest and least_slope < inf:
            if prices_changed:  # an earlier move has made the stored slopes stale
                gain = _slope(shares, route, rows) - _slope(shares, cheapest, rows)
            else:
                gain = slopes[route] - least_slope
            if gain > 0:
                priced_curvature, full_curvature = _exchange_curvatures(shares, route, cheapest, rows)
                moved = min(shares.values[route], _step_length(gain, priced_curvature, full_curvature))
                _change_value(shares, route, -moved, rows)
                _change_value(shares, cheapest, moved, rows)
                prices_changed = True


@inlined
def _step_length(slope: float, priced_curvature: float, full_curvature: float) -> float:
    """Return the length of Newton's step, with a cap. `priced_curvature` comes from the rows that have a price now.

    Other rows may get a price on the way, so that step could overshoot. The cap is Newton's step at `full_curvature`,
    which counts all rows, or `_SAFE_STEP` if that is longer. Dividing by a curvature of 0 gives `inf`, as in NumPy.
    """
    return min(slope / priced_curvature, max(slope / full_curvature, _SAFE_STEP))


@inlined
def _slope(columns: Columns, index: int, rows: Records) -> float:
    """Return a column's reduced cost at the rows' prices."""
    slope: float = columns.costs[index]
    for entry in range(columns.first[index], columns.first[index + 1]):
        row = rows[columns.rows[entry]]
        slope += columns.coefficients[entry] * max(row.raw_price, row.least_price)
    return slope


@inlined
def _exchange_curvatures(columns: Columns, falling: int, rising: int, rows: Records) -> tuple[float, float]:
    """Return the curvature of moving value between two columns: from the rows that have a price, and from all rows."""
    # `scratch` gets the difference of the two columns, so what they share in a row cancels.
    for index, sign in ((falling, 1), (rising, -1)):
        for entry in range(columns.first[index], columns.first[index + 1]):
            rows[columns.rows[entry]].scratch += sign * columns.coefficients[entry]
    priced_curvature = 0.0
    full_curvature = 0.0
    for index in (falling, rising):
        for entry in range(columns.first[index], columns.first[index + 1]):
            row = rows[columns.rows[entry]]
            curvature = row.scratch * row.scratch * row.penalty
            row.scratch = 0.0  # so a row that both columns have counts once
            full_curvature += curvature
            if row.raw_price > row.least_price:
                priced_curvature += curvature
    return priced_curvature, full_curvature


@inlined
def _change_value(columns: Columns, index: int, change: float, rows: Records) -> None:
    """Add to a variable's value, and update the prices of its rows."""
    columns.values[index] += change
    if change != 0:
        for entry in range(columns.first[index], columns.first[index + 1]):
            row = rows[columns.rows[entry]]
            row.raw_price += change * columns.coefficients[entry] * row.penalty
