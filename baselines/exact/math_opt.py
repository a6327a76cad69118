"""The one module that talks to SCIP, HiGHS and GLOP, through MathOpt.

Models go in and out as protocol buffers, since Python objects for each variable would cost more than the solve.
"""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.math_opt import callback_pb2, model_parameters_pb2, model_pb2, parameters_pb2, result_pb2, solution_pb2
from ortools.math_opt.core.python import solver
from scipy.sparse import csr_array, vstack

from vnfgym.problem import Unsupported

from .controls import Controls, Listener, Outcome
from .linear import Matrices, Program, Values
from .ranges import beyond_float_range

_MARGIN = 1e-7  # of a bound from floating-point arithmetic
_UNREACHABLE = 1e19
_SOLVERS = {"scip": parameters_pb2.SOLVER_TYPE_GSCIP, "highs": parameters_pb2.SOLVER_TYPE_HIGHS}
_OPTIMAL = result_pb2.TERMINATION_REASON_OPTIMAL
# Every variable has bounds, so no model is unbounded.
_INFEASIBLE = (result_pb2.TERMINATION_REASON_INFEASIBLE, result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED)
_BASIC, _FIXED = solution_pb2.BASIS_STATUS_BASIC, solution_pb2.BASIS_STATUS_FIXED_VALUE
_AT_LOWER, _AT_UPPER = solution_pb2.BASIS_STATUS_AT_LOWER_BOUND, solution_pb2.BASIS_STATUS_AT_UPPER_BOUND
_TRUSTED = (_OPTIMAL, result_pb2.TERMINATION_REASON_FEASIBLE, result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND)


def minimise(model: Matrices, hint: Mapping[int, float], controls: Controls, listener: Listener) -> Outcome:
    """SCIP tells of each solution as it finds it. HiGHS tells of its best only when it stops."""
    program, unit = _conditioned(model)
    hints = model_parameters_pb2.ModelSolveParametersProto()
    if hint:
        given = hints.solution_hints.add().variable_values
        given.ids.extend(list(hint))
        given.values.extend(list(hint.values()))

    def read(vector: Any) -> Values:
        values = np.zeros(len(model.cost))
        values[np.array(vector.ids, np.int64)] = vector.values
        return np.where(model.integer, values.round(), values)

    proto = _model(program, model.integer)
    result = _solve(proto, controls, hints, lambda vector: listener.solution(read(vector)))
    reason, found = result.termination.reason, [each.primal_solution for each in result.solutions]
    found = [each for each in found if each.feasibility_status == solution_pb2.SOLUTION_STATUS_FEASIBLE]
    if reason in _INFEASIBLE:
        return Outcome("infeasible")
    if reason not in _TRUSTED:
        return Outcome("stopped")
    values = read(found[0].variable_values) if found else None
    bound = result.termination.objective_bounds.dual_bound * unit + model.offset
    margin = _MARGIN * (abs(bound) + unit)
    if values is not None:
        listener.solution(values)
        if reason == _OPTIMAL and abs((objective := float(model.cost @ values) + model.offset) - bound) <= margin:
            bound, margin = objective, 0.0
    if abs(bound) < inf:
        listener.bound(bound - margin)
    return Outcome("optimal", values) if reason == _OPTIMAL else Outcome("stopped")


def relaxation(model: Matrices, controls: Controls) -> float | None:
    """The value of the LP relaxation, by HiGHS: `inf` if it has no solution, `None` if time ran out."""
    if reason := beyond_float_range(model):
        raise Unsupported(f"these magnitudes in a relaxation: {reason}")
    program, unit = _conditioned(model)
    result = _solve(_model(program, np.zeros(len(model.cost), bool)), controls._replace(back_end="highs"))
    if result.termination.reason == _OPTIMAL:
        return float(result.termination.objective_bounds.primal_bound * unit + model.offset)
    return inf if result.termination.reason in _INFEASIBLE else None


class Basis(NamedTuple):
    variables: NDArray[np.bool_]  # whether each is basic
    rows: NDArray[np.bool_]


class Vertex(NamedTuple):
    values: Values
    prices: Values  # what a unit of each row's left side costs
    basis: Basis


def simplex(program: Program, start: Basis, deadline: float) -> Vertex | None:
    """An optimum of a linear program that has one, by GLOP from a basis; `None` if time runs out.

    Variables outside the basis start at their lower bound, and rows at their upper. It need not be a true basis.
    """
    hints, basic = model_parameters_pb2.ModelSolveParametersProto(), np.concatenate([start.rows, start.variables])
    surplus = int(basic.sum()) - len(start.rows)  # MathOpt insists on the count
    basic[np.flatnonzero(basic == (surplus > 0))[: abs(surplus)]] = surplus < 0
    given, ends = hints.initial_basis, len(start.rows)
    for vector, flags, lower, upper, otherwise in (
        (given.constraint_status, basic[:ends], program.row_lower, program.row_upper, _AT_UPPER),
        (given.variable_status, basic[ends:], program.lower, program.upper, _AT_LOWER),
    ):
        vector.ids.extend(range(len(flags)))
        vector.values.extend(np.where(flags, _BASIC, np.where(lower == upper, _FIXED, otherwise)).tolist())
    parameters = _parameters(Controls(deadline))
    parameters.presolve = parameters_pb2.EMPHASIS_OFF  # it would throw the basis away
    parameters.glop.change_status_to_imprecise = False  # its answers are only ever a guide
    model, events = _model(program, np.zeros(len(program.cost), bool)), callback_pb2.CallbackRegistrationProto()
    kind, initialiser = parameters_pb2.SOLVER_TYPE_GLOP, parameters_pb2.SolverInitializerProto()
    result = solver.solve(model, kind, initialiser, parameters, hints, None, events, None, None)
    if result.termination.reason != _OPTIMAL:
        return None
    found = result.solutions[0]
    statuses = (found.basis.variable_status, found.basis.constraint_status)
    return Vertex(
        np.fromiter(found.primal_solution.variable_values.values, float),
        -np.fromiter(found.dual_solution.dual_values.values, float),
        Basis(*(np.fromiter(vector.values, np.int64) == _BASIC for vector in statuses)),
    )


def mixed_bound(program: Program, integer: NDArray[np.bool_], deadline: float, enough: float) -> float:
    """SCIP's bound on a mixed-integer program: at most `enough`, which it is if no solution costs less."""
    if enough < inf:  # SCIP's own `limits/dual` ends in a status on which OR-Tools 9.15 aborts
        program = program._replace(
            matrix=csr_array(vstack([program.matrix, csr_array(program.cost[None])])),
            row_lower=np.append(program.row_lower, -inf),
            row_upper=np.append(program.row_upper, enough),
        )
    ending = _solve(_model(program, integer), Controls(deadline, back_end="scip")).termination
    if ending.reason == result_pb2.TERMINATION_REASON_INFEASIBLE:
        return enough
    return max(0.0, float(ending.objective_bounds.dual_bound)) if ending.reason in _TRUSTED else 0.0


def _conditioned(model: Matrices) -> tuple[Program, float]:
    """With numbers that suit absolute tolerances, and the unit of its objective.

    A row whose coefficients are of ordinary size is left as it is, so that the solver can see that they are whole.
    """
    program = model.program()
    matrix = program.matrix.copy()
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(matrix.shape[0])
    scales = np.where((largest > 0) & ((largest < 0.1) | (largest > 1e5)), largest, 1.0)
    matrix.data /= np.repeat(scales, np.diff(matrix.indptr))
    cost = np.where(program.upper > 0, program.cost, 0.0)
    costs = np.abs(cost[cost != 0])
    unit = 1.0 if not len(costs) or 0.1 <= costs.min() <= costs.max() <= 1e6 else max(costs.min(), 1e-9 * costs.max())
    lower, upper = program.row_lower / scales, program.row_upper / scales
    # SCIP refuses a huge limit. Coefficients and variables are of ordinary size by now, so no row can reach one.
    upper[upper > _UNREACHABLE] = inf
    lower = np.minimum(lower, _UNREACHABLE)
    return program._replace(cost=cost / unit, matrix=matrix, row_lower=lower, row_upper=upper), float(unit)


def _parameters(controls: Controls) -> Any:
    parameters = parameters_pb2.SolveParametersProto()
    parameters.random_seed = controls.seed % 2**31
    if controls.deadline < inf:  # both overrun a little, and what they have not told by the deadline is lost
        seconds = 0.95 * (controls.deadline - time.time()) - 0.1
        parameters.time_limit.FromTimedelta(timedelta(seconds=min(1e8, max(1e-3, seconds))))
    return parameters


def _solve(model: Any, controls: Controls, hints: Any = None, on_solution: Callable[[Any], None] | None = None) -> Any:
    parameters, events = _parameters(controls), callback_pb2.CallbackRegistrationProto()
    parameters.relative_gap_tolerance, parameters.absolute_gap_tolerance = controls.gap, 0
    if not any(model.variables.integers) and controls.back_end == "highs":  # quicker than the simplex method here
        parameters.lp_algorithm = parameters_pb2.LP_ALGORITHM_BARRIER

    def hear(event: Any) -> Any:
        if on_solution is not None:
            on_solution(event.primal_solution_vector)
        return callback_pb2.CallbackResultProto()

    if listens := on_solution is not None and controls.back_end == "scip":
        events.request_registration.append(callback_pb2.CALLBACK_EVENT_MIP_SOLUTION)
    hints = model_parameters_pb2.ModelSolveParametersProto() if hints is None else hints
    kind, initialiser = _SOLVERS[controls.back_end], parameters_pb2.SolverInitializerProto()
    with _without_stderr() if listens else nullcontext():
        return solver.solve(model, kind, initialiser, parameters, hints, None, events, hear if listens else None, None)


@contextmanager
def _without_stderr() -> Iterator[None]:
    """With any callback, OR-Tools 9.15 makes SCIP print an error that has no effect."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _model(program: Program, integer: NDArray[np.bool_]) -> Any:
    model, matrix = model_pb2.ModelProto(), program.matrix
    for part, lower, upper in (
        (model.variables, program.lower, program.upper),
        (model.linear_constraints, program.row_lower, program.row_upper),
    ):
        part.ids.extend(range(len(lower)))
        part.lower_bounds.extend(lower.tolist())
        part.upper_bounds.extend(upper.tolist())
    model.variables.integers.extend(integer.tolist())
    priced = np.flatnonzero(program.cost)
    model.objective.linear_coefficients.ids.extend(priced.tolist())
    model.objective.linear_coefficients.values.extend(program.cost[priced].tolist())
    matrix.sum_duplicates()
    entries = model.linear_constraint_matrix
    entries.row_ids.extend(np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)).tolist())
    entries.column_ids.extend(matrix.indices.tolist())
    entries.coefficients.extend(matrix.data.tolist())
    return model
