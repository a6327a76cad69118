"""The main loop of the method `search` for instances on which only the open sites cost anything.

A *site* is a network function on a node, and routes may use only the open ones. `search.opening_cost` is the cost of
those, and of activating their nodes. Routes are *valid* if they overload no capacity.

All valid routes over the same sites cost the same, so the task is a series of feasibility problems, as in fleet
minimisation for vehicle routing: close a site, then work to remove the overload that this causes. After a success the
next site is closed. After a failure the search returns to its last valid routes, and tries another.

Overloads are measured in typical demands, so 1 is about one demand too many. The loop has these tools:

- The *capacity check* quickly rules out sites that are too few for any routing. Its `shortfall` is 0 if they pass.
- A *repair* only reroutes, for some rounds, and is cheap. `search.result` has the last repair's `cost` and
  `overload`, and its `least_overload`, which is the lowest overload of its rounds.
- The `FeasibilitySearch` also moves sites, and is slow. So the loop first *probes* several sites, by closing one and
  only repairing, to find one that is easy to close.
- A *dive* closes further sites while a small overload remains, so that one feasibility search serves for them all.

A *move* opens, closes or relocates a site. The `MoveProposer` draws one at random, or gives `None` if there is none.
`Progress.end_iteration` counts a repair or a ruled-out move, and raises `SearchFinished` when the search must end.
"""

from typing import NoReturn

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.local_search.search import LocalSearch

from .feasibility import COST_TOLERANCE, FIRST_PATIENCE, MOST_PATIENCE, REPAIR_ROUNDS, FeasibilitySearch
from .progress import Progress
from .proposals import MoveProposer

# The *patience* is the number of moves in a row that may fail in the feasibility search. Each failed attempt that
# makes no site tabu multiplies it by this, up to `MOST_PATIENCE`.
_PATIENCE_GROWTH = 1.2
_BATCH_DIVISOR = 8  # a batch of closings grows to at most the number of open nodes divided by this
_MOST_PROBED_NODES = 12  # after failed probes on this many nodes, or on half of the open ones, probing ends
_SMALL_OVERLOAD = 1.5  # below this, closing yet another site often makes the overload no harder to remove

# Where sites differ in cost, some random moves come before the closing, so that cheap sites can replace a dear one.
_MOST_PERTURBING_MOVES = 2
_RELOCATION_CHANCE = 0.6  # that such a move relocates a site; otherwise it opens one
_MOST_CAPACITY_MOVES = 50  # relocations that try to make the sites pass the capacity check

_DIVE_CHANCE = 0.6  # that a small overload leads to a dive before the feasibility search
_MOST_DIVE_FAILURES = 4  # a dive ends when it has had to undo this many closings


class SiteElimination:
    """Makes the open sites of a `LocalSearch` ever cheaper."""

    def __init__(
        self,
        search: LocalSearch,
        progress: Progress,
        proposer: MoveProposer,
        feasibility: FeasibilitySearch,
        rng: np.random.Generator,
    ) -> None:
        self._search = search
        self._progress = progress
        self._proposer = proposer
        self._capacity_check = proposer.capacity_check
        self._feasibility = feasibility
        self._rng = rng
        # The number of sites to close at once. It doubles when a repair alone removes the overload, and else halves.
        self._batch_size = 1
        # (nodes, functions) the sites whose probe has failed since the last success. Probes leave them open.
        self._tabu = np.zeros_like(search.open_sites)
        can_host = search.possible_sites.any(axis=1)  # (nodes,) whether any site there may be opened
        costs_by_node = np.column_stack([search.site_costs, search.activation_costs])[can_host]
        # Whether any two nodes that can run functions differ in what they or their sites cost.
        self._costs_differ = bool((costs_by_node != costs_by_node[:1]).any())

    def run(self) -> NoReturn:
        """Improve on the current routes, which must be valid, until `Progress` raises `SearchFinished`."""
        search = self._search
        search.close_unused()  # closes whatever costs something to have open and carries nothing
        # `result.cost` counts only the sites in use. With the unused ones closed, it equals `search.opening_cost`.
        best = search.snapshot()
        patience: float = FIRST_PATIENCE
        while True:
            num_tabu = self._tabu.sum()
            if not self._feasibility.follow_advice(cost_ceiling=best.result.cost):
                self._attempt(int(patience), cost_ceiling=best.result.cost)
            self._progress.adopt_incumbent()  # takes over another thread's routes if they are better than any here
            if search.result.overload == 0 and search.result.cost < best.result.cost:
                search.close_unused()
                best = search.snapshot()
                self._tabu[:] = False
            else:
                search.restore(best)
                was_failed_probe = self._tabu.sum() > num_tabu
                if not was_failed_probe:
                    patience = min(MOST_PATIENCE, patience * _PATIENCE_GROWTH)

    def _attempt(self, patience: int, cost_ceiling: float) -> None:
        """Close sites until the rest cost less than the ceiling, and try to make the routes valid on those."""
        search = self._search
        function = self._proposer.draw_function()  # a function's index, or a value that stands for a node's every site
        open_before = search.open_sites.copy()
        # An attempt is a probe for as long as few nodes are tabu.
        is_probe = _count_nodes(self._tabu) < min(_MOST_PROBED_NODES, _count_nodes(open_before) // 2)
        if self._costs_differ:
            self._perturb(function)
        self._close_sites(function, cost_ceiling, spared_sites=self._tabu if is_probe else None)
        if self._batch_size == 1:  # a larger batch that fails the capacity check is simply halved
            self._relocate_for_capacity(function)
        if self._capacity_check.shortfall(self._search.open_sites):
            self._batch_size = max(1, self._batch_size // 2)
            self._progress.end_iteration()
            return

        overload = self._feasibility.repair(REPAIR_ROUNDS)
        if overload == 0:
            largest_batch = max(1, _count_nodes(search.open_sites) // _BATCH_DIVISOR)
            self._batch_size = min(2 * self._batch_size, largest_batch)
            return
        if self._batch_size > 1:  # a smaller batch is tried before the slow feasibility search
            self._batch_size //= 2
            return

        # A probe that leaves a large overload has failed, and its sites become tabu. One that leaves a small overload
        # goes on to the feasibility search, since a dive from there often closes many sites at once.
        newly_closed = open_before & ~search.open_sites & ~self._tabu
        if is_probe and overload >= _SMALL_OVERLOAD and newly_closed.any():
            self._tabu |= newly_closed
            return
        if self._rng.random() < _DIVE_CHANCE:
            self._dive(function)
        self._feasibility.run(patience, cost_ceiling)

    def _perturb(self, function: int) -> None:
        """Relocate or open a few random sites."""
        for _ in range(self._rng.integers(_MOST_PERTURBING_MOVES + 1)):
            if self._rng.random() < _RELOCATION_CHANCE:
                move = self._proposer.relocate(function)
            else:
                move = self._proposer.open(function)
            if move is not None:
                self._search.apply(move)

    def _close_sites(self, function: int, cost_ceiling: float, spared_sites: BoolArray | None) -> None:
        """Close random sites until the rest cost less than the ceiling. A batch size above 1 is a minimum."""
        search = self._search
        # With a batch of one, nothing need close if `_perturb` has already brought the cost below the ceiling.
        least_closed = self._batch_size if self._batch_size > 1 else 0
        num_closed = 0
        while num_closed < least_closed or search.opening_cost >= cost_ceiling * (1 - COST_TOLERANCE):
            move = self._proposer.close(function, spared_sites)
            if move is None:
                return
            search.apply(move)
            num_closed += 1

    def _relocate_for_capacity(self, function: int) -> None:
        """Relocate sites until they pass the capacity check, undoing each move that raises the shortfall."""
        search = self._search
        for _ in range(_MOST_CAPACITY_MOVES):
            shortfall = self._capacity_check.shortfall(self._search.open_sites)
            if shortfall == 0:
                return
            move = self._proposer.relocate(function)
            if move is None:
                return
            open_before = search.open_sites.copy()
            search.apply(move)
            if self._capacity_check.shortfall(self._search.open_sites) > shortfall:
                search.open_sites[:] = open_before  # a move changes only the sites; the routes wait for a repair

    def _dive(self, function: int) -> None:
        """Close more sites for as long as the overload stays small.

        Where the links are the bottleneck, the overload hardly depends on the number of sites. Removing it once, after
        closing many sites, is then quicker than removing it after each.
        """
        search = self._search
        failures = 0
        while 0 < search.result.least_overload < _SMALL_OVERLOAD and failures < _MOST_DIVE_FAILURES:
            if self._progress.incumbent.meets_bound(search.opening_cost):
                return  # the cost is down to a proven lower bound, so no cheaper sites can be valid
            move = self._proposer.close(function)
            if move is None:
                return
            before_move = search.snapshot()
            search.apply(move)
            # `repair` returns the least overload of any of its rounds, which is what the loop tests too.
            if (
                self._capacity_check.shortfall(self._search.open_sites)
                or self._feasibility.repair(2 * REPAIR_ROUNDS) >= _SMALL_OVERLOAD
            ):
                search.restore(before_move)
                failures += 1


def _count_nodes(sites: BoolArray) -> int:
    """Return the number of nodes that have any of these (nodes, functions) sites."""
    return int(sites.any(axis=1).sum())
