"""Diving heuristics, which turn the fractional solution of column generation into a whole one.

A dive fixes some variables, runs column generation again so that the others adapt, and repeats (Sadykov et al., "Primal
Heuristics for Branch and Price: The Assets of Diving Methods", 2019). `dive_on_sites` decides on which nodes, or
*sites*, each function may run. Each site takes one of the function's *licences*, of which there may be too few for all
its possible sites. `dive_on_routes` then gives each demand one route.

The *master* is the restricted master problem, a linear program that gives each route a share of its demand. It may
exceed a capacity at a penalty, and then `is_exceeded`. These of its arrays have shape (nodes, functions): `sites`,
those still open; `fixed_sites`, those that must have a licence; and `licence_shares`, the fractional licences in its
solution. For each function, `licences` is the most sites it may have, and `lacks_licences` says whether more are open.
"""

import time
from collections.abc import Callable
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_columns import RouteColumns

from ..exact.linear import Indices
from .generation import generation_rounds
from .simplex_master import SimplexMaster

_MOST_STEPS = 60  # of a dive on routes, counting those that are taken again after going back
_ROUNDS_PER_STEP = 8  # of column generation; more let the rest adapt better, and take longer
_LOAD_WEIGHT = 1e-3  # in a site's score, so that load only breaks ties
_WHOLE_LICENCE = 1 - 1e-6  # a share of a licence above this counts as 1
_WHOLE_ROUTE = 1 - 1e-7  # likewise for a share of a route
_LOAD_TOLERANCE = 0.5e-9  # a load may exceed its limit by this share, which is half of what the solution checker allows
# Before a step is taken again, an overloaded capacity is lowered by this multiple of its overload, plus this share of
# its limit.
_BACKOFF_FACTOR = 1.2
_BACKOFF_SHARE = 1e-7


def dive_on_sites(master: SimplexMaster, deadline: float) -> None:
    """Fix each function's licences to its most favoured sites, a few at a time, and close its other sites at the end.

    Afterwards no function has more sites than licences. Once time has run out, the rest are fixed in one step.
    """
    while master.lacks_licences.any():
        # (nodes, functions) the rate that the master's solution sends through each site
        loads = split_resources(master.pricer.problem, master.shares @ master.routes.loads).pools
        # Adding 1 for a fixed site keeps it at the top of the ranking.
        scores = master.licence_shares + master.fixed_sites + _LOAD_WEIGHT * loads / max(loads.max(), 1e-300)
        scores = np.where(master.sites, scores, -1.0)
        ranks = np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0)  # of the nodes, for each function
        if time.time() >= deadline:
            num_to_fix = master.licences
        else:
            # For each function, fix one site more than it has whole licences or fixed sites, whichever are more.
            num_whole = (master.licence_shares > _WHOLE_LICENCE).sum(axis=0)
            num_to_fix = np.minimum(master.licences, np.maximum(num_whole, master.fixed_sites.sum(axis=0)) + 1)
        master.fixed_sites = (ranks < num_to_fix) & master.sites & master.lacks_licences
        is_complete = master.lacks_licences & (num_to_fix == master.licences)  # (functions,)
        master.close_sites(~master.fixed_sites & is_complete)
        if master.lacks_licences.any():
            _reoptimise(master, master.all_demands, deadline, _ROUNDS_PER_STEP)


def dive_on_routes(
    master: SimplexMaster, deadline: float, on_solution: Callable[[RouteColumns], None], seed: int = 0
) -> None:
    """Pass each solution found, a route for each demand, to `on_solution`. No function may lack licences for its sites.

    A demand's *main route* is the one with its largest share. Each step finds the largest rate among the demands that
    are split over several routes, and fixes every demand above half that rate to its main route. The smaller ones stay
    *free*, and make up for the rounding. Where they cannot, the step is taken again with less capacity on what was
    overloaded.

    With a seed other than 0, the main route is drawn by the shares, so that another dive ends elsewhere. The dive
    changes the master, so give it a copy.
    """
    rng = np.random.default_rng(seed) if seed else None
    rates = master.pricer.problem.demands["rate"]
    # A *resource* is an arc, or something that a node has, such as cpu. `master.limited` has the indices of those with
    # a limit, and `master.routes.loads` has shape (routes, resources).
    limits = master.capacities.copy()  # the true limits, before the dive lowers any
    is_free = master.all_demands  # a mask that is true for every demand
    earlier_steps: list[tuple[SimplexMaster, BoolArray]] = []  # the master and `is_free` before each step deeper
    for step in range(_MOST_STEPS):
        # The first step runs column generation to its end.
        if not _reoptimise(master, is_free, deadline, inf if step == 0 else _ROUNDS_PER_STEP):
            return
        main_routes = _main_routes(master, rng)
        overloads = master.routes.loads[main_routes].sum(axis=0)[master.limited] - limits * (1 + _LOAD_TOLERANCE)
        rounding_fits = (overloads <= 0).all()
        if rounding_fits:
            on_solution(master.routes[main_routes])

        is_split = master.shares[main_routes] < _WHOLE_ROUTE
        if is_split.any() and not master.is_exceeded:  # go deeper
            earlier_steps.append((master.copy(), is_free))
            is_free = is_free & (rates <= rates[is_split].max() / 2)
            is_main = np.isin(np.arange(len(master.routes)), main_routes)
            master.keep_routes(is_free[master.routes.demands] | is_main)
            master.capacities = limits.copy()  # undo any lowering, so that the free demands can use the room
        elif rounding_fits or not earlier_steps:  # the dive has a solution, or no step to go back to
            return
        else:  # go back a step
            # Each capacity is lowered in proportion to its margin, which is its overload. One that is not overloaded
            # has the margin 0, unless no demand was left free to adapt. Then the next rounding would only overload it
            # in turn, so its margin is the largest overload of any capacity.
            margins = np.where(overloads > 0, overloads, 0.0 if is_free.any() else overloads.max())
            master, is_free = earlier_steps.pop()
            extra = np.where(margins > 0, _BACKOFF_SHARE * limits, 0.0)
            master.capacities = np.maximum(0, master.capacities - _BACKOFF_FACTOR * margins - extra)


def _reoptimise(master: SimplexMaster, is_free: BoolArray, deadline: float, most_rounds: float) -> bool:
    """Run column generation for the free demands, and return whether it solved the master at least once."""
    # Each round yields a lower bound, which is `inf` if some demand has no route at all.
    bounds = list(generation_rounds(master, is_free, deadline, most_rounds))
    return bool(bounds) and bounds[-1] < inf


def _main_routes(master: SimplexMaster, rng: np.random.Generator | None) -> Indices:
    """Return each demand's route with the largest share or, given a generator, one that is drawn by the shares."""
    priorities = master.shares
    if rng is not None:  # each route then has the highest priority with a probability equal to its share
        priorities = priorities / rng.exponential(size=len(priorities))
    order = np.lexsort((-priorities, master.routes.demands))
    # The routes are sorted by demand, and then by falling priority. Take each demand's first.
    return order[np.searchsorted(master.routes.demands[order], np.arange(master.num_demands))]
