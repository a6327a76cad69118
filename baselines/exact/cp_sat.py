"""Solve an integer linear model with OR-Tools' CP-SAT. No other module calls CP-SAT.

CP-SAT takes only integer coefficients, so `scaling.py` scales the constraints and the costs and rounds them down. That
gives a relaxation: no solution is lost and every bound is valid, but a solution may exceed a capacity by a tiny amount.
Rounding down could tighten a row's lower bound, but the models give one only to rows that are scaled exactly.

Rounding the costs can hide which solution is best. So after an optimal solve, `minimise` confines the rounded objective
to the few values that could still be best, and minimises the part of the costs that the rounding left out. It repeats
this refinement until the true objective meets the bound.

A model, of type `Matrices`, is: minimise `cost @ x + offset` subject to its rows and `0 <= x <= upper`. CP-SAT takes
every variable as an integer. A variable's or a row's `domain` is its [lower, upper] bounds. A real bound is loosened by
the tiny ROUNDING_MARGIN before it is rounded to an integer, so that a floating-point error cannot tighten it.
"""

import time
from collections.abc import Mapping
from math import ceil, floor, inf
from typing import Any

import numpy as np
from ortools.sat.python import cp_model
from scipy.sparse import csr_array

from .controls import Controls, Listener, Outcome
from .linear import Matrices, Values
from .ranges import require_integer_range
from .scaling import ROUNDING_MARGIN, integer_rows, scale_rows

_PRECISION = 1e-10  # the relative gap within which an objective is called optimal
_NEGLIGIBLE = 1e-15  # costs that cancel the model's `offset` to within this share of it make an objective of 0
_UNBOUNDED = 2**40  # stands for an infinite bound, which CP-SAT does not have


def minimise(model: Matrices, hint: Mapping[int, float], controls: Controls, listener: Listener) -> Outcome:
    """Minimise the model's objective, passing each solution and each lower bound to the listener.

    `hint` maps the indices of variables to their values in a solution to start from. `controls` has the solver's
    settings. The outcome has the variables' values only if its status is "optimal".
    """
    require_integer_range(model)  # refuses a model whose variables' upper bounds are too large
    sat = _model_without_objective(model)
    num_variables = len(model.cost)
    # The true objective is always `cost @ x + offset`. Each refinement changes both, and adds a variable.
    cost = model.cost
    offset = model.offset
    upper = model.upper
    is_first_solve = True
    while True:
        # The costs are scaled as a matrix of one row. `integer_cost` is `cost * factor` rounded down, except that a
        # number just below an integer is rounded up. `scaled.excess` is the most that rounding up can add to the
        # integer objective, `integer_cost @ x`.
        scaled = scale_rows(csr_array(cost[None]), upper)
        integer_cost = scaled.matrix.toarray()[0]
        factor = float(scaled.factor[0])
        _set_objective(sat, integer_cost)
        _set_hint(sat, hint)
        # A lower bound that is already proven lets CP-SAT stop at a solution that meets it. It is converted to the
        # integer objective's scale, less the most that rounding can have taken from any solution.
        if is_first_solve and controls.lower_bound > 0 and integer_cost.any():
            lost_by_rounding = np.maximum(0, cost * factor - integer_cost) @ upper
            _bound_objective(sat, (controls.lower_bound * (1 - _PRECISION) - offset) * factor - lost_by_rounding)

        # The true objective is at least `base + integer_cost @ x / factor`.
        base = offset - float(scaled.excess[0]) / factor
        status, values = _solve(sat, controls, listener, num_variables, base, factor)
        if status != "optimal" or values is None:
            return Outcome(status)
        integer_optimum = float(integer_cost @ values)
        objective = float(cost @ values) + offset
        bound = base + integer_optimum / factor
        # No objective is negative, so 0 is optimal, although no relative precision can be reached there.
        if objective <= _NEGLIGIBLE * model.offset or objective - bound <= _PRECISION * objective:
            return Outcome("optimal", values[:num_variables])

        # Write `integer_cost @ x = integer_optimum + s`, with a surplus s >= 0. A solution that is no worse than this
        # one has `base + (integer_optimum + s) / factor <= objective`, which limits s. Substituting gives the true
        # objective as `(cost - integer_cost / factor) @ x + s / factor + offset + integer_optimum / factor`. These new
        # costs are tiny, so the next solve can scale them by a much larger factor.
        most_surplus = floor((objective - base) * factor - integer_optimum + ROUNDING_MARGIN)
        _add_surplus_variable(sat, integer_cost, int(integer_optimum), most_surplus)
        cost = np.append(cost - integer_cost / factor, 1 / factor)
        offset += integer_optimum / factor
        upper = np.append(upper, most_surplus)
        hint = dict(enumerate([*values.tolist(), 0]))  # this solution, whose surplus is 0
        is_first_solve = False


def _model_without_objective(model: Matrices) -> Any:
    """Return a CP-SAT model with the variables and the scaled constraints."""
    sat = cp_model.CpModel()
    variables = sat.proto.variables
    for upper in model.upper.astype(np.int64).tolist():
        variables.add().domain.extend([0, upper])

    matrix, row_lower, row_upper = integer_rows(model)  # the scaled rows as a CSR matrix, and their bounds
    starts = matrix.indptr.tolist()
    columns = matrix.indices.tolist()
    coefficients = matrix.data.tolist()
    for start, end, low, high in zip(starts[:-1], starts[1:], _finite(row_lower), _finite(row_upper), strict=True):
        is_trivial = start == end and low <= 0 <= high  # a row with no terms, which always holds
        if not is_trivial:
            _add_row(sat, columns[start:end], coefficients[start:end], low, high)
    return sat


def _finite(bounds: Values) -> list[int]:
    return list(bounds.clip(-_UNBOUNDED, _UNBOUNDED).astype(np.int64).tolist())


def _add_row(sat: Any, variables: list[int], coefficients: list[int], low: int, high: int) -> None:
    row = sat.proto.constraints.add().linear
    row.vars.extend(variables)
    row.coeffs.extend(coefficients)
    row.domain.extend([low, high])


def _set_objective(sat: Any, integer_cost: Values) -> None:
    sat.clear_objective()
    used = np.flatnonzero(integer_cost)
    sat.proto.objective.vars.extend(used.tolist())
    sat.proto.objective.coeffs.extend(integer_cost[used].tolist())


def _set_hint(sat: Any, hint: Mapping[int, float]) -> None:
    sat.clear_hints()
    if hint:
        sat.proto.solution_hint.vars.extend(list(hint))
        sat.proto.solution_hint.values.extend([int(value) for value in hint.values()])


def _bound_objective(sat: Any, lower_bound: float) -> None:
    """Require the integer objective to be at least `lower_bound`, which may be huge or `inf`."""
    clipped = np.clip(lower_bound - ROUNDING_MARGIN, -_UNBOUNDED, _UNBOUNDED)
    sat.proto.objective.domain.extend([ceil(clipped), _UNBOUNDED])


def _add_surplus_variable(sat: Any, integer_cost: Values, integer_optimum: int, most_surplus: int) -> None:
    """Add a variable s from 0 to `most_surplus`, and the constraint `integer_cost @ x - s = integer_optimum`."""
    sat.proto.variables.add().domain.extend([0, most_surplus])
    surplus = len(integer_cost)  # the new variable's index
    used = np.flatnonzero(integer_cost)
    _add_row(sat, [*used.tolist(), surplus], [*integer_cost[used].tolist(), -1], integer_optimum, integer_optimum)


def _solve(sat: Any, controls: Controls, listener: Listener, num_variables: int, base: float, factor: float) -> Outcome:
    """Run CP-SAT once.

    The listener gets the first `num_variables` values of each solution, which leaves out the surplus variables. It gets
    each bound b on the integer objective as `base + b / factor`, a bound on the true one. The outcome has all values.
    """

    def on_bound(bound: float) -> None:
        listener.bound(base + bound / factor)

    class SolutionCallback(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
        def on_solution_callback(self) -> None:
            listener.solution(np.fromiter(self.response_proto.solution, float, num_variables))

    solver = cp_model.CpSolver()
    solver.best_bound_callback = on_bound
    _apply_controls(solver.parameters, controls)
    _tune_for_flow_models(solver.parameters)

    status = solver.solve(sat, SolutionCallback())
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {sat.validate() or solver.solution_info()}")
    if status == cp_model.INFEASIBLE:
        return Outcome("infeasible")
    if status != cp_model.OPTIMAL:
        return Outcome("stopped")
    on_bound(solver.best_objective_bound)
    return Outcome("optimal", np.fromiter(solver.response_proto.solution, float))


def _apply_controls(parameters: Any, controls: Controls) -> None:
    if controls.deadline < inf:
        parameters.max_time_in_seconds = max(0.0, controls.deadline - time.time())
    parameters.max_deterministic_time = controls.work  # a limit on work done, which unlike a deadline is repeatable
    parameters.random_seed = controls.seed % 2**31  # it must fit a signed 32-bit integer
    parameters.num_workers = controls.threads
    parameters.absolute_gap_limit = 0
    parameters.relative_gap_limit = 0
    parameters.catch_sigint_signal = False  # vnfgym handles Ctrl-C itself


def _tune_for_flow_models(parameters: Any) -> None:
    """Make CP-SAT use the whole LP relaxation from the start, and cut its presolve short.

    Flow models depend on their LP bound. With few threads the default search hardly uses it, and presolves for long.
    """
    parameters.extra_subsolvers.append("max_lp")  # the search strategy that puts every constraint into its LP
    if parameters.num_workers == 1:
        parameters.linearization_level = 2  # the same for a single thread, which runs only the default strategy
    parameters.add_lp_constraints_lazily = False
    parameters.root_lp_iterations = 100_000  # far above the default, so that the first LP is not cut short

    parameters.max_presolve_iterations = 1
    parameters.cp_model_probing_level = 0
    parameters.symmetry_level = 0
    parameters.find_big_linear_overlap = False
