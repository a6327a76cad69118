"""Branch and price on the integer variables of the route LP, always at the box with the least bound."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import floor, inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE
from vnfgym.engine.duals import DualPrices

from ...lp.placement_model import Box
from .generation import RouteLp
from .master import Master

_WHOLE = 0.02  # a variable this near a whole number is not branched on
_MOST_VISITS = 12
_MOST_STORED = 20_000_000  # entries of the waiting masters


class Patience(NamedTuple):
    least: int  # rounds
    most: int
    nearness: float  # of the bound to the master, as a share of the gap


_AT_ROOT, _BELOW = Patience(9, 80, 0.025), Patience(2, 10, 0.05)


@dataclass(order=True, frozen=True)
class Branch:
    bound: float
    box: Box = field(compare=False)
    master: Master = field(compare=False)
    visits: int = field(default=0, compare=False)
    origin: tuple[int, int, float] = field(default=(NONE, 0, 0.0), compare=False)  # variable, side, distance


class Tree:
    """Every solution below the cutoff lies in the box of some waiting branch."""

    def __init__(self, lp: RouteLp, master: Master, cutoff: float) -> None:
        frame = lp.frame
        self.lp, self.cutoff = lp, cutoff
        self.waiting = [Branch(0.0, Box(frame.lower, frame.upper), master)]
        self.prices: DualPrices | None = None  # those of the root's best bound
        self.relaxed, self.finished = 0, master  # how many branches are done, and the master of the last
        self._pruned = inf
        # What a unit's move down, or up, has added to the bound: a guess, then the mean of what was seen.
        guess = np.maximum(frame.cost, 0.3 * frame.worth)
        guess[frame.totals[-1]] = 3 * frame.cost[frame.active].mean()
        guess[frame.active] = frame.cost[frame.active]
        self._gains, self._seen = np.tile(0.5 * guess, (2, 1)), np.full((2, len(guess)), 0.5)

    def bounds(self) -> Iterator[float]:
        """The bound after each round of pricing. It ends when branching can prove no more."""
        while self.waiting and len(self.waiting) * self.finished.pool.marks.nnz < _MOST_STORED:
            branch = heapq.heappop(self.waiting)
            others = min([self._pruned, *(other.bound for other in self.waiting[:1])])
            for relaxed in self._relax(branch):
                yield min(others, relaxed.bound)
            self._learn(branch, relaxed)
            self.relaxed, self.finished = self.relaxed + 1, relaxed.master
            if relaxed.bound >= self.cutoff:
                self._pruned = min(self._pruned, relaxed.bound)
            elif children := self._children(relaxed):
                for child in children:
                    heapq.heappush(self.waiting, child)
            elif branch.visits < _MOST_VISITS:
                heapq.heappush(self.waiting, replace(relaxed, visits=branch.visits + 1, origin=(NONE, 0, 0.0)))
            else:
                return

    def _relax(self, branch: Branch) -> Iterator[Branch]:
        """Until its bound is near its master, compared with the gap that is left."""
        is_root = self.prices is None
        patience = _AT_ROOT if is_root else _BELOW
        for number, (master, bound, prices) in enumerate(self.lp.rounds(branch.master, branch.box), 1):
            if is_root and (bound > branch.bound or number == 1):
                self.prices = prices
            branch = replace(branch, bound=max(branch.bound, bound), master=master)
            yield branch
            gap = min(self.cutoff - branch.bound, 0.03 * branch.bound)
            is_near = master.estimate - branch.bound <= patience.nearness * gap / (1 + branch.visits) ** 2
            if gap <= 0 < branch.bound or (is_near and number >= patience.least) or number == patience.most:
                return

    def _learn(self, branch: Branch, relaxed: Branch) -> None:
        variable, side, distance = branch.origin
        if variable != NONE:
            gain = (min(relaxed.bound, max(self.cutoff, branch.bound), 2 * branch.bound) - branch.bound) / distance
            self._seen[side, variable] += 1
            self._gains[side, variable] += (gain - self._gains[side, variable]) / self._seen[side, variable]

    def _children(self, branch: Branch) -> list[Branch]:
        values, (lower, upper) = branch.master.variables.clip(*branch.box), branch.box
        distances = np.array([values % 1, 1 - values % 1])
        gains = self._gains * distances
        scores = (gains + 0.05 * gains.sum(axis=0) + 1e-12 * self.lp.frame.worth).prod(axis=0) * (
            distances.min(axis=0) > _WHOLE
        )
        if not scores.any():
            return []
        variable = int(scores.argmax())
        below, above = upper.copy(), lower.copy()
        below[variable], above[variable] = floor(values[variable]), floor(values[variable]) + 1
        return [
            Branch(branch.bound, box, branch.master, 0, (variable, side, distances[side, variable]))
            for side, box in enumerate([Box(lower, below), Box(above, upper)])
        ]
