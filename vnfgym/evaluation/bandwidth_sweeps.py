"""The experiments in section VII of Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning".

Their problem is to minimise bandwidth, which is rate times hops. In one variant, functions may run only on a number of
given nodes, the hosts. In the other, each function has a number of licences, and may run on that many nodes of the
solver's choice. The generator `bandwidth` takes these two numbers as `hosts` and `sites`.

Each public function is one experiment of `vnfgym study`. It calls `solve(instance, method)`, and yields the points of
its curves, each as `Point(plot's title, x label, x, curve's name, y)`. `networks` has names or files of networks,
which `study_network` prepares for `bandwidth`. That generator makes an instance with traffic between all nodes.

A method is written as `name:option=value,...`. `compact` is one ILP for the whole problem. `locate-route` is the
paper's heuristic, which chooses the sites and then routes by column generation. `auto` is vnfgym's default method.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, inf, nan
from statistics import fmean
from typing import Any

import numpy as np

from vnfgym.catalogue import bandwidth, random_graph
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network
from vnfgym.evaluation.points import Point, Solve
from vnfgym.evaluation.studies import study_network
from vnfgym.problem import Instance, Solution

# The paper's column generation solves the LP, and then one ILP on the routes that it has generated. By default ours
# adds two steps: `dive` rounds the LP solution demand by demand, and `close` solves an arc-flow ILP to close the gap.
_PUBLISHED_COLUMN_GENERATION = "column-generation:dive=false,close=false"
_NEAR_OPTIMAL = "column-generation:gap=0.001"  # stops at a proven gap of 0.1 %
_COMPACT_ILP = "compact:back_end=highs"  # solved by HiGHS

_MAX_POINTS_PER_CURVE = 7
_DEMAND_SHARES = (0.1, 0.25, 0.5, 1.0)  # of an instance's demands, at which `pricing` is timed
_HOP_PERCENTILES = (10, 25, 50, 75, 90)  # of the routes' lengths, which `hosts` plots

# The settings of `critical_licences`. A tolerance is the share by which the bandwidth may exceed that with unlimited
# licences. "0 %" is a little above 0, to allow for the optimality gap that column generation may leave.
_TOLERANCES = {"0 %": 2e-4, "1 %": 0.01, "5 %": 0.05, "10 %": 0.1}
# Each setting keeps this value while another is varied. `None` gives uniform traffic, and the paper's four chains.
_BASE_SETTINGS: dict[str, Any] = {"nodes": 10, "density": 0.1, "load": 1000, "heterogeneity": None, "chains": None}
_VARIED_SETTINGS = {
    "nodes": (10, 13, 16, 20),
    "density": (0, 0.1, 0.4, 1),  # the probability of each link besides those of a random tree
    "load": (1, 100, 500, 1000),  # Gbit/s
    "heterogeneity": (0, 1, 2, 3),  # how unequal the nodes' populations are, which traffic follows
    "chains": (1, 2, 4, 8),  # the number of random service chains, in place of the paper's four
}
_NETWORK_SEEDS = range(3)  # one for each random network of a point's mean
_NODE_CPU = 1700  # A chain takes 5 cpu per Gbit/s, so one node can serve about a third of the base load.
_AMPLE_LINK_CAPACITY = 1000  # Gbit/s, as much as the highest total load


def integer_step(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Measure the gap between column generation's integer solution and its LP bound (section VII-B).

    The number of hosts is half of the nodes rounded up, one fewer, and one more.
    """
    methods = {"as published": _PUBLISHED_COLUMN_GENERATION, "with dives": "column-generation:close=false"}
    for name in networks:
        network = study_network(name)
        half = ceil(_num_nodes(network) / 2)
        for num_hosts in range(max(1, half - 1), half + 2):
            instance = bandwidth(network, hosts=num_hosts)
            for label, method in methods.items():
                solution = solve(instance, method)
                yield Point(f"{name}: proven gap", "hosts", num_hosts, label, _or_nan(solution.gap))
                yield Point(f"{name}: seconds", "hosts", num_hosts, label, solution.seconds or 0.0)


def pricing(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Time the compact ILP, and column generation with each pricing, on ever more of the demands (section VII-C).

    The pricing is the subproblem that finds new routes. Every node is a host. The capacities stay those of the instance
    with all demands.
    """
    methods = {
        "compact": _COMPACT_ILP,
        "pricing by ILP": f"{_PUBLISHED_COLUMN_GENERATION},pricing=ilp",
        "pricing by Dijkstra": _PUBLISHED_COLUMN_GENERATION,
    }
    for name in networks:
        full = bandwidth(study_network(name))
        # `Draws` is a random number generator, which is seeded with all its arguments.
        demands = Draws("pricing", name).shuffled(full.demands)
        for share in _DEMAND_SHARES:
            instance = replace(full, demands=demands[: ceil(share * len(demands))])
            for label, method in methods.items():
                seconds = _seconds_to_finish(solve, instance, method)
                yield Point(f"{name}: seconds", "demands", len(instance.demands), label, seconds)


def hosts(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Measure bandwidth and route lengths against the number of hosts (section VII-D).

    The generator would give each number of hosts its own cpu and link capacities. So that only the hosts vary, all
    points keep the capacities of the instance with the fewest hosts.
    """
    for name in networks:
        network = study_network(name)
        host_counts = _node_counts(network)
        base = bandwidth(network, hosts=host_counts[0])
        for num_hosts in host_counts:
            # Each function lists its hosts. Nothing else of this instance is used, so one demand keeps it quick.
            functions = bandwidth(network, hosts=num_hosts, demands=1).functions
            solution = solve(replace(base, functions=functions), _NEAR_OPTIMAL)
            yield Point(f"{name}: Gbit/s", "hosts", num_hosts, "bandwidth", _or_nan(solution.objective))
            hops = _hops(solution)
            for percentile in _HOP_PERCENTILES:
                value = float(np.percentile(hops, percentile, method="nearest")) if hops else nan
                yield Point(f"{name}: hops of a demand", "hosts", num_hosts, f"{percentile}th percentile", value)


def licences(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Measure the bandwidth of `locate-route` and of `auto` against the number of licences (section VII-E)."""
    for name in networks:
        panel = f"{name}: Gbit/s"
        for num_licences, instance in _instances_by_licences(name):
            heuristic = solve(instance, "locate-route")
            auto = solve(instance, "auto")
            yield Point(panel, "licences", num_licences, "locate-route", _or_nan(heuristic.objective))
            yield Point(panel, "licences", num_licences, "auto", _or_nan(auto.objective))
            yield Point(panel, "licences", num_licences, "bound", auto.bound or nan)


def licence_times(solve: Solve, networks: Sequence[str]) -> Iterator[Point]:
    """Time the paper's three methods against the number of licences (section VII-E)."""
    methods = {
        "compact": _COMPACT_ILP,  # NFV_ILP+ in the paper
        "column-generation": _PUBLISHED_COLUMN_GENERATION,  # NFV_CG+
        "locate-route": "locate-route",  # NFV_Algo+
    }
    for name in networks:
        for num_licences, instance in _instances_by_licences(name):
            for label, method in methods.items():
                seconds = _seconds_to_finish(solve, instance, method)
                yield Point(f"{name}: seconds", "licences", num_licences, label, seconds)


def critical_licences(solve: Solve, _networks: Sequence[str]) -> Iterator[Point]:
    """Measure how many licences bring the bandwidth near that with unlimited licences (section VII-F).

    One setting is varied at a time. Each point is a mean over a few random networks.
    """
    for varied, values in _VARIED_SETTINGS.items():
        for value in values:
            settings = {**_BASE_SETTINGS, varied: value}
            counts = [_fewest_licences(solve, _random_instance(seed, **settings)) for seed in _NETWORK_SEEDS]
            for label in _TOLERANCES:
                mean = fmean(count[label] for count in counts)
                yield Point("critical licences", varied, value, f"within {label}", mean)


def _random_instance(seed: int, nodes: int, density: float, **options: Any) -> Instance:
    graph = random_graph(nodes, density, seed, tree=True)
    return bandwidth(graph, seed, cpu=_NODE_CPU, link_capacity=_AMPLE_LINK_CAPACITY, **options)


def _fewest_licences(solve: Solve, instance: Instance) -> dict[str, int]:
    """Return, for each tolerance, the fewest licences at which the bandwidth of `locate-route` is within it.

    The reference is the near-optimal bandwidth with unlimited licences. If no smaller number suffices, the result is
    the number of nodes, which is no limit. A failed run counts as infinite bandwidth.
    """
    num_nodes = len(instance.nodes)
    unlimited_bandwidth = solve(instance, _NEAR_OPTIMAL).objective or inf
    fewest: dict[str, int] = {}
    for num_licences in range(1, num_nodes):
        limited_bandwidth = solve(_with_licences(instance, num_licences), "locate-route").objective or inf
        for label, tolerance in _TOLERANCES.items():
            if limited_bandwidth / unlimited_bandwidth <= 1 + tolerance:
                fewest.setdefault(label, num_licences)
        if len(fewest) == len(_TOLERANCES):
            break
    return {label: fewest.get(label, num_nodes) for label in _TOLERANCES}


def _instances_by_licences(network_name: str) -> Iterator[tuple[int, Instance]]:
    """Yield each number of licences with its instance. The capacities stay those of the fewest licences."""
    network = study_network(network_name)
    licence_counts = _node_counts(network)
    base = bandwidth(network, sites=licence_counts[0])
    for num_licences in licence_counts:
        yield num_licences, _with_licences(base, num_licences)


def _with_licences(instance: Instance, count: int) -> Instance:
    return replace(instance, functions=[replace(function, max_sites=count) for function in instance.functions])


def _num_nodes(network: NetworkLike) -> int:
    return len(as_network(network).positions)


def _node_counts(network: NetworkLike) -> list[int]:
    """Return a few numbers from a quarter of the nodes to all, spaced geometrically."""
    num_nodes = _num_nodes(network)
    return sorted({round(count) for count in np.geomspace(ceil(num_nodes / 4), num_nodes, _MAX_POINTS_PER_CURVE)})


def _hops(solution: Solution) -> list[int]:
    """Return the number of links on the route of each served demand."""
    routes = solution.routes or {}
    return [len(route.path) - 1 for route in routes.values() if route]


def _or_nan(value: float | None) -> float:
    return nan if value is None else value


def _seconds_to_finish(solve: Solve, instance: Instance, method: str) -> float:
    """Return the time of a run, or NaN if it found no solution or the time limit cut any of its steps short."""
    # ILP solvers run in a child process. A tiny solve starts it first, so that the timed run does not pay for that.
    solve(replace(instance, demands=instance.demands[:1]), method)
    solution = solve(instance, method)
    # Each step has only a part of the time limit, so it may be cut short in a run that ends in time.
    # Column generation reports on its search for routes in `meta["columns"]`. The `solve` that `vnfgym study` passes in
    # sets `meta["out_of_time"]` if the whole run used all or nearly all of its time.
    is_pricing_cut_short = solution.meta.get("columns", {}).get("out_of_time", False)
    # `locate-route` reports "local search" if it did not solve its choice of sites to optimality.
    is_location_cut_short = solution.meta.get("location") == "local search"
    if solution.routes is None or solution.meta["out_of_time"] or is_pricing_cut_short or is_location_cut_short:
        return nan
    return solution.seconds or 0.0
