"""Annealing over the open sites where there are many, so that a move touches only a small part of the demands.

A *site* is a network function on a node, and routes may use only the open ones. Each move is a *trial*
(`vnfgym.engine.local_search.trial_moves`): it reroutes the users of the sites that it closes, offers those that it opens
to other demands, and is judged at the capacities' current prices. Between batches of trials, a round of rerouting
adjusts the prices. *Work* is counted in rerouted demands.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray
from vnfgym.engine.local_search.trial_moves import Trial
from vnfgym.engine.local_search.trials import TrialStage
from vnfgym.engine.resources import split_resources

from .coverage import Coverage
from .groundwork import Groundwork, T
from .progress import Progress
from .proposals import MoveProposer

_TRIAL_WORK_PER_ROUND = T('TW', 3)  # the work of a batch of trials, divided by that of the round which follows it
_CLOSE_CHANCE = T('CC', 0.3)  # that a move closes a site
_OPEN_CHANCE = T('OC', 0.45)  # that a move opens a site; a move that neither closes nor opens one relocates one
_TEMPERATURE = T('TT', 0.2)  # at the start of a phase, as a share of the mean cost of opening a site; it falls to 0
_CEILING = T('CE', 2.5)  # rerouting gives up once it has cost this many times what the closed sites save
_PATIENCE = int(T('PA', 16))  # offers end after this many in a row have been declined
_MOST_TAKERS = int(T('MT', 1000))
_PASSES = int(T('PS', 1))
_LEAST_WEIGHT = T('LW', 0.1)  # is added to each node's weight, so that any node may be opened
_NO_OFFERS = np.zeros(0, np.int64)
STATS = {}


class SiteTrials:
    """Improves the open sites of one thread's search by trials."""

    def __init__(
        self, progress: Progress, proposer: MoveProposer, groundwork: Groundwork, rng: np.random.Generator
    ) -> None:
        self._search = progress.search
        self._progress = progress
        self._proposer = proposer
        self._rng = rng
        self._trial = Trial(progress.search)
        self.coverage = Coverage(progress.search, groundwork.hosts(progress))
        self._slot_prices = groundwork.node_advice(progress).slot_prices
        self._node_weights = groundwork.node_advice(progress).weights + _LEAST_WEIGHT

    def run(self, stretch) -> None:
        """Make trials until the stretch ends."""
        search = self._search
        progress = self._progress
        num_demands = len(search.problem.demands)
        while (done := stretch.done) < 1:
            search.trial_round(T('TS', 1.2) * (T('TZ', 2.5) / T('TS', 1.2)) ** max(0., done), T('TK', .3), T('TR', .2), T('TP', .01), T('B', .2), T('S2', .1))
            progress.end_iteration()
            search.limit_slot_prices()
            search.close_unused()
            self._unit_prices = self.coverage.unit_prices(self.coverage.hosts_in_use())
            mean_cost = search.opening_cost / max(1, self._count_decisions())
            end_of_batch = progress.work + _TRIAL_WORK_PER_ROUND * num_demands
            while progress.work < end_of_batch and stretch.done < 1:
                temperature = _TEMPERATURE * mean_cost * (1 - done)
                self._try_move(allowance=temperature * self._rng.exponential())
                progress.end_iteration()

    def _count_decisions(self) -> int:
        search = self._search
        return int(max(search.open_sites.any(axis=1).sum(), (search.open_sites & search.decided_sites).sum()))

    def _try_move(self, allowance: float) -> None:
        """Try a random move, and keep it if it costs less than the allowance."""
        function = self._proposer.draw_function()  # a function's index, or NONE for all the sites of a node
        draw = self._rng.random()
        shortfall = self._proposer.capacity_check.shortfall()
        self._trial.begin(); w0 = self._progress.work
        if draw < _CLOSE_CHANCE:
            kind = 'close'
            change = self._close(function, allowance)
        elif draw < _CLOSE_CHANCE + _OPEN_CHANCE:
            kind = 'open'
            change = self._open(function, allowance)
        else:
            kind = 'move'
            change = self._relocate(function, allowance)
        keeps = change < allowance and self._proposer.capacity_check.shortfall() <= shortfall
        st = STATS.setdefault(kind, [0, 0, 0, 0, 0]); st[0] += 1; st[1] += change == inf; st[2] += keeps; st[3] += round(change) if keeps else 0; st[4] += int(self._progress.work - w0)
        self._trial.end(keeps)
        if keeps:
            self._search.close_unused()

    def _close(self, function: int, allowance: float) -> float:
        move = self._proposer.close(function)
        if move is None or (function == NONE and len(self.coverage.captives(move.node))):
            return inf
        self._trial.close(self._sites(move.node, function) & self._search.open_sites)
        return self._reroute(_NO_OFFERS, allowance)

    def _open(self, function: int, allowance: float) -> float:
        """Open a site. If that alone does not pay, also close the site that it has relieved most."""
        search = self._search
        may_open = search.may_open
        demand = self._draw(self._unit_prices ** T('UP', 4) / self.coverage.count_open() ** T('UC', 1))
        region = self.coverage.shared_nodes([demand]) if demand != NONE else 1
        node = self._draw(self._node_weights * region * (may_open.any(axis=1) if function == NONE else may_open[:, function]))
        if node == NONE:
            return inf
        shares_before = self._proposer.load_shares(function)
        self._open_sites(self._sites(node, function) & may_open, price_from=NONE)
        change = self._reroute(self._offers(node), allowance)
        shares_after = self._proposer.load_shares(function)
        if shares_after[node] == 0:
            return inf
        if change < allowance or change == inf:
            return change
        relieved = self._proposer.most_relieved_node(shares_before, shares_after)
        if function == NONE and len(self.coverage.captives(relieved)):
            return inf
        self._trial.close(self._sites(relieved, function) & search.open_sites)
        return self._reroute(_NO_OFFERS, allowance)

    def _relocate(self, function: int, allowance: float) -> float:
        """Move a site to a node that its users could use too."""
        search = self._search
        is_open = search.open_sites
        origin = self._draw(is_open.any(axis=1) if function == NONE else is_open[:, function])
        if origin == NONE:
            return inf
        is_closed = search.possible_sites & ~is_open
        candidates = is_closed.any(axis=1) if function == NONE else is_closed[:, function]
        candidates &= self.coverage.shared_nodes(self.coverage.captives(origin))
        if self._rng.random() < T('NC', 0.6):
            near = candidates & search.around(origin)
            candidates = near if near.any() else candidates
        node = self._draw(candidates * self._node_weights)
        if node == NONE:
            return inf
        closing = self._sites(origin, function) & is_open
        opening = self._sites(node, function) & is_closed & (closing[origin] | ~search.decided_sites[node])
        self._open_sites(opening, price_from=origin)
        self._trial.close(closing)
        return self._reroute(self._offers(node), allowance)

    def _open_sites(self, sites: BoolArray, price_from: int) -> None:
        search = self._search
        slots = split_resources(search.problem, search.solution.resources).slots
        is_active = search.open_sites.any(axis=1)
        is_new = sites.any(axis=1) & ~is_active
        slots["price"][is_new] = self._slot_prices[is_new]
        self._trial.open(sites)

    def _reroute(self, offers: IntArray, allowance: float) -> float:
        ceiling = _CEILING * self._trial.fixed_saving + allowance
        change = self._trial.reroute(TrialStage(ceiling, offers, _PATIENCE, _MOST_TAKERS, 0))
        if _PASSES and allowance <= change < allowance + T('PM', 0.3) * self._search.activation_costs.mean():
            change = self._trial.reroute(TrialStage(inf, _NO_OFFERS, 0, 0, _PASSES))
        return change

    def _offers(self, node: int) -> IntArray:
        demands = self.coverage.demands_at(node)
        return demands[np.argsort(-self._unit_prices[demands] * self._rng.lognormal(0, T('ON', .3), len(demands)))]

    def _sites(self, node: int, function: int) -> BoolArray:
        sites = np.zeros_like(self._search.open_sites)
        sites[node, slice(None) if function == NONE else function] = True
        return sites

    def _draw(self, weights: FloatArray) -> int:
        return self._proposer.draw_node(weights)
