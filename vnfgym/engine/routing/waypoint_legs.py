"""Joining given nodes, the *waypoints*, into a simple path on a network of any size.

The part of the path from one waypoint to the next is a *leg*. Each leg is a shortest path, found by A*, that avoids the
other waypoints, the legs that are already there, and the nodes that the caller has *barred*. An early leg can cut off a
later one. The legs are then ripped up, and laid again with that one first, as in the routing of circuits.

This is a heuristic: its failure proves nothing. `waypoint_paths.py` is exact, and takes only small networks.

`network_map.rank_between` must have ranked the network between the first waypoint and the last.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Records, record
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.model import Problem
from vnfgym.engine.routing.heap import pop, push
from vnfgym.engine.routing.network_map import AWAY, TOWARDS, NetworkMap, distances_of, vertex_of

_ATTEMPTS = 2  # orders in which the legs are laid

# A node is marked by writing the current value of a counter on it, so that no mark ever has to be cleared.
LEG_HEADER = record(
    barring=int,  # counts the calls of `lift_bars`
    attempt=int,  # counts the attempts to lay all legs
    search=int,  # counts the searches for one leg
    work=int,  # counts the nodes that they have settled, so that a caller can limit its effort
    length=float,  # of all legs of the latest path
)
LEG_NODE = record(
    barred=int,  # marks it as barred by the caller
    taken=int,  # marks it as a waypoint, or as part of a leg
    seen=int,  # marks it as reached by a search, which then set the next two fields
    length=float,  # of the shortest known way here
    arc_in=int,  # the last arc of that way
    arc_out=int,  # the arc by which the finished path leaves it
)


class LegSearch(NamedTuple):
    header: Records  # (1,)
    nodes: Records  # (nodes,)
    waypoints: IntArray  # (chain + 2,) the caller sets these; only neighbours in the list may be the same node


def new_leg_search(num_nodes: int, longest_chain: int) -> LegSearch:
    return LegSearch(np.zeros(1, LEG_HEADER), np.zeros(num_nodes, LEG_NODE), np.zeros(longest_chain + 2, np.int64))


@inlined
def lift_bars(legs: LegSearch) -> None:
    legs.header[0].barring += 1


@inlined
def bar(legs: LegSearch, node: int) -> None:
    legs.nodes[node].barred = legs.header[0].barring


@inlined
def is_barred(legs: LegSearch, node: int) -> bool:
    return bool(legs.nodes[node].barred == legs.header[0].barring)


@inlined
def join_waypoints(problem: Problem, network: NetworkMap, legs: LegSearch, count: int, longest: float) -> int:
    """Lay legs through the first `count` waypoints, of a total length of at most `longest`.

    Returns NONE on success, and the path then follows the nodes' `arc_out`. Otherwise it returns the leg that failed,
    where leg i goes from waypoint i to waypoint i + 1.
    """
    header = legs.header[0]
    waypoints = legs.waypoints
    num_legs = count - 1
    direct = 0.0  # the total length if no leg had to avoid anything
    for leg in range(num_legs):
        direct += distances_of(problem, network, waypoints[leg + 1], TOWARDS)[waypoints[leg]]

    first_leg = 0
    for _ in range(_ATTEMPTS):
        header.attempt += 1
        for number in range(count):
            legs.nodes[waypoints[number]].taken = header.attempt
        header.length = direct
        failed_leg = NONE
        for turn in range(num_legs):
            leg = (first_leg + turn) % num_legs
            start = waypoints[leg]
            end = waypoints[leg + 1]
            to_end = distances_of(problem, network, end, TOWARDS)
            length = _lay_leg(problem.nodes, problem.arcs, network, legs, start, end, to_end, longest - header.length)
            if length == inf:
                failed_leg = leg
                break
            header.length += length - to_end[start]
        if failed_leg in (NONE, first_leg):  # a leg that fails although it came first would fail again
            return failed_leg
        first_leg = failed_leg
    return first_leg


@routine
def _lay_leg(
    nodes: Records,
    arcs: Records,
    network: NetworkMap,
    legs: LegSearch,
    start: int,
    end: int,
    to_end: FloatArray,
    longest_detour: float,
) -> float:
    """Take the nodes of a shortest leg, and return its length, or `inf` if there is none within the detour."""
    header = legs.header[0]
    header.search += 1
    longest = to_end[start] + longest_detour
    # The rest of the path needs the articulation point by which it leaves the end's component.
    reserved = network.tree[vertex_of(network, end)].exit
    legs.nodes[start].seen = header.search
    legs.nodes[start].length = 0.0
    push(network.heap, 0, to_end[start], start)
    waiting = 1
    while waiting:
        f_value = network.heap[0].key
        node = pop(network.heap, waiting)
        waiting -= 1
        length_here: float = legs.nodes[node].length
        if node == end:
            _take_leg(arcs, legs, start, end)
            return length_here
        if f_value > length_here + to_end[node]:
            continue  # the node was settled by a later, shorter entry
        header.work += 1
        for neighbour in network.neighbours[AWAY, nodes[node].first_out : nodes[node].last_out]:
            head = to_int64(neighbour.node)
            there = legs.nodes[head]
            length = length_here + neighbour.length
            if there.seen == header.search and there.length <= length:
                continue
            is_free = there.taken != header.attempt and there.barred != header.barring and head != reserved
            # Rounding can make the search settle a node twice, so the heap's room is checked too.
            is_near = to_end[head] < inf and length + to_end[head] <= longest
            if (is_free or head == end) and is_near and waiting < len(network.heap):
                there.seen = header.search
                there.length = length
                there.arc_in = neighbour.arc
                push(network.heap, waiting, length + to_end[head], head)
                waiting += 1
    return inf


@inlined
def _take_leg(arcs: Records, legs: LegSearch, start: int, end: int) -> None:
    node = end
    while node != start:
        arc = legs.nodes[node].arc_in
        node = arcs[arc].tail
        legs.nodes[node].arc_out = arc
        legs.nodes[node].taken = legs.header[0].attempt
