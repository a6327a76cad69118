"""Which sequences of hosts a demand can visit on a simple path, remembered as they are asked for.

Where arcs have neither a price nor a limit, that is all that a router needs to know of the network, and it never
changes. Each demand has a trie of such sequences. A stop in it keeps one path that proves its sequence possible, and
the hosts that cannot come next. Sets of nodes are bit masks.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Problem, Record, Records, record
from vnfgym.engine.jit import IS_INTERPRETED, inlined, routine
from vnfgym.engine.rules import within

MOST_NODES = 62
IMPOSSIBLE, DOUBTFUL = -1, -2  # in place of a path or a stop
_MOST_STOPS = 1 << 21
_MOST_PATH_STEPS = 20_000

USED = record(stops=int, children=int, paths=int, work=int)
STOP = record(blocked=int, children=np.int32, path=np.int32)
NEIGHBOURS = record(outward=int, inward=int, chords=int)  # a chord is an arc that no path beats for latency
PAIR = record(arc=int, latency=float, distance=float, guide=float)
SEQUEL = record(tested=int, blocked=int)  # the hosts that cannot come at any time after this one
TRAIL = record(node=int, leg=int, visited=int, banned=int, options=int, latency=float)
FRAME = record(stop=int, allowed=int, left=int)
PREFIX = record(price=float, block=int, layer=int)


class HostSequenceTrie(NamedTuple):
    used: Records  # (1,)
    stops: Records  # demand d's root is stop d + 1
    children: NDArray[np.int32]  # for a stop that has any, each node's stop: 0 until it is asked for
    paths: NDArray[np.int8]  # each is its nodes, then NONE
    neighbours: Records  # (nodes,)
    pairs: Records  # (nodes, nodes)
    sequels: Records  # (demands, nodes)
    # The rest is working memory.
    hosts: IntArray  # (chain + 1,) the sequence being looked at
    way: IntArray  # (chain + 1,) the nodes that a path must pass, its target last
    ahead: FloatArray  # (chain + 1,) the least latency from each of those to the end
    trail: Records  # (nodes + 1,)
    frames: Records  # (chain + 1,)
    promises: FloatArray  # (chain + 1, nodes)
    prefixes: Records  # (chain + 1, layers)


def new_trie(problem: Problem, wanted: bool) -> HostSequenceTrie:
    """An empty atlas of one instance. One that is not wanted takes no memory, and must not be used."""
    from scipy.sparse import csr_array  # here, since the environments import this module and start sooner without
    from scipy.sparse.csgraph import shortest_path

    arcs = problem.arcs if wanted else problem.arcs[:0]
    nodes, demands = (len(problem.nodes), len(problem.demands)) if wanted else (1, 0)
    chain, layers = (int(problem.demands[name].max(initial=1)) for name in ("length", "layers"))
    ends = (arcs["tail"], arcs["head"])
    pairs, neighbours = np.zeros((nodes, nodes), PAIR), np.zeros(nodes, NEIGHBOURS)
    pairs["arc"][ends], pairs["latency"][ends] = np.arange(len(arcs)), arcs["latency"]
    graph = csr_array((arcs["latency"].copy(), ends), shape=(nodes, nodes))
    pairs["distance"] = shortest_path(graph, "D")
    pairs["guide"] = pairs["distance"] + 1e-6 * shortest_path(graph, "D", unweighted=True)
    np.bitwise_or.at(neighbours["outward"], arcs["tail"], 1 << arcs["head"])
    np.bitwise_or.at(neighbours["inward"], arcs["head"], 1 << arcs["tail"])
    chords = arcs[arcs["latency"] <= pairs["distance"][ends]]
    np.bitwise_or.at(neighbours["chords"], chords["tail"], 1 << chords["head"])

    stops = demands + 2 + min(_MOST_STOPS, 8192 * demands)
    return HostSequenceTrie(
        np.array([(demands + 1, 1, 1, 0)], USED),
        np.zeros(stops, STOP),
        np.zeros(8 * stops, np.int32),
        np.zeros(8 * stops, np.int8),
        neighbours,
        pairs,
        np.zeros((demands, nodes), SEQUEL),
        np.zeros(chain + 1, np.int64),
        np.zeros(chain + 1, np.int64),
        np.zeros(chain + 1),
        np.zeros(nodes + 1, TRAIL),
        np.zeros(chain + 1, FRAME),
        np.zeros((chain + 1, nodes)),
        np.zeros((chain + 1, layers), PREFIX),
    )


_trailing_zeros = (lambda mask: int(mask & -mask).bit_length() - 1) if IS_INTERPRETED else trailing_zeros


@inlined
def lowest_bit(mask: int) -> int:
    return int(_trailing_zeros(mask))


@inlined
def is_full(atlas: HostSequenceTrie) -> bool:
    used, nodes = atlas.used[0], len(atlas.neighbours)
    return bool(
        used.stops == len(atlas.stops)
        or used.children + nodes > len(atlas.children)
        or used.paths + nodes + 1 > len(atlas.paths)
    )


@routine
def forget(atlas: HostSequenceTrie) -> None:
    """Empty every trie, to make room."""
    used = atlas.used[0]
    used.stops, used.children, used.paths = len(atlas.sequels) + 1, 1, 1
    for root in atlas.stops[: used.stops]:
        root.children = 0


@inlined
def next_stop(atlas: HostSequenceTrie, demand: Record, index: int, stop: int, depth: int) -> int:
    """The stop for `hosts[:depth + 1]`, given that for `hosts[:depth]`; or IMPOSSIBLE, or DOUBTFUL."""
    children = atlas.stops[stop].children
    known: int = atlas.children[children + atlas.hosts[depth]] if children else 0
    return known if known else _explore(atlas, demand, index, stop, depth)


@routine
def _explore(atlas: HostSequenceTrie, demand: Record, index: int, stop: int, depth: int) -> int:
    if is_full(atlas):
        return DOUBTFUL
    used, parent, host = atlas.used[0], atlas.stops[stop], atlas.hosts[depth]
    path = parent.path if depth and _passes(atlas, parent.path, atlas.hosts[depth - 1], host) else 0
    if not path:
        path = _prove(atlas, demand, index, depth)
    if path == IMPOSSIBLE:
        parent.blocked |= 1 << host
        return IMPOSSIBLE
    if not parent.children:
        parent.children = used.children
        for _ in range(len(atlas.neighbours)):
            atlas.children[used.children] = 0
            used.children += 1
    child = DOUBTFUL if path == DOUBTFUL else used.stops
    if child != DOUBTFUL:
        atlas.stops[child].blocked, atlas.stops[child].children, atlas.stops[child].path = 0, 0, path
        used.stops += 1
    atlas.children[parent.children + host] = child
    return int(child)


@inlined
def _passes(atlas: HostSequenceTrie, path: int, first: int, second: int) -> bool:
    while atlas.paths[path] != first:
        path += 1
    while atlas.paths[path] != NONE and atlas.paths[path] != second:
        path += 1
    return bool(atlas.paths[path] == second)


@inlined
def _prove(atlas: HostSequenceTrie, demand: Record, index: int, depth: int) -> int:
    """Store a path through `hosts[:depth + 1]`. Pairs are tried first, since an impossible pair rules out much more."""
    host = atlas.hosts[depth]
    for earlier in atlas.hosts[:depth]:
        sequel = atlas.sequels[index, earlier]
        if not sequel.tested >> host & 1:
            sequel.tested |= 1 << host
            atlas.way[0], atlas.way[1] = earlier, host
            if _trace(atlas, demand, 2) == IMPOSSIBLE:
                sequel.blocked |= 1 << host
        if sequel.blocked >> host & 1:
            return IMPOSSIBLE
    for stop in range(depth + 1):
        atlas.way[stop] = atlas.hosts[stop]
    length = _trace(atlas, demand, depth + 1)
    if length < 0:
        return length
    path: int = atlas.used[0].paths
    for step in range(length):
        atlas.paths[path + step] = atlas.trail[step].node
    atlas.paths[path + length] = NONE
    atlas.used[0].paths += length + 1
    return path


@routine
def _trace(atlas: HostSequenceTrie, demand: Record, count: int) -> int:
    """Search depth first for a simple path through `way[:count]`. Returns its length, and leaves it in `trail`.

    A leg that a chord could shorten need not be tried, which leaves few.
    """
    way, trail = atlas.way, atlas.trail
    if way[count - 1] != demand.target:
        way[count], count = demand.target, count + 1
    reserved, atlas.ahead[count - 1] = 1 << way[count - 1], 0.0
    for leg in range(count - 2, -1, -1):
        reserved |= 1 << way[leg]
        atlas.ahead[leg] = atlas.ahead[leg + 1] + atlas.pairs[way[leg], way[leg + 1]].distance
    here = trail[0]
    here.node, here.leg, here.visited = demand.source, int(way[0] == demand.source), 1 << demand.source
    here.banned, here.latency = 0, 0.0
    here.options = _options(atlas, demand, here, reserved, count)
    depth = 0
    for _ in range(_MOST_PATH_STEPS):
        while not trail[depth].options:
            depth -= 1
            if depth < 0:
                return IMPOSSIBLE
        here = trail[depth]
        goal, options, node, nearest = way[here.leg], here.options, NONE, inf
        while options:
            option, options = lowest_bit(options), options & (options - 1)
            distance = atlas.pairs[here.node, option].latency + atlas.pairs[option, goal].guide
            if distance <= nearest:
                node, nearest = option, distance
        here.options &= ~(1 << node)
        latency = here.latency + atlas.pairs[here.node, node].latency
        if not within(latency + atlas.pairs[node, goal].distance + atlas.ahead[here.leg], demand.max_latency):
            continue
        depth += 1
        atlas.used[0].work += 1
        there = trail[depth]
        there.node, there.leg, there.latency = node, here.leg + (node == goal), latency
        if there.leg == count:
            return depth + 1
        there.visited = here.visited | 1 << node
        there.banned = 0 if node == goal else here.banned | _chords(atlas, demand, here.node)
        there.options = _options(atlas, demand, there, reserved, count)
    return DOUBTFUL


@inlined
def _chords(atlas: HostSequenceTrie, demand: Record, node: int) -> int:
    return int(atlas.neighbours[node].chords if demand.max_latency < inf else atlas.neighbours[node].outward)


@inlined
def _options(atlas: HostSequenceTrie, demand: Record, here: Record, reserved: int, count: int) -> int:
    """The next nodes from which this leg can end. There are none if a later leg has been cut."""
    free, goal = ~(here.visited | reserved), atlas.way[here.leg]
    for leg in range(here.leg + 1, count):
        exits = atlas.neighbours[atlas.way[leg - 1]].outward
        if not exits & _leading_to(atlas, atlas.way[leg], free, exits):
            return 0
    if _chords(atlas, demand, here.node) >> goal & 1:
        return int(1 << goal)
    return int(atlas.neighbours[here.node].outward & _leading_to(atlas, goal, free & ~here.banned, 0))


@inlined
def _leading_to(atlas: HostSequenceTrie, goal: int, free: int, enough: int) -> int:
    """The goal and the free nodes with a free path to it. It stops early on finding one of `enough`."""
    found = waiting = 1 << goal
    while waiting and not found & enough:
        new = atlas.neighbours[lowest_bit(waiting)].inward & free & ~found
        found, waiting = found | new, (waiting & (waiting - 1)) | new
    return found
