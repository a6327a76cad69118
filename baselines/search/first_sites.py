"""The first routes of the method `search`, on the nodes that the facility-location relaxation favours.

A *site* is a network function on a node, and routes may use only the open ones. A node's *weight* is how often the
relaxation activates it (`groundwork.py`). The relaxation forgets the order of a chain and its conflicts, so some demands
may have no route over its nodes. They *wait*, and more nodes are opened for them.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import split_resources
from vnfgym.engine.routes import WAITING

from .capacity_check import CapacityCheck
from .groundwork import T

_SPARE_SLOTS = T('SP', 1.03)  # the first nodes have this many times the slots that the relaxation uses on average
_COVERINGS = 4  # how often a few more nodes are opened for the demands that wait, before all their nodes are
_LEAST_WEIGHT = 0.05  # is added to each weight, so that a node which the relaxation never chose can still be opened


def start_on_favoured_nodes(search: LocalSearch, advice, hosts: BoolArray) -> None:
    """Open the nodes of the highest weights, and route every demand. `hosts` has the nodes that each demand could use."""
    weights = advice.weights
    split_resources(search.problem, search.solution.resources).slots['price'] = T('SL', 1) * advice.slot_prices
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


def relieve(search, coverage, appeal, is_full):
    hosts = coverage.hosts_in_use()
    choices = coverage.count_open()
    is_closed = (search.possible_sites & ~search.open_sites).any(axis=1)
    for node in np.flatnonzero(is_full).tolist():
        users = np.flatnonzero((hosts == node).any(axis=1))
        scores = coverage.reached(users, 1 / choices[users] ** 2) * appeal * is_closed
        if scores.any():
            search.open_sites[scores.argmax()] = search.possible_sites[scores.argmax()]


def pack(progress, coverage, weights, stretch) -> None:
    search = progress.search
    appeal = (weights + _LEAST_WEIGHT) / (search.activation_costs + search.activation_costs.mean())
    slots = split_resources(search.problem, search.solution.resources).slots
    haste = min(T('HM', 5), max(1, T('H', 400) / max(1, stretch.rounds)))
    check = T('C0', .5)
    was_full = np.zeros(len(slots), bool)
    while (done := stretch.done) < 1:
        search.anneal_at(done, 1, haste)
        progress.report_best()
        if done >= check:
            check = done + T('CS', .1)
            is_full = (slots["smoothed_load"] > slots["limit"] + .3) & (slots["price"] > T('PF', .25) * search.activation_costs.mean())
            relieve(search, coverage, appeal, is_full & was_full)
            was_full = is_full & ~was_full
    search.anneal_at(1., 1, haste)
    search.repair_until_valid(6)
    if T('V', 0): print(f'{progress.incumbent.budget.elapsed:.2f} pack', stretch.rounds, search.result, search.open_sites.any(axis=1).sum())
    for attempt in range(int(T('OV', 12))):
        if T('V',0) and search.result.overload: print('   ', round(search.result.cost), round(search.result.overload), (search.solution.routes.outcomes==0).sum(), slots['price'].max().round(), search.open_sites.any(axis=1).sum(), round(progress.incumbent.budget.elapsed,2))
        progress.end_iteration()
        if not search.result.overload:
            break
        is_full = slots["load"] > slots["limit"]
        if attempt >= T('OA', 2):
            relieve(search, coverage, appeal, is_full)
        search.squeeze_instances(np.random.lognormal(0, .3 * attempt, search.open_sites.shape))
        if attempt > 2: search.repair_until_valid(2 * attempt)
    if T('V', 0): print(f'{progress.incumbent.budget.elapsed:.2f} valid', attempt, search.result, search.open_sites.any(axis=1).sum())
