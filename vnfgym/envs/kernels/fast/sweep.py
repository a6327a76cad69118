"""Candidates where only hosts have prices: one search for eight pricings at once, each in a lane.

The search grows a tree of *forks*. A fork is a path from the source to some host, with the least price of each chain
prefix along it. A lane in turn picks the fork and the next host that promise it most; the new fork is completed to the
target, and that whole path is priced in every lane. So the lanes share their finds. It is a heuristic.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, Records
from vnfgym.engine.bits import lowest_bit
from vnfgym.engine.intrinsics import LANES, broadcast, less_than_mask, load_vector, minimum, store_vector
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.rules import within
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.adjacency import FROM, TO, distances
from vnfgym.envs.kernels.buffers import (
    Adjacency,
    Workspace,
    adjacency_in,
    problem_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.fast.hosting_prices import BEST, HOP, step_number
from vnfgym.envs.kernels.fast.legs import bar, begin_trail, leg
from vnfgym.envs.kernels.pointer_table import EnvHandle

_TURNS = np.array([0, 0, 0, 1, 1, 1, 0, 0, 4, 4, 3, 3, 7, 7, 6, 5, 0, 0, 1, 1, 0, 0, 6, 3])  # the lane that picks
_HASTE = 1.2  # what is still to come counts this much in a promise, which makes the search dive
_CLOSED = np.array([inf, 0], np.float32)  # by whether a host is open, without a branch
_USUAL = 6  # the layers of a chain of five. Told that it is so, the compiler unrolls the loops over them.


@routine
def sweep(handle: EnvHandle) -> None:
    """After `post_offers`: set `workspace.winners` to forks, or NONE."""
    problem, adjacency, workspace = problem_in(handle), adjacency_in(handle), workspace_in(handle)
    demand, nodes = current_demand(problem, state_in(handle)), problem.header.num_nodes
    layers = demand.layers
    for lane in range(LANES):
        workspace.winners[lane] = NONE
    store_vector(workspace.weights, BEST, broadcast(inf))
    if layers == _USUAL:
        _bound_the_rest(workspace, nodes, _USUAL)
    else:
        _bound_the_rest(workspace, nodes, layers)
    _begin_prices(workspace, 0, layers)
    begin_trail(workspace.trails[0, 0], demand.source, 0.0)
    _bar_all_but(workspace, nodes, demand.target, workspace.trails[0], 1)
    forks = to_int64(_complete(handle, 0, 0, 0, 1))
    for lane in _TURNS:
        parent, promise = NONE, workspace.weights[LANES * BEST + lane]
        for fork in range(forks):
            hope = workspace.promises[LANES * (fork * (nodes + 1) + nodes) + lane]
            if hope < promise:
                parent, promise = fork, hope
        if parent == NONE:
            continue
        host = _take_promise(workspace, parent * (nodes + 1), nodes, lane, promise)
        length, trail = workspace.forks[parent].length, workspace.trails[forks]
        _copy_trail(trail, workspace.trails[parent], length)
        _bar_all_but(workspace, nodes, demand.target, trail, length)
        limit = adjacency.header.limit - adjacency.onward[host]
        guide = distances(handle, adjacency, TO, host)
        reached = leg(adjacency, workspace, trail, length, host, guide, limit)
        if reached <= 0:
            continue
        bar(workspace, trail, length, reached, -1.0)
        if _complete(handle, forks, parent, length, reached):
            forks += 1
        elif _go_round(handle, forks, length, host):
            forks += _complete(handle, forks, parent, length, workspace.forks[forks].length)


@inlined
def _copy_trail(target: Records, source: Records, length: int) -> None:
    for index in range(length):
        target[index].node = source[index].node
        target[index].arc = source[index].arc
        target[index].latency = source[index].latency


@routine
def _go_round(handle: EnvHandle, fork: int, length: int, host: int) -> bool:
    """The leg to the host has cut it off from the target. Find the way on first, and another leg beside that."""
    problem, adjacency, workspace = problem_in(handle), adjacency_in(handle), workspace_in(handle)
    target, trail, onward = (
        current_demand(problem, state_in(handle)).target,
        workspace.trails[fork],
        workspace.trails[fork + 1],
    )
    _bar_all_but(workspace, problem.header.num_nodes, target, trail, length)
    begin_trail(onward[0], host, trail[length - 1].latency)
    workspace.barred[host] = -1.0
    end = leg(adjacency, workspace, onward, 1, target, adjacency.onward, adjacency.header.limit)
    if end <= 0:
        return False
    bar(workspace, onward, 1, end - 1, -1.0)
    limit = adjacency.header.limit - onward[end - 1].latency + onward[0].latency
    workspace.forks[fork].length = leg(
        adjacency, workspace, trail, length, host, distances(handle, adjacency, TO, host), limit
    )
    bar(workspace, onward, 1, end - 1, inf)
    bar(workspace, trail, length, workspace.forks[fork].length, -1.0)
    return bool(workspace.forks[fork].length > 0)


@inlined
def _bound_the_rest(workspace: Workspace, nodes: int, layers: int) -> None:
    """For each node and layer: the least price still to come if the node is the next host, paths aside."""
    rest, steps = workspace.uses, step_number(0, layers)
    store_vector(rest, layers - 1, broadcast(0.0))
    for layer in range(layers - 2, -1, -1):
        cheapest = broadcast(inf)
        for node in range(nodes):
            price = broadcast(inf)
            for after in range(layer + 1, layers):
                price = minimum(
                    price,
                    load_vector(workspace.offers, node * steps + step_number(layer, after)) + load_vector(rest, after),
                )
            store_vector(workspace.arriving, node * layers + layer, price * broadcast(_HASTE))
            cheapest = minimum(cheapest, price)
        store_vector(rest, layer, cheapest)


@inlined
def _begin_prices(workspace: Workspace, row: int, layers: int) -> None:
    for layer in range(layers):
        store_vector(workspace.prefixes, row * layers + layer, broadcast(inf if layer else 0.0))


@inlined
def _visit(workspace: Workspace, row: int, source: int, layers: int, node: int) -> None:
    """One row of prefix prices from another, which may be itself, when this node may run one more block."""
    prices, first = workspace.prefixes, node * step_number(0, layers)
    for after in range(layers - 1, -1, -1):
        price = load_vector(prices, source * layers + after)
        for before in range(after):
            price = minimum(
                price,
                load_vector(prices, source * layers + before)
                + load_vector(workspace.offers, first + step_number(before, after)),
            )
        store_vector(prices, row * layers + after, price)


@inlined
def _bar_all_but(workspace: Workspace, nodes: int, target: int, trail: Records, length: int) -> None:
    for node in range(nodes):
        workspace.barred[node] = inf
    bar(workspace, trail, 0, length, -1.0)
    workspace.barred[target] = -1.0


@inlined
def _take_promise(workspace: Workspace, first: int, nodes: int, lane: int, promise: float) -> int:
    """The host that made a fork's best promise to a lane. It is struck out in every lane."""
    host = 0
    while workspace.promises[LANES * (first + host) + lane] != promise:
        host += 1
    store_vector(workspace.promises, first + host, broadcast(inf))
    best = broadcast(inf)
    for node in range(nodes):
        best = minimum(best, load_vector(workspace.promises, first + node))
    store_vector(workspace.promises, first + nodes, best)
    return host


@routine
def _complete(handle: EnvHandle, fork: int, parent: int, shared: int, length: int) -> bool:
    """Take a fork, whose first nodes are its parent's, on to the target. False if it is stuck."""
    problem, adjacency, workspace = problem_in(handle), adjacency_in(handle), workspace_in(handle)
    demand, trail, made = current_demand(problem, state_in(handle)), workspace.trails[fork], workspace.forks[fork]
    made.length, made.end = (
        length,
        leg(adjacency, workspace, trail, length, demand.target, adjacency.onward, adjacency.header.limit),
    )
    if made.end <= 0:
        return False
    outward = distances(handle, adjacency, FROM, trail[length - 1].node)
    if demand.layers == _USUAL:
        _appraise(adjacency, workspace, fork, parent, shared, outward, problem.header.num_nodes, _USUAL)
    else:
        _appraise(adjacency, workspace, fork, parent, shared, outward, problem.header.num_nodes, demand.layers)
    price = load_vector(workspace.prefixes, (fork + 2) * demand.layers - 1) + load_vector(
        workspace.weights, HOP
    ) * broadcast(made.end - 1)
    if within(trail[made.end - 1].latency, demand.max_latency):
        better = less_than_mask(price, load_vector(workspace.weights, BEST))
        store_vector(workspace.weights, BEST, minimum(price, load_vector(workspace.weights, BEST)))
        while better:
            workspace.winners[lowest_bit(better)], better = fork, better & (better - 1)
    return True


@inlined
def _appraise(
    adjacency: Adjacency,
    workspace: Workspace,
    fork: int,
    parent: int,
    shared: int,
    outward: FloatArray,
    nodes: int,
    layers: int,
) -> None:
    """Put the fork's prefix prices in its row and its whole path's in the next, and list each host's promise."""
    trail, length, source = workspace.trails[fork], workspace.forks[fork].length, parent
    for index in range(shared, workspace.forks[fork].end):
        row = fork + (index >= length)
        _visit(workspace, row, source, layers, to_int64(trail[index].node))
        source = row
    slack, hops, best = (
        adjacency.header.limit - trail[length - 1].latency,
        load_vector(workspace.weights, HOP) * broadcast(length + 1),
        broadcast(inf),
    )
    for node in range(nodes):
        is_open = (workspace.barred[node] > 0) & (outward[node] + adjacency.onward[node] <= slack)
        promise = broadcast(inf)
        for layer in range(layers - 1):
            promise = minimum(
                promise,
                load_vector(workspace.prefixes, fork * layers + layer)
                + load_vector(workspace.arriving, node * layers + layer),
            )
        promise = promise + hops + broadcast(_CLOSED[to_int64(is_open)])
        store_vector(workspace.promises, fork * (nodes + 1) + node, promise)
        best = minimum(best, promise)
    store_vector(workspace.promises, fork * (nodes + 1) + nodes, best)


@routine
def write_route(handle: EnvHandle, lane: int, is_priced: bool) -> None:
    """Put a lane's winner in `scratch.route`, with that lane's cheapest hosts. `is_priced`: so was the last one."""
    problem, workspace, route = problem_in(handle), workspace_in(handle), scratch_in(handle).route
    demand, fork, first = current_demand(problem, state_in(handle)), workspace.winners[lane], len(workspace.forks)
    trail, end, layers = workspace.trails[fork], workspace.forks[fork].end, demand.layers
    _begin_prices(workspace, first, layers)
    for index in range(0 if is_priced else end):
        if layers == _USUAL:
            _visit(workspace, first + index + 1, first + index, _USUAL, to_int64(trail[index].node))
        else:
            _visit(workspace, first + index + 1, first + index, layers, to_int64(trail[index].node))
    layer, prices, known = layers - 1, workspace.prefixes, problem.layers[demand.first_layer :]
    for index in range(end - 1, -1, -1):
        route[index].positions, route[index].arc = 0, trail[index + 1].arc if index + 1 < end else NONE
        row, offers = LANES * (first + index) * layers + lane, to_int64(trail[index].node) * step_number(0, layers)
        price, before = prices[row + LANES * (layers + layer)], 0
        if price != prices[row + LANES * layer]:
            while (
                prices[row + LANES * before] + workspace.offers[LANES * (offers + step_number(before, layer)) + lane]
                != price
            ):
                before += 1
            route[index].positions, layer = known[layer].done & ~known[before].done, before
