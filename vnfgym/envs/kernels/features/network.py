"""The columns of nodes, pools and arcs. Each is written when what it depends on has changed, and no oftener."""

from math import inf

import numpy as np

from vnfgym.engine.arrays import Record
from vnfgym.engine.bits import count_bits
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, all_positions
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.resources import CPU, processing_need, transit_need
from vnfgym.engine.rules import TOLERANCE, has_capacity, instance_count
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.adjacency import FROM, distances
from vnfgym.envs.kernels.buffers import (
    RemainingDemands,
    adjacency_in,
    control_in,
    problem_in,
    remaining_in,
    state_in,
    tables_in,
)
from vnfgym.envs.kernels.features.scaling import clip, compress, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.remaining import overpace, reserved_slots


@routine
def describe_the_fixed(handle: EnvHandle) -> None:
    """What stays the same through an episode, onto zeros."""
    problem, out, typical_arc = problem_in(handle), tables_in(handle), adjacency_in(handle).header.typical_arc
    for function in range(problem.header.num_functions):
        out.function_mask[function] = 1
    for node in range(problem.header.num_nodes):
        out.node_mask[node] = 1
        out.nodes[node].degree = squash((problem.nodes[node].last_out - problem.nodes[node].first_out) / 3)
        for function in range(problem.header.num_functions):
            row, offer = out.pools[node, function], problem.pools[node, function]
            row.allowed, row.delay = offer.allowed, squash(offer.delay / (2 * typical_arc))
            row.install_cost = squash(offer.install_cost / problem.functions[function].mean_install_cost)
    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index]
        out.arc_mask[index], out.edge_index[0, index], out.edge_index[1, index] = 1, arc.tail, arc.head
        out.arcs[index].latency, out.arcs[index].fits = squash(arc.latency / typical_arc), 1


@routine
def describe_all_nodes(handle: EnvHandle) -> None:
    """For a new demand."""
    problem, state, remaining, adjacency = (
        problem_in(handle),
        state_in(handle),
        remaining_in(handle),
        adjacency_in(handle),
    )
    demand, rows, later = current_demand(problem, state), tables_in(handle).nodes, remaining.header.traffic
    per_later, per_distance = 1 / later if later > 0 else 0.0, 0.5 / adjacency.header.typical_arc
    for node in range(problem.header.num_nodes):
        row, coming = rows[node], remaining.nodes[node]
        row.is_source, row.is_target = node == demand.source, node == demand.target
        row.visited, row.reachable = 0, adjacency.nodes[node].reachable
        row.distance_to = squash(adjacency.onward[node] * per_distance)
        row.slots_overpace = clip(overpace(problem, state, remaining, node)) if later > 0 else 0.0
        row.later_source, row.later_target = clip(coming.source * per_later), clip(coming.target * per_later)
        row.later_path, row.later_reach = clip(coming.path * per_later), clip(coming.reach * per_later)
        row.later_need = squash(coming.need) if later > 0 else 0.0
        _slots(problem, remaining, node, state.nodes[node].instances, state.nodes[node].active, row)


@inlined
def _slots(
    problem: Problem, remaining: RemainingDemands, node: int, instances: float, active: bool, row: Record
) -> None:
    limits, per_tenth = problem.nodes[node], 10 / problem.header.scale
    free, has_later = limits.slots - instances, remaining.header.traffic > 0
    row.active = active
    row.activation_cost = row.later_saving = row.slots_reserved = 0.0
    if not active:
        row.activation_cost = squash(problem.header.weights[ACTIVATION] * limits.activation_cost * per_tenth)
        row.later_saving = squash(remaining.nodes[node].saving * per_tenth)
    row.slots_used = clip(instances / limits.slots) if limits.slots else 1.0
    row.slots_free = squash(free / remaining.header.typical_slots)
    row.slots_for_later = squash(free / remaining.header.instances) if has_later else 0.0
    reserved = reserved_slots(problem, remaining, node)
    if has_later and reserved:
        row.slots_reserved = squash(reserved / free)


@routine
def describe_all_pools(handle: EnvHandle) -> None:
    """For a new demand."""
    problem, state, remaining, rows = (
        problem_in(handle),
        state_in(handle),
        remaining_in(handle),
        tables_in(handle).pools,
    )
    rate, weight, per_unit = (
        current_demand(problem, state).rate,
        problem.header.weights[INSTALL],
        1 / problem.header.demand_cost,
    )
    for function in range(problem.header.num_functions):
        limits, totals = problem.functions[function], remaining.functions[function]
        totals.per_capacity, totals.per_count = 1 / limits.capacity, 1 / limits.max_per_node
        totals.unused = totals.value = 0.0
    for node in range(problem.header.num_nodes):
        for function in range(problem.header.num_functions):
            pool, totals = state.pools[node, function], remaining.functions[function]
            cost, spare = (
                weight * problem.pools[node, function].install_cost,
                pool.peak - pool.load * totals.per_capacity,
            )
            _pool(
                rows[node, function],
                pool.count,
                totals.per_count,
                spare,
                rate * totals.per_capacity,
                pool.peak > 0,
                cost * per_unit,
            )
            totals.unused, totals.value = totals.unused + spare, totals.value + spare * cost


@inlined
def _pool(row: Record, count: float, per_count: float, spare: float, use: float, is_paid: bool, cost: float) -> None:
    """`spare` and the current demand's `use` are in instances, and `cost` is one's in units."""
    more = np.ceil(use - spare - TOLERANCE * (count + use)) if use else 1.0 - is_paid
    row.running, row.spare, row.count_used = count > 0, clip(spare), clip(count * per_count)
    row.marginal_cost = compress(cost * more)
    row.spare_for_demand = clip(spare / (spare + use))


@routine
def describe_all_arcs(handle: EnvHandle) -> None:
    """For a new demand."""
    problem, state, remaining, rows = problem_in(handle), state_in(handle), remaining_in(handle), tables_in(handle).arcs
    per_later = 1 / remaining.header.traffic if remaining.header.traffic > 0 else 0.0
    for arc in range(problem.header.num_arcs):
        rows[arc].crossed, rows[arc].later_path = 0, clip(remaining.arcs[arc].load * per_later)
    for arc in range(problem.header.num_arcs if adjacency_in(handle).header.narrowest < inf else 0):
        _arc(problem, state, remaining, arc, rows[arc])


@inlined
def _arc(problem: Problem, state: State, remaining: RemainingDemands, arc: int, row: Record) -> None:
    rate, capacity, used = current_demand(problem, state).rate, problem.arcs[arc].capacity, state.arcs[arc]
    load = used.load + used.partial_crossings * rate
    row.load = clip(load / capacity) if capacity else 1.0
    row.demand_share = clip(rate / capacity)
    row.fits = has_capacity(problem, state, arc, used.partial_crossings + 1)
    row.later_load = (
        squash(remaining.arcs[arc].load / max(0.0, capacity - load)) if remaining.header.traffic > 0 else 0.0
    )


@routine
def describe_the_draft(handle: EnvHandle, ran: int) -> None:
    """What it has crossed since the tables were written, these positions that it ran, and where it stands."""
    problem, state, adjacency, out = problem_in(handle), state_in(handle), adjacency_in(handle), tables_in(handle)
    turn, here = control_in(handle).header, state.header.node
    for index in range(turn.observed_step, state.header.last_step):
        arc = state.steps[index].arc
        out.nodes[problem.arcs[arc].tail].visited = out.arcs[arc].crossed = 1
        if problem.arcs[arc].capacity < inf:
            _arc(problem, state, remaining_in(handle), arc, out.arcs[arc])
    if ran:
        _describe_host(handle, ran)
    if turn.is_new or turn.observed_step < state.header.last_step:
        outward, per_distance = distances(handle, adjacency, FROM, here), 0.5 / adjacency.header.typical_arc
        for node in range(problem.header.num_nodes):
            out.nodes[node].is_current = node == here
            out.nodes[node].distance_from = squash(outward[node] * per_distance)
    if adjacency.header.has_cpu:
        _describe_cpu(handle)
    turn.observed_step, out.current_node[0] = state.header.last_step, here


@routine
def _describe_host(handle: EnvHandle, ran: int) -> None:
    """The node where the draft stands, and the pools of these positions on it."""
    problem, state, remaining, out = problem_in(handle), state_in(handle), remaining_in(handle), tables_in(handle)
    demand, node, instances = current_demand(problem, state), state.header.node, 0.0
    positions = state.nodes[node].partial_positions
    for index in range(demand.length):
        position = problem.positions[demand.first_position + index]
        twins, function = positions & position.same, position.function
        if twins & -twins != 1 << index:
            continue
        limits, offer, pool = problem.functions[function], problem.pools[node, function], state.pools[node, function]
        load = pool.load + demand.rate * count_bits(twins)
        count = instance_count(load, limits.capacity)
        instances += count - pool.count
        if twins & ran:
            totals, cost = remaining.functions[function], problem.header.weights[INSTALL] * offer.install_cost
            earlier = pool.load + demand.rate * count_bits(twins & ~ran)
            spare = max(count, pool.peak) - load * totals.per_capacity
            more = spare - max(instance_count(earlier, limits.capacity), pool.peak) + earlier * totals.per_capacity
            totals.unused, totals.value = totals.unused + more, totals.value + cost * more
            use = demand.rate * totals.per_capacity
            _pool(
                out.pools[node, function], count, totals.per_count, spare, use, True, cost / problem.header.demand_cost
            )
    _slots(problem, remaining, node, state.nodes[node].instances + instances, True, out.nodes[node])


@routine
def _describe_cpu(handle: EnvHandle) -> None:
    problem, state, rows = problem_in(handle), state_in(handle), tables_in(handle).nodes
    demand = current_demand(problem, state)
    needed = processing_need(problem, demand, all_positions(demand) & ~state.header.done, CPU)
    for node in range(problem.header.num_nodes):
        used, limit = state.nodes[node], problem.node_limits[node, CPU]
        cpu = state.node_loads[node, CPU].load + used.partial_departures * transit_need(problem, demand, CPU)
        cpu += processing_need(problem, demand, used.partial_positions, CPU)
        rows[node].cpu_used = clip(cpu / limit) if limit else 1.0
        rows[node].cpu_needed = squash(needed / max(0.0, limit - cpu))
