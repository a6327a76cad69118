"""Demonstrations for imitation learning, made from the solutions of a *teacher*, which is any method.

A teacher gives a whole solution and no actions. So we play an episode on its instance, and at each step label the
observation with a `target`: the action that leads towards the teacher's solution. A demonstration is a batch of such
labelled observations. The targets come from an *expert*: a fixed rule that knows the teacher's solution. With discrete
actions a target is a probability for each action, and in Price-v0 it is an action. In the `prices` environment it is a
change in each node's price of opening, which a demand pays to be the first to run a function on it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from vnfgym.envs import EnvMaker, PriceOptions, concatenate_observations, make_expert
from vnfgym.problem import Instance, Solution, check

from ..array_types import Observation
from ..environments import PRICES, SEARCH, SITE, rollout_env_for
from ..instances import InstanceSource
from ..networks.distributions import PRICES_PER_NODE

MAX_STEPS = 32  # that are kept of one episode by default. More makes a demonstration, and its file, larger
NOTES = ("step", "is_site")  # the keys of a demonstration that are neither observations nor targets
# In Search-v0, whose actions edit a whole solution, this share of the actions played is random and not the expert's.
# The episode then also visits states after a mistake, whose targets show how to recover.
_SEARCH_EXPLORATION = 0.3

# In `prices`, a price's *level* is log(price / default price). An action is added to the levels, which start at 0.
_USED_NODE_LEVEL = -2.0  # the target level of the price of opening a node that the teacher uses
_UNUSED_NODE_LEVEL = 3.0  # and that of any other node
# While recording prices offline, the action played is noise plus a random share of the target, up to this. With more,
# the next observation's prices would give the teacher's nodes away, and the network would not learn to find them.
_MAX_TARGET_SHARE = 0.3
_PRICE_NOISE = 0.3  # the standard deviation of that noise in Price-v0


def demonstrate(
    maker: EnvMaker | None,
    env_options: Mapping[str, Any],
    source: InstanceSource,
    instance: Instance,
    solution: Solution,
    seed: int,
    max_steps: int | None = MAX_STEPS,
) -> Observation:
    """Return a batch of observations that lead to a solution, each with its `target`. `maker=None` means `prices`.

    Each also has its `step` in the episode, and `is_site`, which marks the nodes that the solution uses. The
    observations are padded to fit all the instances of `source`, so that an action has the same number in all
    demonstrations. The result is empty if the solution has no routes, or no step offers a choice.
    """
    if solution.routes is None:
        return {}
    rng = np.random.default_rng(seed)
    used_nodes = {node for node, _ in check(instance, solution).counts}
    is_site = np.array([node.id in used_nodes for node in instance.nodes])
    if maker is None:
        steps = dict(enumerate(_label_prices(env_options, instance, is_site, rng)))
    else:
        steps = dict(_label_actions(maker(source, **env_options), maker.base_id, instance, solution, rng))
    numbers = list(steps)
    first_then_shuffled = [*numbers[:1], *rng.permutation(numbers[1:]).tolist()]
    kept = sorted(first_then_shuffled[:max_steps])

    batches = []
    for number in kept:
        padding = steps[number]["node_mask"].shape[1] - len(is_site)
        batches.append({**steps[number], "step": np.array([number]), "is_site": np.pad(is_site, (0, padding))[None]})
    return concatenate_observations(batches)


def _label_actions(
    env: Any, base_id: str, instance: Instance, solution: Solution, rng: np.random.Generator
) -> Iterator[tuple[int, Observation]]:
    """Play an episode of a Gymnasium environment. Yield each step that has a choice, numbered, as a batch of one."""
    observation, _ = env.reset(seed=int(rng.integers(2**31)), options={"instance": instance})
    expert = make_expert(env, solution)
    number = 0
    is_over = False
    while not is_over:
        allowed = observation["action_mask"] != 0
        target = expert.target(allowed)
        is_discrete = isinstance(env.action_space, Discrete)
        has_choice = allowed.sum() > 1 if is_discrete else allowed.any()
        if target.any() and has_choice:
            labelled = {**observation, "target": target.astype(np.float32)}
            yield number, {name: array[None] for name, array in labelled.items()}

        action: Any = target
        if is_discrete:
            # If the expert favours no allowed action, the step has no label, and a random action is played.
            is_random = not target.any() or (base_id == SEARCH and rng.random() < _SEARCH_EXPLORATION)
            action = int(rng.choice(len(target), p=allowed / allowed.sum() if is_random else target))
            if base_id == SITE and action == len(target) - 1 and env.unwrapped.is_last_turn:
                return  # The repair that would follow takes long, and has no step to label.
        elif not instance.online:
            share = rng.uniform(0, _MAX_TARGET_SHARE)
            noise = rng.normal(0, _PRICE_NOISE, len(target)) * (target != 0)
            action = share * target + noise
        observation, _, terminated, truncated, _ = env.step(action)
        is_over = terminated or truncated
        number += 1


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
