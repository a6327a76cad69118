"""Measure the steps per second of Price-v0 with a decision for every request, as a ratio to those of CartPole-v1.

    python benchmarks/price_speed.py

A turn is one whole episode of each environment, with its reset. The method is otherwise that of `env_speed.py`.
"""

import time

import gymnasium as gym
import numpy as np
from env_speed import Timer, median_speeds, single_env_timer

INSTANCE = "online/germany50-0"
TURNS = 3
NOISE = 0.1  # the standard deviation of the actions, as early in a training


def price_timer(num_envs: int, threads: int) -> Timer:
    envs = gym.make_vec("vnfgym/Price-v0", num_envs, instances=INSTANCE, threads=threads)
    rng = np.random.default_rng(0)
    actions = [rng.normal(0, NOISE, envs.action_space.shape).astype(np.float32) for _ in range(16)]

    def play_turn() -> float:
        steps = 0
        started = time.perf_counter()
        envs.reset(seed=0)
        while not envs.step(actions[steps % len(actions)])[2].all():
            steps += 1
        return num_envs * (steps + 1) / (time.perf_counter() - started)

    return play_turn


def main() -> None:
    cases = {"one environment": (1, 1), "64 on one thread": (64, 1), "64 on two threads": (64, 2)}
    timers = [price_timer(*case) for case in cases.values()]
    unit, *speeds = median_speeds([single_env_timer(gym.make("CartPole-v1")), *timers], TURNS)
    for name, speed in zip(cases, speeds, strict=True):
        print(f"{name}: {speed / unit:.3f}")
    print(f"A unit is {unit:,.0f} steps a second.")


if __name__ == "__main__":
    main()
