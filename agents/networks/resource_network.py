"""A light graph network for Price-v0 online, which prices each arc and node resource anew for every request.

It is `encoder = "resources"`. It has about a thousand weights, where our general network has tens of thousands. So it
is quick enough to run for every request, and evolution strategies can train it. It sets the tolls, the crowding prices
and the overall levels, and leaves the prices of sites at their bases. With `encoder = "resources-and-sites"` it also
prices keeping each node running, and the spare capacity of its new instances.

Every weight may also be given with a leading axis over the batch, so that one call plays a whole population.
The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

import torch
from torch import Tensor, nn

from vnfgym.problem import InputError

from ..environments import PRICE
from .base import Architecture, PolicyNetwork
from .distributions import MaskedNormal

SITE_ENCODER = "resources-and-sites"
RESOURCE_ENCODERS = ("resources", SITE_ENCODER)

_PRICES_PER_RESOURCE = 2  # a toll and a crowding price
_PRICES_PER_NODE = 2  # of opening it, and of a slot
_OVERALL_PRICES = 12
_OUTPUT_GAIN = 0.25  # of a resource's prices. With more, a change of the weights moves the prices more
_OVERALL_GAIN = 0.1  # lower, since some overall levels are exponents
_LOG_STD = -3.0  # of the noise on an action, where actions are sampled


class _Linear(nn.Module):
    """A linear layer on (batch, rows, inputs), whose weights may differ within the batch."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(gain * torch.randn(inputs, outputs) / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(1, outputs))

    def forward(self, rows: Tensor) -> Tensor:
        return rows @ self.weight + self.bias


class ResourceNetwork(PolicyNetwork):
    """Embeds each node resource and each arc with the request, and passes `layers` rounds of messages between them."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        if architecture.env != PRICE:
            raise InputError(
                f'encoder: "{architecture.encoder}" sets prices, so it needs Price-v0, not {architecture.env}'
            )
        self.has_critic = False
        widths = architecture.widths
        hidden = architecture.hidden
        self.resource = _Linear(widths["resources"] + widths["nodes"], hidden)
        self.arc = _Linear(widths["arcs"], hidden)
        self.request = _Linear(widths["demand"], 2 * hidden)  # is added to the resources, and to the arcs
        self.from_arcs = nn.ModuleList(_Linear(hidden, hidden, gain=0.5) for _ in range(architecture.layers))
        self.from_ends = nn.ModuleList(_Linear(2 * hidden, hidden, gain=0.5) for _ in range(architecture.layers))
        # These start at 0, so that an untrained network plays the base prices.
        self.resource_prices = _Linear(hidden, _PRICES_PER_RESOURCE, gain=0)
        self.arc_prices = _Linear(hidden, _PRICES_PER_RESOURCE, gain=0)
        self.overall_prices = _Linear(widths["demand"], _OVERALL_PRICES, gain=0)
        # A node's prices, and one for all its pools.
        self.site_prices = (
            _Linear(hidden, _PRICES_PER_NODE + 1, gain=0) if architecture.encoder == SITE_ENCODER else None
        )

    def _outputs(self, tensors: dict[str, Tensor]) -> tuple[MaskedNormal, Tensor]:
        batch_size, num_nodes, kinds, _ = tensors["resources"].shape  # kinds of node resource
        request = _centred(tensors["demand"])[:, None]
        for_resources, for_arcs = self.request(request).chunk(2, dim=2)
        of_nodes = tensors["nodes"][:, :, None].expand(-1, -1, kinds, -1)
        resource_features = torch.cat([tensors["resources"], of_nodes], 3).flatten(1, 2)
        resources = torch.relu(self.resource(_centred(resource_features)) + for_resources).float()
        arcs = torch.relu(self.arc(_centred(tensors["arcs"])) + for_arcs).float()

        tails, heads = tensors["edge_index"].long()[..., None].expand(-1, -1, -1, arcs.shape[2]).unbind(1)
        is_arc = tensors["arc_mask"][..., None].float()
        for from_arcs, from_ends in zip(self.from_arcs, self.from_ends, strict=True):
            nodes = resources.view(batch_size, num_nodes, kinds, -1).mean(2)
            degrees = torch.zeros_like(nodes[..., :1]).scatter_add(1, tails[..., :1], is_arc)
            mean_arcs = torch.zeros_like(nodes).scatter_add(1, tails, arcs * is_arc) / degrees.clamp(min=1)
            ends = torch.cat([nodes.gather(1, tails), nodes.gather(1, heads)], 2)
            resources = torch.relu(resources + from_arcs(mean_arcs).repeat_interleave(kinds, dim=1))
            arcs = torch.relu(arcs + from_ends(ends))

        of_sites = arcs.new_zeros(batch_size, num_nodes, _PRICES_PER_NODE + 1)
        if self.site_prices is not None:
            of_sites = _OUTPUT_GAIN * self.site_prices(resources.view(batch_size, num_nodes, kinds, -1).mean(2))
        parts = [  # in the order of an action
            of_sites[..., :_PRICES_PER_NODE],
            _OUTPUT_GAIN * self.resource_prices(resources),
            of_sites[..., _PRICES_PER_NODE:].expand(tensors["pools"].shape[:3]),
            _OUTPUT_GAIN * self.arc_prices(arcs),
            _OVERALL_GAIN * self.overall_prices(request),
        ]
        mean = torch.cat([part.flatten(1).float() for part in parts], 1)
        distribution = MaskedNormal(mean, torch.full_like(mean[:1], _LOG_STD), tensors["action_mask"] != 0)
        return distribution, mean.new_zeros(batch_size, 1)


def _centred(features: Tensor) -> Tensor:
    """Map features from [0, 1] to [-2, 2], which gives most of them about unit spread."""
    return 4 * features - 2
