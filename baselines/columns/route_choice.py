"""The integer program that chooses one route for each demand, among those that column generation has found.

This is the restricted master heuristic, and the last step of Huin, Jaumard and Giroire, "Optimal Network Service Chain
Provisioning". An optimal solution may need a route that was never found, so the program proves no bound.

    y[r]     1 if route r is chosen
    b[v, f]  1 if node v has one of the max_sites[f] licences to run function f

    minimise    the cost of y
    subject to  each demand's y add up to 1
                the load of y <= the limit, on each arc and each node resource
                sum over v of b[v, f] <= max_sites[f]
                the sum of one demand's y that run f on v <= b[v, f]

`model.variables(*shape)` adds variables, binary by default, and `model.rows(*shape)` adds empty constraints. Both
return arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to each
row. A row with no finite bound is left out. The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`,
just above 1, so limits are multiplied by it.
"""

from collections.abc import Callable

import numpy as np

from vnfgym.engine.model import Problem
from vnfgym.engine.resources import first_pool_resource, network_limits
from vnfgym.engine.route_columns import RouteColumns

from ..exact.back_ends import optimise
from ..exact.controls import Controls
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, LinearModel


def choose_routes(
    problem: Problem,
    routes: RouteColumns,
    num_hinted: int,
    controls: Controls,
    on_solution: Callable[[RouteColumns], None],
) -> None:
    """Solve the program, and pass each solution's routes to `on_solution`.

    If `num_hinted` is not 0, the first that many routes are a known solution, from which the solver starts.
    """
    model = LinearModel()
    # For each route, `routes` has its cost in `costs`, and the index of its demand in `demands`.
    is_chosen = model.variables(len(routes), cost=routes.costs)
    demand_rows = model.rows(len(problem.demands), lower=1, upper=1)
    model.add(demand_rows[routes.demands], is_chosen)

    limits = network_limits(problem)  # of the arcs, and then of the nodes' resources, such as cpu; `inf` for none
    capacity_rows = model.rows(len(limits), upper=limits * TOLERANCE_FACTOR)
    # `routes.loads` has shape (routes, resources). The arcs and node resources come first, in the order of `limits`.
    loads = routes.loads[:, : len(limits)].tocoo()
    model.add(capacity_rows[loads.col], is_chosen[loads.row], loads.data)
    _add_licences(model, problem, routes, is_chosen)

    hint = {}
    if num_hinted:  # y are the model's first variables, so a route's index is also its variable's
        hint = {route: 1.0 if route < num_hinted else 0.0 for route in range(len(routes))}
    # `controls` has the solver's settings. The last argument is called with the variables' values in each solution.
    optimise(model, hint, controls, lambda values: on_solution(routes[np.flatnonzero(values[is_chosen])]))


def _add_licences(model: LinearModel, problem: Problem, routes: RouteColumns, is_chosen: Indices) -> None:
    """Add the variables b, and the last two kinds of row. A *site* is a pair of a node and a function."""
    max_sites = problem.functions["max_sites"]  # `inf` for a function that needs no licences
    has_licence = model.variables(*problem.pools.shape)  # (nodes, functions)
    model.add(model.rows(len(max_sites), upper=max_sites), has_licence)

    # The last resources are the sites, flattened from (nodes, functions). A route has a load on each that it uses.
    site_loads = routes.loads[:, first_pool_resource(problem) :].tocoo()
    needs_licence = np.broadcast_to(np.isfinite(max_sites), has_licence.shape).ravel()[site_loads.col]
    route = site_loads.row[needs_licence]
    site = site_loads.col[needs_licence]
    # There is a row for each pair of a demand and a site that one of its routes uses. A pair is coded as one number.
    num_sites = max(1, has_licence.size)
    pairs, pair_of = np.unique(routes.demands[route] * num_sites + site, return_inverse=True)
    linking_rows = model.rows(len(pairs), upper=0)
    model.add(linking_rows[pair_of], is_chosen[route])
    model.add(linking_rows, has_licence.ravel()[pairs % num_sites], -1)
