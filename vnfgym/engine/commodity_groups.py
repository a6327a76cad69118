"""Every demand's shortest tour at tolls on the resources, with one tree for all demands of a source and a chain.

A tour ignores the rules that concern one demand alone, so its price is one that no valid route is below.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import (
    LATENCY,
    NONE,
    REJECTION,
    FloatArray,
    IntArray,
    Problem,
    Record,
    Records,
    State,
    problem_at,
    state_at,
)
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.partial_route import clear_partial_route, cross_arc, run_positions
from vnfgym.engine.routing.host_trie import lowest_bit
from vnfgym.engine.routing.layered_paths import LayeredGraph, function_of, grow_tree, lay_ways, may_host, trace
from vnfgym.engine.rules import has_cpu, hosting_after_partial_route, is_in_time, may_cross
from vnfgym.engine.single_demand import arc_cost, copy_route, use_cost


class Tolls(NamedTuple):
    """A demand pays `running[end] - running[start]` for a unit of a resource: the tolls of its span's moments."""

    running: FloatArray  # (moments + 1, resources)
    spans: IntArray  # (demands, 2)
    sites: FloatArray  # (nodes, functions) for a unit of rate; `inf` forbids
    own: FloatArray  # (demands, chain or more, nodes), or no demands at all: for running a position there


class CommodityGroups(NamedTuple):
    """Group g is `members[first[g]:first[g + 1]]`. Its demands' prices are in proportion to their rates."""

    first: IntArray
    members: IntArray


def steady_tolls(problem: Problem, resources: FloatArray, sites: FloatArray, own: FloatArray | None = None) -> Tolls:
    """For an offline instance, which has one moment."""
    spans = np.tile(np.array([0, 1]), (len(problem.demands), 1))
    return Tolls(
        np.array([np.zeros(len(resources)), resources]), spans, sites, np.zeros((0, 1, 1)) if own is None else own
    )


def commodity_keys(problem: Problem) -> IntArray:
    """A number for each demand, shared by those that can have one tree offline."""
    demands = problem.demands
    by_rate = demands["rate"] * bool(problem.header["weights"][LATENCY])
    keys = [demands["source"], demands["first_layer"], demands["transit_cpu"] / demands["rate"], by_rate]
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def groups_of(demands: IntArray, kin: IntArray) -> CommodityGroups:
    """Of these demands, which have these numbers."""
    order = np.argsort(kin, kind="stable")
    return CommodityGroups(np.append(np.unique(kin[order], return_index=True)[1], len(order)), demands[order])


@inlined
def _toll(tolls: Tolls, index: int, resource: int) -> float:
    return max(
        0.0, float(tolls.running[tolls.spans[index, 1], resource] - tolls.running[tolls.spans[index, 0], resource])
    )


@routine
def _grow_at(problem: Problem, tours: LayeredGraph, tolls: Tolls, index: int) -> None:
    demand, arcs = problem.demands[index], problem.header.num_arcs
    for way in tours.ways[:arcs]:
        transit = demand.transit_cpu * _toll(tolls, index, arcs + problem.arcs[way.arc].tail)
        way.price = arc_cost(problem, demand, way.arc) + demand.rate * _toll(tolls, index, way.arc) + transit
    for position in range(demand.length):
        function = function_of(problem, demand, position)
        for node in range(problem.header.num_nodes):
            price = inf
            if may_host(problem, demand, node, function):
                cpu = problem.functions[function].cpu_per_rate * _toll(tolls, index, arcs + node)
                price = use_cost(problem, demand, node, function) + demand.rate * (cpu + tolls.sites[node, function])
                price += tolls.own[index, position, node] if len(tolls.own) else 0.0
            tours.hosts[position, node] = price
    grow_tree(problem, tours, demand)


@inlined
def _price(tours: LayeredGraph, demand: Record, leader: Record) -> float:
    return float(tours.cells[demand.layers - 1, demand.target].price * (demand.rate / leader.rate))


@kernel
def price_groups(
    problems: Problem,
    states: State,
    tours: LayeredGraph,
    tolls: Tolls,
    groups: CommodityGroups,
    found: Records,
    routes: Records,
) -> None:
    """Like `price_demands`. Where a tour is below `found.price` but breaks a rule, that price stays as it is."""
    problem, state = problem_at(problems, 0), state_at(states, 0)
    lay_ways(problem, tours)
    for group in range(len(groups.first) - 1):
        members = groups.members[groups.first[group] : groups.first[group + 1]]
        _grow_at(problem, tours, tolls, members[0])
        for index in members:
            demand, priced = problem.demands[index], found[index]
            price = _price(tours, demand, problem.demands[members[0]])
            priced.floor = min(price, priced.price)
            if price >= priced.price:
                priced.price = inf
                continue
            trace(problem, tours, demand)
            if _is_valid(problem, state, index, tours.route) and copy_route(tours.route, routes[index]):
                priced.price = price


@routine
def _is_valid(problem: Problem, state: State, index: int, route: Records) -> bool:
    """Whether the demand could take this route with the network to itself."""
    head, valid = state.header, True
    head.demand, head.node = index, problem.demands[index].source
    for step in route:
        if step.positions:
            added, departures = (
                hosting_after_partial_route(problem, state, head.node, step.positions),
                state.nodes[head.node].partial_departures,
            )
            valid &= added.fits and has_cpu(problem, state, head.node, added.cpu, departures)
            run_positions(problem, state, step.positions)
        if step.arc == NONE or not valid:
            break
        valid = may_cross(problem, state, step.arc)
        if problem.header.simple_paths and state.nodes[problem.arcs[step.arc].head].partial_departures:
            valid = False
            break
        cross_arc(problem, state, step.arc)
    valid &= is_in_time(problem, state, 0.0)
    clear_partial_route(problem, state)
    return valid


@kernel
def relax_groups(
    problems: Problem, tours: LayeredGraph, tolls: Tolls, groups: CommodityGroups, changes: FloatArray
) -> float:
    """The total price if each demand takes its tour, or is rejected for less.

    What they then take of each resource is added to `changes` where their span starts, and taken off where it ends.
    """
    problem, total = problem_at(problems, 0), 0.0
    lay_ways(problem, tours)
    for group in range(len(groups.first) - 1):
        members = groups.members[groups.first[group] : groups.first[group + 1]]
        _grow_at(problem, tours, tolls, members[0])
        for index in members:
            demand = problem.demands[index]
            price = _price(tours, demand, problem.demands[members[0]])
            limit = problem.header.weights[REJECTION] * demand.rate if problem.header.may_reject else inf
            total += min(price, limit)
            if price < limit:
                trace(problem, tours, demand)
                _take(problem, tours.route, demand, changes[tolls.spans[index, 0]], 1.0)
                _take(problem, tours.route, demand, changes[tolls.spans[index, 1]], -1.0)
    return total


@inlined
def _take(problem: Problem, route: Records, demand: Record, loads: FloatArray, sign: float) -> None:
    cpu = problem.header.num_arcs + demand.source
    for step in route:
        left = step.positions
        while left:
            loads[cpu] += (
                sign * demand.rate * problem.functions[function_of(problem, demand, lowest_bit(left))].cpu_per_rate
            )
            left &= left - 1
        if step.arc == NONE:
            break
        loads[cpu] += sign * demand.transit_cpu
        loads[step.arc] += sign * demand.rate
        cpu = problem.header.num_arcs + problem.arcs[step.arc].head
