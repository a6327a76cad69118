"""DRL-SFCP (Wang et al., ICC 2021): a GCN over the network, and a sequence-to-sequence model over the chain.

A GRU encodes the chain. A GRU decoder reads the last host, and its state is added to every node's embedding before the
node is scored. The reward is 1 / length for each function placed, minus that for a failure, and revenue over cost for
a served request.

It departs from the paper in these ways, and in those that the package's docstring lists:

- The released code adds the decoder's state just before a linear layer, where it cancels in the softmax. Here a
  non-linearity follows the sum.
- A policy here keeps no state between steps. So the decoder starts each step from the encoder's state at the position
  being placed. The earlier hosts reach it through the nodes' flags.
- The paper trains by asynchronous actor-critic, and an episode is one request. Here PPO makes one pass over each
  rollout, which is advantage actor-critic, and a discount keeps the return to about one request.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import GCN, global_mean_pool

from vnfgym.envs import Change

from .. import node_logits
from .common import REJECTION_BIAS, at_next_position, has_failed, revenue_over_cost


class DRLSFCP(nn.Module):
    def __init__(self, widths: dict[str, int], hidden: int, layers: int) -> None:
        super().__init__()
        self.embed_node = nn.Linear(widths["nodes"], hidden)
        self.network_encoder = GCN(hidden, hidden, layers)
        self.embed_position = nn.Linear(widths["chain"] + widths["demand"], hidden)
        self.chain_encoder = nn.GRU(hidden, hidden, batch_first=True)
        self.decoder = nn.GRUCell(hidden, hidden)
        self.node_head = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))
        self.request_head = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), nn.Linear(hidden, 2))

    def forward(self, graphs: Batch) -> tuple[Tensor, Tensor]:
        """Return the masked logits, and the critic's values."""
        own = self.embed_node(graphs.x)
        nodes = own + self.network_encoder(own.relu(), graphs.edge_index)

        # The encoder reads the chain from its end, so its state at a position holds all that is left to place.
        request = graphs.demand[:, None].expand(-1, graphs.chain.shape[1], -1)
        positions = self.embed_position(torch.cat([graphs.chain, request], dim=2)).relu()
        encoded = self._encode_backwards(positions, graphs.chain_mask)
        decoded = self.decoder(nodes[graphs.current_node], at_next_position(graphs, encoded))

        scores = self.node_head((nodes + decoded[graphs.batch]).relu())
        reject, value = self.request_head(torch.cat([global_mean_pool(nodes, graphs.batch), decoded], dim=1)).unbind(1)
        return node_logits(graphs, scores, others=reject + REJECTION_BIAS), value

    def _encode_backwards(self, positions: Tensor, is_real: Tensor) -> Tensor:
        """Run the GRU over each chain from its last real position, so that the padding has no effect."""
        steps = torch.arange(positions.shape[1], device=positions.device)
        mirrored = (is_real.sum(dim=1, keepdim=True) - 1 - steps).clamp(min=0)[..., None].expand_as(positions)
        states, _ = self.chain_encoder(positions.gather(1, mirrored))
        return torch.as_tensor(states.gather(1, mirrored))


def reward(change: Change) -> NDArray[np.float64]:
    per_function = np.where(has_failed(change), -1, 1) / np.maximum(1, change.chain_length)
    return np.where(change.served, revenue_over_cost(change), per_function)
