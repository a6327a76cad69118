"""What carries information between nodes. A user's own takes the same arguments as these."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch_geometric.nn import GATv2Conv, MessagePassing

Processor = Callable[[int, int, int], nn.Module]  # from the widths of a node and an arc, and the number of layers

_HEADS = 4


def graph_means(x: Tensor, batch: Tensor, graphs: int) -> Tensor:
    sums = x.new_zeros(graphs, x.shape[1]).index_add(0, batch, x)
    return sums / x.new_zeros(graphs, 1).index_add(0, batch, x.new_ones(len(x), 1)).clamp(min=1)


class ArcConvolution(MessagePassing):  # type: ignore[misc]
    """Each node hears the mean of what the heads of its arcs say over those arcs."""

    def __init__(self, hidden: int, arcs: int) -> None:
        super().__init__(aggr="mean", flow="target_to_source")
        self.say, self.heard = nn.Linear(hidden, arcs), nn.Linear(arcs, hidden, bias=False)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        return torch.as_tensor(self.heard(self.propagate(edge_index, said=self.say(x), arcs=edge_attr)))

    def message(self, said_j: Tensor, arcs: Tensor) -> Tensor:
        return torch.relu(said_j + arcs)


class Rounds(nn.Module):
    """In each, a node hears from its neighbours and from the whole graph."""

    def __init__(self, hidden: int, convolutions: list[nn.Module]) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(convolutions)
        self.own = nn.ModuleList(nn.Linear(hidden, hidden) for _ in convolutions)
        self.overall = nn.ModuleList(nn.Linear(hidden, hidden, bias=False) for _ in convolutions)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor, batch: Tensor, batch_size: int) -> Tensor:
        for convolution, own, overall in zip(self.convolutions, self.own, self.overall, strict=True):
            whole = overall(graph_means(x, batch, batch_size)).index_select(0, batch)
            x = x + torch.relu(own(x) + convolution(x, edge_index, edge_attr) + whole)
        return x


class Plain(nn.Module):
    """The control: as deep and as wide, but each node is on its own."""

    def __init__(self, hidden: int, arcs: int, layers: int) -> None:
        super().__init__()
        self.own = nn.ModuleList(nn.Linear(hidden, hidden) for _ in range(layers))

    def forward(self, x: Tensor, **_: object) -> Tensor:
        for own in self.own:
            x = x + torch.relu(own(x))
        return x


def messages(hidden: int, arcs: int, layers: int) -> nn.Module:
    return Rounds(hidden, [ArcConvolution(hidden, arcs) for _ in range(layers)])


def attention(hidden: int, arcs: int, layers: int) -> nn.Module:
    heads = 1 if hidden % _HEADS else _HEADS
    options = {"edge_dim": arcs, "add_self_loops": False, "flow": "target_to_source"}
    return Rounds(hidden, [GATv2Conv(hidden, hidden // heads, heads, **options) for _ in range(layers)])


PROCESSORS: dict[str, Processor] = {"messages": messages, "attention": attention, "mlp": Plain}
