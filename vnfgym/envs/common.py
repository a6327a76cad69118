"""What all the environments have in common: their instances, rewards, snapshots and checks of input."""

import copy
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sources import Episodic
from vnfgym.catalogue.stream import Stream
from vnfgym.envs.infos import InfoKind
from vnfgym.envs.observations import Observation
from vnfgym.envs.supply import Prepared, Shelf, Supply
from vnfgym.problem import InputError, Solution
from vnfgym.problem.fields import checked

# Gymnasium's `check_env` takes five unmasked steps, at most two in an episode, and must see no warning.
_MASKED_IN_EPISODE, _MASKED_IN_ALL = 3, 6


@dataclass(frozen=True, repr=False)
class Snapshot:
    """An environment's state. It can be restored any number of times, on any environment made the same way."""

    _kind: tuple[object, ...]
    _episode: Any
    _over: bool


class GymEnv(gym.Env[Observation, Any], ABC):
    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    _masked_action_does: str

    def __init__(self, instances: Episodic, reuse: int, render_mode: str | None, info: InfoKind) -> None:
        self._is_numeric = checked(InfoKind, info, "info") == "numeric"
        self.render_mode = checked(Literal["rgb_array"] | None, render_mode, "render_mode")
        self._supply, self._shelf = Supply(instances, reuse), Shelf()
        self._sizes = self._supply.sizes
        self._over = True
        self._masked_in_episode = self._masked_in_all = 0
        self._warned = False

    @property
    def best_solution(self) -> Solution | None:
        """The best whole solution so far, in an environment that has one before its last step."""
        return None

    @property
    @abstractmethod
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""

    @abstractmethod
    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed. At least one always is."""

    def _begin(self, seed: int | None, requested: Prepared | Stream | None) -> Prepared | Stream:
        """Seed the generator, and choose the next episode's instance unless one was requested."""
        super().reset(seed=seed)
        self._shelf, self._masked_in_episode = self._shelf if seed is None else Shelf(), 0
        return requested or self._supply.draw(self.np_random, self._shelf)

    def _checked_action(self, action: Any, count: int) -> int:
        if self._over:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        actions = np.asarray(action).reshape(-1)
        if actions.dtype.kind not in "iu" or len(actions) != 1 or not 0 <= actions[0] < count:
            raise InputError(f"action: expected a whole number from 0 to {count - 1}, got {action!r}")
        return int(actions[0])

    def _snapshot(self, episode: object) -> Snapshot:
        return Snapshot(self._kind(), copy.deepcopy(episode), self._over)

    def _restored(self, state: Snapshot) -> Any:
        if not isinstance(state, Snapshot) or state._kind != self._kind():
            raise InputError("state: expected what get_state() returned, on an environment of this id and these sizes")
        self._over = state._over
        return copy.deepcopy(state._episode)

    def _kind(self) -> tuple[object, ...]:
        return type(self), self._sizes, repr(self.action_space)

    def _note_masked_action(self) -> None:
        self._masked_in_episode += 1
        self._masked_in_all += 1
        if not self._warned and (
            self._masked_in_episode >= _MASKED_IN_EPISODE or self._masked_in_all >= _MASKED_IN_ALL
        ):
            self._warned = True
            warn_of_masked_actions(self._masked_action_does, 3)


def first(batch: Observation) -> Observation:
    return {name: array[0] for name, array in batch.items()}


def warn_of_masked_actions(each_does: str, stacklevel: int) -> None:
    warnings.warn(
        f"Masked actions are being taken, and each {each_does}. Choose among those allowed by "
        'env.unwrapped.action_masks() or the observation\'s "action_mask".',
        stacklevel=stacklevel + 1,
    )
