"""Finding a simple path that passes given nodes in a given order, within a latency limit.

The problem is NP-hard, and this is a depth-first search with pruning, for networks of at most 62 nodes. Sets of nodes
are bit masks. The nodes to pass are the *waypoints*, and the part of the path up to each one is a *leg*.
`host_search.supported_demands` keeps larger networks away from this search, and demands whose source is their target.

A *shortcut* is an arc that no other path between its ends beats for latency; without a latency limit every arc is one.
If a leg passes both ends of a shortcut, it might as well take that arc, which frees the nodes between. So the search
tries only legs that no shortcut could shorten, and those are few.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.bits import has_bit, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.rules import within

MOST_NODES = 62  # so that a set of nodes fits in a signed 64-bit integer
IMPOSSIBLE, UNDECIDED = -1, -2  # in place of a result: there is no such path, or the search gave up

_MOST_STEPS = 20_000  # of one search, before it gives up
_HOP_LATENCY = 1e-6  # added to each arc in `PAIR.guide`, so that the search heads for its goal where latencies are 0

# Three sets for each node: those that its arcs lead to, that have an arc to it, and that its shortcuts lead to.
NEIGHBOURS = record(outward=int, inward=int, shortcuts=int)
# What is known of an ordered pair of nodes.
PAIR = record(
    arc=int,  # the index of the arc from the first node to the second, if there is one
    latency=float,  # of that arc
    distance=float,  # the least latency of any path
    guide=float,  # the distance with a little added for each hop
)
# One node of the path that the search is trying.
PATH_STEP = record(
    node=int,
    leg=int,  # the index of the next waypoint
    visited=int,  # the nodes of the path so far
    banned=int,  # the nodes that a shortcut from earlier in this leg reaches
    options=int,  # the next nodes that have not been tried yet
    latency=float,  # so far
)


class WaypointSearch(NamedTuple):
    """What is known of the network, and the working memory of a search."""

    neighbours: Records  # (nodes,)
    pairs: Records  # (nodes, nodes)
    waypoints: IntArray  # (chain + 1,) the caller sets these
    latency_ahead: FloatArray  # (chain + 1,) the least latency from each waypoint, via the later ones, to the target
    path: Records  # (nodes + 1,) the search's stack, which holds the path when one is found
    work: IntArray  # (1,) counts the steps of all searches, so that a caller can limit its effort


def new_waypoint_search(arcs: Records, num_nodes: int, longest_chain: int) -> WaypointSearch:
    from scipy.sparse import csr_array  # imported here, since the environments start sooner without scipy
    from scipy.sparse.csgraph import shortest_path

    ends = (arcs["tail"], arcs["head"])
    graph = csr_array((arcs["latency"].copy(), ends), shape=(num_nodes, num_nodes))
    pairs = np.zeros((num_nodes, num_nodes), PAIR)
    pairs["arc"][ends] = np.arange(len(arcs))
    pairs["latency"][ends] = arcs["latency"]
    pairs["distance"] = shortest_path(graph, "D")  # "D" is Dijkstra's algorithm
    pairs["guide"] = pairs["distance"] + _HOP_LATENCY * shortest_path(graph, "D", unweighted=True)

    neighbours = np.zeros(num_nodes, NEIGHBOURS)
    shortcuts = arcs[arcs["latency"] <= pairs["distance"][ends]]
    np.bitwise_or.at(neighbours["outward"], arcs["tail"], 1 << arcs["head"])
    np.bitwise_or.at(neighbours["inward"], arcs["head"], 1 << arcs["tail"])
    np.bitwise_or.at(neighbours["shortcuts"], shortcuts["tail"], 1 << shortcuts["head"])
    return WaypointSearch(
        neighbours,
        pairs,
        waypoints=np.zeros(longest_chain + 1, np.int64),
        latency_ahead=np.zeros(longest_chain + 1),
        path=np.zeros(num_nodes + 1, PATH_STEP),
        work=np.zeros(1, np.int64),
    )


@routine
def find_path(search: WaypointSearch, demand: Record, count: int) -> int:
    """Look for a simple path from a demand's source through `search.waypoints[:count]` to its target.

    There must be at least one waypoint, and no two alike. Only the first may be the source, and only the last the
    target. Returns the number of the path's nodes, which are then in `search.path`; or IMPOSSIBLE, or UNDECIDED.
    """
    waypoints = search.waypoints
    # The target is always the last waypoint.
    if waypoints[count - 1] != demand.target:
        waypoints[count] = demand.target
        count += 1
    all_waypoints = 1 << demand.target
    search.latency_ahead[count - 1] = 0.0
    for leg in range(count - 2, -1, -1):
        all_waypoints |= 1 << waypoints[leg]
        distance = search.pairs[waypoints[leg], waypoints[leg + 1]].distance
        search.latency_ahead[leg] = search.latency_ahead[leg + 1] + distance

    start = search.path[0]
    start.node = demand.source
    start.leg = 1 if waypoints[0] == demand.source else 0
    start.visited = 1 << demand.source
    start.banned = 0
    start.latency = 0.0
    start.options = _next_nodes(search, demand, start, all_waypoints, count)
    depth = 0
    for _ in range(_MOST_STEPS):
        while not search.path[depth].options:
            depth -= 1
            if depth < 0:
                return IMPOSSIBLE
        here = search.path[depth]
        goal = waypoints[here.leg]
        node = _nearest_option(search, here, goal)
        here.options &= ~(1 << node)
        latency = here.latency + search.pairs[here.node, node].latency
        if not within(latency + search.pairs[node, goal].distance + search.latency_ahead[here.leg], demand.max_latency):
            continue

        depth += 1
        search.work[0] += 1
        there = search.path[depth]
        there.node = node
        there.latency = latency
        there.leg = here.leg + 1 if node == goal else here.leg
        if there.leg == count:
            return depth + 1
        there.visited = here.visited | (1 << node)
        there.banned = 0 if node == goal else here.banned | _shortcuts(search, demand, here.node)
        there.options = _next_nodes(search, demand, there, all_waypoints, count)
    return UNDECIDED


@inlined
def _nearest_option(search: WaypointSearch, here: Record, goal: int) -> int:
    """Return the untried next node that lies on the shortest way from here to the goal."""
    nearest = NONE
    least_distance = inf
    options = here.options
    while options:
        option = lowest_bit(options)
        options = without_lowest_bit(options)
        distance = search.pairs[here.node, option].latency + search.pairs[option, goal].guide
        if distance <= least_distance:
            nearest = option
            least_distance = distance
    return nearest


@inlined
def _shortcuts(search: WaypointSearch, demand: Record, node: int) -> int:
    """Return the nodes that a shortcut leads to from this one."""
    return int(search.neighbours[node].shortcuts if demand.max_latency < inf else search.neighbours[node].outward)


@inlined
def _next_nodes(search: WaypointSearch, demand: Record, here: Record, all_waypoints: int, count: int) -> int:
    """Return the next nodes from which this leg can reach its waypoint.

    It returns none if the path so far leaves some later leg no way between its two waypoints.
    """
    free = ~(here.visited | all_waypoints)
    for leg in range(here.leg + 1, count):
        exits = search.neighbours[search.waypoints[leg - 1]].outward
        if not exits & _nodes_leading_to(search, search.waypoints[leg], free, exits):
            return 0
    goal = search.waypoints[here.leg]
    # No other way to the waypoint can beat a shortcut to it.
    if has_bit(_shortcuts(search, demand, here.node), goal):
        return int(1 << goal)
    # The 0 is an empty `enough`, so every node that leads to the goal is found.
    return int(search.neighbours[here.node].outward & _nodes_leading_to(search, goal, free & ~here.banned, 0))


@inlined
def _nodes_leading_to(search: WaypointSearch, goal: int, free: int, enough: int) -> int:
    """Return the goal, and the nodes in `free` that can reach it without leaving `free`.

    It stops early on finding a node in `enough`, for a caller that only asks whether one of those reaches the goal.
    """
    found = 1 << goal
    waiting = found
    while waiting and not found & enough:
        new = search.neighbours[lowest_bit(waiting)].inward & free & ~found
        found |= new
        waiting = without_lowest_bit(waiting) | new
    return found
