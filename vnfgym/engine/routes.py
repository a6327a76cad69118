"""How the engine stores a route, and the conversion to and from the public `Route`.

A route is an array of steps, one for each node that it visits. A step runs a set of chain positions on that node, and
then crosses an arc. The last step has the arc `NONE`, and whatever follows it in the array means nothing. Where a
demand has no source, the first step says on which node the route starts.

A *position* is a place in the demand's chain, and a set of them is a bit mask. A `Route` has instead a `path` of node
ids, and for each position a *stage*, which is the index in the path of the node that runs it.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from vnfgym.engine.arrays import NONE, Record, Records, record
from vnfgym.engine.jit import inlined
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import Demand
from vnfgym.problem.solution import Route

STEP = record(
    positions=int,  # a bit mask
    arc=int,  # an index
    start=int,  # only in the first step of a demand that has no source: the step's node
)
EMPTY_STEP = (0, NONE, 0)  # a route that has run nothing and crossed no arc

# What has become of a demand. A waiting one is not decided yet. A rejected one pays the objective's price for that.
# A dropped one is unserved although the instance allows no rejection, so the solution is invalid.
WAITING, SERVED, REJECTED, DROPPED = range(4)


@inlined
def first_node(demand: Record, route: Records) -> int:
    """Return the node on which a demand's route starts."""
    return int(route[0].start if demand.source == NONE else demand.source)


@inlined
def count_hops(route: Records) -> int:
    """Return the number of arcs that a route crosses."""
    hops = 0
    while route[hops].arc != NONE:
        hops += 1
    return hops


@inlined
def copy_route(source: Records, target: Records) -> bool:
    """Copy a route and return true; or, if it is too long for the target, change nothing and return false."""
    length = count_hops(source) + 1
    if length > len(target):
        return False
    target[0].start = source[0].start
    for index in range(length):
        target[index].positions = source[index].positions
        target[index].arc = source[index].arc
    return True


def route_from_steps(instance: Instance, demand: Demand, steps: Iterable[tuple[int, int, int]]) -> Route:
    """Return the route that these steps describe. A position that has not run gets the stage -1."""
    path: list[str] = []
    stages = [-1] * len(demand.chain)
    for positions, arc, start in steps:
        if not path:
            path.append(instance.nodes[start].id if demand.source is None else demand.source)
        for position in range(positions.bit_length()):
            if (positions >> position) & 1:
                stages[position] = len(path) - 1
        if arc == NONE:
            break
        path.append(instance.arcs[arc].target)
    return Route(tuple(path), tuple(stages))


def write_steps(route: Route, arcs: Mapping[tuple[str, str], int], steps: Records) -> None:
    """Write a route to the start of an array of steps, which must have room for a step for each node of its path.

    `arcs` gives each arc's index by the ids of its two ends. For a demand with no source, the caller sets `start`.
    """
    steps = steps[: len(route.path)]
    steps["arc"] = [*(arcs[ends] for ends in pairwise(route.path)), NONE]
    steps["positions"] = 0
    for position, stage in enumerate(route.stages):
        steps["positions"][stage] |= 1 << position
