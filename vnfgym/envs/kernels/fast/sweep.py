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
from vnfgym.envs.kernels.buffers import Bench, Mesh, bench_in, mesh_in, problem_in, scratch_in, state_in
from vnfgym.envs.kernels.fast.hosting_prices import BEST, HOP, step_number
from vnfgym.envs.kernels.fast.legs import bar, begin_trail, leg
from vnfgym.envs.kernels.pointer_table import EnvHandle

_TURNS = np.array([0, 0, 0, 1, 1, 1, 0, 0, 4, 4, 3, 3, 7, 7, 6, 5, 0, 0, 1, 1, 0, 0, 6, 3])  # the lane that picks
_HASTE = 1.2  # what is still to come counts this much in a promise, which makes the search dive
_CLOSED = np.array([inf, 0], np.float32)  # by whether a host is open, without a branch
_USUAL = 6  # the layers of a chain of five. Told that it is so, the compiler unrolls the loops over them.


@routine
def sweep(handle: EnvHandle) -> None:
    """After `post_offers`: set `bench.winners` to forks, or NONE."""
    problem, mesh, bench = problem_in(handle), mesh_in(handle), bench_in(handle)
    demand, nodes = current_demand(problem, state_in(handle)), problem.header.num_nodes
    layers = demand.layers
    for lane in range(LANES):
        bench.winners[lane] = NONE
    store_vector(bench.weights, BEST, broadcast(inf))
    if layers == _USUAL:
        _bound_the_rest(bench, nodes, _USUAL)
    else:
        _bound_the_rest(bench, nodes, layers)
    _begin_prices(bench, 0, layers)
    begin_trail(bench.trails[0, 0], demand.source, 0.0)
    _bar_all_but(bench, nodes, demand.target, bench.trails[0], 1)
    forks = to_int64(_complete(handle, 0, 0, 0, 1))
    for lane in _TURNS:
        parent, promise = NONE, bench.weights[LANES * BEST + lane]
        for fork in range(forks):
            hope = bench.promises[LANES * (fork * (nodes + 1) + nodes) + lane]
            if hope < promise:
                parent, promise = fork, hope
        if parent == NONE:
            continue
        host = _take_promise(bench, parent * (nodes + 1), nodes, lane, promise)
        length, trail = bench.forks[parent].length, bench.trails[forks]
        _copy_trail(trail, bench.trails[parent], length)
        _bar_all_but(bench, nodes, demand.target, trail, length)
        limit = mesh.head.limit - mesh.onward[host]
        guide = distances(handle, mesh, TO, host)
        reached = leg(mesh, bench, trail, length, host, guide, limit)
        if reached <= 0:
            continue
        bar(bench, trail, length, reached, -1.0)
        if _complete(handle, forks, parent, length, reached):
            forks += 1
        elif _go_round(handle, forks, length, host):
            forks += _complete(handle, forks, parent, length, bench.forks[forks].length)


@inlined
def _copy_trail(target: Records, source: Records, length: int) -> None:
    for index in range(length):
        target[index].node = source[index].node
        target[index].arc = source[index].arc
        target[index].latency = source[index].latency


@routine
def _go_round(handle: EnvHandle, fork: int, length: int, host: int) -> bool:
    """The leg to the host has cut it off from the target. Find the way on first, and another leg beside that."""
    problem, mesh, bench = problem_in(handle), mesh_in(handle), bench_in(handle)
    target, trail, onward = current_demand(problem, state_in(handle)).target, bench.trails[fork], bench.trails[fork + 1]
    _bar_all_but(bench, problem.header.num_nodes, target, trail, length)
    begin_trail(onward[0], host, trail[length - 1].latency)
    bench.barred[host] = -1.0
    end = leg(mesh, bench, onward, 1, target, mesh.onward, mesh.head.limit)
    if end <= 0:
        return False
    bar(bench, onward, 1, end - 1, -1.0)
    limit = mesh.head.limit - onward[end - 1].latency + onward[0].latency
    bench.forks[fork].length = leg(mesh, bench, trail, length, host, distances(handle, mesh, TO, host), limit)
    bar(bench, onward, 1, end - 1, inf)
    bar(bench, trail, length, bench.forks[fork].length, -1.0)
    return bool(bench.forks[fork].length > 0)


@inlined
def _bound_the_rest(bench: Bench, nodes: int, layers: int) -> None:
    """For each node and layer: the least price still to come if the node is the next host, paths aside."""
    rest, steps = bench.uses, step_number(0, layers)
    store_vector(rest, layers - 1, broadcast(0.0))
    for layer in range(layers - 2, -1, -1):
        cheapest = broadcast(inf)
        for node in range(nodes):
            price = broadcast(inf)
            for after in range(layer + 1, layers):
                price = minimum(
                    price,
                    load_vector(bench.offers, node * steps + step_number(layer, after)) + load_vector(rest, after),
                )
            store_vector(bench.arriving, node * layers + layer, price * broadcast(_HASTE))
            cheapest = minimum(cheapest, price)
        store_vector(rest, layer, cheapest)


@inlined
def _begin_prices(bench: Bench, row: int, layers: int) -> None:
    for layer in range(layers):
        store_vector(bench.prefixes, row * layers + layer, broadcast(inf if layer else 0.0))


@inlined
def _visit(bench: Bench, row: int, source: int, layers: int, node: int) -> None:
    """One row of prefix prices from another, which may be itself, when this node may run one more block."""
    prices, first = bench.prefixes, node * step_number(0, layers)
    for after in range(layers - 1, -1, -1):
        price = load_vector(prices, source * layers + after)
        for before in range(after):
            price = minimum(
                price,
                load_vector(prices, source * layers + before)
                + load_vector(bench.offers, first + step_number(before, after)),
            )
        store_vector(prices, row * layers + after, price)


@inlined
def _bar_all_but(bench: Bench, nodes: int, target: int, trail: Records, length: int) -> None:
    for node in range(nodes):
        bench.barred[node] = inf
    bar(bench, trail, 0, length, -1.0)
    bench.barred[target] = -1.0


@inlined
def _take_promise(bench: Bench, first: int, nodes: int, lane: int, promise: float) -> int:
    """The host that made a fork's best promise to a lane. It is struck out in every lane."""
    host = 0
    while bench.promises[LANES * (first + host) + lane] != promise:
        host += 1
    store_vector(bench.promises, first + host, broadcast(inf))
    best = broadcast(inf)
    for node in range(nodes):
        best = minimum(best, load_vector(bench.promises, first + node))
    store_vector(bench.promises, first + nodes, best)
    return host


@routine
def _complete(handle: EnvHandle, fork: int, parent: int, shared: int, length: int) -> bool:
    """Take a fork, whose first nodes are its parent's, on to the target. False if it is stuck."""
    problem, mesh, bench = problem_in(handle), mesh_in(handle), bench_in(handle)
    demand, trail, made = current_demand(problem, state_in(handle)), bench.trails[fork], bench.forks[fork]
    made.length, made.end = length, leg(mesh, bench, trail, length, demand.target, mesh.onward, mesh.head.limit)
    if made.end <= 0:
        return False
    outward = distances(handle, mesh, FROM, trail[length - 1].node)
    if demand.layers == _USUAL:
        _appraise(mesh, bench, fork, parent, shared, outward, problem.header.num_nodes, _USUAL)
    else:
        _appraise(mesh, bench, fork, parent, shared, outward, problem.header.num_nodes, demand.layers)
    price = load_vector(bench.prefixes, (fork + 2) * demand.layers - 1) + load_vector(bench.weights, HOP) * broadcast(
        made.end - 1
    )
    if within(trail[made.end - 1].latency, demand.max_latency):
        better = less_than_mask(price, load_vector(bench.weights, BEST))
        store_vector(bench.weights, BEST, minimum(price, load_vector(bench.weights, BEST)))
        while better:
            bench.winners[lowest_bit(better)], better = fork, better & (better - 1)
    return True


@inlined
def _appraise(
    mesh: Mesh, bench: Bench, fork: int, parent: int, shared: int, outward: FloatArray, nodes: int, layers: int
) -> None:
    """Put the fork's prefix prices in its row and its whole path's in the next, and list each host's promise."""
    trail, length, source = bench.trails[fork], bench.forks[fork].length, parent
    for index in range(shared, bench.forks[fork].end):
        row = fork + (index >= length)
        _visit(bench, row, source, layers, to_int64(trail[index].node))
        source = row
    slack, hops, best = (
        mesh.head.limit - trail[length - 1].latency,
        load_vector(bench.weights, HOP) * broadcast(length + 1),
        broadcast(inf),
    )
    for node in range(nodes):
        is_open = (bench.barred[node] > 0) & (outward[node] + mesh.onward[node] <= slack)
        promise = broadcast(inf)
        for layer in range(layers - 1):
            promise = minimum(
                promise,
                load_vector(bench.prefixes, fork * layers + layer) + load_vector(bench.arriving, node * layers + layer),
            )
        promise = promise + hops + broadcast(_CLOSED[to_int64(is_open)])
        store_vector(bench.promises, fork * (nodes + 1) + node, promise)
        best = minimum(best, promise)
    store_vector(bench.promises, fork * (nodes + 1) + nodes, best)


@routine
def write_route(handle: EnvHandle, lane: int, is_priced: bool) -> None:
    """Put a lane's winner in `scratch.route`, with that lane's cheapest hosts. `is_priced`: so was the last one."""
    problem, bench, route = problem_in(handle), bench_in(handle), scratch_in(handle).route
    demand, fork, first = current_demand(problem, state_in(handle)), bench.winners[lane], len(bench.forks)
    trail, end, layers = bench.trails[fork], bench.forks[fork].end, demand.layers
    _begin_prices(bench, first, layers)
    for index in range(0 if is_priced else end):
        if layers == _USUAL:
            _visit(bench, first + index + 1, first + index, _USUAL, to_int64(trail[index].node))
        else:
            _visit(bench, first + index + 1, first + index, layers, to_int64(trail[index].node))
    layer, prices, known = layers - 1, bench.prefixes, problem.layers[demand.first_layer :]
    for index in range(end - 1, -1, -1):
        route[index].positions, route[index].arc = 0, trail[index + 1].arc if index + 1 < end else NONE
        row, offers = LANES * (first + index) * layers + lane, to_int64(trail[index].node) * step_number(0, layers)
        price, before = prices[row + LANES * (layers + layer)], 0
        if price != prices[row + LANES * layer]:
            while (
                prices[row + LANES * before] + bench.offers[LANES * (offers + step_number(before, layer)) + lane]
                != price
            ):
                before += 1
            route[index].positions, layer = known[layer].done & ~known[before].done, before
