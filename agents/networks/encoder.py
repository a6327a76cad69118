"""From an observation of any environment to embeddings of its nodes, pools, arcs and whole graph."""

import inspect
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch

from ..batching import to_batch
from .processors import Processor, graph_means

NARROW = 16  # the width of what is computed for each pool and each arc, of which there are many


class Encoding(NamedTuple):
    """Nodes and arcs are those of `graphs`, without padding."""

    graphs: Batch
    nodes: Tensor  # (nodes, hidden)
    pools: Tensor  # (nodes, padded functions, NARROW)
    arcs: Tensor  # (arcs, NARROW)
    graph: Tensor  # (batch, hidden)
    chain: Tensor | None  # (batch, padded chain, hidden)


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """The mean over axis 1 of the rows that the mask keeps."""
    weights = mask.to(values.dtype)
    return ((weights / weights.sum(1, keepdim=True).clamp(min=1))[..., None] * values).sum(1)


def padded(values: Tensor, rows: Tensor, mask: Tensor) -> Tensor:
    """Back in the shape of the mask, with 0 on padding."""
    flat = values.new_zeros(mask.numel(), *values.shape[1:]).index_copy(0, rows, values)
    return flat.view(*mask.shape, *values.shape[1:])


def overall_group(columns: Mapping[str, object]) -> str:
    return "search" if "search" in columns else "demand"


class Columns(nn.Linear):
    """A first layer. Columns in [0, 1] vary little, so it reads them as 4x - 1, which has about unit spread."""

    def forward(self, input: Tensor) -> Tensor:
        return nn.functional.linear(input, 4 * self.weight, self.bias - self.weight.sum(1))


class GraphEncoder(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int, layers: int, processor: Processor) -> None:
        super().__init__()
        self.group = overall_group(widths)
        self.pool, self.arc = Columns(widths["pools"], NARROW), Columns(widths["arcs"], NARROW)
        self.function = Columns(widths["functions"], NARROW) if "functions" in widths else None
        self.position = Columns(widths["chain"], hidden) if "chain" in widths else None
        self.overall, self.node = Columns(widths[self.group], hidden), Columns(widths["nodes"], hidden)
        self.pooled = nn.Linear(NARROW, hidden, bias=False)
        self.processor = processor(hidden, NARROW, layers)
        self.summary = nn.Linear(2 * hidden, hidden)
        taken = inspect.signature(self.processor.forward).parameters
        self._extras = [name for name in ("edge_attr", "batch", "batch_size") if name in taken]

    def forward(self, observations: Mapping[str, Tensor]) -> Encoding:
        graphs = to_batch(observations)
        count, graph_of = len(graphs.function_mask), graphs.batch
        overall, chain, pools = self.overall(graphs[self.group]), None, self.pool(graphs.pools)
        if self.position is not None:
            chain = torch.relu(self.position(observations["chain"]))
            overall = overall + masked_mean(chain, observations["chain_mask"])
        if self.function is not None:
            pools = pools + self.function(graphs.functions).index_select(0, graph_of)
        pools, arcs = torch.relu(pools), self.arc(graphs.edge_attr)
        pooled = self.pooled(masked_mean(pools, graphs.function_mask.index_select(0, graph_of)))
        x = torch.relu(self.node(graphs.x) + pooled + overall.index_select(0, graph_of))
        extras = {"edge_attr": arcs, "batch": graph_of, "batch_size": count}
        x = self.processor(x=x, edge_index=graphs.edge_index, **{name: extras[name] for name in self._extras})
        graph = torch.relu(self.summary(torch.cat([graph_means(x, graph_of, count), overall], 1)))
        return Encoding(graphs, x, pools, torch.relu(arcs), graph, chain)
