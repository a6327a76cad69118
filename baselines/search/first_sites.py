"""The first routes of the method `search`, on the nodes that the facility-location relaxation favours.

A *site* is a network function on a node, and routes may use only the open ones. A node's *weight* is how often the
relaxation activates it (`groundwork.py`). The relaxation forgets the order of a chain and its conflicts, so some demands
may have no route over its nodes. They *wait*, and more nodes are opened for them.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.routes import WAITING

from .capacity_check import CapacityCheck
from .groundwork import T

_SPARE_SLOTS = T('SP', 1.03)  # the first nodes have this many times the slots that the relaxation uses on average
_COVERINGS = 4  # how often a few more nodes are opened for the demands that wait, before all their nodes are
_LEAST_WEIGHT = 0.05  # is added to each weight, so that a node which the relaxation never chose can still be opened


def start_on_favoured_nodes(search: LocalSearch, weights: FloatArray, hosts: BoolArray) -> None:
    """Open the nodes of the highest weights, and route every demand. `hosts` has the nodes that each demand could use."""
    _open_enough_nodes(search, weights)
    appeal = (weights + _LEAST_WEIGHT) / (search.activation_costs + search.activation_costs.mean())
    for _ in range(_COVERINGS):
        search.route_waiting(tries_hard=False)
        waiting_hosts = hosts[search.solution.routes.outcomes == WAITING]
        if not len(waiting_hosts):
            return
        _open_cover(search, waiting_hosts, appeal)
    search.route_waiting(tries_hard=False)
    if (search.solution.routes.outcomes == WAITING).any():
        search.open_sites[:] = search.possible_sites
        search.route_waiting(tries_hard=True)
        search.close_unused()


def _open_enough_nodes(search: LocalSearch, weights: FloatArray) -> None:
    """Open nodes by falling weight, until they have the slots that the relaxation uses and pass the capacity check."""
    capacity_check = CapacityCheck(search)
    slots = np.minimum(search.problem.nodes["slots"], search.least_instances.sum())
    order = np.lexsort((search.activation_costs / np.maximum(1, slots), -weights))
    wanted_slots = max(weights @ slots * T('WS', 0.9), _SPARE_SLOTS * search.least_instances.sum())
    least_count = 1 + int(np.searchsorted(np.cumsum(slots[order]), wanted_slots))
    search.open_sites[:] = False
    for count, node in enumerate(order.tolist(), 1):
        search.open_sites[node] = search.possible_sites[node]
        if count >= least_count and not capacity_check.shortfall():
            return


def _open_cover(search: LocalSearch, hosts: BoolArray, appeal: FloatArray) -> None:
    """Open a new node for each row of `hosts` that has one, by the greedy rule for set cover."""
    hosts = hosts & (search.possible_sites & ~search.open_sites).any(axis=1)
    while hosts.any():
        node = int((hosts.sum(axis=0) * appeal).argmax())
        search.open_sites[node] = search.possible_sites[node]
        hosts = hosts[~hosts[:, node]]
