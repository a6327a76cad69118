"""Simulated annealing over the open sites, in which a move reroutes only the demands that it touches.

A *site* is a network function on a node, and routes may use only the open ones. Each move is a *trial*
(`vnfgym.engine.local_search.trial_moves`): it reroutes the users of the sites that it closes, offers those that it
opens to other demands, and is judged by the whole objective at the capacities' current prices. Between batches of
trials, a *round* reroutes every demand and adjusts the prices. *Work* is counted in rerouted demands.

`function` is the index of the function that a move concerns, or NONE for all the sites of a node.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, IntArray
from vnfgym.engine.local_search.search import Move
from vnfgym.engine.local_search.trial_moves import Trial
from vnfgym.engine.local_search.trials import TrialStage
from vnfgym.engine.resources import split_resources

from .chain_moves import ChainMoves
from .coverage import Coverage
from .progress import Progress, Stretch
from .proposals import MoveProposer

# These were tuned on `cost-large-validation` and `cost-mixed-validation`.
_WORK_PER_BATCH = 3  # in rounds
_STEEPNESS = (1.2, 2.5)  # of the fractional counts of instances, at the start and at the end
_TEMPERATURE = 0.2  # at the start, as a share of the mean fixed cost of an open site; it falls to 0
_ROUTE_TEMPERATURE = 0.02  # is added to that, as a share of the routes' cost divided by the open sites
_CHAIN_CHANCE = 0.6  # that a move is a chain move, where those apply
_CLOSE_CHANCE = 0.3  # that a move closes a site
_OPEN_CHANCE = 0.45  # that a move opens a site; a move that neither closes nor opens one relocates one
_NEIGHBOUR_CHANCE = 0.6  # that a site is relocated to an adjacent node, if one would do
# A new site is drawn from the region of a demand. That demand is drawn with the weight: what it pays to this power,
# divided by the number of open nodes in its region.
_PAYMENT_POWER = 4
_OFFER_NOISE = 0.3  # a new site is offered first to the demands that pay most, after log-normal noise with this sigma
_OFFER_PATIENCE = 16  # the offers end after this many in a row have been declined
# A trial fails once rerouting has cost the first number times what the closed sites save, plus the second number times
# the mean cost of a route.
_CEILING = 2.5
_CEILING_IN_ROUTES = 2
# A move that misses by less than this share of the mean fixed cost has its demands rerouted once more.
_SECOND_CHANCE_MARGIN = 0.3

_NO_OFFERS = np.zeros(0, np.int64)


class SiteTrials:
    """Improves the open sites of one thread's search by trials."""

    def __init__(
        self, progress: Progress, proposer: MoveProposer, coverage: Coverage, rng: np.random.Generator
    ) -> None:
        self._search = progress.search
        self._progress = progress
        self._proposer = proposer
        self._coverage = coverage
        self._rng = rng
        self._trial = Trial(progress.search)
        self._chain_moves = ChainMoves(progress.search, rng) if progress.search.has_only_single_sites else None
        # These three are renewed for each batch.
        self._payments = np.zeros(0)  # (demands,) what each pays for a unit of its rate, as a share of the most
        self._mean_cost = 0.0  # the fixed cost of an open site, or of an open node
        self._mean_route_cost = 0.0

    def run(self, stretch: Stretch) -> None:
        """Make batches of trials until the stretch ends. Each batch is one iteration."""
        search = self._search
        progress = self._progress
        first, last = _STEEPNESS
        while (done := stretch.done) < 1:
            search.round_before_trials(steepness=first * (last / first) ** done)
            search.close_unused()
            self._payments = self._coverage.payments()
            decisions = max(1, search.open_sites.any(axis=1).sum(), (search.open_sites & search.decided_sites).sum())
            self._mean_cost = search.opening_cost / decisions
            route_costs = float(search.solution.header["route_cost"][0])
            self._mean_route_cost = route_costs / len(search.problem.demands)
            temperature = (_TEMPERATURE * self._mean_cost + _ROUTE_TEMPERATURE * route_costs / decisions) * (1 - done)
            end_of_batch = progress.work + _WORK_PER_BATCH * len(search.problem.demands)
            while progress.work < end_of_batch and stretch.done < 1:
                # Comparing with an exponential draw accepts a rise d with the chance exp(-d / temperature).
                self._try_move(allowance=temperature * self._rng.exponential())
                progress.count_trial()
            progress.end_iteration()

    def _try_move(self, allowance: float) -> None:
        """Try a random move, and keep it if it costs less than the allowance."""
        capacity_check = self._proposer.capacity_check
        shortfall = capacity_check.shortfall(self._search.open_sites)  # above 0 if too few for any routing
        function = self._proposer.draw_function()
        draw = self._rng.random()
        self._trial.begin()
        if self._chain_moves is not None and self._rng.random() < _CHAIN_CHANCE:
            sites = self._chain_moves.draw()
            change = inf if sites is None else self._change_sites(sites, allowance)
        elif draw < _CLOSE_CHANCE:
            change = self._make(self._proposer.close(function), allowance)
        elif draw < _CLOSE_CHANCE + _OPEN_CHANCE:
            change = self._open(function, allowance)
        else:
            change = self._make(self._draw_relocation(function), allowance)
        keeps = change < allowance and capacity_check.shortfall(self._search.open_sites) <= shortfall
        self._trial.end(keeps)
        if keeps:
            self._search.close_unused()

    def _open(self, function: int, allowance: float) -> float:
        """Open a site. If that alone does not pay, also close the site that it has relieved most."""
        coverage = self._coverage
        demand = self._proposer.draw_index(self._payments**_PAYMENT_POWER / np.maximum(1, coverage.count_open()))
        region = coverage.shared_nodes(np.array([] if demand == NONE else [demand], np.int64))
        move = self._proposer.open(function, coverage.appeal * region)
        if move is None:
            return inf
        shares_before = self._proposer.load_shares(function)
        change = self._make(move, allowance)
        shares_after = self._proposer.load_shares(function)
        if change == inf or shares_after[move.node] == shares_before[move.node]:
            return inf
        if change < allowance:
            return change
        relieved = self._proposer.most_relieved_node(shares_before, shares_after)
        return self._make(Move("close", relieved, function=function), allowance)

    def _draw_relocation(self, function: int) -> Move | None:
        """Draw an open site, and a node that could serve the demands which have no other."""
        search = self._search
        origin = self._proposer.draw_index(self._proposer.nodes_with(search.open_sites, function))
        if origin == NONE:
            return None
        candidates = self._proposer.nodes_with(search.possible_sites & ~search.open_sites, function)
        candidates = candidates & self._coverage.shared_nodes(self._coverage.captives(origin))
        neighbours = candidates & search.around(origin)
        if neighbours.any() and self._rng.random() < _NEIGHBOUR_CHANCE:
            candidates = neighbours
        destination = self._proposer.draw_index(candidates * self._coverage.appeal)
        return None if destination == NONE else Move("move", origin, destination, function)

    def _make(self, move: Move | None, allowance: float) -> float:
        """Add a move to the trial, and return what the whole trial has cost, or `inf` if it has failed."""
        if move is None or (move.kind == "close" and move.function == NONE and len(self._coverage.captives(move.node))):
            return inf
        return self._change_sites(self._proposer.sites_after(move), allowance)

    def _change_sites(self, sites: BoolArray, allowance: float) -> float:
        """Like `_make`, for a move that leaves just these sites open."""
        search = self._search
        opening = sites & ~search.open_sites
        closing = search.open_sites & ~sites
        offers = _NO_OFFERS
        if opening.any():
            is_new = opening.any(axis=1) & ~search.open_sites.any(axis=1)
            slots = split_resources(search.problem, search.solution.resources).slots
            slots["price"][is_new] = self._coverage.slot_prices[is_new]
            self._trial.open(opening)
            offers = self._offers(int(opening.sum(axis=1).argmax()))
        if closing.any():
            self._trial.close(closing)

        saving = self._trial.net_saving if search.has_only_single_sites else _CEILING * self._trial.fixed_saving
        ceiling = allowance + max(0, saving) + _CEILING_IN_ROUTES * self._mean_route_cost
        change = self._trial.reroute(TrialStage(ceiling, offers, _OFFER_PATIENCE, len(offers), passes=0))
        is_near_miss = allowance <= change < allowance + _SECOND_CHANCE_MARGIN * self._mean_cost
        if is_near_miss and not search.has_only_single_sites:
            change = self._trial.reroute(TrialStage(inf, _NO_OFFERS, 0, 0, passes=1))
        return change

    def _offers(self, node: int) -> IntArray:
        """Return the demands that could use a node, in the order in which it is offered to them."""
        demands = self._coverage.demands_at(node)
        keys = self._payments[demands] * self._rng.lognormal(0, _OFFER_NOISE, len(demands))
        return demands[np.argsort(-keys)]
