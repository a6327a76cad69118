"""What the published agents share: reading a batch of Place-v0, and the revenue-to-cost ratio."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch_geometric.data import Batch

from vnfgym.envs import Change

REJECTION_BIAS = -8.0  # is added to the learned score of rejecting


def next_position(graphs: Batch) -> Tensor:
    """Return the (graphs,) index of the position being placed. The chain's first feature must be `is_next`."""
    return torch.as_tensor(graphs.chain[..., 0].argmax(dim=1))


def at_next_position(graphs: Batch, by_position: Tensor) -> Tensor:
    """Return each graph's row of a (graphs, positions, width) tensor for the position being placed."""
    return by_position[torch.arange(len(by_position), device=by_position.device), next_position(graphs)]


def revenue_over_cost(change: Change) -> NDArray[np.float64]:
    """Return that ratio where the step served a request, and 0 elsewhere. A request that costs nothing gives 1."""
    ratio = np.divide(change.revenue, change.cost, out=np.ones(len(change.cost)), where=change.cost > 0)
    return np.asarray(change.served * ratio)


def has_failed(change: Change) -> NDArray[np.bool_]:
    return np.logical_or(change.rejected, change.dropped)
