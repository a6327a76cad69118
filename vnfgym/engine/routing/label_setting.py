"""The cheapest valid completion of the draft: A* over partial routes.

A label is a partial route that has just arrived on a node. It knows its own past, so it meets every rule
exactly: it never overruns what it uses twice, repeats a node on a simple path, or pays twice for a site.
The problem is NP-hard, so only `width` labels settle on each node of each layer. If that cuts off a label
that might have won, the search runs again, wider, while its effort lasts.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, Problem, Record, Scratch, State
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.heap import pop, push
from vnfgym.engine.routing.lower_bounds import Goal, Pricing, compute_bounds, costs_of, hosting_price, meets, set_prices
from vnfgym.engine.rules import (
    added_hosting,
    count_bits,
    current_demand,
    has_capacity,
    has_cpu,
    is_in_time,
)

MOST_LABELS = 1 << 17
_UNUSED = Pricing()
_DEEPER_FIRST = 1 + 1e-12  # among labels of equal promise, the one nearest the end


class Effort(NamedTuple):
    """After how many labels a search stops widening."""

    to_improve: int  # once it has a route
    to_find: int  # while it has none


QUICK = Effort(0, 20_000)
THOROUGH = Effort(20_000, MOST_LABELS)


class _Search(NamedTuple):
    goal: Goal
    pricing: Pricing
    posted: bool
    width: int
    cutoff: float


@routine
def cheapest_route(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing, effort: Effort
) -> float:
    """After `survey`: put the route in `scratch.route` and return its price, or `inf` if none was found."""
    set_prices(problem, state, scratch, goal, pricing)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)
    return search_labels(problem, state, scratch, goal, pricing, effort)


@routine
def search_labels(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing, effort: Effort
) -> float:
    """`cheapest_route`, when the prices and their bounds are already in the scratch."""
    return _widen(problem, state, scratch, _Search(goal, pricing, False, 1, inf), effort)[0]


@inlined
def search_labels_at_fixed_prices(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, effort: Effort, cutoff: float
) -> tuple[float, float]:
    """`search` at the scratch's prices alone, for a route below the cutoff. Also returns a price that none is below."""
    return _widen(problem, state, scratch, _Search(goal, _UNUSED, True, 1, cutoff), effort)


@routine
def _widen(problem: Problem, state: State, scratch: Scratch, task: _Search, effort: Effort) -> tuple[float, float]:
    best, width, spent = task.cutoff, task.width, 0
    while True:
        wider = _Search(task.goal, task.pricing, task.posted, width, best)
        price, cut_off, labels = _settle(problem, state, scratch, wider)
        best, width, spent = min(best, price), 4 * width, spent + labels
        if cut_off >= best or spent >= (effort.to_find if best == inf else effort.to_improve):
            return best, min(best, cut_off)


@routine
def _settle(problem: Problem, state: State, scratch: Scratch, task: _Search) -> tuple[float, float, int]:
    """One pass. Returns the price found, the least promise of a label cut off, and the number of labels made."""
    demand, goal, labels = current_demand(problem, state), task.goal, scratch.labels
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].visit = NONE
        for layer in range(goal.first, goal.last + 1):
            scratch.cells[layer, node].newest, scratch.cells[layer, node].settled = NONE, 0
    root = labels[0]
    root.node, root.layer, root.parent, root.arc = state.header.node, goal.first, NONE, 0
    root.licences, root.price, root.latency = state.header.licences, 0.0, 0.0
    push(scratch.heap, 0, 0.0, 0)
    made, waiting, cut_off, cutoff = 1, 1, inf, task.cutoff
    while waiting:
        promise = scratch.heap[0].key
        index = pop(scratch.heap, waiting)
        waiting -= 1
        label = labels[index]
        if label.arc == NONE:
            _write_route(scratch, index)
            return label.price, cut_off, made
        node, cell = label.node, scratch.cells[label.layer, label.node]
        if cell.settled >= task.width:
            cut_off = min(cut_off, promise)
            continue
        before, departures = _retrace(problem, state, scratch, index)
        if problem.header.simple_paths and _is_dominated(problem, state, scratch, index):
            continue
        label.older, cell.newest, cell.settled = cell.newest, index, cell.settled + 1

        blocks, links = problem.layers[demand.first_layer + label.layer], problem.nodes[node]
        for choice in range(blocks.first_block - 1, blocks.last_block):  # the first choice is to run nothing
            positions, layer = 0, label.layer
            if choice >= blocks.first_block:
                block = problem.blocks[demand.first_block + choice]
                positions, layer = block.positions, block.layer
                if layer > goal.last or not scratch.hostings[choice, node].fits:
                    continue
                if not meets(goal, label.layer, positions, node):
                    continue
                if (
                    label.price + scratch.hostings[choice, node].price + scratch.price_bounds[layer, node].leaving
                    >= cutoff
                ):
                    continue
            price, latency, licences, cpu = label.price, label.latency, label.licences, 0.0
            if positions and problem.header.simple_paths and licences == state.header.licences:
                offer = scratch.hostings[choice, node]  # exact, since nothing in this route's past bears on it
                price, latency, licences, cpu = price + offer.price, latency + offer.delay, offer.licences, offer.cpu
            elif positions or before:
                added = added_hosting(problem, state, node, before, positions, licences)
                if not (added.fits and has_cpu(problem, state, node, added.cpu, departures)):
                    continue
                latency, licences, cpu = latency + added.delay, added.licences, added.cpu
                if positions and task.posted:
                    price += scratch.hostings[choice, node].price
                elif positions:
                    price += hosting_price(problem, state, scratch, task.pricing, node, costs_of(problem, added))

            ends = layer == goal.last and node == demand.target
            if not (ends or has_cpu(problem, state, node, cpu, departures + 1)):
                continue
            late = task.pricing.lateness * problem.header.demand_cost * _still_to_run(problem, demand, layer)
            for way in range(1 if ends else links.last_out - links.first_out):
                arc, head, reached, taken = NONE, node, price, latency
                if not ends:
                    arc = problem.arcs[links.first_out + way].by_tail
                    head = problem.arcs[arc].head
                    if scratch.nodes[head].visit == index and (problem.header.simple_paths or not positions):
                        continue
                    if departures and not has_capacity(problem, state, arc, _crossings(state, scratch, index, arc) + 1):
                        continue
                    reached, taken = price + scratch.arcs[arc].price + late, latency + problem.arcs[arc].latency
                key = reached + scratch.price_bounds[layer, head].arriving * _DEEPER_FIRST
                if key >= cutoff or not is_in_time(
                    problem, state, taken + scratch.latency_bounds[layer, head].arriving
                ):
                    continue
                if made == len(labels) or (not ends and scratch.cells[layer, head].settled >= task.width):
                    cut_off = min(cut_off, key)
                    continue
                new = labels[made]
                new.node, new.layer, new.parent, new.positions, new.arc = head, layer, index, positions, arc
                new.licences, new.price, new.latency = licences, reached, taken
                push(scratch.heap, waiting, key, made)
                made, waiting = made + 1, waiting + 1
                if ends:
                    cutoff = key
    return inf, cut_off, made


@inlined
def _still_to_run(problem: Problem, demand: Record, layer: int) -> int:
    return int(demand.length - count_bits(problem.layers[demand.first_layer + layer].done))


@inlined
def _retrace(problem: Problem, state: State, scratch: Scratch, index: int) -> tuple[int, int]:
    """Mark the nodes that a label may not enter next. Returns what it ran on its node before, and how often it left."""
    label = scratch.labels[index]
    node, recent = label.node, True
    before, departures = state.nodes[node].partial_positions, state.nodes[node].partial_departures
    scratch.nodes[node].visit = index
    while label.parent != NONE:
        parent = scratch.labels[label.parent]
        if recent:
            scratch.nodes[parent.node].visit = index
        if parent.node == node:
            before, departures = before | label.positions, departures + 1
        recent = recent and (problem.header.simple_paths or not label.positions)
        label = parent
    return before, departures


@inlined
def _crossings(state: State, scratch: Scratch, index: int, arc: int) -> int:
    count: int = state.arcs[arc].partial_crossings
    while scratch.labels[index].parent != NONE:
        count += scratch.labels[index].arc == arc
        index = scratch.labels[index].parent
    return count


@inlined
def _is_dominated(problem: Problem, state: State, scratch: Scratch, index: int) -> bool:
    """Whether a settled label got here as cheaply and as soon, over none but this label's nodes."""
    label = scratch.labels[index]
    timed = current_demand(problem, state).max_latency < inf
    rival = scratch.cells[label.layer, label.node].newest
    while rival != NONE:
        other = scratch.labels[rival]
        sooner = not timed or other.latency <= label.latency
        if sooner and other.price <= label.price and not other.licences & ~label.licences:
            passed = rival
            while passed != NONE and scratch.nodes[scratch.labels[passed].node].visit == index:
                passed = scratch.labels[passed].parent
            if passed == NONE:
                return True
        rival = other.older
    return False


@inlined
def _write_route(scratch: Scratch, last: int) -> None:
    length, index = 0, last
    while scratch.labels[index].parent != NONE:
        length, index = length + 1, scratch.labels[index].parent
    index = last
    for step in range(length - 1, -1, -1):
        label = scratch.labels[index]
        scratch.route[step].positions, scratch.route[step].arc = label.positions, label.arc
        index = label.parent
