"""Waxman, fat-tree and tiered graphs, on which any of the catalogue's generators can make an instance.

Nodes have a position `pos`. In the last two they also have a `tier`: 0 where users connect, and more towards the core.
Links have a length `dist`, in km.
"""

from itertools import combinations, product
from math import cos, dist, exp, sin, tau

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.problem.errors import InputError
from vnfgym.problem.fields import Count, Positive, Share, Size, checked

_WAXMAN_SIDE_KM = 1000.0  # of the square in which the nodes lie
_FAT_TREE_LINK_KM = 1.0
_TIER_RADII_KM = (500.0, 330.0, 130.0)  # of the circles on which the access, aggregation and core nodes lie


def waxman_graph(nodes: int, seed: int = 0, *, alpha: float = 0.5, beta: float = 0.2) -> "nx.Graph[int]":
    """Return a connected graph of random points in a square, by the model of Waxman (1988).

    Two nodes at the distance d are linked with the probability `beta * exp(-d / (alpha * longest distance))`. If that
    leaves the graph in parts, the shortest links that join them are added.

    Args:
        nodes: The number of nodes.
        seed: The seed of all draws.
        alpha: A lower value favours short links.
        beta: From 0 to 1. A higher value gives more links.

    Returns:
        A NetworkX graph, which every family takes as its network.

    Raises:
        InputError: If an argument has the wrong type or is out of range.
    """
    nodes = checked(Size, nodes, "nodes")
    alpha = checked(Positive, alpha, "alpha")
    beta = checked(Share, beta, "beta")
    draws = Draws("waxman", nodes, checked(Count, seed, "seed"))
    graph: nx.Graph[int] = nx.Graph(name=f"waxman{nodes}")
    for node in range(nodes):
        graph.add_node(
            node, pos=(round(draws.uniform(0, _WAXMAN_SIDE_KM), 1), round(draws.uniform(0, _WAXMAN_SIDE_KM), 1))
        )
    lengths = {pair: _length(graph, *pair) for pair in combinations(range(nodes), 2)}
    reach = alpha * max(lengths.values(), default=0)
    for pair, km in lengths.items():
        if draws.chance(beta * exp(-km / reach)):
            graph.add_edge(*pair, dist=km)

    parts = nx.utils.UnionFind(graph)
    for pair in graph.edges:
        parts.union(*pair)
    if not nx.is_connected(graph):
        for first, second in sorted(lengths, key=lambda pair: lengths[pair]):
            if parts[first] != parts[second]:
                parts.union(first, second)
                graph.add_edge(first, second, dist=lengths[first, second])
    return graph


def fat_tree_graph(ports: int = 4) -> "nx.Graph[str]":
    """Return the switches of a fat tree (Al-Fares, Loukissas and Vahdat, 2008), with an even number of ports each.

    It has that many pods, each with half as many edge and aggregation switches, and (ports / 2) ** 2 core switches. An
    edge switch stands for its rack of servers.

    Args:
        ports: The ports of each switch.

    Returns:
        A NetworkX graph, which every family takes as its network. Each node has a `tier`, which is 0 where users
        connect.

    Raises:
        InputError: If `ports` is not an even number above 0.
    """
    ports = checked(Size, ports, "ports")
    if ports % 2:
        raise InputError(f"ports: expected an even number, got {ports}")
    half = ports // 2
    graph: nx.Graph[str] = nx.Graph(name=f"fattree{ports}")
    for pod, index in product(range(ports), range(half)):
        x = pod * (half + 0.5) + index
        graph.add_node(f"edge{pod}.{index}", tier=0, pos=(x, 0.0))
        graph.add_node(f"aggregation{pod}.{index}", tier=1, pos=(x, half))
    for number in range(half * half):
        graph.add_node(
            f"core{number}", tier=2, pos=((number + 0.5) * ports * (half + 0.5) / half**2 - 0.75, 2.0 * half)
        )
    for pod, index, other in product(range(ports), range(half), range(half)):
        graph.add_edge(f"edge{pod}.{other}", f"aggregation{pod}.{index}", dist=_FAT_TREE_LINK_KM)
        graph.add_edge(f"aggregation{pod}.{index}", f"core{index * half + other}", dist=_FAT_TREE_LINK_KM)
    return graph


def tiered_graph(access: int = 24, aggregation: int = 6, core: int = 3, seed: int = 0) -> "nx.Graph[str]":
    """Return an operator's network with three tiers, each on a circle, and with the core in the middle.

    The core is a full mesh, and the aggregation nodes are a ring. Each aggregation node is linked to its two nearest
    core nodes. Each access node is linked to its nearest aggregation node, and half of them to the second nearest too.

    Args:
        access: The number of nodes in the outer tier.
        aggregation: The number in the middle tier.
        core: The number in the inner tier.
        seed: The seed of the positions and of the second links.

    Returns:
        A NetworkX graph, which every family takes as its network. Each node has a `tier`, which is 0 where users
        connect.

    Raises:
        InputError: If a number of nodes is below 1.
    """
    counts = {"access": access, "aggregation": aggregation, "core": core}
    counts = {name: checked(Size, count, name) for name, count in counts.items()}
    draws = Draws("tiered", *counts.values(), checked(Count, seed, "seed"))
    graph: nx.Graph[str] = nx.Graph(name=f"tiered{sum(counts.values())}")
    tiers = [[f"{name}{number}" for number in range(count)] for name, count in counts.items()]
    for tier, nodes in enumerate(tiers):
        for number, node in enumerate(nodes):
            angle = tau * (number + draws.uniform(-0.3, 0.3)) / len(nodes)
            radius = _TIER_RADII_KM[tier] * draws.uniform(0.9, 1.1)
            graph.add_node(node, tier=tier, pos=(round(radius * cos(angle), 1), round(radius * sin(angle), 1)))

    def link_to_nearest(node: str, others: list[str], count: int) -> None:
        nearest = sorted(others, key=lambda other: _length(graph, node, other))
        graph.add_edges_from((node, other) for other in nearest[:count])

    access_nodes, aggregation_nodes, core_nodes = tiers
    graph.add_edges_from(combinations(core_nodes, 2))
    if len(aggregation_nodes) > 1:
        nx.add_cycle(graph, aggregation_nodes)
    for node in aggregation_nodes:
        link_to_nearest(node, core_nodes, 2)
    for node in access_nodes:
        link_to_nearest(node, aggregation_nodes, 2 if draws.chance(0.5) else 1)
    nx.set_edge_attributes(graph, {ends: _length(graph, *ends) for ends in graph.edges}, "dist")
    return graph


def _length(graph: "nx.Graph[int] | nx.Graph[str]", first: object, second: object) -> float:
    return round(dist(graph.nodes[first]["pos"], graph.nodes[second]["pos"]), 1)  # type: ignore[index]
