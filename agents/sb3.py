"""An adapter from this package's vector environments to the `VecEnv` interface of Stable-Baselines3 (SB3).

Our vector environments step a whole batch in one compiled call, and follow Gymnasium's interface. SB3 has its own, with
one `info` dictionary for each environment and one `done` flag. The adapter behaves as a `DummyVecEnv` of monitored
environments does, but keeps the batched step.
"""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs, VecEnvStepReturn

from vnfgym.catalogue.sources import load_source
from vnfgym.envs import env_maker, full_id

from .environments import is_wrapped

_MONITOR_DIGITS = 6  # to which SB3's `Monitor` rounds an episode's return and time


def make_sb3_env(env_id: str, num_envs: int, **options: Any) -> VecEnv:
    """Return a batch of environments for Stable-Baselines3.

    A wrapped environment has no batched form, so it gives SB3's own `DummyVecEnv`, and `threads` has no effect.

    Args:
        env_id: An id such as "Route-v0", or that of a wrapper which you have registered.
        num_envs: The number of environments.
        **options: The environment's options, with `instances` and `threads`. `copy` is always true, because SB3 stores
            an observation only after the next step, which would otherwise overwrite it.

    Returns:
        A `VecEnv` with terminal observations, episode returns and action masks.

    Raises:
        InputError: If there is no such environment, or an option's value is wrong.
    """
    own_options = {name: value for name, value in options.items() if name not in ("instances", "threads", "copy")}
    if is_wrapped(full_id(env_id)):
        maker = env_maker(env_id, own_options)
        instances = load_source(options.get("instances", "cost-train"))
        return DummyVecEnv([lambda: Monitor(maker(instances, **own_options))] * num_envs)
    options = {**options, "copy": True}
    return _Adapter(gym.make_vec(full_id(env_id), num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options))


class _Adapter(VecEnv):
    """Wraps a Gymnasium vector environment that resets an episode in the step that ends it, as SB3 expects."""

    def __init__(self, envs: Any) -> None:
        self.envs = envs
        self._returns = np.zeros(envs.num_envs)  # of each environment's current episode
        self._lengths = np.zeros(envs.num_envs, int)  # likewise, in steps
        self._started = time.perf_counter()  # as in `Monitor`, an episode's time counts from here
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> VecEnvObs:
        # The base class holds the `_seeds` and `_options` that the user has set for this reset, which are then cleared.
        # SB3 holds a dictionary of options for each environment. The batch takes a list of values for each option.
        options = {}
        for name in set().union(*self._options):
            options[name] = [env_options.get(name) for env_options in self._options]
        observations, infos = self.envs.reset(seed=self._seeds, options=options or None)
        self.reset_infos = _split_infos(infos, self.num_envs)
        self._returns[:] = 0
        self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: np.ndarray[Any, Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batched_infos = self.envs.step(self._actions)
        infos = _split_infos(batched_infos, self.num_envs)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        for index in np.flatnonzero(dones).tolist():
            # Gymnasium gives the new episode's info, with the last step's inside it. SB3 wants the two apart.
            reset_info = infos[index]
            final_info = reset_info.pop("final_info")
            final_info["terminal_observation"] = reset_info.pop("final_obs")
            final_info["episode"] = self._end_episode(index)
            infos[index] = final_info
            self.reset_infos[index] = reset_info
        for info, is_truncated in zip(infos, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = is_truncated
        return observations, rewards.astype(np.float32), dones, infos

    def _end_episode(self, index: int) -> dict[str, float]:
        """Return an episode's return, length and time as SB3's `Monitor` reports them, and begin counting anew."""
        episode = {
            "r": round(float(self._returns[index]), _MONITOR_DIGITS),
            "l": int(self._lengths[index]),
            "t": round(time.perf_counter() - self._started, _MONITOR_DIGITS),
        }
        self._returns[index] = 0
        self._lengths[index] = 0
        return episode

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return list(self.envs.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        # `attribute_of` gives that environment's own value, or the batch's if the attribute is the same for all.
        return [self.envs.attribute_of(index, attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse. A "native batch" is one of our vector environments, which holds all its episodes in shared arrays."""
        raise AttributeError(f"{attr_name} cannot be set: the environments of a native batch are not separate objects")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Offer only `action_masks`, which `MaskablePPO` calls."""
        if method_name != "action_masks":
            raise AttributeError(f"a native batch offers action_masks for each environment, and not {method_name}")
        masks = self.envs.action_masks()
        return [masks[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _split_infos(batched: dict[str, Any], num_envs: int) -> list[dict[str, Any]]:
    """Return Gymnasium's batched infos as a dictionary for each environment.

    Gymnasium has an array or a nested dictionary for each key, such as `scale`. Under the same key with a leading
    underscore, `_scale`, it has a mask of the environments that set it.
    """
    infos: list[dict[str, Any]] = [{} for _ in range(num_envs)]
    for key, batched_values in batched.items():
        if key.startswith("_"):
            continue
        values = _split_infos(batched_values, num_envs) if isinstance(batched_values, dict) else batched_values.tolist()
        for index in np.flatnonzero(batched[f"_{key}"]).tolist():
            infos[index][key] = values[index]
    return infos
