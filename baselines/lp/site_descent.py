"""Local search over sets of sites, each judged by a Lagrangian bound on what it costs.

Such a bound holds at any prices, so most worse sets are refused after a step or two from the last prices.
"""

import time
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from vnfgym.engine.arrays import BoolArray

from ..exact.linear import Values
from .subgradient import AscentParams, Lagrangian, ascend

_STEPS = 80
_MOST_TRIED = 300  # moves from one set
BETTER = 1 - 2e-5


class Judged(NamedTuple):
    sites: BoolArray  # (nodes, functions)
    value: float
    prices: Values


Judge = Callable[[BoolArray, Values, float], Judged]  # from these prices; it may stop once the value passes the cutoff


def judged(sites: BoolArray, lagrangian: Lagrangian, prices: Values, stride: AscentParams, cutoff: float) -> Judged:
    for value, reached in islice(ascend(lagrangian, prices, stride), _STEPS):
        verdict = Judged(sites, value, reached)
        if value >= cutoff:
            break
    return verdict


def descend(start: Judged, judge: Judge, moves: Callable[[Judged], Iterable[BoolArray]], deadline: float) -> Judged:
    """Take the first move that is better, until there is none."""
    current = start
    while True:
        for sites in islice(moves(current), _MOST_TRIED):
            if time.time() >= deadline:
                return current
            if (tried := judge(sites, current.prices, BETTER * current.value)).value < BETTER * current.value:
                current = tried
                break
        else:
            return current
