"""Solve linear and integer programs with SCIP, HiGHS and GLOP, through OR-Tools' MathOpt. No other module calls them.

`minimise` solves an integer model, and `relaxation` its LP relaxation. `simplex` solves an LP from a given basis, for
column generation. `mixed_bound` returns only a lower bound on a mixed-integer program. The first two rescale extreme
numbers, and the last two pass them on as they are.

Models go in and out as protocol buffers, since Python objects for each variable would cost more than the solve.

A `Program` is the arrays of a linear program. `Matrices` also marks the integer variables, and has the objective's
constant `offset`. `Controls` is the solver's settings. Deadlines are by `time.time()`. A `Listener` is a pair of
callbacks, for solutions and for lower bounds. An `Outcome` is a status, with the variables' values if it is "optimal".
"""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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

_BOUND_MARGIN = 1e-7  # `minimise` lowers a solver's bound by this share, to allow for its floating-point errors

# The solvers have absolute tolerances, so they need numbers of ordinary size. A row is rescaled if its largest
# coefficient is outside the range below, and all costs are rescaled if any nonzero one is outside theirs.
_LEAST_ORDINARY = 0.1  # for both coefficients and costs
_LARGEST_ORDINARY_COEFFICIENT = 1e5
_LARGEST_ORDINARY_COST = 1e6
_LEAST_COST_UNIT = 1e-9  # the costs' divisor is at least this share of the largest cost, so no cost ends up above 1e9
_LARGEST_ROW_BOUND = 1e19  # SCIP refuses larger finite bounds

# The solvers overrun their limits a little, and a result that comes after the deadline is lost. So a solver gets this
# share of the remaining time, less a reserve.
_TIME_SHARE = 0.95
_RESERVE_SECONDS = 0.1

_SOLVERS = {"scip": parameters_pb2.SOLVER_TYPE_GSCIP, "highs": parameters_pb2.SOLVER_TYPE_HIGHS}
_OPTIMAL = result_pb2.TERMINATION_REASON_OPTIMAL
# Every variable has bounds, so no model is unbounded.
_INFEASIBLE = (result_pb2.TERMINATION_REASON_INFEASIBLE, result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED)
# After any other ending, such as a numerical error, the solver's bound is not used.
_TRUSTED = (_OPTIMAL, result_pb2.TERMINATION_REASON_FEASIBLE, result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND)
_BASIC = solution_pb2.BASIS_STATUS_BASIC
_FIXED = solution_pb2.BASIS_STATUS_FIXED_VALUE
_AT_LOWER = solution_pb2.BASIS_STATUS_AT_LOWER_BOUND
_AT_UPPER = solution_pb2.BASIS_STATUS_AT_UPPER_BOUND


def minimise(model: Matrices, hint: Mapping[int, float], controls: Controls, listener: Listener) -> Outcome:
    """Minimise an integer model with SCIP or HiGHS, passing solutions and the final bound to the listener.

    SCIP reports each solution as it finds it. HiGHS reports its best solution only when it stops. `hint` maps the
    indices of variables to their values in a solution to start from. The caller must have checked the model's numbers
    with `beyond_float_range`.
    """
    program, cost_unit = _rescaled(model)
    hints = model_parameters_pb2.ModelSolveParametersProto()
    if hint:
        hinted = hints.solution_hints.add().variable_values
        hinted.ids.extend(list(hint))
        hinted.values.extend(list(hint.values()))

    def dense(vector: Any) -> Values:
        values = np.zeros(len(model.cost))
        values[np.array(vector.ids, np.int64)] = vector.values
        return np.where(model.integer, values.round(), values)

    proto = _model_proto(program, model.integer)
    result = _solve(proto, controls, hints, lambda vector: listener.solution(dense(vector)))
    reason = result.termination.reason
    if reason in _INFEASIBLE:
        return Outcome("infeasible")
    if reason not in _TRUSTED:
        return Outcome("stopped")

    solutions = [solution.primal_solution for solution in result.solutions]
    feasible = [each for each in solutions if each.feasibility_status == solution_pb2.SOLUTION_STATUS_FEASIBLE]
    values = dense(feasible[0].variable_values) if feasible else None
    bound = result.termination.objective_bounds.dual_bound * cost_unit + model.offset
    margin = _BOUND_MARGIN * (abs(bound) + cost_unit)  # `cost_unit` covers the solver's absolute error near 0
    if values is not None:
        listener.solution(values)
        objective = float(model.cost @ values) + model.offset
        # A proven optimum is its own bound. With the margin taken off, the caller would see a gap that is not there.
        if reason == _OPTIMAL and abs(objective - bound) <= margin:
            bound = objective
            margin = 0.0
    if abs(bound) < inf:
        listener.bound(bound - margin)
    return Outcome("optimal", values) if reason == _OPTIMAL else Outcome("stopped")


def relaxation(model: Matrices, controls: Controls) -> float | None:
    """Return the optimum of the LP relaxation, by HiGHS: `inf` if it is infeasible, `None` if it was not solved."""
    # `reason` says which of the model's numbers are too extreme for HiGHS. The user sees the message after the method's
    # name and the words "cannot honour".
    if reason := beyond_float_range(model):
        raise Unsupported(f"these magnitudes in a relaxation: {reason}")
    program, cost_unit = _rescaled(model)
    proto = _model_proto(program, integer=np.zeros(len(model.cost), bool))
    termination = _solve(proto, controls._replace(back_end="highs")).termination
    if termination.reason == _OPTIMAL:
        return float(termination.objective_bounds.primal_bound * cost_unit + model.offset)
    return inf if termination.reason in _INFEASIBLE else None


class Basis(NamedTuple):
    """A simplex basis."""

    variables: NDArray[np.bool_]  # (variables,) whether each variable is basic
    rows: NDArray[np.bool_]  # (rows,) whether each row's slack is basic


class Vertex(NamedTuple):
    """An optimal basic solution of a linear program."""

    values: Values  # (variables,)
    prices: Values  # (rows,) the negated dual values: how much the optimum falls per unit that a row's bound rises
    basis: Basis


def simplex(program: Program, start: Basis, deadline: float) -> Vertex | None:
    """Return an optimum of a feasible, bounded linear program, by GLOP from a basis, or `None` if time runs out.

    Nonbasic variables start at their lower bound, and nonbasic rows at their upper. `start` is only a guess, such as
    the basis of an earlier LP with other columns, and may have too many or too few basic entries.
    """
    parameters = _parameters(Controls(deadline))
    parameters.presolve = parameters_pb2.EMPHASIS_OFF  # presolve would throw the basis away
    parameters.glop.change_status_to_imprecise = False  # call an optimum optimal even if slightly inexact
    proto = _model_proto(program, integer=np.zeros(len(program.cost), bool))
    result = _call_solver(proto, parameters_pb2.SOLVER_TYPE_GLOP, parameters, _basis_hint(program, start))
    if result.termination.reason != _OPTIMAL:
        return None
    solution = result.solutions[0]
    return Vertex(
        values=np.fromiter(solution.primal_solution.variable_values.values, float),
        prices=-np.fromiter(solution.dual_solution.dual_values.values, float),
        basis=Basis(
            variables=np.fromiter(solution.basis.variable_status.values, np.int64) == _BASIC,
            rows=np.fromiter(solution.basis.constraint_status.values, np.int64) == _BASIC,
        ),
    )


def _basis_hint(program: Program, start: Basis) -> Any:
    """Return MathOpt's parameters for starting from a basis."""
    num_rows = len(start.rows)
    is_basic = np.concatenate([start.rows, start.variables])
    # MathOpt insists on as many basic entries as there are rows, so the first basic or nonbasic entries are flipped.
    surplus = int(is_basic.sum()) - num_rows
    if surplus > 0:
        is_basic[np.flatnonzero(is_basic)[:surplus]] = False
    elif surplus < 0:
        is_basic[np.flatnonzero(~is_basic)[:-surplus]] = True

    hints = model_parameters_pb2.ModelSolveParametersProto()
    basis = hints.initial_basis
    for statuses, basic, lower, upper, nonbasic_status in (
        (basis.constraint_status, is_basic[:num_rows], program.row_lower, program.row_upper, _AT_UPPER),
        (basis.variable_status, is_basic[num_rows:], program.lower, program.upper, _AT_LOWER),
    ):
        nonbasic = np.where(lower == upper, _FIXED, nonbasic_status)
        statuses.ids.extend(range(len(basic)))
        statuses.values.extend(np.where(basic, _BASIC, nonbasic).tolist())
    return hints


def mixed_bound(program: Program, integer: NDArray[np.bool_], deadline: float, cutoff: float) -> float:
    """Return SCIP's lower bound on a mixed-integer program, or `cutoff` if SCIP proves that no solution costs less.

    `cutoff` is the cost of a known solution, or `inf`. If SCIP proves no positive bound the result is 0, so the
    program's objective must never be negative.
    """
    if cutoff < inf:
        # The cutoff is a constraint, because SCIP's own `limits/dual` ends in a status on which OR-Tools 9.15 aborts.
        program = program._replace(
            matrix=csr_array(vstack([program.matrix, csr_array(program.cost[None])])),
            row_lower=np.append(program.row_lower, -inf),
            row_upper=np.append(program.row_upper, cutoff),
        )
    termination = _solve(_model_proto(program, integer), Controls(deadline, back_end="scip")).termination
    if termination.reason == result_pb2.TERMINATION_REASON_INFEASIBLE:
        return cutoff
    if termination.reason not in _TRUSTED:
        return 0.0
    return max(0.0, float(termination.objective_bounds.dual_bound))


def _rescaled(model: Matrices) -> tuple[Program, float]:
    """Return the model with numbers of ordinary size, and the unit by which its costs were divided.

    A row whose coefficients are of ordinary size is left as it is, so that the solver can see that they are whole.
    """
    program = model.program()
    matrix = program.matrix.copy()
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(matrix.shape[0])
    is_extreme = (largest > 0) & ((largest < _LEAST_ORDINARY) | (largest > _LARGEST_ORDINARY_COEFFICIENT))
    row_scales = np.where(is_extreme, largest, 1.0)
    matrix.data /= np.repeat(row_scales, np.diff(matrix.indptr))  # each nonzero by the scale of its row

    # No coefficient is now above 1e5, and `beyond_float_range` rules out any model with a variable that may exceed 1e5.
    # So no row's sum can come near `_LARGEST_ROW_BOUND`: a lower bound that is reduced to it stays out of reach, and an
    # upper bound beyond it can be dropped.
    row_lower = np.minimum(program.row_lower / row_scales, _LARGEST_ROW_BOUND)
    row_upper = program.row_upper / row_scales
    row_upper[row_upper > _LARGEST_ROW_BOUND] = inf

    cost = np.where(program.upper > 0, program.cost, 0.0)  # a variable that is fixed at 0 must not decide the unit
    cost_unit = _cost_unit(cost)
    return program._replace(cost=cost / cost_unit, matrix=matrix, row_lower=row_lower, row_upper=row_upper), cost_unit


def _cost_unit(cost: Values) -> float:
    """Return the number by which to divide the costs: 1 if they are of ordinary size, else about the least cost."""
    sizes = np.abs(cost[cost != 0])
    if len(sizes) == 0 or _LEAST_ORDINARY <= sizes.min() <= sizes.max() <= _LARGEST_ORDINARY_COST:
        return 1.0
    return float(max(sizes.min(), _LEAST_COST_UNIT * sizes.max()))


def _parameters(controls: Controls) -> Any:
    """Return MathOpt's parameters with the seed and the time limit."""
    parameters = parameters_pb2.SolveParametersProto()
    parameters.random_seed = controls.seed % 2**31  # it must fit a signed 32-bit integer
    if controls.deadline < inf:
        seconds = _TIME_SHARE * (controls.deadline - time.time()) - _RESERVE_SECONDS
        seconds = min(1e8, max(1e-3, seconds))  # positive, and small enough for a `timedelta`
        parameters.time_limit.FromTimedelta(timedelta(seconds=seconds))
    return parameters


def _solve(proto: Any, controls: Controls, hints: Any = None, on_solution: Callable[[Any], None] | None = None) -> Any:
    """Run SCIP or HiGHS, and return MathOpt's result. Only SCIP calls `on_solution`, with a sparse vector of values."""
    parameters = _parameters(controls)
    parameters.relative_gap_tolerance = controls.gap
    parameters.absolute_gap_tolerance = 0
    if controls.back_end == "highs" and not any(proto.variables.integers):
        parameters.lp_algorithm = parameters_pb2.LP_ALGORITHM_BARRIER  # quicker than the simplex method on our models
    if hints is None:
        hints = model_parameters_pb2.ModelSolveParametersProto()
    solver_type = _SOLVERS[controls.back_end]
    if on_solution is None or controls.back_end != "scip":
        return _call_solver(proto, solver_type, parameters, hints)

    def callback(event: Any) -> Any:
        on_solution(event.primal_solution_vector)
        return callback_pb2.CallbackResultProto()

    with _without_stderr():  # with any callback, OR-Tools 9.15 makes SCIP print an error that has no effect
        return _call_solver(proto, solver_type, parameters, hints, callback)


def _call_solver(
    proto: Any, solver_type: int, parameters: Any, hints: Any, solution_callback: Callable[[Any], Any] | None = None
) -> Any:
    """Call MathOpt. The two arguments that are `None` are its message callback and its interrupter."""
    events = callback_pb2.CallbackRegistrationProto()
    if solution_callback is not None:
        events.request_registration.append(callback_pb2.CALLBACK_EVENT_MIP_SOLUTION)
    initialiser = parameters_pb2.SolverInitializerProto()
    return solver.solve(proto, solver_type, initialiser, parameters, hints, None, events, solution_callback, None)


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Discard all that is written to the standard error stream, even by native code."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _model_proto(program: Program, integer: NDArray[np.bool_]) -> Any:
    """Return the program as MathOpt's protocol buffer. `integer` marks the integer variables."""
    proto = model_pb2.ModelProto()
    for part, lower, upper in (
        (proto.variables, program.lower, program.upper),
        (proto.linear_constraints, program.row_lower, program.row_upper),
    ):
        part.ids.extend(range(len(lower)))
        part.lower_bounds.extend(lower.tolist())
        part.upper_bounds.extend(upper.tolist())
    proto.variables.integers.extend(integer.tolist())

    priced = np.flatnonzero(program.cost)
    proto.objective.linear_coefficients.ids.extend(priced.tolist())
    proto.objective.linear_coefficients.values.extend(program.cost[priced].tolist())

    matrix = program.matrix
    matrix.sum_duplicates()  # this also sorts the entries, as MathOpt requires
    entries = proto.linear_constraint_matrix
    entries.row_ids.extend(np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)).tolist())
    entries.column_ids.extend(matrix.indices.tolist())
    entries.coefficients.extend(matrix.data.tolist())
    return proto
