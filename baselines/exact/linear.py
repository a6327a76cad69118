"""An integer linear model, built in blocks of arrays: one Python call for each block, never for each variable."""

from math import inf, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Indices = NDArray[np.int64]
Values = NDArray[np.float64]

NO_ROW = -1


class Matrices(NamedTuple):
    """Minimise `cost @ x + offset` subject to `row_lower <= matrix @ x <= row_upper`, `0 <= x <= upper`, x integer."""

    cost: Values
    offset: float
    upper: Values
    matrix: csr_array
    row_lower: Values
    row_upper: Values


class Program(NamedTuple):
    """Minimise `cost @ x` subject to `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Values
    lower: Values
    upper: Values
    matrix: csr_array
    row_lower: Values
    row_upper: Values


class LinearModel:
    def __init__(self) -> None:
        self.variable_count = self.row_count = 0
        self.offset = 0.0
        self._cost: list[Values] = [np.zeros(0)]
        self._upper: list[Values] = [np.zeros(0)]
        self._row_lower: list[Values] = [np.zeros(0)]
        self._row_upper: list[Values] = [np.zeros(0)]
        self._entries: list[tuple[Indices, Indices, Values]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]

    def variables(self, *shape: int, cost: ArrayLike = 0.0, upper: ArrayLike = 1.0) -> Indices:
        """New integer variables from 0 to `upper`."""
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
        return Matrices(cost, self.offset, upper, matrix, row_lower, row_upper)

    def cut_off_overloads(self, values: Values) -> int:
        """Solvers accept small overloads. For each row that these values exceed, forbid that choice. Returns how many.

        A row that can be exceeded in this way is a sum over binary variables, less at most one count of instances.
        """
        model = self.matrices()
        exceeded = np.flatnonzero(model.matrix @ values > model.row_upper + 1e-14 * (abs(model.matrix) @ values))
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
