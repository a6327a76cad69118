"""Random choice: what an environment's actions give with no policy at all."""

from typing import Any

from vnfgym.envs.making import make_env
from vnfgym.methods import Budget, play, random_choice
from vnfgym.problem import Instance, Solution


def random_play(instance: Instance, budget: Budget, *, env: str = "Place-v0", **options: Any) -> Solution:
    """A random allowed action at each step of an environment."""
    return play(make_env(env, instance, options), instance, random_choice(budget.seed), budget)
