"""Quick searches of a plain instance's network: legs that walk towards their goal, and the corridor."""

from math import inf

from vnfgym.engine.arrays import FloatArray, Record, Records
from vnfgym.engine.jit import inlined, to_int64
from vnfgym.engine.model import Problem
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import Adjacency, Workspace

NO_LEG, GAVE_UP = 0, -1
_PATIENCE = 8  # steps of the search for a leg, for each node
_UNSEEN, _BARRED = -1, 1 << 30


@inlined
def bar_the_draft(problem: Problem, state: State, workspace: Workspace) -> None:
    """Keep legs off the nodes of the draft, and off the target unless it is their goal."""
    for node in range(problem.header.num_nodes):
        workspace.barred[node] = -1.0 if state.nodes[node].partial_departures else inf
    workspace.barred[state.header.node] = workspace.barred[current_demand(problem, state).target] = -1.0


@inlined
def begin_trail(start: Record, node: int, latency: float) -> None:
    start.node, start.latency = node, latency


@inlined
def bar(workspace: Workspace, trail: Records, first: int, last: int, value: float) -> None:
    for index in range(first, last):
        workspace.barred[trail[index].node] = value


@inlined
def leg(
    adjacency: Adjacency, workspace: Workspace, trail: Records, length: int, goal: int, guide: FloatArray, limit: float
) -> int:
    """Extend `trail[:length]` to the goal within a latency. Returns its new length, or NO_LEG, or GAVE_UP.

    Depth first, always to the free node that seems nearest by the distances in `guide`. Once the limit has cut a way
    off, a node that is reached sooner than before is tried again.
    """
    soonest, ways, at, is_cut = workspace.soonest, adjacency.ways, length - 1, False
    for node in range(len(soonest)):
        soonest[node] = workspace.barred[node]
    soonest[goal], limit = inf, min(limit, 1e300)
    for _ in range(_PATIENCE * len(soonest)):
        here = trail[at]
        if here.node == goal:
            return at + 1
        links, spent, chosen, nearest = adjacency.nodes[here.node], here.latency, -1, inf
        for index in range(to_int64(links.first), to_int64(links.last)):
            way = ways[index]
            reached, before = spent + way.latency, soonest[way.head]
            promise = reached + guide[way.head] if reached < before and (is_cut or before == inf) else inf
            if promise < nearest:
                chosen, nearest = index, promise
        if nearest <= limit:
            way, at = ways[chosen], at + 1
            there = trail[at]
            there.node, there.arc, there.latency = way.head, way.arc, spent + way.latency
            soonest[way.head] = there.latency
        else:
            at, is_cut = at - 1, is_cut or nearest < inf
            if at < length - 1:
                return NO_LEG
    return GAVE_UP


@inlined
def mark_corridor(adjacency: Adjacency, workspace: Workspace, start: int, target: int, count: int) -> None:
    """`narrow_to_corridor` where every arc has a reverse: set `is_inside` on the nodes of some path off the barred."""
    spots, ways = workspace.spots, adjacency.ways
    for node in range(count):
        spots[node].order, spots[node].is_inside = _UNSEEN if workspace.barred[node] > 0 else _BARRED, False
    spots[start].order, spots[target].order, spots[target].parent = 0, 1, start
    node, found, low, cursor = target, 2, 1, to_int64(adjacency.nodes[target].first)
    while node != start:
        last, child = to_int64(adjacency.nodes[node].last), _UNSEEN
        while cursor < last:
            head, cursor = to_int64(ways[cursor].head), cursor + 1
            if spots[head].order == _UNSEEN:
                child = head
                break
            low = min(low, spots[head].order)
        spots[node].low, spots[node].cursor = low, cursor
        if child == _UNSEEN:
            node = to_int64(spots[node].parent)
            low, cursor = min(low, spots[node].low), to_int64(spots[node].cursor)
        else:
            spots[child].order, spots[child].parent, spots[found].found = found, node, child
            node, found, low, cursor = child, found + 1, found, to_int64(adjacency.nodes[child].first)
    spots[start].is_inside = spots[target].is_inside = spots[target].low == 0
    for index in range(2, found):  # a parent comes before its children
        member = spots[spots[index].found]
        member.is_inside = spots[member.parent].is_inside & (member.low < spots[member.parent].order)
