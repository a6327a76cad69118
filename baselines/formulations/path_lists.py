"""Each demand's shortest simple paths within its latency limit.

They are the paths that Yen's algorithm lists, found by a best-first search over many partial paths at a time.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from vnfgym.problem import Instance

from ..exact.controls import Controls
from ..exact.formulation import SLACK
from ..exact.linear import Indices, Values
from ..exact.memory import require_memory
from ..exact.tables import Tables
from .articulation import biconnected_blocks
from .demands import Demands

_LEAST_BATCH = 256


class Paths(NamedTuple):
    owner: Indices  # (paths,) the demand
    arcs: csr_array  # (paths, arcs) 1 where it crosses
    are_all: bool  # whether every demand has all its paths


def list_paths(instance: Instance, most: int, controls: Controls) -> Paths:
    """Among equally late paths, those of fewer hops come first."""
    tables = Tables(instance)
    demands, lister = Demands(instance, tables), _Lister(tables)
    lists, are_all, nonzeros = [csr_array((0, len(tables.tail)))], True, 0
    for source, target, limit in np.rec.fromarrays([demands.source, demands.target, demands.max_latency]).tolist():
        paths = lister.shortest(source, target, limit * SLACK, most + 1)
        lists.append(paths[:most])
        are_all, nonzeros = are_all and paths.shape[0] <= most, nonzeros + paths.nnz
        require_memory(nonzeros, controls)
    owner = np.repeat(np.arange(len(demands)), np.array([paths.shape[0] for paths in lists[1:]], np.int64))
    return Paths(owner, csr_array(vstack(lists, format="csr")), are_all)


class _Partial(NamedTuple):
    """Paths from the source, a row each."""

    last: Indices  # the node where it stands
    length: Values  # its latency, and a trifle for each hop
    latency: Values
    before: NDArray[np.int16]  # (paths, nodes) the node before each one that it has visited, and -1 for the others

    def rows(self, chosen: Indices | NDArray[np.bool_]) -> "_Partial":
        return _Partial(self.last[chosen], self.length[chosen], self.latency[chosen], self.before[chosen])

    def joined(self, other: "_Partial") -> "_Partial":
        return _Partial._make(np.concatenate([getattr(self, part), getattr(other, part)]) for part in self._fields)


class _Lister:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.nodes = tables, len(tables.node)
        self.length = tables.latency + 1e-9 * (tables.latency.max(initial=0) or 1)
        self.backwards = csr_array((self.length, (tables.head, tables.tail)), shape=(self.nodes, self.nodes))
        self.arc = np.full((self.nodes, self.nodes), -1)
        self.arc[tables.tail, tables.head] = np.arange(len(tables.tail))

    def shortest(self, source: int, target: int, limit: float, count: int) -> csr_array:
        """(paths, arcs) up to this many, in order."""
        rest, least_latency = (
            dijkstra(self.backwards, indices=[target])[0],
            self.tables.least_latency(target, towards=True),
        )
        leads = (self.arc >= 0) & self._corridor(source, target) & (rest < inf)
        before = np.where(np.arange(self.nodes) == source, source, -1).astype(np.int16)
        waiting = _Partial(np.array([source]), np.zeros(1), np.zeros(1), before[None])
        found, longest = waiting.rows(waiting.last == target), inf
        waiting = waiting.rows(waiting.last != target)
        while len(waiting.last):
            batch = min(len(waiting.last), max(_LEAST_BATCH, len(waiting.last) // 4))
            order = np.argpartition(waiting.length + rest[waiting.last], batch - 1)
            new = self._extended(waiting.rows(order[:batch]), leads)
            new = new.rows(new.latency + least_latency[new.last] * (1 - 1e-12) <= limit)
            found = found.joined(new.rows(new.last == target))
            if len(found.last) >= count:
                found = found.rows(np.argsort(found.length, kind="stable")[:count])
                longest = found.length[-1]
            waiting = waiting.rows(order[batch:]).joined(new.rows(new.last != target))
            if longest < inf:
                waiting = waiting.rows(waiting.length + rest[waiting.last] < longest)
        found = found.rows(np.argsort(found.length, kind="stable"))
        found.before[:, source] = -1
        path, node = np.nonzero(found.before >= 0)
        crossed = self.arc[found.before[path, node], node]
        return csr_array((np.ones(len(path)), (path, crossed)), shape=(len(found.last), len(self.length)))

    def _extended(self, paths: _Partial, leads: NDArray[np.bool_]) -> _Partial:
        """By every arc to a node that is not yet visited."""
        path, node = np.nonzero(leads[paths.last] & (paths.before < 0))
        last, length, latency, before = paths.rows(path)
        arc, before[np.arange(len(path)), node] = self.arc[last, node], last
        return _Partial(node, length + self.length[arc], latency + self.tables.latency[arc], before)

    def _corridor(self, source: int, target: int) -> NDArray[np.bool_]:
        """The nodes that a simple path can pass: those in one block with a link from the target to the source."""
        blocks = biconnected_blocks([*self.tables.arc_ends, (source, target)])
        block = next((nodes for nodes in blocks if {source, target} <= nodes), {source})
        return np.isin(np.arange(self.nodes), list(block))
