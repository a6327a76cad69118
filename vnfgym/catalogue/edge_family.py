"""The `edge` family: online chains on many small nodes near the users, and a few large and distant clouds.

Every node of the given network becomes an edge node with cpu and memory, in one of three shapes. The clouds are added,
each behind long links to two well-connected nodes. Nodes and function instances cost energy while they run. The
objective is the value of the rejected requests plus that energy. `edge_requests.py` has the functions and the requests.

The numbers are ours. They were chosen so that cpu, memory, links and latency limits each bind somewhere, and so that
energy is about a fifth of the objective of the method `congestion`.
"""

from dataclasses import replace
from math import exp
from typing import Any, Literal

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.edge_requests import FUNCTIONS, LONGEST_CHAIN, EdgeRequests, cpu_hours_per_request, mean_duration
from vnfgym.catalogue.network_input import NetworkLike, as_network
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.stream import Stream
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import InputError, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Count, Positive, checked

Load = Literal["light", "medium", "heavy"]
LOADS = {"light": 0.6, "medium": 0.8, "heavy": 1.05}
"""The cpu that the requests would take on average if all were served, instances aside, as a share of all cpu."""

NODES_PER_CLOUD = 12
_DIAMETER_KM = 2000.0  # Lengths are scaled to this, which takes 20 ms.
# The (cpu, memory) of an edge node. One of a higher tier has that times 1 + its tier.
_EDGE_SHAPES = ((8, 32), (12, 24), (16, 20))
_CLOUD_SHAPE = (64, 192)
# A node's cost for an hour of running is its cpu times this. An edge node's is drawn from the range.
_EDGE_COST_PER_CPU = (0.008, 0.022)
_CLOUD_COST_PER_CPU = 0.006
_LINK_CAPACITIES = (12, 16, 24)  # in each direction. A link has that times 1 + the higher tier of its ends.
_CLOUD_LINK_CAPACITY = 24
_CLOUD_LATENCY_MS = (6, 10)
_CLOUD_OFFSET = 0.08  # of a cloud's position from its first gateway, as a share of the network's extent

_POPULARITY_SPREAD = 0.7  # the sigma of the log-normal popularity of a user's node
_HOT_SPOTS = 4  # that follow one another during a day
_HOT_SPOT_BOOST = 4.0  # The popularity at its centre is multiplied by 1 + this.
_HOT_SPOT_RADIUS_KM = 300.0  # The boost falls by a factor of e over this distance.


def edge(network: NetworkLike, seed: int = 0, *, load: Load | float = "medium", requests: int = 1000) -> Instance:
    """Return an instance with random nodes, hot spots and requests.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance. Its traffic is not used. If a graph's
            nodes have a `tier`, users connect only at tier 0, and the nodes and links of higher tiers are larger.
        seed: The seed of all draws.
        load: The cpu that the requests ask for on average, as a share of all cpu. "light" is 0.6, "medium" 0.8 and
            "heavy" 1.05.
        requests: The number of requests.

    Returns:
        An instance that minimises the value of the rejected requests plus energy. The same arguments always give the
        same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    instance, generator = _network_and_generator(network, seed, load)
    requests = checked(Count, requests, "requests")
    demands = generator.draw(Draws("edge", instance.meta["network"], seed, "requests"), 0, 0.0, requests)
    options = {**instance.meta["options"], "requests": requests}
    return replace(instance, demands=demands, meta={**instance.meta, "options": options})


def edge_stream(network: NetworkLike, seed: int = 0, *, load: Load | float = "medium") -> Stream:
    """Return an endless stream of the kind of requests that `edge` draws.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance.
        seed: The seed of the network's own values. Each episode draws its requests from a seed of its own.
        load: As in `edge`.

    Returns:
        A stream for an environment. Its method `trace` gives a finite instance.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    instance, generator = _network_and_generator(network, seed, load)
    return Stream(instance, generator, chain=LONGEST_CHAIN)


def _network_and_generator(given: NetworkLike, seed: int, load: Any) -> tuple[Instance, EdgeRequests]:
    network = as_network(given)
    if not network.lengths:
        raise InputError("network: it has no link")
    network = network.with_diameter(_DIAMETER_KM)
    seed = checked(Count, seed, "seed")
    cpu_share = LOADS[checked(Load, load, "load")] if isinstance(load, str) else checked(Positive, load, "load")

    draws = Draws("edge", network.name, seed, "network")
    nodes = [_edge_node(network, node, draws) for node in network.positions]
    links = [_edge_link(network, ends, draws) for ends in network.lengths]
    clouds = []
    for number, gateways in enumerate(_cloud_gateways(network)):
        clouds.append(_cloud(network, number, gateways[0]))
        for gateway in gateways:
            latency = round(draws.uniform(*_CLOUD_LATENCY_MS), 1)
            links.append(Link(gateway, clouds[-1].id, capacity=_CLOUD_LINK_CAPACITY, latency=latency))

    all_cpu = sum(node.cpu or 0 for node in (*nodes, *clouds))
    arrival_rate = round(cpu_share * all_cpu / cpu_hours_per_request(), 4)
    generator = EdgeRequests(arrival_rate, _popularities(network, draws), [cloud.id for cloud in clouds])
    instance = Instance(
        name=f"edge/{network.name}-{seed}",
        nodes=[*nodes, *clouds],
        links=links,
        functions=FUNCTIONS,
        demands=[],
        rules=Rules(paths="walk"),
        objective=Objective(rejection=1, running=1),
        meta={
            "family": "edge",
            "network": network.name,
            "seed": seed,
            "options": {"cpu_share": cpu_share, "load": round(arrival_rate * mean_duration(), 1)},  # in Erlangs
            "notes": [*network.notes, "Clouds are added. Capacities, costs and requests are drawn."],
        },
    )
    return instance, generator


def _edge_node(network: Network, node: str, draws: Draws) -> Node:
    cpu, memory = (amount * (1 + network.tiers.get(node, 0)) for amount in draws.choice(_EDGE_SHAPES))
    running_cost = round(cpu * draws.uniform(*_EDGE_COST_PER_CPU), 3)
    return Node(
        node, position=network.positions[node], cpu=cpu, resources={"memory": memory}, running_cost=running_cost
    )


def _edge_link(network: Network, ends: tuple[str, str], draws: Draws) -> Link:
    capacity = draws.choice(_LINK_CAPACITIES) * (1 + max(network.tiers.get(node, 0) for node in ends))
    latency = round(network.lengths[ends] * MS_PER_KM, 2)
    return Link(*ends, directed=network.directed, capacity=capacity, latency=latency)


def _cloud_gateways(network: Network) -> list[list[str]]:
    """Return the two nodes of each cloud: those of the highest tier and degree that no earlier cloud has taken."""
    graph = network.graph()
    ranked = sorted(network.positions, key=lambda node: (-network.tiers.get(node, 0), -graph.degree(node)))
    num_clouds = max(1, round(len(ranked) / NODES_PER_CLOUD))
    return [ranked[number : 2 * num_clouds : num_clouds] for number in range(num_clouds)]


def _cloud(network: Network, number: int, gateway: str) -> Node:
    name = f"cloud{number}"
    while name in network.positions:
        name += "'"
    position = network.positions[gateway]
    known = [each for each in network.positions.values() if each is not None]
    if position is not None:
        x, y = (
            value + _CLOUD_OFFSET * (max(axis) - min(axis))
            for value, axis in zip(position, zip(*known, strict=True), strict=True)
        )
        position = (round(x, 4), round(y, 4))
    cpu, memory = _CLOUD_SHAPE
    return Node(
        name, position=position, cpu=cpu, resources={"memory": memory}, running_cost=round(cpu * _CLOUD_COST_PER_CPU, 3)
    )


def _popularities(network: Network, draws: Draws) -> list[dict[str, float]]:
    """Return the popularity of each user's node while each hot spot lasts."""
    lowest_tier = min(network.tiers.get(node, 0) for node in network.positions)
    users = [node for node in network.positions if network.tiers.get(node, 0) == lowest_tier]
    usual = {node: draws.log_normal(_POPULARITY_SPREAD) for node in users}
    popularities = []
    for _ in range(_HOT_SPOTS):
        distances = network.distances_from(draws.choice(users))
        nearness = {node: exp(-km / _HOT_SPOT_RADIUS_KM) for node, km in distances.items()}
        popularities.append({node: usual[node] * (1 + _HOT_SPOT_BOOST * nearness.get(node, 0)) for node in users})
    return popularities
