"""The cheapest simple route where only hosts have prices: branch and bound over the sequences in the atlas.

The search carries the least price of each layer along a sequence, so it meets each sequence once.
"""

from math import inf

from vnfgym.engine.arrays import NONE, FloatArray, Problem, Record, Scratch
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.host_trie import (
    DOUBTFUL,
    IMPOSSIBLE,
    HostSequenceTrie,
    forget,
    is_full,
    lowest_bit,
    next_stop,
)
from vnfgym.engine.routing.label_setting import Effort


@routine
def cheapest_host_sequence(
    problem: Problem,
    scratch: Scratch,
    atlas: HostSequenceTrie,
    offers: FloatArray,
    index: int,
    effort: Effort,
    cutoff: float,
) -> tuple[float, float]:
    """Put a route below the cutoff in `scratch.route`. Returns its price, or the cutoff, and one that none is below."""
    if is_full(atlas):
        forget(atlas)
    demand, frames, used = problem.demands[index], atlas.frames, atlas.used[0]
    last, best, floor, depth, started = demand.layers - 1, cutoff, inf, 0, used.work
    for layer in range(demand.layers):
        atlas.prefixes[0, layer].price = inf if layer else 0.0
    frames[0].stop = index + 1
    frames[0].allowed = _bound_the_rest(problem, scratch, atlas, offers, index) & ~atlas.stops[index + 1].blocked
    _open_frame(scratch, atlas, 0, last, best)
    while depth >= 0:
        frame = frames[depth]
        host, promise, left = NONE, best, frame.left
        while left:
            node, left = lowest_bit(left), left & (left - 1)
            if atlas.promises[depth, node] < promise:
                host, promise = node, atlas.promises[depth, node]
        if host != NONE and used.work - started > (effort.to_find if best == inf else effort.to_improve):
            floor, host = min(floor, promise), NONE
        if host == NONE:
            depth -= 1
            continue
        frame.left &= ~(1 << host)
        atlas.hosts[depth] = host
        used.work += 1
        stop = next_stop(atlas, demand, index, frame.stop, depth)
        if stop == IMPOSSIBLE:
            frame.allowed &= ~(1 << host)
        elif stop == DOUBTFUL:
            floor = min(floor, promise)
        else:
            depth += 1
            _visit(problem, atlas, offers, demand, depth, host)
            if atlas.prefixes[depth, last].price < best:
                best = atlas.prefixes[depth, last].price
                _write_route(problem, scratch, atlas, demand, depth, atlas.stops[stop].path)
            # A host that cannot follow a sequence cannot follow a longer one.
            frames[depth].stop = stop
            frames[depth].allowed = frame.allowed & _sequels(atlas, demand, index, host) & ~atlas.stops[stop].blocked
            _open_frame(scratch, atlas, depth, last, best)
    return best, min(best, floor)


@inlined
def _sequels(atlas: HostSequenceTrie, demand: Record, index: int, host: int) -> int:
    """The hosts that may come after this one, as far as is known."""
    return 0 if host == demand.target else int(~(atlas.sequels[index, host].blocked | 1 << host | 1 << demand.source))


@inlined
def _bound_the_rest(problem: Problem, scratch: Scratch, atlas: HostSequenceTrie, offers: FloatArray, index: int) -> int:
    """Fill `scratch.price_bounds` with the least price still to come, on arriving at a host and on leaving it.

    Returns the nodes that can host anything.
    """
    demand, table = problem.demands[index], scratch.price_bounds
    hosts = 0
    for node in range(problem.header.num_nodes):
        table[demand.layers - 1, node].leaving = 0.0
    for layer in range(demand.layers - 2, -1, -1):
        blocks, row = problem.layers[demand.first_layer + layer], table[layer]
        cheapest, finite = 0, 0
        for node in range(problem.header.num_nodes):
            least = inf
            for block in range(blocks.first_block, blocks.last_block):
                following = problem.blocks[demand.first_block + block].layer
                least = min(least, offers[block, node] + table[following, node].leaving)
            row[node].arriving = least
            finite |= (least < inf) << node
            cheapest = node if least < row[cheapest].arriving else cheapest
        hosts |= finite
        for node in range(problem.header.num_nodes if layer else 0):
            left = _sequels(atlas, demand, index, node) & finite
            least, left = (row[cheapest].arriving, 0) if left >> cheapest & 1 else (inf, left)
            while left:
                least, left = min(least, row[lowest_bit(left)].arriving), left & (left - 1)
            row[node].leaving = least
    return hosts


@inlined
def _open_frame(scratch: Scratch, atlas: HostSequenceTrie, depth: int, last: int, best: float) -> None:
    """List the next hosts that could lead below the best price, each with its promise."""
    frame = atlas.frames[depth]
    frame.left = 0
    for layer in range(depth, last):
        price, left = atlas.prefixes[depth, layer].price, frame.allowed
        while left and price < best:
            node, left = lowest_bit(left), left & (left - 1)
            promise = price + scratch.price_bounds[layer, node].arriving
            if promise < best and not (frame.left >> node & 1 and atlas.promises[depth, node] <= promise):
                atlas.promises[depth, node] = promise
                frame.left |= 1 << node


@inlined
def _visit(
    problem: Problem, atlas: HostSequenceTrie, offers: FloatArray, demand: Record, depth: int, host: int
) -> None:
    """The least price of each layer, when the host runs at least one more position."""
    for layer in range(demand.layers):
        atlas.prefixes[depth, layer].price = inf
    for layer in range(depth - 1, demand.layers - 1):
        price, blocks = atlas.prefixes[depth - 1, layer].price, problem.layers[demand.first_layer + layer]
        for block in range(blocks.first_block, blocks.last_block if price < inf else 0):
            prefix = atlas.prefixes[depth, problem.blocks[demand.first_block + block].layer]
            if price + offers[block, host] < prefix.price:
                prefix.price, prefix.block, prefix.layer = price + offers[block, host], block, layer


@inlined
def _write_route(
    problem: Problem, scratch: Scratch, atlas: HostSequenceTrie, demand: Record, depth: int, path: int
) -> None:
    step = 0
    while atlas.paths[path + step + 1] != NONE:
        step += 1
    layer, following = demand.layers - 1, NONE
    while step >= 0:
        node, positions = int(atlas.paths[path + step]), 0
        if depth and atlas.hosts[depth - 1] == node:
            prefix = atlas.prefixes[depth, layer]
            positions = problem.blocks[demand.first_block + prefix.block].positions
            layer, depth = prefix.layer, depth - 1
        scratch.route[step].positions = positions
        scratch.route[step].arc = NONE if following == NONE else atlas.pairs[node, following].arc
        step, following = step - 1, node
