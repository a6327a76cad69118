"""What the threads of the method `search` share: the best solution so far, and the best lower bound.

The method `auto` runs solvers beside the search. They add their own solutions and bounds here, and suggest sets of
*sites* to try. A site is a network function on a node.
"""

import threading
from collections import deque
from math import inf

from vnfgym.engine.route_table import RouteTable, trimmed
from vnfgym.methods import Budget
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

from ..lp.lower_bound import Advice, Bound, better

_LEAST_IMPROVEMENT = 1e-12  # relative; anything smaller is rounding


class Incumbent:
    """The best routes and the best bound of a run, and the history of improvements. Any thread may call its methods."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget  # the run's time limit and clock
        self.objective = inf  # of the best solution so far, or `inf` if there is none
        self.routing: RouteTable | None = None  # the routes that have this objective
        self.bound = Bound()  # a value and its reason. The value starts at 0, and `inf` proves that no solution exists.
        self.trace: list[list[float]] = []  # the seconds and the objective at each improvement
        # For each improvement, the iterations that its thread had made by then. A thread makes about one iteration for
        # each *move*, or change of sites, that it tries.
        self.moves: list[int] = []
        # Sets of sites that an LP relaxation favours and no thread has tried yet. The method `auto` appends them.
        self.advice: deque[Advice] = deque()
        self._lock = threading.Lock()

    def meets_bound(self, objective: float) -> bool:
        """Return whether an objective is as low as the bound, within a relative tolerance. A bound of `inf` is met."""
        return self.bound.value >= objective * (1 - OPTIMALITY_TOLERANCE)

    @property
    def is_settled(self) -> bool:
        """Whether the incumbent is proven optimal, or the instance infeasible."""
        return self.meets_bound(self.objective)

    def offer(self, objective: float, routing: RouteTable, iterations: int = 0) -> None:
        """Keep a copy of these valid routes if they are the best so far. `iterations` is recorded in `moves`."""
        with self._lock:
            if objective < self.objective * (1 - _LEAST_IMPROVEMENT):
                self.routing = trimmed(routing)  # a compact copy; the table pads its routes to one length
                self.objective = objective
                self.trace.append([round(self.budget.elapsed, 4), objective])
                self.moves.append(iterations)

    def best(self) -> tuple[RouteTable | None, float]:
        """Return the best routes with their objective."""
        with self._lock:
            return self.routing, self.objective

    def prove(self, bound: Bound) -> None:
        """Keep this lower bound if it is the highest so far."""
        with self._lock:
            self.bound = better(self.bound, bound)

    def take_advice(self) -> Advice | None:
        """Remove and return the next suggested set of sites, or return `None` if there is none."""
        with self._lock:
            return self.advice.popleft() if self.advice else None
