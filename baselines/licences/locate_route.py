"""The method `locate-route`: a two-phase heuristic that first locates the functions, and then routes the demands.

It is NFV_Algo+ of Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning", for instances in which a
function may run on only a few nodes, its *sites*. Each site takes one of the function's *licences*.

1. A facility location model (`lp/location.py`) puts the licences where the demands have the least detour.
2. Column generation routes the demands through those sites.

The first phase ignores link capacities, so the second may find no solution. This module runs in the *worker*, a child
process that the main process can stop at any time.

`controls` has a solver's settings, among them the deadline. `partial_deadline(share, deadline)` is the time at which
that share of the time left will have passed. The callback sends a result to the main process: a `Solution`, a lower
bound, or a dict for the solution's `meta`. The *routing LP* is the linear program of column generation, which splits
each demand over the routes found so far.
"""

import time

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.model import Problem
from vnfgym.problem import Instance

from ..columns.solver import ColumnSolver
from ..exact import math_opt
from ..exact.controls import Controls, Listener, partial_deadline
from ..exact.ranges import beyond_float_range
from ..exact.worker_jobs import ResultCallback
from ..lp.location import LocationModel

_LOCATION_SHARE = 0.6  # the most that the first phase takes of the time
_MOST_VARIABLES = 40_000  # of a location model that goes to HiGHS; a larger one gets only a local search
_HINT_SHARE = 0.3  # the most that the local search takes of the first phase, if HiGHS follows
# If the solution costs more than the value of the routing LP by this share, an integer program then chooses among all
# the routes that column generation found, for at most these seconds.
_ROUTE_CHOICE_GAP = 1e-4
_ROUTE_CHOICE_SECONDS = 10.0


def locate_and_route(instance: Instance, weighted: bool, controls: Controls, callback: ResultCallback) -> None:
    """Run both phases. The callback gets the sites, and then each better solution.

    If `weighted`, the location model counts each demand by its rate, and otherwise once.
    """
    solver = ColumnSolver(instance, callback)  # keeps the best solution, its objective, and every route found
    location_deadline = partial_deadline(_LOCATION_SHARE, controls.deadline)
    sites, is_optimal = locate(solver.problem, controls._replace(deadline=location_deadline), weighted=weighted)
    callback({"sites": _named_sites(instance, sites), "location": "optimal" if is_optimal else "local search"})

    # This solves the routing LP, `master`, and rounds it to a solution. The LP may exceed a capacity at a penalty,
    # which `is_exceeded` reports.
    master = solver.route_through(sites, controls.deadline)
    if not master.is_exceeded and solver.objective > master.value * (1 + _ROUTE_CHOICE_GAP):
        choice_deadline = min(controls.deadline, time.time() + _ROUTE_CHOICE_SECONDS)
        solver.choose_from_history(controls._replace(deadline=choice_deadline))
    if solver.best is None and time.time() < controls.deadline:
        callback({"reason": "no routing within the limits was found through the sites of the location model"})


def locate(problem: Problem, controls: Controls, *, weighted: bool) -> tuple[BoolArray, bool]:
    """Return the location model's sites, of shape (nodes, functions), and whether they are proven to be its optimum.

    If `weighted`, the model counts each demand by its rate.
    """
    location = LocationModel(problem, weighted=weighted)
    # `licences` has each function's number of sites, and `allowed`, of shape (nodes, functions), its possible sites.
    if (location.licences == location.allowed.sum(axis=0)).all():  # every possible site gets a licence
        return location.allowed, True
    is_small = location.size <= _MOST_VARIABLES  # then the MILP solver HiGHS follows the local search
    sites = location.local_search(partial_deadline(_HINT_SHARE if is_small else 1.0, controls.deadline))
    sites = location.with_shared_sites(sites)  # breaks ties in favour of fewer nodes
    if not is_small:
        return sites, False

    model, has_licence = location.integer_program()  # the latter has the index of each site's variable
    matrices = model.matrices()
    if beyond_float_range(matrices):  # its numbers are too extreme for HiGHS's tolerances
        return sites, False
    # HiGHS starts from the local search's sites.
    hint = dict(zip(has_licence.ravel().tolist(), sites.ravel().astype(float).tolist(), strict=True))
    ignore_progress = Listener(solution=lambda _: None, bound=lambda _: None)
    outcome = math_opt.minimise(matrices, hint, controls._replace(back_end="highs"), ignore_progress)
    if outcome.values is None:  # `minimise` returns values only if HiGHS has proven them optimal
        return sites, False
    return outcome.values[has_licence] > 0, True


def _named_sites(instance: Instance, sites: BoolArray) -> dict[str, list[str]]:
    """Return the ids of each function's sites."""
    named = {}
    for function, is_site in zip(instance.functions, sites.T, strict=True):
        named[function.id] = [instance.nodes[node].id for node in np.flatnonzero(is_site).tolist()]
    return named
