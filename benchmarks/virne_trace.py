"""Give the acceptance of our methods on a trace of chains with no ends, and show what a limit on paths costs.

    python benchmarks/virne_trace.py INSTANCE

The instance is a name such as `chains/waxman100-0`, or a file with a trace from the Virne benchmark. Virne's ranking
heuristics try only the ten shortest paths between two hosts, where `nrm` and `grc` take any path that has room. A small
simulation runs our rankings in both ways. Which of several equally short paths comes first depends on the order of
the links, so it also runs with the links shuffled.
"""

import heapq
import random
import sys
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from itertools import islice, pairwise

import networkx as nx
import numpy as np

import vnfgym
from vnfgym import Demand, Instance
from vnfgym.engine.arrays import FloatArray

# It is imported by name, because a type checker knows the package only by its source folder, `baselines`.
node_ranking = import_module("vnfgym.baselines.heuristics.node_ranking")

SHUFFLES = 10
VIRNE_PATHS = 10

Ranking = Callable[[FloatArray, FloatArray], FloatArray]  # from the free cpu and bandwidth to each node's score
# Takes two nodes, and which (nodes, nodes) links have room. Returns the paths to try.
PathFinder = Callable[[int, int, FloatArray], Iterable[list[int]]]


def any_path(graph: "nx.Graph[int]") -> PathFinder:
    def find(start: int, end: int, has_room: FloatArray) -> list[list[int]]:
        usable = nx.subgraph_view(graph, filter_edge=lambda tail, head: bool(has_room[tail, head]))
        return [nx.shortest_path(usable, start, end)] if nx.has_path(usable, start, end) else []

    return find


def few_paths(graph: "nx.Graph[int]") -> PathFinder:
    @cache
    def shortest(start: int, end: int) -> list[list[int]]:
        return list(islice(nx.shortest_simple_paths(graph, start, end), VIRNE_PATHS))

    return lambda start, end, has_room: shortest(start, end)


def embed(
    request: Demand, cpu: FloatArray, bandwidth: FloatArray, ranking: Ranking, find_paths: PathFinder
) -> tuple[FloatArray, FloatArray] | None:
    """Return what a request takes of the free cpu and bandwidth, or `None` if it is rejected."""
    needs = np.array([need.get("cpu", 0) for need in request.needs or ()], float)
    rates = np.array((request.rates or ())[1:-1], float)
    scores = ranking(cpu, bandwidth)
    taken_cpu = np.zeros_like(cpu)
    hosts = np.full(len(needs), -1)
    for position in np.argsort(-ranking(needs, np.diag(rates, 1) + np.diag(rates, -1)), kind="stable"):
        fits = (cpu >= needs[position]) & ~np.isin(np.arange(len(cpu)), hosts)
        if not fits.any():
            return None
        hosts[position] = np.where(fits, scores, -1).argmax()
        taken_cpu[hosts[position]] = needs[position]

    taken_bandwidth = np.zeros_like(bandwidth)
    for (start, end), rate in zip(pairwise(hosts.tolist()), rates, strict=True):
        has_room = bandwidth - taken_bandwidth >= rate
        path = next((path for path in find_paths(start, end, has_room) if has_room[path[:-1], path[1:]].all()), None)
        if path is None:
            return None
        taken_bandwidth[path[:-1], path[1:]] += rate
        taken_bandwidth[path[1:], path[:-1]] += rate
    return taken_cpu, taken_bandwidth


def simulate(
    instance: Instance, ranking: Ranking, paths: Callable[["nx.Graph[int]"], PathFinder], shuffle: int | None
) -> float:
    """Return the percentage of the requests that are accepted."""
    numbers = {node.id: number for number, node in enumerate(instance.nodes)}
    cpu = np.array([node.cpu for node in instance.nodes], float)
    bandwidth = np.zeros((len(cpu), len(cpu)))
    for arc in instance.arcs:
        bandwidth[numbers[arc.source], numbers[arc.target]] = arc.capacity
    links = [(numbers[link.source], numbers[link.target]) for link in instance.links]
    if shuffle is not None:
        random.Random(shuffle).shuffle(links)
    graph = nx.empty_graph(len(cpu))
    graph.add_edges_from(links)
    find_paths = paths(graph)

    departures: list[tuple[float, int, FloatArray, FloatArray]] = []
    num_accepted = 0
    for request in instance.demands:
        while departures and departures[0][0] <= request.arrival:
            *_, freed_cpu, freed_bandwidth = heapq.heappop(departures)
            cpu += freed_cpu
            bandwidth += freed_bandwidth
        if taken := embed(request, cpu, bandwidth, ranking, find_paths):
            cpu -= taken[0]
            bandwidth -= taken[1]
            num_accepted += 1
            heapq.heappush(departures, (request.departure, num_accepted, *taken))
    return 100 * num_accepted / len(instance.demands)


def main() -> None:
    instance = vnfgym.load(sys.argv[1])
    results = vnfgym.evaluate(instance, ["nrm", "grc", "per-request", "congestion", "policy"])
    for row in results.to_dict("records"):
        print(f"{row['method']}: {100 * row['acceptance']:.1f} %, {1e3 * row['decision_seconds']:.1f} ms a request")
    for ranking in (node_ranking.nrm_scores, node_ranking.grc_scores):
        for paths in (few_paths, any_path):
            shuffled = [simulate(instance, ranking, paths, shuffle) for shuffle in range(SHUFFLES)]
            print(
                f"{ranking.__name__}, {paths.__name__}: {simulate(instance, ranking, paths, None):.1f} %; "
                f"shuffled, {min(shuffled):.1f} to {max(shuffled):.1f} with a mean of {np.mean(shuffled):.1f}"
            )


if __name__ == "__main__":
    main()
