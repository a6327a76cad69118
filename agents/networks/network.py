"""The whole policy network: an actor and a critic that share one graph encoder.

The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

from typing import Any

from torch import Tensor, nn

from vnfgym.problem.errors import InputError, unknown

from ..environments import HOP, PLACE, PRICE, PRICES, ROUTE, SEARCH, SITE
from ..references import import_functions
from .base import Architecture, PolicyNetwork
from .distributions import ActionDistribution
from .encoder import GraphEncoder, global_group, mlp
from .heads import HopHead, PlaceHead, RouteHead, SearchHead, SiteHead
from .own_policy import OwnNetwork
from .price_head import GymPriceHead, PriceHead
from .processors import PROCESSORS, Processor
from .resource_network import RESOURCE_ENCODERS, ResourceNetwork

HEADS: dict[str, type[nn.Module]] = {
    HOP: HopHead,
    PLACE: PlaceHead,
    ROUTE: RouteHead,
    SEARCH: SearchHead,
    SITE: SiteHead,
    PRICE: GymPriceHead,
    PRICES: PriceHead,
}
"""The actor of each environment, by the environment's name. It turns embeddings into a distribution over actions.

An observation has several tables of features, called *groups*, such as `nodes`. A head is made from the number of
features in each group, and the width of a node's embedding.
"""


def build_network(architecture: Architecture, allow_imports: bool, **given: Any) -> PolicyNetwork:
    """Return a new network: the user's own if the architecture names one, and otherwise ours.

    `given` may have the `encoder`, `policy` and `policy_options` themselves, which then need not be imported by name.
    """
    if architecture.encoder in RESOURCE_ENCODERS:
        return ResourceNetwork(architecture)
    if architecture.policy is None:
        return GraphNetwork(architecture, find_processor(given.get("encoder", architecture.encoder), allow_imports))
    parts = {name: given.get(name, getattr(architecture, name)) for name in ("policy", "policy_options")}
    parts = import_functions(parts, allow_imports)
    return OwnNetwork(architecture, parts["policy"], parts["policy_options"])


def find_processor(encoder: str | Processor, allow_imports: bool) -> Processor:
    """Return the function that makes the encoder's message-passing part, given the setting `encoder`.

    The setting is a built-in name, a `module:name` to import, or the function itself. Importing runs the module's code,
    so it is refused without `allow_imports`.
    """
    if isinstance(encoder, str) and ":" not in encoder:
        if encoder not in PROCESSORS:
            raise InputError(f"encoder: {unknown('encoder', encoder, [*PROCESSORS, *RESOURCE_ENCODERS])}")
        return PROCESSORS[encoder]
    # `import_functions` takes a dictionary of settings, and replaces each `module:name` in it by that function.
    processor: Processor = import_functions({"encoder": encoder}, allow_imports)["encoder"]
    return processor


class GraphNetwork(PolicyNetwork):
    """An actor-critic network for one environment.

    `processor` makes the message-passing layers. It is needed only if `architecture.encoder` is not a built-in name.
    """

    def __init__(self, architecture: Architecture, processor: Processor | None = None) -> None:
        super().__init__(architecture)
        widths = architecture.widths
        hidden = architecture.hidden
        self.global_group = global_group(widths)  # the key of the observation's global features, one row per graph
        self.encoder = GraphEncoder(widths, hidden, architecture.layers, processor or PROCESSORS[architecture.encoder])
        self.actor = HEADS[architecture.env](widths, hidden)
        # The critic is a perceptron with one hidden layer. It gives an intercept, and a slope for each global feature.
        self.critic = mlp(hidden, hidden, outputs=widths[self.global_group] + 1)

    def _outputs(self, tensors: dict[str, Tensor]) -> tuple[ActionDistribution, Tensor]:
        encoding = self.encoder(tensors)
        distribution = self.actor(encoding, tensors)
        coefficients = self.critic(encoding.graph).float()  # `graph` has one embedding for each observation
        # The cost still to pay is nearly proportional to the traffic still to be routed, which is one of the global
        # features. So the value is a linear function of those features, whose intercept and slopes the critic gives.
        intercept = coefficients[:, :1]
        slopes = coefficients[:, 1:]
        return distribution, intercept + (slopes * tensors[self.global_group]).sum(1, keepdim=True)
