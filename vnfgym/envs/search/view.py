"""`SearchView`, what a user's feature, mask and reward functions get in Search-v0.

In Search-v0 an agent steers a local search over whole solutions. After each move a *repair* reroutes the demands. It
puts a price on each limit, and raises that price while the limit is exceeded.
"""

from collections.abc import Mapping

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, View, padded_batch, padded_network, read_only


class SearchView(View):
    """Read-only arrays of the current solution, with a leading batch axis and padded with zeros.

    A limit that is absent is `inf`, and a load may be above its limit. The prices are those that the repair charges
    for one unit of an overloaded resource. An *instance* here is one running copy of a function, and a node's *slots*
    limit the number of those on it.

    `columns` has the built-in features by group, such as "arcs". The inherited method `column` returns one of them.
    """

    def __init__(self, search: LocalSearch, sizes: Sizes, columns: Mapping[str, Array]) -> None:
        problem = search.problem
        super().__init__(padded_network(problem, sizes), columns, [search.router.instance])
        sites = search.solution.sites  # a record for each function on each node; `users` is 0 if no route uses it
        # The load and the price of every limit, by kind: arcs, node resources, slots, and pools (functions on nodes).
        resources = split_resources(problem, search.solution.resources)
        cpu = resources.nodes[:, CPU]

        def by_node(array: Array) -> Array:
            return read_only(padded_batch(array, sizes.nodes))

        def by_arc(array: Array) -> Array:
            return read_only(padded_batch(array[problem.arcs["resource"]], sizes.arcs))

        def by_site(array: Array) -> Array:
            return read_only(padded_batch(array, sizes.nodes, sizes.functions))

        # (batch, nodes)
        self.slots_used = by_node(resources.slots["load"])
        self.slot_price = by_node(resources.slots["price"])
        self.resources_used = read_only(padded_batch(resources.nodes["load"], sizes.nodes, resources.nodes.shape[1]))
        self.cpu_price = by_node(cpu["price"])
        self.active = by_node(sites["users"].sum(axis=1) > 0)  # whether the node runs a function
        # (batch, arcs)
        self.load = by_arc(resources.arcs["load"])  # the total rate that crosses the arc
        self.arc_price = by_arc(resources.arcs["price"])
        # (batch, nodes, functions)
        self.function_load = by_site(resources.pools["load"])  # the rate that the function processes on the node
        self.function_price = by_site(resources.pools["price"])  # for each unit of `function_load`
        self.count = by_site(sites["count"])  # of instances
        self.open = by_site(sites["open"])  # whether routes may run the function on the node
