"""The actor and the critic, on one encoder."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from pydantic import with_config
from torch import Tensor, nn

from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import CHECKED, Count, Many, Size

from ..batching import as_tensors
from ..references import imported
from .distributions import Choice
from .encoder import GraphEncoder, mlp, overall_group
from .heads import HEADS
from .processors import PROCESSORS, Processor


@with_config(CHECKED)
@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a network again."""

    env: str
    columns: dict[str, Many[str]]
    hidden: Size
    layers: Count
    encoder: str = "messages"  # or `module:name`


def processor_of(encoder: str | Processor, allow_imports: bool) -> Processor:
    if isinstance(encoder, str) and ":" not in encoder and encoder not in PROCESSORS:
        raise InputError(f"encoder: {unknown('encoder', encoder, PROCESSORS)}")
    found: Processor = PROCESSORS.get(encoder) or imported({"encoder": encoder}, allow_imports)["encoder"]  # type: ignore[arg-type]
    return found


class GraphNetwork(nn.Module):
    is_mixed = False  # whether it computes in bfloat16 where that is safe

    def __init__(self, architecture: Architecture, processor: Processor | None = None) -> None:
        super().__init__()
        widths, hidden = {group: len(columns) for group, columns in architecture.columns.items()}, architecture.hidden
        self.architecture, self.group = architecture, overall_group(widths)
        self.encoder = GraphEncoder(widths, hidden, architecture.layers, processor or PROCESSORS[architecture.encoder])
        self.actor = HEADS[architecture.env](widths, hidden)
        self.critic = mlp(hidden, hidden, widths[self.group] + 1)

    @property
    def device(self) -> torch.device:
        return next(self.critic.parameters()).device

    def forward(self, observations: Mapping[str, Any]) -> tuple[Choice, Tensor]:
        """From arrays or tensors on any device: the distribution over actions, and the state's value."""
        tensors = as_tensors(observations, self.device)
        with torch.autocast(self.device.type, torch.bfloat16) if self.is_mixed else nullcontext():
            encoding = self.encoder(tensors)
            choice, coefficients = self.actor(encoding, tensors), self.critic(encoding.graph).float()
        # What is still to pay is nearly proportional to the traffic still to come, so the critic gives coefficients.
        return choice, coefficients[:, :1] + (coefficients[:, 1:] * tensors[self.group]).sum(1, keepdim=True)
