"""An integer linear model, built in blocks of arrays: one Python call for each block, never for each variable."""

from copy import copy
from math import inf, prod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Indices = NDArray[np.int64]
Values = NDArray[np.float64]

NO_ROW = -1


class Program(NamedTuple):
    """Minimise `cost @ x` subject to `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Values
    lower: Values
    upper: Values
    matrix: csr_array
    row_lower: Values
    row_upper: Values


class Matrices(NamedTuple):
    """Minimise `cost @ x + offset` subject to `row_lower <= matrix @ x <= row_upper`, `0 <= x <= upper`."""

    cost: Values
    offset: float
    upper: Values
    matrix: csr_array
    row_lower: Values
    row_upper: Values
    integer: NDArray[np.bool_]  # the others take whole values in some optimum too, so CP-SAT may treat all alike

    def program(self) -> Program:
        return Program(self.cost, np.zeros(len(self.cost)), self.upper, self.matrix, self.row_lower, self.row_upper)

    def exceeded(self, values: Values) -> Indices:
        """The rows over integer variables that these values exceed, by however little."""
        size = abs(self.matrix)
        is_over = self.matrix @ values > self.row_upper + 1e-14 * (size @ values)
        return np.flatnonzero(is_over & (size @ ~self.integer == 0))


class LinearModel:
    def __init__(self) -> None:
        self.variable_count = self.row_count = 0
        self.offset = 0.0
        self._cost: list[Values] = [np.zeros(0)]
        self._upper: list[Values] = [np.zeros(0)]
        self._integer: list[NDArray[np.bool_]] = [np.zeros(0, bool)]
        self._blocks: list[tuple[str, tuple[int, ...]]] = []
        self._row_lower: list[Values] = [np.zeros(0)]
        self._row_upper: list[Values] = [np.zeros(0)]
        self._entries: list[tuple[Indices, Indices, Values]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update({name: list(blocks) for name, blocks in vars(self).items() if isinstance(blocks, list)})
        return twin

    def with_costs(self, costs: ArrayLike) -> Self:
        """A copy with these costs in place of its own."""
        twin = self.copy()
        twin._cost = [_spread(costs, (self.variable_count,))]
        return twin

    def names(self) -> list[str]:
        """Each variable's letter and indices, as in `z_3_7`; or `v` and its number if it has no letter."""
        given = (
            f"{name}_{'_'.join(map(str, at))}" if name else ""
            for name, shape in self._blocks
            for at in np.ndindex(shape)
        )
        return [name or f"v{number}" for number, name in enumerate(given)]

    def variables(
        self, *shape: int, cost: ArrayLike = 0.0, upper: ArrayLike = 1.0, integer: bool = True, name: str = ""
    ) -> Indices:
        """New variables from 0 to `upper`."""
        self._blocks.append((name, shape))
        self._integer.append(np.full(prod(shape), integer))
        self._cost.append(_spread(cost, shape))
        self._upper.append(_spread(upper, shape))
        self.variable_count += prod(shape)
        return np.arange(self.variable_count - prod(shape), self.variable_count).reshape(shape)

    def rows(self, *shape: int, lower: ArrayLike = -inf, upper: ArrayLike = inf) -> Indices:
        """New constraints with no terms yet. One with neither bound is NO_ROW, and terms added to it vanish."""
        lows, highs = _spread(lower, shape), _spread(upper, shape)
        bounded = (lows > -inf) | (highs < inf)
        self._row_lower.append(lows[bounded])
        self._row_upper.append(highs[bounded])
        indices = np.where(bounded, self.row_count + np.cumsum(bounded) - 1, NO_ROW)
        self.row_count += int(bounded.sum())
        return indices.reshape(shape)

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add `coefficient * variable` to each row. The three broadcast against each other."""
        where, what, amounts = (array.ravel() for array in np.broadcast_arrays(rows, variables, coefficients))
        kept = (where != NO_ROW) & (amounts != 0)
        self._entries.append((where[kept], what[kept], amounts[kept].astype(float)))

    def matrices(self) -> Matrices:
        rows, variables, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csr_array((coefficients, (rows, variables)), shape=(self.row_count, self.variable_count))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        cost, upper, row_lower, row_upper = map(
            np.concatenate, (self._cost, self._upper, self._row_lower, self._row_upper)
        )
        return Matrices(cost, self.offset, upper, matrix, row_lower, row_upper, np.concatenate(self._integer))

    def cut_off_overloads(self, values: Values) -> int:
        """Solvers accept small overloads. For each row that these values exceed, forbid that choice. Returns how many.

        A row that can be exceeded in this way is a sum over binary variables, less at most one count of instances.
        """
        model = self.matrices()
        exceeded = model.exceeded(values)
        for row in exceeded:
            entries = slice(*model.matrix.indptr[row : row + 2])
            variables, coefficients = model.matrix.indices[entries], model.matrix.data[entries]
            chosen = (coefficients > 0) & (values[variables] > 0)
            if (coefficients < 0).any():  # with all of these chosen, there must be enough instances
                needed = np.ceil(coefficients[chosen].sum() / -coefficients.min())
                cut = self.rows(upper=needed * (chosen.sum() - 1))
                self.add(cut, variables[chosen], needed)
                self.add(cut, variables[coefficients.argmin()], -1)
            else:  # not as many as this of these, or of any that are larger still
                self.add(
                    self.rows(upper=chosen.sum() - 1), variables[chosen | (coefficients >= coefficients[chosen].max())]
                )
        return len(exceeded)


def _spread(values: ArrayLike, shape: tuple[int, ...]) -> Values:
    return np.full(shape, values, dtype=float).ravel()
