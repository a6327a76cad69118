"""The jobs that an exact method runs in the worker process: solve a formulation, relax it, or write it out.

Solvers run in a child process, the worker, so that they can be stopped at any time. A job returns nothing. It passes
each result to a callback as soon as it has it, which sends it to the main process.

A formulation is an integer program with a translation to and from routes, which `builder` makes. It is *exact* unless
it is restricted, say to some of the paths, in which case its bounds do not hold for the instance. `controls` has the
solver's settings, such as its deadline.
"""

import time
from collections.abc import Callable
from math import inf
from typing import Any

from vnfgym.problem import Instance, Solution, check

from .back_ends import optimise
from .controls import Controls
from .formulation import Formulation, FormulationBuilder
from .linear import Values
from .math_opt import relaxation
from .mps import as_mps

ResultCallback = Callable[[Solution | float | dict[str, Any]], None]
"""Sends a result to the main process: a better solution, a better lower bound, or entries for the solution's `meta`."""

# The optimum of an LP is lowered by these before it is claimed as a bound, to allow for the solver's tolerances.
_RELATIVE_MARGIN = 1e-7
_ABSOLUTE_MARGIN = 1e-9


def solve(
    instance: Instance,
    builder: FormulationBuilder,
    start: Solution | None,
    controls: Controls,
    callback: ResultCallback,
) -> None:
    """Solve the formulation, and report each better solution and, if the formulation is exact, each better bound.

    The bound `inf` proves that the instance has no solution.
    """
    formulation = build(instance, builder, controls, callback)
    hint = {} if start is None else formulation.hint(start)  # the variables' values in that solution
    on_values = SolutionReporter(formulation, start, callback).try_values
    # `optimise` solves the model. It passes each better solution to `on_values`, and each better bound to `on_bound`.
    if formulation.is_exact:
        optimise(formulation.model, hint, controls, on_values, on_bound=callback)
    else:
        optimise(formulation.model, hint, controls, on_values)


def relax(instance: Instance, builder: FormulationBuilder, controls: Controls, callback: ResultCallback) -> None:
    """Report the optimum of the LP relaxation, and also report it as a bound if the formulation is exact."""
    formulation = build(instance, builder, controls, callback)
    value = relaxation(formulation.model.matrices(), controls)
    if value is None:  # it was not solved, as when time runs out; an infeasible LP has the value `inf`
        return
    callback({"relaxation": value if value < inf else "infeasible"})
    if formulation.is_exact:
        callback(value * (1 - _RELATIVE_MARGIN) - _ABSOLUTE_MARGIN)


def export(instance: Instance, builder: FormulationBuilder, controls: Controls, callback: ResultCallback) -> None:
    """Report the text of the model's MPS file."""
    model = build(instance, builder, controls, callback).model
    callback({"mps": as_mps(model.matrices(), model.names())})


def build(instance: Instance, builder: FormulationBuilder, controls: Controls, callback: ResultCallback) -> Formulation:
    """Build the formulation, report its size, and return it."""
    started = time.perf_counter()
    formulation = builder(instance, controls)
    model = formulation.model.matrices()
    facts = {
        "variables": len(model.cost),
        "integer_variables": int(model.integer.sum()),
        "constraints": len(model.row_upper),
        "nonzeros": int(model.matrix.nnz),
        "build_seconds": round(time.perf_counter() - started, 4),
        "exact": formulation.is_exact,
    }
    callback({"model": {**facts, **formulation.facts}})  # a formulation may add statistics of its own
    return formulation


class SolutionReporter:
    """Turns a solver's solutions into routes, and reports those that are valid and better than all before."""

    def __init__(self, formulation: Formulation, start: Solution | None, callback: ResultCallback) -> None:
        self.formulation = formulation
        self.callback = callback
        self.best_objective = inf if start is None or start.objective is None else start.objective

    def try_values(self, values: Values) -> None:
        """Report the solution with these values of the variables, if it is valid and the best so far."""
        routes = self.formulation.routes(values)
        # The solution checker computes the true objective, and gives `None` if the routes break a rule.
        objective = check(self.formulation.instance, Solution(routes=routes)).objective
        if objective is not None and objective < self.best_objective:
            self.best_objective = objective
            self.callback(Solution(routes=routes, objective=objective))
