"""Looking for a set of nodes whose links cannot carry the traffic that must leave it, or enter it."""

import numpy as np

from vnfgym.engine.model import Problem
from vnfgym.problem import Instance

from ..exact.formulation import TOLERANCE_FACTOR

_MOST_WORK = 2e7  # nodes squared times the size of the largest set
_NAMED = 6


def small_cut(instance: Instance, problem: Problem) -> str | None:
    """In words, if one is found. A set grows from every node, each time by the node that leaves the least room."""
    nodes, arcs, demands = len(problem.nodes), problem.arcs, problem.demands
    if problem.header["may_reject"] or not np.isfinite(arcs["capacity"]).any():
        return None
    capacity, traffic = np.zeros((nodes, nodes)), np.zeros((nodes, nodes))
    capacity[arcs["tail"], arcs["head"]] = np.minimum(arcs["capacity"], 2 * demands["rate"].sum())
    np.add.at(
        traffic, (demands["source"], demands["target"]), demands["rate"] * (demands["source"] != demands["target"])
    )
    for verb, have, want in (("leave", capacity, traffic), ("enter", capacity.T, traffic.T)):
        room = have - want
        both, own = room + room.T, room.sum(axis=1)
        inside, left, added = np.eye(nodes, dtype=bool), own.copy(), own - both
        for _ in range(max(1, min(nodes - 1, int(_MOST_WORK / nodes**2)))):
            chosen = inside[left.argmin()]
            links, rate = (matrix[chosen][:, ~chosen].sum() for matrix in (have, want))
            if rate > links * TOLERANCE_FACTOR * (1 + 1e-12):
                names = [f'"{instance.nodes[node].id}"' for node in np.flatnonzero(chosen).tolist()]
                more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
                return (
                    f"a cut is too small: a rate of {rate:.10g} must {verb} {', '.join(names[:_NAMED])}{more}, "
                    f"over links with a capacity of {links:.10g}"
                )
            grown = np.where(inside, np.inf, added).argmin(axis=1)
            left += added[np.arange(nodes), grown]
            inside[np.arange(nodes), grown] = True
            added -= both[grown]
    return None
