"""The cheapest tour that fits what is left of every arc and cpu.

A shortest tour may use one resource several times and so overrun it. Then one of those uses is either banned, or has
room reserved for it, which bans the uses that no longer fit beside it. Every valid tour is in one of the two branches,
and the cheapest open branch comes next.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import HEAP_ENTRY, NONE, Problem, Record, Records, record
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.heap import pop, push
from vnfgym.engine.routing.layered_paths import BANNED, FREE, RESERVED, LayeredGraph, function_of, grow_tree, trace
from vnfgym.engine.single_demand import copy_route

_MOST_TRIED = 8  # overruns of one tour

RESOURCE = record(room=float, taken=float)
BRANCH = record(parent=int, resource=int, use=int, mark=int, depth=int)
OVERRUN = record(resource=int, use=int)


class Branching(NamedTuple):
    resources: Records  # the caller sets `room`; `taken` is 0 between calls
    branches: Records
    heap: Records
    overruns: Records


def new_branching(problem: Problem, branches: int) -> Branching:
    return Branching(
        np.zeros(problem.arcs.shape[-1] + problem.nodes.shape[-1], RESOURCE),
        np.zeros(branches + 1, BRANCH),
        np.zeros(branches, HEAP_ENTRY),
        np.zeros((2, _MOST_TRIED), OVERRUN),
    )


@routine
def cheapest_tour(
    problem: Problem, tours: LayeredGraph, search: Branching, demand: Record, cutoff: float, route: Records
) -> tuple[float, bool]:
    """Put a tour below the cutoff in `route`. Returns its price, or the cutoff, and whether none is cheaper.

    A single use that does not fit must already have the price `inf`.
    """
    branches, best, made, waiting = search.branches, cutoff, 1, 1
    branches[0].parent, branches[0].depth = NONE, 0
    push(search.heap, 0, 0.0, 0)
    while waiting and search.heap[0].key < _rounded(best):
        parent = pop(search.heap, waiting)
        waiting -= 1
        price, count = _relax(problem, tours, search, demand, parent, best, search.overruns[0])
        if _rounded(price) >= _rounded(best):
            continue
        if not count:
            best = price
            copy_route(tours.route, route)
            continue
        if made + 2 > len(search.heap):
            return best, False
        # Try each overrun, and branch on the one whose cheaper side is dearest: most others would be in vain.
        chosen, banned, reserved = 0, -1.0, -1.0
        for index in range(count):
            one = other = inf
            for mark in (BANNED, RESERVED):
                _branch(branches, made, parent, search.overruns[0, index], mark)
                price, left = _relax(problem, tours, search, demand, made, best, search.overruns[1])
                if _rounded(price) < _rounded(best) and not left:
                    best = price
                    copy_route(tours.route, route)
                one, other = other, _rounded(price) if _rounded(price) < _rounded(best) else inf
            if (min(one, other), max(one, other)) > (min(banned, reserved), max(banned, reserved)):
                chosen, banned, reserved = index, one, other
            if min(banned, reserved) == inf:
                break
        for mark, price in ((BANNED, banned), (RESERVED, reserved)):
            if price < _rounded(best):
                _branch(branches, made, parent, search.overruns[0, chosen], mark)
                push(search.heap, waiting, price * (1 + 1e-12 / branches[made].depth), made)  # of equals, the deepest
                made, waiting = made + 1, waiting + 1
    return best, True


@inlined
def _rounded(price: float) -> float:
    """To 38 bits, so that equal prices stay equal whatever the unit of rates."""
    return float(np.int64((np.float64(price).view(np.int64) + (1 << 13)) >> 14 << 14).view(np.float64))


@inlined
def _branch(branches: Records, index: int, parent: int, overrun: Record, mark: int) -> None:
    branch = branches[index]
    branch.parent, branch.depth = parent, branches[parent].depth + 1
    branch.resource, branch.use, branch.mark = overrun.resource, overrun.use, mark


@routine
def _relax(
    problem: Problem,
    tours: LayeredGraph,
    search: Branching,
    demand: Record,
    index: int,
    cutoff: float,
    overruns: Records,
) -> tuple[float, int]:
    """The price of a branch's shortest tour. If that is below the cutoff, it is traced and its overruns are counted."""
    for stage in range(3):  # set the marks, ban what does not fit, and after routing clear them
        if stage == 2:
            grow_tree(problem, tours, demand)
            price: float = tours.cells[demand.layers - 1, demand.target].price
            count = 0
            if price < cutoff:
                trace(problem, tours, demand)
                count = _find_overruns(problem, tours, search, demand, overruns)
        branch = search.branches[index]
        while branch.parent != NONE:
            if stage == 0:
                tours.marks[branch.use, branch.resource] = branch.mark
            elif stage == 1:
                _ban_what_no_longer_fits(problem, tours, search, demand, branch.resource)
            else:
                for use in range(len(tours.marks)):
                    tours.marks[use, branch.resource] = FREE
            branch = search.branches[branch.parent]
    return price, count


@inlined
def _amount(problem: Problem, demand: Record, resource: int, use: int) -> float:
    if use >= demand.layers:
        return float(demand.rate * problem.functions[function_of(problem, demand, use - demand.layers)].cpu_per_rate)
    return float(demand.rate if resource < problem.header.num_arcs else demand.transit_cpu)


@inlined
def _ban_what_no_longer_fits(
    problem: Problem, tours: LayeredGraph, search: Branching, demand: Record, resource: int
) -> None:
    uses, room = demand.layers + demand.length * (resource >= problem.header.num_arcs), search.resources[resource].room
    for use in range(uses):
        room -= _amount(problem, demand, resource, use) * (tours.marks[use, resource] == RESERVED)
    for use in range(uses):
        if tours.marks[use, resource] == FREE and _amount(problem, demand, resource, use) > max(0.0, room):
            tours.marks[use, resource] = BANNED


@inlined
def _find_overruns(problem: Problem, tours: LayeredGraph, search: Branching, demand: Record, overruns: Records) -> int:
    """Walk the tour twice: to add up what it takes, then to name a free use of each resource that it overruns."""
    count = 0
    for naming in (False, True):
        layer, node = demand.layers - 1, demand.target
        while tours.cells[layer, node].arc != NONE or tours.cells[layer, node].position != NONE:
            cell = tours.cells[layer, node]
            if cell.arc == NONE:
                use, layer = demand.layers + cell.position, cell.layer
            else:
                use, node = layer, problem.arcs[cell.arc].tail
            for side in range(1 if cell.arc == NONE else 2):
                resource = cell.arc if side else problem.header.num_arcs + node
                held, amount = search.resources[resource], _amount(problem, demand, resource, use)
                if not naming:
                    held.taken += amount
                elif amount and tours.marks[use, resource] == FREE:
                    if held.taken > held.room and count < len(overruns):
                        overruns[count].resource, overruns[count].use, count = resource, use, count + 1
                    held.taken = 0.0
    node = demand.source
    for step in tours.route:
        search.resources[problem.header.num_arcs + node].taken = 0.0
        if step.arc == NONE:
            break
        search.resources[step.arc].taken, node = 0.0, problem.arcs[step.arc].head
    return count
