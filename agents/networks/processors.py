"""The built-in processors. A processor is the part of the encoder that passes information between nodes.

The setting `encoder` chooses one from `PROCESSORS`, or gives a user's own function of the same form. The module that
the function makes is called as torch-geometric's models are, and returns new node embeddings of the same width. It gets
`x`, the node embeddings, and `edge_index`. If its `forward` names them, it also gets `edge_attr`, the arc embeddings,
`batch`, the graph that each node belongs to, and `batch_size`, the number of graphs.

The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch_geometric.nn import GATv2Conv, MessagePassing

Processor = Callable[[int, int, int], nn.Module]
"""Makes a module, given the width of a node's embedding, the width of an arc's, and the number of layers."""

_ATTENTION_HEADS = 4  # if that divides the node width; otherwise there is one


def graph_means(x: Tensor, graph_of_node: Tensor, batch_size: int) -> Tensor:
    """Return the (batch, width) mean of the node embeddings `x` in each graph, in float32.

    On a GPU `index_add` accumulates in the type of its input, and bfloat16 cannot even count beyond 256.
    """
    x = x.float()
    sums = x.new_zeros(batch_size, x.shape[1]).index_add(0, graph_of_node, x)
    counts = x.new_zeros(batch_size, 1).index_add(0, graph_of_node, x.new_ones(len(x), 1))
    return sums / counts.clamp(min=1)


class ArcConvolution(MessagePassing):  # type: ignore[misc]
    """Message passing with arc features. Each node takes the mean of the messages over its outgoing arcs.

    A message combines the arc's embedding with that of the node at the arc's far end.
    """

    def __init__(self, hidden: int, arc_width: int) -> None:
        # With this `flow`, a message travels against its arc, so a node hears from the nodes that it can move to.
        super().__init__(aggr="mean", flow="target_to_source")
        self.say = nn.Linear(hidden, arc_width)  # from the sending node to its message
        self.heard = nn.Linear(arc_width, hidden, bias=False)  # from the mean message to the receiving node

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        mean_message = self.propagate(edge_index, sent=self.say(x), arcs=edge_attr)
        return torch.as_tensor(self.heard(mean_message))

    def message(self, sent_j: Tensor, arcs: Tensor) -> Tensor:
        """By torch-geometric's convention, `sent_j` holds the sender's row of `sent` for each arc."""
        return torch.relu(sent_j + arcs).float()  # so that the mean accumulates in float32, as in `graph_means`


class ResidualGNN(nn.Module):
    """Residual layers, in each of which a node is updated from itself, its neighbours and the mean of its graph."""

    def __init__(self, hidden: int, convolutions: list[nn.Module]) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(convolutions)
        # In each layer, `own` reads the node's own embedding, and `overall` the mean embedding of its graph.
        self.own = nn.ModuleList(nn.Linear(hidden, hidden) for _ in convolutions)
        self.overall = nn.ModuleList(nn.Linear(hidden, hidden, bias=False) for _ in convolutions)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor, batch: Tensor, batch_size: int) -> Tensor:
        for convolution, own, overall in zip(self.convolutions, self.own, self.overall, strict=True):
            from_graph = overall(graph_means(x, batch, batch_size)).index_select(0, batch)
            x = x + torch.relu(own(x) + convolution(x, edge_index, edge_attr) + from_graph)
        return x


class ResidualMLP(nn.Module):
    """A control for experiments: as deep and as wide as the others, but no information passes between nodes."""

    def __init__(self, hidden: int, arc_width: int, layers: int) -> None:
        super().__init__()
        self.own = nn.ModuleList(nn.Linear(hidden, hidden) for _ in range(layers))

    def forward(self, x: Tensor, **_: object) -> Tensor:
        for own in self.own:
            x = x + torch.relu(own(x))
        return x


def messages(hidden: int, arc_width: int, layers: int) -> nn.Module:
    """Return the default processor, which passes mean messages along the arcs."""
    return ResidualGNN(hidden, [ArcConvolution(hidden, arc_width) for _ in range(layers)])


def attention(hidden: int, arc_width: int, layers: int) -> nn.Module:
    """Return a processor of GATv2 layers (Brody, Alon and Yahav, 2022) that read the arcs' embeddings."""
    heads = _ATTENTION_HEADS if hidden % _ATTENTION_HEADS == 0 else 1
    options = {"edge_dim": arc_width, "add_self_loops": False, "flow": "target_to_source"}
    return ResidualGNN(hidden, [GATv2Conv(hidden, hidden // heads, heads, **options) for _ in range(layers)])


PROCESSORS: dict[str, Processor] = {"messages": messages, "attention": attention, "mlp": ResidualMLP}
