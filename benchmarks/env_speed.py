"""Steps a second of each environment, as a ratio to CartPole's in the same run. Only `step` and `reset` are timed."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import vnfgym  # noqa: F401  (registers the environments)

INSTANCE = "cost/nobel-eu-0"
SECONDS = 4.0


def steps_per_second(env: gym.Env[Any, Any]) -> float:
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    steps, spent = 0, 0.0
    while spent < SECONDS:
        action = rng.choice(np.flatnonzero(observation["action_mask"]) if isinstance(observation, dict) else 2)
        started = time.perf_counter()
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            observation, _ = env.reset()
        steps, spent = steps + 1, spent + time.perf_counter() - started
    return steps / spent


if __name__ == "__main__":
    unit = steps_per_second(gym.make("CartPole-v1"))
    print(f"CartPole-v1: {unit:,.0f} steps a second")
    for name in ("Hop-v0", "Place-v0", "Route-v0"):
        print(f"{name}: {steps_per_second(gym.make(f'vnfgym/{name}', instances=INSTANCE)) / unit:.3f} of that")
