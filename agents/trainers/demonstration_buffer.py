"""The demonstrated steps to learn from, kept on the network's device, and the update that imitates them."""

import numpy as np
import torch
from torch import Tensor

from ..array_types import Observation
from ..batching import real_rows
from .context import TrainerContext
from .demonstrations import NOTES

_MASKS = ("node_mask", "arc_mask")


class DemonstrationBuffer:
    """A ring of the latest `capacity` steps. Each is an observation with its `target`, and all have the same padding.

    A step is copied to the device once. For a minibatch only indices are sent there, and nothing is read back.
    """

    def __init__(self, capacity: int, device: torch.device) -> None:
        self._capacity = capacity
        self._device = device
        self._added = 0
        self._tensors: dict[str, Tensor] = {}  # each (capacity, ...)
        self._masks: dict[str, Tensor] = {}  # copies on the CPU, from which a minibatch's real rows are found

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def add(self, steps: Observation) -> None:
        """Store a batch of steps in place of the oldest."""
        latest = {
            name: torch.from_numpy(array[-self._capacity :]) for name, array in steps.items() if name not in NOTES
        }
        if not self._tensors:
            self._tensors = {name: self._empty_like(tensor, self._device) for name, tensor in latest.items()}
            self._masks = {name: self._empty_like(latest[name], torch.device("cpu")) for name in _MASKS}
        rows = (self._added + torch.arange(len(latest["target"]))) % self._capacity
        self._added += len(rows)
        for name, masks in self._masks.items():
            masks[rows] = latest[name]
        rows = rows.to(self._device, non_blocking=True)
        for name, tensor in latest.items():
            self._tensors[name].index_copy_(0, rows, tensor.to(self._device, non_blocking=True))

    def minibatch(self, size: int, rng: np.random.Generator) -> dict[str, Tensor]:
        """Return steps that are drawn with replacement."""
        rows = torch.from_numpy(rng.integers(len(self), size=size))
        indices = real_rows({name: masks[rows] for name, masks in self._masks.items()})
        rows = rows.to(self._device, non_blocking=True)
        steps = {name: tensor.index_select(0, rows) for name, tensor in self._tensors.items()}
        return steps | {name: index.to(self._device, non_blocking=True) for name, index in indices.items()}

    def _empty_like(self, batch: Tensor, device: torch.device) -> Tensor:
        return torch.empty((self._capacity, *batch.shape[1:]), dtype=batch.dtype, device=device)


def imitate(context: TrainerContext, buffer: DemonstrationBuffer, rng: np.random.Generator) -> Tensor:
    """Update the network on one minibatch. Return the loss: cross-entropy for discrete actions, or squared error."""
    minibatch = buffer.minibatch(context.settings.batch_size, rng)
    distribution, _ = context.network(minibatch)  # the second result is the critic's value
    loss: Tensor = distribution.imitation_loss(minibatch).mean()
    context.update(loss)
    return loss.detach()
