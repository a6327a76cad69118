"""The global random generators of Python, NumPy and torch, from which new weights, dropout and SB3 draw."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

_IN_USE = threading.RLock()


@contextmanager
def own_random_state(seed: int) -> Iterator[None]:
    """Seed torch, and afterwards give the caller its own state back. Threads take turns, since they share all three."""
    with _IN_USE, torch.random.fork_rng([]):
        python_state, numpy_state = random.getstate(), np.random.get_state()
        torch.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
