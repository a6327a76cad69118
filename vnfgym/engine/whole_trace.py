"""Routing a whole trace at once, with a load for each resource at each moment. Every demand must be `tourable`."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, REJECTION, FloatArray, IntArray, Problem, Records, problem_at
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.routing.dispatch import LayeredRouter
from vnfgym.engine.routing.host_trie import lowest_bit
from vnfgym.engine.routing.layered_branching import cheapest_tour
from vnfgym.engine.routing.layered_paths import function_of, lay_ways, may_host
from vnfgym.engine.single_demand import arc_cost, use_cost


class TraceSolution(NamedTuple):
    spans: IntArray  # (demands, 2) its first moment, and the one after its last
    limits: FloatArray  # (resources,)
    loads: FloatArray  # (resources, moments)
    tolls: FloatArray  # (resources, moments) for a unit
    routes: Records  # (demands, steps)
    served: NDArray[np.bool_]  # (demands,)
    costs: FloatArray  # (demands,) what each adds to the objective


@kernel
def reroute_requests(
    problems: Problem, touring: LayeredRouter, schedule: TraceSolution, order: IntArray, fine: float
) -> None:
    """Give each of these demands its cheapest tour at the tolls, or reject it for less.

    It also pays the fine for each unit and moment of overload that it adds. With a fine of `inf` it adds none.
    """
    problem = problem_at(problems, 0)
    lay_ways(problem, touring.tours)
    for index in order:
        demand = problem.demands[index]
        if schedule.served[index]:
            _hold(problem, schedule, index, -1.0)
        _post(problem, touring, schedule, index, fine)
        limit = problem.header.weights[REJECTION] * demand.rate if problem.header.may_reject else inf
        price, _ = cheapest_tour(problem, touring.tours, touring.search, demand, limit, schedule.routes[index])
        schedule.served[index] = price < limit
        schedule.costs[index] = _hold(problem, schedule, index, 1.0) if price < limit else limit


@routine
def _post(problem: Problem, touring: LayeredRouter, schedule: TraceSolution, index: int, fine: float) -> None:
    demand, span, tours, resources = (
        problem.demands[index],
        schedule.spans[index],
        touring.tours,
        touring.search.resources,
    )
    for node in range(problem.header.num_nodes):
        cpu = problem.header.num_arcs + node
        transit, resources[cpu].room = _price(schedule, span, cpu, demand.transit_cpu, fine)
        for way in tours.ways[problem.nodes[node].first_out : problem.nodes[node].last_out]:
            crossing, resources[way.arc].room = _price(schedule, span, way.arc, demand.rate, fine)
            way.price = arc_cost(problem, demand, way.arc) + crossing + transit
        for position in range(demand.length):
            function, price = function_of(problem, demand, position), inf
            if may_host(problem, demand, node, function):
                amount = demand.rate * problem.functions[function].cpu_per_rate
                price = use_cost(problem, demand, node, function) + _price(schedule, span, cpu, amount, fine)[0]
            tours.hosts[position, node] = price


@inlined
def _price(schedule: TraceSolution, span: IntArray, resource: int, amount: float, fine: float) -> tuple[float, float]:
    """Of one use, and the room that the demand's uses must fit in."""
    loads, tolls, limit = schedule.loads[resource], schedule.tolls[resource], schedule.limits[resource]
    toll = overload = peak = 0.0
    for moment in range(span[0], span[1]):
        toll, peak = toll + tolls[moment], max(peak, loads[moment])
        overload += min(amount, max(0.0, loads[moment] + amount - limit))
    room = max(0.0, limit - peak) if fine == inf else limit
    if amount > room:
        return inf, room
    return amount * toll + (fine * overload if fine < inf else 0.0), room


@routine
def _hold(problem: Problem, schedule: TraceSolution, index: int, sign: float) -> float:
    """Add a demand's route to the loads, or with a sign of -1 take it off. Returns its cost."""
    demand, span, cost = problem.demands[index], schedule.spans[index], 0.0
    node = demand.source
    for step in schedule.routes[index]:
        left, cpu = step.positions, 0.0 if step.arc == NONE else demand.transit_cpu
        while left:
            function, left = function_of(problem, demand, lowest_bit(left)), left & (left - 1)
            cpu += demand.rate * problem.functions[function].cpu_per_rate
            cost += use_cost(problem, demand, node, function)
        _add(schedule.loads[problem.header.num_arcs + node], span, sign * cpu)
        if step.arc == NONE:
            break
        _add(schedule.loads[step.arc], span, sign * demand.rate)
        cost, node = cost + arc_cost(problem, demand, step.arc), problem.arcs[step.arc].head
    return cost


@inlined
def _add(loads: FloatArray, span: IntArray, amount: float) -> None:
    for moment in range(span[0], span[1]):
        loads[moment] += amount
