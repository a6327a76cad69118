"""The clock behind time limits and reported times. It stands still while kernels compile."""

import time

_state: tuple[float, float | None] = (0.0, None)  # the seconds left out, and when it stopped; one value, for threads


def now() -> float:
    """Seconds since some fixed moment, less those in which it stood still."""
    aside, stopped = _state
    return (time.perf_counter() if stopped is None else stopped) - aside


def stop() -> None:
    global _state
    _state = (_state[0], time.perf_counter())


def go_on() -> None:
    global _state
    _state = (time.perf_counter() - now(), None)
