"""Connected Erdős-Rényi graphs, on which any of the catalogue's generators can make an instance.

The papers behind the `bandwidth` and `online` generators run their experiments on such networks.
"""

from collections.abc import Iterator
from math import log, log1p

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.problem.fields import Count, Flag, Share, Size, checked

_LINK_KM = 1000.0  # the length of every link, which the generators read from the attribute "dist"


def random_graph(nodes: int, probability: float, seed: int = 0, *, tree: bool = False) -> "nx.Graph[int]":
    """Return a connected random graph whose links are equally long.

    Args:
        nodes: The number of nodes.
        probability: The probability that a pair of nodes is linked.
        seed: The seed of all draws.
        tree: Add the random links to a random spanning tree. Otherwise they may leave the graph disconnected, and each
            smaller component then gets one link to the largest.

    Returns:
        A NetworkX graph, which every family takes as its network.

    Raises:
        InputError: If an argument has the wrong type or is out of range.
    """
    nodes = checked(Size, nodes, "nodes")
    probability = checked(Share, probability, "probability")
    seed = checked(Count, seed, "seed")
    kind = "tree" if checked(Flag, tree, "tree") else "gnp"  # "gnp" is the G(n, p) model.
    draws = Draws(kind, nodes, seed)

    graph: nx.Graph[int] = nx.Graph(name=f"{kind}{nodes}")
    graph.add_nodes_from(range(nodes))
    if tree:
        order = draws.shuffled(range(nodes))
        for position in range(1, nodes):
            parent = order[draws.integer(0, position - 1)]  # Both ends of the range are included.
            graph.add_edge(parent, order[position])
    graph.add_edges_from(_random_pairs(nodes, probability, draws))

    components = [sorted(component) for component in nx.connected_components(graph)]
    largest, *smaller = sorted(components, key=lambda component: (-len(component), component))
    for component in smaller:
        graph.add_edge(draws.choice(largest), draws.choice(component))
    nx.set_edge_attributes(graph, _LINK_KM, "dist")
    return graph


def _random_pairs(nodes: int, probability: float, draws: Draws) -> Iterator[tuple[int, int]]:
    """Yield each pair `low < high` of nodes with this probability.

    This is the method of Batagelj and Brandes (2005). It goes through the pairs in order and draws how many to skip,
    so it takes one draw for each link, and not one for each pair.
    """
    if probability == 0:
        return
    # The order is (0, 1), (0, 2), (1, 2), (0, 3), and so on. This is the place just before the first pair.
    low, high = -1, 1
    while True:
        num_skipped = 0
        if probability < 1:
            geometric = log(1 - draws.uniform()) / log1p(-probability)
            num_skipped = int(min(nodes**2, geometric))  # capped, since a tiny probability may give infinity
        low += 1 + num_skipped
        # `low` runs from 0 to `high - 1`. Any excess carries over to the next `high`, so (3, 2) becomes (1, 3).
        while low >= high and high < nodes:
            low -= high
            high += 1
        if high >= nodes:
            return
        yield low, high
