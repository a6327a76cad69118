"""The studies of the `bandwidth` and `online` papers: each varies one thing, and gives curves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil, inf, nan
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vnfgym.catalogue import bandwidth, online, random_graph
from vnfgym.catalogue.networks import bare_network
from vnfgym.catalogue.online_family import Minimised
from vnfgym.evaluation.tables import markdown_lines
from vnfgym.problem import Instance, Solution

Solve = Callable[[Instance, str], Solution]

_MOST_POINTS = 7
_TOLERANCES = {"0 %": 2e-4, "1 %": 0.01, "5 %": 0.05, "10 %": 0.1}  # the first is what column generation may leave
_SEEDS = range(3)


class Point(NamedTuple):
    panel: str  # what `value` is
    varied: str  # what `x` is
    x: float
    series: str
    value: float


class Sweep(NamedTuple):
    about: str
    networks: tuple[str, ...]  # by default; none if it draws its own
    points: Callable[[Solve, Sequence[str]], Iterator[Point]]
    logarithmic: bool = False


def _counts(network: str) -> list[int]:
    """From a quarter of the nodes to all."""
    nodes = len(bare_network(network).positions)
    return sorted({round(count) for count in np.geomspace(ceil(nodes / 4), nodes, _MOST_POINTS)})


def _objective(found: Solution) -> float:
    return nan if found.objective is None else found.objective


def _hosts(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Capacities stay those of the fewest hosts."""
    for network in networks:
        counts = _counts(network)
        tightest = bandwidth(network, hosts=counts[0])
        for count in counts:
            functions = bandwidth(network, hosts=count, demands=1).functions
            found = solve(replace(tightest, functions=functions), "column-generation:gap=0.001")
            yield Point(f"{network}: Gbit/s", "hosts", count, "bandwidth", _objective(found))
            hops = [len(route.path) - 1 for route in (found.routes or {}).values() if route]
            for share in (10, 25, 50, 75, 90):
                value = float(np.percentile(hops, share, method="nearest")) if hops else nan
                yield Point(f"{network}: hops of a demand", "hosts", count, f"{share}th percentile", value)


def _with_licences(instance: Instance, count: int) -> Instance:
    return replace(instance, functions=[replace(function, max_sites=count) for function in instance.functions])


def _licences(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Capacities stay those of the fewest licences."""
    for network in networks:
        counts = _counts(network)
        tightest, panel = bandwidth(network, sites=counts[0]), f"{network}: Gbit/s"
        for count in counts:
            found = {name: solve(_with_licences(tightest, count), name) for name in ("locate-route", "auto")}
            yield from (Point(panel, "licences", count, name, _objective(each)) for name, each in found.items())
            yield Point(panel, "licences", count, "bound", found["auto"].bound or nan)


def _critical_counts(solve: Solve, instance: Instance) -> dict[str, int]:
    """The fewest licences with which `locate-route` stays within each tolerance of the bandwidth with no limit."""
    unlimited, fewest = solve(instance, "column-generation:gap=0.001").objective or inf, dict[str, int]()
    for count in range(1, len(instance.nodes)):
        objective = solve(_with_licences(instance, count), "locate-route:weighted=true").objective or inf
        fewest = {name: count for name, most in _TOLERANCES.items() if objective / unlimited <= 1 + most} | fewest
        if len(fewest) == len(_TOLERANCES):
            break
    return {name: fewest.get(name, len(instance.nodes)) for name in _TOLERANCES}


def _critical(solve: Solve, _: Sequence[str]) -> Iterator[Point]:
    """Means over three random networks. Links are ample, and a node has the cpu for a third of 1 Tbit/s."""
    usual: dict[str, Any] = {"nodes": 10, "density": 0.1, "load": 1000, "heterogeneity": None}
    choices = {
        "nodes": (10, 13, 16, 20),
        "density": (0, 0.1, 0.4, 1),
        "load": (1, 100, 500, 1000),
        "heterogeneity": (0, 1, 2, 3),
    }
    for varied, values in choices.items():
        for x in values:
            options, counts = {**usual, varied: x}, []
            nodes, density = options.pop("nodes"), options.pop("density")
            for seed in _SEEDS:
                graph = random_graph(nodes, density, seed, tree=True)
                counts.append(_critical_counts(solve, bandwidth(graph, seed, cpu=1700, link_capacity=1000, **options)))
            for name in _TOLERANCES:
                yield Point("critical licences", varied, x, f"within {name}", fmean(each[name] for each in counts))


def _tour_times(solve: Solve, _: Sequence[str]) -> Iterator[Point]:
    """Means over three requests, each on the empty network. The router's time is that of its routing alone."""
    methods = {"path-tour": "path-tour", "compact": "compact:back_end=highs", "per-request": "per-request"}
    kinds: tuple[Minimised, ...] = ("latency", "utilisation")
    tiny = online(random_graph(10, 0.5), load=None, requests=1)

    def timed(instance: Instance, method: str) -> float:
        solve(tiny, method)  # so that the solver's process is running
        found = solve(instance, method)
        return float(found.meta["routing_seconds"] if method == "per-request" else found.seconds or 0)

    for minimise in kinds:
        for varied, values in {"nodes": (50, 100, 200, 400, 800), "chain length": (1, 5, 10, 15, 20)}.items():
            for x in values:
                nodes, chain = (x, 5) if varied == "nodes" else (200, x)
                trace = online(
                    random_graph(nodes, 0.032), load=None, requests=len(_SEEDS), chain=chain, minimise=minimise
                )
                for name, method in methods.items():
                    seconds = fmean(timed(replace(trace, demands=[demand]), method) for demand in trace.demands)
                    yield Point(f"{minimise}: seconds a request", varied, x, name, seconds)


SWEEPS: Mapping[str, Sweep] = {
    "hosts": Sweep("bandwidth and hops against the number of hosts", ("abilene", "atlanta", "germany50"), _hosts),
    "licences": Sweep("bandwidth against the number of licences", ("abilene", "atlanta"), _licences),
    "critical-licences": Sweep("the licences needed against size, density, load and heterogeneity", (), _critical),
    "tour-times": Sweep("solve time against nodes and chain length", (), _tour_times, logarithmic=True),
}


def sweep_tables(points: pd.DataFrame) -> list[str]:
    """The lines of a Markdown table for each panel."""
    lines = []
    for (panel, varied), part in points.groupby(["panel", "varied"], sort=False):
        xs = list(part["x"].unique())
        rows = [[f"{panel}, by {varied}", *(f"{x:g}" for x in xs)]]
        for series, row in part.groupby("series", sort=False):
            values = row.set_index("x")["value"].reindex(xs)
            rows.append(
                [str(series), *("?" if np.isnan(v) else f"{v:,.1f}" if v >= 100 else f"{v:.2g}" for v in values)]
            )
        lines += [*markdown_lines(rows), ""]
    return lines
