"""The one account of resources: an index for every capacity, and what a route takes from each.

Every capacity that demands share is a *resource*, and has a number:

    arcs              one for each arc: the rate that crosses it. A shared link uses only that of its first arc
    node resources    one for each node and kind: cpu is kind 0, and there may be any number of kinds
    slots             one for each node: the instances that it runs
    pools             one for each node and function: the rate that the function's instances there process

The first two groups are the *network resources*. Their load is simply the sum of what routes take. A route takes no
slots by itself: the number of instances follows from the pools' loads.

A route takes a node resource in two ways. *Processing* needs an amount for each unit of rate that a function serves,
and a fixed amount for each position. *Transit* needs a fixed amount each time that the route leaves the node. Instances
may take node resources too. Like their slots, that follows from the pools' loads, and is no part of a route.

The groups are numbered in that order, and node by node within a group. A *position* is a place in a demand's chain, and
`positions` is a set of them as a bit mask. A route is an array of steps: each runs some positions on a node and then
crosses an arc, which is NONE in the last step.
"""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, spliced
from vnfgym.engine.model import Problem, carried_rate
from vnfgym.engine.routes import first_node
from vnfgym.engine.state import State

CPU = 0  # its number among the kinds of node resource

# Why a route takes an amount: to cross an arc, to leave a node, to load a pool, or for that pool's function to run.
CROSSING, TRANSIT, POOL_LOAD, PROCESSING = range(4)
# One amount that a route takes from one resource.
USE = record(
    resource=int,  # its number
    amount=float,
    activity=int,  # one of the four above
    node=int,  # where the route stands
    kind=int,  # of node resource, for transit and processing; otherwise NONE
    function=int,  # for a pool's load and processing; otherwise NONE
)

# A function that gives the price of taking an amount of a resource: price_of(problem, prices, resource, amount).
PriceOf = Callable[[Problem, Any, int, float], float]


# The index. Compiled code uses the functions with a decorator, and Python code those without.


@inlined
def node_resource(problem: Problem, node: int, kind: int) -> int:
    return int(problem.header.num_arcs + node * problem.header.num_node_resources + kind)


@inlined
def num_network_resources(problem: Problem) -> int:
    return int(problem.header.num_arcs + problem.header.num_nodes * problem.header.num_node_resources)


@inlined
def slots_resource(problem: Problem, node: int) -> int:
    return num_network_resources(problem) + node


@inlined
def pool_resource(problem: Problem, node: int, function: int) -> int:
    first_pool = num_network_resources(problem) + problem.header.num_nodes
    return int(first_pool + node * problem.header.num_functions + function)


@inlined
def limit_and_load(problem: Problem, state: State, resource: int) -> tuple[float, float]:
    """Return a network resource's limit, and the load of the demands that are being served."""
    if resource < problem.header.num_arcs:
        return problem.arcs[resource].capacity, state.arcs[resource].load
    node, kind = divmod(resource - problem.header.num_arcs, problem.header.num_node_resources)
    return problem.node_limits[node, kind], state.node_loads[node, kind].load


class ResourceViews(NamedTuple):
    """The parts of an array that has an element for each resource. Any leading axes are kept."""

    arcs: NDArray[Any]  # (arcs,)
    nodes: NDArray[Any]  # (nodes, node resources)
    slots: NDArray[Any]  # (nodes,)
    pools: NDArray[Any]  # (nodes, functions)


def count_network_resources(problem: Problem) -> int:
    """Return the number of arcs and node resources. For a batch of problems, it counts their arrays' padding too."""
    nodes, kinds = problem.node_limits.shape[-2:]
    return int(problem.arcs.shape[-1] + nodes * kinds)


def first_pool_resource(problem: Problem) -> int:
    return count_network_resources(problem) + len(problem.nodes)


def count_resources(problem: Problem) -> int:
    return first_pool_resource(problem) + problem.pools.size


def split_network_resources(problem: Problem, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return views of the arcs' part and the nodes' part of an array whose last axis starts with those resources."""
    arcs = len(problem.arcs)
    by_node = values[..., arcs : count_network_resources(problem)]
    return values[..., :arcs], by_node.reshape(*values.shape[:-1], *problem.node_limits.shape)


def split_resources(problem: Problem, values: NDArray[Any]) -> ResourceViews:
    """Return views of the four parts of an array whose last axis runs over all resources."""
    first_slots = count_network_resources(problem)
    first_pool = first_pool_resource(problem)
    pools = values[..., first_pool:].reshape(*values.shape[:-1], *problem.pools.shape)
    return ResourceViews(*split_network_resources(problem, values), values[..., first_slots:first_pool], pools)


def join_resources(
    problem: Problem, arcs: ArrayLike = 0.0, nodes: ArrayLike = 0.0, slots: ArrayLike = 0.0, pools: ArrayLike = 0.0
) -> FloatArray:
    """Return an array with a number for each resource. Each part is broadcast to its shape in `ResourceViews`."""
    values = np.empty(count_resources(problem))
    for view, part in zip(split_resources(problem, values), (arcs, nodes, slots, pools), strict=True):
        view[...] = part
    return values


def tightest_kinds(loads: FloatArray, limits: FloatArray) -> IntArray:
    """Return the kind of each node's fullest resource, and at a tie the first that has a limit.

    The arrays end in the axes (nodes, node resources). The result keeps the last, as `np.take_along_axis` needs.
    """
    fullness = np.divide(loads, limits, out=np.ones(np.broadcast(loads, limits).shape), where=limits > 0)
    return np.asarray(np.where(limits < inf, fullness, -1).argmax(axis=-1, keepdims=True))


def network_limits(problem: Problem) -> FloatArray:
    """Return the limit of each network resource."""
    return np.concatenate([problem.arcs["capacity"], problem.node_limits.ravel()])


# What a route takes


def new_uses(steps: int, chain: int, kinds: int) -> Records:
    """Return an array for `list_uses`, large enough for this many steps, chain positions and node resources."""
    # Each step takes an arc, and each position a pool. Either may also take every kind of node resource.
    return np.zeros((steps + chain) * (1 + kinds), USE)


@inlined
def list_uses(problem: Problem, demand: Record, route: Records, weight: float, uses: Records) -> int:
    """Fill `uses` with what a route takes, in the order in which it takes it, and return their number.

    Each amount is multiplied by `weight`, so -1 lists what giving the route up frees. A resource may come several
    times. A node resource is left out where the amount is 0.
    """
    kinds = problem.header.num_node_resources
    rate = weight * demand.rate
    node = first_node(demand, route)
    done = 0
    count = 0
    for step in route:
        positions = step.positions
        done |= positions
        while positions:
            row = demand.first_position + lowest_bit(positions)
            positions = without_lowest_bit(positions)
            function = problem.positions[row].function
            load = rate * problem.positions[row].rate_factor
            _write_use(uses[count], pool_resource(problem, node, function), load, POOL_LOAD, node, NONE, function)
            count += 1
            for kind in range(kinds):
                amount = load * problem.function_needs[function, kind] + weight * problem.position_needs[row, kind]
                if amount != 0:
                    resource = node_resource(problem, node, kind)
                    _write_use(uses[count], resource, amount, PROCESSING, node, kind, function)
                    count += 1
        if step.arc == NONE:
            break
        load = weight * carried_rate(problem, demand, done)
        _write_use(uses[count], problem.arcs[step.arc].resource, load, CROSSING, node, NONE, NONE)
        count += 1
        for kind in range(kinds):
            amount = weight * transit_need(problem, demand, kind)
            if amount != 0:
                _write_use(uses[count], node_resource(problem, node, kind), amount, TRANSIT, node, kind, NONE)
                count += 1
        node = problem.arcs[step.arc].head
    return count


@inlined
def _write_use(use: Record, resource: int, amount: float, activity: int, node: int, kind: int, function: int) -> None:
    use.resource = resource
    use.amount = amount
    use.activity = activity
    use.node = node
    use.kind = kind
    use.function = function


@inlined
def transit_need(problem: Problem, demand: Record, kind: int) -> float:
    """Return how much of a node resource a demand takes each time that it leaves a node."""
    # `listed` is the demand's index in the instance, before the engine put the demands in the order of decisions.
    return float(problem.transit_needs[demand.listed, kind])


@inlined
def needs_transit(problem: Problem, demand: Record) -> bool:
    """Return whether a demand takes any node resource when it leaves a node."""
    total = 0.0
    for kind in range(problem.header.num_node_resources):
        total += transit_need(problem, demand, kind)
    return total > 0


@inlined
def processing_need(problem: Problem, demand: Record, positions: int, kind: int) -> float:
    """Return how much of a node resource a demand takes to run a set of its positions."""
    need = 0.0
    while positions:
        row = demand.first_position + lowest_bit(positions)
        position = problem.positions[row]
        per_rate = problem.function_needs[position.function, kind]
        need += demand.rate * position.rate_factor * per_rate + problem.position_needs[row, kind]
        positions = without_lowest_bit(positions)
    return need


# What that costs, at any prices on the resources. A node resource that has no limit has no price.


@spliced
def price_transit(problem: Problem, demand: Record, node: int, prices: Any, price_of: PriceOf) -> float:
    """Return the price of the node resources that a demand takes to leave a node."""
    price = 0.0
    for kind in range(problem.header.num_node_resources):
        amount = transit_need(problem, demand, kind)
        if amount != 0 and problem.node_limits[node, kind] < inf:
            price += price_of(problem, prices, node_resource(problem, node, kind), amount)
    return price


@spliced
def price_processing(
    problem: Problem, demand: Record, node: int, positions: int, prices: Any, price_of: PriceOf
) -> float:
    """Return the price of the node resources that a demand takes to run a set of its positions on a node."""
    price = 0.0
    for kind in range(problem.header.num_node_resources):
        if problem.node_limits[node, kind] < inf:
            amount = _summed_need(problem, demand, positions, kind)
            if amount != 0:
                price += price_of(problem, prices, node_resource(problem, node, kind), amount)
    return price


@inlined
def _summed_need(problem: Problem, demand: Record, positions: int, kind: int) -> float:
    """Return `processing_need`, with the rate taken out of the sum. Its rounding decides ties between routes."""
    per_rate = fixed = 0.0
    while positions:
        row = demand.first_position + lowest_bit(positions)
        position = problem.positions[row]
        per_rate += position.rate_factor * problem.function_needs[position.function, kind]
        fixed += problem.position_needs[row, kind]
        positions = without_lowest_bit(positions)
    return float(demand.rate * per_rate + fixed)
