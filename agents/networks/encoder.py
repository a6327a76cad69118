"""The graph encoder, which turns an observation of any environment into embeddings for the action head and the critic.

An observation is a dictionary of padded arrays. A *group* is one of them that holds features, with a row for each item:
`nodes`, `arcs`, `pools` (a pool is one network function on one node), and one row of global features. Some environments
add `functions`, and `chain` for the positions of the current demand's service chain. Price-v0 adds `resources`, with
a row for each resource of each node.

The encoder embeds each group. A function's embedding is added to those of its pools. Each node then gets the mean of
its pools, the global features and the mean of the chain added to its own embedding. Last, a graph neural network, the
*processor*, updates the nodes along the arcs.

The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

import inspect
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch

from ..batching import to_batch
from .processors import Processor, graph_means

NARROW = 16
"""The width of a pool's or an arc's embedding. There are many of them, so raising it slows the network most."""

_OPTIONAL_ARGUMENTS = ("edge_attr", "batch", "batch_size")  # a processor gets those that its `forward` names


class Encoding(NamedTuple):
    """The embeddings of a batch. Nodes and arcs are those of `graphs`: all graphs end to end, without padding."""

    graphs: Batch  # the observations as a torch-geometric batch
    nodes: Tensor  # (nodes, hidden)
    pools: Tensor  # (nodes, padded functions, NARROW)
    arcs: Tensor  # (arcs, NARROW)
    graph: Tensor  # (batch, hidden) one embedding for each whole observation
    chain: Tensor | None  # (batch, padded chain, hidden), or `None` if the observations have no `chain`
    resources: Tensor | None  # (nodes, node resources, NARROW), or `None` likewise


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Return a perceptron with one hidden layer."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """Return the mean of (batch, rows, width) values over the rows that the (batch, rows) mask keeps, or 0 for none."""
    kept = mask.float()
    weights = kept / kept.sum(1, keepdim=True).clamp(min=1)
    return (weights[..., None] * values).sum(1)


def global_group(columns: Mapping[str, object]) -> str:
    """Return the key of an observation's global features, given a mapping that has the names of its groups.

    Search-v0, which edits a whole solution, calls them `search`. Every other environment calls them `demand`.
    """
    return "search" if "search" in columns else "demand"


class FeatureLayer(nn.Linear):
    """A linear layer on features in [0, 1]. It reads x as 4x - 1, which maps 1/4 to 0 and gives about unit spread."""

    def forward(self, input: Tensor) -> Tensor:
        # This equals W(4x - 1) + b. Rescaling the weights is quicker than rescaling the input, which has many rows.
        return nn.functional.linear(input, 4 * self.weight, self.bias - self.weight.sum(1))


class GraphEncoder(nn.Module):
    """Embeds a batch of observations. `widths` gives the number of features in each of their groups.

    `hidden` is the width of a node's embedding. `processor` makes the graph neural network, with `layers` layers.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int, layers: int, processor: Processor) -> None:
        super().__init__()
        self.global_group = global_group(widths)
        self.pool = FeatureLayer(widths["pools"], NARROW)
        self.arc = FeatureLayer(widths["arcs"], NARROW)
        self.function = FeatureLayer(widths["functions"], NARROW) if "functions" in widths else None
        self.position = FeatureLayer(widths["chain"], hidden) if "chain" in widths else None  # of the service chain
        self.overall = FeatureLayer(widths[self.global_group], hidden)  # embeds the global features
        self.node = FeatureLayer(widths["nodes"], hidden)
        self.pooled = nn.Linear(NARROW, hidden, bias=False)  # from the mean of a node's pools to the node
        self.processor = processor(hidden, NARROW, layers)  # made from the node width, the arc width and the depth
        self.summary = nn.Linear(2 * hidden, hidden)  # from the mean node and the global features to the graph
        self.resource = FeatureLayer(widths["resources"], NARROW) if "resources" in widths else None
        self.pooled_resources = nn.Linear(NARROW, hidden, bias=False) if "resources" in widths else None
        parameters = inspect.signature(self.processor.forward).parameters
        self._processor_arguments = [name for name in _OPTIONAL_ARGUMENTS if name in parameters]

    def forward(self, observations: Mapping[str, Tensor]) -> Encoding:
        # This drops the padding of nodes and arcs. Their features become `x` and `edge_attr`; other groups keep their
        # names. `graphs.pools` is (nodes, padded functions, features).
        graphs = to_batch(observations)
        batch_size = len(graphs.function_mask)  # that mask is (batch, padded functions), and marks the real ones
        graph_of_node = graphs.batch

        context = self.overall(graphs[self.global_group])  # (batch, hidden), which is added to each node of its graph
        pools = self.pool(graphs.pools)
        chain = None
        if self.position is not None:
            chain = torch.relu(self.position(observations["chain"]))
            context = context + masked_mean(chain, observations["chain_mask"])
        if self.function is not None:  # each node takes its graph's (padded functions, NARROW) embeddings
            pools = pools + self.function(graphs.functions).index_select(0, graph_of_node)
        pools = torch.relu(pools)
        arcs = self.arc(graphs.edge_attr)  # the processor gets these as they are, and the heads after a ReLU

        from_pools = self.pooled(masked_mean(pools, graphs.function_mask.index_select(0, graph_of_node)))
        nodes = self.node(graphs.x) + from_pools + context.index_select(0, graph_of_node)
        resources = None
        if self.resource is not None and self.pooled_resources is not None:
            resources = torch.relu(self.resource(graphs.resources))
            nodes = nodes + self.pooled_resources(resources.mean(1))
        nodes = torch.relu(nodes)
        offered = {"edge_attr": arcs, "batch": graph_of_node, "batch_size": batch_size}
        arguments = {name: offered[name] for name in self._processor_arguments}
        nodes = self.processor(x=nodes, edge_index=graphs.edge_index, **arguments)

        mean_node = graph_means(nodes, graph_of_node, batch_size)
        graph = torch.relu(self.summary(torch.cat([mean_node, context], 1)))
        return Encoding(graphs, nodes, pools, torch.relu(arcs), graph, chain, resources)
