"""Rewards: functions of what a step changed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def dense(change: Change) -> Values:
    """Minus the change in the objective over the scale, less any penalty."""
    return -change.objective / change.scale - change.penalty


def sparse(change: Change) -> Values:
    """The return of `dense`, all paid at the last step."""
    return np.where(change.done, -change.total / change.scale - change.total_penalty, 0.0)


def acceptance(change: Change) -> Values:
    """1 for each demand served."""
    return change.served.astype(float)


def amortised(change: Change) -> Values:
    """`dense` with spare capacity credited until it is used. The credit ends at 0, so the return is the same."""
    return dense(change) + change.potential / change.scale


REWARDS: dict[str, Reward] = {"dense": dense, "sparse": sparse, "acceptance": acceptance, "amortised": amortised}


def reward_function(reward: str | Reward) -> Reward:
    if callable(reward):
        return reward
    if not isinstance(reward, str) or reward not in REWARDS:
        raise InputError(f"reward: {unknown('reward', reward, REWARDS)}")
    return REWARDS[reward]
