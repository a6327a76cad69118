"""Solving a model on the back end that was asked for. This runs in the worker process."""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from vnfgym.problem import Unsupported

from . import cp_sat, math_opt
from .controls import Controls, Listener
from .linear import LinearModel, Matrices, Values
from .ranges import beyond_float_range


class Solved(NamedTuple):
    values: Values | None  # the best that meet every row
    objective: float  # of those, in the model; `inf` if there are none
    bound: float  # of the model; `inf` if it has no solution


def optimise(
    model: LinearModel,
    hint: Mapping[int, float],
    controls: Controls,
    on_values: Callable[[Values], None] = lambda _: None,
    on_bound: Callable[[float], None] = lambda _: None,
) -> Solved:
    """Every back end accepts small overloads. Such an answer is not passed on, but cut off, and the solve repeated."""
    best, matrices = Solved(None, inf, 0.0), model.matrices()
    minimise = cp_sat.minimise if _goes_to_cp_sat(matrices, controls) else math_opt.minimise

    def try_values(values: Values) -> None:
        nonlocal best
        objective = float(matrices.cost @ values) + matrices.offset
        if objective < best.objective and not len(matrices.exceeded(values)):
            best = best._replace(values=values, objective=objective)
            on_values(values)

    def try_bound(bound: float) -> None:
        nonlocal best
        if bound > best.bound:
            best = best._replace(bound=bound)
            on_bound(bound)

    while True:
        outcome = minimise(matrices, hint, controls, Listener(try_values, try_bound))
        if outcome.status == "infeasible":
            try_bound(best.objective)
        if outcome.values is None:
            return best
        try_values(outcome.values)
        if best.objective <= best.bound * (1 + 1e-9) or not model.cut_off_overloads(outcome.values):
            return best
        matrices, hint = model.matrices(), hint if best.values is None else dict(enumerate(best.values.tolist()))


def _goes_to_cp_sat(model: Matrices, controls: Controls) -> bool:
    if controls.back_end == "cp-sat":
        return True
    reason = beyond_float_range(model)
    if reason and not controls.may_switch:
        raise Unsupported(f'these magnitudes on {controls.back_end}: {reason}. Use back_end="cp-sat".')
    return reason is not None
