"""What is known of a slot's network whatever its load, and what it has room for."""

from math import inf

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import inlined, routine, spliced, to_int64
from vnfgym.engine.model import Problem, all_positions, uses_only
from vnfgym.engine.resources import CPU
from vnfgym.engine.routing.biconnected import keep_biconnected_component
from vnfgym.engine.rules import TOLERANCE, evaluate_hosting, has_capacity, within
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import Adjacency, adjacency_in, control_in, problem_in, scratch_in, state_in
from vnfgym.envs.kernels.fast.dispatch import SUPPORTED_RULES
from vnfgym.envs.kernels.pointer_table import EnvHandle

TO, FROM = range(2)


@routine
def open_mesh(handle: EnvHandle) -> None:
    """Lay out a new problem."""
    problem, adjacency, marks = problem_in(handle), adjacency_in(handle), scratch_in(handle).price_bounds[0]
    head = adjacency.header
    erase(head)
    erase(adjacency.remembered)
    head.is_undirected = head.is_mirrored = head.is_unlimited = True
    head.narrowest, mean = inf, 0.0
    for node in range(problem.header.num_nodes):
        marks[node].arriving = inf
    for node in range(problem.header.num_nodes):
        links, here, slowest = problem.nodes[node], adjacency.nodes[node], 0.0
        here.first, here.last, here.can_host = links.first_out, links.last_out, False
        for index in range(links.first_out, links.last_out):
            way, arc = adjacency.ways[index], problem.arcs[problem.arcs[index].by_tail]
            way.head, way.arc, way.latency = arc.head, problem.arcs[index].by_tail, arc.latency
            marks[arc.head].arriving, slowest = arc.latency, max(slowest, arc.latency)
            head.narrowest, mean = min(head.narrowest, arc.capacity), mean + arc.latency / problem.header.num_arcs
        for index in range(links.first_in, links.last_in):
            arc = problem.arcs[problem.arcs[index].by_head]
            head.is_undirected &= marks[arc.tail].arriving < inf
            head.is_mirrored &= marks[arc.tail].arriving == arc.latency
        for index in range(links.first_out, links.last_out):
            marks[adjacency.ways[index].head].arriving = inf
        head.longest, here.slowest = head.longest + slowest, slowest
        head.has_cpu |= problem.node_limits[node, CPU] < inf
        for function in range(problem.header.num_functions):
            pool, limits = problem.pools[node, function], problem.functions[function]
            here.can_host |= pool.allowed
            head.is_unlimited &= limits.max_per_node == inf
    head.hop = 1e-12 * (mean if mean > 0 else 1.0)
    head.typical_arc = mean + head.hop
    if head.is_undirected and problem.header.num_arcs:
        head.is_seamless = (
            _corridor(handle, problem.arcs[0].tail, problem.arcs[0].head, 0.0) == problem.header.num_nodes
        )


@routine
def _corridor(handle: EnvHandle, start: int, target: int, rate: float) -> int:
    """Leave usable, and count, the nodes of the empty network that a simple path of this rate could pass."""
    problem, scratch = problem_in(handle), scratch_in(handle)
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].usable = True
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].usable = within(rate, problem.arcs[arc].capacity)
    keep_biconnected_component(problem, scratch, start, target)
    count = 0
    for node in range(problem.header.num_nodes):
        count += scratch.nodes[node].usable
    return count


@spliced
def distances(handle: EnvHandle, adjacency: Adjacency, way: int, node: int) -> FloatArray:
    """TO or FROM a node. The next call may write over them."""
    return adjacency.distances[_row(handle, adjacency, way, to_int64(node))]  # type: ignore[no-any-return]


@inlined
def _row(handle: EnvHandle, adjacency: Adjacency, way: int, node: int) -> tuple[int, int]:
    way, rows = TO if adjacency.header.is_mirrored else way, adjacency.remembered.shape[1]
    row = node if node < rows else node % rows
    if adjacency.remembered[way, row] != node + 1:
        _remember(handle, way, row, node)
    return way, row


@routine
def _remember(handle: EnvHandle, way: int, row: int, node: int) -> None:
    """Bellman-Ford with a queue. Of the scratch it takes the queue alone, since a search may have its prices there."""
    problem, adjacency, work = problem_in(handle), adjacency_in(handle), scratch_in(handle).nodes
    found, count = adjacency.distances[way, row], problem.header.num_nodes
    for other in range(count):
        found[other], work[other].queued = inf, False
    adjacency.remembered[way, row], found[node], work[0].queue, front, waiting = node + 1, 0.0, node, 0, 1
    while waiting:
        node = work[front].queue
        work[node].queued, front, waiting, links = False, (front + 1) % count, waiting - 1, problem.nodes[node]
        for index in range(links.first_in, links.last_in) if way == TO else range(links.first_out, links.last_out):
            arc = problem.arcs[problem.arcs[index].by_head if way == TO else problem.arcs[index].by_tail]
            other, distance = arc.tail + arc.head - node, found[node] + arc.latency + adjacency.header.hop
            if distance < found[other]:
                found[other] = distance
                if not work[other].queued:
                    work[other].queued, work[(front + waiting) % count].queue = True, other
                    waiting += 1


@routine
def mark_reach(handle: EnvHandle, index: int) -> None:
    """On the empty network: mark the nodes that a demand could pass, and note their distances to its target."""
    problem, adjacency, work = problem_in(handle), adjacency_in(handle), scratch_in(handle).nodes
    demand, count = problem.demands[index], problem.header.num_nodes
    is_whole = (
        adjacency.header.is_seamless and demand.rate <= adjacency.header.narrowest and demand.source != demand.target
    )
    is_narrowed = problem.header.simple_paths and not is_whole
    if is_narrowed:
        _corridor(handle, demand.source, demand.target, demand.rate)
    to_target = distances(handle, adjacency, TO, demand.target)
    for node in range(count):
        adjacency.onward[node] = to_target[node]
    outward = distances(handle, adjacency, FROM, demand.source)
    limit = min(1e300, demand.max_latency * (1 + TOLERANCE) + 2 * count * adjacency.header.hop)
    adjacency.header.limit = (
        limit if limit < adjacency.header.longest * (1 + TOLERANCE) + 2 * count * adjacency.header.hop else inf
    )
    for node in range(count):
        adjacency.nodes[node].reachable = outward[node] + adjacency.onward[node] <= limit and (
            work[node].usable or not is_narrowed
        )


@routine
def mark_room(handle: EnvHandle) -> None:
    """For a new demand on a plain instance: close the full arcs, and mark the nodes that could run all of it."""
    problem, state, adjacency = problem_in(handle), state_in(handle), adjacency_in(handle)
    demand, head = current_demand(problem, state), adjacency.header
    is_plain = uses_only(demand, SUPPORTED_RULES) and demand.length > 0 and demand.source != demand.target
    head.is_quick = is_plain and not control_in(handle).header.thorough
    head.is_open = True
    if not head.is_quick:
        return
    for index in range(problem.header.num_arcs if head.narrowest < inf else 0):
        way = adjacency.ways[index]
        way.latency = problem.arcs[way.arc].latency if has_capacity(problem, state, way.arc, 1) else inf
        head.is_open &= way.latency < inf
    most = 0.0 if head.is_unlimited else inf  # the instances that the chain could add
    for index in range(demand.first_position, demand.first_position + demand.length):
        position = problem.positions[index]
        most += inf if position.apart else demand.rate / problem.functions[position.function].capacity + 1
    for node in range(problem.header.num_nodes):
        is_roomy = most < problem.nodes[node].slots - state.nodes[node].instances
        adjacency.nodes[node].is_roomy = is_roomy and (problem.header.host_at_source or node != demand.source)


@inlined
def can_run(handle: EnvHandle, adjacency: Adjacency, node: int, positions: int) -> bool:
    """Whether a quick demand's positions fit on a node, beside those that its draft runs there."""
    return bool(adjacency.nodes[node].is_roomy or _fits(handle, node, positions))


@routine
def _fits(handle: EnvHandle, node: int, positions: int) -> bool:
    state = state_in(handle)
    return evaluate_hosting(problem_in(handle), state, node, positions | state.nodes[node].partial_positions, 0).fits


@inlined
def still_to_run(problem: Problem, state: State) -> int:
    return int(all_positions(current_demand(problem, state)) & ~state.header.done)
