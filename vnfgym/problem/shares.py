"""How full a solution leaves the nodes, for pictures, tables and the command line."""

from math import inf
from typing import NamedTuple

from vnfgym.problem.checker import Report
from vnfgym.problem.instance import Instance


class ResourceShare(NamedTuple):
    resource: str
    share: float  # the peak use over the capacity; above 1 if the node is overloaded


def fullest_resources(instance: Instance, report: Report) -> dict[str, ResourceShare]:
    """Return, for each node that uses a limited resource, the one of which it uses the largest share."""
    nodes = {node.id: node for node in instance.nodes}
    fullest: dict[str, ResourceShare] = {}
    for (node, resource), load in report.resource_loads.items():
        limit = nodes[node].limit_of(resource)
        if load and limit is not None:
            share = load / limit if limit else inf
            if node not in fullest or share > fullest[node].share:
                fullest[node] = ResourceShare(resource, share)
    return fullest
