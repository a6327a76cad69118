"""The processes that `torchrun` starts. Without it, a team of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from vnfgym.problem import InputError


@dataclass(frozen=True)
class Team:
    device: torch.device
    rank: int = 0
    size: int = 1

    def wait(self) -> None:
        if self.size > 1:
            distributed.barrier()

    def total(self, count: int) -> int:
        """Over all processes. If the group can, it is summed on the CPU, so that no device is waited for."""
        if self.size == 1:
            return count
        counted = torch.tensor(count, device="cpu" if "cpu" in _group_devices() else self.device)
        distributed.all_reduce(counted)
        return int(counted)

    def average_gradients(self, network: nn.Module) -> None:
        if self.size > 1:
            parameters = list(network.parameters())
            flat = torch.cat([(torch.zeros_like(p) if p.grad is None else p.grad).flatten() for p in parameters])
            distributed.all_reduce(flat)
            for parameter, part in zip(parameters, flat.split([p.numel() for p in parameters]), strict=True):
                parameter.grad = part.view_as(parameter) / self.size


def team_size() -> int:
    return distributed.get_world_size() if _is_joined() else int(os.environ.get("WORLD_SIZE", 1))


def _is_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def _group_devices() -> list[str]:
    """The kinds of device whose tensors the group can sum, from a configuration such as `cpu:gloo,cuda:nccl`."""
    return [pair.partition(":")[0] for pair in distributed.get_backend_config().split(",")]


@contextmanager
def team_on(device: torch.device) -> Iterator[Team]:
    """Under `torchrun`, `cuda` means each process's own GPU. A group that the caller has set up is used as it is."""
    if team_size() == 1:
        yield Team(device)
        return
    if _is_joined() and device.type not in _group_devices():
        raise InputError(
            f"device: the process group ({distributed.get_backend_config()}) cannot sum gradients on {device.type}. "
            "Train on a device that it serves, or set it up with a backend for this one."
        )
    if device.type == "cuda":
        if device.index is None:  # without torchrun, the caller has chosen each process's GPU
            device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", torch.cuda.current_device())))
        torch.cuda.set_device(device)
    if is_ours := not _is_joined():
        distributed.init_process_group("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo")
    try:
        yield Team(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        if is_ours:
            distributed.destroy_process_group()
