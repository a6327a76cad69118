"""The clock that measures time limits and reported solve times.

It is `time.perf_counter` without the time in which Numba compiles vnfgym's own functions or loads them from its cache,
so that a method's first call is not charged for that. `vnfgym.engine.jit` pauses it. There is one clock for the whole
process.
"""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple


class _State(NamedTuple):
    """The clock's state. A *stop* is an unbroken stretch of time in which at least one `paused` block is open."""

    excluded: float  # the seconds of all finished stops
    stopped_at: float | None  # `perf_counter` at the start of the current stop, or None while the clock runs


# Replaced as a whole, so that another thread never reads half of an update.
_state = _State(excluded=0.0, stopped_at=None)
_open_pauses = 0  # the number of `paused` blocks that have begun and not ended
_pause_lock = threading.Lock()  # held while either of the two above is changed


def now() -> float:
    """Return the seconds since some fixed moment, without those in which the clock was stopped."""
    excluded, stopped_at = _state
    if stopped_at is not None:
        return stopped_at - excluded
    return time.perf_counter() - excluded


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Hold `now` at its current value. Pauses may nest, or overlap between threads: the last one to end resumes."""
    global _state, _open_pauses
    with _pause_lock:
        if _open_pauses == 0:
            _state = _State(excluded=_state.excluded, stopped_at=time.perf_counter())
        _open_pauses += 1
    try:
        yield
    finally:
        with _pause_lock:
            _open_pauses -= 1
            if _open_pauses == 0:
                # `now` still gives the held value, so the clock resumes from there.
                _state = _State(excluded=time.perf_counter() - now(), stopped_at=None)
