"""The clock behind time limits and reported times. It stands still while kernels compile."""

import time

_set_aside = 0.0


def now() -> float:
    """Seconds since some fixed moment, less those that were set aside."""
    return time.perf_counter() - _set_aside


def set_aside(seconds: float) -> None:
    """Leave these seconds, which have just passed, out of every measurement."""
    global _set_aside
    _set_aside += seconds
