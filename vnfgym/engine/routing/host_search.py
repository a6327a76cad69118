"""The trie's router: the cheapest simple route where only hosts have prices, by branch and bound over hosts.

Where arcs are free and unlimited, a route's price depends only on its sequence of *hosts*, the nodes that run its
functions. `SUPPORTED_RULES` admits no other case, since it has no rule that prices or limits an arc. This is a
depth-first search over such sequences, and a cache, the *trie*, says which of them a simple path can follow.
Each sequence that it has found possible has an *entry* there, with one such path and the next hosts that are `blocked`.

For each sequence it keeps the least price of reaching each *layer*, a set of chain positions that have run, when every
host runs one *block* of positions. That dynamic program lets it meet each sequence only once. A next host's *f-value*
is the price so far plus a lower bound on the rest, and the host with the least is tried first.

Sets of hosts and of positions are bit masks, so a network may have at most `MOST_NODES` nodes. `index` is always the
demand's index. A demand's layers and blocks are each numbered from 0, and stored in `problem.layers` and
`problem.blocks` from its `first_layer` and `first_block` on. A layer has the range of the blocks that start from it,
and a block has the `layer` that it leads to. That is always a higher one: in layer 0 nothing has run, and in the last
everything has.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, Record, Records, record
from vnfgym.engine.bits import has_bit, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem
from vnfgym.engine.routing.host_trie import HostSequenceTrie, child_entry, empty_all, is_full, new_trie, root_of
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.routing.waypoint_paths import IMPOSSIBLE, MOST_NODES, UNDECIDED
from vnfgym.problem.requirements import MANY_ORDERS, rule_mask

# The rules that a demand may be subject to if this router is to take it, as a bit mask. The router keeps those that
# concern one demand alone, and the caller's prices must account for the limits that demands share.
# `problem.requirements` defines the names, and the tuples only group them.
SUPPORTED_RULES = rule_mask(
    {
        *("simple paths", "host_at_source", "no hosting at the source", "a partial order", "no order", MANY_ORDERS),
        *("max_latency", "conflicts", "hosts", "processing delay", "a function's delay"),
        *("an install weight", "an activation weight", "install_cost", "activation_cost"),
        *("slots", "cpu", "max_per_node", "several instances on a node", "max_sites"),
        *("rejection", "arrival", "duration"),
    }
)
# The router supports each of these two, but not both. The trie tests a path against the latency limit before it is
# known which functions run where, so it cannot count their delays.
_DELAY_UNDER_A_LIMIT = rule_mask({"max_latency", "processing delay"})

# One level of the search's stack.
FRAME = record(
    entry=int,  # the index of the sequence so far in `trie.entries`
    allowed=int,  # the hosts that may still follow it
    untried=int,  # those of them whose f-value was below the best price, and that have not been tried
)
# The cheapest way for a sequence of hosts to reach one layer.
PREFIX = record(price=float, block=int, layer=int)  # the last host ran this block, from this layer


class HostSearch(NamedTuple):
    """The trie, and the working memory of a search. Row d of each array is for the sequence's first d hosts."""

    trie: HostSequenceTrie
    frames: Records  # (chain + 1,)
    f_values: FloatArray  # (chain + 1, nodes) of each next host
    prefixes: Records  # (chain + 1, layers) the cheapest way to reach each layer


def supported_demands(problem: Problem) -> BoolArray:
    """Return, for each demand of one instance, whether this router can take it."""
    return priced_by_hosts(problem) & (len(problem.nodes) <= MOST_NODES)


def priced_by_hosts(problem: Problem) -> BoolArray:
    """Return, for each demand of one instance, whether its route is a simple path whose hosts alone set its price."""
    demands = problem.demands
    return np.asarray(
        (demands["rules"] & ~SUPPORTED_RULES == 0)
        & (demands["rules"] & _DELAY_UNDER_A_LIMIT != _DELAY_UNDER_A_LIMIT)
        & (demands["length"] > 0)
        & (demands["source"] != demands["target"])
    )


def new_host_search(problem: Problem, is_needed: bool) -> HostSearch:
    """Return the arrays for one instance. If they are not needed they take no memory, and must not be searched."""
    chain = int(problem.demands["length"].max(initial=1))
    layers = int(problem.demands["layers"].max(initial=1))
    if is_needed:
        trie = new_trie(problem.arcs, len(problem.nodes), len(problem.demands), chain)
    else:
        trie = new_trie(problem.arcs[:0], 1, 0, chain)  # no arcs, one node and no demands
    return HostSearch(
        trie,
        frames=np.zeros(chain + 1, FRAME),
        f_values=np.zeros((chain + 1, trie.successors.shape[1])),
        prefixes=np.zeros((chain + 1, layers), PREFIX),
    )


@routine
def cheapest_host_sequence(
    problem: Problem,
    scratch: Scratch,
    search: HostSearch,
    prices: FloatArray,
    index: int,
    effort: Effort,
    cutoff: float,
) -> tuple[float, float]:
    """Put a route below the cutoff in `scratch.route`, at these prices of shape (blocks, nodes).

    Returns the route's price, or the cutoff if none was found; and a lower bound on the price of any route. The effort
    limits the hosts tried plus the steps of the trie's path searches: to `to_find` while the best price is `inf`, and
    to `to_improve` once it is finite. A finite cutoff counts as a best price. `scratch` is working memory.
    """
    trie = search.trie
    # The trie is only a cache, so it may be emptied to make room.
    if is_full(trie):
        empty_all(trie)
    demand = problem.demands[index]
    last_layer = demand.layers - 1
    work = trie.path_search.work  # a counter in an array of one, which the trie's path searches also add to
    work_at_start = work[0]
    best = cutoff
    least_skipped = inf  # the least f-value of a sequence that was not explored

    for layer in range(demand.layers):
        search.prefixes[0, layer].price = inf if layer else 0.0
    possible_hosts = _compute_bounds(problem, scratch.price_bounds, trie, prices, index)
    # Start at depth 0, from the entry of the empty sequence.
    _open_frame(scratch.price_bounds, search, 0, root_of(index), possible_hosts, last_layer, best)
    depth = 0
    while depth >= 0:
        frame = search.frames[depth]
        host, f_value = _best_untried_host(search, depth, best)
        if host != NONE and work[0] - work_at_start > (effort.to_find if best == inf else effort.to_improve):
            least_skipped = min(least_skipped, f_value)
            host = NONE
        if host == NONE:
            depth -= 1
            continue

        frame.untried &= ~(1 << host)
        trie.hosts[depth] = host
        work[0] += 1
        entry = child_entry(trie, demand, index, frame.entry, depth)  # that of the sequence `trie.hosts[:depth + 1]`
        if entry == IMPOSSIBLE:  # no simple path follows this sequence
            frame.allowed &= ~(1 << host)
        elif entry == UNDECIDED:  # the trie gave up on it, or is full
            least_skipped = min(least_skipped, f_value)
        else:
            depth += 1
            _extend_prefixes(problem, search.prefixes, prices, demand, depth, host)
            if search.prefixes[depth, last_layer].price < best:
                best = search.prefixes[depth, last_layer].price
                _write_route(problem, scratch.route, search, demand, depth, trie.entries[entry].path)
            # A host that cannot follow a sequence cannot follow a longer one.
            allowed = frame.allowed & _possible_successors(trie, demand, index, host)
            _open_frame(scratch.price_bounds, search, depth, entry, allowed, last_layer, best)
    return best, min(best, least_skipped)


@inlined
def _best_untried_host(search: HostSearch, depth: int, best: float) -> tuple[int, float]:
    """Return the untried next host with the least f-value, and that value. The host is NONE if none is below `best`."""
    host = NONE
    least = best
    untried = search.frames[depth].untried
    while untried:
        node = lowest_bit(untried)
        untried = without_lowest_bit(untried)
        if search.f_values[depth, node] < least:
            host = node
            least = search.f_values[depth, node]
    return host, least


@inlined
def _possible_successors(trie: HostSequenceTrie, demand: Record, index: int, host: int) -> int:
    """Return the hosts that the trie has not ruled out after this one. The source must be first, the target last."""
    if host == demand.target:
        return 0
    return int(~(trie.successors[index, host].blocked | (1 << host) | (1 << demand.source)))


@inlined
def _compute_bounds(problem: Problem, bounds: Records, trie: HostSequenceTrie, prices: FloatArray, index: int) -> int:
    """Fill `bounds` with the least price still to come in each layer, on arriving at a host and on leaving it.

    The bounds let any host follow any other that the trie has not ruled out. Returns the nodes that can host anything.
    """
    demand = problem.demands[index]
    all_hosts = 0
    for node in range(problem.header.num_nodes):
        bounds[demand.layers - 1, node].leaving = 0.0
    for layer in range(demand.layers - 2, -1, -1):
        blocks = problem.layers[demand.first_layer + layer]
        row = bounds[layer]
        hosts = 0  # from which the chain can be finished in this layer
        cheapest = 0  # the node with the least bound on arriving
        for node in range(problem.header.num_nodes):
            least = inf
            for block in range(blocks.first_block, blocks.last_block):
                next_layer = problem.blocks[demand.first_block + block].layer
                least = min(least, prices[block, node] + bounds[next_layer, node].leaving)
            row[node].arriving = least
            hosts |= int(least < inf) << node
            cheapest = node if least < row[cheapest].arriving else cheapest
        all_hosts |= hosts
        if layer > 0:  # a host runs at least one position, so a route that leaves one is past layer 0
            for node in range(problem.header.num_nodes):
                next_hosts = hosts & _possible_successors(trie, demand, index, node)
                row[node].leaving = _least_arriving(row, next_hosts, cheapest)
    return all_hosts


@inlined
def _least_arriving(row: Records, hosts: int, cheapest_of_all: int) -> float:
    """Return the least bound on arriving at one of these hosts. The cheapest of all nodes often saves the loop."""
    if has_bit(hosts, cheapest_of_all):
        return float(row[cheapest_of_all].arriving)
    least = inf
    while hosts:
        least = min(least, row[lowest_bit(hosts)].arriving)
        hosts = without_lowest_bit(hosts)
    return least


@inlined
def _open_frame(
    bounds: Records, search: HostSearch, depth: int, entry: int, allowed: int, last_layer: int, best: float
) -> None:
    """Start a level of the search: list the allowed next hosts that could lead below the best price."""
    frame = search.frames[depth]
    frame.entry = entry
    frame.allowed = allowed & ~search.trie.entries[entry].blocked
    frame.untried = 0
    for layer in range(depth, last_layer):  # each host so far has moved on by at least one layer
        price = search.prefixes[depth, layer].price
        if price >= best:
            continue
        hosts = frame.allowed
        while hosts:
            node = lowest_bit(hosts)
            hosts = without_lowest_bit(hosts)
            f_value = price + bounds[layer, node].arriving
            if f_value < best and (not has_bit(frame.untried, node) or f_value < search.f_values[depth, node]):
                search.f_values[depth, node] = f_value
                frame.untried |= 1 << node


@inlined
def _extend_prefixes(
    problem: Problem, prefixes: Records, prices: FloatArray, demand: Record, depth: int, host: int
) -> None:
    """Find the least price of each layer after one more host, which runs at least one position."""
    for layer in range(demand.layers):
        prefixes[depth, layer].price = inf
    for layer in range(depth - 1, demand.layers - 1):
        price_before = prefixes[depth - 1, layer].price
        if price_before == inf:
            continue
        blocks = problem.layers[demand.first_layer + layer]
        for block in range(blocks.first_block, blocks.last_block):
            prefix = prefixes[depth, problem.blocks[demand.first_block + block].layer]
            price = price_before + prices[block, host]
            if price < prefix.price:
                prefix.price = price
                prefix.block = block
                prefix.layer = layer


@inlined
def _write_route(problem: Problem, route: Records, search: HostSearch, demand: Record, depth: int, path: int) -> None:
    """Write a stored path as a route, from its end back, with each host's block from the prefixes.

    The path is the nodes in `trie.paths` from the index `path` up to a NONE. Each step of the route has the positions
    that run on its node, and the arc to the next node.
    """
    trie = search.trie
    length = 1
    while trie.paths[path + length] != NONE:
        length += 1
    layer = demand.layers - 1
    next_node = NONE
    for step in range(length - 1, -1, -1):
        node = int(trie.paths[path + step])
        route[step].positions = 0
        if depth and trie.hosts[depth - 1] == node:
            prefix = search.prefixes[depth, layer]
            route[step].positions = problem.blocks[demand.first_block + prefix.block].positions
            layer = prefix.layer
            depth -= 1
        route[step].arc = NONE if next_node == NONE else trie.path_search.pairs[node, next_node].arc
        next_node = node
