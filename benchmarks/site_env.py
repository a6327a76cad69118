"""Measure what the repair at the end of a Site-v0 episode makes of random sites, and of the best known ones.

    python benchmarks/site_env.py [SUITE...]

Each instance is played once by the actions that lead to its record, and a few times at random. Gaps are to the record.
"""

import sys
import time
from typing import Any

import gymnasium as gym
import pandas as pd

import vnfgym
from vnfgym.envs import actions_of

RANDOM_SEEDS = range(3)


def with_sites_of(instance: vnfgym.Instance, solution: vnfgym.Solution) -> vnfgym.Solution:
    env = gym.make("vnfgym/Site-v0", instances=instance)
    info: dict[str, Any] = env.reset(seed=0)[1]
    for action in actions_of(env, solution):
        info = env.step(action)[-1]
    found: vnfgym.Solution = info["solution"]
    return found


def main() -> None:
    rows: list[tuple[Any, ...]] = []
    for suite in sys.argv[1:] or ("cost-test", "consolidation-test"):
        for instance in map(vnfgym.load, vnfgym.suite(suite)):
            record = vnfgym.catalogue.record(instance)
            assert record is not None
            rows.append(
                (suite, "the record's sites", with_sites_of(instance, record).objective, record.objective, None)
            )
            for seed in RANDOM_SEEDS:
                started = time.perf_counter()
                found = vnfgym.solve(instance, "random:env=Site-v0", seed=seed)
                rows.append((suite, "random", found.objective, record.objective, time.perf_counter() - started))
    table = pd.DataFrame(rows, columns=["suite", "play", "objective", "record", "seconds"])
    table["gap"] = 100 * (table["objective"] / table["record"] - 1)
    summary = table.groupby(["suite", "play"], sort=False).agg(
        episodes=("record", "size"),
        valid=("objective", "count"),
        mean_gap=("gap", "mean"),
        worst_gap=("gap", "max"),
        median_seconds=("seconds", "median"),
    )
    print(summary.round(2).to_string())


if __name__ == "__main__":
    main()
