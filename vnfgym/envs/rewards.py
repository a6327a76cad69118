"""Rewards: functions of what a step changed."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vnfgym.envs.kernels.rewards import REWARDS
from vnfgym.problem.errors import InputError, unknown

Values = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Change:
    """What one step did. Each field is an array with one value for each environment in the batch."""

    # The change in each term of the objective, not weighted.
    install: Values
    activation: Values
    bandwidth: Values
    latency: Values
    utilisation: Values
    rejection: Values
    objective: Values  # the change in their weighted sum
    total: Values  # that sum so far
    scale: Values
    served: Flags  # whether the step completed a demand
    dropped: Flags  # whether it ended in a dead end
    done: Flags
    penalty: Values  # what the step owes for a dead end, already over the scale
    total_penalty: Values
    potential: Values  # the change in the install cost of spare capacity that later demands could use


Reward = Callable[[Change], ArrayLike]


def reward_number(reward: str | Reward) -> int:
    """Its place among the built-in ones, which the kernels pay; 0 for a function."""
    if not callable(reward) and (not isinstance(reward, str) or reward not in REWARDS):
        raise InputError(f"reward: {unknown('reward', reward, REWARDS)}")
    return 0 if callable(reward) else list(REWARDS).index(reward)


def paid(reward: str | Reward, change: Change) -> Values:
    """One number for each environment."""
    function = reward if callable(reward) else inspect.unwrap(REWARDS[reward])
    amounts = np.asarray(function(change), dtype=float)
    if amounts.size != change.scale.size or not np.isfinite(amounts).all():
        raise InputError(f"reward: expected one finite number for each environment, got {amounts!r}")
    return amounts.reshape(-1)
