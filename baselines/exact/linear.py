"""A builder of integer linear models that is independent of any solver.

Variables and constraints (rows) are made in blocks, and a block is a NumPy array of their indices. So building a model
takes one Python call for each block, never one for each variable. For example, an assignment of jobs to machines:

    model = LinearModel()
    assigned = model.variables(jobs, machines, cost=costs)  # binary by default
    once = model.rows(jobs, lower=1, upper=1)
    model.add(once[:, None], assigned)  # the sum over m of assigned[j, m] is 1
"""

from copy import copy
from math import inf, prod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Indices = NDArray[np.int64]
Values = NDArray[np.float64]

NO_ROW = -1  # the index of a constraint that has no bound, and so is left out of the model

_SUMMATION_ERROR = 1e-14  # the rounding error allowed in a row's sum, as a share of the sum of its absolute terms


class Program(NamedTuple):
    """The linear program: minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Values  # (variables,)
    lower: Values  # (variables,)
    upper: Values  # (variables,)
    matrix: csr_array  # (rows, variables)
    row_lower: Values  # (rows,)
    row_upper: Values  # (rows,)


class Matrices(NamedTuple):
    """A built model: minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper` and `0 <= x <= upper`.

    CP-SAT has only integers. So a model's author may make a variable continuous only if it takes a whole value in some
    optimum anyway.
    """

    cost: Values  # (variables,)
    offset: float  # the objective's constant term
    upper: Values  # (variables,)
    matrix: csr_array  # (rows, variables)
    row_lower: Values  # (rows,)
    row_upper: Values  # (rows,)
    integer: NDArray[np.bool_]  # (variables,) true for an integer variable, and false for a continuous one

    def program(self) -> Program:
        """Return the LP relaxation, without the objective's offset."""
        return Program(self.cost, np.zeros(len(self.cost)), self.upper, self.matrix, self.row_lower, self.row_upper)

    def exceeded_rows(self, values: Values) -> Indices:
        """Return the rows whose sum at `values` is above their upper bound by more than a rounding error.

        Only rows without continuous variables count. Integer variables have exact values, so there an excess is real,
        while elsewhere it may be the solver's noise.
        """
        magnitudes = abs(self.matrix)
        is_exceeded = self.matrix @ values > self.row_upper + _SUMMATION_ERROR * (magnitudes @ values)
        is_all_integer = magnitudes @ ~self.integer == 0  # no continuous variable has a coefficient in the row
        return np.flatnonzero(is_exceeded & is_all_integer)


class LinearModel:
    """A minimisation model under construction. `matrices` turns it into the arrays that a solver takes."""

    def __init__(self) -> None:
        self.variable_count = 0
        self.row_count = 0
        self.offset = 0.0  # the objective's constant term
        self._blocks: list[tuple[str, tuple[int, ...]]] = []  # the name and the shape of each block of variables
        # Each list has a flat array for each block. An empty array comes first, so that it can always be concatenated.
        self._cost: list[Values] = [np.zeros(0)]
        self._upper: list[Values] = [np.zeros(0)]
        self._integer: list[NDArray[np.bool_]] = [np.zeros(0, bool)]
        self._row_lower: list[Values] = [np.zeros(0)]
        self._row_upper: list[Values] = [np.zeros(0)]
        # The nonzeros of the constraint matrix, as rows, variables and coefficients.
        self._entries: list[tuple[Indices, Indices, Values]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]

    def copy(self) -> Self:
        """Return a model that can grow without changing this one. The two share the arrays of existing blocks."""
        clone = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list):
                setattr(clone, name, list(value))
        return clone

    def with_costs(self, costs: ArrayLike) -> Self:
        """Return a copy in which the variables have these costs."""
        clone = self.copy()
        clone._cost = [_broadcast_flat(costs, (self.variable_count,))]
        return clone

    def names(self) -> list[str]:
        """Return each variable's name: its block's name and its indices, as in `z_3_7`, or else `v` and its number."""
        names: list[str] = []
        for block_name, shape in self._blocks:
            for index in np.ndindex(shape):
                if block_name:
                    names.append(f"{block_name}_{'_'.join(map(str, index))}")
                else:
                    names.append(f"v{len(names)}")
        return names

    def variables(
        self, *shape: int, cost: ArrayLike = 0.0, upper: ArrayLike = 1.0, integer: bool = True, name: str = ""
    ) -> Indices:
        """Add a block of variables from 0 to `upper`, and return their indices. Costs and bounds are broadcast."""
        self._blocks.append((name, shape))
        self._integer.append(np.full(prod(shape), integer))
        self._cost.append(_broadcast_flat(cost, shape))
        self._upper.append(_broadcast_flat(upper, shape))
        first = self.variable_count
        self.variable_count += prod(shape)
        return np.arange(first, self.variable_count).reshape(shape)

    def rows(self, *shape: int, lower: ArrayLike = -inf, upper: ArrayLike = inf) -> Indices:
        """Add a block of constraints with no terms yet, and return their indices.

        An empty shape adds one constraint. A constraint with neither bound gets the index NO_ROW, and terms that are
        added to it are ignored.
        """
        lows = _broadcast_flat(lower, shape)
        highs = _broadcast_flat(upper, shape)
        bounded = (lows > -inf) | (highs < inf)
        self._row_lower.append(lows[bounded])
        self._row_upper.append(highs[bounded])
        indices = np.where(bounded, self.row_count + np.cumsum(bounded) - 1, NO_ROW)
        self.row_count += int(bounded.sum())
        return indices.reshape(shape)

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add the term `coefficient * variable` to each row. The three arguments are broadcast against each other."""
        row, variable, coefficient = (array.ravel() for array in np.broadcast_arrays(rows, variables, coefficients))
        kept = (row != NO_ROW) & (coefficient != 0)
        self._entries.append((row[kept], variable[kept], coefficient[kept].astype(float)))

    def matrices(self) -> Matrices:
        """Return the model as arrays. Terms with the same row and variable are summed."""
        rows, variables, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csr_array((coefficients, (rows, variables)), shape=(self.row_count, self.variable_count))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Matrices(
            cost=np.concatenate(self._cost),
            offset=self.offset,
            upper=np.concatenate(self._upper),
            matrix=matrix,
            row_lower=np.concatenate(self._row_lower),
            row_upper=np.concatenate(self._row_upper),
            integer=np.concatenate(self._integer),
        )

    def cut_off_overloads(self, values: Values) -> int:
        """Add a cut for each row that the solution `values` exceeds, and return the number of cuts.

        Solvers accept tiny overloads. A cut has whole coefficients, so no tolerance lets the same choice pass again.
        An exceeded row is assumed to have one of two forms: `sum of w x <= limit`, or `sum of w x - c n <= 0`. Here the
        x are binary, the w are positive, and n counts the instances of a network function, each of capacity c. The
        *chosen* variables are the k of the x that are 1 in `values`.
        """
        model = self.matrices()
        exceeded = model.exceeded_rows(values)
        for row in exceeded:
            entries = slice(model.matrix.indptr[row], model.matrix.indptr[row + 1])
            variables = model.matrix.indices[entries]
            coefficients = model.matrix.data[entries]
            chosen = (coefficients > 0) & (values[variables] > 0)
            if (coefficients < 0).any():
                # The second form. The cut n >= needed * (sum of chosen x - (k - 1)) asks for enough instances for the
                # chosen load if all k variables are 1, and asks for nothing otherwise.
                needed = np.ceil(coefficients[chosen].sum() / -coefficients.min())
                cut = self.rows(upper=needed * (chosen.sum() - 1))
                self.add(cut, variables[chosen], needed)
                self.add(cut, variables[coefficients.argmin()], -1)
            else:
                # The first form gets an extended cover inequality. Take the chosen variables, and all whose w is at
                # least the largest chosen w. Any k of them overload the row, so at most k - 1 may be 1.
                cover = chosen | (coefficients >= coefficients[chosen].max())
                cut = self.rows(upper=chosen.sum() - 1)
                self.add(cut, variables[cover])
        return len(exceeded)


def _broadcast_flat(values: ArrayLike, shape: tuple[int, ...]) -> Values:
    return np.full(shape, values, dtype=float).ravel()
