"""What a bound is, and the rounding that all of them share."""

from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, REJECTION, UTILISATION


class Bound(NamedTuple):
    """No solution costs less than `value`. With `inf` there is none, and `reason` says why."""

    value: float = 0.0
    reason: str = ""


def better(one: Bound, other: Bound) -> Bound:
    return other if other.value > one.value else one


def objective_step(problem: Problem) -> float:
    """A number of which every objective is a whole multiple, or 0 if none is found."""
    weights, rates = problem.header["weights"], problem.demands["rate"]
    if weights[LATENCY] or weights[UTILISATION]:
        return 0.0
    costs = np.concatenate(
        [
            weights[INSTALL] * problem.pools["install_cost"].ravel(),
            weights[ACTIVATION] * problem.nodes["activation_cost"],
            weights[BANDWIDTH] * rates,
            weights[REJECTION] * rates,
        ]
    )
    return common_step(costs)


def common_step(amounts: FloatArray) -> float:
    """The greatest number, of up to 13 digits or whole, of which all of these are whole multiples; or 0."""
    first = -floor(log10(amounts.max() or 1))
    for scale in [10.0**digits for digits in range(first, first + 13)] + [1]:
        whole = np.round(amounts * scale)
        if whole.max() < 2**53 and (np.abs(amounts * scale - whole) <= 1e-14 * whole).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / scale
    return 0.0


def proven(bound: float, step: float, worst: float) -> float:
    """What a bound proves, given `objective_step` and `worst_objective`.

    Where there is no solution a Lagrangian bound grows without end. Once it is above the worst objective, it is `inf`.
    """
    return inf if bound > worst * (1 + 1e-9) else rounded_up(bound, step)


def rounded_up(value: float, step: float) -> float:
    """The least multiple of the step that a bound allows. A bound a hair above a multiple proves only that one."""
    if not step or value == inf or value > 2**40 * step:
        return max(0.0, value)
    return max(0.0, ceil(value / step * (1 - 1e-12) - 1e-6) * step)
