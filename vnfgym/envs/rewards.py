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
    """What one step did. A reward function gets this. Each field has one value for each environment in the batch.

    A field that is named after a term of the objective, such as `install`, is the change in that term before its
    weight. The fields from `rejected` on describe the demand that the action was for. They are 0 except in Hop-v0,
    Place-v0 and Route-v0.

    Attributes:
        install: The cost of function instances.
        activation: The cost of the nodes that run any function.
        bandwidth: Rate times the arcs crossed, each at its link's cost.
        latency: The sum of the routes' end-to-end latencies, in milliseconds.
        utilisation: The sum of the shares of capacity that routes take, of arcs and of nodes' resources.
        rejection: The value of the demands that were not served.
        objective: The change in the weighted sum of the terms.
        total: That weighted sum so far.
        scale: A rough estimate of the instance's objective, to divide by.
        served: Whether the step completed a demand's route. In Price-v0, how many it completed.
        dropped: Whether the step gave up a demand that must be served.
        done: Whether the step ended the episode.
        penalty: What the step owes for a dropped demand. It is in units of reward, so do not divide it by the scale.
        total_penalty: The sum of the episode's penalties so far.
        potential: For reward shaping: the change in the install cost of spare capacity that later demands could use.
        running: The running cost, which a request pays for the time by which it keeps nodes and instances running.
        rejected: Whether the step rejected the demand.
        rate: Its rate.
        duration: How long it stays: `inf` if it never leaves.
        chain_length: The number of functions in its chain.
        revenue: Its revenue as the checker reports it, if the step served it.
        cost: Its cost, likewise.
    """

    install: FloatArray
    activation: FloatArray
    bandwidth: FloatArray
    latency: FloatArray
    utilisation: FloatArray
    rejection: FloatArray
    objective: FloatArray
    total: FloatArray
    scale: FloatArray
    served: BoolArray
    dropped: BoolArray
    done: BoolArray
    penalty: FloatArray
    total_penalty: FloatArray
    potential: FloatArray
    running: FloatArray = field(default_factory=_zero)
    rejected: FloatArray = field(default_factory=_zero)
    rate: FloatArray = field(default_factory=_zero)
    duration: FloatArray = field(default_factory=_zero)
    chain_length: FloatArray = field(default_factory=_zero)
    revenue: FloatArray = field(default_factory=_zero)
    cost: FloatArray = field(default_factory=_zero)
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
