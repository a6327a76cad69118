"""Search-v0 for `gymnasium.make_vec`. A step is many long kernel calls, so threads take whole steps."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from vnfgym.catalogue.sources import load_source
from vnfgym.envs.making import make_env
from vnfgym.envs.vector import autoreset_mode_of
from vnfgym.problem import InputError
from vnfgym.problem.fields import Flag, Size, checked
from vnfgym.workers import cores


class _Ahead(gym.Wrapper[Any, Any, Any, Any]):
    """Takes its step when told, and hands it over when asked."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.metadata = dict(env.metadata)  # the vector environment writes to it

    def take(self, action: Any) -> None:
        self._taken = self.env.step(action)

    def step(self, action: Any) -> Any:
        return self._taken


class SearchVectorEnv(SyncVectorEnv):
    def __init__(
        self,
        num_envs: int = 1,
        instances: Any = "cost-train",
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        make = partial(make_env, "Search-v0", load_source(instances), options, render_mode)
        makers = [lambda: _Ahead(make())] * checked(Size, num_envs, "num_envs")
        self._threads = checked(Size | None, threads, "threads") or cores()
        super().__init__(makers, checked(Flag, copy, "copy"), autoreset_mode=autoreset_mode_of(autoreset_mode))

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return dict(self.get_attr("columns")[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """(environments, actions) which are allowed."""
        return np.stack(self.call("action_masks"))

    def step(self, actions: Any) -> Any:
        if np.shape(actions) != (self.num_envs,):
            raise InputError(f"actions: expected {self.num_envs} whole numbers, got the shape {np.shape(actions)}")
        resting = self._autoreset_envs & (self.autoreset_mode == AutoresetMode.NEXT_STEP)
        players = cast(list[_Ahead], self.envs)
        with ThreadPoolExecutor(self._threads) as threads:
            list(threads.map(lambda slot: players[slot].take(actions[slot]), np.flatnonzero(~resting)))
        return super().step(actions)
