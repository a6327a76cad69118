"""Check that the default method, `auto`, keeps to its time limit and to 2 GB on 1,000 nodes and 20,000 demands.

    python benchmarks/large.py [consolidation]

The instance is of the family `cost`, or of `consolidation` if that is the argument.
"""

import resource
import sys
import time

import networkx as nx
import numpy as np

import vnfgym
from vnfgym.catalogue import consolidation, cost

NODES = 1000
DEMANDS = 20_000
SECONDS = 60


def geometric_network(num_nodes: int = NODES, num_demands: int = DEMANDS) -> "nx.Graph[int]":
    """Return a network of random points, with random rates in its attribute `demands[source][target]`.

    Each point is linked to its nearest three, and a minimum spanning tree keeps the network connected.
    """
    rng = np.random.default_rng(0)
    points = rng.random((num_nodes, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    spanning_tree = nx.minimum_spanning_tree(nx.from_numpy_array(distances))
    graph: nx.Graph[int] = nx.Graph(spanning_tree.edges)
    for node in range(num_nodes):
        nearest = distances[node].argsort()[1:4].tolist()  # the very nearest is the node itself
        graph.add_edges_from((node, neighbour) for neighbour in nearest)
    nx.set_node_attributes(graph, dict(enumerate(points.tolist())), "pos")

    demands: dict[int, dict[int, int]] = {node: {} for node in graph}
    # Each number stands for one ordered pair of different nodes.
    for pair in rng.choice(num_nodes * (num_nodes - 1), num_demands, replace=False).tolist():
        source, offset = divmod(pair, num_nodes - 1)
        target = (source + 1 + offset) % num_nodes
        demands[source][target] = int(rng.integers(1, 100))
    graph.graph["demands"] = demands
    return graph


def main() -> None:
    network = geometric_network()
    instance = consolidation(network, "ml") if sys.argv[1:] == ["consolidation"] else cost(network)
    vnfgym.solve("cost/pdh-small")  # compile the kernels before anything is timed

    started = time.perf_counter()
    solution = vnfgym.solve(instance, time_limit=SECONDS, threads=2)
    seconds = time.perf_counter() - started
    kilobytes = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    improvements = solution.meta["trace"]  # the seconds and the objective of each
    print(f"{len(instance.nodes)} nodes, {len(instance.demands)} demands: {solution}")
    print(f"first and last improvement: {improvements[:1]}, {improvements[-1:]}")
    print(f"{seconds / SECONDS:.2f} of the time limit, {kilobytes / 2e6:.2f} of 2 GB")


if __name__ == "__main__":
    main()
