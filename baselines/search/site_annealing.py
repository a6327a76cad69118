"""Simulated annealing over sets of open sites, in which every move is judged by rerouting all the demands.

A *site* is a network function on a node. Routes may use only the open sites, and a node is open if any of its sites is.
The true cost of a set of sites is slow to find, since the loads must be *packed* into whole function instances. So the
annealing works on an *estimate*: the cost after a few rounds of rerouting in which the numbers of instances may be
fractional. The sets with the best estimates go into an archive (`elite_archive.py`), from which the caller packs them.

Rerouting is by negotiated congestion. A *resource*, such as a link or a node's cpu, may be overloaded, and has a price
that rises while it is. `Progress.end_iteration` hands valid routes to the *incumbent*, the best solution of all
threads, and ends the search when due.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.local_search.search import Move, Snapshot
from vnfgym.engine.routes import WAITING

from .elite_archive import EliteArchive
from .progress import Progress, Stretch
from .proposals import MoveProposer

# The rounds of an estimate. More make it more exact, and leave time for fewer moves.
_ESTIMATE_ROUNDS = 4  # the usual number
_SCREENING_ROUNDS = 2  # for a first look at a move
_FIRST_ESTIMATE_ROUNDS = 8  # for the sites with which it starts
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


class SiteAnnealing:
    """Improves the open sites of one thread's search, and keeps the best sets in `archive`."""

    def __init__(self, progress: Progress, proposer: MoveProposer, rng: np.random.Generator) -> None:
        self._search = progress.search
        self._progress = progress
        self._proposer = proposer
        self._rng = rng
        self.archive = EliteArchive(rng)
        self._current_estimate = inf  # of the sites that the annealing has last accepted

    def drop_least_used_nodes(self) -> None:
        """Close batches of the nodes that carry least for their cost. A batch that fails is undone and halved."""
        self._current_estimate = self._estimate(_ESTIMATE_ROUNDS)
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

    def run(self, stretch: Stretch) -> None:
        """Try random moves until the stretch ends.

        Two kinds of sites from outside are accepted or undone like a move: those of a better incumbent, and those
        that an LP relaxation suggests when the method `auto` runs one beside the search.
        """
        search = self._search
        progress = self._progress
        self._current_estimate = self._estimate(_FIRST_ESTIMATE_ROUNDS)
        self.archive.add(search, self._current_estimate)

        before_move = search.snapshot()
        if progress.adopt_incumbent():  # loads the incumbent's routes and sites, if they beat this thread's best
            self._accept_or_undo(self._estimate(_NEW_SITES_ROUNDS), before_move)
        while stretch.done < 1:
            before_move = search.snapshot()
            advice = progress.incumbent.take_advice()  # the LP's next suggestion, or `None`
            estimate = self._try_move() if advice is None else self._try_sites(advice.sites)
            self._accept_or_undo(estimate, before_move)

    def _accept_or_undo(self, estimate: float, before_move: Snapshot) -> None:
        """Archive the new sites if they are good, and keep them or not by the Metropolis rule."""
        if estimate < _ARCHIVE_FACTOR * self._current_estimate:
            self.archive.add(self._search, estimate)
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
        sites = self._proposer.sites_after(move)
        self._search.apply(move)  # this also hands over prices, or marks a region for rerouting
        self._search.open_sites[:] = sites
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

    # Estimating

    def _estimate_in_stages(self) -> float:
        """Return the estimate of the open sites, spending more rounds on it the nearer it is to the current one."""
        if self._proposer.capacity_check.shortfall(self._search.open_sites):  # too little capacity for any routing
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
