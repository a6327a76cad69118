"""The pricing problem of the method `column-generation`: each demand's cheapest route at the master's dual prices.

The *master* is the linear program that shares each demand among the routes found so far.

A cheapest route is a shortest path in a layered graph, which has a copy of the network for each stage of the demand's
chain. Demands with the same source and chain share one shortest-path tree. Such a path may break a rule that concerns
its demand alone, as by crossing a narrow link twice. Only then does the demand go to the slower *exact router*,
which keeps every rule. Its effort is limited, so it too may return a lower bound below the price of its route.

A *site* is a node on which a given function may run. The *network resources* are the arcs and the nodes' resources,
such as cpu. A route is stored as a row of *steps*, one for each node that it visits, and its last step has the arc
NONE. The *engine* is the package of compiled routines, `vnfgym.engine`. Its pricing routines fill in a `PRICING_RESULT`
for each demand: "price" goes in as the cutoff to beat, and comes out as the price of the route found, or `inf`. No
route is cheaper than "lower_bound". They write the routes into `_steps`.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.commodity_groups import commodity_keys, constant_prices, groups_of, price_groups, relax_groups
from vnfgym.engine.duals import NO_OWN_PRICES, PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.resources import join_resources, network_limits, split_network_resources
from vnfgym.engine.route_columns import RouteColumns, columns_of_routes
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.label_setting import THOROUGH
from vnfgym.engine.routing.layered_paths import new_layered_graph
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.linear import Indices, Values

_FIRST_WIDTH = 16  # the steps of each row that `routes` first tries to copy; most routes are far shorter than a row


class Pricer:
    """Finds cheapest routes for one instance. Call `price`, and then `routes` for the routes that it found."""

    def __init__(self, router: SingleDemandRouter) -> None:
        self.router = router  # the exact router; compiled routines take its `arrays`
        self.problem = router.encoded  # the instance as arrays
        self.limits = network_limits(self.problem)  # (network resources,) `inf` where there is none
        self._num_demands = len(self.problem.demands)
        self._graph = new_layered_graph(self.problem)  # working memory for the shortest paths
        self._group_keys = commodity_keys(self.problem)  # (demands,) equal for demands that can share a tree
        self._all_groups = groups_of(np.arange(self._num_demands), self._group_keys)  # all demands, grouped by key
        self._steps = np.zeros((self._num_demands, router.width), STEP)  # each demand's latest route

    def prepare(self) -> None:
        """Compile the Numba kernels, by calling each once, so that a worker process finds them in the cache."""
        no_demands = np.zeros(0, np.int64)
        free_of_charge = np.zeros(len(self.limits))
        sites = self.problem.pools["allowed"]
        prices = self.dual_prices(free_of_charge, sites)
        self.price(prices, no_demands, np.zeros(0))
        empty_range = (0, 0)  # of demands
        price_demands(*self.router.arrays, prices, THOROUGH, empty_range, np.zeros(0, PRICING_RESULT), self._steps)
        self.routes(no_demands)
        self.shortest_walks(free_of_charge, sites)

    def dual_prices(self, network_prices: Values, sites: BoolArray, own: Values = NO_OWN_PRICES) -> DualPrices:
        """Return prices in the engine's form, at which functions can run only on `sites`, of shape (nodes, functions).

        `own` has the prices that only one demand pays, for running a position of its chain on a node. Its shape is
        (demands, longest chain + 1, nodes), where the extra position prices running anything. By default it is empty.
        """
        arcs, nodes = split_network_resources(self.problem, network_prices)
        # A pool is one function's capacity on one node, and the price `inf` forbids it.
        return DualPrices(join_resources(self.problem, arcs, nodes, pools=np.where(sites, 0.0, inf)), own)

    def price(self, prices: DualPrices, demands: Indices, cutoffs: Values) -> tuple[Values, Values]:
        """Look for a route for each of these demands that is cheaper than its cutoff.

        Returns the price of each route found, or `inf` where there is none; and a lower bound on each demand's price.
        """
        results = np.zeros(self._num_demands, PRICING_RESULT)
        results["price"][demands] = cutoffs
        keys = self._group_keys[demands]
        if len(prices.own):  # a demand that has prices of its own needs a tree of its own
            has_own_prices = np.asarray(prices.own.any(axis=(1, 2)))[demands]
            keys = np.where(has_own_prices, self._num_demands + demands, keys)  # above all shared keys
        engine = self.router.engine
        # This prices each group of demands with equal keys by one shortest-path tree.
        price_groups(engine.problem, engine.state, self._graph, prices, groups_of(demands, keys), results, self._steps)

        # Where the shortest path broke a rule, `price_groups` has left the price at the cutoff. A demand with no path
        # at all looks the same if its cutoff is `inf`, but its lower bound is `inf` too. The exact router,
        # `price_demands`, takes a range of demands, here of one. THOROUGH is its high level of effort.
        is_unresolved = (results["price"][demands] == cutoffs) & (results["lower_bound"][demands] < inf)
        for demand in demands[is_unresolved].tolist():
            price_demands(*self.router.arrays, prices, THOROUGH, (demand, demand + 1), results, self._steps)
        return results["price"][demands], results["lower_bound"][demands]

    def routes(self, demands: Indices) -> RouteColumns:
        """Return the routes that the last call of `price` found for these demands."""
        # To copy less, take only the start of each row: double its width until every route ends within it.
        width = _FIRST_WIDTH
        while width < self._steps.shape[1]:
            have_ended = (self._steps["arc"][demands, :width] == NONE).any(axis=1)
            if have_ended.all():
                break
            width *= 2
        return columns_of_routes(self.router, demands, np.ascontiguousarray(self._steps[demands, :width]))

    def shortest_walks(self, network_prices: Values, sites: BoolArray) -> tuple[float, Values]:
        """Send every demand along its shortest walk through these sites, whatever rule that breaks.

        Returns the walks' total price, and their load on each network resource. This is the Lagrangian subproblem.
        A demand is rejected instead, if that is allowed and costs less.
        """
        # `relax_groups` finds the walks. It allows for demands that come and go, so it takes prices over time, and adds
        # each moment's change in load to a row of `load_changes`. Here all demands arrive at moment 0 and leave at
        # moment 1, so row 0 is the load itself.
        over_time = constant_prices(self.problem, network_prices)
        load_changes = np.zeros((2, len(network_prices)))
        prices = self.dual_prices(network_prices, sites)
        total = relax_groups(self.router.engine.problem, self._graph, prices, over_time, self._all_groups, load_changes)
        return total, load_changes[0]
