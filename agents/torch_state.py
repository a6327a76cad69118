"""Choose torch's device, and temporarily change its process-wide state: the thread count and the random generators."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from vnfgym.problem import InputError

_GLOBAL_GENERATORS_LOCK = threading.RLock()


def choose_device(name: str) -> torch.device:
    """Return the device of this name, which must be present. `auto` is a GPU if there is one, and else the CPU."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    present = ["cpu"]
    if torch.cuda.is_available():
        present.append("cuda")
    present += [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    if name not in present:
        raise InputError(f'device: there is no "{name}" here. Choose from: auto, {", ".join(present)}.')
    return torch.device(name)


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Let torch use this many threads inside the block. `None` leaves its number as it is."""
    previous = torch.get_num_threads()
    torch.set_num_threads(count or previous)
    try:
        yield
    finally:
        torch.set_num_threads(previous)


@contextmanager
def own_random_state(seed: int) -> Iterator[None]:
    """Seed only torch inside the block, and afterwards restore the generators of torch's CPU, NumPy and Python.

    New weights, dropout and Stable-Baselines3 draw from those global generators. All threads share them, so only one
    thread at a time can be inside the block.
    """
    with _GLOBAL_GENERATORS_LOCK, torch.random.fork_rng(devices=[]):  # it restores the CPU's generator, and no GPU's
        python_state = random.getstate()
        numpy_state = np.random.get_state()
        torch.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
