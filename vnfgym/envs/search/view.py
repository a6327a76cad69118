"""What a user's feature function sees in Search-v0."""

from collections.abc import Mapping

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, View, read_only


def batched(array: Array, *shape: int) -> Array:
    """A padded copy with a leading batch axis."""
    padded = np.zeros((1, *shape), array.dtype)
    padded[(slice(1), *(slice(size) for size in array.shape))] = array
    return padded


class SearchView(View):
    """Read-only arrays of a solution under search, with a leading batch axis and padded with zeros.

    A limit that is absent is `inf`, and a load may be above its limit. A price is for one unit of its resource.
    """

    def __init__(self, walk: LocalSearch, sizes: Sizes, columns: Mapping[str, Array]) -> None:
        super().__init__(columns)
        problem, sites = walk.problem, walk.solution.sites
        arcs, node_resources, slots, pools = split_resources(problem, walk.solution.resources)
        cpu = node_resources[:, CPU]

        def by_node(array: Array) -> Array:
            return read_only(batched(array, *(sizes.nodes, sizes.functions)[: array.ndim]))

        def by_arc(array: Array) -> Array:
            return read_only(batched(array, sizes.arcs))

        # (batch, nodes)
        self.slots, self.cpu = by_node(problem.nodes["slots"]), by_node(problem.node_limits[:, CPU])
        self.activation_cost = by_node(problem.nodes["activation_cost"])
        self.slots_used, self.cpu_used = by_node(slots["load"]), by_node(cpu["load"])
        self.slot_price, self.cpu_price = by_node(slots["price"]), by_node(cpu["price"])
        self.active = by_node(sites["users"].sum(axis=1) > 0)
        # (batch, arcs)
        self.tail, self.head = by_arc(problem.arcs["tail"]), by_arc(problem.arcs["head"])
        self.capacity, self.latency = by_arc(problem.arcs["capacity"]), by_arc(problem.arcs["latency"])
        self.load, self.arc_price = by_arc(arcs["load"]), by_arc(arcs["price"])
        # (batch, functions)
        self.function_capacity = read_only(batched(problem.functions["capacity"], sizes.functions))
        # (batch, nodes, functions)
        self.install_cost = by_node(problem.pools["install_cost"])
        self.function_load, self.function_price = by_node(pools["load"]), by_node(pools["price"])
        self.count, self.open = by_node(sites["count"]), by_node(sites["open"])
        # (batch,)
        self.scale = read_only(batched(np.asarray(problem.header["scale"])))
