"""Tune the constants of `site-rule` and `price-rule`, and print them.

    python benchmarks/tune_rules.py [FAMILY ...]

A site rule goes by coordinate descent from the shipped one, on the family's wide validation suite. The price rule goes
by evolution strategies from the base prices, on training traces.
"""

import sys
from importlib import import_module
from typing import Any

import numpy as np

import vnfgym
from vnfgym.catalogue import record
from vnfgym.catalogue.sources import load_source
from vnfgym.envs import make_rollout_env
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.site.env import SiteEnv
from vnfgym.envs.supply import PreparedInstance

rules = import_module("vnfgym.baselines.heuristics.rules")

WEIGHTS = (0.0, 0.1, 0.5, 2.0)
CHOICES: dict[str, dict[str, tuple[float, ...]]] = {
    "cost": {
        "best_need": WEIGHTS,
        "payback": WEIGHTS,
        "most_slots_left": (0.45, 0.5, 0.55, 0.6, 0.7),
        "most_payback": (0.5, 0.6, 1.0),
    },
    "consolidation": {
        "relaxed_open": WEIGHTS,
        "split_best_saving": WEIGHTS,
        "throughput": WEIGHTS,
        "most_spill": (0.002, 0.02, 1.0),
    },
    "bandwidth": {"throughput": WEIGHTS},
}
PRICES: tuple[str, ...] = ("steepness", "relief", "patience", "threshold")
PRICES += tuple(f"{level} of every {item}" for item in ("node resource", "arc") for level in ("toll", "crowding"))
TRACES = 100
COPIES = 32
SIGMA = 0.08
STEP_SIZE = 0.1  # at the start; it falls to a tenth


def tune_sites(family: str) -> None:
    names = vnfgym.suite(f"{family}-wide-validation")
    prepared = [PreparedInstance(vnfgym.load(name)) for name in names]  # Each keeps its relaxations and its repairs.
    envs = [SiteEnv(each.instance) for each in prepared]
    best_known = np.array([best.objective for best in map(record, names) if best])

    def mean_gap(rule: Any) -> float:
        objectives = []
        for env, instance in zip(envs, prepared, strict=True):
            act = rules.site_agent(rule, env.columns)
            observation, info = env.reset(seed=0, options={"instance": instance})
            while "solution" not in info:
                observation, *_, info = env.step(act(observation))
            objectives.append(info["solution"].objective or np.inf)
        return float(np.mean(objectives / best_known - 1))

    best = rules.SITE_RULES[family]
    gaps = {best: mean_gap(best)}
    for name, values in CHOICES[family].items():
        for rule in [best._replace(**{name: value}) for value in values]:
            gaps[rule] = gaps.get(rule) or mean_gap(rule)
        best = min(gaps, key=gaps.__getitem__)
    print(f"{family}: {best}, {gaps[best]:.1%} above the records", flush=True)


def tune_prices() -> None:
    rng = np.random.default_rng(0)
    sampler: Any = load_source("online-wide-train")
    env = make_rollout_env("Price-v0", {"features": rules.FEWEST_FEATURES})
    values = np.zeros(len(PRICES))
    for number in range(TRACES):
        instance = sampler.draw(rng)
        single = PriceEnv(instance)
        single.reset(seed=0)
        meanings = single.action_meanings()
        noise = rng.normal(size=(COPIES // 2, len(PRICES)))
        noise = np.concatenate([noise, -noise])
        actions = np.zeros((COPIES, len(meanings)))
        actions[:, [meanings.index(name) for name in PRICES]] = values + SIGMA * noise
        env.begin([instance], COPIES, seed=0)
        while len(env.playing):
            env.step(actions)
        costs = env.objectives()
        gradient = (costs - costs.mean()) / (costs.std() or 1) @ noise / COPIES
        values -= STEP_SIZE * (1 - 0.9 * number / TRACES) * gradient
    print("online:", dict(zip(PRICES, values.round(2).tolist(), strict=True)))


if __name__ == "__main__":
    for family in sys.argv[1:] or [*CHOICES, "online"]:
        if family == "online":
            tune_prices()
        else:
            tune_sites(family)
