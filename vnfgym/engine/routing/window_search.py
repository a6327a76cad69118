"""The window router: improving a simple route on a large network by planning a part of it anew.

It takes the demands that the trie's router would take on a small network: those whose arcs are free, so that a route's
price depends only on its *hosts*, the nodes that run its functions. A *window* is the part of a route between two
*anchors*, each of which is a host or an end of the route. The router keeps all that is outside the window, and chooses
new hosts for the positions inside it from a short list of *candidates*. So its work hardly grows with the network.

1. A dynamic program chooses a sequence of candidates. It charges their prices, and a price on the distances between
   them, which keeps the sequence compact. That price is a Lagrange multiplier, raised while the latency limit fails.
2. `waypoint_legs.py` joins them. If it cannot, a candidate is struck off, and the router goes back to step 1.

`place_on_path` is the other way to improve a route: it keeps the path, and chooses the cheapest hosts along it.

Neither finds the cheapest route for certain, so no bound rests on them. A *block* is a set of chain positions that one
host runs, and leads from one *layer* (the positions that have run) to a later one. `prices` is (blocks, nodes), and
need only be filled in for the nodes in question. A route is an array of steps: each runs a block, or none, on a node
and then crosses an arc, which is NONE in the last.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.bits import count_bits, has_bit
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import Problem
from vnfgym.engine.routes import STEP, copy_route
from vnfgym.engine.routing.network_map import (
    TOWARDS,
    NetworkMap,
    distances_of,
    empty_network_map,
    longest_allowed,
    new_network_map,
    rank_between,
    vertex_of,
)
from vnfgym.engine.routing.waypoint_legs import LegSearch, bar, join_waypoints, lift_bars, new_leg_search
from vnfgym.engine.rules import within

MOST_CANDIDATES = 32  # a set of them is a bit mask

_MOST_PLANS = 8  # the sequences that one call may try
_MULTIPLIER_GROWTH = 6.0  # of the price on distance, after a plan that the latency limit ruled out

WINDOW = record(
    first_host=int,  # the numbers of the first and the last host inside it, counted along the route
    last_host=int,
    first_step=int,  # of the route, on the first anchor
    last_step=int,  # on the second anchor; NONE if the demand has no route yet, and the window is all of it
    start=int,  # the two anchors
    end=int,
    first_layer=int,  # in which the route enters the window
    last_layer=int,  # in which it must reach the second anchor
    first_block=int,  # the positions that the first anchor keeps running; 0 if it is the source, and inside the window
    last_block=int,  # likewise for the second anchor, and the target
    longest=float,  # the length that the latency limit leaves for the window
    length=float,  # that it has now
)
# The cheapest known way to reach a layer by running a block on one candidate, or on one node of a path.
HOST_LABEL = record(
    price=float,  # with the price on distance
    length=float,
    visited=int,  # the set of candidates so far
    block=int,
    layer=int,  # that the block started from
    previous=int,  # the host before, or NONE
)


class WindowSearch(NamedTuple):
    network: NetworkMap
    legs: LegSearch
    window: Records  # (1,)
    candidates: IntArray  # (MOST_CANDIDATES,) nodes; the caller sets these
    gaps: FloatArray  # (MOST_CANDIDATES + 1, MOST_CANDIDATES + 1) [to, from] the distances; the last is the anchors'
    labels: Records  # (hosts + 1, layers)
    planned_blocks: IntArray  # (chain + 2,) the positions that each waypoint runs
    route: Records  # the steps of a new route


def new_window_search(problem: Problem, is_needed: bool) -> WindowSearch:
    """Return the arrays for one instance. If they are not needed they take no memory, and must not be searched."""
    num_nodes = len(problem.nodes) if is_needed else 0
    chain = int(problem.demands["length"].max(initial=1))
    layers = int(problem.demands["layers"].max(initial=1)) if is_needed else 0
    return WindowSearch(
        network=new_network_map(problem) if is_needed else empty_network_map(),
        legs=new_leg_search(num_nodes, chain),
        window=np.zeros(1, WINDOW),
        candidates=np.zeros(MOST_CANDIDATES, np.int64),
        gaps=np.zeros((MOST_CANDIDATES + 1, MOST_CANDIDATES + 1)),
        labels=np.zeros((max(num_nodes, MOST_CANDIDATES) + 1, layers), HOST_LABEL),
        planned_blocks=np.zeros(chain + 2, np.int64),
        route=np.zeros(num_nodes, STEP),
    )


@inlined
def open_window(problem: Problem, search: WindowSearch, demand: Record, route: Records, first: int, last: int) -> bool:
    """Make the window that holds the route's hosts from number `first` to number `last`, counted from 0.

    A route with no arc stands for none, and its window is the whole way. The nodes outside the window are barred.
    Returns false if no path joins the anchors.
    """
    window = search.window[0]
    window.first_host = first
    window.last_host = last
    window.first_step = 0
    window.start = demand.source
    window.first_block = 0
    window.last_step = NONE
    window.end = demand.target
    window.last_block = 0
    done_before = 0
    done_inside = (1 << demand.length) - 1
    node = demand.source
    hosts = 0
    for number in range(len(route) if route[0].arc != NONE else 0):
        positions = route[number].positions
        if positions and hosts < first:
            window.first_step = number
            window.start = node
            window.first_block = positions
            done_before |= positions
        elif positions and hosts > last:
            done_inside &= ~positions
        if window.last_step == NONE and (route[number].arc == NONE or (positions and hosts > last)):
            window.last_step = number
            window.end = node
            window.last_block = positions if hosts > last else 0
        hosts += int(positions != 0)
        if route[number].arc == NONE:
            break
        node = problem.arcs[route[number].arc].head

    window.first_layer = _layer_with(problem, demand, done_before)
    window.last_layer = _layer_with(problem, demand, done_inside)
    _bar_outside(problem, search, demand, route)
    is_laid_out = window.first_layer != NONE and window.last_layer != NONE  # a chain's layers may leave out an order
    return is_laid_out and rank_between(search.network, window.start, window.end)


@inlined
def _layer_with(problem: Problem, demand: Record, done: int) -> int:
    for layer in range(demand.layers):
        if problem.layers[demand.first_layer + layer].done == done:
            return layer
    return NONE


@inlined
def _bar_outside(problem: Problem, search: WindowSearch, demand: Record, route: Records) -> None:
    """Bar the nodes outside the window, and the anchors that keep a block. Measure the window and its allowance."""
    window = search.window[0]
    lift_bars(search.legs)
    window.longest = longest_allowed(problem, search.network, demand)
    window.length = 0.0
    node = demand.source
    for number in range(len(route) if window.last_step != NONE else 0):
        is_before = number < window.first_step + int(window.first_block != 0)
        if is_before or number > window.last_step - int(window.last_block != 0):
            bar(search.legs, node)
        if route[number].arc == NONE:
            break
        arc = problem.arcs[route[number].arc]
        if window.first_step <= number < window.last_step:
            window.length += arc.latency + search.network.header[0].hop_length
        else:
            window.longest -= arc.latency
        node = arc.head


class Plan(NamedTuple):
    """What `replan_window` is asked for."""

    num_candidates: int
    distance_price: float  # with which it starts to choose sequences
    length_price: float  # with which it compares a new window with the old one
    cutoff: float  # only a window whose hosts and length together cost less is wanted
    effort: int  # it tries no further sequence once the legs' searches have settled this many nodes


@inlined
def replan_window(
    problem: Problem, search: WindowSearch, demand: Record, prices: FloatArray, route: Records, plan: Plan
) -> bool:
    """Put a better window into the route and return true; or change nothing and return false."""
    window = search.window[0]
    legs = search.legs
    _measure_gaps(problem, search, plan.num_candidates)
    allowed = (1 << plan.num_candidates) - 1
    distance_price = plan.distance_price
    last_work = legs.header[0].work + plan.effort
    for _ in range(_MOST_PLANS):
        last_host = _choose_hosts(problem, search, demand, prices, plan.num_candidates, allowed, distance_price)
        if last_host == NONE:
            if window.longest == inf:
                return False
            distance_price *= _MULTIPLIER_GROWTH
            continue
        label = search.labels[last_host, window.last_layer]
        hosts_price = label.price - distance_price * label.length
        spare = plan.cutoff - hosts_price  # for the price of the window's length
        if spare <= plan.length_price * (label.length + search.gaps[MOST_CANDIDATES, last_host]):
            return False

        count = _write_waypoints(problem, search, demand, last_host)
        failed_leg = join_waypoints(
            problem, search.network, legs, count, min(window.longest, spare / plan.length_price)
        )
        if failed_leg == NONE and _splice(problem, search, demand, route, count):
            return True
        if legs.header[0].work > last_work:
            return False
        # A leg has two ends to blame, so they take turns. The first and the last waypoint are the anchors.
        blamed = min(max(failed_leg + (legs.header[0].attempt & 1), 1), count - 2)
        for candidate in range(plan.num_candidates):
            if search.candidates[candidate] == legs.waypoints[blamed]:
                allowed &= ~(1 << candidate)
    return False


@inlined
def _measure_gaps(problem: Problem, search: WindowSearch, count: int) -> None:
    """Fill in the distances between the candidates, from the first anchor, and to the second. Going back is `inf`."""
    network = search.network
    window = search.window[0]
    to_end = distances_of(problem, network, window.end, TOWARDS)
    for origin in range(count):
        search.gaps[MOST_CANDIDATES, origin] = to_end[search.candidates[origin]]
    for destination in range(count):
        node = search.candidates[destination]
        to_node = distances_of(problem, network, node, TOWARDS)
        rank = network.tree[vertex_of(network, node)].rank
        search.gaps[destination, MOST_CANDIDATES] = to_node[window.start]
        for origin in range(count):
            other = search.candidates[origin]
            is_onward = network.tree[vertex_of(network, other)].rank <= rank
            search.gaps[destination, origin] = to_node[other] if is_onward else inf


@inlined
def _choose_hosts(
    problem: Problem,
    search: WindowSearch,
    demand: Record,
    prices: FloatArray,
    count: int,
    allowed: int,
    distance_price: float,
) -> int:
    """Label the candidates with the cheapest sequences of allowed ones, and return the best last host, or NONE."""
    window = search.window[0]
    labels = search.labels
    for candidate in range(count):
        for layer in range(window.first_layer, window.last_layer + 1):
            labels[candidate, layer].price = inf

    for layer in range(window.first_layer, window.last_layer):
        blocks = problem.layers[demand.first_layer + layer]
        for candidate in range(count):
            if not has_bit(allowed, candidate):
                continue
            price, length, previous = _arrive(search, count, candidate, layer, distance_price)
            if price == inf:
                continue
            visited = 0 if previous == NONE else labels[previous, layer].visited
            for block in range(blocks.first_block, blocks.last_block):
                next_layer = problem.blocks[demand.first_block + block].layer
                after = price + prices[block, search.candidates[candidate]]
                if next_layer <= window.last_layer and after < labels[candidate, next_layer].price:
                    label = labels[candidate, next_layer]
                    label.price = after
                    label.length = length
                    label.visited = visited | (1 << candidate)
                    label.block = block
                    label.layer = layer
                    label.previous = previous

    best = NONE
    least = inf
    for candidate in range(count):
        price = labels[candidate, window.last_layer].price + distance_price * search.gaps[MOST_CANDIDATES, candidate]
        if price < least:
            best = candidate
            least = price
    return best


@inlined
def _arrive(search: WindowSearch, count: int, host: int, layer: int, distance_price: float) -> tuple[float, float, int]:
    """Return the price, the length and the previous host of the cheapest way to a host in a layer."""
    window = search.window[0]
    longest = window.longest - search.gaps[MOST_CANDIDATES, host]
    if layer == window.first_layer:
        length = search.gaps[host, MOST_CANDIDATES]
        return (distance_price * length if length <= longest else inf), length, NONE
    least = inf
    length = inf
    previous = NONE
    for other in range(count):
        label = search.labels[other, layer]
        gap = search.gaps[host, other]
        price = label.price + distance_price * gap
        if price < least and label.length + gap <= longest and not has_bit(label.visited, host):
            least = price
            length = label.length + gap
            previous = other
    return least, length, previous


@inlined
def _write_waypoints(problem: Problem, search: WindowSearch, demand: Record, last_host: int) -> int:
    """Make the anchors and the chosen hosts the waypoints, and return their number."""
    window = search.window[0]
    count = 2 + count_bits(search.labels[last_host, window.last_layer].visited)
    search.legs.waypoints[0] = window.start
    search.planned_blocks[0] = window.first_block
    search.legs.waypoints[count - 1] = window.end
    search.planned_blocks[count - 1] = window.last_block
    host = last_host
    layer = window.last_layer
    for number in range(count - 2, 0, -1):
        label = search.labels[host, layer]
        search.legs.waypoints[number] = search.candidates[host]
        search.planned_blocks[number] = problem.blocks[demand.first_block + label.block].positions
        host = label.previous
        layer = label.layer
    return count


@inlined
def _splice(problem: Problem, search: WindowSearch, demand: Record, route: Records, count: int) -> bool:
    """Replace the route's window by the legs through `count` waypoints, unless it is too slow or too long to store."""
    window = search.window[0]
    new_route = search.route
    for number in range(window.first_step):
        _write_step(new_route[number], route[number].positions, route[number].arc)
    length = window.first_step
    node = window.start
    _write_step(new_route[length], search.planned_blocks[0], NONE)
    for waypoint in range(1, count):
        # An end of the route that hosts is two waypoints, with no arc between them.
        while node != search.legs.waypoints[waypoint]:
            new_route[length].arc = search.legs.nodes[node].arc_out
            node = problem.arcs[new_route[length].arc].head
            length += 1
            _write_step(new_route[length], 0, NONE)
        new_route[length].positions |= search.planned_blocks[waypoint]
    if window.last_step != NONE:
        new_route[length].arc = route[window.last_step].arc
        number = window.last_step
        while route[number].arc != NONE:
            number += 1
            length += 1
            _write_step(new_route[length], route[number].positions, route[number].arc)

    latency = 0.0
    for step in new_route[:length]:
        latency += problem.arcs[step.arc].latency
    return within(latency, demand.max_latency) and copy_route(new_route, route)


@inlined
def _write_step(step: Record, positions: int, arc: int) -> None:
    step.positions = positions
    step.arc = arc


@inlined
def place_on_path(
    problem: Problem, search: WindowSearch, demand: Record, prices: FloatArray, route: Records, steps: IntArray
) -> float:
    """Give a route the cheapest hosts among the nodes of these steps, and return their price.

    `steps` are indices into the route, in rising order. If the chain does not fit, the route stays as it is, and the
    price is `inf`.
    """
    labels = search.labels  # row i is for the first i of the steps
    last_layer = demand.layers - 1
    for layer in range(demand.layers):
        labels[0, layer].price = inf if layer else 0.0
    for row in range(len(steps)):
        node = demand.source if steps[row] == 0 else problem.arcs[route[steps[row] - 1].arc].head
        for layer in range(demand.layers):
            labels[row + 1, layer].price = labels[row, layer].price
            labels[row + 1, layer].block = NONE
        for layer in range(last_layer):
            blocks = problem.layers[demand.first_layer + layer]
            for block in range(blocks.first_block, blocks.last_block):
                label = labels[row + 1, problem.blocks[demand.first_block + block].layer]
                price = labels[row, layer].price + prices[block, node]
                if price < label.price:
                    label.price = price
                    label.block = block
                    label.layer = layer

    least: float = labels[len(steps), last_layer].price
    if least < inf:
        for step in route:
            step.positions = 0
            if step.arc == NONE:
                break
        layer = last_layer
        for row in range(len(steps), 0, -1):
            label = labels[row, layer]
            if label.block != NONE:
                route[steps[row - 1]].positions = problem.blocks[demand.first_block + label.block].positions
                layer = label.layer
    return least
