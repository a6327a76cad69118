"""Statistics of the demands that are still to come, for the observation and for Route-v0's search for routes.

An environment decides demands one at a time, and the *later* demands are those after the current one. All demands are
counted when an episode begins, and each is subtracted when it becomes the current one. Online the future is unknown, so
no demand is counted. The statistics are sums in the arrays of `remaining`, for the whole problem (`header`), each node,
each arc and each function.

*Traffic* is a sum of rates or, in version 2, of sizes. A node's *slots* limit the function instances that it can run,
and a node is *active* once it has run one. A node is *reachable* for a demand if a route could pass it on the empty
network, within the latency limit. A function's `capacity` is the rate that one instance serves. `handle` identifies one
environment of a batch, and `problem_in(handle)` and the like return its arrays.
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, entering_rate, function_of
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.adjacency import mark_reachable_nodes
from vnfgym.envs.kernels.buffers import Adjacency, RemainingDemands, adjacency_in, problem_in, remaining_in, state_in
from vnfgym.envs.kernels.pointer_table import EnvHandle

_FEW_HOSTS = 4  # a demand with no more possible hosts than this is *confined* to them; more reserves more slots
_ROUNDING_ERROR = 1e-6  # what adding and subtracting may leave of a count that should be 0

# A node's `host_chance` estimates the chance that a later demand can run a function there, as the lesser of 0.5 * reach
# and 2 * room. *Reach* is the share of later traffic that can reach the node. It is halved since a route passes its
# hosts in one order only. *Room* is the node's free slots divided by the instances that later demands need. It is
# doubled so that it matters only when it is below a quarter.
_CHANCE_PER_REACH = 0.5
_CHANCE_PER_ROOM = 2


@routine
def count_all_demands(handle: EnvHandle) -> None:
    """Compute the statistics for the start of an episode."""
    problem = problem_in(handle)
    remaining = remaining_in(handle)
    totals = remaining.header
    erase(totals)
    erase(remaining.nodes)
    erase(remaining.arcs)
    erase(remaining.functions)

    total_slots = 0.0
    limited_nodes = 0
    for node in range(problem.header.num_nodes):
        if problem.nodes[node].slots < inf:
            total_slots += problem.nodes[node].slots
            limited_nodes += 1
    totals.typical_slots = max(1.0, total_slots / max(1, limited_nodes))
    # `typical_slots` is the mean over the nodes with a limit. `typical_install` is the mean over the functions of an
    # instance's cost, times the objective's weight on that cost.
    for function in range(problem.header.num_functions):
        install_cost = problem.header.weights[INSTALL] * problem.functions[function].mean_install_cost
        totals.typical_install += install_cost / problem.header.num_functions

    if not problem.header.online:
        for index in range(problem.header.num_demands):
            mark_reachable_nodes(handle, index)
            _add_demand(handle, index, 1)  # the sign 1 adds it
    totals.all_traffic = totals.traffic  # this stays, while `traffic` and `count` fall as demands are subtracted
    totals.typical_rate = totals.traffic / max(1, totals.count)


@routine
def remove_current_demand(handle: EnvHandle) -> None:
    """Subtract the current demand from the statistics. `mark_reachable_nodes` must have run for it."""
    totals = remaining_in(handle).header
    if totals.count == 0:
        return  # as happens online, where no demand was counted
    _add_demand(handle, state_in(handle).header.demand, -1)
    if totals.count == 0:
        totals.traffic = 0.0  # in place of what rounding has left
    _estimate_install_costs(handle)


@routine
def _add_demand(handle: EnvHandle, index: int, sign: int) -> None:
    """Add a demand to the sums if `sign` is 1, or subtract it if `sign` is -1.

    `mark_reachable_nodes` must have run for it, to set each node's `reachable` flag and its least latency `to_target`.
    Both are in `adjacency`, the environment's compact copy of the network.
    """
    problem = problem_in(handle)
    remaining = remaining_in(handle)
    adjacency = adjacency_in(handle)
    demand = problem.demands[index]
    nodes = remaining.nodes
    rate = sign * demand.size
    remaining.header.count += sign
    remaining.header.traffic += rate
    if demand.source != NONE:
        nodes[demand.source].source_traffic += rate
    if demand.target != NONE:
        nodes[demand.target].target_traffic += rate
    instances = 0.0
    for position in range(demand.length):
        function = function_of(problem, demand, position)
        load = sign * entering_rate(problem, demand, 1 << position)
        remaining.functions[function].load += load
        instances += load / problem.functions[function].capacity

    # The demand's possible hosts are the nodes that it can reach, without its source if hosting there is forbidden.
    excluded_node = NONE if problem.header.host_at_source else demand.source
    num_hosts = 0
    if demand.length:
        for node in range(problem.header.num_nodes):
            num_hosts += 1 if adjacency.nodes[node].reachable & (node != excluded_node) else 0
    if num_hosts:
        share = sign / num_hosts
        for node in range(problem.header.num_nodes):
            if adjacency.nodes[node].reachable and node != excluded_node:
                nodes[node].reach_traffic += rate
                # The need is 1 / num_hosts², so that it counts mostly the demands with little choice. Squaring loses
                # the sign of `share`, so it is applied again.
                nodes[node].need += sign * share * share
                # A confined demand, and the instances that it needs, are divided evenly among its hosts.
                if num_hosts <= _FEW_HOSTS:
                    nodes[node].confined_demands += share
                    nodes[node].confined_instances += instances / num_hosts

    # Follow its path of least latency, adding its rate to the arcs and to the possible hosts on the way.
    if demand.source == NONE or demand.target == NONE:
        return
    node = demand.source
    for _ in range(problem.header.num_nodes):
        if num_hosts and adjacency.nodes[node].reachable and node != excluded_node:
            nodes[node].path_traffic += rate
        arc = NONE if node == demand.target else _arc_towards_target(problem, adjacency, node)
        if arc == NONE:
            break
        remaining.arcs[arc].load += rate
        node = problem.arcs[arc].head


@inlined
def _arc_towards_target(problem: Problem, adjacency: Adjacency, node: int) -> int:
    """Return the first arc of a least-latency path from a node to the demand's target, or NONE if there is no path."""
    best_arc = NONE
    best_distance = inf
    for index in range(adjacency.nodes[node].first, adjacency.nodes[node].last):
        out_arc = adjacency.arcs[index]
        # The latency is the problem's, since the adjacency's own may be `inf` for an arc that is full.
        distance = problem.arcs[out_arc.arc].latency + adjacency.to_target[out_arc.head]
        if distance < best_distance:
            best_arc = out_arc.arc
            best_distance = distance
    return best_arc


@routine
def _estimate_install_costs(handle: EnvHandle) -> None:
    """Estimate what later demands will pay to install functions, and how much each inactive node would save them.

    The estimate supposes that each use of a function tries the active nodes from the cheapest up, and succeeds on each
    with that node's `host_chance`. If it misses all the nodes that are cheaper than the function's mean install cost,
    it pays that mean. The results are `install_cost` and `instances` in the header, and each node's `saving`.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    totals = remaining.header
    nodes = remaining.nodes

    totals.instances = totals.install_cost = 0.0
    if totals.traffic > 0:
        for function in range(problem.header.num_functions):
            totals.instances += max(0.0, remaining.functions[function].load) / problem.functions[function].capacity

    # Compiled code divides by 0 without raising. If either divisor is 0, the chances are not used.
    chance_per_slot = _CHANCE_PER_ROOM / totals.instances
    chance_per_rate = _CHANCE_PER_REACH / totals.traffic
    for node in range(problem.header.num_nodes):
        free_slots = problem.nodes[node].slots - state.nodes[node].instances
        chance = min(nodes[node].reach_traffic * chance_per_rate, free_slots * chance_per_slot)
        nodes[node].host_chance = max(0.0, chance)
        nodes[node].saving = 0.0

    if totals.instances > 0:
        for function in range(problem.header.num_functions):
            _estimate_for_function(problem, state, remaining, function)


@inlined
def _estimate_for_function(problem: Problem, state: State, remaining: RemainingDemands, function: int) -> None:
    """Add one function's part to the estimated install cost, and to the saving of each inactive node.

    The loops multiply by flags, which avoids branches that the processor cannot predict.
    """
    mean_cost = problem.functions[function].mean_install_cost
    load = max(0.0, remaining.functions[function].load)
    # The instances that later demands need, times the objective's weight on install cost.
    weighted_instances = problem.header.weights[INSTALL] * load / problem.functions[function].capacity
    nodes_by_cost = remaining.ranking[function]  # from the cheapest to install this function on

    expected_cost = 0.0  # of one instance
    unplaced = 1.0  # the share of the load that has missed all nodes so far
    for rank in range(problem.header.num_nodes):
        node = nodes_by_cost[rank]
        pool = problem.pools[node, function]  # whether the function is allowed on the node, and its cost there
        if pool.install_cost >= mean_cost:
            break
        placed = unplaced * remaining.nodes[node].host_chance * (state.nodes[node].active & pool.allowed)
        expected_cost += placed * pool.install_cost
        unplaced -= placed
    expected_cost += unplaced * mean_cost
    remaining.header.install_cost += weighted_instances * expected_cost

    # Go through the nodes again. An inactive node could take some of the load that the cheaper nodes leave unplaced.
    unplaced_cost = expected_cost  # the part of the expected cost that is paid by the load still unplaced
    unplaced = 1.0
    for rank in range(problem.header.num_nodes):
        node = nodes_by_cost[rank]
        pool = problem.pools[node, function]
        if pool.install_cost >= mean_cost:
            break
        chance = remaining.nodes[node].host_chance * pool.allowed
        if state.nodes[node].active:
            unplaced_cost -= unplaced * chance * pool.install_cost
            unplaced *= 1 - chance
        else:
            # What the unplaced load pays now, less what it would pay on this node.
            gain = max(0.0, unplaced_cost - unplaced * pool.install_cost)
            remaining.nodes[node].saving += weighted_instances * chance * gain


@inlined
def reserved_slots(problem: Problem, remaining: RemainingDemands, node: int) -> float:
    """Return the slots of a node that the later demands confined to it are likely to need."""
    later = remaining.nodes[node]
    if later.confined_demands <= _ROUNDING_ERROR:
        return 0.0
    # `confined_instances` is fractional, but each function's instances are whole, so allow one more for each function.
    # Scale that down if the confined demands' shares of this node add up to less than one demand.
    rounding_up = problem.header.num_functions * min(1.0, later.confined_demands)
    return float(later.confined_instances + rounding_up)


@inlined
def overpace(problem: Problem, state: State, remaining: RemainingDemands, node: int) -> float:
    """Return how much faster a node's slots are being used up than the traffic is being served, from 0 to 1.

    That is 1 - (the share of its slots that is free) / (the share of all traffic that is still to serve), and at least
    0. It is 0 online, and for a node whose slots have no limit.
    """
    slots = problem.nodes[node].slots
    if problem.header.online or not 0 < slots < inf:
        return 0.0
    free_slots = slots - state.nodes[node].instances
    traffic_to_serve = remaining.header.traffic + current_demand(problem, state).size
    return float(max(0.0, 1 - free_slots * remaining.header.all_traffic / (slots * traffic_to_serve)))
