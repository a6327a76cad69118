"""The exact finish: most routes stay, and CP-SAT chooses among a pool of routes for the rest.

The model has only those routes and the open sites, so it proves nothing.
"""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.sparse import block_array, csr_array

from vnfgym.engine.duals import PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import join_resources, split_resources
from vnfgym.engine.route_table import RouteTable, trimmed
from vnfgym.engine.routes import REJECTED, SERVED, STEP
from vnfgym.engine.routing.label_setting import QUICK
from vnfgym.problem import Unsupported
from vnfgym.workers import WorkerDied, run_in_worker

from ..exact.linear import Indices, Matrices
from ..lp.placement_model import PlacementModel
from ..lp.route_columns import RouteColumns, columns_of_routes, rejection_columns

_SOLVER = "vnfgym.baselines.exact.cp_sat:best_within"  # by name, so that only the worker loads OR-Tools
_MOST_FREE = 150
_PRICINGS = 60
MOST_DEMANDS = 3000


def finish(walk: LocalSearch, rng: np.random.Generator, work: float, stop: Callable[[], bool]) -> RouteTable | None:
    """The best choice found within this much of CP-SAT's deterministic time. It may still be a hair overloaded."""
    routing = walk.solution.routes
    served = np.flatnonzero(routing.outcomes == SERVED)
    now = columns_of_routes(walk.router, served, routing.steps[served])
    pool = (
        now + _alternatives(walk, _free_demands(walk, now, rng), rng, stop) + rejection_columns(walk.router)
    ).distinct()
    model = _model(walk, pool)
    first_route = len(model.cost) - len(pool)
    hint = {first_route + route: float(route < len(now)) for route in range(len(pool))}
    try:
        answers = list(run_in_worker(_SOLVER, (model, hint, int(rng.integers(2**31)), work), stop))
    except (WorkerDied, Unsupported):
        return None
    if not answers:
        return None
    chosen = RouteTable(routing.outcomes.copy(), routing.steps.copy())
    for route in np.flatnonzero(answers[-1][first_route:]):
        demand, steps = pool.demands[route], pool.steps[route]
        chosen.outcomes[demand], chosen.steps[demand, : len(steps)] = SERVED if len(steps) else REJECTED, steps
    return trimmed(chosen)


def _free_demands(walk: LocalSearch, now: RouteColumns, rng: np.random.Generator) -> Indices:
    """A random choice that favours those on dear limits, and has all that are not served."""
    weights = np.full(len(walk.problem.demands), inf)
    paid = now.loads @ walk.solution.resources["price"]
    weights[now.demands] = np.argsort(np.argsort(paid / walk.problem.demands["rate"][now.demands])) + len(now) / 4
    return np.sort(np.argsort(rng.exponential(size=len(weights)) / weights)[:_MOST_FREE])


def _alternatives(walk: LocalSearch, free: Indices, rng: np.random.Generator, stop: Callable[[], bool]) -> RouteColumns:
    """The cheapest routes at the negotiated prices, shaken more and more."""
    problem, sites = walk.problem, walk.solution.sites
    views = split_resources(problem, walk.solution.resources)
    hosting = views.pools["price"] + (sites["cost"] + views.slots["price"][:, None]) * sites["instances_per_load"]
    crossing, least = (
        views.arcs["price"] + walk.solution.header["hop_price"],
        float(walk.solution.header["hop_price"][0]),
    )
    steps = np.zeros((len(problem.demands), walk.router.width), STEP)
    pool = columns_of_routes(walk.router, free[:0], steps[:0])
    for spread in np.geomspace(0.05, 1, _PRICINGS):
        if stop():
            break
        arcs, cpu, pools = (
            p * rng.lognormal(0, spread, p.shape) for p in (crossing, views.nodes["price"], hosting + least)
        )
        found = np.zeros(len(problem.demands), PRICING_RESULT)
        found["price"][free] = inf
        prices = DualPrices(join_resources(problem, arcs=arcs, nodes=cpu, pools=np.where(walk.open_sites, pools, inf)))
        price_demands(*walk.router.arrays, prices, QUICK, (0, len(found)), found, steps)
        priced = np.flatnonzero(found["price"] < inf)
        pool = (pool + columns_of_routes(walk.router, priced, steps[priced])).distinct()
    return pool


def _model(walk: LocalSearch, pool: RouteColumns) -> Matrices:
    """The frame's variables, then the routes."""
    frame, demands = PlacementModel(walk.problem), len(walk.problem.demands)
    upper = frame.upper.copy()
    upper[frame.counts[~walk.open_sites]] = 0
    matrix = block_array([[frame.by_variable, frame.by_load @ pool.loads.T], [None, pool.serving(demands)]])
    return Matrices(
        np.concatenate([frame.cost, pool.costs]) * (not walk.only_sites_cost),
        0.0,
        np.concatenate([upper, np.ones(len(pool))]),
        csr_array(matrix),
        np.concatenate([frame.row_lower, np.ones(demands)]),
        np.concatenate([frame.row_upper, np.ones(demands)]),
        np.ones(len(upper) + len(pool), bool),
    )
