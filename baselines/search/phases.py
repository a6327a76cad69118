"""The phases that each thread of the method `search` goes through, from no routes to the end of the budget.

The search chooses which *sites* are open. A site is a network function on a node, and routes may use only open ones.
After each change `LocalSearch` *repairs* the routes, in *rounds*. A round goes through the demands once and reroutes a
share of them. This is negotiated congestion: overloads are allowed, but an overloaded capacity grows dearer. Routes are
*valid* once no capacity is overloaded.

`Progress` counts the thread's iterations, and exchanges routes with the *incumbent*, the best solution of all threads.
"""

from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .feasibility import FIRST_PATIENCE, MOST_PATIENCE, FeasibilitySearch
from .greedy_drop import greedy_drop
from .first_sites import pack, start_on_favoured_nodes
from .site_trials import SiteTrials
from .groundwork import Groundwork, T
from .progress import Progress, Stretch
from .proposals import MoveProposer
from .site_annealing import SiteAnnealing
from .site_elimination import SiteElimination

_FIRST_REPAIR_ROUNDS = 30  # the most rounds in which the first routes are repaired
# An instance is large above this many demands times arcs. A round is then slow, so the first routes are made with
# *hard limits*: overloads get a very high price at once, which saves the rounds in which prices would rise.
_LARGE = 1_000_000
# If a large instance has time for fewer rounds than this, the main loop would not reach better valid routes. So
# `greedy_drop` comes first, which closes the least used nodes and reroutes little more than their demands.
_FEW_ROUNDS = 40


def construct(progress: Progress, groundwork: Groundwork, start: RouteTable | None) -> None:
    """Make the first routes, or take them from `start`, and repair them. They may still be overloaded afterwards."""
    search = progress.search
    is_mixed = search.has_route_costs or search.problem.header["may_reject"]
    if is_mixed or _is_tiny(search):
        groundwork.construction(progress)
    if start is not None:
        search.start_from(start)
    elif not is_mixed and not search.only_sites_cost and search.activation_costs.any() and not search.decided_sites.any() and groundwork.node_advice(progress).weights.any():
        start_on_favoured_nodes(search, groundwork.node_advice(progress), groundwork.hosts(progress))
    elif is_mixed and (routes := groundwork.construction(progress)) is not None:
        search.start_from(routes)
    else:
        search.start(with_hard_limits=_is_large(search))
    search.repair_until_valid(0 if is_many(search) else int(T('FR', 30)))
    if T('V', 0): print(f'{progress.incumbent.budget.elapsed:.2f} start', search.result, search.open_sites.any(axis=1).sum())
    progress.report_best()  # offers any valid routes to the incumbent


def is_many(search):
    return search.solution.uses_windows.any() and search.activation_costs.any()

def _is_tiny(search: LocalSearch) -> bool:
    return len(search.problem.demands) * len(search.problem.arcs) <= 2000


def improve(progress: Progress, groundwork: Groundwork, rng: np.random.Generator, guide: Guide | None) -> NoReturn:
    """Make the first routes valid, and then ever cheaper. This ends only when `progress` raises `SearchFinished`.

    `guide` is a trained agent that biases the choice of which sites to open and close.
    """
    search = progress.search
    progress.end_iteration()  # the construction counts as the first iteration
    proposer = MoveProposer(search, rng, guide)  # draws *moves*, which open, close or relocate sites
    feasibility = FeasibilitySearch(search, progress, proposer, rng)  # removes overloads by such moves
    if is_many(search):
        trials = SiteTrials(progress, proposer, groundwork, rng)
        weights = groundwork.node_advice(progress).weights
        search.estimate(int(T('E0', 2)))
        prices = search.solution.resources['price'].copy()
        pack(progress, trials.coverage, weights, Stretch(progress, 12, 0.1))
        cycle = T('FC', 600)
        while True:
            is_last = progress.rounds_left() < (1 + T('G', 2)) * cycle
            search.solution.resources['price'] = prices
            search.estimate(int(T('E1', 1)))
            trials.run(Stretch(progress, inf if is_last else T('AS', .5) * cycle, T('AS', .5)))
            if T('V', 0): print(f'{progress.incumbent.budget.elapsed:.2f} trials', search.result, search.open_sites.any(axis=1).sum())
            prices = search.solution.resources['price'].copy()
            pack(progress, trials.coverage, weights, Stretch(progress, inf if is_last else (1 - T('AS', .5)) * cycle, T('PE', .88)))
            cycle *= T('G', 2)
    _find_valid_routes(search, progress, feasibility)
    if search.only_sites_cost and _is_large(search) and progress.rounds_left() < _FEW_ROUNDS:
        greedy_drop(search, progress, proposer)
    # The main loop. If all valid routes over the same sites cost the same, the only way to gain is to close sites.
    # Otherwise it is simulated annealing over sets of sites.
    if search.only_sites_cost:
        SiteElimination(search, progress, proposer, feasibility, rng).run()
    else:
        SiteAnnealing(search, progress, proposer, feasibility, groundwork, rng).run()


def _find_valid_routes(search: LocalSearch, progress: Progress, feasibility: FeasibilitySearch) -> None:
    """Reroute and move sites in turn, for twice as long each time, until the current routes are valid."""
    effort = FIRST_PATIENCE  # both the rounds of rerouting, and the moves in a row that may fail
    while search.best_cost == inf:  # no round has had valid routes yet
        search.anneal(rounds=effort)  # reroutes, and keeps the sites
        progress.end_iteration()
        feasibility.run(patience=effort)  # moves sites
        progress.adopt_incumbent()  # another thread may have found valid routes
        effort = min(MOST_PATIENCE, 2 * effort)
    if search.result.overload:  # the valid routes were those of an earlier round, so go back to them
        search.start_from(search.solution.best)


def _is_large(search: LocalSearch) -> bool:
    return len(search.problem.demands) * len(search.problem.arcs) > _LARGE
