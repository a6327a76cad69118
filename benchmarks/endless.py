"""Check that an endless online episode leaks neither memory nor network capacity, by playing a million requests.

    python benchmarks/endless.py

The script prints the load that is still on the network after all requests have departed, which should be 0. It then
prints the process's memory after each tenth of the requests, as a ratio to that after the first tenth.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
import psutil

import vnfgym
from vnfgym.catalogue import online_stream

REQUESTS = 1_000_000
STREAM = online_stream("polska")
LONG_WAIT = 1e9  # a time by which every request has departed


def draw_requests(rng: np.random.Generator, number: int, time: float) -> Iterable[vnfgym.Demand]:
    """Return the stream's next requests. After REQUESTS of them comes a last one, once all the others have departed."""
    if number < REQUESTS:
        return STREAM.draw(rng, number, time)
    if time < LONG_WAIT:
        return [vnfgym.Demand("last", "Gdansk", "Gdansk", 1, [], arrival=time + LONG_WAIT)]
    return []


def remaining_load(state: Any) -> float:
    """Return the sum of all loads and user counts on the nodes, arcs and function instances of the engine's state."""
    total = 0.0
    for resources in (state.node_loads, state.arcs, state.pools):
        total += np.abs(resources["load"]).sum()
        total += np.abs(resources["users"]).sum()
    return total


def main() -> None:
    env = gym.make("vnfgym/Route-v0", instances=replace(STREAM, draw=draw_requests), horizon=None, candidates=1)
    observation, _ = env.reset(seed=0)
    steps = 0
    memory = []
    while env.get_wrapper_attr("demand").id != "last":
        first_allowed = observation["action_mask"].argmax()
        observation = env.step(first_allowed)[0]
        steps += 1
        if steps % (REQUESTS // 10) == 0:
            memory.append(psutil.Process().memory_info().rss)

    state = env.get_wrapper_attr("_episodes").engine.state
    print(f"{steps:,} requests, {state.header['served'][0]:,} served; still held: {remaining_load(state)}")
    print("memory:", *(f"{size / memory[0]:.3f}" for size in memory))


if __name__ == "__main__":
    main()
