"""The settings, callbacks and result of a solve, which are the same for every solver back end.

This module does not load OR-Tools, so the main process can import it as well as the worker process that runs solvers.
"""

import time
from collections.abc import Callable
from math import inf
from typing import Literal, NamedTuple

from .linear import Values

BackEnd = Literal["cp-sat", "scip", "highs"]


class Controls(NamedTuple):
    """The settings of one solve."""

    deadline: float
    """When to stop, by `time.time()`, a clock that every process shares."""
    seed: int = 0
    """The seed of the solver's random choices."""
    threads: int = 1
    """Only CP-SAT uses more than one."""
    back_end: BackEnd = "cp-sat"
    """The solver."""
    work: float = inf
    """A limit on each CP-SAT solve, in CP-SAT's deterministic seconds. Unlike the deadline, it is repeatable."""
    lower_bound: float = 0.0
    """A lower bound on the objective that is already proven. CP-SAT stops at a solution that meets it."""
    gap: float = 0.0
    """The relative gap between solution and bound at which SCIP or HiGHS stops.

    The solver must be told, since HiGHS reports nothing until it stops, and so a caller could not stop it at that gap.
    """
    may_switch: bool = False
    """Whether CP-SAT takes over a model whose numbers are too extreme for `back_end`. If not, the model is refused."""


class Listener(NamedTuple):
    """The callbacks that a back end calls during a solve."""

    solution: Callable[[Values], None]  # gets the variables' values in each new solution
    bound: Callable[[float], None]  # gets each new lower bound on the objective


class Outcome(NamedTuple):
    """How a solve ended."""

    status: Literal["optimal", "infeasible", "stopped"]  # "stopped" is any end without a proof, as at the deadline
    values: Values | None = None  # (variables,) the solution, if the status is "optimal"


def partial_deadline(share: float, deadline: float) -> float:
    """Return the time at which `share` of the time from now until `deadline` will have passed."""
    return time.time() + share * (deadline - time.time())
