"""Which demands could use which nodes, as a guide to opening and closing nodes without routing anything.

A node is *open* if it may run some function. A demand's *region* has every node on which a valid route of it could run
a function, and perhaps others. A demand is *captive* to a node if that is the only open one in its region.
"""

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.node_advice import NodeAdvice
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_table import RouteFacts, describe_routes
from vnfgym.engine.routes import REJECTED, SERVED


class Coverage:
    """The regions of a search's demands. `hosts` is the (demands, nodes) mask of them."""

    def __init__(self, search: LocalSearch, hosts: BoolArray, advice: NodeAdvice) -> None:
        self._search = search
        self.appeal = advice.appeal(search.activation_costs)  # (nodes,) how promising each is, whatever it serves
        self.slot_prices = advice.slot_prices  # (nodes,) a first price for the slots of a node that opens
        self._reaches = np.ascontiguousarray(hosts.T)  # (nodes, demands)
        self._must_serve = not search.problem.header["may_reject"]
        self._chains = chain_functions(search.problem)  # (demands, longest chain), padded with NONE
        self._was_open = np.zeros(len(self._reaches), bool)
        self._num_open = np.zeros(len(hosts), np.int64)  # (demands,) the nodes of `_was_open` in each region

    def demands_at(self, node: int) -> IntArray:
        """Return the demands whose regions have this node."""
        return np.flatnonzero(self._reaches[node])

    def count_open(self) -> IntArray:
        """(demands,) Return the number of open nodes in each one's region."""
        is_open = np.asarray(self._search.open_sites.any(axis=1))
        for changed in np.flatnonzero(is_open != self._was_open).tolist():
            self._num_open += np.where(is_open[changed], 1, -1) * self._reaches[changed]
        self._was_open = is_open
        return self._num_open

    def captives(self, node: int) -> IntArray:
        """Return the demands that would have no route if this open node closed."""
        needs_host = self._search.problem.demands["length"] > 0
        return np.flatnonzero(self._reaches[node] & (self.count_open() == 1) & needs_host & self._must_serve)

    def shared_nodes(self, demands: IntArray) -> BoolArray:
        """(nodes,) Return whether each node is in the regions of all these demands."""
        return np.asarray(self._reaches[:, demands].all(axis=1))

    def reached(self, demands: IntArray, weights: FloatArray) -> FloatArray:
        """(nodes,) Return the total weight of those of these demands whose regions have each node."""
        return np.asarray(self._reaches[:, demands] @ weights)

    def hosts_in_use(self) -> IntArray:
        """(demands, longest chain) Return the node that runs each position now, or NONE."""
        return np.asarray(self._describe_routes().hosts, np.int64)

    def payments(self) -> FloatArray:
        """(demands,) Return what each pays for a unit of its rate, as a share of the most that any pays.

        That is the cost of its route or rejection, and its share of the instances that it uses and of their slots.
        """
        search = self._search
        problem = search.problem
        facts = self._describe_routes()
        sites = search.solution.sites
        slot_prices = split_resources(problem, search.solution.resources).slots["price"]
        unit_prices = (sites["cost"] + slot_prices[:, None]) * sites["instances_per_load"]
        for_hosts = (unit_prices[facts.hosts, self._chains] * (facts.hosts != NONE)).sum(axis=1)
        payments = facts.costs / problem.demands["rate"] + for_hosts
        payments[search.solution.routes.outcomes == REJECTED] = problem.header["weights"][REJECTION]
        return np.asarray(payments / (payments.max(initial=0) or 1))

    def _describe_routes(self) -> RouteFacts:
        """Describe each demand's route. One that is not served has no hosts."""
        routes = self._search.solution.routes
        facts = describe_routes(self._search.router, np.arange(len(routes.outcomes)), routes.steps)
        facts.hosts[routes.outcomes != SERVED] = NONE
        return facts
