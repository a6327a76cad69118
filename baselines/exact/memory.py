"""Estimate the memory that an integer program needs, so that one too large is refused before it is built.

The estimate is proportional to the number of nonzeros in the constraint matrix.
"""

from contextlib import suppress
from pathlib import Path

import psutil

from vnfgym.problem import Unsupported

from .controls import Controls

# The memory in a solve's first seconds, by back end. benchmarks/model_memory.py compares these with measured peaks.
_BYTES_PER_NONZERO = {"cp-sat": 500, "scip": 1100, "highs": 550}
_EXTRA_BYTES_PER_NONZERO_AND_THREAD = {"cp-sat": 300, "scip": 0, "highs": 0}
_BYTES_PER_NONZERO_TO_BUILD = 150  # for a model that is built but not solved


def available_bytes() -> int:
    """Return the free memory, or the container's memory limit if that is lower."""
    available = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # Linux's file with that limit may be absent, or say "max" for no limit
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def needed_bytes(nonzeros: float, controls: Controls | None) -> float:
    """Return the memory needed to solve a model with these solver settings, or only to build it if they are `None`."""
    if controls is None:
        return nonzeros * _BYTES_PER_NONZERO_TO_BUILD
    for_threads = _EXTRA_BYTES_PER_NONZERO_AND_THREAD[controls.back_end] * controls.threads
    return nonzeros * (_BYTES_PER_NONZERO[controls.back_end] + for_threads)


def require_memory(nonzeros: float, controls: Controls | None) -> None:
    """Raise `Unsupported` if the model would not fit.

    The user sees the message after the method's name and the words "cannot honour". It recommends the methods `auto`
    and `search`, which can solve an instance without such a model.
    """
    needed = needed_bytes(nonzeros, controls)
    available = available_bytes()
    if needed > available:
        raise Unsupported(
            f"this size: a model with about {nonzeros:,.0f} nonzeros needs about {needed / 1e9:,.1f} GB, "
            f"and {available / 1e9:,.1f} GB are free. Use auto or search."
        )
