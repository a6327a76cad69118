"""The studies of Huin, Jaumard and Giroire, section VII."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, inf, nan
from statistics import fmean
from typing import Any

import numpy as np

from vnfgym.catalogue import bandwidth, random_graph
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import NetworkLike, bare_network
from vnfgym.evaluation.points import Point, Solve
from vnfgym.evaluation.studies import study_network
from vnfgym.problem import Instance, Solution

_AS_PUBLISHED = "column-generation:dive=false,close=false"
_MOST_POINTS = 7
_TOLERANCES = {"0 %": 2e-4, "1 %": 0.01, "5 %": 0.05, "10 %": 0.1}  # the first is what column generation may leave
_SEEDS = range(3)


def _counts(network: NetworkLike) -> list[int]:
    """From a quarter of the nodes to all."""
    nodes = len(bare_network(network).positions)
    return sorted({round(count) for count in np.geomspace(ceil(nodes / 4), nodes, _MOST_POINTS)})


def _objective(found: Solution) -> float:
    return nan if found.objective is None else found.objective


def _seconds(solve: Solve, instance: Instance, method: str) -> float:
    """The time of a run that finished each of its steps and has a solution, and otherwise NaN."""
    solve(replace(instance, demands=instance.demands[:1]), method)  # so that the solver's process is running
    found = solve(instance, method)
    is_pricing_cut_short = found.meta.get("columns", {}).get("out_of_time", False)
    is_location_cut_short = found.meta.get("location") == "local search"
    if found.routes is None or found.meta["out_of_time"] or is_pricing_cut_short or is_location_cut_short:
        return nan
    return found.seconds or 0.0


def integer_step(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Section VII-B: how near the integer solution is to the linear program, with about half of the nodes as hosts."""
    for name in networks:
        network = study_network(name)
        half = ceil(len(bare_network(network).positions) / 2)
        for count in range(max(1, half - 1), half + 2):
            instance = bandwidth(network, hosts=count)
            for series, method in {
                "as published": _AS_PUBLISHED,
                "with dives": "column-generation:close=false",
            }.items():
                found = solve(instance, method)
                yield Point(f"{name}: proven gap", "hosts", count, series, nan if found.gap is None else found.gap)
                yield Point(f"{name}: seconds", "hosts", count, series, found.seconds or 0.0)


def pricing(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Section VII-C. Every node is a host, and a share of the demands keeps the capacities of the whole."""
    methods = {
        "compact": "compact:back_end=highs",
        "pricing by ILP": f"{_AS_PUBLISHED},pricing=ilp",
        "pricing by Dijkstra": _AS_PUBLISHED,
    }
    for name in networks:
        whole = bandwidth(study_network(name))
        demands = Draws("pricing", name).shuffled(whole.demands)
        for share in (0.1, 0.25, 0.5, 1.0):
            part = replace(whole, demands=demands[: ceil(share * len(demands))])
            for series, method in methods.items():
                yield Point(f"{name}: seconds", "demands", len(part.demands), series, _seconds(solve, part, method))


def hosts(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Section VII-D. Capacities stay those of the fewest hosts."""
    for name in networks:
        network = study_network(name)
        counts = _counts(network)
        tightest = bandwidth(network, hosts=counts[0])
        for count in counts:
            functions = bandwidth(network, hosts=count, demands=1).functions
            found = solve(replace(tightest, functions=functions), "column-generation:gap=0.001")
            yield Point(f"{name}: Gbit/s", "hosts", count, "bandwidth", _objective(found))
            hops = [len(route.path) - 1 for route in (found.routes or {}).values() if route]
            for share in (10, 25, 50, 75, 90):
                value = float(np.percentile(hops, share, method="nearest")) if hops else nan
                yield Point(f"{name}: hops of a demand", "hosts", count, f"{share}th percentile", value)


def _with_licences(instance: Instance, count: int) -> Instance:
    return replace(instance, functions=[replace(function, max_sites=count) for function in instance.functions])


def _under_each_limit(name: str) -> Iterator[tuple[int, Instance]]:
    """Each number of licences with its instance. Capacities stay those of the fewest licences."""
    network = study_network(name)
    counts = _counts(network)
    tightest = bandwidth(network, sites=counts[0])
    return ((count, _with_licences(tightest, count)) for count in counts)


def licences(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Section VII-E, on bandwidth."""
    for name in networks:
        panel = f"{name}: Gbit/s"
        for count, instance in _under_each_limit(name):
            found = {method: solve(instance, method) for method in ("locate-route", "auto")}
            yield from (Point(panel, "licences", count, method, _objective(each)) for method, each in found.items())
            yield Point(panel, "licences", count, "bound", found["auto"].bound or nan)


def licence_times(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Section VII-E, on time: NFV_ILP+, NFV_CG+ and NFV_Algo+."""
    methods = {"compact": "compact:back_end=highs", "column-generation": _AS_PUBLISHED, "locate-route": "locate-route"}
    for name in networks:
        for count, instance in _under_each_limit(name):
            for series, method in methods.items():
                yield Point(f"{name}: seconds", "licences", count, series, _seconds(solve, instance, method))


def _critical_counts(solve: Solve, instance: Instance) -> dict[str, int]:
    """The fewest licences with which `locate-route` stays within each tolerance of the bandwidth with no limit."""
    unlimited, fewest = solve(instance, "column-generation:gap=0.001").objective or inf, dict[str, int]()
    for count in range(1, len(instance.nodes)):
        objective = solve(_with_licences(instance, count), "locate-route").objective or inf
        fewest = {name: count for name, most in _TOLERANCES.items() if objective / unlimited <= 1 + most} | fewest
        if len(fewest) == len(_TOLERANCES):
            break
    return {name: fewest.get(name, len(instance.nodes)) for name in _TOLERANCES}


def critical_licences(solve: Solve, _: Sequence[str]) -> Iterator[Point]:
    """Section VII-F. Means over three random networks, whose links are ample. A node can serve a third of 1 Tbit/s."""
    usual: dict[str, Any] = {"nodes": 10, "density": 0.1, "load": 1000, "heterogeneity": None}
    choices = {
        "nodes": (10, 13, 16, 20),
        "density": (0, 0.1, 0.4, 1),
        "load": (1, 100, 500, 1000),
        "heterogeneity": (0, 1, 2, 3),
        "chains": (1, 2, 4, 8),  # random ones, in place of the usual four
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
