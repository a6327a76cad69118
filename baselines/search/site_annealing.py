"""The main loop of the method `search` where the routes affect the cost: simulated annealing over sets of open sites.

A *site* is a network function on a node. Routes may use only the open sites, and a node is open if any of its sites is.
The true cost of a set of sites is slow to find, since the loads must be *packed* into whole function instances. So the
annealing works on an *estimate*: the cost after a few rounds of rerouting in which the numbers of instances may be
fractional. The sets with the best estimates go into an archive (`elite_archive.py`).

The loop alternates between annealing and packing the most promising set in the archive, and the phases grow longer, up
to a limit and while time allows. Lengths are in *rounds*, each of which reroutes about every demand once.

Rerouting is by negotiated congestion. A *resource*, such as a link or a node's cpu, may be overloaded, and has a price
that rises while it is. The `LocalSearch` keeps the best routes without overloads that any round has reached.
`Progress.end_iteration` hands those to the *incumbent*, the best solution of all threads, and ends the search when due.
"""

from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.local_search.search import LocalSearch, Move, Snapshot
from vnfgym.engine.routes import WAITING

from .elite_archive import EliteArchive
from .feasibility import FeasibilitySearch
from .groundwork import Groundwork, T
from .site_trials import SiteTrials
from .progress import Progress
from .proposals import MoveProposer

# The lengths of the phases.
_WORK_PER_PACKING_ROUND = T('WP', 2.5)
_LEAST_PACKING_ROUNDS = 4  # even if time is short
_FIRST_PACKING_ROUNDS = 16.0
_MOST_PACKING_ROUNDS = 1500.0
_PHASE_GROWTH = 1.5  # the factor from one packing's rounds to the next's
_ANNEALING_ROUNDS_PER_PACKING_ROUND = 2.5
_MOST_PACKING_SHARE = 0.25  # one packing takes at most this share of the rounds that there is still time for
_MOST_ANNEALING_SHARE = 0.4  # and one annealing phase at most this share

# The rounds of an estimate. More make it more exact, and leave time for fewer moves.
_ESTIMATE_ROUNDS = 4  # the usual number
_SCREENING_ROUNDS = 2  # for a first look at a move
_FIRST_ESTIMATE_ROUNDS = 8  # for the sites with which the loop starts
_NEW_SITES_ROUNDS = 32  # for sites that come from outside the annealing, and may be very different
# After the first look, a move is estimated again if it is at most 6% worse than the current sites, once more if it is
# then within 1.5%, and so on. So only close decisions get many rounds.
_REFINEMENT_MARGINS = (0.06, 0.015, 0.004)
_OVERLOAD_PENALTY = 0.5  # an estimate adds this share of a resource's base price per unit of a large overload

# The annealing.
_TEMPERATURE = 0.002  # as a share of the current estimate. It is constant, and raising it accepts worse moves.
_ARCHIVE_FACTOR = 1.01  # sites go into the archive if their estimate is below this times the current one
_CLOSE_CHANCE = 0.15  # that a move closes a site
_OPEN_CHANCE = 0.5  # that a move opens a site; a move that neither closes nor opens one relocates one
_LEAST_SHARE_FOR_SWAP = 0.02  # of a function's load; a new site that draws more may replace an old one

# The greedy descent before the annealing.
_FIRST_BATCH_DIVISOR = 4  # it starts by closing the number of open nodes divided by this
_MOST_NEEDED_NODES = 4  # a node is needed if closing it alone does not pay; the descent ends when more than this are

# If a packing is cheap but leaves an overload, the `FeasibilitySearch` moves sites to remove it. Its *patience* is the
# number of moves in a row that may fail, and it keeps the cost of having the sites open strictly below a *ceiling*.
_PACKING_ROUNDS_PER_PATIENCE = 16  # the patience is 1, plus 1 for every this many rounds of the packing
_CEILING_SLACK = 1e-6  # relative; the ceiling is this far above the current cost, to allow other sites of the same cost


class SiteAnnealing:
    """Looks for the cheapest sites and routes of a `LocalSearch`."""

    def __init__(
        self,
        search: LocalSearch,
        progress: Progress,
        proposer: MoveProposer,
        feasibility: FeasibilitySearch,
        groundwork: Groundwork,
        rng: np.random.Generator,
    ) -> None:
        self._search = search
        self._progress = progress
        self._proposer = proposer
        self._feasibility = feasibility
        self._groundwork = groundwork
        self._rng = rng
        self._archive = EliteArchive(rng)
        self._current_estimate = inf  # of the sites that the annealing has last accepted

    def run(self) -> NoReturn:
        """Pack and anneal in turn, until `Progress` raises `SearchFinished`."""
        search = self._search
        progress = self._progress
        # `decided_sites` marks the sites that cost something to open, or whose function may run on only so many nodes.
        # With none of those, and no cost for activating a node, all sites can stay open and only the packing matters.
        has_site_decisions = search.activation_costs.any() or search.decided_sites.any()
        self._current_estimate = self._estimate(int(min(T('FE', 8), 1 + 0.1 * progress.rounds_left())))
        if search.open_sites.sum() == search.possible_sites.sum():
            self._drop_least_used_nodes()
        self._archive.add(search, self._current_estimate)
        uses_trials = False
        trials = SiteTrials(progress, self._proposer, self._groundwork, self._rng) if uses_trials else None

        rounds = T('FP', 16)
        share = T('AS', 0.55) if has_site_decisions else 0
        self._pack(int(max(_LEAST_PACKING_ROUNDS, min(T('FP', 16), T('FS', .1) * progress.rounds_left() / _WORK_PER_PACKING_ROUND))))
        cycle = T('FC', 100)
        while True:
            left = progress.rounds_left()
            is_last = left < (1 + T('G', 2)) * cycle
            length = 0.95 * left if is_last else cycle
            if has_site_decisions:
                if trials:
                    trials.run(share * length)
                    self._archive.add(search, self._estimate(2))
                else:
                    self._anneal(share * length)
            length = 0.9 * progress.rounds_left() if is_last else (1 - share) * length
            self._pack(int(max(_LEAST_PACKING_ROUNDS, length / _WORK_PER_PACKING_ROUND)))
            cycle = min(T('MC', 7000), cycle * T('G', 2))

    def _drop_least_used_nodes(self) -> None:
        """Close batches of the nodes that carry least for their cost. A batch that fails is undone and halved."""
        search = self._search
        is_needed = np.zeros(len(search.problem.nodes), bool)
        num_open_nodes = int(search.open_sites.any(axis=1).sum())
        batch_size = max(1, num_open_nodes // _FIRST_BATCH_DIVISOR)
        while is_needed.sum() <= _MOST_NEEDED_NODES:
            search.close_unused()  # closes whatever costs something to have open and carries nothing
            moves = self._proposer.close_least_used(batch_size, spared_nodes=is_needed)
            if not moves:
                return
            before_moves = search.snapshot()
            for move in moves:
                search.apply(move)
            estimate = self._estimate_in_stages()
            if estimate < self._current_estimate:
                self._current_estimate = estimate
            else:
                search.restore(before_moves)
                if batch_size == 1:
                    is_needed[moves[0].node] = True
                batch_size = max(1, batch_size // 2)

    # Annealing

    def _anneal(self, rounds: float) -> None:
        """Try random moves for about this many rounds.

        Two kinds of sites from outside are accepted or undone like a move: those of a better incumbent, and those
        that an LP relaxation suggests when the method `auto` runs one beside the search.
        """
        search = self._search
        progress = self._progress
        final_work = progress.work + rounds * len(search.problem.demands)  # work is counted in rerouted demands
        estimate = self._estimate(_ESTIMATE_ROUNDS)
        if estimate < inf:
            self._current_estimate = estimate

        before_move = search.snapshot()
        if progress.adopt_incumbent():  # loads the incumbent's routes and sites, if they beat this thread's best
            self._accept_or_undo(self._estimate(_NEW_SITES_ROUNDS), before_move)
        while progress.work < final_work:
            before_move = search.snapshot()
            suggested_sites = progress.incumbent.take_advice()  # the LP's next suggestion, or `None`
            estimate = self._try_move() if suggested_sites is None else self._try_sites(suggested_sites)
            self._accept_or_undo(estimate, before_move)

    def _accept_or_undo(self, estimate: float, before_move: Snapshot) -> None:
        """Archive the new sites if they are good, and keep them or not by the Metropolis rule."""
        if estimate < _ARCHIVE_FACTOR * self._current_estimate:
            self._archive.add(self._search, estimate)
        # Comparing with an exponential draw accepts a relative rise d with the chance exp(-d / temperature).
        if estimate < self._current_estimate * (1 + _TEMPERATURE * self._rng.exponential()):
            self._current_estimate = estimate
        else:
            self._search.restore(before_move)

    def _try_move(self) -> float:
        """Apply a random move, and return the new estimate.

        If a newly opened site draws load but does not lower the estimate, the move becomes a swap: an old site that is
        left with little load closes.
        """
        function = self._proposer.draw_function()  # a function's index, or a value that stands for a node's every site
        move = self._draw_move(function)
        shares_before = self._proposer.load_shares(function)  # (nodes,) each one's share of the function's load
        self._search.apply(move)
        estimate = self._estimate_in_stages()
        if move.kind == "open" and self._current_estimate <= estimate < inf:
            shares_after = self._proposer.load_shares(function)
            if shares_after[move.node] > _LEAST_SHARE_FOR_SWAP:
                relieved_node = self._proposer.most_relieved_node(shares_before, shares_after)
                self._search.apply(Move("close", relieved_node, function=function))
                return self._estimate_in_stages()
        return estimate

    def _draw_move(self, function: int) -> Move:
        proposer = self._proposer
        draw = self._rng.random()
        if draw < _CLOSE_CHANCE:
            move = proposer.close(function)
        elif draw < _CLOSE_CHANCE + _OPEN_CHANCE:
            move = proposer.open(function)
        else:
            move = proposer.relocate(function)
        # A proposer returns `None` if it has no such move. Rerouting around a node changes no site, and always works.
        return move or proposer.relocate(function) or proposer.reroute()

    def _try_sites(self, sites: BoolArray) -> float:
        """Open just these (nodes, functions) sites, and return the new estimate.

        On their nodes, the sites that are not in `decided_sites` open too, since those add no cost and use up no limit.
        """
        search = self._search
        is_active_node = sites.any(axis=1, keepdims=True)
        search.open_sites[:] = search.possible_sites & np.where(search.decided_sites, sites, is_active_node)
        if (search.open_sites.sum(axis=0) > search.problem.functions["max_sites"]).any():
            return inf  # some function would run on more nodes than it may
        return self._estimate(_NEW_SITES_ROUNDS)

    # Estimating and packing

    def _estimate_in_stages(self) -> float:
        """Return the estimate of the open sites, spending more rounds on it the nearer it is to the current one."""
        if self._proposer.capacity_check.shortfall():  # the open sites have too little capacity for any routing
            self._progress.end_iteration()
            return inf
        estimate = self._estimate(_SCREENING_ROUNDS)
        for margin in _REFINEMENT_MARGINS:
            if estimate <= self._current_estimate * (1 + margin):
                estimate = self._estimate(_ESTIMATE_ROUNDS)
        return estimate

    def _estimate(self, rounds: int) -> float:
        """Reroute for this many rounds, and return the estimate of the open sites; `inf` if a demand has no route."""
        search = self._search
        estimate = search.estimate(rounds).estimate  # the call reroutes, and its result has the cost in this field
        self._progress.end_iteration()
        if (search.solution.routes.outcomes == WAITING).any():  # a demand is neither routed nor rejected
            return inf
        # The estimate charges each overload at its resource's price, but a large overload shows that the price is still
        # too low. So the part beyond what one demand takes (`typical_amount`) pays extra. `base_price` is a fixed,
        # rough value of one unit of the resource, and `smoothed_load` is the load with fractional instances.
        resources = search.solution.resources
        large_overloads = np.maximum(0, resources["smoothed_load"] - resources["limit"] - resources["typical_amount"])
        return estimate + _OVERLOAD_PENALTY * float(large_overloads @ resources["base_price"])

    def _pack(self, rounds: int) -> None:
        """Pack the loads of the archive's most promising set into whole instances, and record the cost there."""
        search = self._search
        elite = self._archive.most_promising()  # an entry: the search's saved state, and the record of its packings
        annealing_state = search.snapshot()
        search.restore(elite.snapshot)
        search.anneal(rounds)  # this anneals the routes, on fixed sites
        self._progress.end_iteration()
        # `result` describes the routes as the latest rerouting left them. Its `overload` is 0 if they are valid.
        if search.result.overload and search.result.cost < search.best_cost:  # cheaper than any valid routes so far
            # `opening_cost` is the fixed cost of the open sites and their nodes. If it is 0, no ceiling is set.
            cost_ceiling = search.opening_cost * (1 + _CEILING_SLACK) if search.opening_cost else inf
            patience = 1 + rounds // _PACKING_ROUNDS_PER_PATIENCE
            self._feasibility.run(patience, cost_ceiling)
        elite.times_packed += 1
        if search.result.overload == 0:
            elite.packed_cost = min(elite.packed_cost, search.result.cost)
        if T('V',0): print(f'{self._progress.incumbent.budget.elapsed:.2f} pack', rounds, round(elite.estimate), round(search.result.cost), round(search.result.overload,2), search.open_sites.any(axis=1).sum(), search.best_cost, self._progress.iterations)
        search.restore(annealing_state)
