"""Refusing a model that would not fit in memory, before it is built."""

from contextlib import suppress
from pathlib import Path

import psutil

from vnfgym.problem import Unsupported

from .controls import Controls

# Bytes for each nonzero within a solve's first seconds, and more for each thread: see benchmarks/model_memory.py.
_BYTES, _BYTES_BY_THREAD = {"cp-sat": 500, "scip": 1100, "highs": 550}, {"cp-sat": 300}
_BYTES_TO_BUILD = 150


def available_bytes() -> int:
    """A container's limit counts too."""
    available = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def needed_bytes(nonzeros: float, controls: Controls | None) -> float:
    """To solve it, or with no controls only to build it."""
    if controls is None:
        return nonzeros * _BYTES_TO_BUILD
    return nonzeros * (_BYTES[controls.back_end] + _BYTES_BY_THREAD.get(controls.back_end, 0) * controls.threads)


def require_memory(nonzeros: float, controls: Controls | None) -> None:
    if (needed := needed_bytes(nonzeros, controls)) > (available := available_bytes()):
        raise Unsupported(
            f"this size: a model with about {nonzeros:,.0f} nonzeros needs about {needed / 1e9:,.1f} GB, "
            f"and {available / 1e9:,.1f} GB are free. Use auto or search."
        )
