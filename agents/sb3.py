"""A native vector environment for Stable-Baselines3."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs, VecEnvStepReturn

from vnfgym.envs.making import full_id


def make_sb3_env(env_id: str, num_envs: int, **options: Any) -> VecEnv:
    """`gymnasium.make_vec` as SB3's `VecEnv`, with terminal observations, episode returns and `MaskablePPO`'s masks.

    Observations are always copies, whatever `copy` says: SB3 stores an observation only after the next step.
    """
    options = {**options, "copy": True}
    return _Adapter(gym.make_vec(full_id(env_id), num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options))


class _Adapter(VecEnv):
    def __init__(self, envs: Any) -> None:
        self.envs = envs
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        self._started = time.perf_counter()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> VecEnvObs:
        names = {name for own in self._options for name in own}
        options = {name: [own.get(name) for own in self._options] for name in names}
        observations, infos = self.envs.reset(seed=self._seeds, options=options or None)
        self.reset_infos = _listed(infos, self.num_envs)
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: np.ndarray[Any, Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batched = self.envs.step(self._actions)
        infos, over = _listed(batched, self.num_envs), terminated | truncated
        self._returns += rewards
        self._lengths += 1
        for slot in np.flatnonzero(over).tolist():
            start = infos[slot]
            infos[slot] = {**start.pop("final_info"), "terminal_observation": start.pop("final_obs")}
            infos[slot]["episode"] = self._end_episode(slot)
            self.reset_infos[slot] = start
        for info, is_cut in zip(infos, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = is_cut
        return observations, rewards.astype(np.float32), over, infos

    def _end_episode(self, slot: int) -> dict[str, float]:
        """The return, the length and the time, as SB3's `Monitor` reports them for the log."""
        seconds = time.perf_counter() - self._started
        episode = {"r": round(float(self._returns[slot]), 6), "l": int(self._lengths[slot]), "t": round(seconds, 6)}
        self._returns[slot], self._lengths[slot] = 0, 0
        return episode

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return list(self.envs.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.envs.attribute_of(slot, attr_name) for slot in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name} cannot be set: the environments of a native batch are not separate objects")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"a native batch offers action_masks for each environment, and not {method_name}")
        masks = self.envs.action_masks()
        return [masks[slot] for slot in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _listed(batched: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's dict of arrays and masks, as a dict for each environment."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for name in (name for name in batched if not name.startswith("_")):
        values = _listed(batched[name], count) if isinstance(batched[name], dict) else batched[name].tolist()
        for slot in np.flatnonzero(batched[f"_{name}"]).tolist():
            infos[slot][name] = values[slot]
    return infos
