"""DualGAT, the best learned solver of the Virne benchmark (Wang et al.): one graph attention network for each graph.

One GAT embeds the physical network, and another the request. The request's pooled embedding and that of the function
being placed are added to each node, and a two-layer perceptron scores the sum. It is trained by PPO. The reward is 0.1
for each function placed, -0.1 for a failure, and revenue over cost for a served request.

It departs from Virne's in these ways, and in those that the package's docstring lists:

- The request's graph is always a path, and the rate between two functions is a feature of the second.
- The actor and the critic share their two GATs.
- Virne's episode is one request. Here a discount keeps the return to about that.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import GAT, global_mean_pool

from vnfgym.envs import Change

from .. import node_logits
from .common import REJECTION_BIAS, at_next_position, has_failed, revenue_over_cost

_STEP_REWARD = 0.1


class DualGAT(nn.Module):
    def __init__(self, widths: dict[str, int], hidden: int, layers: int) -> None:
        super().__init__()
        self.embed_node = nn.Linear(widths["nodes"], hidden)
        self.network_encoder = GAT(hidden, hidden, layers, edge_dim=widths["arcs"])
        self.embed_position = nn.Linear(widths["chain"] + widths["demand"], hidden)
        self.request_encoder = GAT(hidden, hidden, layers)
        self.node_head = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))
        self.graph_head = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 2))

    def forward(self, graphs: Batch) -> tuple[Tensor, Tensor]:
        """Return the masked logits, and the critic's values."""
        own = self.embed_node(graphs.x)
        nodes = own + self.network_encoder(own.relu(), graphs.edge_index, edge_attr=graphs.edge_attr)

        positions = self._encode_request(graphs)
        is_real = graphs.chain_mask[..., None]
        pooled = (positions * is_real).sum(dim=1) / is_real.sum(dim=1).clamp(min=1)
        nodes = nodes + (pooled + at_next_position(graphs, positions))[graphs.batch]

        reject, value = self.graph_head(global_mean_pool(nodes, graphs.batch)).unbind(dim=1)
        return node_logits(graphs, self.node_head(nodes), others=reject + REJECTION_BIAS), value

    def _encode_request(self, graphs: Batch) -> Tensor:
        """Return the (graphs, positions, hidden) embeddings. Consecutive positions are linked in both directions."""
        count, length = graphs.chain_mask.shape
        request = graphs.demand[:, None].expand(-1, length, -1)
        own = self.embed_position(torch.cat([graphs.chain, request], dim=2)).flatten(0, 1)
        rows = torch.arange(count * length, device=own.device).view(count, length)
        later = rows[:, 1:][graphs.chain_mask[:, 1:]]
        links = torch.stack([torch.cat([later - 1, later]), torch.cat([later, later - 1])])
        return torch.as_tensor(own + self.request_encoder(own.relu(), links)).view(count, length, -1)


def reward(change: Change) -> NDArray[np.float64]:
    per_function = np.where(has_failed(change), -_STEP_REWARD, _STEP_REWARD)
    return np.where(change.served, revenue_over_cost(change), per_function)
