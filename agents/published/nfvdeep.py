"""NFVdeep (Xiao et al., IWQoS 2019): a multilayer perceptron over one flat vector, trained by policy gradient.

The vector has each server's free resources, the needs of the function being placed, and the request's remaining
latency, remaining functions and lifetime. The reward is the bandwidth times the lifetime of a served chain, less the
running cost of the active servers.

It departs from the paper in these ways, and in those that the package's docstring lists:

- The paper trains one network for one topology. Here the vector is padded to `nodes` servers, so that one training
  serves a whole suite, whose topologies it never sees. A perceptron cannot carry much from one topology to another.
  To use it as the paper does, train on a stream of your own network.
- REINFORCE takes the mean return of the other episodes on the same trace as its baseline.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import to_dense_batch

from vnfgym.envs import Change
from vnfgym.problem import InputError

from .. import node_logits
from .common import REJECTION_BIAS, at_next_position


class NFVdeep(nn.Module):
    """`nodes` is the most servers that a network may have."""

    def __init__(self, widths: dict[str, int], hidden: int, layers: int, nodes: int = 64) -> None:
        super().__init__()
        self.nodes = nodes
        stack: list[nn.Module] = []
        width = nodes * widths["nodes"] + widths["chain"] + widths["demand"]
        for _ in range(layers):
            stack += [nn.Linear(width, hidden), nn.Tanh()]
            width = hidden
        self.perceptron = nn.Sequential(*stack, nn.Linear(width, nodes + 1))  # a score for each server, then rejecting

    def forward(self, graphs: Batch) -> Tensor:
        """Return the masked logits. REINFORCE needs no critic."""
        largest = int(graphs.node_mask.sum(dim=1).max())
        if largest > self.nodes:
            raise InputError(
                f"NFVdeep was built for {self.nodes} nodes, and this network has {largest}. "
                "Train it with a larger policy_options.nodes."
            )
        servers, is_real = to_dense_batch(graphs.x, graphs.batch, max_num_nodes=self.nodes)
        flat = torch.cat([servers.flatten(1), at_next_position(graphs, graphs.chain), graphs.demand], dim=1)
        scores = self.perceptron(flat)
        return node_logits(graphs, scores[:, :-1][is_real], others=scores[:, -1] + REJECTION_BIAS)


def reward(change: Change) -> NDArray[np.float64]:
    lifetime = np.where(np.isfinite(change.duration), change.duration, 1)
    return np.asarray(change.served * change.rate * lifetime - change.running)
