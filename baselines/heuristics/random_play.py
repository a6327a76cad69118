"""The method `random`, which plays an environment by random choice: the baseline that any trained policy must beat."""

from typing import Any

from gymnasium.spaces import Discrete

from vnfgym.envs.making import env_maker
from vnfgym.methods import Budget, play, random_choice
from vnfgym.problem import Instance, Solution


def random_play(instance: Instance, budget: Budget, *, env: str = "Place-v0", **options: Any) -> Solution:
    """A random allowed action at each step of an environment.

    `env` is the id of one of vnfgym's Gymnasium environments, and the other keywords are its options. The solution is
    the outcome of one episode.
    """
    environment = env_maker(env, options)(instance, **options)  # its observations are sized for this instance
    space = environment.action_space
    space.seed(budget.seed)
    # An agent is a function from an observation to an action. Prices are drawn evenly from their box.
    agent = random_choice(budget.seed) if isinstance(space, Discrete) else lambda _: space.sample()
    return play(environment, instance, agent, budget)
