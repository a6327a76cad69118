"""Random moves on a walk's sites, leaning towards those that tend to pay."""

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.local_search.guides import Guide, MovePriors
from vnfgym.engine.local_search.search import LocalSearch, Move

from .capacity_check import Room

_FOLLOWED, _REMEMBERED = 0.75, 500


class Proposals:
    """Each method gives `None` where there is no such move."""

    def __init__(self, walk: LocalSearch, rng: np.random.Generator, guide: Guide | None = None) -> None:
        self.walk, self.rng, self.guide = walk, rng, guide
        self._advised: dict[bytes, MovePriors] = {}
        self._alone = (
            np.flatnonzero(walk.decided_sites.any(axis=0)) if walk.open_sites.shape[1] > 1 else np.zeros(0, int)
        )
        self.room = Room(walk)
        self._appeal = (self.room.throughput / max(self.room.throughput.max(), 1e-300) + 1e-3) ** 4
        self._whole_nodes = 0.5 if walk.activation_costs.any() else 0.2

    def function(self) -> int:
        """The function that the next move is about, or NONE for all on a node."""
        return int(self.rng.choice(self._alone)) if len(self._alone) and self.rng.random() > self._whole_nodes else NONE

    def shares(self, function: int = NONE) -> FloatArray:
        """(nodes,) the mean share of each function's load that runs there."""
        loads = self.walk.pool_loads / np.maximum(self.walk.pool_loads.sum(axis=0), 1e-300)
        return np.asarray(loads.sum(axis=1) / max(1, loads.shape[1]) if function == NONE else loads[:, function])

    def idlest(self, count: int, spared: BoolArray) -> list[Move]:
        """Closing the nodes that carry least for what they cost."""
        walk = self.walk
        costs = walk.activation_costs * walk.open_sites.any(axis=1) + (walk.site_costs * walk.open_sites).sum(axis=1)
        nodes = np.flatnonzero((costs > 0) & ~spared)
        worth = self.shares()[nodes] / costs[nodes] if self.guide is None else -self._leanings().close[nodes, 0]
        order = np.argsort(worth, kind="stable")
        return [Move("close", node) for node in nodes[order[:count]].tolist()]

    def close(self, function: int = NONE, spared: BoolArray | None = None) -> Move | None:
        """Likelier the less a site carries."""
        sites = _nodes(self.walk.open_sites if spared is None else self.walk.open_sites & ~spared, function)
        shares = self.shares(function)
        own = 1 / (shares + 0.2 / max(1, sites.sum())) ** 2
        node = self._pick(sites * (self._leanings().close[:, function + 1] if self._follows() else own))
        return None if node == NONE else Move("close", node, NONE, function)

    def open(self, function: int = NONE) -> Move | None:
        weights = self._leanings().open[:, function + 1] if self._follows() else 1
        node = self._pick(_nodes(self.walk.may_open, function) * weights)
        return None if node == NONE else Move("open", node, NONE, function)

    def move(self, function: int = NONE) -> Move | None:
        """To a neighbour, or as often to any node; likelier the more traffic its links can bring."""
        walk = self.walk
        if self._follows():
            close, opening = (leaning[:, function + 1] for leaning in self._leanings())
            node = self._pick(_nodes(walk.open_sites, function) * close)
            to = self._pick(_nodes(walk.possible_sites & ~walk.open_sites, function) * opening)
            return None if NONE in (node, to) else Move("move", node, to, function)
        node = self._pick(_nodes(walk.open_sites, function) / self._appeal ** self.rng.integers(2))
        free = _nodes(walk.possible_sites & ~walk.open_sites, function)
        if node != NONE and (free & walk.adjacent[node]).any() and self.rng.random() < 0.5:
            free &= walk.adjacent[node]
        to = self._pick(free * self._appeal ** self.rng.integers(3))
        return None if NONE in (node, to) else Move("move", node, to, function)

    def reroute(self) -> Move:
        return Move("reroute", int(self.rng.integers(len(self.walk.open_sites))))

    def _follows(self) -> bool:
        """Some moves stay the rule's own, so that a guide that is wrong hides nothing."""
        return self.guide is not None and self.rng.random() < _FOLLOWED

    def _leanings(self) -> MovePriors:
        """Asked once for each set of sites."""
        assert self.guide is not None
        if (sites := np.packbits(self.walk.open_sites).tobytes()) not in self._advised:
            if len(self._advised) > _REMEMBERED:
                self._advised.clear()
            self._advised[sites] = self.guide(self.walk)
        return self._advised[sites]

    def _pick(self, weights: ArrayLike) -> int:
        total = np.cumsum(weights)
        return int(np.searchsorted(total, self.rng.random() * total[-1], "right")) if total[-1] > 0 else NONE


def _nodes(sites: BoolArray, function: int) -> BoolArray:
    return np.asarray(sites.any(axis=1) if function == NONE else sites[:, function].copy())
