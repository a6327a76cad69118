"""Complete a set of sites to a valid solution: route every demand over them, and open more sites if that fails.

A *site* is a function on a node. Site-v0 ends its episodes with this, and the methods' option `hint_sites` starts from
it. A *repair* reroutes the demands by negotiated congestion, in *rounds* that each reroute every demand about once. A
demand *waits* while it has no route. A function with `max_sites` has that many *licences*, one for each open site.
"""

import threading
from collections.abc import Callable
from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.local_search.capacity_check import CapacityCheck
from vnfgym.engine.local_search.route_exchange import RouteExchange
from vnfgym.engine.local_search.search import LocalSearch, Move, Snapshot
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.possible_hosts import possible_hosts
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_table import describe_routes
from vnfgym.engine.routes import SERVED, WAITING

# The default length of a repair is as many rounds as make this many reroutings of a demand, within the two limits.
_REROUTINGS = 64_000
_REROUTINGS_WITHOUT_PACKING = 8_000  # where routes cost something and no loads need packing, a few rounds are enough
_LEAST_ROUNDS = 4
MOST_ROUNDS = 128  # chosen on `cost-validation`

_SECONDS_BETWEEN_LOOKS = 0.02  # at whether to stop
_SQUEEZES = 3  # attempts to empty the last instance of an overfull node, before a repair counts as failed
_SQUEEZE_NOISE = 0.3  # the sigma of the noise on the choice of that instance grows by this with each attempt
_OPENING_GROWTH = 2  # each failure opens this many times the nodes of the one before
# Overloads are in typical demands. Where only the sites cost, a repair that is still above the first after this share
# of its rounds gives up. Below the second, routes are traded between nearly full capacities, in this many steps.
_HOPELESS_OVERLOAD = 20.0
_FIRST_ROUNDS_SHARE = 0.25
_SMALL_OVERLOAD = 2.0
_EXCHANGE_STEPS = 2
_ROUNDS_BETWEEN_EXCHANGES = 20
# Once no more sites can be opened, only longer repairs can help. Each has these rounds, and these steps of exchange.
_LAST_ATTEMPTS = ((100, 10), (200, 20), (400, 40), (800, 80))
_FAILED_CLOSINGS = 2  # taking back added nodes ends after this many could not be closed
_PASSING_WEIGHT = 2.0  # a node that a troubled demand passes counts this much more than one that it could only reach


def default_rounds(search: LocalSearch) -> int:
    """Return the length of a repair that suits the instance."""
    needs_no_packing = search.is_mixed and not search.solution.sites["cost"].any()
    reroutings = _REROUTINGS_WITHOUT_PACKING if needs_no_packing else _REROUTINGS
    return int(np.clip(reroutings // max(1, len(search.problem.demands)), _LEAST_ROUNDS, MOST_ROUNDS))


class SiteNeeds:
    """Necessary conditions on a set of sites, which take no routing to test. Any search of the instance will do."""

    def __init__(self, search: LocalSearch, stop: Callable[[], bool] = lambda: False) -> None:
        problem = search.problem
        network = search.solution.windows.network if search.solution.uses_windows.any() else None
        # (demands, nodes) every node on which the demand could run a function, and perhaps others.
        self.hosts: BoolArray = possible_hosts(search.router, network, stop)
        # (demands, functions) whether the function is in the demand's chain.
        self.uses: BoolArray = (chain_functions(problem)[:, :, None] == np.arange(len(problem.functions))).any(axis=1)
        self.capacity_check = CapacityCheck(search)
        self._must_serve = not problem.header["may_reject"]
        self._host_counts = self.hosts.astype(np.float32)  # a product of floats is much quicker than one of flags

    def uncovered(self, is_open: BoolArray) -> BoolArray:
        """(demands, functions) Return which functions of each chain have no open site that the demand could reach."""
        return np.asarray(self.uses & (self._host_counts @ is_open.astype(np.float32) == 0))

    def are_met(self, is_open: BoolArray) -> bool:
        """Return whether these sites pass both tests. If they do not, no valid solution uses only them."""
        if not self._must_serve:
            return True
        return not self.uncovered(is_open).any() and self.capacity_check.shortfall(is_open) == 0


class Completion:
    """Works on a new `LocalSearch`, whose `solution.best` has the valid routes afterwards, if any were found."""

    def __init__(
        self, search: LocalSearch, needs: SiteNeeds, rng: np.random.Generator, stop: Callable[[], bool] = lambda: False
    ) -> None:
        self._stop = stop  # is also called from another thread
        self._search = search
        self._needs = needs
        self._rng = rng
        self._cost_to_beat = inf  # of the best valid routes before the repair under way
        problem = search.problem
        # (nodes,) about what a node costs to use: its activation, and one instance of each function.
        costs = search.activation_costs + problem.header["weights"][INSTALL] * problem.pools["install_cost"].sum(axis=1)
        self._cheapness: FloatArray = 1 / (1 + costs / (costs.mean() or 1))

    def run(self, sites: BoolArray, rounds: int) -> bool:
        """Look for valid routes over these (nodes, functions) sites or more, and return whether any were found.

        Once `stop` returns true, it ends with what it has.
        """
        has_ended = threading.Event()

        def watch() -> None:
            while not has_ended.wait(_SECONDS_BETWEEN_LOOKS):
                if self._stop():
                    self._search.solution.stop[0] = True  # Compiled code reads this flag in mid-repair.

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            return self._complete(sites, rounds)
        finally:
            has_ended.set()
            watcher.join()

    def _complete(self, sites: BoolArray, rounds: int) -> bool:
        search = self._search
        search.open_sites[:] = sites & search.possible_sites
        num_given_nodes = int(search.open_sites.any(axis=1).sum())
        unrouted = search.snapshot()
        if not self._repair_and_open(unrouted, rounds) and not self._repair_at_length(unrouted, rounds):
            return False
        search.start_from(search.solution.best)
        self._take_back_nodes(num_given_nodes, rounds)
        self._close_spare_sites()
        return True

    def _repair_and_open(self, unrouted: Snapshot, rounds: int) -> bool:
        """Repair, and open ever more nodes until the routes are valid or none is left. Return whether they are."""
        search = self._search
        self._open_until_needs_are_met()
        search.start()  # routes every demand, and closes the least used sites of a function that has too many
        while self._waiting().any() and not self._stop() and self._open_for(self._waiting()):
            search.route_waiting(tries_hard=True)

        count = 1
        while not self._repair(rounds) and not self._stop() and search.may_open.any():
            troubled = self._troubled()
            for _ in range(count):
                self._open_for(troubled)
            count *= _OPENING_GROWTH
            if not search.only_sites_cost:
                self._start_afresh(unrouted, search.open_sites.copy())
        return search.best_cost < inf

    def _start_afresh(self, unrouted: Snapshot, sites: BoolArray) -> None:
        """Route anew over these sites. A failed repair drives the prices so far up that they would drown the costs."""
        self._search.restore(unrouted)
        self._search.open_sites[:] = sites
        self._search.start()

    def _take_back_nodes(self, num_given_nodes: int, rounds: int) -> None:
        """Opening overshoots, so close the nodes that carry least for their cost, but keep as many as were given."""
        search = self._search
        is_needed = np.zeros(len(search.problem.nodes), bool)
        failures = 0
        while search.open_sites.any(axis=1).sum() > num_given_nodes and failures < _FAILED_CLOSINGS:
            costs = search.opening_cost_by_node
            nodes = np.flatnonzero((costs > 0) & ~is_needed)
            if not len(nodes) or self._stop():
                return
            node = int(nodes[(search.pool_loads.sum(axis=1)[nodes] / costs[nodes]).argmin()])
            sites = search.sites_after(Move("close", node))
            if not self._needs.are_met(sites):
                is_needed[node] = True
            elif not self._gains_by(sites, lambda: self._repair(rounds)):
                is_needed[node] = True
                failures += 1

    def _close_spare_sites(self) -> None:
        """Close single sites whose users fit elsewhere. The repair takes such a site as paid, so it uses too many."""
        search = self._search
        if search.possible_sites.any(axis=0).sum() < 2:  # A site is then a node, and nodes are the caller's choice.
            return
        is_paid_for = search.open_sites & (search.site_costs > 0)
        users_per_cost = search.solution.sites["users"][is_paid_for] / search.site_costs[is_paid_for]
        least_used_first = np.argwhere(is_paid_for)[np.argsort(users_per_cost)]
        for node, function in least_used_first.tolist():
            sites = search.sites_after(Move("close", node, function=function))
            if search.open_sites[node, function] and not self._stop() and self._needs.are_met(sites):
                self._gains_by(sites, search.repair_with_hard_limits)

    def _gains_by(self, sites: BoolArray, repair: Callable[[], object]) -> bool:
        """Repair on these sites. Go on from there if that gives cheaper valid routes, and otherwise go back."""
        search = self._search
        before = search.snapshot()
        self._cost_to_beat = search.best_cost
        search.open_sites[:] = sites
        repair()
        if self._has_gained:
            search.start_from(search.solution.best)
        else:
            search.restore(before)
        return self._has_gained

    @property
    def _has_gained(self) -> bool:
        return self._search.best_cost < self._cost_to_beat

    def _open_until_needs_are_met(self) -> None:
        is_open = self._search.open_sites
        while not self._needs.are_met(is_open) and not self._stop():
            uncovered = self._needs.uncovered(is_open)
            if uncovered.any():  # the greedy rule for set cover
                gains = ((self._needs.hosts.T.astype(float) @ uncovered) * self._search.may_open).sum(axis=1)
                if not gains.any():
                    return
                self._open(int((gains * self._cheapness).argmax()))
            elif not self._open_for(np.ones(len(uncovered), bool)):
                return

    def _open(self, node: int) -> None:
        self._search.open_sites[node] |= self._search.may_open[node]

    def _open_for(self, demands: BoolArray) -> bool:
        """Open the node that best suits these demands for its cost. Return `False` if no site is left to open."""
        search = self._search
        may_open = search.may_open.any(axis=1)
        if not may_open.any():
            return False
        hosts = self._needs.hosts[demands]
        num_open_hosts = (hosts & search.open_sites.any(axis=1)).sum(axis=1)
        suitability = hosts * (1 + _PASSING_WEIGHT * self._passed_nodes()[demands])
        urgency = 1 / (1 + num_open_hosts) ** 2  # (demands,) highest for those that reach no open node
        scores = urgency @ suitability * self._cheapness
        self._open(int(np.where(may_open, scores, -1).argmax()))
        return True

    def _waiting(self) -> BoolArray:
        return np.asarray(self._search.solution.routes.outcomes == WAITING)

    def _passed_nodes(self) -> BoolArray:
        """(demands, nodes) Return the nodes that each demand's route enters."""
        problem = self._search.problem
        routes = self._search.solution.routes
        arcs = routes.steps["arc"]
        is_hop = np.logical_and.accumulate(arcs != NONE, axis=1) & (routes.outcomes == SERVED)[:, None]
        passed = np.zeros((len(problem.demands), len(problem.nodes)), bool)
        passed[np.nonzero(is_hop)[0], problem.arcs["head"][arcs[is_hop]]] = True
        return passed

    def _troubled(self) -> BoolArray:
        """(demands,) Return those that wait, or that use anything which is overloaded."""
        search = self._search
        routes = search.solution.routes
        is_overloaded = search.solution.resources["load"] > search.solution.resources["limit"]
        overloaded = split_resources(search.problem, is_overloaded)
        overloaded.pools[overloaded.slots] = True  # a route takes slots only through the loads of its pools
        served = np.flatnonzero(routes.outcomes == SERVED)
        facts = describe_routes(search.router, served, routes.steps[served])
        troubled = self._waiting()
        troubled[served[facts.users[is_overloaded[facts.uses["resource"]]]]] = True
        return troubled

    def _repair(self, rounds: int) -> bool:
        """Repair on the open sites. Return whether that found valid routes below `_cost_to_beat`."""
        search = self._search
        if search.only_sites_cost:  # any valid routes will do, so the repair ends at the first
            first_rounds = int(_FIRST_ROUNDS_SHARE * rounds)
            if 0 < search.repair_until_valid(first_rounds).least_overload < _HOPELESS_OVERLOAD:
                search.repair_until_valid(rounds - first_rounds)
        else:
            search.anneal(rounds)
        slots = split_resources(search.problem, search.solution.resources).slots
        for attempt in range(_SQUEEZES):
            if search.result.cost < search.best_cost and (slots["load"] > slots["limit"]).any():
                search.squeeze_instances(self._rng.lognormal(0, _SQUEEZE_NOISE * attempt, search.open_sites.shape))
        self._exchange_routes(_EXCHANGE_STEPS)
        return self._has_gained

    def _exchange_routes(self, steps: int) -> None:
        """If the repair has gained nothing yet and the overload is small, exchange routes and negotiate in turn."""
        search = self._search
        if search.result.least_overload >= _SMALL_OVERLOAD:
            return
        exchange = RouteExchange(search, self._rng, self._stop)
        for _ in range(steps):
            if self._has_gained or not exchange.applies or self._stop():
                return
            exchange.step()
            search.repair_until_valid(_ROUNDS_BETWEEN_EXCHANGES if search.result.overload else 0)

    def _repair_at_length(self, unrouted: Snapshot, rounds: int) -> bool:
        """The last resort. Licences may be on the wrong nodes, so each attempt gives them out afresh."""
        search = self._search
        has_licences = (search.open_sites != search.possible_sites).any()
        for longer_rounds, exchange_steps in _LAST_ATTEMPTS:
            if self._has_gained or self._stop():
                break
            if has_licences:
                search.restore(unrouted)
                search.open_sites[:] = search.possible_sites
                search.anneal(rounds)
                search.start()
                if self._repair(rounds):
                    break
            search.repair_until_valid(longer_rounds)
            self._exchange_routes(exchange_steps)
        return self._has_gained
