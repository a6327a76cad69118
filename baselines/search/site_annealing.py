"""The rule where routes change the cost: anneal over sets of sites, each judged with soft counts of instances, and
in turn pack the most promising set into whole ones.
"""

from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.local_search.search import Move, Snapshot
from vnfgym.engine.routes import WAITING

from .elite_archive import Layouts
from .feasibility import Easer

_ROUNDS = 4
_MARGINS = (0.06, 0.015, 0.004)  # a move that is this near the current estimate gets more rounds
_HEAT = 0.002
_FIRST_PACKING, _LONGEST_PACKING, _GROWTH = 16.0, 1500.0, 1.5  # in rounds
_EXPLORING = 2.5  # rounds, for each of packing


class Explorer:
    def __init__(self, easer: Easer) -> None:
        self.easer, self.walk, self.pace, self.propose = easer, easer.walk, easer.pace, easer.propose
        self.rng, self.layouts = easer.rng, Layouts(easer.rng)
        self.estimate = inf  # of the sites where the annealing stands

    def run(self) -> NoReturn:
        walk, pace, rounds = self.walk, self.pace, _FIRST_PACKING
        self.estimate = self._judged(2 * _ROUNDS)
        self._thin()
        self.layouts.note(walk, self.estimate)
        while True:
            here = walk.snapshot()
            self._pack(int(max(_ROUNDS, min(rounds, 0.25 * pace.rounds_left()))))
            walk.restore(here)
            rounds = min(_LONGEST_PACKING, rounds * _GROWTH)
            if walk.activation_costs.any() or walk.decided_sites.any():
                self._explore(min(_EXPLORING * rounds, 0.4 * pace.rounds_left()))

    def _thin(self) -> None:
        """Close the nodes that carry least for what they cost, many at a time, until a few in a row have to stay."""
        walk, kept = self.walk, np.zeros(len(self.walk.open_sites), bool)
        batch = max(1, int(walk.open_sites.any(axis=1).sum()) // 4)
        while kept.sum() <= 4:
            walk.close_unused()
            if not (moves := self.propose.idlest(batch, kept)):
                return
            saved = walk.snapshot()
            for move in moves:
                walk.apply(move)
            if (estimate := self._tried()) < self.estimate:
                self.estimate = estimate
            else:
                walk.restore(saved)
                kept[moves[0].node], batch = batch == 1, max(1, batch // 2)

    def _explore(self, rounds: float) -> None:
        walk, pace = self.walk, self.pace
        until = pace.work + rounds * len(walk.problem.demands)
        if (estimate := self._judged(_ROUNDS)) < inf:
            self.estimate = estimate
        saved = walk.snapshot()
        if pace.catch_up():
            self._keep_or_undo(self._judged(8 * _ROUNDS), saved)
        while pace.work < until:
            saved, advice = walk.snapshot(), pace.incumbent.take_advice()
            self._keep_or_undo(self._after_move() if advice is None else self._after_advice(advice), saved)

    def _keep_or_undo(self, estimate: float, saved: Snapshot) -> None:
        if estimate < 1.01 * self.estimate:
            self.layouts.note(self.walk, estimate)
        if estimate < self.estimate * (1 + _HEAT * self.rng.exponential()):
            self.estimate = estimate
        else:
            self.walk.restore(saved)

    def _after_move(self) -> float:
        """Opening a site that takes over much of another's load, but does not pay, is followed by closing that one."""
        walk, propose = self.walk, self.propose
        function, chance = propose.function(), self.rng.random()
        choose = propose.close if chance < 0.15 else propose.open if chance < 0.65 else propose.move
        move, before = choose(function) or propose.move(function) or propose.reroute(), propose.shares(function)
        walk.apply(move)
        estimate, after = self._tried(), propose.shares(function)
        if move.kind == "open" and self.estimate <= estimate < inf and after[move.node] > 0.02:
            walk.apply(Move("close", self._most_relieved(before, after), NONE, function))
            return self._tried()
        return estimate

    def _most_relieved(self, before: FloatArray, after: FloatArray) -> int:
        left = after**2 / np.maximum(before, 1e-9) * self.rng.lognormal(0, 0.3, len(after))
        return int(np.where(before > 0, left, inf).argmin())

    def _after_advice(self, sites: BoolArray) -> float:
        walk = self.walk
        walk.open_sites[:] = walk.possible_sites & np.where(walk.decided_sites, sites, sites.any(axis=1, keepdims=True))
        is_licensed = (walk.open_sites.sum(axis=0) <= walk.problem.functions["max_sites"]).all()
        return self._judged(8 * _ROUNDS) if is_licensed else inf

    def _tried(self) -> float:
        """The estimate for the sites as they now are, with more rounds the nearer it is to the current one."""
        if self.propose.room.shortfall():
            self.pace.tick()
            return inf
        estimate = self._judged(_ROUNDS // 2)
        for margin in _MARGINS:
            if estimate <= self.estimate * (1 + margin):
                estimate = self._judged(_ROUNDS)
        return estimate

    def _judged(self, rounds: int) -> float:
        """An overload of more than one demand counts extra, since its price has not yet caught up."""
        estimate, limits = self.walk.estimate(rounds).estimate, self.walk.solution.resources
        self.pace.tick()
        if (self.walk.solution.routes.outcomes == WAITING).any():
            return inf
        return estimate + 0.5 * float(
            np.maximum(0, limits["smoothed_load"] - limits["limit"] - limits["typical_amount"]) @ limits["base_price"]
        )

    def _pack(self, rounds: int) -> None:
        walk, layout = self.walk, self.layouts.most_promising()
        walk.restore(layout.checkpoint)
        walk.anneal(rounds)
        self.pace.tick()
        if walk.result.overload and walk.result.cost < walk.best_cost:
            self.easer.ease(1 + rounds // 16, walk.opening_cost * (1 + 1e-6) if walk.opening_cost else inf)
        layout.packings += 1
        if walk.result.overload == 0:
            layout.packed = min(layout.packed, walk.result.cost)
