"""The random networks of the `bandwidth` and `online` papers."""

from collections.abc import Iterator
from math import log, log1p

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.problem.fields import Count, Flag, Share, Size, checked

_LINK_KM = 1000.0


def random_graph(nodes: int, probability: float, seed: int = 0, *, tree: bool = False) -> "nx.Graph[int]":
    """A connected graph for any family, with equally long links: each pair of nodes has one with this probability.

    With `tree` they are added to a random tree. Without, any part that stays apart gets one link to the largest.
    """
    nodes, probability = checked(Size, nodes, "nodes"), checked(Share, probability, "probability")
    seed, kind = checked(Count, seed, "seed"), "tree" if checked(Flag, tree, "tree") else "gnp"
    draws = Draws(kind, nodes, seed)
    graph: nx.Graph[int] = nx.Graph(name=f"{kind}{nodes}")
    graph.add_nodes_from(range(nodes))
    if tree:
        order = draws.shuffled(range(nodes))
        graph.add_edges_from((order[draws.integer(0, place - 1)], order[place]) for place in range(1, nodes))
    graph.add_edges_from(_random_pairs(nodes, probability, draws))
    largest, *others = sorted(map(sorted, nx.connected_components(graph)), key=lambda part: (-len(part), part))
    graph.add_edges_from((draws.choice(largest), draws.choice(part)) for part in others)
    nx.set_edge_attributes(graph, _LINK_KM, "dist")
    return graph


def _random_pairs(nodes: int, probability: float, draws: Draws) -> Iterator[tuple[int, int]]:
    """It draws the gaps between them, as Batagelj and Brandes do."""
    high, low = 1, -1
    while probability > 0:
        low += 1 + (int(min(nodes**2, log(1 - draws.uniform()) / log1p(-probability))) if probability < 1 else 0)
        while low >= high and high < nodes:
            high, low = high + 1, low - high
        if high >= nodes:
            return
        yield low, high
