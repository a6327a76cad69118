"""Running the rule on threads, while the caller's own thread stays free to watch the clock and Ctrl-C."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any, Self

import numpy as np

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import route_table_of, solution_of
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from ..bounds.counting import counting_bound, prepare_counting
from .incumbent import Incumbent
from .phases import begin, improve
from .progress import Finished, Pace

_POLL_SECONDS = 0.01
_HANDING_IN = 6e-7  # seconds for each demand and node, to read the routes back and check them
_MOST_CELLS = 12_000_000  # demands times nodes, over all threads: each takes some 50 bytes


class Searchers:
    """Inside a `with` block they search. Thread k's random numbers depend on the seed and k alone."""

    def __init__(
        self, instance: Instance, budget: Budget, count: int, iterations: int | None = None, guide: Guide | None = None
    ) -> None:
        self._guide = guide
        cells = max(1, len(instance.demands) * len(instance.nodes))
        count = max(1, min(count, _MOST_CELLS // cells))
        self.incumbent, self._is_repeatable = Incumbent(budget), iterations is not None
        self._rngs = [np.random.default_rng([budget.seed, number]) for number in range(count)]
        self._paces = [Pace(LocalSearch(instance, rng), self.incumbent, iterations) for rng in self._rngs]
        self.router = self._paces[0].walk.router  # its kernels belong to the first thread
        self._threads = [threading.Thread(target=self._work, args=(number,)) for number in range(count)]
        self._reserve = min(_HANDING_IN * cells, 0.1 * budget.remaining)
        self._given: Solution | None = None
        self._failure: BaseException | None = None
        self._has_counted = threading.Event()

    def offer(self, solution: Solution | None) -> None:
        """One with the checker's objective. If it comes before the threads start, they start from it."""
        if solution is not None and solution.objective is not None and solution.objective < self.incumbent.objective:
            self._given = solution
            self.incumbent.offer(solution.objective, route_table_of(self.router, solution))

    def __enter__(self) -> Self:
        self._start = self.incumbent.routing
        self._paces[0].walk.compile()
        prepare_counting(self.router)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        for pace in self._paces:
            pace.walk.solution.stop[0] = True
        for thread in self._threads:
            thread.join()
        if self._failure is not None and error is None:
            raise self._failure

    def _work(self, number: int) -> None:
        pace = self._paces[number]
        try:
            begin(pace, self._start)
            if number == 0:
                self.incumbent.prove(counting_bound(self.router, lambda: pace.is_over))
                self._has_counted.set()
            while self._is_repeatable and not (self._has_counted.wait(_POLL_SECONDS) or pace.is_over):
                pass
            with suppress(Finished):
                improve(pace, self._rngs[number], self._guide)
        except BaseException as failure:
            self._failure = failure

    def use(self, count: int) -> None:
        """Let only this many threads go on after their current iteration."""
        for number, pace in enumerate(self._paces):
            pace.is_resting = number >= count

    @property
    def are_done(self) -> bool:
        if self._failure is not None or self.incumbent.budget.remaining <= self._reserve:
            return True
        if self._is_repeatable:
            return not any(thread.is_alive() for thread in self._threads)
        return self._has_counted.is_set() and self.incumbent.is_settled

    def wait(self, until: float = inf) -> None:
        """Until they are done, or until this much of the budget has elapsed and the counting bound is in."""
        while not self.are_done and (self.incumbent.budget.elapsed < until or not self._has_counted.is_set()):
            time.sleep(_POLL_SECONDS)

    def best(self) -> Solution | None:
        """With the objective that the engine gives it."""
        routing, objective = self.incumbent.routing, self.incumbent.objective
        if self._given is not None and (self._given.objective or 0) <= objective:
            return self._given
        if self._is_repeatable and routing is not None:  # the incumbent breaks ties by who came first
            walk = min((pace.walk for pace in self._paces), key=lambda walk: walk.best_cost)
            routing, objective = walk.solution.best, walk.best_cost
        return None if routing is None else replace(solution_of(self.router, routing), objective=objective)

    def answer(self) -> Solution:
        """The best routes and the best bound, with the trace and the argument in `meta`."""
        best, bound = self.best(), self.incumbent.bound
        if best is None and bound.value == inf:
            return Solution(status="infeasible", routes=None, meta={"reason": bound.reason})
        if bound.value == inf:
            raise RuntimeError(f"a fault in vnfgym: a solution was found, and also that {bound.reason}")
        meta: dict[str, Any] = {
            "trace": self.incumbent.trace,
            "moves": self.incumbent.moves,
            **({"bound_by": bound.reason} if bound.reason else {}),
        }
        status, routes = ("unknown", None) if best is None else ("feasible", best.routes)
        return Solution(status=status, routes=routes, bound=bound.value, meta=meta)  # type: ignore[arg-type]
