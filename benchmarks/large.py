"""`auto` on 500 nodes and 10,000 demands: time as a ratio to its limit, and memory as a ratio to 2 GB."""

import resource
import sys
import time

import networkx as nx
import numpy as np

import vnfgym
from vnfgym.catalogue import consolidation, cost

NODES, DEMANDS, SECONDS = 500, 10_000, 60


def network(nodes: int = NODES, demand_count: int = DEMANDS) -> "nx.Graph[int]":
    """Random points, each joined to its nearest three, and their shortest spanning tree."""
    rng = np.random.default_rng(0)
    points = rng.random((nodes, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    graph: nx.Graph[int] = nx.Graph(nx.minimum_spanning_tree(nx.from_numpy_array(distances)).edges)
    graph.add_edges_from((node, other) for node in range(nodes) for other in distances[node].argsort()[1:4].tolist())
    nx.set_node_attributes(graph, dict(enumerate(points.tolist())), "pos")
    demands: dict[int, dict[int, int]] = graph.graph.setdefault("demands", {node: {} for node in graph})
    for pair in rng.choice(nodes * (nodes - 1), demand_count, replace=False).tolist():
        source, step = divmod(pair, nodes - 1)
        demands[source][(source + 1 + step) % nodes] = int(rng.integers(1, 100))
    return graph


if __name__ == "__main__":
    instance = consolidation(network(), "ml") if sys.argv[1:] == ["consolidation"] else cost(network())
    vnfgym.solve("cost/pdh-small")  # compile first
    started = time.perf_counter()
    found = vnfgym.solve(instance, time_limit=SECONDS, threads=2)
    spent = time.perf_counter() - started
    kilobytes = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(f"{len(instance.nodes)} nodes, {len(instance.demands)} demands: {found}")
    print(f"first and last improvement: {found.meta['trace'][:1]}, {found.meta['trace'][-1:]}")
    print(f"{spent / SECONDS:.2f} of the time limit, {kilobytes / 2e6:.2f} of 2 GB")
