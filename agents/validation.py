"""How a policy is judged while it trains."""

from collections.abc import Sequence
from math import inf

import numpy as np
import torch

from vnfgym.engine.encoding import encode
from vnfgym.envs import RolloutEnv
from vnfgym.problem import Instance

from .decoding import at_random, failure_of, play_out
from .networks.network import GraphNetwork


class Validator:
    """Plays every validation instance side by side, and compares each objective with random choice's."""

    def __init__(self, arena: RolloutEnv, instances: Sequence[Instance], untrained: GraphNetwork) -> None:
        self.arena, self.instances = arena, instances
        noise = at_random(torch.Generator(untrained.device).manual_seed(0))
        drawn = play_out(untrained, arena, instances, noise=noise)
        self.solved_at_random = int((drawn < inf).sum())
        # Where random choice fails or pays nothing, the environment's estimate of the objective stands in.
        self.references = np.where(
            (drawn > 0) & (drawn < inf), drawn, [encode(each).header["scale"] for each in instances]
        )

    def __call__(self, network: GraphNetwork) -> tuple[float, float | None]:
        """The share of instances solved, and the mean cost ratio over those."""
        ratios = play_out(network, self.arena, self.instances) / self.references
        solved = ratios[ratios < inf]
        return len(solved) / len(ratios), float(solved.mean()) if len(solved) else None

    def first_failure(self, network: GraphNetwork) -> str | None:
        """The first instance that the network does not solve, and why."""
        failed = np.flatnonzero(play_out(network, self.arena, self.instances) == inf).tolist()
        return f"On {self.instances[failed[0]].name}, {failure_of(self.arena, failed[0])}." if failed else None
