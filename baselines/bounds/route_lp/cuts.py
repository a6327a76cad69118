"""Rows that tie one demand's routes to the integer variables. There are far too many to list, so each comes and goes
as it is needed.

With y[d, p, v] the share of demand d that runs position p on node v, and h[d, v] the share that runs anything there,
the links are

    h[d, v] <= o[v]         ceil(rate[d] / capacity[f]) y[d, p, v] <= n[v, f], or under licences y[d, p, v] <= w[v, f]

For uses T of a pool that fill k + r instances with 0 < r < 1, there is also the residual capacity inequality of
Magnanti, Mirchandani and Vachani: the sum over T of size (1 - y) >= r (k + 1 - n). A mark is one y or h.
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

_LEAST_VIOLATION = 0.02


@dataclass(frozen=True)
class Cuts:
    """`by_mark @ marks + by_variable @ variables <= upper`."""

    by_mark: csr_array
    by_variable: csr_array
    upper: Values

    def __len__(self) -> int:
        return len(self.upper)

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(self.by_mark[rows], self.by_variable[rows], self.upper[rows])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            csr_array(vstack([self.by_mark, other.by_mark], format="csr")),
            csr_array(vstack([self.by_variable, other.by_variable], format="csr")),
            np.concatenate([self.upper, other.upper]),
        )


class Separator:
    def __init__(self, problem: Problem, frame: PlacementModel) -> None:
        self.frame, chains = frame, chain_functions(problem)
        self.shape = (len(chains), chains.shape[1] + 1, len(problem.nodes))
        # For each mark, flattened: its pool and its size there, or NONE and 0; then its link's variable and factor.
        pools, licences, sizes = np.full(self.shape, NONE), np.full(self.shape, NONE), np.zeros(self.shape)
        demand, position = np.nonzero(chains != NONE)
        function = chains[demand, position]
        pools[demand, position], licences[demand, position] = frame.counts.T[function], frame.licences.T[function]
        sizes[demand, position] = (problem.demands["rate"][demand] / frame.capacity[function])[:, None]
        variables = np.where(licences == NONE, pools, licences)
        if frame.cost[frame.active].any():
            variables[:, -1] = frame.active
        self.pools, self.sizes, self.variables = pools.ravel(), sizes.ravel(), variables.ravel()
        self.factors = np.where(licences == NONE, np.maximum(1, np.ceil(sizes * (1 - 1e-12))), 1).ravel()

    def could_bind(self, marks: Indices, variables: Values) -> Indices:
        """Those of these marks whose link a whole share would break."""
        marks = marks[self.variables[marks] != NONE]
        return np.asarray(marks[variables[self.variables[marks]] < self.factors[marks] - 1e-9])

    def links(self, marks: Indices) -> Cuts:
        count = len(marks)
        return self._cuts(np.arange(count + 1), marks, self.factors[marks], self.variables[marks], 1.0, np.zeros(count))

    def residuals(self, marks: Values, variables: Values) -> Cuts:
        """The most broken one of a pool has the uses whose share is above the fraction of n (Atamtürk and Rajan)."""
        whole, mark = np.floor(variables + 1e-9), np.flatnonzero(marks > 1e-6)
        mark = mark[(self.pools[mark] != NONE) & (marks[mark] > (variables - whole)[self.pools[mark]] + 1e-9)]
        mark = mark[np.argsort(self.pools[mark], kind="stable")]
        size, pool = self.sizes[mark], self.pools[mark]
        uses, total, carried = (np.bincount(pool, each, len(variables)) for each in (None, size, size * marks[mark]))
        rest = total - whole
        upper = total - rest * (whole + 1)
        broken = (
            (rest > 1e-3) & (rest < 1) & (carried - rest * variables - upper > _LEAST_VIOLATION * rest) & (uses > 1)
        )
        first, kept = np.cumsum([0, *uses[broken]]), broken[pool]
        return self._cuts(first, mark[kept], size[kept], np.flatnonzero(broken), rest[broken], upper[broken] + 1e-9)

    def _cuts(
        self, first: Indices, mark: Indices, weight: Values, variable: Indices, room: Values | float, upper: Values
    ) -> Cuts:
        count = len(upper)
        return Cuts(
            csr_array((weight, mark, first), shape=(count, len(self.pools))),
            csr_array((-room * np.ones(count), variable, np.arange(count + 1)), shape=(count, len(self.frame.cost))),
            upper,
        )
