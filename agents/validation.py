"""Validation of a policy while it trains.

The policy plays fixed instances with its likeliest actions. Each objective is divided by that of a random policy on the
same instance, so that instances of different sizes count alike. The result is the instance's *cost ratio*.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
import torch

from vnfgym.envs import RolloutEnv, objective_scale
from vnfgym.problem import Instance

from .array_types import FloatArray
from .decoding import NoiseSource, failure_reason, play_episodes, random_policy_noise
from .networks.base import PolicyNetwork


class Validator:
    """Measures networks on the validation instances.

    `env` plays a batch of episodes, here one on each instance. The network `untrained` serves only to play the random
    policy, once. Noise is added that cancels its output, so its weights do not matter.
    """

    def __init__(self, env: RolloutEnv, instances: Sequence[Instance], untrained: PolicyNetwork) -> None:
        self.env = env
        self.instances = instances
        noise = random_policy_noise(torch.Generator(untrained.device).manual_seed(0))
        random_objectives = self._play(untrained, noise)
        is_solved = random_objectives < inf  # an episode without a solution has the objective `inf`
        self.solved_at_random = int(is_solved.sum())  # the number of instances that the random policy solves
        # Where the random policy fails or its objective is 0, we divide by a rough estimate of the objective instead.
        # That estimate is always positive.
        estimates = [objective_scale(instance) for instance in instances]
        self.reference_objectives = np.where(is_solved & (random_objectives > 0), random_objectives, estimates)

    def caveat(self) -> str | None:
        """Return a message for the user if the random policy failed on some instance, and otherwise `None`."""
        if self.solved_at_random == len(self.instances):
            return None
        return (
            f"Random choice solved {self.solved_at_random} of the {len(self.instances)} validation instances. On the "
            "others a rough estimate stands in for its cost, so compare the costs with each other, not with 1."
        )

    def _play(self, network: PolicyNetwork, noise: NoiseSource | None = None) -> FloatArray:
        """Return the objectives of the network in evaluation mode, in which a user's dropout is off."""
        was_training = network.training
        try:
            return play_episodes(network.eval(), self.env, self.instances, noise=noise)
        finally:
            network.train(was_training)

    def validate(self, network: PolicyNetwork) -> tuple[float, float | None]:
        """Return the share of the instances that the network solves, and its mean cost ratio on those, if any."""
        ratios = self._play(network) / self.reference_objectives
        solved_ratios = ratios[ratios < inf]
        mean_ratio = float(solved_ratios.mean()) if len(solved_ratios) else None
        return len(solved_ratios) / len(ratios), mean_ratio

    def first_failure(self, network: PolicyNetwork) -> str | None:
        """Return a sentence on the first instance that the network does not solve, or `None` if it solves them all."""
        objectives = self._play(network)
        for episode, instance in enumerate(self.instances):
            if objectives[episode] == inf:
                # `failure_reason` reads the episode just played, and gives "no route was left for demand d7", say.
                return f"On {instance.name}, {failure_reason(self.env, episode)}."
        return None
