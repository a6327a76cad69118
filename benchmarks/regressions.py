"""Compare the speed of the environments, the routers and the search with that of another installation.

    python benchmarks/regressions.py OTHER_PYTHON [CASE...]

`OTHER_PYTHON` is the Python of an environment in which another commit is installed. A `CASE` is a part of a name below.
The two take turns at each case, and each figure is the ratio of their medians: above 1, this one is slower.
Every case does a fixed, seeded amount of work on one thread, and only processor time counts.
"""

import functools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

import vnfgym

TURNS = 5
NUM_ENVS = 256  # in a vector environment

_load = functools.cache(vnfgym.load)


def single_env(env_id: str, instance: str, steps: int, **options: object) -> float:
    """Return the seconds that one environment takes for this many random allowed actions, and their resets."""
    env = gym.make(f"vnfgym/{env_id}", instances=_load(instance), **options)  # type: ignore[arg-type]
    draws = np.random.default_rng(0).random(steps).tolist()
    observation, _ = env.reset(seed=0)
    started = time.process_time()
    for draw in draws:
        allowed = observation["action_mask"].nonzero()[0]
        observation, _, terminated, truncated, _ = env.step(int(allowed[int(draw * len(allowed))]))
        if terminated or truncated:
            observation, _ = env.reset()
    return time.process_time() - started


def vector_env(env_id: str, instance: str, steps: int) -> float:
    """Return the seconds that a vector environment takes for this many steps. Choosing the actions is not timed."""
    envs = gym.make_vec(f"vnfgym/{env_id}", NUM_ENVS, instances=_load(instance), threads=1)
    rng = np.random.default_rng(0)
    observation, _ = envs.reset(seed=0)
    seconds = 0.0
    for _ in range(steps):
        mask = observation["action_mask"]
        actions = (mask * (1 + rng.random(mask.shape, np.float32))).argmax(axis=1)
        started = time.process_time()
        observation = envs.step(actions)[0]
        seconds += time.process_time() - started
    return seconds


def method(name: str, instance: str, repeats: int = 1) -> float:
    """Return the seconds that a method takes to solve an instance this many times."""
    loaded = _load(instance)
    started = time.process_time()
    for _ in range(repeats):
        vnfgym.solve(loaded, name, threads=1)
    return time.process_time() - started


COST, CONSOLIDATION = "cost/nobel-eu-0", "consolidation/nobel-us-ml"
BANDWIDTH, ONLINE = "bandwidth/polska-n4", "online/polska-0-heavy"
CASES: dict[str, Callable[[], float]] = {
    "Hop-v0": lambda: single_env("Hop-v0", COST, 30_000),
    "Place-v0": lambda: single_env("Place-v0", COST, 30_000),
    "Route-v0": lambda: single_env("Route-v0", COST, 30_000),
    "Hop-v0 batched": lambda: vector_env("Hop-v0", COST, 600),
    "Place-v0 batched": lambda: vector_env("Place-v0", COST, 400),
    "Route-v0 batched": lambda: vector_env("Route-v0", COST, 100),
    "Hop-v0 with cpu": lambda: single_env("Hop-v0", BANDWIDTH, 15_000),
    "Place-v0 with cpu": lambda: single_env("Place-v0", BANDWIDTH, 5_000),
    "Route-v0 online": lambda: single_env("Route-v0", ONLINE, 3_000),
    "Search-v0": lambda: single_env("Search-v0", "cost/nobel-us-0", 120),
    "general router, simple paths": lambda: single_env("Route-v0", COST, 400, thorough=True),
    "general router, walks": lambda: method("greedy", ONLINE, 3),
    "layered router": lambda: method("congestion", ONLINE, 5),
    "search by the trie": lambda: method("search:iterations=10", COST),
    "search by the general router": lambda: method("search:iterations=20", CONSOLIDATION, 10),
    "search with cpu": lambda: method("search:iterations=3", BANDWIDTH, 4),
    "hindsight": lambda: method("hindsight:sweeps=10", ONLINE),
    "policy": lambda: method("policy:samples=0", COST, 3),
    "policy online": lambda: method("policy:samples=0", ONLINE),
}


def serve() -> None:
    """Run each case that is named on standard input, and print its seconds."""
    for line in sys.stdin:
        print(CASES[line.strip()](), flush=True)


def seconds_of(process: subprocess.Popen[str], case: str) -> float:
    assert process.stdin is not None and process.stdout is not None
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(other_python: str, wanted: list[str]) -> None:
    def start(python: str) -> subprocess.Popen[str]:
        # It runs outside the checkout, so that each Python imports its own installation.
        command = [str(Path(python).absolute()), str(Path(__file__).resolve()), "--serve"]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=tempfile.gettempdir()
        )

    with start(sys.executable) as this, start(other_python) as other:
        for case in CASES:
            if wanted and not any(part in case for part in wanted):
                continue
            turns = [(seconds_of(this, case), seconds_of(other, case)) for _ in range(1 + TURNS)]
            here, there = map(statistics.median, zip(*turns[1:], strict=True))  # the first turn loads the kernels
            print(f"{case}: {here / there:.2f} ({here:.3f} s against {there:.3f} s)", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) > 1:
        compare(sys.argv[1], sys.argv[2:])
    else:
        sys.exit(__doc__)
