"""Prepares an imported network as the input of an instance generator, for `import_network(family=...)`.

A generator (a family) takes a `Network`, which has only nodes, link lengths and traffic. If the user's files have no
demands, they are drawn here, at rates that suit the capacities in those files. `fill_in.py` gives the overview.

`imported` is always the user's data as an instance, in which a capacity or a cpu that was not given is `None`.
`Draws(...)` is a random number generator that is seeded with all its arguments.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import fsum, inf
from typing import Any, NamedTuple

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import as_network_with_traffic
from vnfgym.catalogue.networks import Network, with_links
from vnfgym.formats.foreign.assembly import Draft
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Instance

# On shortest paths, drawn demands fill at most this share of any link, and of all cpu. More gives tighter instances.
_TARGET_UTILISATION = 0.3
_BANDWIDTH_CPU_PER_RATE = 5  # A chain of the `bandwidth` family has 5 functions, each taking 1 cpu per rate.
_MAX_NODES_FOR_ALL_PAIRS = 100  # On a larger network, `bandwidth` does not get a demand between every two nodes.


class GivenLimits(NamedTuple):
    """Whether the user's files give a capacity for any link, and a cpu for any node or a fixed need of it."""

    link_capacity: bool
    cpu: bool


def given_limits(imported: Instance) -> GivenLimits:
    return GivenLimits(
        link_capacity=any(link.capacity is not None for link in imported.links),
        cpu=any(node.cpu is not None for node in imported.nodes) or has_fixed_cpu_needs(imported),
    )


def has_fixed_cpu_needs(instance: Instance) -> bool:
    """Return whether any need of cpu is a fixed amount, which ties cpu to the user's unit whatever the rates are."""
    of_functions = [needs for function in instance.functions for needs in (function.per_use, function.per_instance)]
    of_demands = [needs for demand in instance.demands for needs in demand.needs or ()]
    return any(needs.get("cpu") for needs in of_functions + of_demands)


def imported_network(draft: Draft, imported: Instance) -> Network:
    """Return the nodes, links and traffic in the user's files.

    `draft` has only the fields that the user gave, and `imported` is the same data as an instance. A generator seeds
    its draws with the network's name. The name is therefore fixed, so that renaming a file changes no draw.
    """
    directed = any(link.directed for link in imported.links)
    links = imported.arcs if directed else imported.links
    positions = {node.id: node.position for node in imported.nodes}
    traffic = tuple(
        (*_fixed_ends(demand.fields["source"], demand.fields["target"], imported), demand.fields["rate"])
        for demand in draft.parts["demand"]
    )
    network = Network("imported", positions, lengths={}, traffic=traffic, directed=directed)
    # The importer refuses a network without links. It gives a latency to all links or to none, so the first tells.
    if "latency" not in draft.parts["link"][0].fields:
        # Lengths then follow the plane distances between the nodes, or are equal if a node has no position.
        return with_links(network, [(link.source, link.target) for link in links], geographic=False)
    # A `Network` stores lengths in km, which the generators turn back into latencies.
    return replace(network, lengths={(link.source, link.target): link.latency / MS_PER_KM for link in links})


def _fixed_ends(source: str | None, target: str | None, imported: Instance) -> tuple[str, str]:
    """Return a demand's ends, with a neighbour standing in for a free one, since a generator needs both.

    The stand-in serves only the generator. The merge makes that end free again.
    """
    if source is not None and target is not None:
        return source, target
    for arc in imported.arcs:
        if source in (None, arc.source) and target in (None, arc.target):
            return arc.source, arc.target
    return imported.arcs[0].source, imported.arcs[0].target  # No arc leads to or from the fixed end.


def prepare_offline_input(
    network: Network, imported: Instance, family: str, seed: int, notes: list[str]
) -> tuple[Network, dict[str, Any]]:
    """Return the network, and default options, for the generator of `cost`, `consolidation` or `bandwidth`.

    Any change that the user should know of is explained in `notes`.
    """
    limits = given_limits(imported)
    has_limits = limits.link_capacity or limits.cpu
    if family == "bandwidth" and not network.traffic and not has_limits and _suits_all_pairs_traffic(network):
        return network, {}  # The generator draws its usual traffic, between every two nodes.

    # `consolidation` and `bandwidth` normally route all demands to find a tight link capacity. That is wasted if the
    # user's capacities will overwrite it, so each is then given an option that fixes the capacity without routing.
    options: dict[str, Any] = {}
    if family == "consolidation" and limits.link_capacity:
        options["level"] = "mh"  # medium capacity for functions, and high for links: the total of all rates
    if family == "bandwidth":
        options["own_traffic"] = True  # Use the network's demands, and not one between every two nodes.
        if limits.link_capacity:
            options["link_capacity"] = 0  # a placeholder; any given value skips the routing

    if not network.traffic:
        # This draws demands between random pairs of connected nodes.
        network = as_network_with_traffic(network, Draws("traffic", seed))
        if has_limits:
            # The functions of `cost` and `consolidation` take no cpu.
            cpu_per_rate = _BANDWIDTH_CPU_PER_RATE if family == "bandwidth" else 0
            network = _with_rates_fitted(network, imported, cpu_per_rate, notes)
    return network, options


def _suits_all_pairs_traffic(network: Network) -> bool:
    return len(network.positions) <= _MAX_NODES_FOR_ALL_PAIRS and nx.is_strongly_connected(network.graph())


def _with_rates_fitted(network: Network, imported: Instance, cpu_per_rate: float, notes: list[str]) -> Network:
    """Return the network with all rates scaled by one factor, so that the tightest limit has the target utilisation."""
    factor = _TARGET_UTILISATION * _saturating_factor(network, imported, cpu_per_rate)
    if factor == inf:
        return network
    notes.append(f"Drawn rates are scaled by {factor:.3g}, to suit the capacities in the files.")
    # Rates are rounded to four significant digits.
    traffic = tuple((source, target, float(f"{rate * factor:.4g}")) for source, target, rate in network.traffic)
    return replace(network, traffic=traffic)


def _saturating_factor(network: Network, imported: Instance, cpu_per_rate: float) -> float:
    """Return the factor on all rates at which shortest-path routing fills a link, or the cpu of all nodes together.

    Paths are shortest in hops. `cpu_per_rate` is the cpu that a whole chain takes for a unit of rate. A limit of `None`
    (unlimited) or 0 (which no factor would meet) is ignored, and the factor is `inf` if no limit is left.
    """
    graph = network.graph()
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for source, target, rate in network.traffic:
        for ends in pairwise(nx.bidirectional_shortest_path(graph, source, target)):
            loads[ends] += rate

    factors = []
    for arc in imported.arcs:
        load = loads[arc.source, arc.target]
        if arc.shared:
            load += loads[arc.target, arc.source]
        if arc.capacity and load:
            factors.append(arc.capacity / load)
    total_cpu = fsum(inf if node.cpu is None else node.cpu for node in imported.nodes)
    if cpu_per_rate and total_cpu:
        total_rate = fsum(rate for _, _, rate in network.traffic)
        factors.append(total_cpu / cpu_per_rate / total_rate)
    return min(factors, default=inf)
