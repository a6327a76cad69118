"""Running the local search of the methods `search` and `auto` on several threads, and collecting its answer.

Every thread searches on a solution of its own, and they share the best one, the *incumbent*. The first thread also
computes the *counting bound*, a quick lower bound from the number of function instances that the demands need. An
*iteration* is one repair of a thread's routes, usually after a change in which nodes may run which functions.

The caller's thread does not search, so it stays free to watch the clock and Ctrl-C:

    searchers = Searchers(instance, budget, count=4)
    with searchers:  # the threads start here, and have ended after the block
        searchers.wait()
    solution = searchers.answer()
"""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any, Self

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.facility_location import prepare_facility_location
from vnfgym.engine.local_search.guides import Guide, SitePrediction
from vnfgym.engine.local_search.route_exchange import prepare_exchange
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.local_search.trial_moves import Trial
from vnfgym.engine.possible_hosts import prepare_possible_hosts
from vnfgym.engine.route_table import RouteTable, describe_routes, route_table_of, solution_of
from vnfgym.engine.routes import SERVED
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from ..bounds.counting import counting_bound, prepare_counting
from .constructions import prepare_constructions
from .groundwork import Groundwork
from .incumbent import Incumbent
from .phases import construct, improve
from .progress import Progress, SearchFinished

_POLL_SECONDS = 0.005  # how long a waiting thread sleeps between checks
# Here an instance's size is its demands times its nodes. A thread takes some 50 bytes for each unit of that, so large
# instances get fewer threads, to keep the total to about 600 MB.
_MOST_SIZE_OF_ALL_THREADS = 12_000_000
# The counting bound routes every demand again, unless the size is above this or fewer seconds than these are left.
_MOST_SIZE_TO_ROUTE_AGAIN = 30_000
_LEAST_SECONDS_TO_ROUTE_AGAIN = 1.5
# The search stops a little early, to leave time for reading the routes back and checking them. It reserves this many
# seconds for each demand and for each step of the first routes, but at most the share below of the whole budget.
_RESERVED_SECONDS_PER_DEMAND = 1e-4
_RESERVED_SECONDS_PER_STEP = 1e-5
_STEPS_AT_DOUBLE_COST = 3_000_000  # a step takes longer in a very large solution; at this many, it gets twice the time
_MOST_RESERVED_SHARE = 0.3


class Searchers:
    """Up to `count` search threads on one instance. The random numbers of thread k depend only on the seed and on k.

    With `iterations`, each thread makes that many and takes over no other's solution, so a seed fixes the answer.
    `guide` is a trained agent that biases the choice of moves.
    """

    def __init__(
        self, instance: Instance, budget: Budget, count: int, iterations: int | None = None, guide: Guide | None = None
    ) -> None:
        size = max(1, len(instance.demands) * len(instance.nodes))
        count = max(1, min(count, _MOST_SIZE_OF_ALL_THREADS // size))
        self.incumbent = Incumbent(budget)
        self._guide = None if isinstance(guide, SitePrediction) else guide
        self._groundwork = Groundwork(self.offer, guide if isinstance(guide, SitePrediction) else None)
        self._is_repeatable = iterations is not None  # whether every run must give the same answer

        # One of each for every thread. A `LocalSearch` holds the thread's solution. A `Progress` counts its iterations,
        # passes its improvements to the incumbent, and raises `SearchFinished` when it should end.
        self._rngs = [np.random.default_rng([budget.seed, number]) for number in range(count)]
        self._searches = [LocalSearch(instance, rng) for rng in self._rngs]
        self._progresses = [Progress(search, self.incumbent, iterations) for search in self._searches]
        self._threads = [threading.Thread(target=self._run_thread, args=(number,)) for number in range(count)]

        # A router holds the instance as arrays, and the working memory for finding a route. Anyone may read the arrays,
        # but this router is the first thread's, so no one else may route with it during the search.
        self.router = self._searches[0].router
        self.uses_window_router = bool(self._searches[0].solution.uses_windows.all())  # for every demand
        self._most_reserved_seconds = _MOST_RESERVED_SHARE * budget.remaining
        self._reserve_time(steps=0)
        self._best_offered: Solution | None = None  # the best that came from outside the threads, through `offer`
        self._offer_lock = threading.Lock()  # a search thread offers the constructions
        self._start_routes: RouteTable | None = None  # from which all threads begin; with `None`, each makes its own
        self._failure: BaseException | None = None  # what a thread raised; the caller's thread raises it again
        self._has_counting_bound = threading.Event()

    def offer(self, solution: Solution | None) -> None:
        """Make a solution from elsewhere the incumbent, if it is better.

        If that is before the `with` block, the threads begin from it. It must be valid, and have its objective.
        """
        if solution is None or solution.objective is None:
            return
        with self._offer_lock:
            if solution.objective < self.incumbent.objective:
                self._best_offered = solution
                self.incumbent.offer(solution.objective, route_table_of(self.router, solution))

    def __enter__(self) -> Self:
        self._start_routes = self.incumbent.routing
        self._compile()
        for thread in self._threads:
            thread.start()
        return self

    def _compile(self) -> None:
        """Make Numba compile every kernel that the threads call, or load it, so that no search thread has to."""
        search = self._searches[0]
        search.compile()
        Trial(search).compile()
        describe_routes(self.router, np.zeros(0, np.int64), search.solution.routes.steps[:0])
        if self.router.instance.version == 1:
            prepare_counting(self.router)
        prepare_constructions(self.router.instance)
        prepare_possible_hosts(self.router)
        prepare_facility_location()
        prepare_exchange()

    def __exit__(self, error_type: object, error: BaseException | None, traceback: object) -> None:
        for search in self._searches:
            search.solution.stop[0] = True  # a flag in an array, so that compiled code sees it in mid-repair
        for thread in self._threads:
            thread.join()
        if self._failure is not None and error is None:
            raise self._failure

    def _run_thread(self, number: int) -> None:
        progress = self._progresses[number]
        try:
            construct(progress, self._groundwork, self._rngs[number], self._start_routes, is_first=number == 0)
            if number == 0:
                arcs = progress.search.solution.routes.steps["arc"]  # a route's last step has the arc NONE
                self._reserve_time(steps=int(np.argmax(arcs == NONE, axis=1).sum()))
                self._prove_by_counting(progress)
                self._has_counting_bound.set()
            if self._is_repeatable:  # the bound can end a thread's search, so it must not arrive at a random moment
                self._wait_for_counting_bound(progress)
            if progress.is_stopped:
                return
            with suppress(SearchFinished):
                improve(progress, self._groundwork, self._rngs[number], self._guide)  # ends only by raising
        except BaseException as failure:
            self._failure = failure

    def _reserve_time(self, steps: int) -> None:
        """Set aside the time to read and check routes of this many steps in all."""
        seconds = _RESERVED_SECONDS_PER_DEMAND * len(self.router.instance.demands)
        seconds += _RESERVED_SECONDS_PER_STEP * steps * (1 + steps / _STEPS_AT_DOUBLE_COST)
        self._reserved_seconds = min(seconds, self._most_reserved_seconds)
        for progress in self._progresses:
            progress.reserved_seconds = self._reserved_seconds

    def _prove_by_counting(self, progress: Progress) -> None:
        if self.router.instance.version > 1:  # Its arguments hold only for version 1.
            return
        bound = counting_bound(self.router, lambda: progress.is_stopped, self._demands_not_to_route_again(progress))
        self.incumbent.prove(bound)

    def _demands_not_to_route_again(self, progress: Progress) -> BoolArray | None:
        """Return a mask of the demands that the counting bound should skip, or `None` if it has time for all.

        The bound routes every demand again, to learn where it can run its functions. It stays valid, though weaker,
        if it skips demands that are already served and whose routes cost nothing.
        """
        search = progress.search
        is_served = search.solution.routes.outcomes == SERVED
        served_by_windows = is_served & search.solution.uses_windows
        may_skip: BoolArray = served_by_windows | (is_served & search.router.table.uses_trie)
        if served_by_windows.sum() * len(search.problem.nodes) > _MOST_SIZE_TO_ROUTE_AGAIN:
            return may_skip
        is_short_of_time = not self._is_repeatable and progress.seconds_left < _LEAST_SECONDS_TO_ROUTE_AGAIN
        # Where only sites cost, meeting the counting bound is what ends the search, so it is worth its time.
        if is_short_of_time and may_skip.any() and not search.only_sites_cost:
            return may_skip
        return None

    def _wait_for_counting_bound(self, progress: Progress) -> None:
        while not self._has_counting_bound.wait(_POLL_SECONDS):
            if progress.is_stopped:
                return

    def use(self, count: int) -> None:
        """Let only the first `count` threads run. The others pause after an iteration, until a call includes them."""
        for number, progress in enumerate(self._progresses):
            progress.is_paused = number >= count

    @property
    def are_done(self) -> bool:
        """Whether the search should end: it has failed, is out of time or iterations, or has met the bound."""
        if self._failure is not None or self.incumbent.budget.remaining <= self._reserved_seconds:
            return True
        if self._is_repeatable:
            return not any(thread.is_alive() for thread in self._threads)
        # The incumbent is settled once the bound proves it optimal, or proves that there is no solution.
        return self._has_counting_bound.is_set() and self.incumbent.is_settled

    def wait(self, until: float = inf) -> None:
        """Block until the search is done, or until the counting bound is known and `budget.elapsed` reaches `until`."""
        while not self.are_done:
            if self.incumbent.budget.elapsed >= until and self._has_counting_bound.is_set():
                return
            time.sleep(_POLL_SECONDS)

    def best(self) -> Solution | None:
        """Return the best solution so far with its objective, or `None`. The checker may not have seen it."""
        solution, objective = self._best_and_objective()
        return None if solution is None else replace(solution, objective=objective)

    def _best_and_objective(self) -> tuple[Solution | None, float]:
        routes, objective = self.incumbent.best()
        if self._best_offered is not None and (self._best_offered.objective or 0) <= objective:
            return self._best_offered, self._best_offered.objective or 0.0
        if routes is None:
            return None, inf
        if self._is_repeatable:
            # If threads tie, the incumbent depends on which was quicker. `min` always takes the lowest-numbered one.
            best_search = min(self._searches, key=lambda search: search.best_cost)
            routes = best_search.solution.best
            objective = best_search.best_cost
        return solution_of(self.router, routes), objective

    def answer(self) -> Solution:
        """Return the best routes and the best bound. `meta` has the history of improvements and the bound's source."""
        best, _ = self._best_and_objective()  # each copy of a solution validates all its routes, so none is made
        bound = self.incumbent.bound
        if bound.value == inf:  # a proof that no solution exists; its reason is a clause that says why
            if best is not None:
                raise RuntimeError(f"a fault in vnfgym: a solution was found, and also that {bound.reason}")
            return Solution(status="infeasible", routes=None, meta={"reason": bound.reason})
        # For each improvement, "trace" has [seconds, objective], and "moves" the iterations that its thread had made.
        meta: dict[str, Any] = {"trace": self.incumbent.trace, "moves": self.incumbent.moves}
        if bound.reason:
            meta["bound_by"] = bound.reason
        if best is None:
            return Solution(status="unknown", routes=None, bound=bound.value, meta=meta)
        return Solution(status="feasible", routes=best.routes, bound=bound.value, meta=meta)
