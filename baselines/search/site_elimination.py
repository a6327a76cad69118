"""The rule where only the open sites cost anything: make them cheaper, then fight for a valid routing."""

from typing import NoReturn

import numpy as np

from vnfgym.engine.arrays import BoolArray

from .feasibility import ROUNDS, Easer

_NEARLY = 1.5  # an overload, in typical demands, at which one site fewer is often no harder
_RESHUFFLES = 50
_MOST_REFUSALS = 12  # other sites that it tries to close before it fights for one


class Squeezer:
    def __init__(self, easer: Easer) -> None:
        self.easer, self.walk, self.pace, self.propose = easer, easer.walk, easer.pace, easer.propose
        self.rng, walk = easer.rng, easer.walk
        self._batch = 1  # sites to close at once
        self._refused = np.zeros_like(walk.open_sites)  # sites that a plain repair could not do without
        costs = np.column_stack([walk.site_costs, walk.activation_costs])[walk.possible_sites.any(axis=1)]
        self._costs_differ = bool((costs != costs[:1]).any())

    def run(self, patience: float) -> NoReturn:
        """From a valid routing. Each failure makes it more patient."""
        walk = self.walk
        walk.close_unused()
        valid = walk.snapshot()
        while True:
            refused = self._refused.sum()
            self._squeeze(int(patience), valid.result.cost)
            self.pace.catch_up()
            if walk.result.overload == 0 and walk.result.cost < valid.result.cost:
                walk.close_unused()
                valid = walk.snapshot()
                self._refused[:] = False
            else:
                walk.restore(valid)
                patience = min(1000, patience * (1.2 if self._refused.sum() == refused else 1))

    def _squeeze(self, patience: int, ceiling: float) -> None:
        walk, function = self.walk, self.propose.function()
        before = walk.open_sites.copy()
        is_probing = self._refused.any(axis=1).sum() < min(_MOST_REFUSALS, before.any(axis=1).sum() // 2)
        self._cheapen(function, ceiling, self._refused if is_probing else None)
        if self._batch == 1:
            self._make_room(function)
        if self.propose.room.shortfall():
            self._batch = max(1, self._batch // 2)
            self.pace.tick()
        elif self.easer.mend(ROUNDS) == 0:
            self._batch = min(2 * self._batch, max(1, int(walk.open_sites.any(axis=1).sum()) // 8))
        elif self._batch > 1:
            self._batch //= 2
        # A small overload is no refusal: a dive from there often closes many sites for the price of one probe.
        elif (
            is_probing and walk.result.least_overload >= _NEARLY and (before & ~walk.open_sites & ~self._refused).any()
        ):
            self._refused |= before & ~walk.open_sites
        else:
            if self.rng.random() < 0.6:
                self._dive(function)
            self.easer.ease(patience, ceiling)

    def _cheapen(self, function: int, ceiling: float, spared: BoolArray | None) -> None:
        walk, propose, closed = self.walk, self.propose, 0
        if self._costs_differ:
            for _ in range(self.rng.integers(3)):
                if move := (propose.move if self.rng.random() < 0.6 else propose.open)(function):
                    walk.apply(move)
        while (closed < self._batch > 1 or walk.opening_cost >= ceiling * (1 - 1e-9)) and (
            move := propose.close(function, spared)
        ):
            walk.apply(move)
            closed += 1

    def _make_room(self, function: int) -> None:
        walk, room = self.walk, self.propose.room
        for _ in range(_RESHUFFLES):
            shortfall, before = room.shortfall(), walk.open_sites.copy()
            if not shortfall or not (move := self.propose.move(function)):
                return
            walk.apply(move)
            if room.shortfall() > shortfall:
                walk.open_sites[:] = before

    def _dive(self, function: int) -> None:
        """Where links are what is tight, close more sites for as long as the overload stays small."""
        walk, failures = self.walk, 0
        while 0 < walk.result.least_overload < _NEARLY and failures < 4:
            if self.pace.incumbent.is_met_by(walk.opening_cost) or not (move := self.propose.close(function)):
                return
            saved = walk.snapshot()
            walk.apply(move)
            if self.propose.room.shortfall() or self.easer.mend(2 * ROUNDS) >= _NEARLY:
                walk.restore(saved)
                failures += 1
