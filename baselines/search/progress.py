"""When a thread of the search rests or stops, and how much it can still afford."""

import time
from math import inf

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .incumbent import Incumbent

_NAP_SECONDS = 0.02
_OVERHEAD = 20  # of an iteration, in demands rerouted


class Finished(Exception):
    """The budget is spent, or the bound is met."""


class Pace:
    """Under an iteration limit no answer depends on a clock or on another thread, until time runs out."""

    def __init__(self, walk: LocalSearch, incumbent: Incumbent, limit: int | None) -> None:
        self.walk, self.incumbent, self.limit = walk, incumbent, limit
        self.iterations = 0
        self.is_resting = False  # set by another thread that needs the core
        self._taken: RouteTable | None = None
        self._started = incumbent.budget.elapsed

    @property
    def work(self) -> float:
        """In demands rerouted."""
        return float(self.walk.solution.header["reroutes"][0]) + _OVERHEAD * self.iterations

    @property
    def is_over(self) -> bool:
        return bool(self.walk.solution.stop[0])

    def hand_in(self) -> None:
        self.incumbent.offer(self.walk.best_cost, self.walk.solution.best, self.iterations)

    def tick(self) -> None:
        """Count an iteration, and hand in what it found."""
        self.iterations += 1
        self.hand_in()
        if self.is_over or self.iterations == self.limit or self.incumbent.is_met_by(self.walk.best_cost):
            raise Finished
        while self.is_resting and not self.is_over:
            time.sleep(_NAP_SECONDS)
            self._started += _NAP_SECONDS

    @property
    def is_beaten(self) -> bool:
        """Whether the incumbent is better than this walk's best, and new to it."""
        is_new = self.limit is None and self.incumbent.routing is not self._taken
        return is_new and self.incumbent.objective < self.walk.best_cost * (1 - 1e-9)

    def catch_up(self) -> bool:
        """If it is beaten, put the walk on the incumbent's routes."""
        if not self.is_beaten or (routing := self.incumbent.routing) is None:
            return False
        self._taken = routing
        self.walk.start_from(routing)
        return True

    def rounds_left(self) -> float:
        """An estimate of how often every demand can still be rerouted."""
        if self.limit is not None:
            return inf
        budget = self.incumbent.budget
        speed = self.work / max(1e-3, budget.elapsed - self._started)
        return budget.remaining * speed / max(1, len(self.walk.problem.demands))
