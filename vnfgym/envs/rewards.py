"""The environments' `reward` option: the name of a built-in reward, or a user's function of what a step changed.

The built-in rewards are defined in `kernels/rewards.py`, so that a compiled step can pay them without calling Python.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.model import Problem
from vnfgym.envs.kernels.rewards import REWARDS
from vnfgym.envs.view import View
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.parts import TERMS


def _zero() -> FloatArray:
    return np.zeros(1)


@dataclass(frozen=True, slots=True)
class Change:
    """What one step did. Each field is an array with one value for each environment in the batch."""

    # The change in each term of the objective, not weighted.
    install: FloatArray  # the cost of function instances
    activation: FloatArray  # the cost of the nodes that run any function
    bandwidth: FloatArray  # rate times the arcs crossed, each at its link's cost
    latency: FloatArray  # the sum of the routes' end-to-end latencies, in milliseconds
    utilisation: FloatArray  # the sum of the shares of capacity that routes take, of arcs and of nodes' resources
    rejection: FloatArray  # the value of the demands that were not served

    objective: FloatArray  # the change in the weighted sum of the terms
    total: FloatArray  # that weighted sum so far
    scale: FloatArray  # a rough estimate of the instance's objective, to divide by
    served: BoolArray  # whether the step completed a demand's route; in Price-v0, how many it completed
    dropped: BoolArray  # whether the step gave up a demand that must be served
    done: BoolArray  # whether the step ended the episode
    penalty: FloatArray  # what the step owes for a dropped demand, in units of reward: not to be divided by the scale
    total_penalty: FloatArray  # the sum of the episode's penalties so far
    # For reward shaping: the change in the value, at install cost, of spare capacity that later demands could use.
    potential: FloatArray
    running: FloatArray = field(default_factory=_zero)  # the change in the term `running`, not weighted
    # Hop-v0, Place-v0 and Route-v0 also describe the demand that the action was for. Elsewhere these are 0.
    rejected: FloatArray = field(default_factory=_zero)  # whether the step rejected it
    rate: FloatArray = field(default_factory=_zero)
    duration: FloatArray = field(default_factory=_zero)  # `inf` if it never leaves
    chain_length: FloatArray = field(default_factory=_zero)
    revenue: FloatArray = field(default_factory=_zero)  # as the checker reports it, if the step served the demand
    cost: FloatArray = field(default_factory=_zero)  # likewise
    _make_view: Callable[[], View] | None = field(default=None, repr=False, compare=False)

    @property
    def state(self) -> Any:
        """The environment's view of the state after the step, with the loads. Read it before the next step."""
        if self._make_view is None:
            raise AttributeError("only a Change that an environment has made has a state")
        return self._make_view()


def change_of_terms(
    problem: Problem, before: FloatArray, after: FloatArray, make_view: Callable[[], View], **others: ArrayLike
) -> Change:
    """Return the change between two (batch, terms) arrays. `others` are the fields that do not follow from those."""
    weights = problem.header["weights"]
    fields = {
        **dict(zip(TERMS, (after - before).T, strict=True)),
        "objective": (after - before) @ weights,
        "total": after @ weights,
        "scale": problem.header["scale"],
        "potential": 0.0,
        **others,
    }
    return Change(**{name: np.full(len(after), value) for name, value in fields.items()}, _make_view=make_view)


Reward = Callable[[Change], ArrayLike]


def require_reward(reward: str | Reward) -> None:
    """Raise an error unless this is a function or the name of a built-in reward."""
    is_built_in = isinstance(reward, str) and reward in REWARDS
    if not (is_built_in or callable(reward)):
        raise InputError(f"reward: {unknown('reward', reward, REWARDS)}")


def reward_number(reward: str | Reward) -> int:
    """Return the number by which the kernels know a built-in reward.

    A user's function gets 0. The kernel then computes the first built-in reward, which the caller ignores.
    """
    return 0 if callable(reward) else list(REWARDS).index(reward)


def compute_rewards(reward: str | Reward, change: Change) -> FloatArray:
    """Compute a reward in Python, and return one finite number for each environment."""
    # Unwrapping a built-in reward gives its uncompiled function.
    function = reward if callable(reward) else inspect.unwrap(REWARDS[reward])
    amounts = np.asarray(function(change), dtype=float)
    if amounts.size != change.scale.size or not np.isfinite(amounts).all():
        raise InputError(f"reward: expected one finite number for each environment, got {amounts!r}")
    return amounts.reshape(-1)
