"""An instance's network and functions as NumPy arrays, from which the integer programs are built.

Nodes, arcs and functions are numbered in the instance's order. A limit that the instance does not set is `inf`.

"The instance" is the problem. A *function instance* is one running copy of a network function on a node.
"""

from collections.abc import Iterable
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from vnfgym.problem import Demand, Instance

from .linear import Values


def float_array(values: Iterable[float | None]) -> Values:
    """Return the values as an array, with `inf` for each `None`, which stands for no limit."""
    return np.array([inf if value is None else value for value in values], dtype=float)


def inverse(limit: Values) -> Values:
    """Return 1 / limit, the share of a resource that one unit of load takes, or 0 where the limit is infinite or 0.

    It serves the objective's utilisation term, in which the solution checker too leaves out such resources.
    """
    return np.asarray(np.divide(1, limit, out=np.zeros_like(limit), where=limit > 0))


class Tables:
    """The arrays of one instance. Most have the name of the field of `Node`, `Arc` or `Function` that they hold."""

    def __init__(self, instance: Instance) -> None:
        nodes, arcs, functions = instance.nodes, instance.arcs, instance.functions
        # From ids to indices
        self.node = {node.id: index for index, node in enumerate(nodes)}
        self.function = {function.id: index for index, function in enumerate(functions)}
        self.arc = {(arc.source, arc.target): index for index, arc in enumerate(arcs)}

        # (nodes,)
        self.slots = float_array(node.slots for node in nodes)  # the most function instances on the node
        self.cpu = float_array(node.cpu for node in nodes)  # the node's processing capacity
        self.activation_cost = float_array(node.activation_cost for node in nodes)  # paid if it runs any function
        self.running_cost = float_array(node.running_cost for node in nodes)  # paid for the time that it runs any
        # (nodes, node resources) in the order of `instance.resource_names`, so with cpu first
        names = instance.resource_names
        self.limits = float_array(node.limit_of(name) for node in nodes for name in names).reshape(-1, len(names))

        # (arcs,) An arc runs from its tail to its head, and its latency includes its tail node's forwarding delay.
        self.tail = np.array([self.node[arc.source] for arc in arcs], dtype=np.int64)
        self.head = np.array([self.node[arc.target] for arc in arcs], dtype=np.int64)
        self.arc_ends = list(zip(self.tail.tolist(), self.head.tolist(), strict=True))  # (tail, head) pairs
        self.capacity = float_array(arc.capacity for arc in arcs)  # the most rate on the arc
        self.latency = float_array(arc.latency + nodes[self.node[arc.source]].delay for arc in arcs)
        self.link_cost = float_array(arc.cost for arc in arcs)
        # The arc whose capacity it draws on: itself or, on a shared link, the first of the two.
        reverse = [self.arc[arc.target, arc.source] if arc.shared else index for index, arc in enumerate(arcs)]
        self.drawn_on = np.minimum(np.arange(len(arcs)), np.array(reverse, dtype=np.int64))

        # (functions,)
        self.function_capacity = float_array(function.capacity for function in functions)  # most rate per instance
        self.cpu_per_rate = float_array(function.cpu_per_rate for function in functions)  # for each unit of traffic
        self.max_per_node = float_array(function.max_per_node for function in functions)  # counts function instances
        self.max_sites = float_array(function.max_sites for function in functions)  # the most nodes that run it
        self.instance_running_cost = float_array(function.running_cost for function in functions)
        # (functions, node resources) what one function instance takes
        per_instance = (function.per_instance.get(name, 0) for function in functions for name in names)
        self.per_instance = float_array(per_instance).reshape(-1, len(names))

        # (nodes, functions) Whether the function may run on the node, what a function instance costs there, and the
        # latency that it adds to a demand that it processes there.
        shape = (len(nodes), len(functions))
        pairs = [(node.id, function) for node in nodes for function in functions]
        self.allowed = np.array([function.may_run_on(node) for node, function in pairs], dtype=bool).reshape(shape)
        self.install_cost = float_array(function.install_cost_on(node) for node, function in pairs).reshape(shape)
        self.delay = float_array(function.delay_on(node) for node, function in pairs).reshape(shape)

        self._graph = csr_array((self.latency, (self.tail, self.head)), shape=(len(nodes), len(nodes)))
        self._least_latencies: dict[tuple[int, bool], Values] = {}  # the cache of `least_latency`

    def latency_from_and_to(self, demand: Demand) -> tuple[Values, Values]:
        """Return the least latency from a demand's source to each node, and on to its target. A free end gives 0."""
        before = after = np.zeros(len(self.node))
        if demand.source is not None:
            before = self.least_latency(self.node[demand.source], towards=False)
        if demand.target is not None:
            after = self.least_latency(self.node[demand.target], towards=True)
        return before, after

    def least_latency(self, node: int, *, towards: bool) -> Values:
        """Return the least latency from `node` to each node or, with `towards`, from each node to `node`."""
        if (node, towards) not in self._least_latencies:
            graph = self._graph.T.tocsr() if towards else self._graph
            self._least_latencies[node, towards] = dijkstra(graph, indices=[node])[0]
        return self._least_latencies[node, towards]
