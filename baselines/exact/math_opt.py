"""SCIP, through MathOpt, for models with continuous variables.

Models go in and out as protocol buffers, since Python objects for each variable would cost more than the solve.
"""

import time
from datetime import timedelta
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    parameters_pb2,
    result_pb2,
)
from ortools.math_opt.core.python import solver
from scipy.sparse import csr_array, vstack

from .linear import Program


def mixed_bound(program: Program, integer: NDArray[np.bool_], deadline: float, enough: float) -> float:
    """SCIP's bound on a mixed-integer program: at most `enough`, which it is if no solution costs less."""
    parameters = _parameters(deadline)
    parameters.relative_gap_tolerance = parameters.absolute_gap_tolerance = 0
    if enough < inf:  # SCIP's own `limits/dual` ends in a status on which OR-Tools 9.15 aborts
        program = program._replace(
            matrix=csr_array(vstack([program.matrix, csr_array(program.cost[None])])),
            row_lower=np.append(program.row_lower, -inf),
            row_upper=np.append(program.row_upper, enough),
        )
    result = _solve(_model(program, integer), "GSCIP", parameters, model_parameters_pb2.ModelSolveParametersProto())
    if result.termination.reason == result_pb2.TERMINATION_REASON_INFEASIBLE:
        return enough
    trusted = ("OPTIMAL", "FEASIBLE", "NO_SOLUTION_FOUND")
    if result.termination.reason in [getattr(result_pb2, f"TERMINATION_REASON_{name}") for name in trusted]:
        return max(0.0, float(result.termination.objective_bounds.dual_bound))
    return 0.0


def _parameters(deadline: float) -> Any:
    parameters = parameters_pb2.SolveParametersProto()
    if deadline < inf:
        parameters.time_limit.FromTimedelta(timedelta(seconds=min(1e8, max(1e-3, deadline - time.time()))))
    return parameters


def _solve(model: Any, back_end: str, parameters: Any, model_parameters: Any) -> Any:
    kind, initialiser = getattr(parameters_pb2, f"SOLVER_TYPE_{back_end}"), parameters_pb2.SolverInitializerProto()
    events = callback_pb2.CallbackRegistrationProto()
    return solver.solve(model, kind, initialiser, parameters, model_parameters, None, events, None, None)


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
