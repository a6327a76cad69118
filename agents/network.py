"""The actor and the critic, on one encoder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import with_config
from torch import Tensor, nn

from vnfgym.problem.fields import CHECKED, Count, Many, Size

from .batching import as_tensors
from .encoder import GraphEncoder, mlp
from .heads import HEADS


@with_config(CHECKED)
@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a network again."""

    env: str
    columns: dict[str, Many[str]]
    hidden: Size
    layers: Count


class GraphNetwork(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        widths = {group: len(columns) for group, columns in architecture.columns.items()}
        self.encoder = GraphEncoder(widths, architecture.hidden, architecture.layers)
        self.actor = HEADS[architecture.env](widths, architecture.hidden)
        self.critic = mlp(architecture.hidden, architecture.hidden, widths["demand"] + 1)

    def forward(self, observations: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Each action's logit, masked or not, and the state's value."""
        encoding = self.encoder(observations)
        # What is still to pay is nearly proportional to the traffic still to come, so the critic gives coefficients.
        coefficients = self.critic(encoding.graph)
        value = coefficients[:, :1] + (coefficients[:, 1:] * observations["demand"]).sum(1, keepdim=True)
        return self.actor(encoding, observations), value

    @torch.inference_mode()
    def best_actions(self, observations: Sequence[Mapping[str, Any]]) -> NDArray[np.int64]:
        """The allowed action of highest logit, for observations of one padded size."""
        stacked = {name: np.stack([observation[name] for observation in observations]) for name in observations[0]}
        tensors = as_tensors(stacked, next(self.parameters()).device)
        logits: Tensor = self.actor(self.encoder(tensors), tensors)
        return logits.masked_fill(tensors["action_mask"] == 0, -torch.inf).argmax(1).cpu().numpy()
