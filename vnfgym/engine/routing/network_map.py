"""What routing on a large network needs to know of its shape: distances, and the articulation points between two nodes.

An arc's *length* is its latency plus a little for the hop. Distances are computed by Dijkstra's algorithm when they are
first needed, a row at a time, and kept in a cache of bounded size. So memory does not grow with the nodes squared.

The *block-cut tree* has a vertex for each node and for each biconnected component, and joins a component to its nodes.
Every simple path between two nodes passes the same articulation points and components, in the order of the tree's path
between them. `rank_between` numbers them in that order. A node that gets no rank lies on no simple path, and no simple
path goes from a node to one of a lower rank. Directions are ignored here, which can only allow more.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.jit import inlined, kernel, routine, spliced, to_int64
from vnfgym.engine.model import Problem, problem_at
from vnfgym.engine.routing.heap import HEAP_ENTRY, pop, push
from vnfgym.engine.rules import TOLERANCE

TOWARDS, AWAY = 0, 1  # a row of distances is from every node towards one node, or from one node away to every node

_MOST_CACHED_DISTANCES = 2_000_000  # in each direction; that is 16 MB
_HOP_LENGTH = 1e-6  # as a share of the mean latency of an arc; it makes the path of fewer hops win a tie

MAP_HEADER = record(
    hop_length=float,  # what an arc's length adds to its latency
    radius=float,  # the mean distance from one node to the others: the scale of a route's length
    ranking=int,  # counts the calls of `rank_between`
)
# An arc as seen from one of its ends. The arcs of a node are listed together, as in `model.NODE`.
NEIGHBOUR = record(node=np.int32, arc=np.int32, length=float)
TREE_VERTEX = record(
    parent=int,  # NONE for a root. A node's parent is a component, and a component's is a node.
    depth=int,
    ranking=int,  # the call of `rank_between` that last set the next two fields
    rank=int,
    exit=int,  # the node through which a path leaves this vertex's component, or NONE if the vertex is such a node
)


class NetworkMap(NamedTuple):
    header: Records  # (1,)
    neighbours: Records  # (2, arcs) for TOWARDS the arcs that enter each node, and for AWAY those that leave it
    tree: Records  # (nodes + components,) the block-cut tree; the nodes come first
    distances: FloatArray  # (2, rows, nodes) the cache; node v's distances go to row v % rows
    owners: IntArray  # (2, rows) the node whose distances each row holds, or NONE
    heap: Records  # working memory


def new_network_map(problem: Problem) -> NetworkMap:
    from scipy.sparse import csr_array  # imported here, since the environments start sooner without scipy
    from scipy.sparse.csgraph import dijkstra

    arcs = problem.arcs
    num_nodes = len(problem.nodes)
    header = np.zeros(1, MAP_HEADER)
    header["hop_length"] = _HOP_LENGTH * arcs["latency"].mean() if arcs["latency"].any() else 1.0
    lengths = arcs["latency"] + header["hop_length"]
    neighbours = np.zeros((2, len(arcs)), NEIGHBOUR)
    for direction, order, far_end in ((TOWARDS, arcs["by_head"], "tail"), (AWAY, arcs["by_tail"], "head")):
        neighbours["node"][direction] = arcs[far_end][order]
        neighbours["arc"][direction] = order
        neighbours["length"][direction] = lengths[order]

    graph = csr_array((lengths, (arcs["tail"], arcs["head"])), shape=(num_nodes, num_nodes))
    busiest_node = np.bincount(arcs["tail"], minlength=1).argmax()
    from_busiest = dijkstra(graph, directed=False, indices=[int(busiest_node)])
    header["radius"] = from_busiest[np.isfinite(from_busiest)].mean() or 1.0

    rows = max(1, min(num_nodes, _MOST_CACHED_DISTANCES // num_nodes))
    return NetworkMap(
        header,
        neighbours,
        tree=_block_cut_tree(arcs, num_nodes),
        distances=np.zeros((2, rows, num_nodes)),
        owners=np.full((2, rows), NONE),
        heap=np.zeros(len(arcs) + 1, HEAP_ENTRY),
    )


def empty_network_map() -> NetworkMap:
    """Return a map of no network, for a kernel that takes one and will not read it."""
    no_distances = np.zeros((2, 0, 0))
    return NetworkMap(
        np.zeros(1, MAP_HEADER),
        np.zeros((2, 0), NEIGHBOUR),
        np.zeros(0, TREE_VERTEX),
        no_distances,
        np.zeros((2, 0), np.int64),
        np.zeros(0, HEAP_ENTRY),
    )


def _block_cut_tree(arcs: Records, num_nodes: int) -> Records:
    import networkx as nx  # imported here for the same reason as scipy

    network: nx.Graph[int] = nx.Graph(zip(arcs["tail"].tolist(), arcs["head"].tolist(), strict=True))
    components: list[Any] = list(nx.biconnected_components(network))  # sets of nodes
    memberships = [(num_nodes + index, node) for index, nodes in enumerate(components) for node in nodes]
    forest: nx.Graph[int] = nx.Graph(memberships)
    tree = np.zeros(num_nodes + len(components), TREE_VERTEX)
    parents = tree["parent"]
    depths = tree["depth"]
    parents[:] = NONE
    for vertices in nx.connected_components(forest):
        for parent, child in nx.bfs_edges(forest, min(vertices)):  # the least vertex is a node
            parents[child] = parent
            depths[child] = depths[parent] + 1
    return tree


@spliced
def distances_of(problem: Problem, network: NetworkMap, node: int, direction: int) -> FloatArray:
    """Return the distances towards a node or away from it. The next call in the same direction may overwrite them."""
    distances: FloatArray = network.distances[direction, _cached_row(problem.nodes, network, node, direction)]
    return distances


@inlined
def _cached_row(nodes: Records, network: NetworkMap, node: int, direction: int) -> int:
    rows = network.owners.shape[1]
    row = node if node < rows else node % rows
    if network.owners[direction, row] != node:
        network.owners[direction, row] = node
        _dijkstra(nodes, network, node, direction, network.distances[direction, row])
    return int(row)


@routine
def _dijkstra(nodes: Records, network: NetworkMap, start: int, direction: int, distances: FloatArray) -> None:
    distances[:] = inf
    distances[start] = 0.0
    push(network.heap, 0, 0.0, start)
    waiting = 1
    while waiting:
        distance = network.heap[0].key
        node = pop(network.heap, waiting)
        waiting -= 1
        if distance > distances[node]:
            continue  # the node was settled by a later, shorter entry
        first = nodes[node].first_in if direction == TOWARDS else nodes[node].first_out
        last = nodes[node].last_in if direction == TOWARDS else nodes[node].last_out
        for neighbour in network.neighbours[direction, first:last]:
            if distance + neighbour.length < distances[neighbour.node]:
                distances[neighbour.node] = distance + neighbour.length
                push(network.heap, waiting, distance + neighbour.length, to_int64(neighbour.node))
                waiting += 1


@inlined
def longest_allowed(problem: Problem, network: NetworkMap, demand: Record) -> float:
    """Return a length that no simple path within a demand's latency limit exceeds."""
    hops = problem.header.num_nodes
    return float(demand.max_latency * (1 + 2 * TOLERANCE) + hops * network.header[0].hop_length)


@inlined
def rank_between(network: NetworkMap, start: int, end: int) -> bool:
    """Rank the tree's vertices from one node to another, for `vertex_of`. Returns whether the two are connected."""
    tree = network.tree
    network.header[0].ranking += 1
    # Two climbers meet at the lowest common ancestor. One counts up from 0, and the other down from a large number.
    rising_rank = 0
    falling_rank = len(tree)
    below_end = NONE  # the vertex from which the second climber has just come
    while start != end:
        if tree[start].depth >= tree[end].depth:
            if tree[start].parent == NONE:
                return False
            _set_rank(network, start, rising_rank, tree[start].parent)
            rising_rank += 1
            start = tree[start].parent
        else:
            _set_rank(network, end, falling_rank, below_end)
            falling_rank -= 1
            below_end = end
            end = tree[end].parent
    _set_rank(network, start, rising_rank, below_end)
    if _is_component(network, start):  # its parent is one of its nodes too, though not on the tree's path
        _set_rank(network, tree[start].parent, rising_rank, NONE)
        tree[tree[start].parent].exit = below_end
    return True


@inlined
def _is_component(network: NetworkMap, vertex: int) -> bool:
    return bool(network.tree[vertex].depth & 1)


@inlined
def _set_rank(network: NetworkMap, vertex: int, rank: int, next_vertex: int) -> None:
    network.tree[vertex].ranking = network.header[0].ranking
    network.tree[vertex].rank = rank
    network.tree[vertex].exit = next_vertex if _is_component(network, vertex) else NONE


@inlined
def vertex_of(network: NetworkMap, node: int) -> int:
    """Return the vertex that has a node's `rank` and `exit`, or NONE if the node is not between the two ranked ends."""
    ranking = network.header[0].ranking
    if network.tree[node].ranking == ranking:
        return node
    component: int = network.tree[node].parent
    return component if component != NONE and network.tree[component].ranking == ranking else NONE


@kernel
def mark_passable(problems: Problem, network: NetworkMap, span: tuple[int, int], passable: BoolArray) -> None:
    """Mark in `passable`, of shape (demands, nodes), each node that a route of the demands in `range(*span)` may pass.

    A node is ruled out by the latency limit, or because no simple path visits it. The others are not proven passable.
    """
    problem = problem_at(problems, 0)  # the arrays are a batch of one
    for index in range(span[0], span[1]):
        demand = problem.demands[index]
        if demand.source == NONE or demand.target == NONE:
            passable[index] = True
            continue
        if not rank_between(network, demand.source, demand.target):
            continue
        from_source = distances_of(problem, network, demand.source, AWAY)
        to_target = distances_of(problem, network, demand.target, TOWARDS)
        # The way to a node and the way on from it are two simple paths, so together they have twice the hops.
        limit = longest_allowed(problem, network, demand) + problem.header.num_nodes * network.header[0].hop_length
        for node in range(problem.header.num_nodes):
            length = from_source[node] + to_target[node]
            if length < inf and length <= limit:
                passable[index, node] = not problem.header.simple_paths or vertex_of(network, node) != NONE
