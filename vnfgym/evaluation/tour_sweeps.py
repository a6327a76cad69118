"""The studies of Sasabe and Hara, section V. `compact` stands for their rival, the ILP on the expanded network."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from math import inf, nan
from statistics import fmean

import numpy as np

from vnfgym.catalogue import online, random_graph
from vnfgym.catalogue.online_family import Minimised
from vnfgym.evaluation.points import Point, Solve

_ILPS = {"path-tour": "path-tour", "compact": "compact:back_end=highs"}  # on the same back end
_OBJECTIVES: tuple[Minimised, ...] = ("latency", "utilisation")
_REQUESTS = 3
_SECONDS = (0.25, 0.5, 1, 2, 4)


def tour_times(solve: Solve, _: Sequence[str]) -> Iterator[Point]:
    """Seconds for a request, against the size of the network and of the chain."""
    for minimise in _OBJECTIVES:
        for varied, values in {"nodes": (50, 100, 200, 400, 800), "chain length": (1, 5, 10, 15, 20)}.items():
            for x in values:
                nodes, chain = (x, 5) if varied == "nodes" else (200, x)
                for name, method in {**_ILPS, "per-request": "per-request"}.items():
                    seconds = _mean_seconds(solve, method, nodes, chain, minimise)
                    yield Point(f"{minimise}: seconds a request", varied, x, name, seconds if seconds < inf else nan)


def tour_sizes(solve: Solve, _: Sequence[str]) -> Iterator[Point]:
    """The most nodes that each ILP solves in a given time. Networks grow by 40 % until a request takes too long."""
    for minimise in _OBJECTIVES:
        for name, method in _ILPS.items():
            sizes, times = list[int](), list[float]()
            for step in count():
                sizes.append(round(50 * 1.4**step))
                times.append(_mean_seconds(solve, method, sizes[-1], 5, minimise))
                if times[-1] > max(_SECONDS):
                    break
            for seconds in _SECONDS:
                yield Point(f"{minimise}: nodes", "seconds", seconds, name, largest_within(seconds, sizes, times))


def largest_within(seconds: float, sizes: Sequence[int], times: Sequence[float]) -> float:
    """The size at which the time first passes `seconds`, by a power law between the two nearest measurements."""
    over = next((index for index, time in enumerate(times) if time > seconds), None)
    if not over or times[over] == inf:
        return nan
    nearest = slice(over - 1, over + 1)
    return float(np.exp(np.interp(np.log(seconds), np.log(times[nearest]), np.log(sizes[nearest]))).round())


def _mean_seconds(solve: Solve, method: str, nodes: int, chain: int, minimise: Minimised) -> float:
    """Over a few requests, each on the empty network; `inf` if an ILP runs out of time.

    The router's time is that of its routing alone.
    """
    trace = online(random_graph(nodes, 0.032), load=None, requests=_REQUESTS, chain=chain, minimise=minimise)
    tiny = online(random_graph(10, 0.5), load=None, requests=1)
    times = []
    for demand in trace.demands:
        solve(tiny, method)  # so that the solver's process is running
        found = solve(replace(trace, demands=[demand]), method)
        if method == "per-request":
            times.append(found.meta["routing_seconds"])
        else:
            times.append((found.seconds or 0) if found.status == "optimal" else inf)
    return fmean(times)
