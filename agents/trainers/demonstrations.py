"""Demonstrations for imitation learning, made from the solutions of a *teacher*, which is any method.

A teacher gives a whole solution and no actions. So we play an episode on its instance, and at each step label the
observation with a `target`: the action that leads towards the teacher's solution. A demonstration is a batch of such
labelled observations. With discrete actions the target is a probability for each action, and comes from an *expert*: a
fixed rule that knows the teacher's solution. In the `prices` environment the agent sets prices, and each demand takes
its cheapest route. There the target is a change in each node's price of opening, which a demand pays to be the first to
run a function on it.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.envs import PriceOptions, concatenate_observations
from vnfgym.methods import Budget, MethodLike, resolve
from vnfgym.problem import Instance, Solution

from ..array_types import Observation
from ..environments import PRICES, SEARCH, rollout_env_for
from ..instances import InstanceSource
from ..networks.distributions import PRICES_PER_NODE
from .experts import EXPERTS, site_rates

_MAX_STEPS_KEPT = 32  # of one episode, chosen at random. More makes a demonstration, and its file, larger
# In Search-v0, whose actions edit a whole solution, this share of the actions played is random and not the expert's.
# The episode then also visits states after a mistake, whose targets show how to recover.
_SEARCH_EXPLORATION = 0.3

# In `prices`, a price's *level* is log(price / default price). An action is added to the levels, which start at 0.
_USED_NODE_LEVEL = -2.0  # the target level of the price of opening a node that the teacher uses
_UNUSED_NODE_LEVEL = 3.0  # and that of any other node
# While recording, the action played is noise plus a random share of the target, up to this. With more, the next
# observation's prices would give the teacher's nodes away, and the network would not learn to find them itself.
_MAX_TARGET_SHARE = 0.3


def demonstrate(
    env_name: str,
    env_options: Mapping[str, Any],
    source: InstanceSource,
    instance: Instance,
    teacher: MethodLike,
    budget: Budget,
    allow_imports: bool,
) -> Observation:
    """Solve the instance with the teacher, and return a batch of observations, each with its `target`.

    `budget` has the teacher's time limit and seed, and `allow_imports` lets loading the teacher import a user's code.
    With discrete actions, the observations are padded to fit all the training instances, `source`, so that an action
    has the same number in all demonstrations. The result is empty if the teacher finds no solution, or no step offers a
    choice.
    """
    solution = resolve(teacher, options={}, allow_imports=allow_imports).run(instance, budget)
    if solution.routes is None:
        return {}
    rng = np.random.default_rng(budget.seed)
    if env_name == PRICES:
        # `site_rates` is the (nodes, functions) traffic that the solution processes, so this marks the nodes it uses.
        is_used = site_rates(instance, solution).sum(axis=1) > 0
        steps = _label_prices(env_options, instance, is_used, rng)
    else:
        steps = _label_actions(env_name, env_options, source, instance, solution, rng)
    kept = rng.permutation(len(steps))[:_MAX_STEPS_KEPT]
    return concatenate_observations([steps[index] for index in kept])


def _label_actions(
    env_id: str,
    env_options: Mapping[str, Any],
    source: InstanceSource,
    instance: Instance,
    solution: Solution,
    rng: np.random.Generator,
) -> list[Observation]:
    """Play an episode with discrete actions. Return each step at which there was a choice, as a batch of one."""
    # An observation has several tables of features, called groups, such as `nodes`. The expert needs a few features
    # that are there by default, but may be missing if the user has chosen a group's columns. So we append the expert's
    # features to each such group, and remove them again from the observations that we store.
    features = dict(env_options.get("features") or {})
    appended = {group: names for group, names in EXPERTS[env_id].needed_features.items() if group in features}
    for group, names in appended.items():
        features[group] = [*features[group], *names]
    options = {**env_options, "features": features}
    env = gym.make(env_id, instances=source, disable_env_checker=True, **options).unwrapped
    observation, _ = env.reset(seed=int(rng.integers(2**31)), options={"instance": instance})
    expert = EXPERTS[env_id](env, solution)

    steps = []
    terminated = False
    while not terminated:  # an instance is finite, so its episode is never truncated
        allowed = observation["action_mask"].astype(float)
        weights = allowed * expert.action_weights(observation)  # how strongly the expert favours each action
        if weights.any() and allowed.sum() > 1:
            target = (weights / weights.sum()).astype(np.float32)
            labelled = {**observation, "target": target}
            for group, names in appended.items():
                labelled[group] = labelled[group][..., : -len(names)]
            steps.append({name: array[None] for name, array in labelled.items()})
        # If the expert favours no allowed action, the step has no label, and a random action is played.
        if not weights.any() or (env_id == SEARCH and rng.random() < _SEARCH_EXPLORATION):
            weights = allowed
        action = int(rng.choice(len(weights), p=weights / weights.sum()))
        observation, _, terminated, _, _ = env.step(action)
    return steps


def _label_prices(
    env_options: Mapping[str, Any], instance: Instance, is_used: NDArray[np.bool_], rng: np.random.Generator
) -> list[Observation]:
    """Play an episode of `prices`. Return each step, as a batch of one.

    The targets make the nodes that the teacher uses cheap to open, and the others dear. No other price is taught.
    """
    env = rollout_env_for(PRICES, env_options)  # it plays a batch of episodes, here of one
    memory = PriceOptions(**env_options).memory  # the share of each level that the environment keeps at a step
    num_nodes = len(is_used)
    # An action begins with PRICES_PER_NODE values for each node, of which the first is for the price of opening.
    opening_prices = slice(0, PRICES_PER_NODE * num_nodes, PRICES_PER_NODE)
    target_levels = np.where(is_used, _USED_NODE_LEVEL, _UNUSED_NODE_LEVEL)
    levels = np.zeros(num_nodes)  # our copy of the environment's levels of those prices
    steps = []
    observation = env.begin([instance], copies=1, seed=0)
    while len(env.playing):  # it lists the episodes that have not ended
        levels *= memory
        target = target_levels - levels  # the change that would reach those levels in one step
        target -= target.mean()  # the network centres its changes over the nodes, so it cannot learn a common shift
        steps.append({**observation, "target": target[None].astype(np.float32)})

        change = rng.uniform(0, _MAX_TARGET_SHARE) * target + rng.normal(size=num_nodes)
        levels += change
        # The observation's masks named `live_...` together have one entry for each value of an action.
        action_size = sum(array.size for name, array in observation.items() if name.startswith("live_"))
        action = np.zeros((1, action_size))
        action[0, opening_prices] = change
        observation, _ = env.step(action)  # the second result is the rewards
    return steps
