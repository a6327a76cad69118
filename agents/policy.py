"""The graph network as a policy for `MaskablePPO`."""

from typing import Any, cast

import torch
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution, MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor

from .network import Architecture, GraphNetwork


class GraphPolicy(MaskableMultiInputActorCriticPolicy):
    """SB3's own layers have a weight for each action, so they are all replaced."""

    def __init__(self, *args: Any, architecture: Architecture, **kwargs: Any) -> None:
        self.architecture = architecture
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = GraphNetwork(self.architecture)
        self.optimizer = torch.optim.Adam(self.network.parameters(), lr=lr_schedule(1), eps=1e-5, fused=True)

    def _evaluate(self, obs: PyTorchObs, action_masks: Any) -> tuple[MaskableDistribution, Tensor]:
        observations = cast(dict[str, Tensor], obs)
        logits, values = self.network(observations)
        distribution = MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits)
        distribution.apply_masking(observations["action_mask"] if action_masks is None else action_masks)
        return distribution, values

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._evaluate(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._evaluate(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs, action_masks: Any = None) -> MaskableDistribution:
        return self._evaluate(obs, action_masks)[0]

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        return self._evaluate(obs, None)[1]
