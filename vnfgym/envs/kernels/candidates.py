"""Keep the candidate routes that Route-v0 offers for the current demand, and measure what each would cost and fill.

Each candidate belongs to one action, and an action is allowed exactly if it has a candidate: `control.mask` marks those
actions, and `control.routes` and `control.candidates` hold their routes and measures. A route is an array of steps:
each runs a set of chain positions, as a bit mask, on a node and then crosses an arc, and the last has the arc NONE. A
*position* is a place in the demand's chain of functions. The caller supplies only routes that break no rule.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays. The *scratch*
is the routers' working memory. A node's *slots* limit its function instances, and it is *active* once it has run one.
*Later* demands are those after the current one.
"""

from math import inf

from vnfgym.engine.arrays import NONE, Record, Records
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import carried_rate
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, RUNNING, UTILISATION, fraction
from vnfgym.engine.partial_route import set_partial_load
from vnfgym.engine.routes import copy_route, first_node
from vnfgym.engine.routing.pricing import reserved_slots_taken
from vnfgym.engine.rules import evaluate_hosting, node_fullness
from vnfgym.engine.state import current_demand, draw_uniform
from vnfgym.envs.kernels.buffers import control_in, problem_in, remaining_in, scratch_in, state_in
from vnfgym.envs.kernels.pointer_table import EnvHandle


@routine
def add_candidate(handle: EnvHandle) -> None:
    """Make the route in `scratch.route` a candidate, unless it is one already.

    It gets a random free action, so that an action's number tells the agent nothing about how its route was found.
    Some action must be free: the caller adds at most one route for each.
    """
    control = control_in(handle)
    route = scratch_in(handle).route
    demand = current_demand(problem_in(handle), state_in(handle))
    num_free = 0
    for action in range(len(control.candidates)):
        if not control.mask[action]:
            num_free += 1
        elif _is_same_route(demand, control.routes[action], route):
            return

    # Take a free action uniformly at random, by passing over a random number of the free ones.
    free_to_skip = int(draw_uniform(state_in(handle)) * num_free)
    action = 0
    while control.mask[action] or free_to_skip:
        if not control.mask[action]:
            free_to_skip -= 1
        action += 1

    control.mask[action] = 1
    copy_route(route, control.routes[action])
    _measure_candidate(handle, action)


@inlined
def _is_same_route(demand: Record, first: Records, second: Records) -> bool:
    if first_node(demand, first) != first_node(demand, second):
        return False
    index = 0
    while first[index].positions == second[index].positions and first[index].arc == second[index].arc:
        if first[index].arc == NONE:
            return True
        index += 1
    return False


@inlined
def _measure_candidate(handle: EnvHandle, action: int) -> None:
    """Fill in the measures of an action's candidate.

    Where routes need not be simple, one may use a node or an arc more than once. So the first pass adds up the route's
    uses in the state's `partial_...` fields, which are otherwise 0 in Route-v0. The second pass prices each host once,
    and clears them. `arc_load` and `node_load` are the shares in use of the fullest arc and host, with the route added.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    control = control_in(handle)
    demand = current_demand(problem, state)
    weights = problem.header.weights  # of the objective's terms, indexed by INSTALL and the like
    route = control.routes[action]
    candidate = control.candidates[action]
    erase(candidate)
    utilisation = bandwidth = running = 0.0
    done = 0  # the positions that have run

    # First pass: measure the arcs, and gather the positions that run on each node.
    node = first_node(demand, route)
    for step in route:
        state.nodes[node].partial_positions |= step.positions
        done |= step.positions
        if step.arc == NONE:
            break
        arc = problem.arcs[step.arc]
        candidate.hops += 1
        candidate.latency += arc.latency
        rate = carried_rate(problem, demand, done)
        bandwidth += rate / demand.rate * arc.cost  # in multiples of the demand's rate, so that hops add up exactly
        if arc.capacity < inf:
            arc_state = state.arcs[step.arc]
            set_partial_load(problem, state, step.arc, arc_state.partial_load + rate)
            utilisation += fraction(rate, arc.capacity)
            load = arc_state.load + arc_state.partial_load
            candidate.arc_load = max(candidate.arc_load, fraction(load, arc.capacity))
        node = arc.head

    # Second pass: the hosts.
    node = first_node(demand, route)
    for step in route:
        node_state = state.nodes[node]
        if node_state.partial_positions:
            # What the route adds on this node, not yet weighted. The 0 is an empty bit mask of the route's uses of
            # functions on other nodes. That affects only whether the route fits, which is known already.
            added = evaluate_hosting(problem, state, node, node_state.partial_positions, 0)
            fullness = node_fullness(problem, state, node, node_state.partial_positions)  # the fullest resource's share
            slots_used = fraction(node_state.instances + added.instances, problem.nodes[node].slots)
            node_state.partial_positions = 0
            utilisation += added.utilisation
            running += added.node_running + added.instance_running
            candidate.install += weights[INSTALL] * added.install
            candidate.activation += weights[ACTIVATION] * added.activation
            # The amortised cost pays only for the share of each instance that the demand uses, and for no activation.
            candidate.amortised += weights[INSTALL] * added.share
            candidate.latency += added.delay
            candidate.instances += added.instances
            # Three effects on later demands. Slots are *reserved* if those demands are likely to need them. The
            # *saving* is the install cost that activating the node would save them, or 0 if it is active already. The
            # *toll* is a price for each slot of a node that fills faster than the traffic is served. `route.py` has put
            # each node's reserved slots and toll in the scratch.
            candidate.reserved += reserved_slots_taken(problem, state, scratch, node, added.instances)
            candidate.saving += remaining_in(handle).nodes[node].saving
            candidate.toll += added.instances * scratch.nodes[node].toll
            candidate.node_load = max(candidate.node_load, slots_used, fullness)
            candidate.sites += 1  # a site is a node on which the route runs functions
            if not node_state.active:
                candidate.new_sites += 1
        if step.arc == NONE:
            break
        set_partial_load(problem, state, step.arc, 0.0)
        node = problem.arcs[step.arc].head

    # The other terms. Utilisation is the sum of the shares that the route takes of its
    # arcs' capacities and of its hosts' resources, such as cpu.
    linear_cost = weights[BANDWIDTH] * demand.rate * bandwidth + weights[RUNNING] * running
    linear_cost += weights[LATENCY] * candidate.latency + weights[UTILISATION] * utilisation
    candidate.cost = linear_cost + candidate.install + candidate.activation
    candidate.amortised += linear_cost
