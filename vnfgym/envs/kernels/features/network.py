"""Write the observation's features of nodes, pools and arcs, when an episode or a demand begins.

While a demand is being routed, `partial_route.py` writes again only the rows that a step changes.

`vnfgym.envs.built_in_features` defines every feature. Each lies in [0, 1]: `squash(x)` is x / (1 + x), `compress(x)` is
a logarithm that reaches 1 at x = 1000, and `clip` gives the nearest number in [0, 1]. All three give 0 for 0 / 0, and 1
for `inf`. Costs are divided by `demand_cost`, an estimate of what one demand costs, or by a tenth of `scale`, an
estimate of the objective (TENTHS is 10).

A *pool* is all the instances of one function on one node, and a node's *slots* limit its instances. *Later* demands are
those after the current one, their *traffic* is the sum of their rates, and `remaining` holds sums over them. The loops
multiply by reciprocals, named `per_...`, because dividing is slower. `handle` identifies one environment of a batch,
and `problem_in(handle)` and the like return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import Record
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.rules import TOLERANCE, current_rate, has_capacity
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import RemainingDemands, adjacency_in, problem_in, remaining_in, state_in, tables_in
from vnfgym.envs.kernels.features.scaling import TENTHS, clip, compress, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.remaining import overpace, reserved_slots

# The values at which a squashed feature is 0.5.
_TYPICAL_DEGREE = 3
TYPICAL_DISTANCE = 2  # as a multiple of the mean latency of an arc; also used for a function's delay


@routine
def write_fixed_features(handle: EnvHandle) -> None:
    """Write what stays the same through an episode. The tables must be all zeros."""
    problem = problem_in(handle)
    tables = tables_in(handle)
    typical_latency = adjacency_in(handle).header.typical_latency  # the mean latency of an arc
    for function in range(problem.header.num_functions):
        tables.function_mask[function] = 1  # the masks tell real rows from padding

    for node in range(problem.header.num_nodes):
        # `first_out:last_out` is the node's range in a list of the arcs that is sorted by tail.
        degree = problem.nodes[node].last_out - problem.nodes[node].first_out
        tables.node_mask[node] = 1
        tables.nodes[node].degree = squash(degree / _TYPICAL_DEGREE)
        for function in range(problem.header.num_functions):
            pool = problem.pools[node, function]
            row = tables.pools[node, function]
            row.allowed = pool.allowed
            row.delay = squash(pool.delay / (TYPICAL_DISTANCE * typical_latency))
            row.install_cost = squash(pool.install_cost / problem.functions[function].mean_install_cost)

    for index in range(problem.header.num_arcs):
        arc = problem.arcs[index]
        tables.arc_mask[index] = 1
        tables.edge_index[0, index] = arc.tail
        tables.edge_index[1, index] = arc.head
        tables.arcs[index].latency = squash(arc.latency / typical_latency)
        tables.arcs[index].fits = 1  # `write_arc_load` overwrites it where arcs have capacities


@routine
def write_nodes(handle: EnvHandle) -> None:
    """Write every node's features for a new demand."""
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    adjacency = adjacency_in(handle)
    rows = tables_in(handle).nodes
    demand = current_demand(problem, state)
    has_later = remaining.header.traffic > 0
    per_later_traffic = 1 / remaining.header.traffic if has_later else 0.0
    per_distance = 1 / TYPICAL_DISTANCE / adjacency.header.typical_latency
    for node in range(problem.header.num_nodes):
        row = rows[node]
        later = remaining.nodes[node]
        row.is_source = node == demand.source
        row.is_target = node == demand.target
        row.visited = 0  # the new demand has no route yet
        row.reachable = adjacency.nodes[node].reachable  # whether the demand could pass it on the empty network
        row.distance_to = squash(adjacency.to_target[node] * per_distance)  # from its least latency to the target
        # How much faster its slots are being used up than the traffic is being served.
        row.slots_overpace = clip(overpace(problem, state, remaining, node)) if has_later else 0.0
        # The shares of later traffic that start here, end here, could be hosted here on the shortest path, and could be
        # hosted here on some route.
        row.later_source = clip(later.source_traffic * per_later_traffic)
        row.later_target = clip(later.target_traffic * per_later_traffic)
        row.later_path = clip(later.path_traffic * per_later_traffic)
        row.later_reach = clip(later.reach_traffic * per_later_traffic)
        # `need` adds 1 / (number of possible hosts)² for each later demand that could be hosted here.
        row.later_need = squash(later.need) if has_later else 0.0
        write_node_load(row, problem, remaining, node, state.nodes[node].instances, state.nodes[node].active)


@inlined
def write_node_load(
    row: Record, problem: Problem, remaining: RemainingDemands, node: int, instances: float, is_active: bool
) -> None:
    """Write the features of a node that depend on the instances that it runs, and on whether it has ever run one."""
    per_tenth = TENTHS / problem.header.scale
    row.active = is_active
    if is_active:
        row.activation_cost = 0.0
        row.later_saving = 0.0
    else:
        activation_cost = problem.header.weights[ACTIVATION] * problem.nodes[node].activation_cost
        row.activation_cost = squash(activation_cost * per_tenth)
        # `saving` estimates the install cost that activating the node would save later demands.
        row.later_saving = squash(remaining.nodes[node].saving * per_tenth)

    slots = problem.nodes[node].slots
    free_slots = slots - instances
    reserved = reserved_slots(problem, remaining, node)  # those that later demands with few hosts may need
    has_later = remaining.header.traffic > 0
    row.slots_used = clip(instances / slots) if slots else 1.0
    # `typical_slots` is the mean number of slots of a node, and `header.instances` the number that later demands need.
    row.slots_free = squash(free_slots / remaining.header.typical_slots)
    row.slots_for_later = squash(free_slots / remaining.header.instances) if has_later else 0.0
    row.slots_reserved = squash(reserved / free_slots) if has_later and reserved else 0.0


@routine
def write_pools(handle: EnvHandle) -> None:
    """Write every pool's features for a new demand, and add up each function's spare capacity in `remaining`.

    Spare capacity is what is paid for and unused, in instances. A pool is paid for up to its `peak`, the most instances
    that it has had. `features/demand.py` reads the sums, for a feature and for reward shaping.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    rows = tables_in(handle).pools
    rate = current_demand(problem, state).rate
    install_weight = problem.header.weights[INSTALL]
    per_demand_cost = 1 / problem.header.demand_cost
    for function in range(problem.header.num_functions):
        totals = remaining.functions[function]
        totals.per_capacity = 1 / problem.functions[function].capacity
        totals.per_max_count = 1 / problem.functions[function].max_per_node
        totals.spare = totals.spare_value = 0.0

    for node in range(problem.header.num_nodes):
        for function in range(problem.header.num_functions):
            pool = state.pools[node, function]
            totals = remaining.functions[function]
            cost = install_weight * problem.pools[node, function].install_cost
            spare = pool.peak - pool.load * totals.per_capacity
            use = rate * totals.per_capacity  # a function's capacity is the rate that one instance serves
            is_paid = pool.peak > 0
            row = rows[node, function]
            write_pool_load(row, pool.count, totals.per_max_count, spare, use, is_paid, cost * per_demand_cost)
            totals.spare += spare
            totals.spare_value += spare * cost  # the install cost of the spare capacity


@inlined
def write_pool_load(
    row: Record, count: float, per_max_count: float, spare: float, use: float, is_paid: bool, cost: float
) -> None:
    """Write the features of a pool that depend on its load.

    Args:
        row: The pool's row in the observation.
        count: The instances that it runs.
        per_max_count: 1 / the most instances that it may run.
        spare: Its capacity that is paid for and unused, in instances.
        use: What one more use by the current demand would take, in instances; 0 if one instance serves any rate.
        is_paid: Whether any instance has been paid for.
        cost: The weighted cost of an instance, divided by the estimated cost of one demand.
    """
    # The instances that one more use would have to pay for. The tolerance keeps a rounding error from adding one, and
    # `compress` takes a negative number as 0. With unlimited capacity, one instance is enough for all uses.
    if use:
        new_instances = np.ceil(use - spare - TOLERANCE * (count + use))
    elif is_paid:
        new_instances = 0.0
    else:
        new_instances = 1.0
    row.running = count > 0
    row.spare = clip(spare)
    row.count_used = clip(count * per_max_count)
    row.marginal_cost = compress(cost * new_instances)
    row.spare_for_demand = clip(spare / (spare + use))


@routine
def write_arcs(handle: EnvHandle) -> None:
    """Write every arc's features for a new demand."""
    problem = problem_in(handle)
    remaining = remaining_in(handle)
    rows = tables_in(handle).arcs
    per_later_traffic = 1 / remaining.header.traffic if remaining.header.traffic > 0 else 0.0
    for arc in range(problem.header.num_arcs):
        rows[arc].crossed = 0
        # The `load` of an arc in `remaining` is the later traffic that has the arc on its shortest path.
        rows[arc].later_path = clip(remaining.arcs[arc].load * per_later_traffic)
    write_arc_loads(handle)


@routine
def write_arc_loads(handle: EnvHandle) -> None:
    """Write the features of every arc that depend on its load, or on the rate that the current demand carries."""
    problem = problem_in(handle)
    state = state_in(handle)
    rows = tables_in(handle).arcs
    if adjacency_in(handle).header.min_capacity < inf:  # some arc has a capacity
        rate = current_rate(problem, state)
        for arc in range(problem.header.num_arcs):
            write_arc_load(rows[arc], problem, state, remaining_in(handle), arc, rate)


@inlined
def write_arc_load(
    row: Record, problem: Problem, state: State, remaining: RemainingDemands, arc: int, rate: float
) -> None:
    """Write the features of an arc that depend on its load, with the current demand's route so far counted in."""
    capacity = problem.arcs[arc].capacity
    load = state.arcs[arc].load + state.arcs[arc].partial_load
    has_later = remaining.header.traffic > 0
    row.load = clip(load / capacity) if capacity else 1.0
    row.demand_share = clip(rate / capacity)
    row.fits = has_capacity(problem, state, arc, rate)  # whether the route may cross it once more
    row.later_load = squash(remaining.arcs[arc].load / max(0.0, capacity - load)) if has_later else 0.0
