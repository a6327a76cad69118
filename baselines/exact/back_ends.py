"""Solve an integer linear model on one of the back ends (CP-SAT, SCIP or HiGHS), and refuse overloaded solutions.

Every back end may exceed the model's bound on a capacity by a tiny amount, which the solution checker would refuse.
`optimise` drops such a solution, adds a cut that forbids it, and solves again.

This module loads OR-Tools, so only the worker process that runs the solvers imports it.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from vnfgym.problem import Unsupported

from . import cp_sat, math_opt
from .controls import Controls, Listener
from .linear import LinearModel, Matrices, Values
from .ranges import beyond_float_range

_OPTIMALITY_GAP = 1e-9  # a solution within this relative distance of the bound counts as optimal


class Solved(NamedTuple):
    """The best solution and the best bound that `optimise` found."""

    values: Values | None  # (variables,) the best solution that meets every constraint, if one was found
    objective: float  # the model's objective at `values`, or `inf` if there is no solution
    bound: float  # a lower bound on the model's optimum, or `inf` if the model is proven infeasible


def optimise(
    model: LinearModel,
    hint: Mapping[int, float],
    controls: Controls,
    on_values: Callable[[Values], None] = lambda _: None,
    on_bound: Callable[[float], None] = lambda _: None,
) -> Solved:
    """Minimise the model, and return the best solution and bound. Cuts against overloads stay in `model`.

    `hint` maps the indices of variables to their values in a solution to start from, and may be empty. `controls` has
    the solver's settings. `on_values` is called with each better solution, and `on_bound` with each better lower bound.
    """
    best = Solved(values=None, objective=inf, bound=0.0)  # no objective of ours is negative
    matrices = model.matrices()  # the model as arrays, whose objective is `cost @ values + offset`
    minimise = cp_sat.minimise if _uses_cp_sat(matrices, controls) else math_opt.minimise

    def try_values(values: Values) -> None:
        nonlocal best
        objective = float(matrices.cost @ values) + matrices.offset
        if objective < best.objective and len(matrices.exceeded_rows(values)) == 0:
            best = best._replace(values=values, objective=objective)
            on_values(values)

    def try_bound(bound: float) -> None:
        nonlocal best
        if bound > best.bound:
            best = best._replace(bound=bound)
            on_bound(bound)

    while True:
        # The solver calls the listener's two functions as it goes. Its outcome has `values` only for an optimum.
        outcome = minimise(matrices, hint, controls, Listener(try_values, try_bound))
        if outcome.status == "infeasible":
            try_bound(best.objective)  # normally `inf`; a valid solution already in hand caps the bound
        if outcome.values is None:  # the model is infeasible, or the solver stopped before it proved an optimum
            return best
        try_values(outcome.values)
        if best.objective <= best.bound * (1 + _OPTIMALITY_GAP):
            return best
        # A gap remains, usually because the solver's optimum overloads a capacity and `try_values` refused it.
        cuts_added = model.cut_off_overloads(outcome.values)
        if cuts_added == 0:  # there was no overload, so another solve would give the same
            return best
        matrices = model.matrices()
        if best.values is not None:
            hint = dict(enumerate(best.values.tolist()))


def _uses_cp_sat(model: Matrices, controls: Controls) -> bool:
    """Return whether CP-SAT solves the model: by choice, or because its numbers are too extreme for SCIP and HiGHS."""
    if controls.back_end == "cp-sat":
        return True
    reason = beyond_float_range(model)  # what is too extreme, or `None`
    # `may_switch` is false if the user named the back end, and then another may not take its place. The user sees the
    # message after the method's name and the words "cannot honour".
    if reason and not controls.may_switch:
        raise Unsupported(f'these magnitudes on {controls.back_end}: {reason}. Use back_end="cp-sat".')
    return reason is not None
