"""The one module that talks to CP-SAT."""

import time
from collections.abc import Callable, Mapping
from math import ceil, floor, inf
from typing import Any

import numpy as np
from ortools.sat.python import cp_model
from scipy.sparse import csr_array

from .controls import Controls, Listener, Outcome
from .linear import Matrices, Values
from .ranges import require_integer_range
from .scaling import integer_rows, scale_rows

_PRECISION = 1e-10  # of an objective that is called optimal
_UNBOUNDED = 2**40


def minimise(model: Matrices, hint: Mapping[int, float], controls: Controls, listener: Listener) -> Outcome:
    """Solve a relaxation that differs from the model only by tiny overloads, telling of each solution and bound.

    Costs that do not scale to small integers are rounded down, which keeps every bound valid. Once that is
    solved, the objective is confined to the few integer values that could still be best, and what the rounding
    left out is minimised in turn.
    """
    require_integer_range(model)
    sat = _constraints(model)
    cost, upper, offset = model.cost, model.upper, model.offset
    while True:
        scaled = scale_rows(csr_array(cost[None]), upper)
        whole, factor = scaled.matrix.toarray()[0], float(scaled.factor[0])
        _set_objective(sat, whole, hint)
        if controls.floor > 0 and cost is model.cost and whole.any():
            lost = np.maximum(0, cost * factor - whole) @ upper
            least = (controls.floor * (1 - _PRECISION) - offset) * factor - lost
            least = np.clip(least - 1e-6, -_UNBOUNDED, _UNBOUNDED)  # a bound may be above every objective, or `inf`
            sat.proto.objective.domain.extend([ceil(least), _UNBOUNDED])
        # The real objective is at least `base + whole @ x / factor`.
        base = offset - float(scaled.excess[0]) / factor
        status, values = _solve(sat, controls, listener, len(model.cost), base, factor)
        if status != "optimal" or values is None:
            return Outcome(status)
        least, found = float(whole @ values), float(cost @ values) + offset
        # No objective is negative, and no relative precision can be reached at 0.
        if found <= 1e-15 * model.offset or found - (base + least / factor) <= _PRECISION * found:
            return Outcome("optimal", values[: len(model.cost)])

        room = floor((found - base) * factor - least + 1e-6)
        sat.proto.variables.add().domain.extend([0, room])  # how far the integer objective is above its least
        used = np.flatnonzero(whole)
        _add_row(sat, [*used.tolist(), len(cost)], [*whole[used].tolist(), -1], int(least), int(least))
        cost, upper = np.append(cost - whole / factor, 1 / factor), np.append(upper, room)
        offset += least / factor
        hint = dict(enumerate([*values.tolist(), 0]))


def best_within(
    model: Matrices, hint: Mapping[int, float], seed: int, work: float, tell: Callable[[Values], None]
) -> None:
    """Tell of each better solution. On one thread and with no clock, it repeats exactly."""
    minimise(model, hint, Controls(inf, seed, work=work), Listener(tell, lambda _: None))


def _constraints(model: Matrices) -> Any:
    sat = cp_model.CpModel()
    variables = sat.proto.variables
    for upper in model.upper.astype(np.int64).tolist():
        variables.add().domain.extend([0, upper])
    matrix, lower, upper = integer_rows(model)
    lows, highs = (bounds.clip(-_UNBOUNDED, _UNBOUNDED).astype(np.int64).tolist() for bounds in (lower, upper))
    starts, columns, coefficients = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for start, end, low, high in zip(starts, starts[1:], lows, highs, strict=False):
        if start < end or not low <= 0 <= high:
            _add_row(sat, columns[start:end], coefficients[start:end], low, high)
    return sat


def _add_row(sat: Any, variables: list[int], coefficients: list[int], low: int, high: int) -> None:
    row = sat.proto.constraints.add().linear
    row.vars.extend(variables)
    row.coeffs.extend(coefficients)
    row.domain.extend([low, high])


def _set_objective(sat: Any, cost: Values, hint: Mapping[int, float]) -> None:
    sat.clear_objective()
    used = np.flatnonzero(cost)
    sat.proto.objective.vars.extend(used.tolist())
    sat.proto.objective.coeffs.extend(cost[used].tolist())
    sat.clear_hints()
    if hint:
        sat.proto.solution_hint.vars.extend(list(hint))
        sat.proto.solution_hint.values.extend([int(value) for value in hint.values()])


def _solve(sat: Any, controls: Controls, listener: Listener, variables: int, base: float, factor: float) -> Outcome:
    def tell_bound(bound: float) -> None:
        listener.bound(base + bound / factor)

    class Callback(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
        def on_solution_callback(self) -> None:
            listener.solution(np.fromiter(self.response_proto.solution, float, variables))

    solver = cp_model.CpSolver()
    solver.best_bound_callback = tell_bound
    parameters = solver.parameters
    if controls.deadline < inf:
        parameters.max_time_in_seconds = max(0.0, controls.deadline - time.time())
    parameters.max_deterministic_time = controls.work
    parameters.random_seed = controls.seed % 2**31
    parameters.num_workers = controls.threads
    parameters.absolute_gap_limit = parameters.relative_gap_limit = 0
    parameters.catch_sigint_signal = False
    _tune(parameters)

    status = solver.solve(sat, Callback())
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {sat.validate() or solver.solution_info()}")
    if status == cp_model.INFEASIBLE:
        return Outcome("infeasible")
    if status != cp_model.OPTIMAL:
        return Outcome("stopped")
    tell_bound(solver.best_objective_bound)
    return Outcome("optimal", np.fromiter(solver.response_proto.solution, float))


def _tune(parameters: Any) -> None:
    """Flow models live on their LP. With few threads the default search hardly uses it, and presolves for long."""
    parameters.extra_subsolvers.append("max_lp")
    if parameters.num_workers == 1:
        parameters.linearization_level = 2
    parameters.add_lp_constraints_lazily = False
    parameters.root_lp_iterations = 100_000
    parameters.max_presolve_iterations = 1
    parameters.cp_model_probing_level = parameters.symmetry_level = 0
    parameters.find_big_linear_overlap = False
