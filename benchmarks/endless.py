"""A million requests in one episode: memory as a ratio to that after a tenth, and what is held at the end."""

from collections.abc import Iterable
from dataclasses import replace

import gymnasium as gym
import numpy as np
import psutil

import vnfgym
from vnfgym.catalogue import online_stream

REQUESTS, STREAM = 1_000_000, online_stream("polska")


def draw(rng: np.random.Generator, number: int, time: float) -> Iterable[vnfgym.Demand]:
    """The last one comes when all the others have left."""
    last = vnfgym.Demand("last", "Gdansk", "Gdansk", 1, [], arrival=time + 1e9)
    return STREAM.draw(rng, number, time) if number < REQUESTS else [last] * (time < 1e9)


if __name__ == "__main__":
    env = gym.make("vnfgym/Route-v0", instances=replace(STREAM, draw=draw), horizon=None, candidates=1)
    observation, _ = env.reset(seed=0)
    steps, memory = 0, []
    while env.get_wrapper_attr("demand").id != "last":
        observation = env.step(observation["action_mask"].argmax())[0]
        if (steps := steps + 1) % (REQUESTS // 10) == 0:
            memory.append(psutil.Process().memory_info().rss)
    state = env.get_wrapper_attr("_episodes").engine.state
    held = sum(
        np.abs(part[name]).sum() for part in (state.nodes, state.arcs, state.pools) for name in ("load", "users")
    )
    print(f"{steps:,} requests, {state.header['served'][0]:,} served; still held: {held}")
    print("memory:", *(f"{each / memory[0]:.3f}" for each in memory))
