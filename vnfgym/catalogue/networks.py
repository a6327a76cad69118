"""Networks as the families take them: nodes, link lengths and traffic."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import groupby
from math import dist, inf
from typing import Any, TypeAlias

import networkx as nx
import topohub

from vnfgym.catalogue.draws import Draws
from vnfgym.formats.foreign.links import MS_PER_KM, Position, great_circle
from vnfgym.formats.views import to_networkx
from vnfgym.problem import Instance
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Amount, Positive, Real, checked, shown

DRAWN_SPAN_KM = 5000.0

CREDITS = {
    "sndlib": "SNDlib (Orlowski, Wessäly, Pióro and Tomaszewski), through TopoHub (Jurkiewicz)",
    "topozoo": "The Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden and Roughan), through TopoHub (Jurkiewicz)",
}
# These SNDlib networks have drawing coordinates, not degrees.
_DRAWN = {
    *("atlanta", "di-yuan", "france", "giul39", "india35", "newyork"),
    *("norway", "pioro40", "sun", "ta1", "ta2", "zib54"),
}
_LARGE, _SAMPLE = 300, 50  # nodes
THINNED = {"ta1", "ta2", "zib54"}  # TopoHub has only about half of their traffic

Traffic = tuple[tuple[str, str, float], ...]
_Lengths = dict[tuple[str, str], Any]  # km, unchecked, or `None` where a graph gives none


@dataclass(frozen=True)
class Network:
    name: str
    positions: Mapping[str, Position | None]
    lengths: Mapping[tuple[str, str], float]  # km
    traffic: Traffic = ()
    directed: bool = False
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def _weighted(self) -> "nx.Graph[str]":
        graph: nx.Graph[str] = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(self.positions)
        graph.add_weighted_edges_from((*ends, km) for ends, km in self.lengths.items())
        return graph

    def distances(self, source: str) -> dict[str, float]:
        """The km of the shortest path to each node that has one."""
        return dict(nx.single_source_dijkstra_path_length(self._weighted, source))

    def shortest(self) -> list[float]:
        """The km of the shortest path of each demand, or `inf`."""
        lengths = [inf] * len(self.traffic)
        order = sorted(range(len(lengths)), key=lambda index: self.traffic[index][0])
        for source, indices in groupby(order, lambda index: self.traffic[index][0]):
            reached = self.distances(source)
            for index in indices:
                lengths[index] = reached.get(self.traffic[index][1], inf)
        return lengths

    def graph(self) -> "nx.DiGraph[str]":
        """Its nodes and arcs."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.positions)
        graph.add_edges_from(self.lengths)
        graph.add_edges_from(() if self.directed else ((target, source) for source, target in self.lengths))
        return graph

    @property
    def span(self) -> float:
        """The km of the longest shortest path; on a large network, of those from a sample of its nodes."""
        sample = list(self.positions)[:: 1 if len(self.positions) <= _LARGE else len(self.positions) // _SAMPLE]
        return max(max(self.distances(node).values()) for node in sample)

    def stretched(self, span: float) -> "Network":
        factor = span / (self.span or span)
        return replace(self, lengths={ends: km * factor for ends, km in self.lengths.items()})

    def noting(self, note: str) -> "Network":
        return replace(self, notes=(*self.notes, note))


NetworkLike: TypeAlias = "str | nx.Graph[Any] | Instance | Network"


def bare_network(given: NetworkLike) -> Network:
    """A named network, a user's graph, or the nodes, links and traffic of an instance."""
    if isinstance(given, str):
        return named_network(given)
    if isinstance(given, Instance):
        return _from_graph(to_networkx(given))
    if isinstance(given, nx.Graph):
        return _from_graph(given)
    if not isinstance(given, Network):
        raise InputError(f"network: expected a name, a NetworkX graph or an Instance, got {type(given).__name__}")
    return given


def network_of(given: NetworkLike, draws: Draws) -> Network:
    """Like `bare_network`, with traffic drawn if it has none."""
    given = bare_network(given)
    if given.traffic:
        return given
    count = min(400, len(given.positions) ** 2)
    return with_drawn_traffic(given, count, 0.8, draws)


def with_drawn_traffic(network: Network, count: int, sigma: float, draws: Draws) -> Network:
    """Demands between up to `count` connected pairs, with log-normal rates that are partly the ends' own weights."""
    weights = {node: draws.log_normal(sigma / 2) for node in network.positions}
    graph, nodes = network.graph(), list(weights)
    is_large = len(nodes) > _LARGE  # then pairs come from a sample of the nodes that have a link
    nodes = draws.shuffled([node for node in nodes if graph.out_degree(node)])[:_SAMPLE] if is_large else nodes
    pairs: list[tuple[str, str]] = []
    for source in nodes:
        reached = nx.descendants(graph, source)
        targets = [target for target in weights if target in reached]
        pairs += [(source, target) for target in (draws.shuffled(targets)[:_SAMPLE] if is_large else targets)]
    if not pairs:
        raise InputError("network: no two nodes are connected, so no demands can be drawn")
    traffic = tuple(
        (source, target, float(max(1, round(100 * weights[source] * weights[target] * draws.log_normal(0.7 * sigma)))))
        for source, target in draws.shuffled(pairs)[:count]
    )
    return replace(network, traffic=traffic).noting(f"Demands are drawn: log-normal rates with sigma {sigma:.2f}.")


@functools.cache
def network_names(group: str) -> tuple[str, ...]:
    entries = (entry.name for entry in (files("topohub") / "data" / group).iterdir())
    return tuple(sorted(name.removesuffix(".json") for name in entries if name.endswith(".json")))


@functools.cache
def named_network(key: str) -> Network:
    """`polska`, `sndlib/polska` or `topozoo/Aarnet`."""
    group, name = key.split("/", 1) if "/" in key else ("sndlib", key)
    if group not in CREDITS or name not in network_names(group):
        known = [*network_names("sndlib"), *(f"{g}/{n}" for g in CREDITS for n in network_names(g))]
        raise InputError(unknown("network", key, known))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # topohub leaves its file open
        data = topohub.get(f"{group}/{name}")
    labels = [node.get("name") for node in data["nodes"]]
    ids = {
        node["id"]: label if label and labels.count(label) == 1 else f"{label or 'node'}#{node['id']}"
        for node, label in zip(data["nodes"], labels, strict=True)
    }
    positions = {ids[node["id"]]: (node["pos"][0], node["pos"][1]) for node in data["nodes"]}
    links = [(ids[edge["source"]], ids[edge["target"]]) for edge in data["edges"]]
    demands = data["graph"].get("demands", {}) if group == "sndlib" else {}
    traffic = tuple((ids[s], ids[t], rate) for s, row in demands.items() for t, rate in row.items() if rate > 0)
    network = measured(
        Network(name, positions, {}, traffic, notes=(f"Network: {CREDITS[group]}.",)), links, name not in _DRAWN
    )
    if name in THINNED:
        return network.noting("TopoHub keeps only the last demand of each repeated pair: about half of the traffic.")
    return network


def measured(network: Network, links: Sequence[tuple[str, str]], geographic: bool) -> Network:
    """The network with these links: as long as their great circles, or in proportion to their plane distances."""
    placed = {node: position for node, position in network.positions.items() if position is not None}
    if len(placed) < len(network.positions):
        lengths, how = dict.fromkeys(links, 1.0), "Links are equally long"
    elif geographic:
        return replace(network, lengths={(u, v): great_circle(placed[u], placed[v]) for u, v in links})
    else:
        lengths, how = {(u, v): dist(placed[u], placed[v]) for u, v in links}, "Link lengths are plane distances"
    scaled = replace(network, lengths=lengths).stretched(DRAWN_SPAN_KM)
    return scaled.noting(f"{how}, scaled so that the longest shortest path is {DRAWN_SPAN_KM:.0f} km.")


def _from_graph(graph: "nx.Graph[Any]") -> Network:
    if graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise InputError("network: parallel links and self-loops are not allowed; merge or remove them first")
    positions = {
        str(node): checked(tuple[Real, Real] | None, data.get("pos"), f"nodes[{node!r}].pos")
        for node, data in graph.nodes(data=True)
    }
    if not 0 < len(positions) == len(graph):
        raise InputError("network: it needs at least one node, and no two may read the same as text")
    demands = graph.graph.get("demands", {})
    is_an_instance = isinstance(demands, list | tuple)  # as `to_networkx` writes them
    traffic = _listed_traffic(demands) if is_an_instance else _traffic_by_ends(demands)
    for node in (end for demand in traffic for end in demand[:2] if end not in positions):
        raise InputError(f"demands: {unknown('node', node, positions)}")
    network = Network(str(graph.name or "network"), positions, {}, traffic, graph.is_directed())
    given = {(str(u), str(v)): data.get("dist") for u, v, data in graph.edges(data=True)}
    if is_an_instance:
        network, given = _as_an_instance(network, graph, given)
    if any(km is not None for km in given.values()):
        return replace(
            network, lengths={ends: checked(Amount, km, f"edges[{ends}].dist") for ends, km in given.items()}
        )
    return measured(network, list(given), geographic=bool(graph.graph.get("geographic", False)))


def _traffic_by_ends(demands: Any) -> Traffic:
    if not isinstance(demands, Mapping) or not all(isinstance(row, Mapping) for row in demands.values()):
        raise InputError(f"demands: expected a list, or a dict of rates by source and target, got {shown(demands)}")
    return tuple(
        (str(source), str(target), checked(Positive, rate, f"demands[{source!r}][{target!r}]"))
        for source, row in demands.items()
        for target, rate in row.items()
    )


def _listed_traffic(demands: Sequence[Any]) -> Traffic:
    traffic = []
    for index, demand in enumerate(demands):
        if not isinstance(demand, Mapping) or not {"source", "target", "rate"} <= demand.keys():
            raise InputError(f"demands[{index}]: expected a dict with source, target and rate, got {shown(demand)}")
        rate = checked(Positive, demand["rate"], f"demands[{index}].rate")
        traffic.append((str(demand["source"]), str(demand["target"]), rate))
    return tuple(traffic)


def _as_an_instance(network: Network, graph: "nx.Graph[Any]", lengths: _Lengths) -> tuple[Network, _Lengths]:
    """`to_networkx` gives latencies in place of lengths, and two arcs for a link. Returns the links' lengths too."""
    latencies = {(str(u), str(v)): data.get("latency", 0) for u, v, data in graph.edges(data=True)}
    if any(latencies.values()) and all(km is None for km in lengths.values()):
        lengths = {ends: checked(Amount, ms, f"edges[{ends}].latency") / MS_PER_KM for ends, ms in latencies.items()}
    if all((v, u) in lengths and lengths[v, u] == km for (u, v), km in lengths.items()):
        place = {node: index for index, node in enumerate(network.positions)}
        lengths = {(u, v): km for (u, v), km in lengths.items() if place[u] < place[v]}
        network = replace(network, directed=False)
    traffic = tuple(demand for demand in network.traffic if demand[0] != demand[1])
    if len(traffic) < len(network.traffic):
        network = network.noting("Demands from a node to itself are left out.")
    network = network.noting(f"Of {network.name}, only the nodes, links, latencies and traffic are used.")
    return replace(network, name=network.name.rpartition("/")[2], traffic=traffic), lengths
