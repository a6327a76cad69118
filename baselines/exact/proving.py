"""The worker's side of an exact method: build a formulation, then solve it, relax it or write it out."""

import time
from collections.abc import Callable
from math import inf
from typing import Any

from vnfgym.problem import Instance, Solution, check

from .back_ends import optimise
from .controls import Controls
from .formulation import Formulation, Recipe
from .linear import Values
from .math_opt import relaxation
from .mps import as_mps

Tell = Callable[[Solution | float | dict[str, Any]], None]  # a better solution, a better bound, or facts for `meta`


def solve(instance: Instance, recipe: Recipe, start: Solution | None, controls: Controls, tell: Tell) -> None:
    """The bound `inf` proves that there is no solution. A restricted model tells of no bound."""
    formulation = build(instance, recipe, controls, tell)
    hint = {} if start is None else formulation.hint(start)
    on_bound = tell if formulation.is_exact else lambda _: None
    optimise(formulation.model, hint, controls, Checker(formulation, start, tell).try_values, on_bound)


def relax(instance: Instance, recipe: Recipe, controls: Controls, tell: Tell) -> None:
    formulation = build(instance, recipe, controls, tell)
    if (value := relaxation(formulation.model.matrices(), controls)) is not None:
        tell({"relaxation": value if value < inf else "infeasible"})
        if formulation.is_exact:
            tell(value * (1 - 1e-7) - 1e-9)


def export(instance: Instance, recipe: Recipe, controls: Controls, tell: Tell) -> None:
    model = build(instance, recipe, controls, tell).model
    tell({"mps": as_mps(model.matrices(), model.names())})


def build(instance: Instance, recipe: Recipe, controls: Controls, tell: Tell) -> Formulation:
    started = time.perf_counter()
    formulation = recipe(instance, controls)
    model = formulation.model.matrices()
    facts = {
        "variables": len(model.cost),
        "integer_variables": int(model.integer.sum()),
        "constraints": len(model.row_upper),
        "nonzeros": int(model.matrix.nnz),
        "build_seconds": round(time.perf_counter() - started, 4),
        "exact": formulation.is_exact,
    }
    tell({"model": {**facts, **formulation.facts}})
    return formulation


class Checker:
    """Reads values back as routes, and tells of each solution that the checker finds valid and better."""

    def __init__(self, formulation: Formulation, start: Solution | None, tell: Tell) -> None:
        self.formulation, self.tell = formulation, tell
        self.objective = inf if start is None or start.objective is None else start.objective

    def try_values(self, values: Values) -> None:
        routes = self.formulation.routes(values)
        objective = check(self.formulation.instance, Solution(routes=routes)).objective
        if objective is not None and objective < self.objective:
            self.objective = objective
            self.tell(Solution(routes=routes, objective=objective))
