"""Valid inequalities (cuts) that tie the demands' routes to the integer variables of `PlacementModel`.

They strengthen the route LP, the relaxation that has a variable for each route. They are far too many to list, so the
restricted master of column generation adds and drops them as needed. The integer variables are

    n[v, f]     the number of instances of function f on node v, each of which serves a rate of capacity[f]
    o[v]        1 if node v is active, that is, runs anything
    w[v, f]     1 if v has a *licence* for f, where only a limited number of nodes may run f

The routes enter through their *assignments*:

    y[d, p, v]  the share of demand d that runs position p of its chain on node v
    h[d, v]     the share of demand d that runs anything on node v

With f for the function at p, and size = rate[d] / capacity[f], each assignment has at most one *linking cut*:

    h[d, v] <= o[v]                       if active nodes cost anything
    y[d, p, v] <= w[v, f]                 if f has a limited number of licences
    ceil(size) y[d, p, v] <= n[v, f]      otherwise, since a demand that runs f on v needs that many whole instances

Take a set T of assignments y to one n[v, f], whose sizes add up to k + r, with k whole and 0 < r < 1. Their *residual
capacity inequality* (Magnanti, Mirchandani and Vachani, 1993) is

    sum over T of size (1 - y) >= r (k + 1 - n[v, f])
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem

from ...exact.linear import Indices, Values
from ...lp.placement_model import PlacementModel

_LEAST_VIOLATION = 0.02  # a residual capacity inequality is not added if raising n by this much would satisfy it
_LEAST_RESIDUAL = 1e-3  # nor is one with a smaller r
_LEAST_SHARE = 1e-6  # an assignment below it counts as 0
_TOLERANCE = 1e-9  # absolute; it allows for rounding errors


@dataclass(frozen=True)
class Cuts:
    """The rows `by_assignment @ assignments + by_variable @ variables <= upper`. Join two sets of rows with `+`."""

    by_assignment: csr_array  # (cuts, assignments)
    by_variable: csr_array  # (cuts, the placement's variables)
    upper: Values  # (cuts,)

    def __len__(self) -> int:
        return len(self.upper)

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(self.by_assignment[rows], self.by_variable[rows], self.upper[rows])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            csr_array(vstack([self.by_assignment, other.by_assignment], format="csr")),
            csr_array(vstack([self.by_variable, other.by_variable], format="csr")),
            np.concatenate([self.upper, other.upper]),
        )


class Separator:
    """Builds the cuts of one problem. An assignment is named by its index in a flattened array of this `shape`."""

    shape: tuple[int, int, int]  # (demands, longest chain + 1, nodes), with h last on the middle axis
    linked_variable: Indices  # (assignments,) the index of its linking cut's o, w or n, or NONE if it has no cut

    def __init__(self, problem: Problem, placement: PlacementModel) -> None:
        chains = chain_functions(problem)  # (demands, positions) the function there, or NONE past the chain's end
        self.shape = (len(chains), chains.shape[1] + 1, len(problem.nodes))
        self._num_variables = len(placement.cost)
        demand, position = np.nonzero(chains != NONE)
        function = chains[demand, position]

        # `placement.counts`, `.licences` and `.active` hold the indices of the variables n, w and o. A function with no
        # limit on its licences has NONE for w.
        count_variable = np.full(self.shape, NONE)
        count_variable[demand, position] = placement.counts.T[function]
        licence_variable = np.full(self.shape, NONE)
        licence_variable[demand, position] = placement.licences.T[function]
        size = np.zeros(self.shape)  # the demand's rate, in instances of the function
        size[demand, position] = (problem.demands["rate"][demand] / placement.capacity[function])[:, None]

        is_licensed = licence_variable != NONE
        linked_variable = np.where(is_licensed, licence_variable, count_variable)
        if placement.cost[placement.active].any():
            linked_variable[:, -1] = placement.active
        # The factor keeps a rounding error from adding an instance. An h has the size 0, and so the coefficient 1.
        whole_size = np.maximum(1, np.ceil(size * (1 - 1e-12)))

        # Each of these has an element for each assignment.
        self.linked_variable = linked_variable.ravel()
        self._link_coefficient = np.where(is_licensed, 1, whole_size).ravel()
        self._count_variable = count_variable.ravel()  # its n, or NONE if it is not a y
        self._size = size.ravel()

    def could_violate(self, assignments: Indices, variables: Values) -> Indices:
        """Return those of these assignments that would violate their linking cut if they were 1.

        `variables` has the current value of each of the placement's variables.
        """
        linked = assignments[self.linked_variable[assignments] != NONE]
        right_sides = variables[self.linked_variable[linked]]
        return np.asarray(linked[right_sides < self._link_coefficient[linked] - _TOLERANCE])

    def linking_cuts(self, assignments: Indices) -> Cuts:
        """Return the linking cut of each of these assignments."""
        count = len(assignments)
        # The matrix in compressed sparse row form, (values, columns, row starts), with one entry in each row.
        entries = (self._link_coefficient[assignments], assignments, np.arange(count + 1))
        return Cuts(
            by_assignment=csr_array(entries, shape=(count, len(self._size))),
            by_variable=self._one_variable_each(self.linked_variable[assignments], np.full(count, -1.0)),
            upper=np.zeros(count),
        )

    def violated_residual_cuts(self, shares: Values, variables: Values) -> Cuts:
        """Return the most violated residual capacity inequality of each n.

        `shares` has the values of all assignments, and `variables` those of the placement's variables. The set T has
        the assignments whose value is above the fractional part of n, and k is the whole part of n (Atamtürk and Rajan,
        2002). All inequalities are worked out at once, in arrays with an element for each variable.
        """
        k = np.floor(variables + _TOLERANCE)
        fractions = variables - k
        chosen = np.flatnonzero((shares > _LEAST_SHARE) & (self._count_variable != NONE))
        chosen = chosen[shares[chosen] > fractions[self._count_variable[chosen]] + _TOLERANCE]
        chosen = chosen[np.argsort(self._count_variable[chosen], kind="stable")]
        size = self._size[chosen]
        variable = self._count_variable[chosen]

        # For each variable, its inequality is rearranged to: (sum over T of size y) - r n <= upper.
        members = np.bincount(variable, minlength=len(variables))
        total_size = np.bincount(variable, size, len(variables))
        carried = np.bincount(variable, size * shares[chosen], len(variables))
        r = total_size - k
        upper = total_size - r * (k + 1)
        violation = carried - r * variables - upper
        # The inequality is valid only for 0 < r < 1. A set T of one assignment is skipped: its linking cut, if that is
        # on n, already implies the inequality.
        is_added = (r > _LEAST_RESIDUAL) & (r < 1) & (violation > _LEAST_VIOLATION * r) & (members > 1)

        is_kept = is_added[variable]
        # This is compressed sparse row form again, which is why `chosen` was sorted by variable.
        entries = (size[is_kept], chosen[is_kept], np.cumsum([0, *members[is_added]]))
        return Cuts(
            by_assignment=csr_array(entries, shape=(np.count_nonzero(is_added), len(self._size))),
            by_variable=self._one_variable_each(np.flatnonzero(is_added), -r[is_added]),
            upper=upper[is_added] + _TOLERANCE,
        )

    def _one_variable_each(self, variables: Indices, coefficients: Values) -> csr_array:
        """Return the matrix whose row i has a single entry: `coefficients[i]`, for the variable `variables[i]`."""
        count = len(variables)
        return csr_array((coefficients, variables, np.arange(count + 1)), shape=(count, self._num_variables))
