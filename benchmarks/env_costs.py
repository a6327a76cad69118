"""Measure what the environments cost in time and memory.

    python benchmarks/env_costs.py [PART ...]

The parts, all of which run by default, are:

    scaling  how the time per step grows with the number of demands and with the network
    profile  how a vector environment's step divides between Python and the compiled kernel
    start    the time from starting Python to the first step
    memory   whether memory grows over ten million steps
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
from env_speed import INSTANCE, NUM_ENVS, random_allowed_actions, single_env_timer

import vnfgym
from vnfgym.catalogue import cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import with_drawn_traffic
from vnfgym.catalogue.training import random_network

ENV_IDS = ("vnfgym/Hop-v0", "vnfgym/Place-v0", "vnfgym/Route-v0")
FIRST_STEP_CODE = (
    f"import vnfgym, gymnasium; env = gymnasium.make('vnfgym/Route-v0', instances={INSTANCE!r}); "
    "env.reset(); env.step(0)"
)


def random_instance(nodes: int, demands: int) -> vnfgym.Instance:
    """Return an instance on a random network with about 1.5 links per node, so that only the size differs."""
    networks = (random_network("scaled", Draws("scaling", nodes, seed), nodes) for seed in range(999))
    network = next(network for network in networks if abs(len(network.lengths) / nodes - 1.5) < 0.04)
    return cost(with_drawn_traffic(network, demands, 0.8, Draws("scaling")))


def scaling() -> None:
    """Print the factor by which the time per step grows with ten times the demands, and ten times the nodes."""
    instances = (random_instance(40, 150), random_instance(40, 1500), random_instance(400, 150))
    for env_id in ENV_IDS:
        timers = [single_env_timer(gym.make(env_id, instances=instance)) for instance in instances]
        speeds = [[timer() for timer in timers] for _ in range(3)]
        base, more_demands, more_nodes = np.median(speeds, axis=0)
        print(
            f"{env_id}: ten times the demands, {base / more_demands:.2f}; "
            f"ten times the network, {base / more_nodes:.2f}"
        )


def profile() -> None:
    """Print the shares of a vector step on one thread that go to Python, to copying observations, and to the rest."""
    for env_id in ENV_IDS:
        seconds = profile_steps(env_id)
        python = 1 - seconds["kernel"] / seconds["step"]
        copying = seconds["copy"] / seconds["step"]
        rest = 1 - python - copying
        print(f"{env_id}: Python {python:.0%}, copying {copying:.0%}, the rest of the kernel {rest:.0%}")


def profile_steps(env_id: str) -> dict[str, float]:
    """Return the seconds of 300 whole steps, of their calls of the kernel, and of copying their observations."""
    seconds = {"step": 0.0, "kernel": 0.0, "copy": 0.0}

    def timed(part: str, function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        seconds[part] += time.perf_counter() - started
        return result

    def copy_tables(tables: Any) -> list[Any]:
        return [table.view(np.uint8).copy() for table in tables]

    envs: Any = gym.make_vec(env_id, NUM_ENVS, instances=INSTANCE, threads=1)
    rng = np.random.default_rng(0)
    observation = envs.reset(seed=0)[0]
    envs._episodes.run = partial(timed, "kernel", envs._episodes.run)
    for _ in range(300):
        mask = observation["action_mask"]
        actions = (mask * rng.random(mask.shape) + mask).argmax(axis=1)  # a random allowed action
        observation = timed("step", envs.step, actions)[0]
        # The kernel's own copy cannot be timed from Python, so one of the same size stands in for it.
        timed("copy", copy_tables, envs._episodes.tables)
    return seconds


def start() -> None:
    """Print the time to a first step, against that of `import torch`, and then with an empty cache of kernels."""
    first_step, import_torch = [], []
    for _ in range(5):
        first_step.append(seconds_in_new_process(FIRST_STEP_CODE))
        import_torch.append(seconds_in_new_process("import torch"))
    print(f"a first step takes {median(first_step) / median(import_torch):.2f} of `import torch`")
    with tempfile.TemporaryDirectory() as empty_cache:
        seconds = seconds_in_new_process(FIRST_STEP_CODE, NUMBA_CACHE_DIR=empty_cache)
    print(f"with nothing compiled it takes {seconds:.0f} s")


def seconds_in_new_process(code: str, **environment: str) -> float:
    timed_code = f"import time; started = time.perf_counter(); {code}; print(time.perf_counter() - started)"
    return float(subprocess.check_output([sys.executable, "-c", timed_code], env={**os.environ, **environment}))


def memory() -> None:
    """Print the process's memory after each million steps, as a ratio to that at the end."""
    envs = gym.make_vec("vnfgym/Hop-v0", NUM_ENVS, instances=vnfgym.suite("cost-test"))
    rng = np.random.default_rng(0)
    observation = envs.reset(seed=0)[0]
    sizes = []
    for step in range(1, 10**7 // NUM_ENVS + 1):
        observation = envs.step(random_allowed_actions(observation["action_mask"], rng))[0]
        if step % (10**6 // NUM_ENVS) == 0:
            sizes.append(psutil.Process().memory_info().rss)
    print("memory after each million steps, over the last:", *(f"{size / sizes[-1]:.2f}" for size in sizes))


if __name__ == "__main__":
    chosen = sys.argv[1:]
    for part in (scaling, profile, start, memory):
        if not chosen or part.__name__ in chosen:
            part()
