"""The first routes of the method `search`, on the nodes that the facility-location relaxation favours.

A *site* is a network function on a node, and routes may use only the open ones. A node's *weight* is how often the
relaxation activates it (`groundwork.py`). The relaxation forgets the order of a chain and its conflicts, so some
demands may have no route over its nodes. They *wait*, and more nodes are opened for them.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.capacity_check import CapacityCheck
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.node_advice import NodeAdvice
from vnfgym.engine.resources import split_resources
from vnfgym.engine.routes import WAITING

# The first nodes have at least this share of the slots that the relaxation activates on average, and this many times
# the fewest instances that the loads need.
_SHARE_OF_ACTIVE_SLOTS = 0.9
_SPARE_SLOTS = 1.03
_COVERINGS = 4  # how often a few more nodes are opened for the demands that wait, before all nodes are


def start_on_favoured_nodes(search: LocalSearch, advice: NodeAdvice, hosts: BoolArray, sites: BoolArray | None) -> None:
    """Open a policy's `sites`, or else the nodes of the highest weights, and route every demand.

    `hosts` has the nodes that each demand could use.
    """
    split_resources(search.problem, search.solution.resources).slots["price"] = advice.slot_prices
    if sites is None:
        _open_enough_nodes(search, advice.weights)
    else:
        search.open_sites[:] = sites
    search.route_waiting(tries_hard=False)
    for _ in range(_COVERINGS):
        is_waiting = search.solution.routes.outcomes == WAITING
        if not is_waiting.any() or search.solution.stop[0]:
            return
        _open_cover(search, hosts[is_waiting], advice.appeal(search.activation_costs))
        search.route_waiting(tries_hard=False)
    if (search.solution.routes.outcomes == WAITING).any():
        search.open_sites[:] = search.possible_sites
        search.route_waiting(tries_hard=True)
        search.close_unused()


def _open_enough_nodes(search: LocalSearch, weights: FloatArray) -> None:
    """Open nodes by falling weight, until they have enough slots and pass the capacity check."""
    capacity_check = CapacityCheck(search)
    least_instances = search.least_instances.sum()
    slots = np.minimum(search.problem.nodes["slots"], least_instances)
    order = np.lexsort((search.activation_costs / np.maximum(1, slots), -weights))
    wanted_slots = max(_SHARE_OF_ACTIVE_SLOTS * weights @ slots, _SPARE_SLOTS * least_instances)
    least_count = 1 + int(np.searchsorted(np.cumsum(slots[order]), wanted_slots))
    search.open_sites[:] = False
    for count, node in enumerate(order.tolist(), 1):
        search.open_sites[node] = search.possible_sites[node]
        if count >= least_count and not capacity_check.shortfall(search.open_sites):
            return


def _open_cover(search: LocalSearch, hosts: BoolArray, appeal: FloatArray) -> None:
    """Open a new node for each row of `hosts` that has one, by the greedy rule for set cover."""
    hosts = hosts & (search.possible_sites & ~search.open_sites).any(axis=1)
    while hosts.any():
        node = int((hosts.sum(axis=0) * appeal).argmax())
        search.open_sites[node] = search.possible_sites[node]
        hosts = hosts[~hosts[:, node]]
