"""What the threads of a search share: the best routing, the best bound, and advice on sites."""

import threading
from collections import deque
from math import inf

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.route_table import RouteTable, trimmed
from vnfgym.methods import Budget
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

from ..lp.lower_bound import Bound, better


class Incumbent:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.objective, self.bound = inf, Bound()
        self.routing: RouteTable | None = None
        self.trace: list[list[float]] = []  # seconds and objective, at each improvement
        self.moves: list[int] = []  # the iterations that its thread had taken by then
        self.advice: deque[BoolArray] = deque()  # sets of sites that a relaxation favours, the likeliest first
        self._lock = threading.Lock()

    def is_met_by(self, objective: float) -> bool:
        """Whether this objective meets the bound. Where there is no solution, any does."""
        return self.bound.value >= objective * (1 - OPTIMALITY_TOLERANCE)

    @property
    def is_settled(self) -> bool:
        return self.is_met_by(self.objective)

    def offer(self, objective: float, routing: RouteTable, iterations: int = 0) -> None:
        with self._lock:
            if objective < self.objective * (1 - 1e-12):
                self.routing, self.objective = trimmed(routing), objective
                self.trace.append([round(self.budget.elapsed, 4), objective])
                self.moves.append(iterations)

    def prove(self, bound: Bound) -> None:
        with self._lock:
            self.bound = better(self.bound, bound)

    def take_advice(self) -> BoolArray | None:
        with self._lock:
            return self.advice.popleft() if self.advice else None
