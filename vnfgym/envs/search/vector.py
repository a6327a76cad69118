"""Search-v0 for `gymnasium.make_vec`. A step is many long kernel calls, so threads take whole steps."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from vnfgym.catalogue.sources import load_source
from vnfgym.envs.batch_arguments import autoreset_mode_of, require_in_range, split_reset, whole_numbers
from vnfgym.envs.infos import Info, InfoKind
from vnfgym.envs.making import make_env
from vnfgym.envs.search.env import SearchEnv
from vnfgym.problem.fields import Flag, Size, checked
from vnfgym.workers import cores


class _Ahead(gym.Wrapper[Any, Any, Any, Any]):
    """Takes its step when told, and hands it over when asked. It also holds the options of its next reset."""

    env: SearchEnv

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.metadata = dict(env.metadata)  # the vector environment writes to it
        self.next_options = Info()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Any:
        return self.env.reset(seed=seed, options={**(options or {}), **self.next_options})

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
        info: InfoKind = "full",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        make = partial(make_env, "Search-v0", load_source(instances), options, render_mode, info)
        makers = [lambda: _Ahead(make())] * checked(Size, num_envs, "num_envs")
        self._threads = checked(Size | None, threads, "threads") or cores()
        super().__init__(makers, checked(Flag, copy, "copy"), autoreset_mode=autoreset_mode_of(autoreset_mode))
        self._players, self._is_started = cast(list[_Ahead], self.envs), False

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return dict(self.get_attr("columns")[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """(environments, actions) which are allowed."""
        return np.stack(self.call("action_masks"))

    def attribute_of(self, slot: int, name: str) -> Any:
        """As one environment has it, or else as the batch does."""
        env = self._players[slot].env
        return getattr(env if hasattr(env, name) and name != "spec" else self, name)

    def reset(self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None) -> Any:
        """`options` may have a `reset_mask`, and an `instance` and a `start`: each for all, or a list."""
        resets = split_reset(self.num_envs, seed, options, self._is_started)
        seeds: list[int | None] = [None] * self.num_envs
        chosen = np.zeros(self.num_envs, bool)
        for slot, own_seed, own_options in resets:
            self._players[slot].env._checked_reset(own_seed, own_options)
            seeds[slot], chosen[slot] = own_seed, True
        try:
            for slot, _, own_options in resets:
                self._players[slot].next_options = own_options
            result = super().reset(seed=seeds, options={"reset_mask": chosen})
        finally:
            for player in self._players:
                player.next_options = Info()
        self._is_started = True
        return result

    def step(self, actions: Any) -> Any:
        resting = self._autoreset_envs & (self.autoreset_mode == AutoresetMode.NEXT_STEP)
        playing = np.flatnonzero(~resting)
        if any(self._players[slot].env._over for slot in playing):
            raise gym.error.ResetNeeded("some environments have no episode under way: call reset()")
        actions = np.where(resting, 0, whole_numbers(actions, self.num_envs))
        require_in_range(actions, int(cast("gym.spaces.Discrete[Any]", self.single_action_space).n))
        with ThreadPoolExecutor(self._threads) as threads:
            list(threads.map(lambda slot: self._players[slot].take(actions[slot]), playing))
        return super().step(actions)
