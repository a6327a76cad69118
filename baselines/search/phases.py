"""The phases that each thread of the method `search` goes through, from no routes to the end of the budget.

The search chooses which *sites* are open, where a site is a function on a node. After each change the engine's
`LocalSearch` repairs the routes, in *rounds* that each reroute up to all the demands. Routes are *valid* once no
capacity is overloaded.
"""

from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .feasibility import FIRST_PATIENCE, MOST_PATIENCE, FeasibilitySearch
from .greedy_drop import greedy_drop
from .progress import Progress
from .proposals import MoveProposer
from .site_annealing import SiteAnnealing
from .site_elimination import SiteElimination

_FIRST_REPAIR_ROUNDS = 30
# Above this many demands times arcs a round is slow, so the first routes avoid overloads in place of negotiating them.
_LARGE = 1_000_000
# With time for fewer rounds than this, annealing would not reach valid routes, so the greedy drop comes first.
_FEW_ROUNDS = 40


def construct(progress: Progress, start: RouteTable | None) -> None:
    """Make the first routes, or take them from `start`, and repair them. They may still be overloaded afterwards."""
    search = progress.search
    if start is None:
        search.start(with_hard_limits=_is_large(search))
    else:
        search.start_from(start)
    search.repair_until_valid(_FIRST_REPAIR_ROUNDS)
    progress.report_best()


def improve(progress: Progress, rng: np.random.Generator, guide: Guide | None) -> NoReturn:
    """Make the first routes valid, and then ever cheaper. This ends only when `progress` raises `SearchFinished`."""
    search = progress.search
    progress.end_iteration()  # the construction counts as the first
    proposer = MoveProposer(search, rng, guide)
    feasibility = FeasibilitySearch(search, progress, proposer, rng)
    _find_valid_routes(search, progress, feasibility)
    if _is_large(search) and progress.rounds_left() < _FEW_ROUNDS:
        greedy_drop(search, progress, proposer)
    if search.only_sites_cost:
        SiteElimination(search, progress, proposer, feasibility, rng).run()
    else:
        SiteAnnealing(search, progress, proposer, feasibility, rng).run()


def _find_valid_routes(search: LocalSearch, progress: Progress, feasibility: FeasibilitySearch) -> None:
    """Reroute and move sites in turn, for twice as long each time, until the search stands on valid routes."""
    effort = FIRST_PATIENCE  # both the rounds of rerouting, and the moves in a row that may fail
    while search.best_cost == inf:
        search.anneal(rounds=effort)
        progress.end_iteration()
        feasibility.run(patience=effort)
        progress.adopt_incumbent()
        effort = min(MOST_PATIENCE, 2 * effort)
    if search.result.overload:
        search.start_from(search.solution.best)


def _is_large(search: LocalSearch) -> bool:
    return len(search.problem.demands) * len(search.problem.arcs) > _LARGE
