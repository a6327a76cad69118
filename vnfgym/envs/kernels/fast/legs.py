"""The leg search: a quick search for some simple path between two nodes within a latency limit.

A *leg* is a piece of a route, such as the piece from one node that runs a function to the next. The search is
depth-first. It always goes to the neighbour with the least latency so far plus least latency to the goal, so with
nothing in its way it walks straight down a shortest path. It stops at the first path that it finds.

A path is an array of records, of which the first `length` are in use. Each has a `node`, the `arc` that enters it, and
the `latency` on arrival. The workspace's paths have room for every node, so a simple path always fits. Callers keep a
leg off the nodes that its route already uses, by blocking them in `workspace.entry_limits`. The *workspace* is the
search's preallocated memory, and `adjacency` is the network. There, the arcs that leave a node are `arcs[first:last]`,
and an arc with no room for the demand has the latency `inf`.
"""

from math import inf

from vnfgym.engine.arrays import NONE, FloatArray, Records
from vnfgym.engine.jit import inlined, to_int64
from vnfgym.engine.model import Problem
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import Adjacency
from vnfgym.envs.kernels.distances import LARGEST_LIMIT
from vnfgym.envs.kernels.workspace import Workspace

# A leg may enter a node only with a latency below the node's entry limit. A search copies these limits, and lowers its
# copy to the latency at which it reaches each node. So one comparison tests both whether a node is blocked, and whether
# the search has been there sooner.
OPEN = inf
BLOCKED = -1.0

# What `find_leg` returns in place of a length.
NO_LEG = 0  # there is none
GAVE_UP = -1  # there may be one

_MOVES_PER_NODE = 8  # the search gives up after this many moves, forward or back, for each node of the network


@inlined
def block_partial_route(problem: Problem, state: State, workspace: Workspace) -> None:
    """Block the nodes of the current demand's route so far, and its target. Open all others.

    The target is blocked so that a leg to another goal does not pass through it, which a simple path could not undo.
    """
    for node in range(problem.header.num_nodes):
        # `partial_departures` counts how often the route has left the node, so it misses the node where the route
        # stands.
        workspace.entry_limits[node] = BLOCKED if state.nodes[node].partial_departures else OPEN
    workspace.entry_limits[state.header.node] = BLOCKED
    workspace.entry_limits[current_demand(problem, state).target] = BLOCKED


@inlined
def set_entry_limits(workspace: Workspace, path: Records, start: int, stop: int, limit: float) -> None:
    """Make the nodes of `path[start:stop]` OPEN or BLOCKED."""
    for index in range(start, stop):
        workspace.entry_limits[path[index].node] = limit


@inlined
def start_path(path: Records, node: int, latency: float) -> None:
    """Write a path's first node, and the latency that the route has on reaching it."""
    path[0].node = node
    path[0].latency = latency


@inlined
def find_leg(
    adjacency: Adjacency,
    workspace: Workspace,
    path: Records,
    length: int,
    goal: int,
    to_goal: FloatArray,
    latency_limit: float,
) -> int:
    """Extend `path[:length]` to the goal through open nodes. Return its new length, or NO_LEG, or GAVE_UP.

    `to_goal` has each node's least latency to the goal. The goal itself may be blocked. `latency_limit` bounds the
    latency on arrival, which includes the latency that the path starts with.
    """
    best_latencies = workspace.best_latencies
    arcs = adjacency.arcs
    for node in range(len(best_latencies)):
        best_latencies[node] = workspace.entry_limits[node]
    best_latencies[goal] = OPEN
    limit = min(latency_limit, LARGEST_LIMIT)  # finite, so that an estimate of `inf` always exceeds it

    # As long as the latency limit has never made the search turn back, a dead end would be one at any latency, so no
    # node is entered twice. From then on, a node may be entered again if it is reached sooner.
    has_hit_limit = False
    last = length - 1  # the index of the path's last node
    for _ in range(_MOVES_PER_NODE * len(best_latencies)):
        here = path[last]
        if here.node == goal:
            return last + 1

        entry = adjacency.nodes[here.node]
        latency = here.latency
        best_index = NONE
        best_estimate = inf
        for index in range(to_int64(entry.first), to_int64(entry.last)):
            arc = arcs[index]
            arrival = latency + arc.latency
            earlier_arrival = best_latencies[arc.head]
            may_enter = arrival < earlier_arrival and (has_hit_limit or earlier_arrival == OPEN)
            estimate = arrival + to_goal[arc.head] if may_enter else inf
            if estimate < best_estimate:
                best_index = index
                best_estimate = estimate

        if best_estimate <= limit:  # go forward
            arc = arcs[best_index]
            last += 1
            there = path[last]
            there.node = arc.head
            there.arc = arc.arc
            there.latency = latency + arc.latency
            best_latencies[arc.head] = there.latency
        else:  # go back
            has_hit_limit = has_hit_limit or best_estimate < inf  # there was a way on, but it was too slow
            last -= 1
            if last < length - 1:  # the search may not take back the nodes that it was given
                return NO_LEG
    return GAVE_UP
