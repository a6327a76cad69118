"""Preprocessing on articulation points, for the formulations that minimise the number of function instances.

It is Property 2.2 of Addis, Carello and Gao, "On a Virtual Network Functions Placement and Routing Problem: Some
Properties and a Comparison of Two Formulations".

A block is a biconnected component of the network. A simple path between two nodes of a block stays in that block, so a
demand with both ends in a block must be served there. If such a block has just one articulation point, that point is
the best host, since it can serve other blocks too. Two such blocks with different points share no node, so the number
of these points is a lower bound on the function instances needed. A function instance is one running copy on a node.

A use is one position of one demand's chain, and a host is the node that runs its function. `demands.function` and
`demands.demand_of_use` have an item for each use. `tables.allowed`, whether a node may run a function, and
`tables.install_cost` are (nodes, functions). `tables.arc_ends` has each arc's two nodes, and `tables.arc` is keyed by
the pairs of their ids.
"""

from typing import NamedTuple, cast

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance

from ..exact.tables import Tables
from .demands import DemandArrays


class Blocks(NamedTuple):
    """What the network's blocks imply for the placement."""

    may_serve: NDArray[np.bool_]
    """(uses, nodes) If one block holds both ends of the use's demand, True only in that block. Otherwise all True."""
    points: NDArray[np.bool_]
    """(nodes, functions) True if the node is a block's only articulation point, and the block needs the function.

    A block needs the functions of each demand that has both ends in it.
    """


def biconnected_blocks(links: list[tuple[int, int]]) -> list[set[int]]:
    """Return the nodes of each biconnected component of the undirected graph with these links."""
    return cast(list[set[int]], list(nx.biconnected_components(nx.Graph(links))))


def analyse_blocks(tables: Tables, demands: DemandArrays) -> Blocks:
    """Return where each use may be served, and the articulation points of the blocks that must run a function."""
    num_nodes = len(tables.node)
    articulation_points: set[int] = set(nx.articulation_points(nx.Graph(tables.arc_ends)))
    source_of_use = demands.source[demands.demand_of_use]
    target_of_use = demands.target[demands.demand_of_use]
    may_serve = np.ones((demands.num_uses, num_nodes), bool)
    points = np.zeros(tables.allowed.shape, bool)
    for block in biconnected_blocks(tables.arc_ends):
        is_in_block = np.isin(np.arange(num_nodes), list(block))
        is_internal_use = is_in_block[source_of_use] & is_in_block[target_of_use]
        may_serve[is_internal_use] &= is_in_block
        points_of_block = articulation_points & block
        if len(points_of_block) == 1:
            points[points_of_block.pop(), demands.function[is_internal_use]] = True
    return Blocks(may_serve, points)


def fixing_keeps_an_optimum(instance: Instance, tables: Tables, demands: DemandArrays) -> bool:
    """Return whether a model keeps an optimum if it is forced to open a function instance on each of `Blocks.points`.

    That holds if a function instance inside a block can always move to the block's point. So the point must be as good
    a host as any, even for a demand that starts there. And each demand must be able to take a simple path through the
    point. A full or one-way link could prevent that, as could a second function to visit. A demand whose source is its
    target cannot leave that node at all.

    Nothing else can forbid the move: the models that use this refuse instances with slots, cpu or latency limits.
    """
    nodes_are_alike = tables.allowed.all() and (tables.install_cost == tables.install_cost[0]).all()
    links_cannot_fill = (tables.capacity >= demands.rate.sum()).all()
    links_go_both_ways = all((head, tail) in tables.arc for tail, head in tables.arc)
    return bool(
        instance.rules.host_at_source
        and nodes_are_alike
        and links_cannot_fill
        and links_go_both_ways
        and (demands.chain_length <= 1).all()
        and (demands.source != demands.target).all()
    )
