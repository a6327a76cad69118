"""`Network`, the topology and traffic from which the catalogue's generators make an instance.

A network has nodes, link lengths and traffic, but no functions, capacities or costs. This module loads the named
networks of SNDlib, the Internet Topology Zoo and others from the `topohub` package, and supplies lengths and traffic
where they are missing. `network_input.py` converts a user's own graph.
"""

import functools
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from math import dist, inf
from pathlib import Path
from typing import Any

import networkx as nx
import topohub

from vnfgym.catalogue.draws import Draws
from vnfgym.formats.foreign.links import Position, great_circle
from vnfgym.problem.errors import InputError, unknown

# The collections of named networks, with whom to credit for each.
_CREDITS = {
    "sndlib": "SNDlib (Orlowski, Wessäly, Pióro and Tomaszewski), through TopoHub (Jurkiewicz)",
    "topozoo": "The Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden and Roughan), through TopoHub (Jurkiewicz)",
    "backbone": "The synthetic backbones of TopoHub (Jurkiewicz)",
    "caida": "CAIDA, through TopoHub (Jurkiewicz)",
}
# The SNDlib networks whose node positions are drawing coordinates, and not longitude and latitude.
_NOT_GEOGRAPHIC = {
    "atlanta",
    "di-yuan",
    "france",
    "giul39",
    "india35",
    "newyork",
    "norway",
    "pioro40",
    "sun",
    "ta1",
    "ta2",
    "zib54",
}
# The SNDlib networks of whose traffic TopoHub has only about half.
INCOMPLETE_TRAFFIC = {"ta1", "ta2", "zib54"}

_DEFAULT_DIAMETER_KM = 5000.0  # A network without geographic positions is scaled to this diameter.
# On a network of more nodes than `_MAX_NODES_FOR_ALL_PAIRS`, the diameter and the drawn traffic use a sample of about
# `_SAMPLED_NODES` sources. The traffic also samples that many targets for each source.
_MAX_NODES_FOR_ALL_PAIRS = 300
_SAMPLED_NODES = 50

DEFAULT_RATE_SIGMA = 0.8  # for `with_drawn_traffic`; raising it makes rates more unequal
_MEDIAN_RATE = 100  # of drawn demands, in arbitrary units of traffic

Traffic = tuple[tuple[str, str, float], ...]  # the source, target and rate of each demand


@dataclass(frozen=True)
class Network:
    """A topology with its traffic."""

    name: str
    positions: Mapping[str, Position | None]  # two coordinates, if known; has every node as a key
    lengths: Mapping[tuple[str, str], float]  # in km; has the ends of every link as a key
    traffic: Traffic = ()
    directed: bool = False  # whether each link carries traffic only from its first end to its second
    notes: tuple[str, ...] = ()  # where the data came from, for the instance's `meta["notes"]`
    tiers: Mapping[str, int] = field(default_factory=dict)  # by node, if known: 0 at the users, more towards the core

    @functools.cached_property
    def _weighted_graph(self) -> "nx.Graph[str]":
        graph: nx.Graph[str] = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(self.positions)
        graph.add_weighted_edges_from((*ends, km) for ends, km in self.lengths.items())
        return graph

    def distances_from(self, source: str) -> dict[str, float]:
        """Return the length in km of the shortest path to each node that `source` can reach."""
        return dict(nx.single_source_dijkstra_path_length(self._weighted_graph, source))

    def demand_distances(self) -> list[float]:
        """Return the length in km of each demand's shortest path, or `inf` if it has none."""
        demands_by_source: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for index, (source, target, _) in enumerate(self.traffic):
            demands_by_source[source].append((index, target))
        lengths = [inf] * len(self.traffic)
        for source, demands in demands_by_source.items():
            distances = self.distances_from(source)
            for index, target in demands:
                lengths[index] = distances.get(target, inf)
        return lengths

    def graph(self) -> "nx.DiGraph[str]":
        """Return an unweighted directed graph, in which an undirected link is two arcs."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.positions)
        graph.add_edges_from(self.lengths)
        if not self.directed:
            graph.add_edges_from((target, source) for source, target in self.lengths)
        return graph

    @property
    def diameter(self) -> float:
        """The length in km of the longest shortest path. On a large network only a sample of sources is tried."""
        sources = list(self.positions)
        if len(sources) > _MAX_NODES_FOR_ALL_PAIRS:
            sources = sources[:: len(sources) // _SAMPLED_NODES]
        return max(max(self.distances_from(source).values()) for source in sources)

    def with_diameter(self, diameter: float) -> "Network":
        """Return the network with all lengths scaled to give this diameter. Lengths that are all 0 stay so."""
        factor = diameter / (self.diameter or diameter)  # 1 if the diameter is now 0
        return replace(self, lengths={ends: km * factor for ends, km in self.lengths.items()})

    def with_note(self, note: str) -> "Network":
        return replace(self, notes=(*self.notes, note))


def with_links(network: Network, links: Sequence[tuple[str, str]], geographic: bool) -> Network:
    """Return the network with these links, whose lengths come from the positions of the nodes.

    If the positions are `geographic`, lengths are great-circle distances. Otherwise they are in proportion to plane
    distances. If any node has no position, all links are equally long. In the last two cases the lengths are scaled to
    the default diameter.
    """
    positions = {node: position for node, position in network.positions.items() if position is not None}
    if len(positions) < len(network.positions):
        lengths = dict.fromkeys(links, 1.0)
        explanation = "Links are equally long"
    elif geographic:
        return replace(network, lengths={(u, v): great_circle(positions[u], positions[v]) for u, v in links})
    else:
        lengths = {(u, v): dist(positions[u], positions[v]) for u, v in links}
        explanation = "Link lengths are plane distances"
    note = f"{explanation}, scaled so that the longest shortest path is {_DEFAULT_DIAMETER_KM:.0f} km."
    return replace(network, lengths=lengths).with_diameter(_DEFAULT_DIAMETER_KM).with_note(note)


def with_drawn_traffic(
    network: Network, count: int, sigma: float, draws: Draws, sampled_nodes: int = _SAMPLED_NODES
) -> Network:
    """Return the network with demands between up to `count` random pairs of connected nodes.

    Rates follow a gravity model: each is in proportion to the source's weight, the target's weight and a noise factor,
    all three log-normal. The logarithm of a rate has a standard deviation of about `sigma`. On a large network the
    pairs come from `sampled_nodes` sources, with as many targets each.
    """
    weights = {node: draws.log_normal(sigma / 2) for node in network.positions}
    pairs = _connected_pairs(network, draws, sampled_nodes)
    if not pairs:
        raise InputError("network: no two nodes are connected, so no demands can be drawn")
    traffic = []
    for source, target in draws.shuffled(pairs)[:count]:
        # The variances of the three logarithms sum to (0.25 + 0.25 + 0.49) * sigma**2.
        noise = draws.log_normal(0.7 * sigma)
        rate = max(1, round(_MEDIAN_RATE * weights[source] * weights[target] * noise))
        traffic.append((source, target, float(rate)))
    note = f"Demands are drawn: log-normal rates with sigma {sigma:.2f}."
    return replace(network, traffic=tuple(traffic)).with_note(note)


def _connected_pairs(network: Network, draws: Draws, sampled_nodes: int) -> list[tuple[str, str]]:
    """Return all ordered pairs of nodes that have a path, or on a large network a random sample of them."""
    graph = network.graph()
    sources = list(network.positions)
    is_large = len(sources) > _MAX_NODES_FOR_ALL_PAIRS
    if is_large:
        linked_nodes = [node for node in sources if graph.out_degree(node)]
        sources = draws.shuffled(linked_nodes)[:sampled_nodes]
    pairs: list[tuple[str, str]] = []
    for source in sources:
        reachable = nx.descendants(graph, source)
        targets = [node for node in network.positions if node in reachable]
        if is_large:
            targets = draws.shuffled(targets)[:sampled_nodes]
        pairs += [(source, target) for target in targets]
    return pairs


@functools.cache
def network_names(collection: str) -> tuple[str, ...]:
    """Return the sorted names of the networks in a collection, such as `"sndlib"`. Those of `"caida"` have a date."""
    folder = Path(str(files("topohub"))) / "data" / collection
    return tuple(sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json")))


@functools.cache
def named_network(key: str) -> Network:
    """Return the network with a name such as `polska`, `sndlib/polska`, `topozoo/Aarnet` or `backbone/africa`."""
    collection, name = key.split("/", 1) if "/" in key else ("sndlib", key)
    if collection not in _CREDITS or name not in network_names(collection):
        raise InputError(unknown("network", key, _all_keys()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # topohub leaves its file open
        data = topohub.get(f"{collection}/{name}")

    node_names = _unique_node_names(data["nodes"])
    positions = {node_names[node["id"]]: (node["pos"][0], node["pos"][1]) for node in data["nodes"]}
    links = [(node_names[edge["source"]], node_names[edge["target"]]) for edge in data["edges"]]
    traffic = []
    if collection == "sndlib":
        # TopoHub gives the demands as `{source id: {target id: rate}}`.
        for source, rates in data["graph"].get("demands", {}).items():
            traffic += [(node_names[source], node_names[target], rate) for target, rate in rates.items() if rate > 0]

    network = Network(name, positions, lengths={}, traffic=tuple(traffic), notes=(f"Network: {_CREDITS[collection]}.",))
    network = with_links(network, links, geographic=name not in _NOT_GEOGRAPHIC)
    if name in INCOMPLETE_TRAFFIC:
        return network.with_note("TopoHub keeps only the last demand of each repeated pair: about half of the traffic.")
    return network


def _all_keys() -> list[str]:
    """Return every name that `named_network` takes."""
    keys = list(network_names("sndlib"))
    for collection in _CREDITS:
        keys += [f"{collection}/{name}" for name in network_names(collection)]
    return keys


def _unique_node_names(nodes: Sequence[Mapping[str, Any]]) -> dict[Any, str]:
    """Return a name for each of TopoHub's node ids. A label that is missing or repeated gets the id after it."""
    labels = [node.get("name") for node in nodes]
    occurrences = Counter(labels)
    names = {}
    for node, label in zip(nodes, labels, strict=True):
        if label and occurrences[label] == 1:
            names[node["id"]] = label
        else:
            names[node["id"]] = f"{label or 'node'}#{node['id']}"
    return names
