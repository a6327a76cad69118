"""The last resort of the method `search` against a small overload: a set-partitioning model over a few routes.

Most demands keep their routes. For the others, the *free* demands, alternative routes are generated, and CP-SAT chooses
one route for each demand so that every capacity holds. Each route is a column of the model. The model has only those
routes and the *sites* (network functions on nodes) that the search has open, so its failure proves nothing.

A *resource* is a capacity that demands share: an arc, a node resource such as cpu, a node's *slots* (its room for
function instances), or a *pool* (the rate that the instances of one site can process). The search keeps a price on
each, which rises while it is overloaded. A route is a row of *steps*, each of which runs some functions on a node and
then crosses an arc. `search.router` holds the instance as arrays, and finds cheapest routes.
"""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.sparse import block_array, csr_array

from vnfgym.engine.arrays import FloatArray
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

_SOLVER = "vnfgym.baselines.exact.cp_sat:best_within"  # named, so that only the worker process loads OR-Tools
_MOST_FREE_DEMANDS = 150  # more give the model more choice, and make it slower to solve
# The free demands are drawn at random. A served demand's weight is its rank, from 0 for the least congested route, plus
# this times the number of served demands. Raising it makes the draw more uniform.
_RANK_OFFSET = 0.25
# Each free demand is routed this many times, at prices whose log-normal noise has a sigma that rises over this range.
_NUM_PRICINGS = 60
_NOISE_RANGE = (0.05, 1)


def solve_set_partitioning(
    search: LocalSearch, rng: np.random.Generator, work: float, stop: Callable[[], bool]
) -> RouteTable | None:
    """Return the best routes that CP-SAT finds in `work` deterministic seconds, or `None` if it finds none.

    Deterministic seconds are CP-SAT's measure of effort, which does not depend on the clock. The routes may still be
    overloaded within the solver's tolerance. `search` itself is not changed. The call ends early if `stop` returns
    true.
    """
    routes = search.solution.routes  # for each demand, its outcome (such as SERVED or REJECTED) and its row of steps
    served = np.flatnonzero(routes.outcomes == SERVED)
    current = columns_of_routes(search.router, served, routes.steps[served])
    free_demands = _draw_free_demands(search, current, rng)
    alternatives = _alternative_routes(search, free_demands, rng, stop)
    rejections = rejection_columns(search.router)  # a column with no steps for each demand, if rejection is allowed
    columns = (current + alternatives + rejections).distinct()  # `+` concatenates, and `distinct` keeps the order

    model = _build_model(search, columns)
    first_column = len(model.cost) - len(columns)  # the index of the first column's variable; the columns come last
    # The hint is the current routes, which come first among the columns.
    hint = {first_column + column: 1.0 if column < len(current) else 0.0 for column in range(len(columns))}
    seed = int(rng.integers(2**31))  # CP-SAT's seed is a 32-bit signed integer
    try:
        # The solver runs in another process, so that `stop` can end it. It yields the values of each better solution.
        solutions = list(run_in_worker(_SOLVER, (model, hint, seed, work), stop))
    except (WorkerDied, Unsupported):  # the process died or refused the model; the search can go on without this step
        return None
    if not solutions:
        return None
    chosen = np.flatnonzero(solutions[-1][first_column:])
    return _with_routes(routes, columns[chosen])


def _draw_free_demands(search: LocalSearch, current: RouteColumns, rng: np.random.Generator) -> Indices:
    """Draw the demands that may change their routes: first the unserved, then mostly those on congested resources."""
    demands = search.problem.demands
    route_prices = current.loads @ search.solution.resources["price"]  # `loads` is (columns, resources)
    # The route with the lowest price per unit of rate, which is the least congested, has the rank 0.
    ranks = np.argsort(np.argsort(route_prices / demands["rate"][current.demands]))
    weights = np.full(len(demands), inf)  # an unserved demand keeps this weight, so it is drawn first
    weights[current.demands] = ranks + _RANK_OFFSET * len(current)
    # Taking the smallest of these keys is weighted sampling without replacement.
    keys = rng.exponential(size=len(weights)) / weights
    return np.sort(np.argsort(keys)[:_MOST_FREE_DEMANDS])


def _alternative_routes(
    search: LocalSearch, free_demands: Indices, rng: np.random.Generator, stop: Callable[[], bool]
) -> RouteColumns:
    """Return the distinct cheapest routes of the free demands, at ever noisier versions of the search's prices."""
    num_demands = len(search.problem.demands)
    steps = np.zeros((num_demands, search.router.width), STEP)  # a row for each demand, with room for any route
    columns = columns_of_routes(search.router, free_demands[:0], steps[:0])  # none yet
    for sigma in np.geomspace(*_NOISE_RANGE, _NUM_PRICINGS):
        if stop():
            break
        prices = _noisy_prices(search, rng, sigma)
        # Before the call, `results["price"]` is a cutoff for each demand: 0 skips it, and `inf` accepts any route.
        # Afterwards it is the price of the route that was written to `steps`, or `inf` if none was.
        results = np.zeros(num_demands, PRICING_RESULT)
        results["price"][free_demands] = inf
        demand_range = (0, num_demands)
        # QUICK is the router's low effort, at which it may settle for a route that is not the very cheapest.
        price_demands(*search.router.arrays, prices, QUICK, demand_range, results, steps)
        routed = np.flatnonzero(results["price"] < inf)
        columns = (columns + columns_of_routes(search.router, routed, steps[routed])).distinct()
    return columns


def _noisy_prices(search: LocalSearch, rng: np.random.Generator, sigma: float) -> DualPrices:
    """Return the congestion prices that the search has reached, each times log-normal noise. Closed sites are `inf`."""

    def with_noise(prices: FloatArray) -> FloatArray:
        return prices * rng.lognormal(0, sigma, prices.shape)

    resources = split_resources(search.problem, search.solution.resources)  # a view for each kind of resource
    sites = search.solution.sites  # (nodes, functions); "cost" is that of one function instance
    # A unit of rate at a site fills "instances_per_load" of an instance. It pays that share of the instance's cost, and
    # of the price of the instance's slot.
    instance_prices = sites["cost"] + resources.slots["price"][:, None]
    site_prices = resources.pools["price"] + instance_prices * sites["instances_per_load"]
    # The search keeps routes short by a small price on each hop. Here the sites get it too, since the noise is a factor
    # and would leave a price of 0 unchanged. The header is an array of one record.
    hop_price = float(search.solution.header["hop_price"][0])

    arcs = with_noise(resources.arcs["price"] + hop_price)
    nodes = with_noise(resources.nodes["price"])
    pools = np.where(search.open_sites, with_noise(site_prices + hop_price), inf)
    return DualPrices(join_resources(search.problem, arcs=arcs, nodes=nodes, pools=pools))


def _build_model(search: LocalSearch, columns: RouteColumns) -> Matrices:
    """Return the integer program. Its variables are those of `PlacementModel`, and then a binary for each column.

    The former say how many function instances run on each site, and which nodes are active. The rows are the
    placement's capacity constraints, and then one for each demand, which takes exactly one column.
    """
    placement = PlacementModel(search.problem)
    num_demands = len(search.problem.demands)
    placement_upper = placement.upper.copy()
    # A closed site has no instances. `counts` is (nodes, functions), the index of the variable that counts them.
    placement_upper[placement.counts[~search.open_sites]] = 0
    costs = np.concatenate([placement.cost, columns.costs])
    if search.only_sites_cost:  # all valid routes over the open sites cost the same, so any will do
        costs[:] = 0
    # Each list has a block for the placement's variables, and one for the columns. `by_variable` and `by_load` are the
    # capacity rows' coefficients of those variables and of the resources' loads. `serving` is (demands, columns), with
    # a 1 where the column is the demand's.
    capacity_rows = [placement.by_variable, placement.by_load @ columns.loads.T]
    demand_rows = [None, columns.serving(num_demands)]
    return Matrices(
        cost=costs,
        offset=0.0,  # the objective's constant term
        upper=np.concatenate([placement_upper, np.ones(len(columns))]),
        matrix=csr_array(block_array([capacity_rows, demand_rows])),
        row_lower=np.concatenate([placement.row_lower, np.ones(num_demands)]),
        row_upper=np.concatenate([placement.row_upper, np.ones(num_demands)]),
        integer=np.ones(len(costs), bool),
    )


def _with_routes(routes: RouteTable, chosen: RouteColumns) -> RouteTable:
    """Return a copy of the routes in which each chosen column replaces the route of its demand.

    Every column fits in a row, since the search's routes and the alternatives both have rows of `router.width` steps.
    """
    table = RouteTable(routes.outcomes.copy(), routes.steps.copy())
    for demand, steps in zip(chosen.demands, chosen.steps, strict=True):
        table.outcomes[demand] = SERVED if len(steps) else REJECTED
        table.steps[demand, : len(steps)] = steps
    return trimmed(table)  # with less of the padding that follows each route
