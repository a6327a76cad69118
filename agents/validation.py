"""How a policy is judged while it trains."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from vnfgym.catalogue.sampler import Sampler
from vnfgym.envs.making import make_env
from vnfgym.envs.sizes import padded_sizes
from vnfgym.methods import Budget, play, random_choice
from vnfgym.problem import Instance

from .network import GraphNetwork


class Validator:
    """Plays every validation instance side by side, and compares each objective with random choice's."""

    def __init__(self, env: str, options: Mapping[str, Any], instances: Sequence[Instance]) -> None:
        sizes = padded_sizes(instances)._asdict()
        self.instances = instances
        self.envs = [make_env(env, Sampler(lambda _: instances[0], **sizes), options) for _ in instances]
        self.references = []
        for player, instance in zip(self.envs, instances, strict=True):
            objective = play(player, instance, random_choice(0), Budget()).objective
            # Where random choice fails or pays nothing, the environment's estimate of the objective stands in.
            self.references.append(objective or player.reset(options={"instance": instance})[1]["scale"])

    def __call__(self, network: GraphNetwork) -> tuple[float, float | None]:
        """The share of instances solved, and the mean cost ratio over those."""
        playing = {
            index: env.reset(seed=0, options={"instance": instance})[0]
            for index, (env, instance) in enumerate(zip(self.envs, self.instances, strict=True))
        }
        ratios = []
        while playing:
            for index, action in zip(list(playing), network.best_actions(list(playing.values())), strict=True):
                playing[index], _, done, _, info = self.envs[index].step(action)
                if done or info["dropped"]:
                    del playing[index]
                    if not info["dropped"]:
                        ratios.append(info["solution"].objective / self.references[index])
        return len(ratios) / len(self.instances), fmean(ratios) if ratios else None
