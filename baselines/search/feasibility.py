"""From an overloaded routing to a valid one, by moving sites. A move is judged by the overload that a repair leaves."""

from math import inf

from vnfgym.engine.local_search.search import LocalSearch

from .progress import Pace
from .proposals import Proposals
from .set_partitioning import MOST_DEMANDS, finish

ROUNDS = 12  # of a repair that shows what a set of sites is worth
_NEARLY = 2.0  # an overload, in typical demands, that trading demands may remove
_COARSE = 15  # a limit that holds fewer typical demands than this is hard to fill exactly
_WEDGE_EJECTIONS = 60  # for each move's worth of patience
_FIRST_FINISH = 300_000  # after this much work, and then each time that the work has trebled
_FINISH_WORK = 1.0


class Easer:
    def __init__(self, walk: LocalSearch, pace: Pace, propose: Proposals) -> None:
        self.walk, self.pace, self.propose, self.rng = walk, pace, propose, propose.rng
        costs = (walk.site_costs + walk.activation_costs[:, None] * ~walk.decided_sites)[walk.possible_sites]
        self._cheapest = float(costs.min(initial=inf))  # site to open
        self._next_finish: float = _FIRST_FINISH

    def mend(self, rounds: int) -> float:
        """The least overload on the way."""
        self.walk.repair_until_valid(rounds)
        self.pace.tick()
        return self.walk.result.least_overload

    def ease(self, patience: int, ceiling: float = inf) -> None:
        """Until it is valid, or `patience` moves in a row have not helped. The sites stay cheaper than the ceiling."""
        walk, overload = self.walk, self.walk.result.least_overload
        least, idle, is_new = inf, 0, True
        while idle < patience and walk.result.overload and not self.pace.is_beaten:
            if is_new and overload < _NEARLY and self._is_coarse():
                overload, is_new = min(overload, self._wedge(patience)), False
                continue
            least, idle = (overload, 1) if overload < 0.9 * least else (least, idle + 1)
            saved, moved = walk.snapshot(), self._after_move(overload, ceiling)
            if is_new := moved < overload + 0.2 * (overload + 1) * self.rng.exponential():
                overload = moved
            else:
                walk.restore(saved)
        if walk.result.overload and overload < _NEARLY and idle >= patience:
            self._wedge(patience)
            self._finish()

    def _after_move(self, overload: float, ceiling: float) -> float:
        """The overload after a random move, which gets more rounds the more it promises."""
        walk, propose = self.walk, self.propose
        function = propose.function()
        may_open = ceiling == inf or (
            walk.opening_cost + self._cheapest < ceiling * (1 - 1e-9) and self.rng.random() < 0.2
        )
        opening = propose.open(function) if may_open else None
        walk.apply(opening or propose.move(function) or propose.reroute())
        if propose.room.shortfall() or walk.opening_cost >= ceiling * (1 - 1e-9):
            self.pace.tick()
            return inf
        moved = self.mend(ROUNDS // 3)
        for rounds, promising in ((ROUNDS, 3 * overload + 5), (2 * ROUNDS, 1.5 * overload + 1)):
            if 0 < moved < promising:
                moved = self.mend(rounds)
        return moved

    def _is_coarse(self) -> bool:
        limits = self.walk.solution.resources
        return bool(((limits["load"] > limits["limit"]) & (limits["limit"] < _COARSE * limits["typical_amount"])).any())

    def _wedge(self, patience: int) -> float:
        rounds = 2 + _WEDGE_EJECTIONS * patience // max(1, len(self.walk.problem.demands))
        overload = self.walk.repair_by_ejection_chains(rounds).least_overload
        self.pace.tick()
        if 0 < overload < 0.25:
            overload = min(overload, self.walk.repair_by_ejection_chains(2 * rounds).least_overload)
            self.pace.tick()
        return overload

    def _finish(self) -> None:
        walk, pace = self.walk, self.pace
        if walk.result.overload and pace.work >= self._next_finish and len(walk.problem.demands) <= MOST_DEMANDS:
            self._next_finish = 3 * pace.work
            if routing := finish(walk, self.rng, _FINISH_WORK, lambda: pace.is_over):
                walk.start_from(routing)
            pace.tick()
