"""What a step's time depends on, and where it goes. Arguments pick parts: scaling, profile, start, memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
from env_speed import BATCH, INSTANCE, single

import vnfgym
from vnfgym.catalogue import cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import with_drawn_traffic
from vnfgym.catalogue.training import random_network

NAMES = [f"vnfgym/{name}-v0" for name in ("Hop", "Place", "Route")]
FIRST_STEP = f"import vnfgym, gymnasium as g; e = g.make({NAMES[2]!r}, instances={INSTANCE!r}); e.reset(); e.step(0)"


def drawn(nodes: int, demands: int) -> vnfgym.Instance:
    """On networks of one mean degree."""
    networks = (random_network("scaled", Draws("scaling", nodes, seed), nodes) for seed in range(999))
    network = next(each for each in networks if abs(len(each.lengths) / nodes - 1.5) < 0.04)
    return cost(with_drawn_traffic(network, demands, 0.8, Draws("scaling")))


def scaling() -> None:
    instances = drawn(40, 150), drawn(40, 1500), drawn(400, 150)
    for name in NAMES:
        turns = [single(gym.make(name, instances=instance)) for instance in instances]
        base, more, larger = np.median([[turn() for turn in turns] for _ in range(3)], axis=0)
        print(f"{name}: ten times the demands, {base / more:.2f}; ten times the network, {base / larger:.2f}")


def profile() -> None:
    """Of a batch on one thread."""
    for name in NAMES:
        envs: Any = gym.make_vec(name, BATCH, instances=INSTANCE, threads=1)
        spent, run, rng = dict.fromkeys(("whole", "kernel", "copy"), 0.0), envs._episodes.run, np.random.default_rng(0)

        def timed(part: str, function: Callable[..., Any], *arguments: Any, spent: dict[str, float] = spent) -> Any:
            started, result = time.perf_counter(), function(*arguments)
            spent[part] += time.perf_counter() - started
            return result

        seen = envs.reset(seed=0)[0]
        envs._episodes.run = lambda *arguments, run=run: timed("kernel", run, *arguments)
        for _ in range(300):
            mask = seen["action_mask"]
            seen = timed("whole", envs.step, (mask * rng.random(mask.shape) + mask).argmax(axis=1))[0]
            timed("copy", lambda tables: [table.view(np.uint8).copy() for table in tables], envs._episodes.tables)
        python, copy = 1 - spent["kernel"] / spent["whole"], spent["copy"] / spent["whole"]
        print(f"{name}: Python {python:.0%}, copying {copy:.0%}, the rest of the kernel {1 - python - copy:.0%}")


def start() -> None:
    def seconds(code: str, **variables: str) -> float:
        timed = f"import time; started = time.perf_counter(); {code}; print(time.perf_counter() - started)"
        return float(subprocess.check_output([sys.executable, "-c", timed], env={**os.environ, **variables}))

    ours, torch = map(median, zip(*[(seconds(FIRST_STEP), seconds("import torch")) for _ in range(5)], strict=True))
    print(f"a first step takes {ours / torch:.2f} of `import torch`")
    with tempfile.TemporaryDirectory() as empty:
        print(f"with nothing compiled it takes {seconds(FIRST_STEP, NUMBA_CACHE_DIR=empty):.0f} s")


def memory() -> None:
    envs, rng, sizes = gym.make_vec(NAMES[0], BATCH, instances=vnfgym.suite("cost-test")), np.random.default_rng(0), []
    seen = envs.reset(seed=0)[0]
    for step in range(1, 10**7 // BATCH + 1):
        seen = envs.step(
            (seen["action_mask"] * (1 + rng.random(seen["action_mask"].shape, np.float32))).argmax(axis=1)
        )[0]
        if step % (10**6 // BATCH) == 0:
            sizes.append(psutil.Process().memory_info().rss)
    print("memory after each million steps, over the last:", *(f"{size / sizes[-1]:.2f}" for size in sizes))


if __name__ == "__main__":
    for part in (scaling, profile, start, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
