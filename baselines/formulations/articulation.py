"""The preprocessing on articulation points, from Property 2.2 of Addis, Carello and Gao.

A simple path between two nodes of a biconnected block stays in that block.
"""

from typing import NamedTuple, cast

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance

from ..exact.tables import Tables
from .demands import Demands


class Blocks(NamedTuple):
    may_serve: NDArray[np.bool_]  # (uses, nodes) false outside the block that holds both ends of the demand
    points: NDArray[np.bool_]  # (nodes, functions) the one articulation point of a block in which it must run


def biconnected_blocks(links: list[tuple[int, int]]) -> list[set[int]]:
    return cast(list[set[int]], list(nx.biconnected_components(nx.Graph(links))))


def blocks_of(tables: Tables, demands: Demands) -> Blocks:
    cuts: set[int] = set(nx.articulation_points(nx.Graph(tables.arc_ends)))
    source, target = demands.source[demands.owner], demands.target[demands.owner]
    blocks = Blocks(np.ones((len(source), len(tables.node)), bool), np.zeros(tables.allowed.shape, bool))
    for block in biconnected_blocks(tables.arc_ends):
        inside = np.isin(np.arange(len(tables.node)), list(block))
        internal = inside[source] & inside[target]
        blocks.may_serve[internal] &= inside
        if len(points := cuts & block) == 1:
            blocks.points[points.pop(), demands.function[internal]] = True
    return blocks


def fixing_keeps_an_optimum(instance: Instance, tables: Tables, demands: Demands) -> bool:
    """Whether a site in such a block can always move to the articulation point. Where links can fill, it may not."""
    return bool(
        instance.rules.host_at_source
        and tables.allowed.all()
        and (tables.install_cost == tables.install_cost[0]).all()
        and (tables.capacity >= demands.rate.sum()).all()
        and all((head, tail) in tables.arc for tail, head in tables.arc)
        and (demands.length <= 1).all()
        and (demands.source != demands.target).all()
    )
