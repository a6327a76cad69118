"""Update the observation's features of nodes, pools and arcs for what the last action added to the partial route.

The *partial route* is the current demand's route so far. The engine's loads leave it out until it is complete, but the
observation counts it at once. `network.py` writes all rows when a demand begins, and this module only those that a step
changes. `vnfgym.envs.built_in_features` defines every feature. Each lies in [0, 1]: `squash(x)` is x / (1 + x), and
`clip` gives the nearest number in [0, 1].

A *position* is a place in the demand's chain, and a set of positions is a bit mask. A *pool* is all the instances of
one function on one node. `handle` identifies one environment of a batch, and `problem_in(handle)` and the like return
its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import lowest_bit
from vnfgym.engine.jit import routine
from vnfgym.engine.model import all_positions, entering_rate
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.resources import processing_need, transit_need
from vnfgym.engine.rules import current_rate, hosting_need, instance_count
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, remaining_in, state_in, tables_in
from vnfgym.envs.kernels.distances import FROM, shortest_distances
from vnfgym.envs.kernels.features.network import (
    TYPICAL_DISTANCE,
    write_arc_load,
    write_arc_loads,
    write_node_load,
    write_pool_load,
)
from vnfgym.envs.kernels.features.scaling import clip, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle


@routine
def write_partial_route(handle: EnvHandle, new_positions: int) -> None:
    """Show the arcs that the route has crossed since the last call, the positions that it just ran, and where it is.

    In `state.steps` the partial route follows the served demands' routes. It ends with the entry `last_step`, on the
    current node. Each of its entries before that has crossed an arc, and those before `observed_step` are shown
    already. `new_positions` is the set that the last action ran, all on the current node.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    tables = tables_in(handle)
    header = control_in(handle).header  # has `observed_step`, and `is_new_demand` if the demand began in this step
    here = state.header.node

    for index in range(header.observed_step, state.header.last_step):
        arc = state.steps[index].arc
        tables.nodes[problem.arcs[arc].tail].visited = 1
        tables.arcs[arc].crossed = 1
        if problem.arcs[arc].capacity < inf:
            for loaded in (arc, problem.arcs[arc].twin):  # A shared link has a twin.
                if loaded != NONE:
                    rate = current_rate(problem, state)
                    write_arc_load(tables.arcs[loaded], problem, state, remaining_in(handle), loaded, rate)
    if new_positions:
        _write_host(handle, new_positions)
        if current_demand(problem, state).changes_rate:
            write_arc_loads(handle)

    has_moved = header.observed_step < state.header.last_step
    if here == NONE:  # The demand has no source, and its route has not started.
        for node in range(problem.header.num_nodes):
            tables.nodes[node].is_current = tables.nodes[node].distance_from = 0.0
    elif header.is_new_demand or has_moved or not tables.nodes[here].is_current:
        from_here = shortest_distances(handle, adjacency, FROM, here)
        # A distance is a least latency. It is squashed to 0.5 at TYPICAL_DISTANCE times the mean latency of an arc.
        per_distance = 1 / TYPICAL_DISTANCE / adjacency.header.typical_latency
        for node in range(problem.header.num_nodes):
            tables.nodes[node].is_current = node == here
            tables.nodes[node].distance_from = squash(from_here[node] * per_distance)
    if adjacency.header.has_node_limits:
        _write_node_resources(handle)
    tables.current_node[0] = max(0, here)
    header.observed_step = state.header.last_step


@routine
def _write_host(handle: EnvHandle, new_positions: int) -> None:
    """Write the current node and the pools that the new positions use on it, and update the spare capacity.

    Each function's spare capacity is summed over all nodes in `remaining.functions`, where `network.write_pools` puts
    it for each new demand. `features/demand.py` reads those sums, for a feature and for reward shaping.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    tables = tables_in(handle)
    demand = current_demand(problem, state)
    node = state.header.node
    positions_here = state.nodes[node].partial_positions  # all that the route runs on this node

    added_instances = 0.0
    for index in range(demand.length):
        position = problem.positions[demand.first_position + index]
        same_function = positions_here & position.same  # `same` has all positions with its function
        if not same_function or lowest_bit(same_function) != index:
            continue  # the first position of a function on this node accounts for them all
        function = position.function
        capacity = problem.functions[function].capacity  # the rate that one instance serves
        pool = state.pools[node, function]
        load = pool.load + entering_rate(problem, demand, same_function)
        count = instance_count(load, capacity)
        added_instances += count - pool.count
        if not same_function & new_positions:
            continue  # an earlier call has written this pool

        # Spare capacity is what is paid for and unused, in instances. A pool is paid for up to its `peak`, the most
        # instances that it has had. `per_capacity` is 1 / capacity, and `per_max_count` is 1 / max_per_node.
        totals = remaining.functions[function]
        cost = problem.header.weights[INSTALL] * problem.pools[node, function].install_cost
        spare = max(count, pool.peak) - load * totals.per_capacity
        earlier = same_function & ~new_positions
        load_before = pool.load + entering_rate(problem, demand, earlier)
        paid_before = max(instance_count(load_before, capacity), pool.peak) if earlier else pool.peak
        # The spare capacity now, less that before this action, which was `paid_before` less the instances in use.
        added_spare = spare - paid_before + load_before * totals.per_capacity
        totals.spare += added_spare
        totals.spare_value += cost * added_spare  # the install cost of the spare capacity

        row = tables.pools[node, function]
        use = demand.rate * totals.per_capacity  # the instances that one more use would take
        # True: the pool now has a paid instance. `demand_cost` is an estimate of what one demand costs.
        write_pool_load(row, count, totals.per_max_count, spare, use, True, cost / problem.header.demand_cost)
    # True: the node now counts as active, since it runs a function.
    write_node_load(tables.nodes[node], problem, remaining, node, state.nodes[node].instances + added_instances, True)


@routine
def _write_node_resources(handle: EnvHandle) -> None:
    """Write each node's share in use, and the ratio of what the chain still needs to what is free.

    Each is that of the node's tightest resource, which is cpu if there is no other.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    rows = tables_in(handle).nodes
    demand = current_demand(problem, state)
    for kind in range(problem.header.num_node_resources):
        # `done` is the set of positions that have run.
        still_needed = processing_need(problem, demand, all_positions(demand) & ~state.header.done, kind)
        for node in range(problem.header.num_nodes):
            node_state = state.nodes[node]
            limit = problem.node_limits[node, kind]
            # The route takes `transit_need` at each of its `partial_departures` from the node, and more for the
            # `partial_positions` that it runs there.
            transit = node_state.partial_departures * transit_need(problem, demand, kind)
            load = state.node_loads[node, kind].load + transit
            load += hosting_need(problem, state, node, node_state.partial_positions, kind)
            state.node_loads[node, kind].with_partial = load
            used = clip(load / limit) if limit else 1.0
            needed = squash(still_needed / max(0.0, limit - load))
            rows[node].cpu_used = max(used, rows[node].cpu_used) if kind else used
            rows[node].cpu_needed = max(needed, rows[node].cpu_needed) if kind else needed
