"""Use a policy of Site-v0 as the start and the guide of the method `search`."""

from collections.abc import Callable

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.guides import SitePrediction
from vnfgym.envs.features import Features
from vnfgym.envs.observations import Observation
from vnfgym.envs.site.env import SiteEnv
from vnfgym.envs.stopping import Stopped, never
from vnfgym.problem import Instance


def predict_sites(
    instance: Instance,
    logits_of: Callable[[Observation], FloatArray],
    features: Features | None = None,
    stop: Callable[[], bool] = never,
) -> SitePrediction | None:
    """Let a policy of Site-v0 choose the sites on which the method `search` starts.

    It plays the likeliest actions of an episode up to its last step, and leaves the routing to the search.

    Args:
        instance: The instance to be solved.
        logits_of: A function from one observation of Site-v0, padded to the instance, to a logit for each action.
        features: The option `features` that the policy was trained with.
        stop: It is called now and then, and ends the work by returning true.

    Returns:
        A value for the option `guide` of `search`, or `None` if it was stopped first.

    Raises:
        InputError: If `features` names an unknown column.
        Unsupported: If the instance is online.
    """
    env = SiteEnv(instance, features=features)
    env.stop = stop
    try:
        observation, _ = env.reset(seed=0)
    except Stopped:
        return None
    weights = np.zeros(len(instance.nodes))
    while not stop():
        logits = np.where(observation["action_mask"], logits_of(observation), -np.inf)
        action = int(logits.argmax())
        # A node's weight is its highest probability at any step, as a share of that of the action taken.
        weights = np.maximum(weights, np.exp(logits[: len(weights)] - logits[action]))
        if action == len(logits) - 1 and env.is_last_turn:
            episode = env._episode
            return SitePrediction(episode.is_open, weights, episode.facts.needs, episode.facts.advice)
        observation, *_ = env.step(action)
    return None
