"""The general router: the cheapest valid completion of the current demand's partial route, under every rule.

It is a label-setting algorithm for resource-constrained shortest paths, guided as A* by `lower_bounds`. It searches
the layered graph, which has a copy of the network for each *layer*, a set of positions that have run. A *position*
is a place in the demand's chain of functions, and a *block* is a set of positions that one visit to a node can run.

A *label* is a route so far that has just arrived on a node. It is extended by running a block there, or
none, and crossing an arc. A label knows its own past, so it keeps every rule exactly: it never overruns a resource that
it uses twice, repeats a node on a simple path, or pays twice for a site. Labels are settled in the order of their
*f-value*, which is their price plus the lower bound on the rest.

The problem is NP-hard, so only `width` labels may settle in each *cell*, a node in one layer, as in a beam search. If
that drops a label that might have won, the search runs again, wider, while its effort lasts.

The *partial route* is the start of the route that the state already holds; it may be empty. Sets of positions are bit
masks. A function may be limited to `max_sites` nodes, its *sites*, and a route that brings it to a new node takes a
*licence*. `licences` is the set of the positions at which the route has taken one.

The *scratch* is the working memory, and the caller prepares it. It holds the price of each arc and of each *hosting* (a
block on a node), and the lower bounds on `arriving` at a node and on `leaving` it after a block. The price is `inf` for
what the partial route cannot use: full arcs and, on a simple path, its own nodes. A `Goal` gives the layers in which
the search starts and ends, and may fix the node of the next block. A `Pricing` is the set of weights that the prices
came from. A label's price and latency count from the end of the partial route.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, Record
from vnfgym.engine.bits import count_bits
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, layer_rate, may_cross_in, rate_row
from vnfgym.engine.resources import needs_transit
from vnfgym.engine.routing.heap import pop, push
from vnfgym.engine.routing.lower_bounds import Goal, goal_allows
from vnfgym.engine.routing.pricing import HostingCosts, Pricing, hosting_price
from vnfgym.engine.routing.scratch import MOST_LABELS, Scratch
from vnfgym.engine.rules import added_hosting, has_capacity, is_in_time, linear_cost, node_has_room
from vnfgym.engine.state import State, current_demand
from vnfgym.problem.requirements import LONG_CHAIN, VERSION_2_RULES

# The names of the rules that it keeps: all in version 2 of the instance format, except that of very long chains.
SUPPORTED_RULES = VERSION_2_RULES - {LONG_CHAIN}

_WIDENING = 4  # the factor by which the width grows from one pass to the next
_DEEPER_FIRST = 1 + 1e-12  # inflates the bound, so that of labels with equal f-values the one nearest the end is first
_NO_PRICING = Pricing()  # for fixed prices; its default weights add nothing to those of the scratch


class Effort(NamedTuple):
    """The number of labels, summed over its passes, after which a search starts no wider one. The first always runs."""

    to_improve: int  # once it has a route
    to_find: int  # while it has none


QUICK = Effort(to_improve=0, to_find=20_000)
THOROUGH = Effort(to_improve=20_000, to_find=MOST_LABELS)


class _Task(NamedTuple):
    """What one pass searches for."""

    goal: Goal
    pricing: Pricing
    has_fixed_prices: bool  # whether a hosting costs what the scratch says, whatever the route has done before
    width: int  # the most labels that may settle on one node of one layer
    cutoff: float  # only routes below this price are wanted


class _Frontier(NamedTuple):
    """The running totals of one pass."""

    num_labels: int  # made so far
    num_waiting: int  # in the heap
    cutoff: float  # the task's, or the price of the best complete route in the heap
    least_dropped: float  # the least f-value of a label that was dropped for lack of width or memory


class _Past(NamedTuple):
    """What a label's route has done earlier on the node where it stands, the partial route included."""

    positions: int  # those that it has run there
    departures: int  # how often it has left the node


class _AfterBlock(NamedTuple):
    """A label that has run a block on its node, or none, and is about to leave. If it may not, its price is `inf`."""

    positions: int  # of the block
    layer: int  # the index of the one that the block leads to
    licences: int  # of the whole route so far
    hosted: int  # all the positions that take resources of the node
    price: float
    latency: float


@routine
def search_labels(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, pricing: Pricing, effort: Effort
) -> float:
    """Put the cheapest route found in `scratch.route`, and return its price, or `inf` if none was found.

    The scratch must hold the pricing's prices and their bounds.
    """
    # The prices are not fixed, since a hosting's price depends on the label's past. The width starts at 1, and there is
    # no cutoff.
    price, _ = _search_ever_wider(problem, state, scratch, _Task(goal, pricing, False, 1, inf), effort)
    return price


@inlined
def search_labels_at_fixed_prices(
    problem: Problem, state: State, scratch: Scratch, goal: Goal, effort: Effort, cutoff: float
) -> tuple[float, float]:
    """Like `search_labels`, at just the prices in the scratch, and only for a route below the cutoff.

    Returns the route's price, or the cutoff if none was found; and a lower bound on the price of any route.
    """
    # The prices are fixed, and the width starts at 1.
    return _search_ever_wider(problem, state, scratch, _Task(goal, _NO_PRICING, True, 1, cutoff), effort)


@routine
def _search_ever_wider(
    problem: Problem, state: State, scratch: Scratch, task: _Task, effort: Effort
) -> tuple[float, float]:
    """Return the best price found, or the task's cutoff; and a lower bound on the price of any route."""
    best = task.cutoff
    width = task.width
    labels_made = 0
    while True:
        wider = _Task(task.goal, task.pricing, task.has_fixed_prices, width, best)
        price, frontier = _search_once(problem, state, scratch, wider)
        best = min(best, price)
        labels_made += frontier.num_labels
        is_proven = frontier.least_dropped >= best
        if is_proven or labels_made >= (effort.to_find if best == inf else effort.to_improve):
            return best, min(best, frontier.least_dropped)
        width *= _WIDENING


@inlined
def _search_once(problem: Problem, state: State, scratch: Scratch, task: _Task) -> tuple[float, _Frontier]:
    """Run one pass at the task's width. Returns the price of the route that it found, or `inf`, and its totals."""
    demand = current_demand(problem, state)
    num_roots = _start_pass(problem, state, scratch, task.goal)
    frontier = _Frontier(num_roots, num_roots, task.cutoff, inf)  # they all wait, and no label has been dropped
    while frontier.num_waiting:
        f_value = scratch.heap[0].key
        index = pop(scratch.heap, frontier.num_waiting)
        frontier = _Frontier(frontier.num_labels, frontier.num_waiting - 1, frontier.cutoff, frontier.least_dropped)
        label = scratch.labels[index]
        if label.arc == NONE:  # a complete route, and no waiting label has a lower f-value
            _write_route(demand, scratch, index)
            return label.price, frontier

        cell = scratch.cells[label.layer, label.node]  # the list of the labels that are settled there
        if cell.settled >= task.width:  # `settled` is their number
            frontier = _with_dropped(frontier, f_value)
            continue
        past = _retrace(problem, state, scratch, index)
        if problem.header.simple_paths and _is_dominated(problem, state, scratch, index):
            continue
        label.older = cell.newest  # put this label at the front of the list
        cell.newest = index
        cell.settled += 1

        # A layer's block numbers count from the demand's `first_block`, which is an index into `problem.blocks`.
        # The number before the layer's first block stands for running nothing on this node.
        layer = problem.layers[demand.first_layer + label.layer]
        for number in range(layer.first_block - 1, layer.last_block):
            block = number if number >= layer.first_block else NONE
            after = _run_block(problem, state, scratch, task, label, past, block, frontier.cutoff)
            if after.price < inf:
                frontier = _extend(problem, state, scratch, task, index, past, after, frontier)
    return inf, frontier


@inlined
def _start_pass(problem: Problem, state: State, scratch: Scratch, goal: Goal) -> int:
    """Forget all labels, make the first ones, and return their number.

    There is one for the partial route or, if that has yet to choose its start, one for each node that could be it.
    """
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].barred_for = NONE
        scratch.nodes[node].taken_for = NONE
        for layer in range(goal.first, goal.last + 1):
            scratch.cells[layer, node].newest = NONE
            scratch.cells[layer, node].settled = 0
    if state.header.node != NONE:
        _add_root(state, scratch, goal, 0, state.header.node, 0.0)
        return 1
    count = 0
    for node in range(problem.header.num_nodes):
        bound = scratch.price_bounds[goal.first, node].arriving
        if bound < inf:
            _add_root(state, scratch, goal, count, node, bound * _DEEPER_FIRST**2)
            count += 1
    return count


@inlined
def _add_root(state: State, scratch: Scratch, goal: Goal, index: int, node: int, f_value: float) -> None:
    root = scratch.labels[index]
    root.node = node
    root.layer = goal.first
    root.parent = NONE
    root.arc = 0  # anything but NONE, which marks a complete route
    root.licences = state.header.licences
    root.price = 0.0
    root.latency = 0.0
    push(scratch.heap, index, f_value, index)  # The heap holds just the earlier roots, so its size is `index` too.


@inlined
def _run_block(
    problem: Problem,
    state: State,
    scratch: Scratch,
    task: _Task,
    label: Record,
    past: _Past,
    number: int,
    cutoff: float,
) -> _AfterBlock:
    """Return a label after it has run the block with this number on its node, or no block if that is NONE."""
    node = label.node
    refused = _AfterBlock(0, 0, 0, 0, inf, inf)
    positions = 0
    layer = label.layer
    if number != NONE:
        block = problem.blocks[current_demand(problem, state).first_block + number]
        option = scratch.hostings[number, node]
        positions = block.positions
        layer = block.layer
        if layer > task.goal.last or not option.fits or not goal_allows(task.goal, label.layer, positions, node):
            return refused
        if label.price + option.price + scratch.price_bounds[layer, node].leaving >= cutoff:
            return refused
        if problem.header.simple_paths and label.licences == state.header.licences:
            # The scratch describes each hosting as if it came straight after the partial route. That is exact here,
            # since the label has taken no licence since then, and a simple path has not been on this node before.
            latency = label.latency + option.delay
            return _AfterBlock(positions, layer, option.licences, option.hosted, label.price + option.price, latency)

    hosted = past.positions | positions
    if not hosted:  # the route only passes through this node
        return _AfterBlock(positions, layer, label.licences, hosted, label.price, label.latency)
    # Work out afresh what the block adds beside the route's earlier positions on this node.
    added = added_hosting(problem, state, node, past.positions, positions, label.licences)
    if not (added.fits and node_has_room(problem, state, node, hosted, past.departures)):
        return refused
    price = label.price
    if positions and task.has_fixed_prices:
        price += scratch.hostings[number, node].price
    elif positions:
        linear = linear_cost(problem, added)  # the objective's terms for latency and utilisation
        costs = HostingCosts(
            past.positions,
            positions,
            added.instances,
            added.install,
            added.share,
            added.activation,
            linear,
            added.delay,
            added.node_running,
            added.instance_running,
        )
        price += hosting_price(problem, state, scratch, task.pricing, node, costs)
    return _AfterBlock(positions, layer, added.licences, hosted, price, label.latency + added.delay)


@inlined
def _extend(
    problem: Problem,
    state: State,
    scratch: Scratch,
    task: _Task,
    index: int,
    past: _Past,
    after: _AfterBlock,
    frontier: _Frontier,
) -> _Frontier:
    """Add the labels that follow from a settled one after its block: the route's end, or one for each arc onward."""
    demand = current_demand(problem, state)
    node = scratch.labels[index].node
    if after.layer == task.goal.last and (node == demand.target or demand.target == NONE):
        return _add_label(problem, state, scratch, task, index, after, NONE, after.price, frontier)
    if not may_cross_in(demand, after.layer):
        return frontier
    # Leaving the node may take some of its resources too. If it takes none, the block's own check was enough.
    if needs_transit(problem, demand) and not node_has_room(problem, state, node, after.hosted, past.departures + 1):
        return frontier

    # The pricing may charge each hop for every position that has yet to run, so that functions run near the source.
    # `lateness` is that weight, in units of `demand_cost`, an estimate of what one demand costs.
    positions_left = demand.length - count_bits(problem.layers[demand.first_layer + after.layer].done)
    lateness_price = task.pricing.lateness * problem.header.demand_cost * positions_left
    # A walk that has just run a function has a reason to go back over nodes that `_retrace` has barred.
    may_turn_back = after.positions != 0 and not problem.header.simple_paths
    rate = layer_rate(problem, demand, after.layer)
    arc_prices = scratch.arc_prices[rate_row(demand, after.layer)]
    for out in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
        arc = problem.arcs[out].by_tail  # this column lists all arcs, sorted by tail
        head = scratch.nodes[problem.arcs[arc].head]
        if head.barred_for == index and not may_turn_back:
            continue
        # The caller has priced at `inf` each arc with no room for one crossing. A second crossing needs more room.
        if head.taken_for == index and not has_capacity(problem, state, arc, head.taken + rate):
            continue
        price = after.price + arc_prices[arc] + lateness_price
        frontier = _add_label(problem, state, scratch, task, index, after, arc, price, frontier)
    return frontier


@inlined
def _add_label(
    problem: Problem,
    state: State,
    scratch: Scratch,
    task: _Task,
    parent: int,
    after: _AfterBlock,
    arc: int,
    price: float,
    frontier: _Frontier,
) -> _Frontier:
    """Add the label that crosses an arc, or with NONE ends the route, if it passes three tests.

    It must be able to beat the cutoff, be able to keep the latency limit, and find room in its cell and in memory.
    """
    is_complete = arc == NONE
    node = scratch.labels[parent].node if is_complete else problem.arcs[arc].head
    latency = after.latency if is_complete else after.latency + problem.arcs[arc].latency
    f_value = price + scratch.price_bounds[after.layer, node].arriving * _DEEPER_FIRST
    if f_value >= frontier.cutoff:
        return frontier
    if not is_in_time(problem, state, latency + scratch.latency_bounds[after.layer, node].arriving):
        return frontier
    is_cell_full = not is_complete and scratch.cells[after.layer, node].settled >= task.width
    if is_cell_full or frontier.num_labels == len(scratch.labels):
        return _with_dropped(frontier, f_value)

    label = scratch.labels[frontier.num_labels]
    label.node = node
    label.layer = after.layer
    label.parent = parent
    label.positions = after.positions
    label.arc = arc
    label.licences = after.licences
    label.price = price
    label.latency = latency
    push(scratch.heap, frontier.num_waiting, f_value, frontier.num_labels)
    cutoff = f_value if is_complete else frontier.cutoff
    return _Frontier(frontier.num_labels + 1, frontier.num_waiting + 1, cutoff, frontier.least_dropped)


@inlined
def _with_dropped(frontier: _Frontier, f_value: float) -> _Frontier:
    return _Frontier(frontier.num_labels, frontier.num_waiting, frontier.cutoff, min(frontier.least_dropped, f_value))


@inlined
def _retrace(problem: Problem, state: State, scratch: Scratch, index: int) -> _Past:
    """Return what a label's route has done earlier on its node, and mark the nodes that it may not enter next.

    On a simple path those are all the nodes that it has passed. On a walk they are those since its last function,
    because a loop that runs nothing gains nothing. The mark is the label's index, in the node's `barred_for`.
    It also notes on each neighbour the rate that the route has put on the arc to it.
    """
    label = scratch.labels[index]
    node = label.node
    positions = state.nodes[node].partial_positions
    departures = state.nodes[node].partial_departures
    scratch.nodes[node].barred_for = index
    is_barred = True
    while label.parent != NONE:
        parent = scratch.labels[label.parent]
        if is_barred:
            scratch.nodes[parent.node].barred_for = index
        if parent.node == node:
            positions |= label.positions
            departures += 1
            _note_taken(problem, state, scratch, index, label.node, label.layer)
        elif label.node == node and problem.arcs[label.arc].twin != NONE:  # It came in over a shared link.
            _note_taken(problem, state, scratch, index, parent.node, label.layer)
        if label.positions and not problem.header.simple_paths:
            is_barred = False
        label = parent
    return _Past(positions, departures)


@inlined
def _note_taken(problem: Problem, state: State, scratch: Scratch, index: int, neighbour: int, layer: int) -> None:
    work = scratch.nodes[neighbour]
    if work.taken_for != index:
        work.taken_for = index
        work.taken = 0.0
    work.taken += layer_rate(problem, current_demand(problem, state), layer)


@inlined
def _is_dominated(problem: Problem, state: State, scratch: Scratch, index: int) -> bool:
    """Return whether a settled rival in the same cell is at least as good as this label.

    The rival must cost no more, be no slower if latency is limited, and have passed no node and taken no licence that
    this label has not. Whatever completes this label then completes the rival.
    The test is only for simple paths, where `_retrace`, which must come first, marks all of this label's nodes.
    """
    label = scratch.labels[index]
    has_latency_limit = current_demand(problem, state).max_latency < inf
    rival_index = scratch.cells[label.layer, label.node].newest
    while rival_index != NONE:
        rival = scratch.labels[rival_index]
        is_as_soon = not has_latency_limit or rival.latency <= label.latency
        if is_as_soon and rival.price <= label.price and not rival.licences & ~label.licences:
            ancestor = rival_index
            while ancestor != NONE and scratch.nodes[scratch.labels[ancestor].node].barred_for == index:
                ancestor = scratch.labels[ancestor].parent
            if ancestor == NONE:
                return True
        rival_index = rival.older
    return False


@inlined
def _write_route(demand: Record, scratch: Scratch, last_label: int) -> None:
    """Put the steps that lead to a label in `scratch.route`."""
    length = 0
    index = last_label
    while scratch.labels[index].parent != NONE:
        length += 1
        index = scratch.labels[index].parent
    scratch.route[0].start = scratch.labels[index].node if demand.source == NONE else 0
    index = last_label
    for step in range(length - 1, -1, -1):
        label = scratch.labels[index]
        scratch.route[step].positions = label.positions
        scratch.route[step].arc = label.arc
        index = label.parent
