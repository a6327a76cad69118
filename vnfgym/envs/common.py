"""`GymEnv`, the base class of all the Gymnasium environments.

It chooses each episode's instance, checks actions, makes snapshots and warns of masked actions. Its subclass in
`base.py` is for the environments that serve one demand at a step, and that in `episode_object.py` for the others.

A *masked* action is one that `action_masks` does not allow. An instance comes from a list or from a sampler. A
`PreparedInstance` is an instance with its arrays for the engine, and a `Stream` is a network with an endless sequence
of requests.
"""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sources import Episodic
from vnfgym.catalogue.stream import Stream
from vnfgym.envs.infos import InfoKind
from vnfgym.envs.observations import Observation
from vnfgym.envs.stopping import never
from vnfgym.envs.supply import InstanceCache, InstanceSupply, PreparedInstance, ready_to_play
from vnfgym.envs.view import View
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import checked

# An environment warns once, when it has had this many masked actions in one episode or in all. Gymnasium's `check_env`
# takes five steps without looking at the mask, at most two in an episode, and must see no warning.
_MASKED_IN_EPISODE_TO_WARN = 3
_MASKED_IN_ALL_TO_WARN = 6


@dataclass(frozen=True, repr=False)
class Snapshot:
    """The state of an episode. It can be restored any number of times, on any environment made the same way."""

    _env_signature: tuple[object, ...]  # what must be equal in the environment that restores it
    _episode: Any  # a copy of the object in which the subclass keeps its episode
    _is_over: bool  # whether the episode had ended


class GymEnv(gym.Env[Observation, Any], ABC):
    """An environment with masked actions, whose episodes each play one instance of a source.

    A sampler generates a new instance once in every `reuse` episodes. The other episodes replay a recent one.
    `info` is "full", or "numeric" for an `info` dict that holds only numbers.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    _masked_action_effect: str  # for the warning, such as "wastes its step"
    # A caller with a time limit sets this before `reset`. Once it returns true, Site-v0 cuts its repair short, and
    # Price-v0 raises `Stopped`. The steps of the others are short.
    stop: Callable[[], bool] = staticmethod(never)

    def __init__(self, instances: Episodic, reuse: int, render_mode: str | None, info: InfoKind) -> None:
        self._has_numeric_info = checked(InfoKind, info, "info") == "numeric"
        self.render_mode = checked(Literal["rgb_array"] | None, render_mode, "render_mode")
        self._supply = InstanceSupply(instances, reuse)  # gives each episode its instance
        self._instance_cache = InstanceCache()  # a sampler's recent draws
        self._sizes = self._supply.sizes  # the numbers of nodes, arcs and so on to which instances are padded
        self._is_over = True  # whether `reset` must come before the next step
        self._masked_in_episode = 0
        self._masked_in_all = 0  # the number of masked actions since the environment was made
        self._has_warned = False

    @property
    def best_solution(self) -> Solution | None:
        """The best whole solution so far, in an environment that has one before its last step."""
        return None

    @property
    @abstractmethod
    def instance(self) -> Instance:
        """The instance of this episode."""

    @property
    @abstractmethod
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""

    @abstractmethod
    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed. At least one always is."""

    @abstractmethod
    def view(self) -> View:
        """Return read-only arrays of the state as a batch of one: what a user's feature or mask function gets."""

    def _ready_to_play(self, chosen: PreparedInstance | Stream, rng: np.random.Generator) -> PreparedInstance:
        """Convert an instance to arrays, or fetch the first requests of a stream."""
        return ready_to_play(chosen, rng)

    def _seed_and_choose_instance(
        self, seed: int | None, requested: PreparedInstance | Stream | None
    ) -> PreparedInstance | Stream:
        """Begin a `reset`: seed the generator, and return the requested instance or else a random one."""
        super().reset(seed=seed)
        if seed is not None:  # The same seed must give the same episodes, whatever was drawn before.
            self._instance_cache = InstanceCache()
        self._masked_in_episode = 0
        return requested or self._supply.draw(self.np_random, self._instance_cache)

    def _require_episode_under_way(self) -> None:
        if self._is_over:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")

    def _checked_action(self, action: Any, count: int) -> int:
        """Return an action as an int. Raise an error if it is not one of `count` actions, or if no episode runs."""
        self._require_episode_under_way()
        actions = np.asarray(action).reshape(-1)  # A scalar and an array of one integer are both accepted.
        if actions.dtype.kind not in "iu" or len(actions) != 1 or not 0 <= actions[0] < count:
            raise InputError(f"action: expected a whole number from 0 to {count - 1}, got {action!r}")
        return int(actions[0])

    def _snapshot(self, episode: object) -> Snapshot:
        """Return a snapshot with a copy of the object in which a subclass keeps its episode."""
        return Snapshot(self._signature(), copy.deepcopy(episode), self._is_over)

    def _restore(self, state: Snapshot) -> Any:
        """Restore this class's part of a snapshot, and return a copy of its episode for the subclass to keep."""
        if not isinstance(state, Snapshot) or state._env_signature != self._signature():
            raise InputError("state: expected what get_state() returned, on an environment of this id and these sizes")
        self._is_over = state._is_over
        return copy.deepcopy(state._episode)

    def _signature(self) -> tuple[object, ...]:
        return type(self), self._sizes, repr(self.action_space)

    def _note_masked_action(self) -> None:
        """Count a masked action, and warn the caller of `step` once they have become frequent."""
        self._masked_in_episode += 1
        self._masked_in_all += 1
        if self._has_warned:
            return
        if self._masked_in_episode >= _MASKED_IN_EPISODE_TO_WARN or self._masked_in_all >= _MASKED_IN_ALL_TO_WARN:
            self._has_warned = True
            warn_of_masked_actions(self._masked_action_effect, stacklevel=3)


def warn_of_masked_actions(effect: str, stacklevel: int) -> None:
    """Warn that the agent ignores the mask. `stacklevel` counts from the caller, as in `warnings.warn`."""
    warnings.warn(
        f"Masked actions are being taken, and each {effect}. Choose among those allowed by "
        'env.unwrapped.action_masks() or the observation\'s "action_mask".',
        stacklevel=stacklevel + 1,
    )
