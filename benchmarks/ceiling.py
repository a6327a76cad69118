"""How far the best episode of Place-v0 and of Route-v0 is from the proven optimum: the ceiling on learning.

A depth-first search plays every episode that could still be best. Where it runs out of steps first, the gap that it
gives is an upper bound on the true one.
"""

from collections.abc import Iterator
from math import inf
from statistics import fmean
from typing import Any

import gymnasium as gym
import numpy as np

import vnfgym

SUITE = "cost-small"
MOST_STEPS = 40_000


class Search:
    def __init__(self, env_id: str, instance: vnfgym.Instance, optimum: vnfgym.Solution) -> None:
        self.env: Any = gym.make(env_id, instances=instance).unwrapped
        self.optimum, self.best, self.steps = optimum, inf, 0
        self.env.reset(seed=0)
        self.explore(0.0, 0)

    @property
    def is_exact(self) -> bool:
        return self.steps < MOST_STEPS

    def explore(self, paid: float, position: int) -> None:
        for _, cost, state, following in sorted(self.children(paid, position), key=lambda child: child[:2]):
            if cost < self.best and self.is_exact and self.best > (self.optimum.objective or 0) * (1 + 1e-9):
                self.env.set_state(state)
                self.explore(cost, following)

    def children(self, paid: float, position: int) -> Iterator[tuple[bool, float, object, int]]:
        """Each allowed step that is no dead end. In Place-v0, the one that the optimum takes sorts first."""
        state, demand, meanings = self.env.get_state(), self.env.demand, self.env.action_meanings()
        route = (self.optimum.routes or {})[demand.id]
        assert route is not None
        optimal = f"place {demand.chain[position]} on {route.path[route.stages[position]]}"
        for action in np.flatnonzero(self.env.action_masks()):
            self.env.set_state(state)
            _, reward, done, _, info = self.env.step(action)
            self.steps += 1
            cost = paid - reward * info["scale"]
            if done and info["complete"]:
                self.best = min(self.best, info["solution"].objective)
            elif not done and not info["dropped"] and cost < self.best:
                following = position + 1 if self.env.demand is demand else 0
                yield meanings[action] != optimal, cost, self.env.get_state(), following


if __name__ == "__main__":
    instances = [vnfgym.load(name) for name in vnfgym.suite(SUITE)]
    optima = [vnfgym.solve(instance, "compact") for instance in instances]
    for env_id in ("vnfgym/Place-v0", "vnfgym/Route-v0"):
        searches = [Search(env_id, instance, optimum) for instance, optimum in zip(instances, optima, strict=True)]
        gaps = [search.best / (search.optimum.objective or 1) - 1 for search in searches]
        print(
            f"{env_id}: mean gap {fmean(gaps):.1%}, worst {max(gaps):.1%}, optimum reached on "
            f"{sum(gap < 1e-9 for gap in gaps)} of {len(gaps)}, search exact on {sum(s.is_exact for s in searches)}"
        )
