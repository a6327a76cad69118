"""Shortest distances on an environment's network, computed when first needed and then cached.

A *distance* is the least latency of a path, whatever the loads are, plus a tiny `hop_latency` for each arc, so that
hops decide where latencies are equal. The cache is direct-mapped: the distances to or from a node go in the row with
the node's number, modulo the number of rows. A small network has a row for every node. The cache is part of
`adjacency`, the environment's compact copy of the network.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays (`buffers.py`).
"""

from math import inf

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.jit import inlined, routine, spliced, to_int64
from vnfgym.envs.kernels.buffers import Adjacency, adjacency_in, problem_in, scratch_in
from vnfgym.envs.kernels.pointer_table import EnvHandle

TO, FROM = range(2)  # whether distances lead to a given node or from it

# Other modules use this in place of a latency limit of `inf`, so that a distance of `inf` (no path) exceeds the limit.
LARGEST_LIMIT = 1e300


@spliced
def shortest_distances(handle: EnvHandle, adjacency: Adjacency, direction: int, node: int) -> FloatArray:
    """Return every node's distance TO or FROM this node. The next call may overwrite the array."""
    return adjacency.distances[_cached_row(handle, adjacency, direction, to_int64(node))]  # type: ignore[no-any-return]


@inlined
def _cached_row(handle: EnvHandle, adjacency: Adjacency, direction: int, node: int) -> tuple[int, int]:
    """Return the index of a node's row in `adjacency.distances`, and fill the row if it holds another node's."""
    if adjacency.header.has_symmetric_latency:
        direction = TO  # both directions have the same distances
    num_rows = adjacency.cached_nodes.shape[1]
    row = node if node < num_rows else node % num_rows  # the test saves a slow division
    # A row's node is stored plus 1, so that 0 means an empty row.
    if adjacency.cached_nodes[direction, row] != node + 1:
        _fill_row(handle, direction, row, node)
    return direction, row


@routine
def _fill_row(handle: EnvHandle, direction: int, row: int, origin: int) -> None:
    """Compute the distances to or from the origin, by the Bellman-Ford algorithm with a first-in, first-out queue."""
    problem = problem_in(handle)
    adjacency = adjacency_in(handle)
    num_nodes = problem.header.num_nodes
    distances = adjacency.distances[direction, row]
    adjacency.cached_nodes[direction, row] = origin + 1

    # The queue borrows two fields of the scratch, the routers' working memory. `work[i].queue` is entry i of a ring
    # buffer, and `work[node].queued` says whether a node is in it. A router may be using the other fields.
    work = scratch_in(handle).nodes
    for node in range(num_nodes):
        distances[node] = inf
        work[node].queued = False
    distances[origin] = 0.0
    work[0].queue = origin
    front = 0
    num_queued = 1

    while num_queued:
        node = work[front].queue
        work[node].queued = False
        front = (front + 1) % num_nodes
        num_queued -= 1
        entry = problem.nodes[node]
        # The columns `by_head` and `by_tail` list the arcs' indices, sorted by head and by tail. A node's entering and
        # leaving arcs are these ranges of those lists.
        first = entry.first_in if direction == TO else entry.first_out
        last = entry.last_in if direction == TO else entry.last_out
        for index in range(first, last):
            if direction == TO:
                arc = problem.arcs[problem.arcs[index].by_head]
                neighbour = arc.tail
            else:
                arc = problem.arcs[problem.arcs[index].by_tail]
                neighbour = arc.head
            distance = distances[node] + arc.latency + adjacency.header.hop_latency
            if distance < distances[neighbour]:
                distances[neighbour] = distance
                if not work[neighbour].queued:
                    work[neighbour].queued = True
                    work[(front + num_queued) % num_nodes].queue = neighbour
                    num_queued += 1
