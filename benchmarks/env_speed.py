"""Steps a second under random allowed actions, over CartPole's in the same run. Only `step` and `reset` are timed.

Arguments pick environments, such as `Route-v0`. The runs take turns, and each figure is the median of its turns.
"""

import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np

import vnfgym  # noqa: F401  (registers the environments)

INSTANCE, BATCH = "cost/nobel-eu-0", 256
TURNS, SECONDS = 5, 0.4


def single(env: gym.Env[Any, Any]) -> Callable[[], float]:
    """A turn of whole episodes."""
    rng = np.random.default_rng(0)
    env.reset(seed=0)

    def turn() -> float:
        steps, spent = 0, 0.0
        while spent < SECONDS:
            started = time.perf_counter()
            (observation, _), over = env.reset(), False
            spent += time.perf_counter() - started
            while not over:
                allowed = observation["action_mask"].nonzero()[0] if isinstance(observation, dict) else (0, 1)
                action = int(allowed[int(rng.random() * len(allowed))])
                started = time.perf_counter()
                observation, _, terminated, truncated, _ = env.step(action)
                steps, spent, over = steps + 1, spent + time.perf_counter() - started, terminated or truncated
        return steps / spent

    return turn


def vector(name: str, threads: int, copy: bool = True) -> Callable[[], float]:
    """A turn lasts until every environment has ended an episode, so it has its share of resets and of late steps."""
    envs, rng = gym.make_vec(name, BATCH, instances=INSTANCE, threads=threads, copy=copy), np.random.default_rng(0)
    latest = [envs.reset(seed=0)[0]]

    def turn() -> float:
        steps, spent, ended = 0, 0.0, np.zeros(BATCH, bool)
        while not ended.all():
            mask = latest[0]["action_mask"]
            actions = (mask * rng.random(mask.shape, np.float32) + mask).argmax(axis=1)
            started = time.perf_counter()
            latest[0], _, terminated, _, infos = envs.step(actions)
            steps, spent = steps + int(infos["_masked"].sum()), spent + time.perf_counter() - started
            ended |= terminated
        return steps / spent

    return turn


if __name__ == "__main__":
    cart_pole = single(gym.make("CartPole-v1"))
    for name in (f"vnfgym/{name}" for name in sys.argv[1:] or ("Hop-v0", "Place-v0", "Route-v0")):
        one = single(gym.make(name, instances=INSTANCE))
        unit, alone = map(median, zip(*[(cart_pole(), one()) for _ in range(TURNS)], strict=True))
        turns = cart_pole, vector(name, 1), vector(name, 2), vector(name, 2, copy=False)
        again, narrow, wide, shared = np.median([[turn() for turn in turns] for _ in range(3)], axis=0)
        print(
            f"{name}: one environment {alone / unit:.2f}; {BATCH} on two threads {wide / again:.2f}, "
            f"{wide / narrow:.2f} times one thread, and {shared / again:.2f} without copies "
            f"(a unit is {unit:,.0f} steps a second)"
        )
