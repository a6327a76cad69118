"""Stepping several environments at once for SB3."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn


class ThreadedVecEnv(DummyVecEnv):
    """The same episodes as `DummyVecEnv`. Kernels release the GIL, so threads share the routing among the cores."""

    def __init__(self, envs: Sequence[gym.Env[Any, Any]], threads: int) -> None:
        super().__init__([partial(lambda env: env, env) for env in envs])
        self._threads = ThreadPoolExecutor(threads)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = zip(*self._threads.map(self._step, self.envs, self.actions), strict=True)
        stacked = {name: np.stack([observation[name] for observation in observations]) for name in observations[0]}
        return stacked, np.array(rewards, np.float32), np.array(dones), list(infos)

    def close(self) -> None:
        self._threads.shutdown()
        super().close()

    @staticmethod
    def _step(env: gym.Env[Any, Any], action: int) -> tuple[Any, float, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = env.step(action)
        if done := terminated or truncated:
            info.update({"terminal_observation": observation, "TimeLimit.truncated": not terminated})
            observation, _ = env.reset()
        return observation, float(reward), done, info
