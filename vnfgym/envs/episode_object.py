"""`EpisodeObjectEnv`, the base class of Search-v0, Site-v0 and Price-v0.

Each of these makes a new Python object for every episode, and keeps all the episode's state in it. So a snapshot is a
copy of that object. The other environments keep their state in arrays that a kernel steps.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym

from vnfgym.envs.common import GymEnv, Snapshot
from vnfgym.envs.infos import Info, numeric_info
from vnfgym.envs.observations import Observation

Episode = TypeVar("Episode")


class EpisodeObjectEnv(GymEnv, Generic[Episode]):
    """An environment whose `reset` puts a new episode in `_latest_episode`."""

    _numeric_defaults: ClassVar[Mapping[str, Any]]  # the keys of `info="numeric"`, with their values where unset
    _latest_episode: Episode | None = None  # None until the first reset

    @property
    def _episode(self) -> Episode:
        if self._latest_episode is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._latest_episode

    def get_state(self) -> Snapshot:
        """Return a copy of the episode so far, for `set_state`."""
        return self._snapshot(self._episode)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        self._latest_episode = self._restore(state)
        return self._observe()

    def _format_info(self, info: Info) -> Info:
        return numeric_info(info, self._numeric_defaults) if self._has_numeric_info else info

    @abstractmethod
    def _observe(self) -> Observation:
        """Work out which actions are allowed, and return the observation."""
