"""The bookkeeping of one thread of the method `search`: how much it has done, and when it pauses or stops.

A *move* of the search changes which nodes may run which functions, and a *repair* then reroutes the demands. A repair
runs for some *rounds*, each of which reroutes up to all the demands. An *iteration* is one repair, or one move that was
ruled out before its repair.

The search's loops have no end of their own. They call `end_iteration`, which raises `SearchFinished` when it is time to
stop. The time limit is watched by the main thread (`threads.py`), which then tells each search thread to stop.
"""

import time

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .incumbent import Incumbent

_PAUSE_POLL_SECONDS = 0.02
_ITERATION_OVERHEAD = 20  # the fixed work of an iteration or a trial, counted as this many rerouted demands
_ROUNDS_PER_ITERATION = 4  # about the work of one
_COST_TOLERANCE = 1e-9  # relative; an incumbent that is better by less than this differs only by rounding
_LEAST_TIMED_SECONDS = 1e-3  # avoids dividing by 0 when the speed is measured at the very start


class SearchFinished(Exception):
    """The thread was told to stop, has made all its iterations, or has met the lower bound."""


class Progress:
    """Counts one thread's work, and exchanges solutions with the incumbent, the best solution of all threads.

    Under an iteration limit the search must repeat exactly. So then the thread bases no choice on the clock, and never
    takes over another thread's solution.
    """

    def __init__(self, search: LocalSearch, incumbent: Incumbent, iteration_limit: int | None) -> None:
        self.search = search  # has this thread's current routes, and its best ones that overload no capacity
        self.incumbent = incumbent
        self.iteration_limit = iteration_limit  # for this thread alone; `None` for no limit
        self.iterations = 0  # made so far
        self._trials = 0  # made so far; an iteration may have many
        self.reserved_seconds = 0.0  # the end of the budget, which is kept for reading the routes back
        self.is_paused = False  # set from another thread, to free this thread's core
        self._adopted: RouteTable | None = None  # the incumbent's routes that this thread last took over
        # In seconds since the run began. Each pause makes it later, so that pauses do not count in the thread's speed.
        self._started = incumbent.budget.elapsed
        self._untimed_work = 0.0  # that was done before `_started`
        self._first_speed = 0.0  # the work per second before `_started`

    @property
    def work(self) -> float:
        """The effort so far, in rerouted demands. Unlike the time, it is the same in every run."""
        reroutes = self.search.solution.header["reroutes"][0]  # compiled code counts them in this array of one record
        return float(reroutes) + _ITERATION_OVERHEAD * (self.iterations + self._trials)

    @property
    def is_stopped(self) -> bool:
        """Whether another thread has told this one to stop."""
        return bool(self.search.solution.stop[0])  # the flag is in an array, so that compiled code can read it too

    def report_best(self) -> None:
        """Offer this thread's best routes to the incumbent."""
        self.incumbent.offer(self.search.best_cost, self.search.solution.best, self.iterations)

    def count_trial(self) -> None:
        """Count the fixed work of a trial, a move that reroutes only a few demands."""
        self._trials += 1

    def end_iteration(self) -> None:
        """Count an iteration and report the best routes. Then raise `SearchFinished`, or wait while paused."""
        self.iterations += 1
        self.report_best()
        is_at_limit = self.iterations == self.iteration_limit
        if self.is_stopped or is_at_limit or self.incumbent.meets_bound(self.search.best_cost):
            raise SearchFinished
        while self.is_paused and not self.is_stopped:
            time.sleep(_PAUSE_POLL_SECONDS)
            self._started += _PAUSE_POLL_SECONDS

    @property
    def is_behind_incumbent(self) -> bool:
        """Whether the incumbent is better than this thread's best, and this thread has yet to take it over."""
        if self.iteration_limit is not None or self.incumbent.routing is self._adopted:
            return False
        return self.incumbent.objective < self.search.best_cost * (1 - _COST_TOLERANCE)

    def adopt_incumbent(self) -> bool:
        """Go on from the incumbent's routes if this thread is behind, and return whether it was."""
        if not self.is_behind_incumbent:
            return False
        routing = self.incumbent.routing
        if routing is None:
            return False
        self._adopted = routing
        self.search.start_from(routing)
        return True

    @property
    def seconds_left(self) -> float:
        """Until the threads are told to stop."""
        return max(0.0, self.incumbent.budget.remaining - self.reserved_seconds)

    def rounds_left(self) -> float:
        """Estimate how often all demands can still be rerouted in the time or the iterations left."""
        if self.iteration_limit is not None:
            return _ROUNDS_PER_ITERATION * (self.iteration_limit - self.iterations)
        return self.seconds_left * self._speed() / max(1, len(self.search.problem.demands))

    def restart_timing(self) -> None:
        """Measure the thread's speed from now on. The time so far went mostly to preparations, which do not recur."""
        self._first_speed = self._speed()
        self._started = self.incumbent.budget.elapsed
        self._untimed_work = self.work

    def _speed(self) -> float:
        """Return the work per second."""
        work = self.work - self._untimed_work
        if self._first_speed and work < len(self.search.problem.demands):
            return self._first_speed
        return work / max(_LEAST_TIMED_SECONDS, self.incumbent.budget.elapsed - self._started)


class Stretch:
    """A phase of one thread's search. It ends after so many rounds, or sooner after a share of the budget that is left.

    Under an iteration limit that share is of the iterations, and the clock is not read.
    """

    def __init__(self, progress: Progress, rounds: float, share: float) -> None:
        self._progress = progress
        self.rounds = min(rounds, share * progress.rounds_left())  # about how many there will be
        self._first_work = progress.work
        self._first_spent = self._spent()
        if progress.iteration_limit is None:
            self._allowed = max(_LEAST_TIMED_SECONDS, share * progress.seconds_left)
        else:
            self._allowed = share * (progress.iteration_limit - progress.iterations)
            rounds = self.rounds
        self._work = rounds * max(1, len(progress.search.problem.demands))

    @property
    def done(self) -> float:
        """The share that has passed, from 0 to 1."""
        by_work = (self._progress.work - self._first_work) / self._work
        by_budget = (self._spent() - self._first_spent) / self._allowed
        return 1.0 if self._progress.is_stopped else min(1.0, max(by_work, by_budget))

    def _spent(self) -> float:
        progress = self._progress
        return progress.incumbent.budget.elapsed if progress.iteration_limit is None else progress.iterations
