"""The whole policy network: an actor and a critic that share one graph encoder.

The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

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
from ..environments import HOP, PLACE, PRICES, ROUTE, SEARCH
from ..references import import_functions
from .distributions import ActionDistribution
from .encoder import GraphEncoder, global_group, mlp
from .heads import HopHead, PlaceHead, RouteHead, SearchHead
from .price_head import PriceHead
from .processors import PROCESSORS, Processor

HEADS: dict[str, type[nn.Module]] = {
    HOP: HopHead,
    PLACE: PlaceHead,
    ROUTE: RouteHead,
    SEARCH: SearchHead,
    PRICES: PriceHead,
}
"""The actor of each environment, by the environment's name. It turns embeddings into a distribution over actions.

An observation has several tables of features, called *groups*, such as `nodes`. A head is made from the number of
features in each group, and the width of a node's embedding.
"""


# Loading a checkpoint validates the fields: a `Size` is an integer from 1, a `Count` one from 0, and `Many` is a tuple.
@with_config(CHECKED)
@dataclass(frozen=True)
class Architecture:
    """All that a checkpoint needs to build its network again."""

    env: str  # a key of `HEADS`
    columns: dict[str, Many[str]]  # the features' names in each group
    hidden: Size  # the width of a node's embedding
    layers: Count  # rounds of message passing
    encoder: str = "messages"  # picks the message-passing layers: a key of `PROCESSORS`, or a user's `module:name`


def find_processor(encoder: str | Processor, allow_imports: bool) -> Processor:
    """Return the function that makes the encoder's message-passing part, given the setting `encoder`.

    The setting is a built-in name, a `module:name` to import, or the function itself. Importing runs the module's code,
    so it is refused without `allow_imports`.
    """
    if isinstance(encoder, str) and ":" not in encoder:
        if encoder not in PROCESSORS:
            raise InputError(f"encoder: {unknown('encoder', encoder, PROCESSORS)}")
        return PROCESSORS[encoder]
    # `import_functions` takes a dictionary of settings, and replaces each `module:name` in it by that function.
    processor: Processor = import_functions({"encoder": encoder}, allow_imports)["encoder"]
    return processor


class GraphNetwork(nn.Module):
    """An actor-critic network for one environment.

    `processor` makes the message-passing layers. It is needed only if `architecture.encoder` is not a built-in name.
    """

    def __init__(self, architecture: Architecture, processor: Processor | None = None) -> None:
        super().__init__()
        widths = {group: len(columns) for group, columns in architecture.columns.items()}
        hidden = architecture.hidden
        self.architecture = architecture
        self.mixed_precision = False  # if set, it computes in bfloat16 where that is safe
        self.global_group = global_group(widths)  # the key of the observation's global features, one row per graph
        self.encoder = GraphEncoder(widths, hidden, architecture.layers, processor or PROCESSORS[architecture.encoder])
        self.actor = HEADS[architecture.env](widths, hidden)
        # The critic is a perceptron with one hidden layer. It gives an intercept, and a slope for each global feature.
        self.critic = mlp(hidden, hidden, outputs=widths[self.global_group] + 1)

    @property
    def device(self) -> torch.device:
        return next(self.critic.parameters()).device

    def forward(self, observations: Mapping[str, Any]) -> tuple[ActionDistribution, Tensor]:
        """Return the distribution over actions and the (batch, 1) state values. The input may be on any device."""
        tensors = as_tensors(observations, self.device)
        with torch.autocast(self.device.type, torch.bfloat16) if self.mixed_precision else nullcontext():
            encoding = self.encoder(tensors)
            distribution = self.actor(encoding, tensors)
            coefficients = self.critic(encoding.graph).float()  # `graph` has one embedding for each observation
        # The cost still to pay is nearly proportional to the traffic still to be routed, which is one of the global
        # features. So the value is a linear function of those features, whose intercept and slopes the critic gives.
        intercept = coefficients[:, :1]
        slopes = coefficients[:, 1:]
        return distribution, intercept + (slopes * tensors[self.global_group]).sum(1, keepdim=True)
