"""Whether the current demand may take one more step, and what that step costs, on top of the committed loads.

This is the engine's statement of the rules. The solution checker and the exact solvers' model each state them again on
purpose, and the tests hold the three against each other.

Demands are decided one at a time. The *current demand* is the next one, and its *partial route* is the route built for
it so far, which the loads do not include. A *position* is a place in its chain, and a set of them is a bit mask. A
*hosting* is the running of such a set on one node. A *pool* is the *instances*, or running copies, of one function on
one node. A *node resource* is one such as cpu, which running functions and forwarding traffic can both take.

A function with `max_sites` may run on only that many nodes, its *sites*, and each takes a *licence*. A route's
`licences` is a set of positions: for each site that the route adds, the first position that runs the function there.
"""

from math import ceil, inf
from typing import NamedTuple

from vnfgym.engine.arrays import FloatArray, Record
from vnfgym.engine.bits import count_bits, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import Problem, carried_rate, entering_rate
from vnfgym.engine.objective import LATENCY, UTILISATION, fraction, node_utilisation
from vnfgym.engine.resources import node_resource, processing_need, transit_need
from vnfgym.engine.state import State, current_demand

TOLERANCE = 1e-9  # the part by which a load may exceed its limit, to allow for rounding; the checker's is the same


class Hosting(NamedTuple):
    """What running some of a demand's positions on one node adds. The costs are not weighted."""

    # `fits` leaves out the chain's order, latency (`is_in_time`) and the node resources (`node_has_room`).
    fits: bool  # whether the node may run them together, within the limits on instances, slots and sites
    licences: int  # the set of those taken on this node; in the result of `added_hosting`, of the whole route
    instances: float  # the number of function instances that it adds
    install: float  # the install cost of the instances that are not paid for yet
    share: float  # the install cost of just the capacity that it uses
    activation: float  # the node's activation cost, unless it is paid already
    delay: float  # of processing, in ms
    utilisation: float  # the shares of the node's resources that it takes; 0 unless the objective has a weight on it
    # Estimates of the running costs that it adds, given the demands that are known now.
    node_running: float  # of keeping the node on for longer
    instance_running: float  # of the new instances, or of keeping one on for longer


@inlined
def within(amount: float, limit: float) -> bool:
    return amount <= limit * (1 + TOLERANCE)


@inlined
def instance_count(load: float, capacity: float) -> float:
    """Return the number of instances that a pool in use needs for a load. That is at least 1, even at a load of 0."""
    needed = load / capacity * (1 - TOLERANCE)
    if needed >= 2.0**52:  # such a float is whole already, and may not fit in an integer
        return needed
    return max(1.0, float(ceil(needed)))


@inlined
def added_stay(demand: Record, busy_until: float) -> float:
    """Return by how much a demand prolongs the running of a node or an instance that is needed until this time."""
    return float(min(demand.stay, demand.departure - busy_until)) if busy_until < demand.departure else 0.0


@inlined
def added_instance_time(demand: Record, pool_state: Record, new_instances: float) -> float:
    """Estimate the time that a demand adds to a pool's instances in all. That is exact if one serves any rate."""
    return float(new_instances * demand.stay) if new_instances else added_stay(demand, pool_state.busy_until)


@inlined
def evaluate_hosting(problem: Problem, state: State, node: int, positions: int, licences: int) -> Hosting:
    """Return what the current demand adds by running these positions, and no others, on a node.

    `licences` are those that the same route takes on its other nodes.
    """
    demand = current_demand(problem, state)
    fits = positions == 0 or problem.header.host_at_source or node != demand.source
    new_licences = 0
    instances = install = share = delay = instance_running = 0.0
    remaining = positions
    while remaining:
        index = lowest_bit(remaining)
        remaining = without_lowest_bit(remaining)
        position = problem.positions[demand.first_position + index]
        pool = problem.pools[node, position.function]
        fits = fits and pool.allowed and not positions & position.apart  # `apart` are those in conflict with it
        delay += pool.delay

        same_function = positions & position.same  # itself among them
        if lowest_bit(same_function) != index:
            continue  # the first position of a function accounts for the load of them all
        function = problem.functions[position.function]
        pool_state = state.pools[node, position.function]
        load = entering_rate(problem, demand, same_function)
        count = instance_count(pool_state.load + load, function.capacity)  # `pool_state.count` is the number now
        fits = fits and count <= function.max_per_node
        if pool_state.count == 0 and function.max_sites < inf:  # the node would be a new site, so needs a licence
            sites = state.functions[position.function].sites + count_bits(licences & position.same)
            fits = fits and sites < function.max_sites
            new_licences |= 1 << index
        instances += count - pool_state.count
        install += pool.install_cost * max(0.0, count - pool_state.peak)  # the peak count so far is paid for
        share += pool.install_cost * load / function.capacity
        if function.running_cost:
            instance_running += function.running_cost * added_instance_time(
                demand, pool_state, count - pool_state.count
            )

    node_state = state.nodes[node]
    # A node's `slots` are the most instances that it can run.
    fits = fits and node_state.instances + instances <= problem.nodes[node].slots
    activation = problem.nodes[node].activation_cost if positions and not node_state.active else 0.0
    utilisation = node_utilisation(problem, demand, node, positions) if problem.header.weights[UTILISATION] else 0.0
    node_running = 0.0
    if positions and problem.nodes[node].running_cost:
        node_running = problem.nodes[node].running_cost * added_stay(demand, node_state.busy_until)
    return Hosting(
        fits, new_licences, instances, install, share, activation, delay, utilisation, node_running, instance_running
    )


@inlined
def added_hosting(problem: Problem, state: State, node: int, before: int, positions: int, licences: int) -> Hosting:
    """Return what more positions add on a node where the route already runs the positions `before`.

    The given `licences` are those of the whole route so far, and the result has those of the whole route afterwards.
    """
    elsewhere = licences & ~before  # without those taken on this node, which are counted again below
    new = evaluate_hosting(problem, state, node, before | positions, elsewhere)
    old = Hosting(True, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # running nothing fits, and adds nothing
    if before:
        old = evaluate_hosting(problem, state, node, before, elsewhere)
    return Hosting(
        new.fits,
        elsewhere | new.licences,
        new.instances - old.instances,
        new.install - old.install,
        new.share - old.share,
        new.activation - old.activation,
        max(0.0, new.delay - old.delay),
        new.utilisation - old.utilisation,
        new.node_running - old.node_running,
        max(0.0, new.instance_running - old.instance_running),
    )


@inlined
def hosting_after_partial_route(problem: Problem, state: State, node: int, positions: int) -> Hosting:
    """Return what more positions add on a node, given what the partial route already runs."""
    return added_hosting(problem, state, node, state.nodes[node].partial_positions, positions, state.header.licences)


@inlined
def linear_cost(problem: Problem, added: Hosting) -> float:
    """Return the weighted cost of a hosting in the terms that do not depend on what else runs on the node."""
    weights = problem.header.weights
    return float(weights[LATENCY] * added.delay + weights[UTILISATION] * added.utilisation)


@inlined
def hosting_need(problem: Problem, state: State, node: int, positions: int, kind: int) -> float:
    """Return how much of a resource the current demand takes to run positions on a node, with any new instances."""
    need = processing_need(problem, current_demand(problem, state), positions, kind)
    if problem.header.has_instance_needs:
        need += new_instances_need(problem, state, node, positions, kind)
    return need


@inlined
def new_instances_need(problem: Problem, state: State, node: int, positions: int, kind: int) -> float:
    """Return how much of a resource the instances take that these positions of the current demand add on a node."""
    demand = current_demand(problem, state)
    need = 0.0
    while positions:
        position = problem.positions[demand.first_position + lowest_bit(positions)]
        per_instance = problem.instance_needs[position.function, kind]
        if per_instance:
            pool = state.pools[node, position.function]
            load = pool.load + entering_rate(problem, demand, positions & position.same)
            need += per_instance * (instance_count(load, problem.functions[position.function].capacity) - pool.count)
        positions &= ~position.same
    return need


@inlined
def node_has_room(problem: Problem, state: State, node: int, positions: int, departures: int) -> bool:
    """Return whether a node has enough of each resource for the current demand.

    `positions` are all those that the route runs on the node, and `departures` is how often it leaves the node.
    Each departure takes the demand's `transit_need` of a resource.
    """
    demand = current_demand(problem, state)
    for kind in range(problem.header.num_node_resources):
        limit = problem.node_limits[node, kind]
        if limit < inf:
            load = state.node_loads[node, kind].load + hosting_need(problem, state, node, positions, kind)
            if not within(load + departures * transit_need(problem, demand, kind), limit):
                return False
    return True


@inlined
def node_fullness(problem: Problem, state: State, node: int, positions: int) -> float:
    """Return the share in use of a node's fullest resource, if the current demand ran these positions there too."""
    fullness = 0.0
    for kind in range(problem.header.num_node_resources):
        load = state.node_loads[node, kind].load + hosting_need(problem, state, node, positions, kind)
        fullness = max(fullness, fraction(load, problem.node_limits[node, kind]))
    return fullness


@inlined
def current_rate(problem: Problem, state: State) -> float:
    """Return the rate that the partial route would carry over its next arc."""
    return carried_rate(problem, current_demand(problem, state), state.header.done)


@inlined
def has_capacity(problem: Problem, state: State, arc: int, rate: float) -> bool:
    """Return whether an arc has room for this rate, beside its load and that of the partial route."""
    return within(state.arcs[arc].load + (state.arcs[arc].partial_load + rate), problem.arcs[arc].capacity)


@inlined
def is_in_time(problem: Problem, state: State, more_latency: float) -> bool:
    """Return whether the partial route can add this latency. `inf` means no route, and fails even with no limit."""
    latency = state.header.partial_terms[LATENCY] + more_latency
    return more_latency < inf and within(latency, current_demand(problem, state).max_latency)


@inlined
def may_run(problem: Problem, state: State, node: int, positions: int, added: Hosting) -> bool:
    """Return whether the partial route can run more positions on a node, latency aside. `added` is what they add."""
    here = state.nodes[node]
    return added.fits and node_has_room(
        problem, state, node, here.partial_positions | positions, here.partial_departures
    )


@inlined
def may_cross(problem: Problem, state: State, arc: int, rate: float) -> bool:
    """Return whether the partial route can cross an arc once more at this rate, latency and revisits aside."""
    if not has_capacity(problem, state, arc, rate):
        return False
    tail = problem.arcs[arc].tail
    here = state.nodes[tail]
    return node_has_room(problem, state, tail, here.partial_positions, here.partial_departures + 1)


@inlined
def measure_room(problem: Problem, state: State, room: FloatArray) -> None:
    """Fill `room` with what is left of each network resource: each arc and each node resource."""
    for arc in range(problem.header.num_arcs):
        room[arc] = _room(problem.arcs[arc].capacity, state.arcs[arc])
    for node in range(problem.header.num_nodes):
        for kind in range(problem.header.num_node_resources):
            room[node_resource(problem, node, kind)] = _room(
                problem.node_limits[node, kind], state.node_loads[node, kind]
            )


@inlined
def _room(limit: float, used: Record) -> float:
    return float(max(0.0, limit * (1 + TOLERANCE) - used.load))
