"""An instance as the dense tables that formulations index. A limit that is absent is `inf`."""

from collections.abc import Iterable
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from vnfgym.problem import Instance

from .linear import Values


def limits(values: Iterable[float | None]) -> Values:
    return np.array([inf if value is None else value for value in values], dtype=float)


def inverse(limit: Values) -> Values:
    """1 / limit, and 0 where there is no limit or it is 0."""
    return np.asarray(np.divide(1, limit, out=np.zeros_like(limit), where=limit > 0))


class Tables:
    def __init__(self, instance: Instance) -> None:
        nodes, arcs, functions = instance.nodes, instance.arcs, instance.functions
        self.node = {node.id: index for index, node in enumerate(nodes)}
        self.function = {function.id: index for index, function in enumerate(functions)}
        self.arc = {(arc.source, arc.target): index for index, arc in enumerate(arcs)}
        # (nodes,)
        self.slots = limits(node.slots for node in nodes)
        self.cpu = limits(node.cpu for node in nodes)
        self.activation_cost = limits(node.activation_cost for node in nodes)
        # (arcs,)
        self.tail = np.array([self.node[arc.source] for arc in arcs], dtype=np.int64)
        self.head = np.array([self.node[arc.target] for arc in arcs], dtype=np.int64)
        self.arc_ends = list(zip(self.tail.tolist(), self.head.tolist(), strict=True))
        self.capacity = limits(arc.capacity for arc in arcs)
        self.latency = limits(arc.latency + nodes[self.node[arc.source]].delay for arc in arcs)
        # (functions,)
        self.function_capacity = limits(function.capacity for function in functions)
        self.cpu_per_rate = limits(function.cpu_per_rate for function in functions)
        self.max_per_node = limits(function.max_per_node for function in functions)
        self.max_sites = limits(function.max_sites for function in functions)
        # (nodes, functions)
        pairs, shape = [(node.id, function) for node in nodes for function in functions], (len(nodes), len(functions))
        self.allowed = np.array([function.may_run_on(node) for node, function in pairs], dtype=bool).reshape(shape)
        self.install_cost = limits(function.install_cost_on(node) for node, function in pairs).reshape(shape)
        self.delay = limits(function.delay_on(node) for node, function in pairs).reshape(shape)

        self._graph = csr_array((self.latency, (self.tail, self.head)), shape=(len(nodes), len(nodes)))
        self._distances: dict[tuple[int, bool], Values] = {}

    def least_latency(self, node: int, *, towards: bool) -> Values:
        """From this node to each other one, or from each other one towards it."""
        if (node, towards) not in self._distances:
            graph = self._graph.T.tocsr() if towards else self._graph
            self._distances[node, towards] = dijkstra(graph, indices=[node])[0]
        return self._distances[node, towards]
