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

from vnfgym.engine.local_search.completion import Completion, default_rounds
from vnfgym.engine.local_search.guides import MoveGuide
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .cycles import Cycles
from .feasibility import FIRST_PATIENCE, MOST_PATIENCE, FeasibilitySearch
from .first_sites import start_on_favoured_nodes
from .greedy_drop import greedy_drop
from .groundwork import Groundwork
from .progress import Progress
from .proposals import MoveProposer
from .site_elimination import SiteElimination

_FIRST_REPAIR_ROUNDS = 30  # the most rounds in which the first routes are repaired
# An instance's size is its demands times its arcs. Up to the first size, the constructions take a few milliseconds. A
# longer time limit affords them on a larger instance, up to the last size, at which they take about half a second.
_TINY = 2_000
_SIZE_PER_SECOND = 4_000
_SMALL = 30_000
# Above this size a round is slow, so the first routes are made with *hard limits*: overloads get a very high price at
# once, which saves the rounds in which prices would rise. And `greedy_drop` comes before any slower closing of sites.
_LARGE = 1_000_000


def construct(
    progress: Progress, groundwork: Groundwork, rng: np.random.Generator, start: RouteTable | None, is_first: bool
) -> None:
    """Make the first routes, or take them from `start`. They may still be overloaded afterwards.

    With no `start`, a policy's prediction gives the first sites, if there is one.
    Only the first thread begins with the constructions, so that the others can search meanwhile.
    """
    search = progress.search
    prediction = groundwork.prediction if start is None else None
    is_led_by_relaxation = not search.is_mixed and _is_choice_of_nodes(search)
    if prediction is not None and not is_led_by_relaxation:
        completion = Completion(search, prediction.needs, rng, stop=lambda: progress.is_stopped)
        if completion.run(prediction.sites, default_rounds(search)):
            progress.report_best()
            return
        search.open_sites[:] = search.possible_sites
    if is_first and (search.is_mixed or _are_constructions_cheap(progress)):
        constructions = groundwork.constructions(progress)
        # Only where loads must be packed into instances, and routes are free, is the search's own start the better one.
        if start is None and constructions and (search.is_mixed or search.only_sites_cost):
            start = constructions[0]
    if start is not None:
        search.start_from(start)
    elif is_led_by_relaxation and groundwork.node_advice(progress).weights.any():
        sites = None if prediction is None else prediction.sites
        start_on_favoured_nodes(search, groundwork.node_advice(progress), groundwork.hosts(progress), sites)
        return  # these nodes are too few to be repaired without packing
    else:
        search.start(with_hard_limits=_size(search) > _LARGE)
    search.repair_until_valid(_FIRST_REPAIR_ROUNDS)
    progress.report_best()  # offers any valid routes to the incumbent


def improve(progress: Progress, groundwork: Groundwork, rng: np.random.Generator, guide: MoveGuide | None) -> NoReturn:
    """Make the first routes valid, and then ever cheaper. This ends only when `progress` raises `SearchFinished`.

    `guide` is a trained agent that biases the choice of which sites to open and close.
    """
    search = progress.search
    proposer = MoveProposer(search, rng, guide)  # draws *moves*, which open, close or relocate sites
    feasibility = FeasibilitySearch(search, progress, proposer, rng)  # removes overloads by such moves
    if search.only_sites_cost:  # all valid routes over the same sites cost the same, so only closing sites can gain
        _find_valid_routes(progress, groundwork, feasibility)
        progress.end_iteration()  # the construction counts as an iteration
        if _size(search) > _LARGE:
            greedy_drop(search, progress, proposer)
        SiteElimination(search, progress, proposer, feasibility, rng).run()

    cycles = Cycles(progress, groundwork, proposer, feasibility, rng)
    progress.restart_timing()
    if search.best_cost == inf:
        cycles.pack_quickly()
    if search.best_cost == inf:
        _find_valid_routes(progress, groundwork, feasibility)
    progress.end_iteration()
    if (search.open_sites == search.possible_sites).all():
        cycles.drop_least_used_nodes()
    cycles.run()


def _are_constructions_cheap(progress: Progress) -> bool:
    """Return whether the budget has room for the constructions, on an instance where they seldom beat the search."""
    seconds = progress.seconds_left if progress.iteration_limit is None else inf  # so that the clock decides nothing
    return _size(progress.search) <= min(_SMALL, _TINY + _SIZE_PER_SECOND * seconds)


def _is_choice_of_nodes(search: LocalSearch) -> bool:
    """Return whether nodes cost something to activate, and an active node may open all its sites."""
    has_licences = (search.problem.functions["max_sites"] < inf).any()
    are_all_decided = (search.decided_sites == search.possible_sites).all()
    return bool(search.activation_costs.any() and not (has_licences or are_all_decided or search.only_sites_cost))


def _find_valid_routes(progress: Progress, groundwork: Groundwork, feasibility: FeasibilitySearch) -> None:
    """Get valid routes from a construction. Or else reroute and move sites in turn, for twice as long each time."""
    search = progress.search
    if search.best_cost == inf and (constructions := groundwork.constructions(progress)):
        search.start_from(constructions[0])
    effort = FIRST_PATIENCE  # both the rounds of rerouting, and the moves in a row that may fail
    while search.best_cost == inf:  # no round has had valid routes yet
        search.open_sites[:] |= search.possible_sites & (search.problem.functions["max_sites"] == inf)
        search.anneal(rounds=effort)  # reroutes, and keeps the sites
        progress.end_iteration()
        feasibility.exchange_if_due()
        feasibility.run(patience=effort)  # moves sites
        if search.only_sites_cost and search.best_cost == inf:
            feasibility.follow_advice()
        progress.adopt_incumbent()  # another thread may have found valid routes
        effort = min(MOST_PATIENCE, 2 * effort)
    if search.result.overload:  # the valid routes were those of an earlier round, so go back to them
        search.start_from(search.solution.best)


def _size(search: LocalSearch) -> int:
    return len(search.problem.demands) * len(search.problem.arcs)
