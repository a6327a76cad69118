"""`PolicyNetwork`, which is what a trainer trains, and the `Architecture` from which a checkpoint builds one again."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import torch
from pydantic import with_config
from torch import Tensor, nn

from vnfgym.problem.fields import CHECKED, Count, Many, Size

from ..batching import as_tensors
from .distributions import ActionDistribution


# Loading a checkpoint validates the fields: a `Size` is an integer from 1, a `Count` one from 0, and `Many` is a tuple.
@with_config(CHECKED)
@dataclass(frozen=True)
class Architecture:
    """All that a checkpoint needs to build its network again."""

    env: str  # one of our environments, whose actions the network has. A user's wrappers may surround it.
    columns: dict[str, Many[str]]  # the features' names in each group
    hidden: Size  # the width of a node's embedding
    layers: Count  # rounds of message passing
    encoder: str = "messages"  # picks the message-passing layers: a key of `PROCESSORS`, or a user's `module:name`
    policy: str | None = None  # the `module:name` of a user's whole network, which then replaces ours
    policy_options: dict[str, Any] = field(default_factory=dict)  # the keywords with which that is made

    @property
    def widths(self) -> dict[str, int]:
        """The number of features in each group."""
        return {group: len(columns) for group, columns in self.columns.items()}


class PolicyNetwork(nn.Module, ABC):
    """An actor and a critic for one environment."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.mixed_precision = False  # if set, it computes in bfloat16 where that is safe
        self.has_critic = True  # if not, its values are 0. A user's network shows that when it is first called.

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def forward(self, observations: Mapping[str, Any]) -> tuple[ActionDistribution, Tensor]:
        """Return the distribution over actions and the (batch, 1) state values. The input may be on any device."""
        tensors = as_tensors(observations, self.device)
        with torch.autocast(self.device.type, torch.bfloat16) if self.mixed_precision else nullcontext():
            return self._outputs(tensors)

    @abstractmethod
    def _outputs(self, tensors: dict[str, Tensor]) -> tuple[ActionDistribution, Tensor]: ...
