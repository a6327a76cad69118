"""Rerouting the requests of a whole online trace, with all of them known in advance. The method `hindsight` uses it.

A *trace* is a finite list of *requests*, which are demands that arrive and depart. The *moments* are the times at which
loads can peak, and each network resource (an arc, or a node resource such as cpu) has a load at each moment. A request
loads its route during all the moments for which it stays. Overloads are allowed but charged, as in negotiated
congestion: the caller raises the prices between calls.

The *layered router* finds the cheapest walk at the prices in its `graph`, within the `graph.room` of each resource. The
instance must have additive route costs and no limits but capacities, which the caller checks with `can_negotiate`
(`baselines/online/negotiation.py`). The resources after the network resources include the *pools*, the capacities of
function instances, which have neither a limit nor a price here.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import BoolArray, FloatArray, IntArray, Records
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.model import Problem, problem_at
from vnfgym.engine.objective import rejection_cost, route_cost
from vnfgym.engine.resources import POOL_LOAD, list_uses
from vnfgym.engine.routing.costs import fill_layered_graph
from vnfgym.engine.routing.layered_branching import LayeredRouter, cheapest_walk
from vnfgym.engine.routing.layered_paths import LayeredGraph, load_arcs


class TraceSolution(NamedTuple):
    """A route or a rejection for each request, with the loads that they make. It may be overloaded."""

    spans: IntArray  # (requests, 2) each one's first moment, and the one after its last
    limits: FloatArray  # (network resources,)
    loads: FloatArray  # (network resources, moments)
    prices: FloatArray  # (network resources, moments) for one unit
    routes: Records  # (requests, steps) a row means nothing unless its request is served
    served: BoolArray  # (requests,)
    costs: FloatArray  # (requests,) what each adds to the objective


class _Stay(NamedTuple):
    """What the price of a resource depends on, for one request."""

    solution: TraceSolution
    first_moment: int  # of the request's stay
    end_moment: int  # the one after its last
    overload_price: float  # for each unit and moment of overload


@kernel
def reroute_requests(
    problems: Problem, router: LayeredRouter, solution: TraceSolution, order: IntArray, overload_price: float
) -> None:
    """Give each of these requests in turn its cheapest walk at the solution's prices, or reject it if that costs less.

    A walk also pays `overload_price` for each unit and moment of overload that it adds. At `inf` it may add none.
    """
    problem = problem_at(problems, 0)  # the arrays are a batch of one
    load_arcs(problem, router.graph)
    for index in order:
        demand = problem.demands[index]
        if solution.served[index]:
            _change_loads(problem, solution, index, -1.0, router.graph.uses)
        _fill_graph(problem, router.graph, solution, index, overload_price)
        cutoff = rejection_cost(problem, demand)  # `inf` where rejection is not allowed
        price, _ = cheapest_walk(problem, router, demand, cutoff, solution.routes[index])  # the cutoff, if none is less
        solution.served[index] = price < cutoff
        if solution.served[index]:
            _change_loads(problem, solution, index, 1.0, router.graph.uses)
            solution.costs[index] = route_cost(problem, demand, solution.routes[index])
        else:
            solution.costs[index] = cutoff


@routine
def _fill_graph(
    problem: Problem, graph: LayeredGraph, solution: TraceSolution, index: int, overload_price: float
) -> None:
    """Set the room and the prices that one request sees.

    Where overloads are allowed, the room is the whole limit, and the other requests' loads only raise the price.
    """
    stay = _Stay(solution, solution.spans[index, 0], solution.spans[index, 1], overload_price)
    for resource in range(len(solution.limits)):
        peak_load = 0.0
        if overload_price == inf:
            for moment in range(stay.first_moment, stay.end_moment):
                peak_load = max(peak_load, solution.loads[resource, moment])
        graph.room[resource] = max(0.0, solution.limits[resource] - peak_load)
    # Price each arc and host at its cost in the objective, plus `_price_over_stay` for each resource that it takes.
    # The 0.0 adds no price for a hop.
    fill_layered_graph(problem, graph, problem.demands[index], stay, _price_over_stay, 0.0)


@inlined
def _price_over_stay(problem: Problem, stay: _Stay, resource: int, amount: float) -> float:
    """Return the price of taking an amount of a resource for the whole stay."""
    solution = stay.solution
    if resource >= len(solution.limits):
        return 0.0  # pools are free here
    loads = solution.loads[resource]
    prices = solution.prices[resource]
    limit = solution.limits[resource]
    unit_price = 0.0
    overload = 0.0
    for moment in range(stay.first_moment, stay.end_moment):
        unit_price += prices[moment]
        overload += min(amount, max(0.0, loads[moment] + amount - limit))
    if stay.overload_price == inf:
        return amount * unit_price  # the room already forbids any overload
    return amount * unit_price + stay.overload_price * overload


@routine
def _change_loads(problem: Problem, solution: TraceSolution, index: int, sign: float, uses: Records) -> None:
    """Add a request's route to the loads, or with a sign of -1 take it off. `uses` is working memory."""
    # A use is an amount that the route takes from one resource, here multiplied by the sign.
    count = list_uses(problem, problem.demands[index], solution.routes[index], sign, uses)
    for use in uses[:count]:
        if use.activity != POOL_LOAD:
            loads = solution.loads[use.resource]
            amount = use.amount
            for moment in range(solution.spans[index, 0], solution.spans[index, 1]):
                loads[moment] += amount
