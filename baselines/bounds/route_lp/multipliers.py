"""The method of multipliers, by coordinate descent, for a linear program with one simplex for each demand.

A row's pressure is its dual plus its stiffness times its excess, and its price is that, or 0 if it is negative on an
inequality. A sweep moves each variable, and each demand's shares, downhill at those prices, then moves the duals
towards them. The duals change gradually and stay inside their optimal face, so pricing is stable. The simplex method
jumps between that face's corners, and on these degenerate masters needs hundreds of rounds.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from vnfgym.engine.arrays import Records, record
from vnfgym.engine.jit import inlined, kernel

from ...exact.linear import Indices, Values

ROW = record(pressure=float, least=float, stiffness=float, dual=float, mean=float, spare=float)
_DUAL_STEP = 0.5
_SAFE_STEP = 0.05  # a step this short may ignore the rows that have no price yet


class Columns(NamedTuple):
    """A matrix by columns, with the cost and the value of each."""

    first: NDArray[np.uint32]
    rows: NDArray[np.uint32]
    amounts: Values
    costs: Values
    values: Values


def columns_of(transposed: csr_array, costs: Values, values: Values) -> Columns:
    return Columns(
        transposed.indptr.astype(np.uint32),
        transposed.indices.astype(np.uint32),
        transposed.data.astype(float),
        costs,
        values.copy(),
    )


class Simplices(NamedTuple):
    first: Indices  # demand d's routes are members[first[d]:first[d + 1]]
    members: Indices
    slopes: Values  # (routes,) working memory


@kernel
def descend(
    variables: Columns, lower: Values, upper: Values, routes: Columns, simplices: Simplices, rows: Records, sweeps: int
) -> None:
    """Updates the values, and each row's `dual` and its `mean` over these sweeps."""
    for sweep in range(sweeps):
        for variable in range(len(lower)):
            if lower[variable] < upper[variable]:
                _move_variable(variables, variable, lower[variable], upper[variable], rows)
        for demand in range(len(simplices.first) - 1):
            _move_shares(
                routes, simplices.members[simplices.first[demand] : simplices.first[demand + 1]], simplices.slopes, rows
            )
        for row in rows:
            step = _DUAL_STEP * (max(row.pressure, row.least) - row.dual)
            row.dual, row.pressure = row.dual + step, row.pressure + step
            row.mean += (row.dual - row.mean) / (sweep + 1)


@inlined
def _move_variable(variables: Columns, index: int, lower: float, upper: float, rows: Records) -> None:
    slope, felt, whole = variables.costs[index], 0.0, 0.0
    for entry in range(variables.first[index], variables.first[index + 1]):
        row, amount = rows[variables.rows[entry]], variables.amounts[entry]
        whole += amount * amount * row.stiffness
        if row.pressure > row.least:
            slope, felt = slope + amount * row.pressure, felt + amount * amount * row.stiffness
    if slope:
        wanted = variables.values[index] - np.sign(slope) * _step(abs(slope), felt, whole)
        _add(variables, index, min(upper, max(lower, wanted)) - variables.values[index], rows)


@inlined
def _move_shares(routes: Columns, members: Indices, slopes: Values, rows: Records) -> None:
    """From each route in use to the cheapest."""
    best, least, moved = 0, inf, False
    for route in members[: len(members) if len(members) > 1 else 0]:
        slopes[route] = _slope(routes, route, rows)
        if slopes[route] < least:
            best, least = route, slopes[route]
    for route in members:
        if routes.values[route] > 0 and route != best and least < inf:
            gain = _slope(routes, route, rows) - _slope(routes, best, rows) if moved else slopes[route] - least
            if gain > 0:
                felt, whole = _curvature(routes, route, best, rows)
                share, moved = min(routes.values[route], _step(gain, felt, whole)), True
                _add(routes, route, -share, rows)
                _add(routes, best, share, rows)


@inlined
def _step(slope: float, felt: float, whole: float) -> float:
    """Newton's step on the rows that have a price, but no longer than is safe for them all."""
    return min(slope / felt, max(slope / whole, _SAFE_STEP))


@inlined
def _slope(columns: Columns, index: int, rows: Records) -> float:
    slope: float = columns.costs[index]
    for entry in range(columns.first[index], columns.first[index + 1]):
        row = rows[columns.rows[entry]]
        slope += columns.amounts[entry] * max(row.pressure, row.least)
    return slope


@inlined
def _curvature(columns: Columns, one: int, other: int, rows: Records) -> tuple[float, float]:
    """Along the difference of two columns: of the rows that have a price, and of all."""
    felt = whole = 0.0
    for index, sign in ((one, 1), (other, -1)):
        for entry in range(columns.first[index], columns.first[index + 1]):
            rows[columns.rows[entry]].spare += sign * columns.amounts[entry]
    for index in (one, other):
        for entry in range(columns.first[index], columns.first[index + 1]):
            row = rows[columns.rows[entry]]
            curvature, row.spare = row.spare * row.spare * row.stiffness, 0.0
            felt, whole = felt + curvature * (row.pressure > row.least), whole + curvature
    return felt, whole


@inlined
def _add(columns: Columns, index: int, step: float, rows: Records) -> None:
    columns.values[index] += step
    for entry in range(columns.first[index], columns.first[index + 1] if step else 0):
        row = rows[columns.rows[entry]]
        row.pressure += step * columns.amounts[entry] * row.stiffness
