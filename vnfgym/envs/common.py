"""What all the environments have in common: their instances, rewards, snapshots and checks of input."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source, load, load_source
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import Change, Reward, reward_function
from vnfgym.envs.sizes import padded_sizes, require_fit
from vnfgym.problem import InputError, Instance, Report, Solution, check
from vnfgym.problem.errors import unknown
from vnfgym.problem.fields import Amount, checked

Info = dict[str, Any]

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
    _masked_action_does: ClassVar[str]

    def __init__(
        self, instances: Source | Sampler, reward: str | Reward, penalty: float | None, render_mode: str | None
    ) -> None:
        self.render_mode = checked(Literal["rgb_array"] | None, render_mode, "render_mode")
        self._reward = reward_function(reward)
        self._penalty = checked(Amount | None, penalty, "penalty")
        self._source = load_source(instances)
        self._sizes = padded_sizes(self._source)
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

    def _next_instance(self, options: Info, others: Sequence[str] = ()) -> Instance:
        for name in options:
            if name not in ("instance", *others):
                raise InputError(f"options: {unknown('option', name, ['instance', *others])}")
        self._masked_in_episode = 0
        if "instance" in options:
            instance = load(options["instance"])
        elif isinstance(self._source, Sampler):
            instance = self._source.draw(self.np_random)
            if not isinstance(instance, Instance):
                raise InputError(f"instances: the sampler drew a {type(instance).__name__}, not an Instance")
        else:
            return self._source[int(self.np_random.integers(len(self._source)))]
        require_fit(instance, self._sizes)
        return instance

    def _checked_action(self, action: Any, count: int) -> int:
        if self._over:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        actions = np.asarray(action).reshape(-1)
        if actions.dtype.kind not in "iu" or len(actions) != 1 or not 0 <= actions[0] < count:
            raise InputError(f"action: expected a whole number from 0 to {count - 1}, got {action!r}")
        return int(actions[0])

    def _reward_for(self, change: Change) -> float:
        reward = np.asarray(self._reward(change), dtype=float)
        if reward.size != 1 or not np.isfinite(reward):
            raise InputError(f"reward: expected one finite number for each environment, got {reward!r}")
        return float(reward.item())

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
            warnings.warn(
                f"Masked actions are being taken, and each {self._masked_action_does}. Choose among those allowed by "
                'env.unwrapped.action_masks() or the observation\'s "action_mask".',
                stacklevel=3,
            )


def checked_solution(instance: Instance, solution: Solution) -> tuple[Solution, Report]:
    """Routes that the engine holds to be valid, with the checker's objective."""
    report = check(instance, solution)
    if not report.valid:
        raise RuntimeError(f"a fault in vnfgym: allowed actions on {instance.name} broke {report.violations[0]}")
    return replace(solution, status="feasible", objective=report.objective), report


def first(batch: Observation) -> Observation:
    return {name: array[0] for name, array in batch.items()}
