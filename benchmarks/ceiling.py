"""Measure how close the best possible episode of Place-v0 and of Route-v0 comes to the proven optimum.

    python benchmarks/ceiling.py

An environment's actions cannot express every solution, so this gap is the best that any policy could learn. A
depth-first branch and bound plays every episode that could still be best. Where it runs out of steps first, the gap
that it gives is an upper bound on the true one.
"""

from math import inf
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import vnfgym

SUITE = "cost-small"
MOST_STEPS = 40_000  # of the environment, in the search of one instance
TOLERANCE = 1e-9  # the relative gap that counts as optimal


class Child(NamedTuple):
    """The state after one action."""

    leaves_optimum: bool  # whether the action differs from the optimal solution's choice; always true in Route-v0
    cost: float  # of the episode so far
    state: object  # a snapshot of the environment
    position: int  # the next position to place in the current demand's chain


class EpisodeSearch:
    """A search for the cheapest complete episode on one instance. After `run`, `best` is that episode's objective."""

    def __init__(self, env_id: str, instance: vnfgym.Instance, optimum: vnfgym.Solution) -> None:
        self.env: Any = gym.make(env_id, instances=instance).unwrapped
        self.optimum = optimum
        self.best = inf
        self.steps = 0

    @property
    def has_steps_left(self) -> bool:
        return self.steps < MOST_STEPS

    @property
    def has_reached_optimum(self) -> bool:
        return self.best <= (self.optimum.objective or 0) * (1 + TOLERANCE)

    def run(self) -> None:
        self.env.reset(seed=0)
        self._explore(cost=0.0, position=0)

    def _explore(self, cost: float, position: int) -> None:
        """Search below the environment's current state: the optimum's action first, then the cheapest."""
        children = self._children(cost, position)
        for child in sorted(children, key=lambda child: (child.leaves_optimum, child.cost)):
            if child.cost < self.best and self.has_steps_left and not self.has_reached_optimum:
                self.env.set_state(child.state)
                self._explore(child.cost, child.position)

    def _children(self, cost: float, position: int) -> list[Child]:
        """Try each allowed action. Record complete episodes, and return the states that could lead to a better one."""
        state = self.env.get_state()
        demand = self.env.demand
        meanings = self.env.action_meanings()
        route = (self.optimum.routes or {})[demand.id]
        assert route is not None
        optimal_meaning = f"place {demand.chain[position]} on {route.path[route.stages[position]]}"

        children = []
        for action in np.flatnonzero(self.env.action_masks()):
            self.env.set_state(state)
            _, reward, terminated, _, info = self.env.step(action)
            self.steps += 1
            new_cost = cost - reward * info["scale"]  # a reward is minus the added cost, over the scale
            if terminated and info["complete"]:
                self.best = min(self.best, info["solution"].objective)
            elif not terminated and not info["dropped"] and new_cost < self.best:
                next_position = position + 1 if self.env.demand is demand else 0
                leaves_optimum = meanings[action] != optimal_meaning
                children.append(Child(leaves_optimum, new_cost, self.env.get_state(), next_position))
        return children


def main() -> None:
    instances = [vnfgym.load(name) for name in vnfgym.suite(SUITE)]
    optima = [vnfgym.solve(instance, "compact") for instance in instances]
    for env_id in ("vnfgym/Place-v0", "vnfgym/Route-v0"):
        gaps = []
        num_finished = 0
        for instance, optimum in zip(instances, optima, strict=True):
            search = EpisodeSearch(env_id, instance, optimum)
            search.run()
            gaps.append(search.best / (optimum.objective or 1) - 1)
            if search.has_steps_left:
                num_finished += 1
        num_optimal = sum(gap < TOLERANCE for gap in gaps)
        print(
            f"{env_id}: mean gap {fmean(gaps):.1%}, worst {max(gaps):.1%}, optimum reached on "
            f"{num_optimal} of {len(gaps)}, search exact on {num_finished}"
        )


if __name__ == "__main__":
    main()
