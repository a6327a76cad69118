"""The part of the method `search` that turns overloaded routes into valid ones, where rerouting alone has failed.

It is simulated annealing over the open *sites* (a site is a function on a node) that minimises the overload. Each move
relocates or opens a site, and is judged by the overload that remains after a *repair*: some rounds of rerouting by
negotiated congestion. Overloads are measured in typical demands, so 1 is about one demand too many.

A small overload is often a matter of packing, which no move of sites cures. It is attacked by ejection chains, which
trade demands between capacities, and at last by an integer program (`set_partitioning.py`).
"""

from math import inf

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch

from .progress import Progress
from .proposals import MoveProposer
from .set_partitioning import solve_set_partitioning

REPAIR_ROUNDS = 12  # of a repair that is long enough to show what a set of sites is worth
# The *patience* is the number of moves in a row that may fail to help. Callers raise it after each failure.
FIRST_PATIENCE = 30
MOST_PATIENCE = 1000
COST_TOLERANCE = 1e-9  # relative; sites must be cheaper than a cost ceiling by more than this

_PROGRESS_FACTOR = 0.9  # a move helps if it takes the overload below this share of the lowest so far
_TEMPERATURE = 0.2  # as a share of the overload plus 1. More accepts worse moves.
_OPENING_CHANCE = 0.2  # that a move opens a site, when a cost ceiling leaves room for one
# A move first gets a short repair. Each stage (rounds, factor, offset) repairs it further, but only if its overload is
# below `factor * overload before the move + offset`. So little time goes to bad moves.
_SCREENING_ROUNDS = REPAIR_ROUNDS // 3
_FURTHER_STAGES = ((REPAIR_ROUNDS, 3, 5), (2 * REPAIR_ROUNDS, 1.5, 1))

_SMALL_OVERLOAD = 2.0  # below this, trading demands may remove the overload
_TINY_OVERLOAD = 0.25  # below this, ejection chains get a second run of twice the length
_FEW_DEMANDS = 15  # a capacity that holds fewer typical demands than this is hard to fill exactly
_EJECTION_CHAINS_PER_PATIENCE = 60

# Set partitioning is slow. It first runs after this much work, in rerouted demands, and again when the work has grown.
_FIRST_PARTITIONING_WORK = 300_000
_PARTITIONING_WORK_GROWTH = 3
_PARTITIONING_SECONDS = 1.0  # in CP-SAT's deterministic time
_MOST_DEMANDS_FOR_PARTITIONING = 3000


class FeasibilitySearch:
    """Changes the sites and routes of a `LocalSearch` so as to remove its overload."""

    def __init__(
        self, search: LocalSearch, progress: Progress, proposer: MoveProposer, rng: np.random.Generator
    ) -> None:
        self._search = search
        self._progress = progress
        self._proposer = proposer
        self._rng = rng
        # A site that has no cost or limit of its own opens with its whole node, at the node's activation cost.
        opening_costs = search.site_costs + np.where(search.decided_sites, 0, search.activation_costs[:, None])
        self._least_opening_cost = float(opening_costs[search.possible_sites].min(initial=inf))
        self._next_partitioning_work: float = _FIRST_PARTITIONING_WORK

    def repair(self, rounds: int) -> float:
        """Reroute for at most this many rounds, as one iteration, and return the least overload of any round."""
        self._search.repair_until_valid(rounds)
        self._progress.end_iteration()
        return self._search.result.least_overload

    def run(self, patience: int, cost_ceiling: float = inf) -> None:
        """Move sites until the routes are valid, or until `patience` moves in a row have not helped.

        The cost of the open sites stays below `cost_ceiling`. It also stops if another thread finds a better solution.
        """
        search = self._search
        overload = search.result.least_overload
        lowest_overload = inf
        stalled_moves = 0
        sites_are_new = True  # ejection chains are tried once on each accepted set of sites
        while stalled_moves < patience and search.result.overload and not self._progress.is_behind_incumbent:
            if sites_are_new and overload < _SMALL_OVERLOAD and self._is_small_capacity_overloaded():
                overload = min(overload, self._run_ejection_chains(patience))
                sites_are_new = False
                continue
            if overload < _PROGRESS_FACTOR * lowest_overload:
                lowest_overload = overload
                stalled_moves = 0
            stalled_moves += 1

            before_move = search.snapshot()
            new_overload = self._try_move(overload, cost_ceiling)
            # The Metropolis rule, with an exponential draw in place of the logarithm of a uniform one.
            is_accepted = new_overload < overload + _TEMPERATURE * (overload + 1) * self._rng.exponential()
            if is_accepted:
                overload = new_overload
            else:
                search.restore(before_move)
            sites_are_new = is_accepted

        if search.result.overload and overload < _SMALL_OVERLOAD and stalled_moves >= patience:
            self._run_ejection_chains(patience)
            self._partition_if_due()

    def _try_move(self, overload: float, cost_ceiling: float) -> float:
        """Apply a random move and repair. Return the new overload, or `inf` if the sites are too few or too dear."""
        search = self._search
        proposer = self._proposer
        function = proposer.draw_function()
        opening = proposer.open(function) if self._should_open(cost_ceiling) else None
        search.apply(opening or proposer.relocate(function) or proposer.reroute())
        if proposer.capacity_check.shortfall() or search.opening_cost >= cost_ceiling * (1 - COST_TOLERANCE):
            self._progress.end_iteration()
            return inf
        new_overload = self.repair(_SCREENING_ROUNDS)
        for rounds, factor, offset in _FURTHER_STAGES:
            if 0 < new_overload < factor * overload + offset:
                new_overload = self.repair(rounds)
        return new_overload

    def _should_open(self, cost_ceiling: float) -> bool:
        if cost_ceiling == inf:
            return True
        is_affordable = self._search.opening_cost + self._least_opening_cost < cost_ceiling * (1 - COST_TOLERANCE)
        return is_affordable and self._rng.random() < _OPENING_CHANCE

    def _is_small_capacity_overloaded(self) -> bool:
        resources = self._search.solution.resources
        is_overloaded = resources["load"] > resources["limit"]
        is_small = resources["limit"] < _FEW_DEMANDS * resources["typical_amount"]
        return bool((is_overloaded & is_small).any())

    def _run_ejection_chains(self, patience: int) -> float:
        """Repair by ejection chains, of which a round tries one per demand, and return the least overload reached."""
        search = self._search
        rounds = 2 + _EJECTION_CHAINS_PER_PATIENCE * patience // max(1, len(search.problem.demands))
        overload = search.repair_by_ejection_chains(rounds).least_overload
        self._progress.end_iteration()
        if 0 < overload < _TINY_OVERLOAD:
            overload = min(overload, search.repair_by_ejection_chains(2 * rounds).least_overload)
            self._progress.end_iteration()
        return overload

    def _partition_if_due(self) -> None:
        """Try to remove the overload by set partitioning, if enough other work has been done since the last try."""
        search = self._search
        progress = self._progress
        is_due = progress.work >= self._next_partitioning_work
        if not (search.result.overload and is_due and len(search.problem.demands) <= _MOST_DEMANDS_FOR_PARTITIONING):
            return
        self._next_partitioning_work = _PARTITIONING_WORK_GROWTH * progress.work
        routes = solve_set_partitioning(search, self._rng, _PARTITIONING_SECONDS, lambda: progress.is_stopped)
        if routes is not None:
            search.start_from(routes)
        progress.end_iteration()
