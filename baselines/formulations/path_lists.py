"""List each demand's k shortest simple paths within its latency limit, for the path formulation to choose from.

They are the paths that Yen's algorithm would list. To suit NumPy, they are found by an A* search over partial paths
that extends a whole batch of the most promising ones at a time.

The length of a path is its latency plus a tiny amount for each hop, so that fewer hops win among equal latencies.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from vnfgym.problem import Instance

from ..exact.controls import Controls
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Values
from ..exact.memory import require_memory
from ..exact.tables import Tables
from .articulation import biconnected_blocks
from .demands import DemandArrays

# A batch is a quarter of the open partial paths, or this many if that is more. Larger batches take fewer NumPy calls,
# but extend more paths in vain.
_LEAST_BATCH = 256
_HOP_LENGTH = 1e-9  # what a hop adds to a length, as a share of the largest arc latency, or of 1 if that is 0


class Paths(NamedTuple):
    """The listed paths of all demands, demand by demand, and shortest first."""

    demand: Indices  # (paths,) the demand that each path belongs to
    arcs: csr_array  # (paths, arcs) 1 where the path crosses the arc
    is_complete: bool  # whether no demand has more paths than were listed


def list_paths(instance: Instance, max_paths: int, controls: Controls) -> Paths:
    """Return up to `max_paths` paths per demand. Raise `Unsupported` once a model of them would not fit in memory."""
    tables = Tables(instance)  # the network as arrays: arc a runs from node `tail[a]` to node `head[a]`
    demands = DemandArrays(instance, tables)  # node indices and latency limits, with `inf` for no limit
    search = _PathSearch(tables)
    lists = []
    is_complete = True
    nonzeros = 0
    for source, target, max_latency in zip(
        demands.source.tolist(), demands.target.tolist(), demands.max_latency.tolist(), strict=True
    ):
        # Asking for one path more shows whether the list is cut short. TOLERANCE_FACTOR is just above 1, and is how far
        # a valid solution may exceed a limit.
        paths = search.shortest(source, target, max_latency * TOLERANCE_FACTOR, max_paths + 1)
        if paths.shape[0] > max_paths:
            is_complete = False
        lists.append(paths[:max_paths])
        nonzeros += paths.nnz  # the model has a nonzero for each arc of each path
        require_memory(nonzeros, controls)  # the need depends on the solver and the threads, which `controls` names

    counts = np.array([paths.shape[0] for paths in lists], np.int64)
    no_paths = csr_array((0, len(tables.tail)))  # so that there is something to stack even with no demands
    arcs = csr_array(vstack([no_paths, *lists], format="csr"))
    return Paths(np.repeat(np.arange(len(demands)), counts), arcs, is_complete)


class _PartialPaths(NamedTuple):
    """A set of simple paths from one source."""

    end: Indices  # (paths,) the last node
    length: Values  # (paths,) the latency plus the tiny amount for each hop, by which paths are ranked
    latency: Values  # (paths,) the latency alone, which the demand's limit applies to
    # (paths, nodes) The node before each node on the path, or -1 for a node off it. The source is its own predecessor.
    # The 16 bits assume a network of at most 32,768 nodes, which this module does not check.
    predecessor: NDArray[np.int16]

    @property
    def size(self) -> int:
        return len(self.end)

    def select(self, chosen: Indices | NDArray[np.bool_]) -> "_PartialPaths":
        return _PartialPaths(self.end[chosen], self.length[chosen], self.latency[chosen], self.predecessor[chosen])

    def concatenate(self, other: "_PartialPaths") -> "_PartialPaths":
        return _PartialPaths(
            np.concatenate([self.end, other.end]),
            np.concatenate([self.length, other.length]),
            np.concatenate([self.latency, other.latency]),
            np.concatenate([self.predecessor, other.predecessor]),
        )


class _PathSearch:
    """Finds the shortest simple paths between any two nodes of one network."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.num_nodes = len(tables.node)
        shape = (self.num_nodes, self.num_nodes)
        self.arc_length = tables.latency + _HOP_LENGTH * (tables.latency.max(initial=0) or 1)  # (arcs,)
        self.reversed_graph = csr_array((self.arc_length, (tables.head, tables.tail)), shape=shape)
        self.arc_between = np.full(shape, -1)  # (nodes, nodes) the arc from one node to another, or -1
        self.arc_between[tables.tail, tables.head] = np.arange(len(tables.tail))

    def shortest(self, source: int, target: int, max_latency: float, count: int) -> csr_array:
        """Return the (paths, arcs) incidence matrix of up to `count` paths within the latency limit, shortest first."""
        # (nodes,) The A* estimate. A partial path's length plus this is at most the length of any completion of it.
        length_to_target = dijkstra(self.reversed_graph, indices=[target])[0]
        # The margin keeps a rounding error from pruning a path that is exactly at the limit.
        latency_to_target = self.tables.least_latency(target, towards=True) * (1 - 1e-12)
        # (nodes, nodes) A step needs an arc, and must end on a passable node from which the target can be reached.
        may_step = (self.arc_between >= 0) & self._passable_nodes(source, target) & (length_to_target < inf)

        predecessor = np.full((1, self.num_nodes), -1, np.int16)
        predecessor[0, source] = source
        root = _PartialPaths(np.array([source]), np.zeros(1), np.zeros(1), predecessor)
        found = root.select(root.end == target)  # empty, unless the source is the target
        frontier = root.select(root.end != target)
        cutoff = inf  # once `count` paths are found, the length of the longest, which a new path must beat
        while frontier.size:
            batch_size = min(frontier.size, max(_LEAST_BATCH, frontier.size // 4))
            best_first = np.argpartition(frontier.length + length_to_target[frontier.end], batch_size - 1)
            children = self._extend(frontier.select(best_first[:batch_size]), may_step)
            children = children.select(children.latency + latency_to_target[children.end] <= max_latency)

            found = found.concatenate(children.select(children.end == target))
            if found.size >= count:
                found = found.select(np.argsort(found.length, kind="stable")[:count])
                cutoff = found.length[-1]
            frontier = frontier.select(best_first[batch_size:]).concatenate(children.select(children.end != target))
            if cutoff < inf:
                frontier = frontier.select(frontier.length + length_to_target[frontier.end] < cutoff)
        return self._incidence_matrix(found.select(np.argsort(found.length, kind="stable")), source)

    def _extend(self, paths: _PartialPaths, may_step: NDArray[np.bool_]) -> _PartialPaths:
        """Return every extension of the paths by one arc to a new node, among the (nodes, nodes) steps allowed."""
        parent, next_node = np.nonzero(may_step[paths.end] & (paths.predecessor < 0))
        end, length, latency, predecessor = paths.select(parent)
        predecessor[np.arange(len(parent)), next_node] = end
        arc = self.arc_between[end, next_node]
        return _PartialPaths(next_node, length + self.arc_length[arc], latency + self.tables.latency[arc], predecessor)

    def _incidence_matrix(self, paths: _PartialPaths, source: int) -> csr_array:
        """Return the (paths, arcs) matrix with a 1 where a path crosses an arc."""
        is_entered = paths.predecessor >= 0
        is_entered[:, source] = False
        path, node = np.nonzero(is_entered)
        arc = self.arc_between[paths.predecessor[path, node], node]
        return csr_array((np.ones(len(path)), (path, arc)), shape=(paths.size, len(self.arc_length)))

    def _passable_nodes(self, source: int, target: int) -> NDArray[np.bool_]:
        """Return a mask of the nodes that a simple path from the source to the target can pass.

        With a link added between the two, such a path closes a cycle, so it lies in that link's biconnected component.
        The mask keeps the search out of dead ends, which the A* estimate cannot see since it ignores visited nodes.
        """
        blocks = biconnected_blocks([*self.tables.arc_ends, (source, target)])
        # The default covers a source that is its own target, and lies in no component.
        block = next((nodes for nodes in blocks if {source, target} <= nodes), {source})
        return np.isin(np.arange(self.num_nodes), list(block))
