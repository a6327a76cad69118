"""The action head of the `prices` environment, in which the agent sets prices and the engine routes at them.

An action is a change in the logarithm of every price. It has four parts, end to end: the prices of each node, of each
pool (one function on one node), of each arc, and the overall ones.

A node has a price for opening it, that is for first running a function there, and one for a slot, the room for one
function instance. Its cpu and each arc have a *toll* for each unit used, and a *crowding* charge that rises steeply at
the limit. A pool's value says how far later demands are trusted to use its spare capacity. `docs/policies.md` has more.

The observation's masks `live_nodes`, `live_pools`, `live_arcs` and `live_overall` have the shapes of the four parts.
They mark the prices that can affect the episode.
"""

from collections.abc import Mapping
from itertools import chain

import torch
from torch import Tensor, nn

from .distributions import MaskedNormal
from .encoder import NARROW, Encoding
from .scoring import Observations, Scorer, pad_arcs, pad_nodes

# The standard deviation with which a new policy tries each change, by part of the action. Raising one explores that
# price more widely, and also scales up the mean change that the network gives it.
_INITIAL_STDS = {
    "nodes": (0.5, 0.35, 0.35, 0.25),  # opening, slot, cpu toll, cpu crowding
    "pools": (0.3,),  # the discount on spare capacity
    "arcs": (0.35, 0.25),  # toll, crowding
    "overall": (
        # The steepness of crowding, and how fast tolls adapt. Then, for requests that arrive over time: the weight of
        # known departures, the weight of a long stay, and the threshold for rejecting.
        *(0.1, 0.15, 0.15, 0.15, 0.15),
        *(0.2, 0.2, 0.2, 0.15),  # the change that all nodes share, in each of their prices
        0.25,  # the change that all pools share
        *(0.2, 0.15),  # the changes that all arcs share
    ),
}
_PRICE_COUNTS = {part: len(stds) for part, stds in _INITIAL_STDS.items()}
_DIFFERENCE_GAIN = 3  # scales the differences between nodes, pools or arcs. With more, an update moves them further
_LOG_STD_GAIN = 2  # scales the learned logarithms of the deviations. With more, an update moves them further


class PriceHead(nn.Module):
    """Gives a normal distribution for the change in each price.

    The mean changes of the nodes are centred on 0, and so are those of the pools and of the arcs. To raise or lower all
    of one kind together, the overall part has a value of its own. Without it that direction would hardly be explored,
    since the items' independent noise averages out, and training would drift along it blindly.

    The attribute names are the keys of stored checkpoints, so they cannot change.
    """

    first: Tensor  # the initial standard deviations, all parts end to end

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        # A `Scorer` is a perceptron on an item and its context. Its arguments are the widths of the item, the context,
        # its hidden layers and its output. `NARROW` is the width of a pool's or an arc's embedding.
        self.node = Scorer(hidden, hidden, hidden, _PRICE_COUNTS["nodes"])
        self.pool = Scorer(NARROW, hidden, NARROW, _PRICE_COUNTS["pools"], deep=False)
        self.arc = Scorer(2 * NARROW, hidden, NARROW, _PRICE_COUNTS["arcs"])
        self.overall = Scorer(hidden, hidden, hidden, _PRICE_COUNTS["overall"], deep=False)
        self.head = nn.Linear(hidden, NARROW)  # narrows the embedding of the node at an arc's head
        initial_stds = list(chain.from_iterable(_INITIAL_STDS.values()))
        self.register_buffer("first", torch.tensor(initial_stds))
        self.log_spread = nn.Parameter(torch.zeros(len(initial_stds)))  # learned, relative to the initial deviations

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedNormal:
        scores = self._scores(encoding, observations)
        counts = list(_PRICE_COUNTS.values())
        parts = zip(_INITIAL_STDS, self.first.split(counts), self.log_spread.split(counts), strict=True)
        means = []
        log_stds = []
        for part, initial_std, learned_log_std in parts:
            change = scores[part].float().flatten(1, -2)  # (batch, items, prices of an item)
            if part != "overall":
                change = _DIFFERENCE_GAIN * _centred(change, observations[f"live_{part}"].flatten(1, -2))
            means.append((initial_std * change).flatten(1))
            log_std = initial_std.log() + _LOG_STD_GAIN * learned_log_std
            log_stds.append(log_std.expand(1, *change.shape[1:]).flatten(1))
        live = torch.cat([observations[f"live_{part}"].flatten(1) for part in _INITIAL_STDS], 1)
        return MaskedNormal(torch.cat(means, 1), torch.cat(log_stds, 1), live)

    def _scores(self, encoding: Encoding, observations: Observations) -> dict[str, Tensor]:
        """Return the raw scores of each part of the action, padded like the observation.

        The context of a node is its graph, that of a pool is its node, and that of an arc is the node at its tail.
        """
        tails, heads = encoding.graphs.edge_index
        nodes = nn.functional.layer_norm(encoding.nodes, encoding.nodes.shape[1:])
        graph = nn.functional.layer_norm(encoding.graph, encoding.graph.shape[1:])
        arcs = torch.cat([encoding.arcs, self.head(nodes).index_select(0, heads)], 1)
        return {
            "nodes": pad_nodes(self.node(nodes, graph, context_of_item=encoding.graphs.batch), observations),
            "pools": pad_nodes(self.pool(encoding.pools, nodes), observations),
            "arcs": pad_arcs(self.arc(arcs, nodes, context_of_item=tails), observations),
            "overall": self.overall(graph[:, None], graph),  # the graph is the only item, and its own context
        }


def _centred(values: Tensor, live: Tensor) -> Tensor:
    """Subtract from (batch, items, prices) values their mean over the items whose price can affect the episode."""
    return values - (values * live).sum(1, keepdim=True) / live.sum(1, keepdim=True).clamp(min=1)
