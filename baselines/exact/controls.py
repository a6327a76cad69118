"""What every back end is told and what it answers. This module loads no solver."""

import time
from collections.abc import Callable
from math import inf
from typing import Literal, NamedTuple

from .linear import Values

BackEnd = Literal["cp-sat", "scip", "highs"]


class Controls(NamedTuple):
    deadline: float  # by `time.time()`, which every process shares
    seed: int = 0
    threads: int = 1
    back_end: BackEnd = "cp-sat"
    work: float = inf  # in CP-SAT's deterministic seconds, for each of its solves
    floor: float = 0.0  # a proven bound on the objective
    gap: float = 0.0  # at which SCIP or HiGHS may stop. HiGHS tells of nothing until then, so no caller can stop it.
    may_switch: bool = False  # whether CP-SAT takes over a model whose magnitudes are beyond the back end


class Listener(NamedTuple):
    solution: Callable[[Values], None]
    bound: Callable[[float], None]


class Outcome(NamedTuple):
    status: Literal["optimal", "infeasible", "stopped"]
    values: Values | None = None


def within(share: float, deadline: float) -> float:
    """The time at which this share of what is left will have passed."""
    return time.time() + share * (deadline - time.time())
