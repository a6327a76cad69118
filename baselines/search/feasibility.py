"""The part of the method `search` that turns overloaded routes into valid ones, where rerouting alone has failed.

A *site* is a network function on a node, and routes may use only the open ones. This is simulated annealing over the
open sites that minimises the overload. Each move relocates or opens a site, and is judged by the overload that remains
after a *repair*: some rounds of rerouting by negotiated congestion, in which overloaded capacities grow dearer.

The *overload* sums each capacity's load above its limit, divided by what one demand typically takes of that capacity.
So 1 is about one demand too many. Demands without a route add to it, and so do sites in use beyond a function's limit.
In `search.result`, `overload` is that of the routes as the latest repair left them, and `least_overload` is the lowest
of any of its rounds. Moves are judged by the latter, but the routes are *valid* only if the former is 0.

A small overload is often a matter of packing, which no move of sites cures. It is attacked by *ejection chains*, in
which one demand is forced off a capacity, then one that it now crowds is rerouted, and so on. The last resort is an
*exchange* among a few stored routes for each demand (`RouteExchange`).

Several threads search at once. `Progress.end_iteration` counts a repair, and shares this thread's best routes with the
others. It raises an exception when the search must end. The `MoveProposer` draws the random moves.
"""

from math import inf

import numpy as np

from vnfgym.engine.local_search.route_exchange import RouteExchange
from vnfgym.engine.local_search.search import LocalSearch

from .progress import Progress
from .proposals import MoveProposer

REPAIR_ROUNDS = 12  # of a repair that is long enough to show what a set of sites is worth
# The *patience* is the number of moves in a row that may fail to help. Callers raise it after each failure.
FIRST_PATIENCE = 30
MOST_PATIENCE = 1000
COST_TOLERANCE = 1e-9  # relative; sites must be cheaper than a cost ceiling by more than this

_PROGRESS_FACTOR = 0.9  # a move helps if it takes the overload below this share of the lowest so far
_TEMPERATURE = 0.2  # the temperature is this times (the overload + 1). Raising it accepts worse moves.
_OPENING_CHANCE = 0.2  # that a move opens a site, when a cost ceiling leaves room for one
# A move first gets a short repair. Each stage (rounds, factor, offset) repairs it further, but only if its overload is
# below `factor * overload before the move + offset`. So little time goes to bad moves.
_SCREENING_ROUNDS = REPAIR_ROUNDS // 3
_FURTHER_STAGES = ((REPAIR_ROUNDS, 3, 5), (2 * REPAIR_ROUNDS, 1.5, 1))

_SMALL_OVERLOAD = 2.0  # below this, ejection chains and exchanges are tried
_TINY_OVERLOAD = 0.25  # below this, ejection chains get a second run of twice the length
_FEW_DEMANDS = 15  # a capacity that holds fewer typical demands than this is hard to fill exactly
_EJECTION_CHAINS_PER_PATIENCE = 60  # the number of chains in one run is about this times the patience
_LEAST_EJECTION_ROUNDS = 2  # added to each run, so that it has some rounds however many demands there are

# A thread's *work* is about the number of times that it has rerouted a demand. An exchange is slow to set up, so the
# first waits for this much work, and each later one for the next number times the work of the one before.
_FIRST_EXCHANGE_WORK = 50_000
_WORK_BETWEEN_EXCHANGES = 2
_MOST_DEMANDS_FOR_EXCHANGE = 3000
_ROUNDS_BETWEEN_STEPS = 20  # of an exchange
# An exchange ends after this many steps in a row have not helped, or after the second number if the overload has once
# been below the third. The last few units can take long.
_EXCHANGE_PATIENCE = 2
_EXCHANGE_PATIENCE_IF_CLOSE = 25
_CLOSE_OVERLOAD = 0.05


class FeasibilitySearch:
    """Changes the sites and routes of a `LocalSearch` so as to remove its overload."""

    def __init__(
        self, search: LocalSearch, progress: Progress, proposer: MoveProposer, rng: np.random.Generator
    ) -> None:
        self._search = search
        self._progress = progress
        self._proposer = proposer
        self._rng = rng
        # (nodes, functions) about what opening each site adds. `decided_sites` marks those that have a cost of their
        # own, or a limit on their number. Any other site opens with its whole node, at the node's activation cost.
        # `possible_sites` marks those that may be opened at all.
        opening_costs = search.site_costs + np.where(search.decided_sites, 0, search.activation_costs[:, None])
        self._least_opening_cost = float(opening_costs[search.possible_sites].min(initial=inf))
        self._next_exchange_work: float = _FIRST_EXCHANGE_WORK

    def repair(self, rounds: int) -> float:
        """Reroute for at most this many rounds, as one iteration, and return the least overload of any round."""
        self._search.repair_until_valid(rounds)
        self._progress.end_iteration()
        return self._search.result.least_overload

    def run(self, patience: int, cost_ceiling: float = inf) -> None:
        """Move sites until the routes are valid, or until `patience` moves in a row have not helped.

        `search.opening_cost`, the fixed cost of the open sites and their nodes, stays below `cost_ceiling`. The run
        also ends if another thread finds a better solution than this thread's best, or if advice waits to be followed.
        """
        search = self._search
        overload = search.result.least_overload
        lowest_overload = inf
        stalled_moves = 0
        sites_are_new = True  # ejection chains are tried once on each accepted set of sites
        while stalled_moves < patience and search.result.overload and not self._has_better_things_to_do():
            if sites_are_new and overload < _SMALL_OVERLOAD and self._is_small_capacity_overloaded():
                overload = min(overload, self._run_ejection_chains(patience))
                self.exchange_if_due()
                sites_are_new = False
                continue
            if overload < _PROGRESS_FACTOR * lowest_overload:
                lowest_overload = overload
                stalled_moves = 0
            stalled_moves += 1

            before_move = search.snapshot()
            new_overload = self._try_move(overload, cost_ceiling)
            # The Metropolis rule: the exponential draw accepts a rise d with the chance exp(-d / temperature).
            is_accepted = new_overload < overload + _TEMPERATURE * (overload + 1) * self._rng.exponential()
            if is_accepted:
                overload = new_overload
            else:
                search.restore(before_move)
            sites_are_new = is_accepted

        if search.result.overload and overload < _SMALL_OVERLOAD and stalled_moves >= patience:
            self._run_ejection_chains(patience)
            self.exchange_if_due()

    def _has_better_things_to_do(self) -> bool:
        has_advice = self._search.only_sites_cost and bool(self._progress.incumbent.advice)
        return has_advice or self._progress.is_behind_incumbent

    def _try_move(self, overload: float, cost_ceiling: float) -> float:
        """Apply a random move and repair. Return the new overload, or `inf` if the sites are too few or too dear."""
        search = self._search
        proposer = self._proposer
        function = proposer.draw_function()  # a function's index, or a value that stands for all the sites of a node
        opening = proposer.open(function) if self._should_open(cost_ceiling) else None
        # A proposer returns `None` if it has no such move. Rerouting around a node changes no site, and always works.
        search.apply(opening or proposer.relocate(function) or proposer.reroute())
        lacks_capacity = proposer.capacity_check.shortfall(search.open_sites) > 0  # then no routing can be valid
        if lacks_capacity or search.opening_cost >= cost_ceiling * (1 - COST_TOLERANCE):
            self._progress.end_iteration()
            return inf
        new_overload = self.repair(_SCREENING_ROUNDS)
        for rounds, factor, offset in _FURTHER_STAGES:
            if 0 < new_overload < factor * overload + offset:
                new_overload = self.repair(rounds)
        return new_overload

    def _should_open(self, cost_ceiling: float) -> bool:
        """Draw whether the next move tries to open a site, rather than to relocate one."""
        if cost_ceiling == inf:  # only validity matters, and one more site takes no route away
            return True
        is_affordable = self._search.opening_cost + self._least_opening_cost < cost_ceiling * (1 - COST_TOLERANCE)
        return is_affordable and self._rng.random() < _OPENING_CHANCE

    def _is_small_capacity_overloaded(self) -> bool:
        """Return whether an overloaded capacity holds only a few demands, which is where ejection chains help."""
        resources = self._search.solution.resources  # a record for each capacity; `typical_amount` is one demand's use
        is_overloaded = resources["load"] > resources["limit"]
        is_small = resources["limit"] < _FEW_DEMANDS * resources["typical_amount"]
        return bool((is_overloaded & is_small).any())

    def _run_ejection_chains(self, patience: int) -> float:
        """Repair by ejection chains, and return the least overload reached."""
        search = self._search
        chains_per_round = max(1, len(search.problem.demands))  # a round of this repair has about one for each demand
        rounds = _LEAST_EJECTION_ROUNDS + _EJECTION_CHAINS_PER_PATIENCE * patience // chains_per_round
        overload = search.repair_by_ejection_chains(rounds).least_overload
        self._progress.end_iteration()
        if 0 < overload < _TINY_OVERLOAD:
            overload = min(overload, search.repair_by_ejection_chains(2 * rounds).least_overload)
            self._progress.end_iteration()
        return overload

    def exchange_if_due(self) -> None:
        """Try an exchange, if the overload is small and enough other work has been done since the last one."""
        is_due = self._progress.work >= self._next_exchange_work
        if is_due and 0 < self._search.result.least_overload < _SMALL_OVERLOAD:
            self.exchange()

    def exchange(self) -> None:
        """Negotiate and exchange routes in turn, until they are valid or that stops helping. The sites stay open."""
        search = self._search
        progress = self._progress
        if len(search.problem.demands) > _MOST_DEMANDS_FOR_EXCHANGE:
            return
        work_before = progress.work
        exchange = RouteExchange(search, self._rng, stop=lambda: progress.is_stopped)
        lowest_overload = inf
        stalled_steps = 0
        while search.result.overload and exchange.applies and not progress.is_behind_incumbent:
            if self.repair(_ROUNDS_BETWEEN_STEPS) == 0 or not exchange.applies:
                break
            exchange.step()
            progress.end_iteration()
            stalled_steps += 1
            if search.result.overload < _PROGRESS_FACTOR * lowest_overload:
                lowest_overload = search.result.overload
                stalled_steps = 0
            is_close = lowest_overload < _CLOSE_OVERLOAD
            if stalled_steps >= (_EXCHANGE_PATIENCE_IF_CLOSE if is_close else _EXCHANGE_PATIENCE):
                break
        self._next_exchange_work = progress.work + _WORK_BETWEEN_EXCHANGES * (progress.work - work_before)

    def follow_advice(self, cost_ceiling: float = inf) -> bool:
        """Try the next advised sites that cost less than the ceiling, if there are any, and return whether there were.

        Where the advice is a split routing that fits, the repair starts from its main routes and its prices.
        """
        search = self._search
        while (advice := self._progress.incumbent.take_advice()) is not None:
            sites = advice.sites & search.possible_sites
            if advice.routes is not None and search.cost_of_opening(sites) < cost_ceiling * (1 - COST_TOLERANCE):
                break
        else:
            return False
        assert advice.routes is not None and advice.prices is not None
        search.start_from(advice.routes, sites)
        resources = search.solution.resources
        # Only the ratios of the prices matter, and the search keeps them below the base prices.
        resources["price"] = advice.prices / (advice.prices / resources["base_price"]).max()
        self.exchange()
        return True
