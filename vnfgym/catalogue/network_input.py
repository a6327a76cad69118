"""Conversion of the `network` argument of the catalogue's generators to a `Network`.

A user may pass the name of an SNDlib or Topology Zoo network, a NetworkX graph or an `Instance`. Only its nodes, links,
link lengths and traffic are kept, since the generator draws everything else.

`checked(kind, value, place)` returns the value if it is of that kind, and otherwise raises an `InputError` that names
the place. An `Amount` is a number of at least 0.

In a `Network`, `positions` has every node as a key, `lengths` has the km of each link by its two ends, and `traffic`
has each demand's source, target and rate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import (
    DEFAULT_RATE_SIGMA,
    Network,
    Traffic,
    named_network,
    with_drawn_traffic,
    with_links,
)
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.formats.views import to_networkx
from vnfgym.problem import Instance
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Amount, Positive, Real, checked, shown

NetworkLike: TypeAlias = "str | nx.Graph[Any] | Instance | Network"

_RawLengths = dict[tuple[str, str], Any]  # km for each link, not yet checked; `None` where the graph gives no length

_MAX_DRAWN_DEMANDS = 400  # for a network that has no traffic of its own


def as_network(given: NetworkLike) -> Network:
    """Return the `Network` for a name, a graph or an instance. It may have no traffic."""
    if isinstance(given, str):
        return named_network(given)
    if isinstance(given, Instance):
        return _from_graph(to_networkx(given))
    if isinstance(given, nx.Graph):
        return _from_graph(given)
    if not isinstance(given, Network):
        raise InputError(f"network: expected a name, a NetworkX graph or an Instance, got {type(given).__name__}")
    return given


def as_network_with_traffic(given: NetworkLike, draws: Draws) -> Network:
    """Return the `Network` for a name, a graph or an instance, with random traffic if it has none."""
    network = as_network(given)
    if network.traffic:
        return network
    count = min(_MAX_DRAWN_DEMANDS, len(network.positions) ** 2)
    # The demands join up to `count` random pairs of nodes, and have log-normal rates with this sigma.
    return with_drawn_traffic(network, count, DEFAULT_RATE_SIGMA, draws)


def _from_graph(graph: "nx.Graph[Any]") -> Network:
    """Convert a graph, using its nodes' `pos`, its edges' `dist` in km, and `graph.graph["demands"]`.

    All three are optional, but either every edge has a `dist` or none. `graph.graph["geographic"]` says whether `pos`
    is a longitude and a latitude. A node's `tier` is kept if it is a whole number of at least 0.
    """
    if graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise InputError("network: parallel links and self-loops are not allowed; merge or remove them first")
    positions = {
        str(node): checked(tuple[Real, Real] | None, data.get("pos"), f"nodes[{node!r}].pos")
        for node, data in graph.nodes(data=True)
    }
    if not 0 < len(positions) == len(graph):  # The nodes 1 and "1" would get the same id.
        raise InputError("network: it needs at least one node, and no two may read the same as text")

    demands = graph.graph.get("demands", {})
    # `to_networkx` writes an instance's demands as a list, so any graph with such a list is taken to come from it.
    comes_from_instance = isinstance(demands, list | tuple)
    traffic = _traffic_from_list(demands) if comes_from_instance else _traffic_from_matrix(demands)
    for source, target, _ in traffic:
        for node in (source, target):
            if node not in positions:
                raise InputError(f"demands: {unknown('node', node, positions)}")

    network = Network(
        str(graph.name or "network"), positions, lengths={}, traffic=traffic, directed=graph.is_directed()
    )
    given_tiers = {str(node): data.get("tier") for node, data in graph.nodes(data=True)}
    tiers = {node: tier for node, tier in given_tiers.items() if isinstance(tier, int) and tier >= 0}
    network = replace(network, tiers=tiers)
    raw_lengths = {(str(u), str(v)): data.get("dist") for u, v, data in graph.edges(data=True)}
    if comes_from_instance:
        network, raw_lengths = _undo_to_networkx(network, graph, raw_lengths)
    if all(km is None for km in raw_lengths.values()):
        # Lengths then come from the positions: as great circles if those are geographic, and else as plane distances.
        return with_links(network, list(raw_lengths), geographic=bool(graph.graph.get("geographic", False)))
    lengths = {ends: checked(Amount, km, f"edges[{ends}].dist") for ends, km in raw_lengths.items()}
    return replace(network, lengths=lengths)


def _traffic_from_matrix(demands: Any) -> Traffic:
    """Read demands of the form `{source: {target: rate}}`."""
    if not isinstance(demands, Mapping) or not all(isinstance(row, Mapping) for row in demands.values()):
        raise InputError(f"demands: expected a list, or a dict of rates by source and target, got {shown(demands)}")
    traffic = []
    for source, row in demands.items():
        for target, rate in row.items():
            traffic.append((str(source), str(target), checked(Positive, rate, f"demands[{source!r}][{target!r}]")))
    return tuple(traffic)


def _traffic_from_list(demands: Sequence[Any]) -> Traffic:
    """Read demands of the form `[{"source": ..., "target": ..., "rate": ...}]`."""
    traffic = []
    for index, demand in enumerate(demands):
        if not isinstance(demand, Mapping) or not {"source", "target", "rate"} <= demand.keys():
            raise InputError(f"demands[{index}]: expected a dict with source, target and rate, got {shown(demand)}")
        rate = checked(Positive, demand["rate"], f"demands[{index}].rate")
        if demand["source"] is not None and demand["target"] is not None:  # One with a free end joins no pair.
            traffic.append((str(demand["source"]), str(demand["target"]), rate))
    return tuple(traffic)


def _undo_to_networkx(network: Network, graph: "nx.Graph[Any]", lengths: _RawLengths) -> tuple[Network, _RawLengths]:
    """Return the network and the link lengths of a graph that `to_networkx` made from an instance.

    Such a graph has latencies in place of lengths, and two arcs for each undirected link. If every arc has a reverse of
    the same length, the network becomes undirected again. Demands from a node to itself, which an instance may have,
    are left out.
    """
    latencies = {(str(u), str(v)): data.get("latency", 0) for u, v, data in graph.edges(data=True)}
    if any(latencies.values()) and all(km is None for km in lengths.values()):
        lengths = {ends: checked(Amount, ms, f"edges[{ends}].latency") / MS_PER_KM for ends, ms in latencies.items()}

    is_symmetric = all((v, u) in lengths and lengths[v, u] == km for (u, v), km in lengths.items())
    if is_symmetric:
        node_index = {node: index for index, node in enumerate(network.positions)}
        lengths = {(u, v): km for (u, v), km in lengths.items() if node_index[u] < node_index[v]}
        network = replace(network, directed=False)

    traffic = tuple((source, target, rate) for source, target, rate in network.traffic if source != target)
    if len(traffic) < len(network.traffic):
        network = network.with_note("Demands from a node to itself are left out.")
    network = network.with_note(f"Of {network.name}, only the nodes, links, latencies and traffic are used.")
    name_without_family = network.name.rpartition("/")[2]  # "cost/polska-0" becomes "polska-0".
    return replace(network, name=name_without_family, traffic=traffic), lengths
