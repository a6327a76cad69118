"""Data-parallel training on several processes, as `torchrun` starts them.

Every process has a copy of the network and plays its own instances, and the gradients are averaged before each update.
The copies start equal, because `training.py` builds them all from the same seed, and so they stay equal.
Without `torchrun` the group has one process, and its operations do nothing.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from vnfgym.problem import InputError


@dataclass(frozen=True)
class ProcessGroup:
    """This process's view of those that train together. All of them must call each method, in the same order."""

    device: torch.device  # on which this process trains
    rank: int = 0  # of this process. Rank 0 validates and writes the checkpoints
    size: int = 1  # the number of processes

    def barrier(self) -> None:
        """Wait until every process has come this far."""
        if self.size > 1:
            distributed.barrier()

    def total(self, count: int) -> int:
        """Return the sum of a count over all processes."""
        if self.size == 1:
            return count
        # A sum on the CPU does not wait for the work that is queued on a GPU.
        device = "cpu" if "cpu" in _supported_device_types() else self.device
        total = torch.tensor(count, device=device)
        distributed.all_reduce(total)
        return int(total)

    def average_gradients(self, network: nn.Module) -> None:
        """Replace each gradient by its mean over the processes. A missing gradient counts as 0."""
        if self.size == 1:
            return
        parameters = list(network.parameters())
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
        flat = torch.cat([gradient.flatten() for gradient in gradients])  # so that one message carries them all
        distributed.all_reduce(flat)
        sums = flat.split([parameter.numel() for parameter in parameters])
        for parameter, summed in zip(parameters, sums, strict=True):
            parameter.grad = summed.view_as(parameter) / self.size


def world_size() -> int:
    """Return the number of processes that train together, whether or not their group is set up yet."""
    if _is_initialised():
        return distributed.get_world_size()
    return int(os.environ.get("WORLD_SIZE", 1))


@contextmanager
def process_group(device: torch.device) -> Iterator[ProcessGroup]:
    """Set up the group for the length of a training. If the caller has set one up, use that and do not destroy it.

    With several processes, the device `cuda` means each process's own GPU.
    """
    if world_size() == 1:
        yield ProcessGroup(device)
        return
    is_callers_group = _is_initialised()
    if is_callers_group and device.type not in _supported_device_types():
        raise InputError(
            f"device: the process group ({distributed.get_backend_config()}) cannot sum gradients on {device.type}. "
            "Train on a device that it serves, or set it up with a backend for this one."
        )
    if device.type == "cuda":
        if device.index is None:  # torchrun sets LOCAL_RANK; without it, the caller has chosen the current GPU
            device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", torch.cuda.current_device())))
        torch.cuda.set_device(device)
    if not is_callers_group:  # Gloo is torch's backend for tensors on the CPU, and NCCL for those on GPUs
        distributed.init_process_group("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo")
    try:
        yield ProcessGroup(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        if not is_callers_group:
            distributed.destroy_process_group()


def _is_initialised() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def _supported_device_types() -> list[str]:
    """Return the kinds of device whose tensors the group can sum, from a configuration like `cpu:gloo,cuda:nccl`."""
    return [pair.partition(":")[0] for pair in distributed.get_backend_config().split(",")]
