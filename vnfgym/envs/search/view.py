"""`SearchView`, the argument of a user's feature function in Search-v0.

In Search-v0 an agent steers a local search over whole solutions. After each move a *repair* reroutes the demands. It
puts a price on each limit, and raises that price while the limit is exceeded.
"""

from collections.abc import Mapping

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, View, read_only


def padded_batch(array: Array, *shape: int) -> Array:
    """Return a copy of an array as a batch of one, padded with zeros to `(1, *shape)`."""
    padded = np.zeros((1, *shape), array.dtype)
    real_part = [slice(size) for size in array.shape]
    padded[(slice(1), *real_part)] = array
    return padded


class SearchView(View):
    """Read-only arrays of the current solution, with a leading batch axis and padded with zeros.

    A limit that is absent is `inf`, and a load may be above its limit. The prices are those that the repair charges
    for one unit of an overloaded resource. An *instance* here is one running copy of a function, and a node's *slots*
    limit the number of those on it.

    `columns` has the built-in features by group, such as "arcs". The inherited method `column` returns one of them.
    """

    def __init__(self, search: LocalSearch, sizes: Sizes, columns: Mapping[str, Array]) -> None:
        super().__init__(columns)
        problem = search.problem
        sites = search.solution.sites  # a record for each function on each node; `users` is 0 if no route uses it
        # The load and the price of every limit, by kind: arcs, node resources, slots, and pools (functions on nodes).
        resources = split_resources(problem, search.solution.resources)
        cpu = resources.nodes[:, CPU]

        def by_node(array: Array) -> Array:
            return read_only(padded_batch(array, sizes.nodes))

        def by_arc(array: Array) -> Array:
            return read_only(padded_batch(array, sizes.arcs))

        def by_site(array: Array) -> Array:
            return read_only(padded_batch(array, sizes.nodes, sizes.functions))

        # (batch, nodes)
        self.slots = by_node(problem.nodes["slots"])
        self.slots_used = by_node(resources.slots["load"])
        self.slot_price = by_node(resources.slots["price"])
        self.cpu = by_node(problem.node_limits[:, CPU])
        self.cpu_used = by_node(cpu["load"])
        self.cpu_price = by_node(cpu["price"])
        self.activation_cost = by_node(problem.nodes["activation_cost"])
        self.active = by_node(sites["users"].sum(axis=1) > 0)  # whether the node runs a function
        # (batch, arcs)
        self.tail = by_arc(problem.arcs["tail"])  # the index of the node that the arc leaves
        self.head = by_arc(problem.arcs["head"])  # and of the node that it enters
        self.capacity = by_arc(problem.arcs["capacity"])
        self.latency = by_arc(problem.arcs["latency"])
        self.load = by_arc(resources.arcs["load"])  # the total rate that crosses the arc
        self.arc_price = by_arc(resources.arcs["price"])
        # (batch, functions) the rate that one instance serves
        self.function_capacity = read_only(padded_batch(problem.functions["capacity"], sizes.functions))
        # (batch, nodes, functions)
        self.install_cost = by_site(problem.pools["install_cost"])  # of one instance of the function
        self.function_load = by_site(resources.pools["load"])  # the rate that the function processes on the node
        self.function_price = by_site(resources.pools["price"])  # for each unit of `function_load`
        self.count = by_site(sites["count"])  # of instances
        self.open = by_site(sites["open"])  # whether routes may run the function on the node
        # (batch,) a rough estimate of the objective
        self.scale = read_only(padded_batch(np.asarray(problem.header["scale"])))
