"""The timing experiments in section V of Sasabe and Hara.

Their paper is "Shortest Path Tour Problem Based Integer Linear Programming for Service Chaining in NFV Networks". It
routes one request with an ILP, which is our method `path-tour`. Our method `compact` stands for its rival, the ILP on
the expanded network. Our method `per-request` routes the same request without an ILP.

`tour_times` and `tour_sizes` are experiments of `vnfgym study`. Each calls `solve(instance, method)` on random
networks, and so ignores the user's list of networks. It yields the points of its curves, each as
`Point(plot's title, x label, x, curve's name, y)`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, nan
from statistics import fmean

import numpy as np

from vnfgym.catalogue import online, random_graph
from vnfgym.catalogue.online_family import Minimised
from vnfgym.evaluation.points import Point, Solve

# The methods by label. Both ILPs run on HiGHS, which is the default solver of `path-tour`.
_ILPS = {"path-tour": "path-tour", "compact": "compact:back_end=highs"}
_ALL_METHODS = {**_ILPS, "per-request": "per-request"}
# A route minimises its latency, or the sum of the shares of link capacity and cpu that it takes.
_OBJECTIVES: tuple[Minimised, ...] = ("latency", "utilisation")

_LINK_PROBABILITY = 0.032  # that two nodes are linked, as in the paper
_BASE_NODES = 200  # while the length of the chain is varied
_BASE_CHAIN_LENGTH = 5  # functions in a request's chain, while the number of nodes is varied
_REQUESTS_PER_POINT = 3  # More give a steadier mean, and take longer.

# The x values of `tour_times`.
_NODE_COUNTS = (50, 100, 200, 400, 800)
_CHAIN_LENGTHS = (1, 5, 10, 15, 20)

# `tour_sizes` grows the network from `_FIRST_SIZE` nodes by the factor `_SIZE_GROWTH`, until a request takes longer
# than the largest time budget.
_TIME_BUDGETS = (0.25, 0.5, 1, 2, 4)  # seconds
_FIRST_SIZE = 50
_SIZE_GROWTH = 1.4


def tour_times(solve: Solve, _networks: Sequence[str]) -> Iterator[Point]:
    """Measure the seconds for one request, against the number of nodes and against the length of the chain."""
    for minimise in _OBJECTIVES:
        panel = f"{minimise}: seconds a request"
        for nodes in _NODE_COUNTS:
            for label, seconds in _time_each_method(solve, nodes, _BASE_CHAIN_LENGTH, minimise):
                yield Point(panel, "nodes", nodes, label, seconds)
        for chain_length in _CHAIN_LENGTHS:
            for label, seconds in _time_each_method(solve, _BASE_NODES, chain_length, minimise):
                yield Point(panel, "chain length", chain_length, label, seconds)


def tour_sizes(solve: Solve, _networks: Sequence[str]) -> Iterator[Point]:
    """Measure the largest number of nodes on which each ILP routes a request within each time budget."""
    for minimise in _OBJECTIVES:
        for label, method in _ILPS.items():
            sizes: list[int] = []
            times: list[float] = []
            while not times or times[-1] <= max(_TIME_BUDGETS):
                nodes = round(_FIRST_SIZE * _SIZE_GROWTH ** len(sizes))
                sizes.append(nodes)
                times.append(_mean_seconds(solve, method, nodes, _BASE_CHAIN_LENGTH, minimise))
            for seconds in _TIME_BUDGETS:
                yield Point(f"{minimise}: nodes", "seconds", seconds, label, largest_within(seconds, sizes, times))


def largest_within(seconds: float, sizes: Sequence[int], times: Sequence[float]) -> float:
    """Return the size at which the time first passes `seconds`, interpolated on logarithmic axes.

    `times` has the measured seconds for each of the rising `sizes`. The first time above `seconds` and the one before
    it are used. The result is NaN if either is missing, or if the later one is infinite.
    """
    first_over = next((index for index, time in enumerate(times) if time > seconds), None)
    if first_over is None or first_over == 0 or times[first_over] == inf:
        return nan
    nearest = slice(first_over - 1, first_over + 1)
    log_size = np.interp(np.log(seconds), np.log(times[nearest]), np.log(sizes[nearest]))
    return float(np.exp(log_size).round())


def _time_each_method(solve: Solve, nodes: int, chain_length: int, minimise: Minimised) -> Iterator[tuple[str, float]]:
    """Yield each method's label with its mean seconds for a request, or with NaN if it ran out of time."""
    for label, method in _ALL_METHODS.items():
        seconds = _mean_seconds(solve, method, nodes, chain_length, minimise)
        yield label, (seconds if seconds < inf else nan)


def _mean_seconds(solve: Solve, method: str, nodes: int, chain_length: int, minimise: Minimised) -> float:
    """Return the mean time of a few requests, each alone on the network. It is `inf` if an ILP runs out of time."""
    graph = random_graph(nodes, _LINK_PROBABILITY)
    # `online` makes an instance with random requests. `load=None` gives those of the paper, which all have the same
    # rate and exactly this chain length.
    instance = online(graph, load=None, requests=_REQUESTS_PER_POINT, chain=chain_length, minimise=minimise)
    tiny = online(random_graph(nodes=10, probability=0.5), load=None, requests=1)
    times = []
    for request in instance.demands:
        # ILP solvers run in a child process. A tiny solve starts it first, so that the timed run does not pay for that.
        solve(tiny, method)
        solution = solve(replace(instance, demands=[request]), method)
        if method == "per-request":
            times.append(solution.meta["routing_seconds"])  # the routing alone, without its set-up
        elif solution.status == "optimal":
            times.append(solution.seconds or 0)
        else:
            times.append(inf)
    return fmean(times)
