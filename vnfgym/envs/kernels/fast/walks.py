"""The quick router for walks: the action mask of Place-v0 where very many nodes can host.

The general router needs a search of its own for each node. Here a node is allowed as soon as a *witness* is found: any
valid walk that runs the position there. It takes the cheapest path to the node, and then runs each later position on
the nearest node that has room. That takes a few dozen steps. A node with no witness is masked if there is plainly no
way to it or on from it. The few others are left to the general router, except on a large network.

A *position* is a place in the chain, which is totally ordered here, so *layer* i is the part of a route before position
i. A *leg* is the path from one host to the next. The *partial route* is the part that the agent has already decided.
A walk is built in `scratch.route`. What it takes is noted in the workspace, and `erase_walk` takes that back.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays.
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.model import Problem, layer_rate, may_host
from vnfgym.engine.objective import crossing_cost
from vnfgym.engine.routing.costs import TIE_BREAK
from vnfgym.engine.rules import TOLERANCE, node_has_room
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, scratch_in, state_in, workspace_in
from vnfgym.envs.kernels.fast.dispatch import trusts_quick_walks
from vnfgym.envs.kernels.fast.place_mask import UNDECIDED
from vnfgym.envs.kernels.pointer_table import EnvHandle

ATTEMPTS = 4  # to build one walk. Each avoids the hosts from which earlier ones found no way on.


# Building a walk


@routine
def prepare_walks(handle: EnvHandle) -> None:
    """Note the room on every arc. This comes before any walk is built."""
    problem = problem_in(handle)
    state = state_in(handle)
    room = workspace_in(handle).room
    for arc in range(problem.header.num_arcs):
        room[arc] = _room_of(problem, state, arc)


@inlined
def _room_of(problem: Problem, state: State, arc: int) -> float:
    room = problem.arcs[arc].capacity * (1 + TOLERANCE) - state.arcs[arc].load - state.arcs[arc].partial_load
    return float(max(0.0, room))


@inlined
def can_run(handle: EnvHandle, node: int, position: int) -> bool:
    """Return whether the walk being built may run a position on a node, and has not been told to avoid that."""
    problem = problem_in(handle)
    state = state_in(handle)
    work = workspace_in(handle).walk_nodes[node]
    demand = current_demand(problem, state)
    details = problem.positions[demand.first_position + position]
    before = state.nodes[node].partial_positions | work.positions
    if before & details.apart or has_bit(work.avoided, position):
        return False
    # The 0 is for departures from the node, which take nothing under this router's rules.
    return may_host(problem, demand, node, details.function) and node_has_room(
        problem, state, node, before | (1 << position), 0
    )


@inlined
def start_walk(handle: EnvHandle, node: int) -> None:
    step = scratch_in(handle).route[0]
    step.start = node
    step.positions = 0
    step.arc = NONE


@inlined
def run_position(handle: EnvHandle, last_step: int, node: int, position: int) -> None:
    scratch_in(handle).route[last_step].positions |= 1 << position
    workspace_in(handle).walk_nodes[node].positions |= 1 << position


@inlined
def _write_crossing(handle: EnvHandle, step: int, arc: int, rate: float) -> None:
    """Make a step of the walk cross an arc."""
    room = workspace_in(handle).room
    scratch_in(handle).route[step].arc = arc
    room[arc] = max(0.0, room[arc] - rate)
    twin = problem_in(handle).arcs[arc].twin
    if twin != NONE:
        room[twin] = room[arc]


@routine
def add_leg(handle: EnvHandle, last_step: int, end: int, rate: float, is_way_in: bool) -> int:
    """Extend the walk to a node, and return its new last step.

    The path is that of the latest search or, with `is_way_in`, the cheapest from the end of the partial route.
    """
    problem = problem_in(handle)
    nodes = workspace_in(handle).walk_nodes
    route = scratch_in(handle).route
    hops = 0
    node = end
    while (arc := nodes[node].way_in if is_way_in else nodes[node].arc) != NONE:
        hops += 1
        node = problem.arcs[arc].tail
    node = end
    for step in range(last_step + hops - 1, last_step - 1, -1):
        arc = nodes[node].way_in if is_way_in else nodes[node].arc
        route[step + 1].positions = 0
        _write_crossing(handle, step, arc, rate)
        node = problem.arcs[arc].tail
    route[last_step + hops].arc = NONE
    return last_step + hops


@routine
def erase_walk(handle: EnvHandle) -> None:
    """Give back what the walk in `scratch.route` has taken. The route itself stays there."""
    problem = problem_in(handle)
    workspace = workspace_in(handle)
    route = scratch_in(handle).route
    node = route[0].start
    for step in route:
        workspace.walk_nodes[node].positions = 0
        if step.arc == NONE:
            break
        arc = problem.arcs[step.arc]
        workspace.room[step.arc] = _room_of(problem, state_in(handle), step.arc)
        if arc.twin != NONE:
            workspace.room[arc.twin] = workspace.room[step.arc]
        node = arc.head


@inlined
def begin_search(handle: EnvHandle, start: int) -> int:
    """Start a search for a leg, with this node alone in the queue, and return the search's number."""
    workspace = workspace_in(handle)
    workspace.searches[0] += 1
    work = workspace.walk_nodes[start]
    work.search = workspace.searches[0]
    work.arc = NONE
    work.price = 0.0
    work.is_queued = True
    workspace.walk_nodes[0].queue = start
    return int(workspace.searches[0])


@inlined
def avoid_host(handle: EnvHandle, node: int, position: int) -> None:
    """Keep later attempts at a walk from running a position on a node, from which one has found no way on."""
    workspace_in(handle).walk_nodes[node].avoided |= 1 << position


@routine
def stop_avoiding(handle: EnvHandle) -> None:
    for work in workspace_in(handle).walk_nodes:
        work.avoided = 0


# Witnesses


@routine
def allow_walk_hosts(handle: EnvHandle, position: int) -> bool:
    """Fill in the mask for a position, and return whether any node is left UNDECIDED."""
    mask = control_in(handle).mask
    _prepare_witnesses(handle, position)
    is_any_undecided = False
    for node in range(problem_in(handle).header.num_nodes):
        if not _can_be_host(handle, node, position):
            continue
        if _find_witness(handle, position, node):
            mask[node] = 1
        elif not trusts_quick_walks(handle) and _has_way_on(handle, position, node):
            mask[node] = UNDECIDED
            is_any_undecided = True
    return is_any_undecided


@routine
def walk_via_host(handle: EnvHandle, position: int, host: int) -> bool:
    """Put in `scratch.route` the witness of a host, and return whether there is one."""
    _prepare_witnesses(handle, position)
    return _can_be_host(handle, host, position) and _find_witness(handle, position, host)


@inlined
def _last_layer(handle: EnvHandle, position: int) -> int:
    """Return the layer in which a witness ends. Without the option `lookahead`, it runs no later position."""
    length: int = current_demand(problem_in(handle), state_in(handle)).length
    return length if control_in(handle).header.lookahead else position + 1


@routine
def _prepare_witnesses(handle: EnvHandle, position: int) -> None:
    problem = problem_in(handle)
    state = state_in(handle)
    demand = current_demand(problem, state)
    prepare_walks(handle)
    if demand.target != NONE:
        _grow_tree(handle, demand.target, layer_rate(problem, demand, _last_layer(handle, position)), False)
    if state.header.node != NONE:
        _grow_tree(handle, state.header.node, layer_rate(problem, demand, position), True)


@inlined
def _can_be_host(handle: EnvHandle, node: int, position: int) -> bool:
    has_way_in = state_in(handle).header.node in (NONE, node) or workspace_in(handle).walk_nodes[node].way_in != NONE
    return has_way_in and can_run(handle, node, position)


@routine
def _grow_tree(handle: EnvHandle, root: int, rate: float, is_outward: bool) -> None:
    """Set each node's `way_in` from the root or else its `way_out` to it, by Bellman-Ford over the arcs with room."""
    problem = problem_in(handle)
    workspace = workspace_in(handle)
    nodes = workspace.walk_nodes
    size = problem.header.num_nodes
    hop_price = TIE_BREAK * problem.header.demand_cost
    for node in range(size):
        nodes[node].price = inf
        nodes[node].arc = NONE
        nodes[node].is_queued = False
    begin_search(handle, root)
    front = 0
    waiting = 1
    while waiting:
        node = nodes[front].queue
        front = front + 1 if front + 1 < size else 0
        waiting -= 1
        nodes[node].is_queued = False
        ends = problem.nodes[node]
        for index in range(ends.first_out, ends.last_out) if is_outward else range(ends.first_in, ends.last_in):
            arc = problem.arcs[index].by_tail if is_outward else problem.arcs[index].by_head
            neighbour = problem.arcs[arc].head if is_outward else problem.arcs[arc].tail
            price = nodes[node].price + crossing_cost(problem, arc, rate) + hop_price
            if price < nodes[neighbour].price and rate <= workspace.room[arc]:
                nodes[neighbour].price = price
                nodes[neighbour].arc = arc
                if not nodes[neighbour].is_queued:
                    nodes[neighbour].is_queued = True
                    back = front + waiting
                    nodes[back if back < size else back - size].queue = neighbour
                    waiting += 1
    for node in range(size):
        if is_outward:
            nodes[node].way_in = nodes[node].arc
        else:
            nodes[node].way_out = nodes[node].arc


@routine
def _find_witness(handle: EnvHandle, position: int, host: int) -> bool:
    """Put in `scratch.route` a walk that runs a position on a host, and return whether one was found."""
    problem = problem_in(handle)
    state = state_in(handle)
    demand = current_demand(problem, state)
    last_layer = _last_layer(handle, position)
    is_found = False
    num_attempts = 0
    while num_attempts < ATTEMPTS:
        last_step = 0
        if state.header.node == NONE:
            start_walk(handle, host)
        else:
            start_walk(handle, state.header.node)
            last_step = add_leg(handle, 0, host, layer_rate(problem, demand, position), True)
        node = host
        layer = position
        while True:
            run_position(handle, last_step, node, layer)
            layer += 1
            rate = layer_rate(problem, demand, layer)
            if layer == last_layer:
                is_found = demand.target == NONE or _go_to_target(handle, last_step, node, rate)
                break
            next_host = _nearest_end(handle, node, layer, rate)
            if next_host == NONE:
                break
            last_step = add_leg(handle, last_step, next_host, rate, False)
            node = next_host
        erase_walk(handle)
        if is_found or layer == position + 1:  # If it is stuck on the host itself, another attempt would be too.
            break
        avoid_host(handle, node, layer - 1)
        num_attempts += 1
    if num_attempts:
        stop_avoiding(handle)
    return is_found


@routine
def _has_way_on(handle: EnvHandle, position: int, host: int) -> bool:
    """Return whether a leg can follow a position on a host, even if the way there took nothing."""
    problem = problem_in(handle)
    demand = current_demand(problem, state_in(handle))
    is_last = position + 1 == _last_layer(handle, position)
    start_walk(handle, host)
    run_position(handle, 0, host, position)
    end = _nearest_end(handle, host, NONE if is_last else position + 1, layer_rate(problem, demand, position + 1))
    erase_walk(handle)
    return end != NONE


@routine
def _go_to_target(handle: EnvHandle, last_step: int, start: int, rate: float) -> bool:
    """End the walk on the target: by the cheapest path or, if the walk has filled that, by the shortest one left."""
    problem = problem_in(handle)
    workspace = workspace_in(handle)
    nodes = workspace.walk_nodes
    target = current_demand(problem, state_in(handle)).target
    nodes[start].arc = NONE
    node = start
    while nodes[node].way_out != NONE and rate <= workspace.room[nodes[node].way_out]:
        arc = nodes[node].way_out
        node = problem.arcs[arc].head
        nodes[node].arc = arc  # as a search would leave it for `add_leg`
    if node != target and _nearest_end(handle, start, NONE, rate) == NONE:
        return False
    add_leg(handle, last_step, target, rate, False)
    return True


@routine
def _nearest_end(handle: EnvHandle, start: int, position: int, rate: float) -> int:
    """Return the nearest node that can run a position, by breadth-first search, or NONE if no path has the room.

    The position NONE asks for the target.
    """
    adjacency = adjacency_in(handle)
    workspace = workspace_in(handle)
    nodes = workspace.walk_nodes
    target = current_demand(problem_in(handle), state_in(handle)).target
    search = begin_search(handle, start)
    if start == target if position == NONE else can_run(handle, start, position):
        return start
    front = 0
    back = 1
    while front < back:
        node = nodes[front].queue
        front += 1
        for out in adjacency.arcs[adjacency.nodes[node].first : adjacency.nodes[node].last]:
            head = to_int64(out.head)
            if rate <= workspace.room[out.arc] and nodes[head].search != search:
                nodes[head].search = search
                nodes[head].arc = out.arc
                if head == target if position == NONE else can_run(handle, head, position):
                    return head
                nodes[back].queue = head
                back += 1
    return NONE
