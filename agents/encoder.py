"""The graph encoder. No weight depends on the number of nodes, arcs, functions or chain positions."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import scatter

from .batching import to_batch

NARROW = 16  # the width of what is computed for each pool and each arc, of which there are many


class Encoding(NamedTuple):
    nodes: Tensor  # (batch, padded nodes, hidden); 0 on padding
    arcs: Tensor  # (batch, padded arcs, NARROW); 0 on padding
    chain: Tensor  # (batch, padded chain, hidden)
    graph: Tensor  # (batch, hidden)


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """The mean over axis 1 of the rows that the mask keeps."""
    weights = mask.to(values.dtype)[..., None]
    return (values * weights).sum(1) / weights.sum(1).clamp(min=1)


class ArcConvolution(MessagePassing):  # type: ignore[misc]
    """Each node hears from the heads of its arcs, and from the whole graph."""

    def __init__(self, hidden: int) -> None:
        super().__init__(aggr="mean", flow="target_to_source")
        self.say = nn.Linear(hidden, NARROW)
        self.own = nn.Linear(hidden, hidden)
        self.heard = nn.Linear(NARROW, hidden, bias=False)
        self.overall = nn.Linear(hidden, hidden, bias=False)

    def forward(self, x: Tensor, edge_index: Tensor, arcs: Tensor, overall: Tensor, graph_of: Tensor) -> Tensor:
        heard = self.propagate(edge_index, said=self.say(x), arcs=arcs)
        return x + torch.relu(self.own(x) + self.heard(heard) + self.overall(overall).index_select(0, graph_of))

    def message(self, said_j: Tensor, arcs: Tensor) -> Tensor:
        return torch.relu(said_j + arcs)


class GraphEncoder(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int, layers: int) -> None:
        super().__init__()
        self.pool = nn.Linear(widths["pools"], NARROW)
        self.position = nn.Linear(widths["chain"], hidden)
        self.demand = nn.Linear(widths["demand"], hidden)
        self.node = nn.Linear(widths["nodes"] + NARROW, hidden)
        self.arc = nn.Linear(widths["arcs"], NARROW)
        self.convolutions = nn.ModuleList(ArcConvolution(hidden) for _ in range(layers))
        self.summary = nn.Linear(2 * hidden, hidden)

    def forward(self, observations: Mapping[str, Tensor]) -> Encoding:
        graphs = to_batch(observations)
        count, graph_of = len(graphs.demand), graphs.batch

        def mean(x: Tensor) -> Tensor:
            return torch.as_tensor(scatter(x, graph_of, dim_size=count, reduce="mean"))

        chain = torch.relu(self.position(_centred(observations["chain"])))
        demand = self.demand(_centred(graphs.demand)) + masked_mean(chain, observations["chain_mask"])
        pools = masked_mean(
            torch.relu(self.pool(_centred(graphs.pools))), graphs.function_mask.index_select(0, graph_of)
        )
        x = torch.relu(self.node(torch.cat([_centred(graphs.x), pools], 1)) + demand.index_select(0, graph_of))
        arcs = self.arc(_centred(graphs.edge_attr))
        for convolution in self.convolutions:
            x = convolution(x, graphs.edge_index, arcs, mean(x), graph_of)
        return Encoding(
            _padded(x, graphs.node_row, observations["node_mask"]),
            _padded(torch.relu(arcs), graphs.arc_row, observations["arc_mask"]),
            chain,
            torch.relu(self.summary(torch.cat([mean(x), demand], 1))),
        )


def _centred(columns: Tensor) -> Tensor:
    """Columns in [0, 1] vary little, and layers learn faster from inputs of about unit spread."""
    return 4 * columns - 1


def _padded(values: Tensor, rows: Tensor, mask: Tensor) -> Tensor:
    flat = values.new_zeros(mask.numel(), values.shape[1]).index_copy(0, rows, values)
    return flat.view(*mask.shape, values.shape[1])
