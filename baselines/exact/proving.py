"""Solving a formulation until the checker's objective meets the solver's bound. This runs in the worker process."""

from collections.abc import Callable
from math import inf

from vnfgym.problem import Instance, Solution, check

from .cp_sat import Controls, Listener, minimise
from .layered import LayeredFormulation
from .linear import Values


class _Best:
    """The best checked solution and the best bound so far. Tells of each improvement."""

    def __init__(self, formulation: LayeredFormulation, start: Solution | None, tell: Callable[[object], None]) -> None:
        self.formulation, self.solution, self.tell = formulation, start, tell
        self.objective = inf if start is None or start.objective is None else start.objective
        self.bound = 0.0

    def try_values(self, values: Values) -> None:
        solution = Solution(routes=self.formulation.routes(values))
        objective = check(self.formulation.instance, solution).objective
        if objective is not None and objective < self.objective:
            self.solution, self.objective = solution, objective
            self.tell(solution)

    def try_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.tell(bound)


def solve_layered(
    instance: Instance,
    start: Solution | None,
    bound: float,
    controls: tuple[float, int, int],
    tell: Callable[[object], None],
) -> None:
    """Tell of each better `Solution` and each better bound. The bound `inf` proves that there is no solution.

    The `bound` given must be proven: the model leaves out whatever would cost less.
    """
    formulation = LayeredFormulation(instance)
    best = _Best(formulation, start, tell)
    while True:
        hint = {} if best.solution is None else formulation.hint(best.solution)
        outcome = minimise(
            formulation.model.matrices(),
            hint,
            Controls(*controls, floor=bound),
            Listener(best.try_values, best.try_bound),
        )
        if outcome.status == "infeasible":
            best.try_bound(inf)
        if outcome.values is None:
            return
        best.try_values(outcome.values)
        if best.objective <= best.bound * (1 + 1e-9) or not formulation.model.cut_off_overloads(outcome.values):
            return
