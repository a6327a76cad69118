"""The method `random`, which plays an environment by random choice: the baseline that any trained policy must beat."""

from typing import Any

from vnfgym.envs.making import make_env
from vnfgym.methods import Budget, play, random_choice
from vnfgym.problem import Instance, Solution


def random_play(instance: Instance, budget: Budget, *, env: str = "Place-v0", **options: Any) -> Solution:
    """A random allowed action at each step of an environment.

    `env` is the environment's id, and the other keywords are its options.
    """
    return play(make_env(env, instance, options), instance, random_choice(budget.seed), budget)
