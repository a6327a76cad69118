"""The objective's term `running`, for the checker: what nodes and function instances cost for the time that they run.

A *pool* is the instances of one function on one node. A *stay* is the time for which one demand loads a pool.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, pairwise
from math import fsum
from typing import NamedTuple


class Stay(NamedTuple):
    start: float
    end: float
    load: float


def instance_time(stays: Iterable[Stay], count_for: Callable[[float], int]) -> float:
    """Return the integral over time of the number of instances. `count_for` gives that number for a load in use."""
    return fsum(length * count_for(load) for length, load in _busy_periods(stays))


def busy_time(stays: Iterable[Stay]) -> float:
    """Return the length of time that at least one stay covers."""
    return fsum(length for length, _ in _busy_periods(stays))


def _busy_periods(stays: Iterable[Stay]) -> Iterator[tuple[float, float]]:
    """Yield the length and the load of each period between two events during which some stay lasts."""
    events = [(time, number, stay.load) for number, stay in enumerate(stays) for time in (stay.start, stay.end)]
    by_time = {time: list(group) for time, group in groupby(sorted(events), lambda event: event[0])}
    present: dict[int, float] = {}
    for start, end in pairwise(by_time):
        for _, number, load in by_time[start]:
            if present.pop(number, None) is None:  # A stay's first event begins it, and its second ends it.
                present[number] = load
        if present:
            yield end - start, fsum(present.values())
