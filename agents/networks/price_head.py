"""The action heads of Price-v0 and `prices`, in which the agent sets prices and demands take the cheapest routes.

In `prices` an action is a change in the logarithm of every price, and by default an episode's changes add up. It has
four parts, end to end: the prices of each node, of each pool (one function on one node), of each arc, and the overall
ones. In Price-v0 an action is the logarithms themselves, and the nodes' resources are a fifth part, after the nodes.

A node has a price for opening it, that is for first running a function there, and one for a slot, the room for one
function instance. Its cpu and each arc have a *toll* for each unit used, and a *crowding* charge that rises steeply at
the limit. A demand that adds a function instance is refunded part of the cost of its spare capacity, which later
demands may use. Raising a pool's price lowers that refund. `docs/environments/price.md` has more.

In `prices` the masks `live_nodes`, `live_pools`, `live_arcs` and `live_overall` have the shapes of the four parts.
They mark the prices that can affect the episode. In Price-v0 `action_mask` does.

The head reads an `Encoding`: the embeddings of the `nodes`, `pools` and `arcs`, and of each whole `graph`. Its nodes
and arcs are those of all the batch's graphs end to end, and `graphs.batch` gives each node's graph. `pad_nodes` turns
(nodes, ...) into (batch, padded nodes, ...), and `pad_arcs` does likewise.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

import torch
from torch import Tensor, nn

from .distributions import MaskedNormal
from .encoder import NARROW, Encoding
from .scoring import Observations, Scorer, pad_arcs, pad_nodes

# The standard deviation of each change in an untrained policy, by part of the action. Raising one explores that price
# more widely. It is also the unit of the change's mean: the network's score is multiplied by it.
_INITIAL_STDS = {
    "nodes": (0.5, 0.35, 0.35, 0.25),  # opening, slot, cpu toll, cpu crowding
    "pools": (0.3,),  # the price that lowers the refund for spare capacity
    "arcs": (0.35, 0.25),  # toll, crowding
    "overall": (
        # Five parameters of the whole network: how steeply crowding rises; how fast tolls adapt to the load; how far
        # the load of demands known to be leaving counts as free; how much more crowding a long-lived demand pays; and
        # the route price above which a demand is rejected.
        *(0.1, 0.15, 0.15, 0.15, 0.15),
        *(0.2, 0.2, 0.2, 0.15),  # the change that all nodes share, in each of their prices
        0.25,  # the change that all pools share
        *(0.2, 0.15),  # the changes that all arcs share
    ),
}
_LEVELS_PER_UNIT = 3  # an action of 1 in Price-v0 is about this logarithm, at the default `max_ratio`
# These multiply what the network learns. With a larger gain, one step of the optimiser changes the policy more.
_DIFFERENCE_GAIN = 3  # of a node's, pool's or arc's difference from the mean score of its kind
_LOG_STD_GAIN = 2  # of the learned change in the logarithm of a standard deviation


class PriceHead(nn.Module):
    """Gives a normal distribution for the change in each price. `hidden` is the width of a node's embedding.

    For each kind of price, such as the arcs' toll, the distributions' means average 0 over the nodes, pools or arcs.
    One value of the overall part raises or lowers all prices of that kind together. Without it such a common shift
    would hardly be explored, since the items' independent noise averages out, and training would let it drift.

    `widths` is unused; every head takes it. The attribute names are keys of stored checkpoints, so they cannot change.
    """

    first: Tensor  # the initial standard deviations, all parts end to end
    _initial_stds: Mapping[str, Sequence[float]] = _INITIAL_STDS

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self._counts = counts = {part: len(stds) for part, stds in self._initial_stds.items()}  # of an item's prices
        # A `Scorer` is a perceptron on an item and its context. Its arguments are the widths of the item, the context,
        # its hidden layers and its output. `deep=False` gives it one hidden layer and not two. `NARROW` is the width of
        # a pool's or an arc's embedding. An arc is scored with the node at its head, which doubles its width.
        self.node = Scorer(hidden, hidden, hidden, counts["nodes"])
        self.pool = Scorer(NARROW, hidden, NARROW, counts["pools"], deep=False)
        self.arc = Scorer(2 * NARROW, hidden, NARROW, counts["arcs"])
        self.overall = Scorer(hidden, hidden, hidden, counts["overall"], deep=False)
        self.head = nn.Linear(hidden, NARROW)  # narrows the embedding of the node at an arc's head
        initial_stds = list(chain.from_iterable(self._initial_stds.values()))
        self.register_buffer("first", torch.tensor(initial_stds))
        self.log_spread = nn.Parameter(torch.zeros(len(initial_stds)))  # learned, relative to the initial deviations

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedNormal:
        scores = self._scores(encoding, observations)
        live = self._live(scores, observations)
        counts = list(self._counts.values())
        parts = zip(self._counts, self.first.split(counts), self.log_spread.split(counts), strict=True)
        means = []
        log_stds = []
        for part, initial_std, learned_log_std in parts:
            # This gives (batch, items, prices of an item). For pools it merges the axes of nodes and of functions.
            change = scores[part].float().flatten(1, -2)
            if part != "overall":
                change = _DIFFERENCE_GAIN * _centred(change, live[part].flatten(1, -2))
            means.append((initial_std * change).flatten(1))
            log_std = initial_std.log() + _LOG_STD_GAIN * learned_log_std
            log_stds.append(log_std.expand(1, *change.shape[1:]).flatten(1))  # the same for every item of the part
        all_live = torch.cat([live[part].flatten(1) for part in self._counts], 1)
        return MaskedNormal(torch.cat(means, 1), torch.cat(log_stds, 1), all_live)

    def _live(self, scores: Mapping[str, Tensor], observations: Observations) -> dict[str, Tensor]:
        """Return which prices of each part can affect the episode, in the shape of its scores."""
        return {part: observations[f"live_{part}"] for part in self._counts}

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


class GymPriceHead(PriceHead):
    """The same for Price-v0, in which each resource of a node has prices of its own."""

    _initial_stds: Mapping[str, Sequence[float]] = {
        part: [std / _LEVELS_PER_UNIT for std in stds]
        for part, stds in {
            "nodes": _INITIAL_STDS["nodes"][:2],
            "resources": _INITIAL_STDS["nodes"][2:],
            **{part: _INITIAL_STDS[part] for part in ("pools", "arcs", "overall")},
        }.items()
    }

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__(widths, hidden)
        self.resource = Scorer(NARROW, hidden, NARROW, self._counts["resources"])

    def _scores(self, encoding: Encoding, observations: Observations) -> dict[str, Tensor]:
        nodes = nn.functional.layer_norm(encoding.nodes, encoding.nodes.shape[1:])
        resource_scores = pad_nodes(self.resource(encoding.resources, nodes), observations)
        return {**super()._scores(encoding, observations), "resources": resource_scores}

    def _live(self, scores: Mapping[str, Tensor], observations: Observations) -> dict[str, Tensor]:
        shapes = [scores[part].shape for part in self._counts]
        masks = (observations["action_mask"] != 0).split([shape[1:].numel() for shape in shapes], 1)
        return {part: mask.reshape(shape) for part, mask, shape in zip(self._counts, masks, shapes, strict=True)}


def _centred(values: Tensor, live: Tensor) -> Tensor:
    """Subtract from (batch, items, prices) values their mean over the items whose price can affect the episode."""
    return values - (values * live).sum(1, keepdim=True) / live.sum(1, keepdim=True).clamp(min=1)
