"""The budget of one run of a solving method: its time limit, its seed and its number of threads.

Nothing here stops a method by force. A method that takes a `Budget` watches it, and Ctrl-C ends the budget early.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf

from vnfgym.problem import clock
from vnfgym.problem.fields import Count, Positive, Size, checked


@dataclass
class Budget:
    """What a method may spend. A method that runs long should look at `spent` now and then, and return its best.

    Attributes:
        time_limit: In seconds, or `None` for no limit.
        seed: The seed of the method's random choices.
        threads: The most threads to use. `None` leaves the number to the method.
        interrupted: Whether the user has pressed Ctrl-C.
    """

    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None
    interrupted: bool = field(default=False, init=False)
    # A method that is given no time limit may choose one, and records it here. This budget does not enforce it. It
    # only lets `solve` name that limit if the method runs out of time without a solution.
    default_limit: float | None = field(default=None, init=False, repr=False)
    # `clock.now` is `time.perf_counter`, except that it stands still while Numba compiles.
    _started: float = field(default_factory=clock.now, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.time_limit == inf:
            self.time_limit = None
        # `checked` raises `InputError` for a bad value. A `Count` is a whole number from 0, and a `Size` one from 1.
        self.time_limit = checked(Positive | None, self.time_limit, "time_limit")
        self.seed = checked(Count, self.seed, "seed")
        self.threads = checked(Size | None, self.threads, "threads")

    @property
    def elapsed(self) -> float:
        """The seconds since the budget was made, without any time that Numba spent on compiling."""
        return clock.now() - self._started

    @property
    def remaining(self) -> float:
        """The seconds that are left: `inf` with no time limit, and 0 after Ctrl-C."""
        if self.interrupted:
            return 0.0
        return max(0.0, (self.time_limit or inf) - self.elapsed)

    @property
    def spent(self) -> bool:
        """Whether the method should stop, because the time is up or the user has pressed Ctrl-C."""
        return self.remaining == 0


@contextmanager
def ctrl_c_ends_budget(budget: Budget) -> Iterator[None]:
    """Let the first Ctrl-C inside the block end the budget. A second one raises `KeyboardInterrupt` as usual.

    This does nothing outside the main thread, or if the program has its own handler for Ctrl-C.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def end_budget(*_: object) -> None:
        budget.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, end_budget)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
