"""How the engine stores a route, and the conversion to and from the public `Route`.

A route is an array of steps, one for each node that it visits. A step runs a set of chain positions on that node, and
then crosses an arc. The last step has the arc `NONE`, and whatever follows it in the array means nothing.

A *position* is a place in the demand's chain, and a set of them is a bit mask. A `Route` has instead a `path` of node
ids, and for each position a *stage*, which is the index in the path of the node that runs it.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from vnfgym.engine.arrays import NONE, Records, record
from vnfgym.engine.jit import inlined
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import Demand
from vnfgym.problem.solution import Route

STEP = record(positions=int, arc=int)  # a bit mask, and an arc's index

# What has become of a demand. A waiting one is not decided yet. A rejected one pays the objective's price for that.
# A dropped one is unserved although the instance allows no rejection, so the solution is invalid.
WAITING, SERVED, REJECTED, DROPPED = range(4)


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
    for index in range(length):
        target[index].positions = source[index].positions
        target[index].arc = source[index].arc
    return True


def route_from_steps(instance: Instance, demand: Demand, steps: Iterable[tuple[int, int]]) -> Route:
    """Return the route that these (positions, arc) pairs describe. A position that has not run gets the stage -1."""
    path = [demand.source]
    stages = [-1] * len(demand.chain)
    for positions, arc in steps:
        for position in range(positions.bit_length()):
            if (positions >> position) & 1:
                stages[position] = len(path) - 1
        if arc == NONE:
            break
        path.append(instance.arcs[arc].target)
    return Route(tuple(path), tuple(stages))


def write_steps(route: Route, arcs: Mapping[tuple[str, str], int], steps: Records) -> None:
    """Write a route to the start of an array of steps, which must have room for a step for each node of its path.

    `arcs` gives each arc's index by the ids of its two ends.
    """
    steps = steps[: len(route.path)]
    steps["arc"] = [*(arcs[ends] for ends in pairwise(route.path)), NONE]
    steps["positions"] = 0
    for position, stage in enumerate(route.stages):
        steps["positions"][stage] |= 1 << position
