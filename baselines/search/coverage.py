"""Which demands could use which nodes, as a guide to opening and closing nodes without routing anything.

A node is *open* if it may run some function. A demand's *region* has every node on which a valid route of it could run a
function, and perhaps others. A demand is *captive* to a node if that is the only open one in its region.
"""

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_table import describe_routes
from vnfgym.engine.routes import SERVED


class Coverage:
    """The regions of a search's demands. `hosts` is the (demands, nodes) mask of them."""

    def __init__(self, search: LocalSearch, hosts: BoolArray) -> None:
        self._search = search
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
        is_open = self._search.open_sites.any(axis=1)
        for changed in np.flatnonzero(is_open != self._was_open).tolist():
            self._num_open += np.where(is_open[changed], 1, -1) * self._reaches[changed]
        self._was_open = is_open
        return self._num_open

    def captives(self, node: int) -> IntArray:
        """Return the demands that would have no route if this open node closed."""
        needs_host = self._chains[:, 0] != NONE
        return np.flatnonzero(self._reaches[node] & (self.count_open() == 1) & needs_host & self._must_serve)

    def shared_nodes(self, demands: IntArray) -> BoolArray:
        """(nodes,) Return whether each node is in the regions of all these demands."""
        return np.asarray(self._reaches[:, demands].all(axis=1))

    def reached(self, demands: IntArray, weights: FloatArray) -> FloatArray:
        """(nodes,) Return the total weight of those of these demands whose regions have each node."""
        return np.asarray(self._reaches[:, demands] @ weights)

    def hosts_in_use(self) -> IntArray:
        """(demands, longest chain) Return the node that runs each position now, or NONE."""
        routes = self._search.solution.routes
        every_demand = np.arange(len(routes.outcomes))
        hosts = describe_routes(self._search.router, every_demand, routes.steps).hosts
        return np.where((routes.outcomes == SERVED)[:, None], hosts, NONE)

    def unit_prices(self, hosts: IntArray) -> FloatArray:
        """(demands,) Return the mean price of an instance on the hosts of each: its cost, and its slot's price."""
        search = self._search
        slots = split_resources(search.problem, search.solution.resources).slots
        prices = search.solution.sites["cost"] + slots["price"][:, None]
        is_placed = hosts != NONE
        return np.asarray((prices[hosts, self._chains] * is_placed).sum(axis=1) / np.maximum(1, is_placed.sum(axis=1)))
