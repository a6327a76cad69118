"""The clock that measures time limits and reported solve times.

It is `time.perf_counter` without the time in which Numba compiles, so that a method's first call is not charged for
compilation. `vnfgym.engine.jit` stops it and resumes it. There is one clock for the whole process.
"""

import time
from typing import NamedTuple


class _State(NamedTuple):
    excluded: float  # the seconds of all finished stops
    stopped_at: float | None  # `perf_counter` at the start of the current stop, or None while the clock runs


# Replaced as a whole, so that another thread never reads half of an update.
_state = _State(excluded=0.0, stopped_at=None)


def now() -> float:
    """Return the seconds since some fixed moment, without those in which the clock was stopped."""
    excluded, stopped_at = _state
    if stopped_at is not None:
        return stopped_at - excluded
    return time.perf_counter() - excluded


def stop() -> None:
    """Hold `now` at its current value until `resume` is called."""
    global _state
    _state = _State(excluded=_state.excluded, stopped_at=time.perf_counter())


def resume() -> None:
    """Let the clock run on from the value at which it was stopped."""
    global _state
    _state = _State(excluded=time.perf_counter() - now(), stopped_at=None)
