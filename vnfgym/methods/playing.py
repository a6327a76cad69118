"""Turning an agent into a solving method, so that it can be run and evaluated like any solver.

An *agent* here is a function from an observation to an action. It solves an instance by playing one episode of an
environment. An action is *masked* if the observation's `action_mask` forbids it.

An instance may allow demands to be *rejected*, at a price in its objective. Where it does not, a demand that is left
unserved is *dropped*, and then the episode has no valid solution. After each step, `info["masked"]` says whether the
action was masked, and `info["dropped"]` whether the episode has failed. The last step gives `info["solution"]`.

A *method* is a function from an instance to a solution. Its `budget` has a seed and a time limit, and is `spent` once
that has passed or the user has pressed Ctrl-C.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np

from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.common import GymEnv
from vnfgym.envs.making import all_options, env_maker, require_playing
from vnfgym.envs.observations import Observation
from vnfgym.envs.stopping import Stopped
from vnfgym.methods.budget import Budget
from vnfgym.methods.registry import Method, name_of
from vnfgym.problem import Demand, Instance, Solution
from vnfgym.problem.reasons import why_incomplete


def as_method(act: Callable[[Observation], Any], env_id: str, **options: Any) -> Method:
    """Turn an agent into a method, which `solve` and `evaluate` can run. It plays one episode on each instance.

    By default, observations have the size of the instance being solved. An agent with a fixed input size needs the
    option `instances=`, the instances that it was trained on. Observations are then padded to the size that they had in
    training.

    By default a masked action rejects the current demand if the instance allows that, and otherwise drops it. With the
    option `masked="drop"` it always drops the demand. A wrapped environment keeps its own default.

    Args:
        act: A function from one observation to an action. Results are reported under its name.
        env_id: One of our ids, such as "Route-v0", or that of a wrapper which you have registered with Gymnasium.
        **options: The environment's options.

    Returns:
        The method.

    Raises:
        InputError: If there is no such environment, or it does not take one of the options.
    """
    padding_source = options.pop("instances", None)
    maker = env_maker(env_id, options)  # It refuses a wrong id or option now, and not at the first instance.
    if "masked" in all_options(env_id, options):  # Not every environment has this option.
        options.setdefault("masked", "reject")
    # An environment pads its observations to fit the instances that it is made with, but `play` may give it another.
    shared_env = None if padding_source is None else maker(padding_source, **options)

    def method(instance: Instance, budget: Budget) -> Solution:
        env = shared_env or maker(instance, **options)
        return play(env, instance, act, budget)

    method.__name__ = name_of(act)  # results are reported under the agent's name
    return method


def play(
    env: gym.Env[Observation, Any], instance: Instance, act: Callable[[Observation], Any], budget: Budget
) -> Solution:
    """Play one episode on the instance, and return its solution.

    The status is `unknown`, with a reason, if a demand is dropped or the budget ends before there is a solution.
    """
    base = cast(GymEnv, env.unwrapped)
    base.stop = lambda: budget.spent
    try:
        return _play(env, instance, act, budget)
    except Stopped:
        return _out_of_time(budget)
    finally:
        del base.stop


def _play(
    env: gym.Env[Observation, Any], instance: Instance, act: Callable[[Observation], Any], budget: Budget
) -> Solution:
    observation, _ = env.reset(seed=budget.seed, options={"instance": instance})
    require_playing(env, instance)
    base = cast(GymEnv, env.unwrapped)
    masked_actions = 0
    while not budget.spent:
        # A `ServiceChainEnv` decides at most one demand in a step, so a drop is that of its current one.
        demand = base.demand if isinstance(base, ServiceChainEnv) else None
        observation, _, terminated, truncated, info = env.step(act(observation))
        if info["dropped"] and demand is not None:
            return _no_solution(_why_dropped(demand, info["masked"]))
        if info["masked"]:
            masked_actions += 1
        if terminated or truncated:  # On an instance, only a wrapper truncates an episode.
            if "solution" not in info:
                return base.best_solution or _no_solution("a wrapper ended the episode before there was a solution")
            if not info["complete"]:
                return _out_of_time(budget) if budget.spent else _no_solution(why_incomplete(info["solution"]))
            solution: Solution = info["solution"]
            if masked_actions and isinstance(base, ServiceChainEnv):
                return _with_masked_actions_noted(solution, masked_actions)
            return solution
    # Only an environment that improves a whole solution can have one before its episode ends.
    return base.best_solution or _out_of_time(budget)


def _out_of_time(budget: Budget) -> Solution:
    cause = "the agent was interrupted" if budget.interrupted else f"the time limit of {budget.time_limit:g} s ran out"
    return _no_solution(f"{cause} before a solution was found")


def random_choice(seed: int) -> Callable[[Observation], int]:
    """Return an agent that takes each allowed action with the same probability."""
    rng = np.random.default_rng([seed, 1])  # the 1 makes its draws differ from those of an environment with this seed
    return lambda observation: int(rng.choice(np.flatnonzero(observation["action_mask"])))


def _no_solution(reason: str) -> Solution:
    return Solution(status="unknown", routes=None, meta={"reason": reason})


def _why_dropped(demand: Demand, was_action_masked: bool) -> str:
    if was_action_masked:
        return f"the agent took a masked action, which dropped demand {demand.id}"
    return f"the agent reached a dead end on demand {demand.id}"  # its allowed actions led to no valid route


def _with_masked_actions_noted(solution: Solution, count: int) -> Solution:
    """Return the solution with a note in `meta`, since masked actions usually mean that the agent ignores the mask."""
    if count == 1:
        note = "1 masked action was taken as a rejection"
    else:
        note = f"{count:,} masked actions were taken as rejections"
    return replace(solution, meta={**solution.meta, "masked_actions": count, "note": note})
