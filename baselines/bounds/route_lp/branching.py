"""Branch and price (Barnhart et al., 1998) on the route LP, the relaxation with a variable for each route.

It looks only for a lower bound, never for solutions. It branches on the integer variables of `PlacementModel`, such as
the number of *instances*, or running copies, of a function on a node, and never on routes. So pricing is the same
problem at every branch. The branch with the least bound is always the next (best-first search), and pseudo-costs choose
the variable.

A branch's *box* is its bounds on those variables, and its *master* is the restricted master of column generation. The
master is solved only roughly: `master.estimate` estimates its optimum, and each round of pricing proves a Lagrangian
bound that approaches it from below. Of the placement's variables, `active` has the indices of those that activate a
node, and `totals[-1]` that of the number of active nodes. `master.variables` has the values of them all. The *cutoff*
is the bound at which a branch is pruned.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import floor, inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.duals import DualPrices

from ...exact.linear import Values
from ...lp.placement_model import PlacementModel
from .generation import RouteLp
from .master import Box, Master

_DOWN, _UP = 0, 1  # the directions of a branching

_INTEGRALITY_TOLERANCE = 0.02  # a variable this near to a whole number is not branched on
_MOST_REVISITS = 12  # of a branch that has nothing to branch on; each solves its LP more exactly
_MOST_STORED_ENTRIES = 20_000_000  # nonzeros in the waiting branches' masters, roughly; the search ends at this many
_LARGEST_GAP = 0.03  # in `StoppingRule`, the gap from a branch's bound to the cutoff is capped at this times the bound

# The first guesses of the pseudo-costs.
_LEAST_GUESS = 0.3  # the least cost that a variable is taken to have, as a share of a typical function instance's
_ACTIVE_TOTAL_GUESS = 3  # the cost that the number of active nodes is taken to have, in mean costs of activating one
_GUESS_SHARE = 0.5  # the share of a variable's cost that a unit's move is guessed to add to the bound
_GUESS_WEIGHT = 0.5  # a guess counts as this many observations

# A variable's score is the product of its two children's expected gains. Each factor also gets this share of the sum of
# both, so that one gain of 0 does not make the score 0.
_SUM_WEIGHT = 0.05


class StoppingRule(NamedTuple):
    """When column generation stops at one branch."""

    least_rounds: int  # of pricing, unless the bound reaches the cutoff sooner
    most_rounds: int  # of pricing, even if it has not converged
    tolerance: float
    """It stops once `master.estimate` exceeds the bound by at most this share of the gap from bound to cutoff."""


_AT_ROOT = StoppingRule(least_rounds=9, most_rounds=80, tolerance=0.025)
_BELOW_ROOT = StoppingRule(least_rounds=2, most_rounds=10, tolerance=0.05)


class Decision(NamedTuple):
    """The branching that made a branch from its parent."""

    variable: int  # its index among the placement's variables
    direction: int  # _DOWN or _UP
    distance: float  # from the variable's value in the parent to its new bound


@dataclass(order=True, frozen=True)
class Branch:
    """A node of the search tree. Branches are ordered by their bounds."""

    bound: float  # holds for every solution within the box
    box: Box = field(compare=False)
    master: Master = field(compare=False)  # from which column generation goes on
    revisits: int = field(default=0, compare=False)  # times that it came back with nothing to branch on
    decision: Decision | None = field(default=None, compare=False)  # `None` at the root and on a revisit


class PseudoCosts:
    """For each direction and variable, the mean rise of the bound for each unit by which branching has moved it."""

    def __init__(self, placement: PlacementModel) -> None:
        activation_costs = placement.cost[placement.active]
        guess = np.maximum(placement.cost, _LEAST_GUESS * placement.typical_instance_cost)
        guess[placement.totals[-1]] = _ACTIVE_TOTAL_GUESS * activation_costs.mean()
        guess[placement.active] = activation_costs
        self._gains = np.tile(_GUESS_SHARE * guess, (2, 1))  # (directions, variables)
        self._observations = np.full(self._gains.shape, _GUESS_WEIGHT)
        self._least_gain = 1e-12 * placement.typical_instance_cost  # so that every fractional variable scores above 0

    def observe(self, decision: Decision, rise: float) -> None:
        """Record by how much a branching raised the bound."""
        entry = (decision.direction, decision.variable)
        self._observations[entry] += 1
        self._gains[entry] += (rise / decision.distance - self._gains[entry]) / self._observations[entry]

    def scores(self, distances: Values) -> Values:
        """Return each variable's score by the product rule, given its distances down and up to a whole number."""
        gains = self._gains * distances
        return np.asarray((gains + _SUM_WEIGHT * gains.sum(axis=0) + self._least_gain).prod(axis=0))


class BranchAndPrice:
    """The search tree. A branch is pruned once its bound reaches the cutoff, such as the cost of a known solution."""

    root_prices: DualPrices | None  # those that gave the root's best bound
    branches_solved: int  # how many so far, counting the root and each revisit
    last_master: Master  # of the branch that was solved last

    def __init__(self, lp: RouteLp, master: Master, cutoff: float) -> None:
        self.root_prices = None
        self.branches_solved = 0
        self.last_master = master
        self._lp = lp
        self._cutoff = cutoff
        # A heap. It starts with the root, whose bound is 0 since no cost is negative.
        self._waiting = [Branch(0.0, Box(lp.placement.lower, lp.placement.upper), master)]
        self._least_pruned_bound = inf
        self._pseudo_costs = PseudoCosts(lp.placement)

    def bounds(self) -> Iterator[float]:
        """Yield the lower bound of the whole tree after each round of pricing, until branching can prove no more."""
        # A master's memory is measured by its sparse matrix of where each route runs its functions.
        while self._waiting and len(self._waiting) * self.last_master.routes.assignments.nnz < _MOST_STORED_ENTRIES:
            branch = heapq.heappop(self._waiting)
            bound_elsewhere = min(self._least_pruned_bound, self._waiting[0].bound if self._waiting else inf)
            for solved in self._solve(branch):  # afterwards, `solved` is the branch as its last round left it
                yield min(bound_elsewhere, solved.bound)
            self.branches_solved += 1
            self.last_master = solved.master
            if branch.decision is not None:
                # The new bound is capped at the cutoff and at twice the old bound. Otherwise an infeasible branch,
                # whose bound is `inf`, would spoil the mean.
                capped = min(solved.bound, max(self._cutoff, branch.bound), 2 * branch.bound)
                self._pseudo_costs.observe(branch.decision, capped - branch.bound)

            if solved.bound >= self._cutoff:
                self._least_pruned_bound = min(self._least_pruned_bound, solved.bound)
            elif children := self._children(solved):
                for child in children:
                    heapq.heappush(self._waiting, child)
            elif branch.revisits < _MOST_REVISITS:
                heapq.heappush(self._waiting, replace(solved, revisits=branch.revisits + 1, decision=None))
            else:  # the branch with the least bound can rise no further, so neither can the tree's bound
                return

    def _solve(self, branch: Branch) -> Iterator[Branch]:
        """Run column generation at a branch, and yield the branch with its new bound and master after each round."""
        is_root = self.root_prices is None
        rule = _AT_ROOT if is_root else _BELOW_ROOT
        # A round gives the updated master, the bound that it proves, and the dual prices that prove it.
        for number, (master, bound, prices) in enumerate(self._lp.rounds(branch.master, branch.box), 1):
            if is_root and (bound > branch.bound or number == 1):
                self.root_prices = prices
            branch = replace(branch, bound=max(branch.bound, bound), master=master)
            yield branch
            gap = min(self._cutoff - branch.bound, _LARGEST_GAP * branch.bound)
            has_reached_cutoff = gap <= 0 and branch.bound > 0  # at a bound of 0, the gap is 0 whatever the cutoff
            # Each revisit tightens the tolerance.
            has_converged = master.estimate - branch.bound <= rule.tolerance * gap / (1 + branch.revisits) ** 2
            if has_reached_cutoff or (has_converged and number >= rule.least_rounds) or number == rule.most_rounds:
                return

    def _children(self, branch: Branch) -> list[Branch]:
        """Return the two children of a branch, or none if all its variables are nearly whole."""
        lower, upper = branch.box
        values = branch.master.variables.clip(lower, upper)
        distances = np.array([values % 1, 1 - values % 1])  # (directions, variables)
        is_fractional = distances.min(axis=0) > _INTEGRALITY_TOLERANCE
        scores = np.where(is_fractional, self._pseudo_costs.scores(distances), 0)
        if not scores.any():
            return []
        variable = int(scores.argmax())
        down = Box(lower, upper.copy())
        down.upper[variable] = floor(values[variable])
        up = Box(lower.copy(), upper)
        up.lower[variable] = floor(values[variable]) + 1
        return [
            Branch(branch.bound, box, branch.master, decision=Decision(variable, side, distances[side, variable]))
            for side, box in ((_DOWN, down), (_UP, up))
        ]
