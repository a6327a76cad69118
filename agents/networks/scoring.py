"""What the action heads share: a network that scores each item of a set, and the way back to padded arrays.

An action head is the last part of a policy network, which turns the graph encoder's embeddings into scores of actions.
The encoder drops the padding of an observation, but actions are numbered by padded nodes and arcs. So a head scores the
real ones and then pads the scores again.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

Observations = Mapping[str, Tensor]
"""A batch of observations as tensors.

Its `node_mask` is (batch, padded nodes) and marks the real nodes, and `node_row` lists their indices in that mask once
it is flattened. `arc_mask` and `arc_row` do the same for arcs.
"""

_INITIAL_SCORE_STD = 0.01  # of the last layer's weights: scores start near 0, so a new policy is nearly uniform


class Scorer(nn.Module):
    """A perceptron that gives `outputs` scores to each item, such as a node, from its embedding and a context.

    With `deep` it has two hidden layers, and otherwise one. The attribute names are keys of stored checkpoints.
    """

    def __init__(self, item_width: int, context_width: int, hidden: int, outputs: int = 1, deep: bool = True) -> None:
        super().__init__()
        self.thing = nn.Linear(item_width, hidden)  # reads the item
        self.context = nn.Linear(context_width, hidden, bias=False)
        self.mix = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU()) if deep else nn.Identity()
        self.score = nn.Linear(hidden, outputs)
        nn.init.normal_(self.score.weight, std=_INITIAL_SCORE_STD)
        nn.init.zeros_(self.score.bias)

    def forward(self, items: Tensor, contexts: Tensor, context_of_item: Tensor | None = None) -> Tensor:
        """Return the items' scores. `contexts` is (contexts, context width), and the items come in one of two forms.

        With `context_of_item`, `items` is (items, item width), and that tensor gives each item's row of `contexts`.
        Without it, `items` is (contexts, items, item width).
        """
        contexts = self.context(contexts)
        item_contexts = contexts[:, None] if context_of_item is None else contexts.index_select(0, context_of_item)
        hidden = self.mix(torch.relu(self.thing(items) + item_contexts))
        return torch.as_tensor(self.score(hidden))


def pad_nodes(values: Tensor, observations: Observations) -> Tensor:
    """Return (real nodes, ...) values as (batch, padded nodes, ...), with 0 on the padding."""
    return _pad(values, observations["node_row"], observations["node_mask"])


def pad_arcs(values: Tensor, observations: Observations) -> Tensor:
    """Return (real arcs, ...) values as (batch, padded arcs, ...), with 0 on the padding."""
    return _pad(values, observations["arc_row"], observations["arc_mask"])


def _pad(values: Tensor, rows: Tensor, mask: Tensor) -> Tensor:
    flat = values.new_zeros(mask.numel(), *values.shape[1:]).index_copy(0, rows, values)
    return flat.view(*mask.shape, *values.shape[1:])
