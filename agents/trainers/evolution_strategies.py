"""Evolution strategies (Salimans et al., 2017) on common random numbers. It is `trainer = "evolution-strategies"`.

Each instance is played by a *population* of `copies` networks, whose weights are those of the policy plus Gaussian
noise. They come in antithetic pairs, with opposite noise, and all take their likeliest actions. The weights then move
towards the noise that earned more.

Online, luck decides most of a return: which requests come, and when. All the copies get the same trace of requests, so
comparing them cancels that luck. And since a copy keeps its noise for the whole episode, no reward has to be traced
back to one of a thousand decisions. The method suits networks with few weights, such as `encoder = "resources"`.

A step is one action played.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn.utils import parameters_to_vector

from vnfgym.problem import Instance

from ..array_types import FloatArray, Observation
from ..networks.resource_network import ResourceNetwork
from .collecting import Collector, collecting
from .context import TrainerContext
from .reinforce import advantages


class Estimate(NamedTuple):
    """What one population has shown."""

    gradient: FloatArray  # (weights,) of the return, which is standardised within the population
    steps: int
    mean_return: float


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    with collecting(context, PopulationCollector(context)) as rounds:
        while context.steps < context.settings.steps:
            estimates = next(rounds)
            weights = parameters_to_vector(context.network.parameters())
            gradient = torch.as_tensor(np.mean([estimate.gradient for estimate in estimates], axis=0)).float()
            context.update(-weights @ gradient.to(weights.device))  # The gradient of this loss is minus the estimate.
            context.steps += context.group.total(sum(estimate.steps for estimate in estimates))
            mean_return = np.mean([estimate.mean_return for estimate in estimates])
            context.on_progress(context.steps, {"rollout/ep_rew_mean": mean_return})


class PopulationCollector(Collector[Estimate]):
    """Plays an instance with a population, and estimates the gradient from its returns."""

    def collect(self, instance: Instance, seed: int) -> Estimate:
        copies = self.settings.copies
        weights = parameters_to_vector(self.network.parameters())
        half = torch.randn(copies // 2, len(weights), generator=torch.Generator().manual_seed(seed))
        noise = torch.cat([half, -half])
        population = self._by_name(weights + self.settings.sigma * noise)

        returns = np.zeros(copies)
        steps = 0
        observations = self.env.begin([instance], copies, seed, same_seed=True)
        while len(playing := self.env.playing):
            observations, rewards = self.env.step(self._actions(population, observations).numpy())
            returns[playing] += rewards
            steps += len(playing)
        fitness = advantages(returns[None], copies, discount=1)[0]
        return Estimate(fitness @ noise.numpy() / copies, steps, float(returns.mean()))

    def _by_name(self, vectors: Tensor) -> dict[str, Tensor]:
        """Split (copies, weights) into the network's parameters, each with a leading axis over the copies."""
        shapes = {name: parameter.shape for name, parameter in self.network.named_parameters()}
        parts = vectors.split([shape.numel() for shape in shapes.values()], dim=1)
        return {name: part.reshape(-1, *shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}

    def _actions(self, population: dict[str, Tensor], observations: Observation) -> Tensor:
        """Return the likeliest action of each copy that is still playing."""
        playing = self.env.playing
        if isinstance(self.network, ResourceNetwork):  # Its copies all end together, and one call serves them all.
            distribution, _ = functional_call(self.network, population, (observations,), tie_weights=False)
            return torch.as_tensor(distribution.action())
        actions = []
        for row, copy in enumerate(playing.tolist()):
            own_weights = {name: weights[copy] for name, weights in population.items()}
            own_observation = {name: array[row : row + 1] for name, array in observations.items()}
            distribution, _ = functional_call(self.network, own_weights, (own_observation,))
            actions.append(distribution.action())
        return torch.cat(actions)
