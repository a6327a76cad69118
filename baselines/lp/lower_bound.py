"""Lower bounds on the objective: the types that carry one and a relaxation's advice, and the rounding of bounds.

If every cost in a problem is a multiple of some number, then so is every objective. That number is the *step*, and a
bound may be rounded up to a multiple of it. For example, where only whole costs occur, the bound 3.2 proves 4.
"""

from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, REJECTION, UTILISATION
from vnfgym.engine.route_table import RouteTable

_STEP_DIGITS = 13  # the most significant digits that an amount may have
_LARGEST_EXACT_INTEGER = 2**53  # in a float
_MOST_STEPS = 2**40  # a bound of more steps than this is too imprecise to round


class Bound(NamedTuple):
    """A proof that no solution costs less than `value`. The value `inf` proves that there is no solution."""

    value: float = 0.0
    reason: str = ""
    """The name of the kind of proof, such as "counting", or, if there is no solution, a message that says why."""


class Advice(NamedTuple):
    """What a relaxation suggests that a heuristic should try."""

    sites: BoolArray
    """(nodes, functions) The nodes on which it runs each function."""
    routes: RouteTable | None = None
    """If it has a split routing that fits, the main route of each demand there."""
    prices: FloatArray | None = None
    """(resources,) The dual prices that go with those routes."""


def better(first: Bound, second: Bound) -> Bound:
    """Return the higher bound, or the first if they are equal."""
    return second if second.value > first.value else first


def objective_step(problem: Problem) -> float:
    """Return a number of which every solution's objective is a whole multiple, or 0 if none is found."""
    weights = problem.header["weights"]  # of the objective's terms
    # These two terms add up delays, and loads divided by capacities, in which no step is sought.
    if weights[LATENCY] or weights[UTILISATION]:
        return 0.0
    rates = problem.demands["rate"]
    # The other terms pay these amounts a whole number of times: for each function instance, each active node, each arc
    # that a demand crosses, and each rejected demand. A crossing costs the same on every arc: the weighted rate.
    costs = np.concatenate(
        [
            weights[INSTALL] * problem.pools["install_cost"].ravel(),  # of one instance, for each node and function
            weights[ACTIVATION] * problem.nodes["activation_cost"],
            weights[BANDWIDTH] * rates,
            weights[REJECTION] * rates,
        ]
    )
    return common_step(costs)


def common_step(amounts: FloatArray) -> float:
    """Return the greatest common divisor of some decimal numbers, or 0 if they have too many digits to tell.

    For example, 0.5 and 1.25 give 0.25. It tries ever higher powers of ten, until one makes all the amounts whole.
    """
    first_exponent = -floor(log10(amounts.max() or 1))  # scales the largest amount to between 1 and 10
    scales = [10.0**exponent for exponent in range(first_exponent, first_exponent + _STEP_DIGITS)]
    for scale in [*scales, 1]:  # the last is for whole numbers that have more digits
        integers = np.round(amounts * scale)
        are_whole = (np.abs(amounts * scale - integers) <= 1e-14 * integers).all()  # but for rounding errors
        if are_whole and integers.max() < _LARGEST_EXACT_INTEGER:
            return float(np.gcd.reduce(integers.astype(np.int64))) / scale
    return 0.0


def strengthened(bound: float, step: float, worst_objective: float) -> float:
    """Return the bound rounded up to the step, or `inf` if it is above the worst objective that a solution can have.

    This is how a Lagrangian bound proves infeasibility: if even the relaxation has no solution, the bound grows without
    limit, and passes the worst objective in the end.
    """
    if bound > worst_objective * (1 + 1e-9):  # by more than a rounding error
        return inf
    return rounded_up(bound, step)


def rounded_up(bound: float, step: float) -> float:
    """Round a bound up to a multiple of the step, unless the step is 0. No objective is negative, so no result is."""
    if not step or bound == inf or bound > _MOST_STEPS * step:
        return max(0.0, bound)
    # The relative and the absolute margin forgive rounding errors: with a step of 1, 3.0000001 gives 3 and not 4.
    return max(0.0, ceil(bound / step * (1 - 1e-12) - 1e-6) * step)
