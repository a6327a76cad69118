"""Build the compact form of the network that the environments search, and mark the nodes that a demand can reach.

An `Adjacency` (see `buffers.py` for its fields) lists the arcs in compressed sparse row (CSR) form. It also records
properties of the network, such as symmetry, that let searches skip work. Nothing in this module depends on the loads. A
*distance* is the least latency of a path.

In a `problem`, the arcs are in no particular order. Its columns `by_tail` and `by_head` list the arcs' indices sorted
by tail and by head, and a node's `first_out:last_out` and `first_in:last_in` are its ranges in those lists. The
*scratch* is the working memory of the engine's router, which this module borrows.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays. Each group of
arrays keeps its scalars in a record called `header`.
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.biconnected import keep_biconnected_component
from vnfgym.engine.rules import TOLERANCE, within
from vnfgym.envs.kernels.buffers import adjacency_in, problem_in, scratch_in
from vnfgym.envs.kernels.distances import FROM, LARGEST_LIMIT, TO, shortest_distances
from vnfgym.envs.kernels.pointer_table import EnvHandle

# Distances add this much for each arc, as a share of the mean latency of an arc. It only breaks ties, so that distances
# count hops where latencies are 0.
_HOP_LATENCY = 1e-12


@routine
def build_adjacency(handle: EnvHandle) -> None:
    """Fill in the adjacency for a new instance, and empty its cache of distances."""
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    header = adjacency.header
    erase(header)
    erase(adjacency.cached_nodes)  # 0 marks a row of the cache as empty

    header.min_capacity = inf  # of any arc
    mean_latency = 0.0
    for node in range(problem.header.num_nodes):
        entry = adjacency.nodes[node]
        entry.first = problem.nodes[node].first_out
        entry.last = problem.nodes[node].last_out
        entry.max_arc_latency = 0.0
        for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
            arc_index = problem.arcs[index].by_tail
            arc = problem.arcs[arc_index]
            adjacency.arcs[index].head = arc.head
            adjacency.arcs[index].arc = arc_index
            adjacency.arcs[index].latency = arc.latency
            entry.max_arc_latency = max(entry.max_arc_latency, arc.latency)
            header.min_capacity = min(header.min_capacity, arc.capacity)
            mean_latency += arc.latency / problem.header.num_arcs
        header.max_path_latency += entry.max_arc_latency  # a simple path leaves each node at most once

        for kind in range(problem.header.num_node_resources):
            header.has_node_limits |= problem.node_limits[node, kind] < inf
        # A *pool* is all the instances of one function on one node, and `max_per_node` limits their number.
        entry.can_host = False
        for function in range(problem.header.num_functions):
            entry.can_host |= problem.pools[node, function].allowed
            header.has_pool_limits |= problem.functions[function].max_per_node < inf
    header.hop_latency = _HOP_LATENCY * (mean_latency if mean_latency > 0 else 1.0)
    header.typical_latency = mean_latency + header.hop_latency  # never 0, so features can divide by it

    _check_symmetry(handle)
    if header.is_undirected and problem.header.num_arcs:
        # The network is biconnected exactly if simple paths between the ends of any one arc can pass every node.
        # The last argument is the paths' rate, and 0 fits on every arc.
        any_arc = problem.arcs[0]
        header.is_biconnected = _mark_usable_nodes(handle, any_arc.tail, any_arc.head, 0.0) == problem.header.num_nodes


@inlined
def _check_symmetry(handle: EnvHandle) -> None:
    """Set `is_undirected` and `has_symmetric_latency`, by looking for the reverse of each arc that enters a node."""
    problem = problem_in(handle)
    header = adjacency_in(handle).header
    # Any float for each node would do, so this borrows the first row of a table in the scratch, whose names mean
    # nothing here. In each round of the main loop, `arriving` holds the latency of the arc from `node` to each of its
    # neighbours, and `inf` for other nodes.
    neighbours = scratch_in(handle).price_bounds[0]
    for node in range(problem.header.num_nodes):
        neighbours[node].arriving = inf

    header.is_undirected = header.has_symmetric_latency = True
    for node in range(problem.header.num_nodes):
        entry = problem.nodes[node]
        for index in range(entry.first_out, entry.last_out):
            arc = problem.arcs[problem.arcs[index].by_tail]
            neighbours[arc.head].arriving = arc.latency
        for index in range(entry.first_in, entry.last_in):
            arc = problem.arcs[problem.arcs[index].by_head]
            reverse_latency = neighbours[arc.tail].arriving
            header.is_undirected &= reverse_latency < inf
            header.has_symmetric_latency &= reverse_latency == arc.latency
        for index in range(entry.first_out, entry.last_out):
            arc = problem.arcs[problem.arcs[index].by_tail]
            neighbours[arc.head].arriving = inf


@routine
def _mark_usable_nodes(handle: EnvHandle, start: int, target: int, rate: float) -> int:
    """Mark as `usable` in the scratch the nodes that a simple path of this rate could pass, and return their number."""
    problem = problem_in(handle)
    scratch = scratch_in(handle)
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].usable = True
    for arc in range(problem.header.num_arcs):
        scratch.arcs[arc].usable = within(rate, problem.arcs[arc].capacity)
    keep_biconnected_component(problem, scratch, start, target)  # clears `usable` on nodes that no such path passes

    count = 0
    for node in range(problem.header.num_nodes):
        if scratch.nodes[node].usable:
            count += 1
    return count


@routine
def mark_reachable_nodes(handle: EnvHandle, demand_index: int) -> None:
    """Set the adjacency's `to_target`, `latency_limit` and `reachable` flags for one demand.

    A node is reachable if its distances from the source and to the target add up to no more than the latency limit.
    Where paths must be simple, it must also lie on such a path whose arcs can carry the rate. The two tests are
    separate, so no route passes an unreachable node, but a reachable one may have no route either.

    `to_target` gets each node's distance to the target. `latency_limit` gets the demand's limit plus a margin for
    rounding, or `inf` if no simple path can exceed that.
    """
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    scratch = scratch_in(handle)
    header = adjacency.header
    demand = problem.demands[demand_index]
    num_nodes = problem.header.num_nodes

    # A simple path cannot pass a node that it could leave only the way it came. The search for such nodes is skipped
    # where there are none: in a biconnected network, a simple path between two nodes can pass any third.
    rate = 0.0 if demand.changes_rate else demand.rate  # no more than it carries anywhere
    fits_every_arc = rate <= header.min_capacity
    can_pass_any_node = header.is_biconnected and fits_every_arc and demand.source != demand.target
    needs_pruning = problem.header.simple_paths and not can_pass_any_node
    if needs_pruning:
        _mark_usable_nodes(handle, demand.source, demand.target, rate)

    # `shortest_distances` returns a row of a cache, with every node's distance TO or FROM the given node.
    if demand.target == NONE:
        adjacency.to_target[:num_nodes] = 0.0
    else:
        to_target = shortest_distances(handle, adjacency, TO, demand.target)
        for node in range(num_nodes):
            adjacency.to_target[node] = to_target[node]  # copied, since the next search may overwrite the cached array
    has_source = demand.source != NONE
    from_source = shortest_distances(handle, adjacency, FROM, max(0, demand.source))

    margin = 2 * num_nodes * header.hop_latency  # the most `hop_latency` in `from_source` plus `to_target`
    # TOLERANCE is the relative excess that every limit allows. LARGEST_LIMIT keeps the limit finite, so that a node
    # with no path, whose distance is `inf`, fails the test below.
    limit = min(LARGEST_LIMIT, demand.max_latency * (1 + TOLERANCE) + margin)
    can_bind = limit < header.max_path_latency * (1 + TOLERANCE) + margin
    header.latency_limit = limit if can_bind else inf
    for node in range(num_nodes):
        is_in_time = (from_source[node] if has_source else 0.0) + adjacency.to_target[node] <= limit
        adjacency.nodes[node].reachable = is_in_time and (scratch.nodes[node].usable or not needs_pruning)
