"""Random moves on a walk's sites, leaning towards those that tend to pay."""

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, FloatArray
from vnfgym.engine.search.walk import Flags, Move, Walk

from .room import Room


class Proposals:
    """Each method gives `None` where there is no such move."""

    def __init__(self, walk: Walk, rng: np.random.Generator) -> None:
        self.walk, self.rng = walk, rng
        self._alone = np.flatnonzero(walk.gated.any(axis=0)) if walk.open.shape[1] > 1 else np.zeros(0, int)
        self.room = Room(walk)
        self._appeal = (self.room.throughput / max(self.room.throughput.max(), 1e-300) + 1e-3) ** 4
        self._whole_nodes = 0.5 if walk.activation.any() else 0.2

    def function(self) -> int:
        """The function that the next move is about, or NONE for all on a node."""
        return int(self.rng.choice(self._alone)) if len(self._alone) and self.rng.random() > self._whole_nodes else NONE

    def shares(self, function: int = NONE) -> FloatArray:
        """(nodes,) the mean share of each function's load that runs there."""
        loads = self.walk.loads / np.maximum(self.walk.loads.sum(axis=0), 1e-300)
        return np.asarray(loads.sum(axis=1) / max(1, loads.shape[1]) if function == NONE else loads[:, function])

    def idlest(self, count: int, spared: Flags) -> list[Move]:
        """Closing the nodes that carry least for what they cost."""
        walk = self.walk
        costs = walk.activation * walk.open.any(axis=1) + (walk.opening * walk.open).sum(axis=1)
        nodes = np.flatnonzero((costs > 0) & ~spared)
        order = np.argsort(self.shares()[nodes] / costs[nodes], kind="stable")
        return [Move("close", node) for node in nodes[order[:count]].tolist()]

    def close(self, function: int = NONE) -> Move | None:
        """Likelier the less a site carries."""
        sites = _nodes(self.walk.open, function)
        shares = self.shares(function)
        node = self._pick(sites / (shares + 0.2 / max(1, sites.sum())) ** 2)
        return None if node == NONE else Move("close", node, NONE, function)

    def open(self, function: int = NONE) -> Move | None:
        node = self._pick(_nodes(self.walk.may_open, function))
        return None if node == NONE else Move("open", node, NONE, function)

    def move(self, function: int = NONE) -> Move | None:
        """To a neighbour, or as often to any node; likelier the more traffic its links can bring."""
        walk = self.walk
        node = self._pick(_nodes(walk.open, function) / self._appeal ** self.rng.integers(2))
        free = _nodes(walk.possible & ~walk.open, function)
        if node != NONE and (free & walk.adjacent[node]).any() and self.rng.random() < 0.5:
            free &= walk.adjacent[node]
        to = self._pick(free * self._appeal ** self.rng.integers(3))
        return None if NONE in (node, to) else Move("move", node, to, function)

    def reroute(self) -> Move:
        return Move("reroute", int(self.rng.integers(len(self.walk.open))))

    def _pick(self, weights: ArrayLike) -> int:
        total = np.cumsum(weights)
        return int(np.searchsorted(total, self.rng.random() * total[-1], "right")) if total[-1] > 0 else NONE


def _nodes(sites: Flags, function: int) -> Flags:
    return np.asarray(sites.any(axis=1) if function == NONE else sites[:, function].copy())
