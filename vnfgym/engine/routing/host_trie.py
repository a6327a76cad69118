"""The host-sequence trie: a cache of the sequences of hosts that each demand can visit on a simple path.

Where arcs have neither a price nor a limit, that is all that a router needs to know of the network, and it never
changes. Each demand has a trie. An *entry* of it stands for a sequence of hosts, and its children for the sequences
that are one host longer. The entry keeps one path that proves its sequence possible, and the hosts that cannot come
next. An entry is made when the router first asks for it. Sets of nodes are bit masks, and paths hold nodes as int8.
Both fit, since the router (`host_search.py`) takes no network of more than 62 nodes.

A *host* is a node that runs some of the demand's functions. `index` is always the demand's index. In place of an entry
or a path, IMPOSSIBLE says that no simple path within the demand's latency limit follows the sequence. UNDECIDED says
that the search for one gave up, or that the trie is full. Both are negative.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, IntArray, Record, Records, record
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.waypoint_paths import IMPOSSIBLE, UNDECIDED, WaypointSearch, find_path, new_waypoint_search

_ENTRIES_PER_DEMAND = 8192  # on average, since all tries share one budget
_MOST_ENTRIES = 1 << 21  # with the two arrays that go with them, about 120 MB
_ITEMS_PER_ENTRY = 8  # of `children` and of `paths`, on average
_GROWING_ARRAYS = ("entries", "children", "paths")

# How much of each of these arrays is in use. Index 0 is never used, so that 0 can mean "none yet".
IN_USE = record(entries=int, children=int, paths=int)
ENTRY = record(
    blocked=int,  # the hosts that are known not to come next
    children=np.int32,  # where its row of `children` starts; 0 if it has none yet
    path=np.int32,  # where its path starts in `paths`
)
# What is known of one host of one demand, whatever the rest of the sequence is.
SUCCESSORS = record(
    tested=int,  # the hosts for which it is known whether they can come at some time after this one
    blocked=int,  # those of them that cannot
)


class HostSequenceTrie(NamedTuple):
    """The tries of all the demands of one instance."""

    in_use: Records  # (1,) an IN_USE record
    entries: Records  # the root of demand d, which is the empty sequence, is entry d + 1
    children: NDArray[np.int32]  # rows end to end; for each next host, a child entry, UNDECIDED, or 0 if none is stored
    paths: NDArray[np.int8]  # end to end; each is its nodes, then NONE
    successors: Records  # (demands, nodes) SUCCESSORS records
    hosts: IntArray  # (longest chain + 1,) the sequence that the caller is asking about
    path_search: WaypointSearch  # the arrays of `find_path`, which seeks a simple path through its `waypoints` in order


def new_trie(arcs: Records, num_nodes: int, num_demands: int, longest_chain: int) -> HostSequenceTrie:
    """Return an empty trie for each demand."""
    # The roots, the unused entry 0 and one spare entry come on top of the budget.
    num_entries = num_demands + 2 + min(_MOST_ENTRIES, _ENTRIES_PER_DEMAND * num_demands)
    return HostSequenceTrie(
        in_use=np.array([(num_demands + 1, 1, 1)], IN_USE),
        entries=np.zeros(num_entries, ENTRY),
        children=np.zeros(_ITEMS_PER_ENTRY * num_entries, np.int32),
        paths=np.zeros(_ITEMS_PER_ENTRY * num_entries, np.int8),
        successors=np.zeros((num_demands, num_nodes), SUCCESSORS),
        hosts=np.zeros(longest_chain + 1, np.int64),
        path_search=new_waypoint_search(arcs, num_nodes, longest_chain),
    )


def compact_trie(trie: HostSequenceTrie) -> tuple[HostSequenceTrie, dict[str, int]]:
    """Return a trie without its unused room, for pickling, and the sizes that `expand_trie` restores."""
    used_parts = {name: getattr(trie, name)[: trie.in_use[0][name]] for name in _GROWING_ARRAYS}
    return trie._replace(**used_parts), {name: len(getattr(trie, name)) for name in _GROWING_ARRAYS}


def expand_trie(trie: HostSequenceTrie, sizes: dict[str, int]) -> HostSequenceTrie:
    """Undo `compact_trie`."""
    whole: dict[str, Any] = {}
    for name, size in sizes.items():
        used_part = getattr(trie, name)
        whole[name] = np.zeros(size, used_part.dtype)
        whole[name][: len(used_part)] = used_part
    return trie._replace(**whole)


@inlined
def root_of(index: int) -> int:
    """Return the entry of the empty sequence, for the demand with this index."""
    return index + 1


@inlined
def is_full(trie: HostSequenceTrie) -> bool:
    """Return whether there may be no room for one more entry."""
    in_use = trie.in_use[0]
    num_nodes = trie.successors.shape[1]  # an entry may need a row of this many children, and a path this long
    return bool(
        in_use.entries == len(trie.entries)
        or in_use.children + num_nodes > len(trie.children)
        or in_use.paths + num_nodes + 1 > len(trie.paths)
    )


@inlined
def empty_all(trie: HostSequenceTrie) -> None:
    """Forget every entry but the roots, to make room. `successors` and the roots' `blocked` stay true, so are kept."""
    in_use = trie.in_use[0]
    in_use.entries = len(trie.successors) + 1  # entry 0, and a root for each demand
    in_use.children = 1
    in_use.paths = 1
    for root in trie.entries[: in_use.entries]:
        root.children = 0


@inlined
def child_entry(trie: HostSequenceTrie, demand: Record, index: int, parent: int, depth: int) -> int:
    """Return the entry of `trie.hosts[:depth + 1]`, given that of `trie.hosts[:depth]`; or IMPOSSIBLE, or UNDECIDED."""
    row = trie.entries[parent].children
    known: int = trie.children[row + trie.hosts[depth]] if row else 0
    return known if known else _add_child(trie, demand, index, parent, depth)


@routine
def _add_child(trie: HostSequenceTrie, demand: Record, index: int, parent_entry: int, depth: int) -> int:
    """Work out and remember the answer of `child_entry`.

    The parent's path is reused if it passes the new host after the previous one. A root, at depth 0, has no path.
    """
    if is_full(trie):
        return UNDECIDED
    in_use = trie.in_use[0]
    parent = trie.entries[parent_entry]
    host = trie.hosts[depth]
    if depth and _passes_in_order(trie, parent.path, trie.hosts[depth - 1], host):
        path = parent.path
    else:
        path = _find_and_store_path(trie, demand, index, depth)
    if path == IMPOSSIBLE:
        parent.blocked |= 1 << host
        return IMPOSSIBLE

    if not parent.children:
        parent.children = in_use.children
        for _ in range(trie.successors.shape[1]):
            trie.children[in_use.children] = 0
            in_use.children += 1
    child = UNDECIDED
    if path != UNDECIDED:
        child = in_use.entries
        in_use.entries += 1
        trie.entries[child].blocked = 0
        trie.entries[child].children = 0
        trie.entries[child].path = path
    trie.children[parent.children + host] = child
    return child


@inlined
def _passes_in_order(trie: HostSequenceTrie, path: int, first: int, second: int) -> bool:
    """Return whether a stored path, which passes the first node, passes the second one later."""
    while trie.paths[path] != first:
        path += 1
    while trie.paths[path] != NONE and trie.paths[path] != second:
        path += 1
    return bool(trie.paths[path] == second)


@inlined
def _find_and_store_path(trie: HostSequenceTrie, demand: Record, index: int, depth: int) -> int:
    """Store a path through `trie.hosts[:depth + 1]` and return where it starts; or IMPOSSIBLE, or UNDECIDED."""
    search = trie.path_search
    host = trie.hosts[depth]
    # Pairs of hosts are tested first, since an impossible pair rules out many sequences at once.
    for earlier in trie.hosts[:depth]:
        successors = trie.successors[index, earlier]
        if not has_bit(successors.tested, host):
            successors.tested |= 1 << host
            search.waypoints[0] = earlier
            search.waypoints[1] = host
            if find_path(search, demand, 2) == IMPOSSIBLE:  # through the first 2 waypoints
                successors.blocked |= 1 << host
        if has_bit(successors.blocked, host):
            return IMPOSSIBLE

    for number in range(depth + 1):
        search.waypoints[number] = trie.hosts[number]
    length = find_path(search, demand, depth + 1)  # the number of nodes on the path, if there is one
    if length in (IMPOSSIBLE, UNDECIDED):
        return length
    start: int = trie.in_use[0].paths
    for step in range(length):
        trie.paths[start + step] = search.path[step].node
    trie.paths[start + length] = NONE
    trie.in_use[0].paths += length + 1
    return start
