"""The generator of the `bandwidth` family of instances: minimise the sum over all demands of rate times hops.

It follows section VII of Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning". Functions are free,
but may run only on some nodes, or on a limited number of nodes. A route may visit a node more than once.

The paper gives no capacities. Our default ones are tight, and known to be feasible: they are sized for a routing in
which each demand runs its whole chain on a single node. That node is one of the *reference hosts*, which are at most
the more central half of the nodes. Capacities that the user gives are not checked for feasibility.

A service is a kind of traffic with its own chain of functions. Each function takes one unit of cpu for a unit of rate.
`checked(kind, value, name)` validates an argument: a `Size` is a whole number from 1, a `Count` one from 0, and an
`Amount` any number from 0. `Draws(...)` is a random number generator that is seeded with all its arguments.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from itertools import accumulate
from math import ceil, fsum
from typing import NamedTuple

import networkx as nx

from vnfgym.catalogue.cost_family import FUNCTIONS, SERVICES
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.router_queries import balanced_peak_load
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Amount, Count, Flag, Positive, Size, checked
from vnfgym.problem.parts import fixed_ends

CREDIT = "Recipe: Huin, Jaumard and Giroire, Optimal Network Service Chain Provisioning."
# The paper's four services, each with its share of all traffic.
TRAFFIC_SHARES = {"video": 0.699, "web": 0.182, "voip": 0.118, "gaming": 0.001}

_CHAIN_LENGTH = 5  # of the paper's four services
_MAX_BETWEENNESS_SOURCES = 200  # On a larger network, betweenness is estimated from this many sources.
_REQUEST_KB = (50, 4096)  # the range of the size in kB of one request of a random service
_RATE_NOISE = (0.5, 1.5)  # the range of the random factor on each rate

# The reference hosts get at least this share more cpu than all traffic needs, and links get this share more capacity
# than the peak load of the routing through those hosts. Raising either makes instances easier.
_CPU_MARGIN = 0.1
_LINK_MARGIN = 0.02
# The largest ratio between the cpu of two nodes. With equal nodes, cpu would hardly ever bind.
_MAX_CPU_RATIO = 32.0

PairRates = dict[tuple[str, str], float]  # by source and target


class Service(NamedTuple):
    """A kind of traffic."""

    chain: tuple[str, ...]  # the names of its functions, in order
    share: float  # of all traffic


# `SERVICES` has each service's chain, and `FUNCTIONS` the names of the six functions. The `cost` family shares both.
_PAPER_SERVICES = [Service(SERVICES[name].chain, share) for name, share in TRAFFIC_SHARES.items()]


def bandwidth(
    network: NetworkLike,
    seed: int = 0,
    *,
    hosts: int | None = None,
    sites: int | None = None,
    load: float = 1000.0,
    heterogeneity: float | None = None,
    demands: int | None = None,
    link_capacity: float | None = None,
    cpu: float | None = None,
    own_traffic: bool = False,
    chains: int | None = None,
    functions: int = len(FUNCTIONS),
    chain_length: int = _CHAIN_LENGTH,
) -> Instance:
    """Return an instance with a demand for each ordered pair of nodes and each service.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance.
        seed: The seed of all draws.
        hosts: Functions may run only on this many nodes, those of highest betweenness. By default on all.
        sites: Each function may run on at most this many nodes, which the solver chooses. The paper calls them
            licences. By default there is no limit.
        load: The total rate in Gbit/s.
        heterogeneity: If given, the nodes are ranked at random and get the population `rank ** -heterogeneity`. A
            pair's traffic is then in proportion to the product of its populations, divided by its distance in hops.
            By default all pairs have the same traffic. Either way, each rate also gets a random factor.
        demands: Keep only this many of the demands, at random. Their rates still sum to `load`.
        link_capacity: The capacity of every link in Gbit/s. By default it is tight but feasible.
        cpu: The cpu of every node. By default it is random, and tight but feasible.
        own_traffic: Use the network's own demands and rates, each with a random service. `load`, `heterogeneity` and
            `demands` then have no effect.
        chains: Use this many random services in place of the paper's four.
        functions: The number of functions from which random services are drawn.
        chain_length: The length of a random service's chain.

    Returns:
        An instance that minimises rate times hops. The same arguments always give the same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    options = {
        "hosts": checked(Size | None, hosts, "hosts"),
        "sites": checked(Size | None, sites, "sites"),
        "load": checked(Positive, load, "load"),
        "heterogeneity": checked(Amount | None, heterogeneity, "heterogeneity"),
        "demands": checked(Size | None, demands, "demands"),
        "link_capacity": checked(Amount | None, link_capacity, "link_capacity"),
        "cpu": checked(Amount | None, cpu, "cpu"),
        "own_traffic": checked(Flag, own_traffic, "own_traffic"),
    }
    hosts = options["hosts"]
    sites = options["sites"]
    seed = checked(Count, seed, "seed")
    network = as_network(network)
    graph = network.graph()
    _check_network(network, graph, hosts, own_traffic)
    empty = _empty_instance(network)

    function_names: Sequence[str] = FUNCTIONS
    services = _PAPER_SERVICES
    if chains is not None:
        options["chains"] = checked(Size, chains, "chains")
        options["functions"] = checked(Size, functions, "functions")
        options["chain_length"] = checked(Size, chain_length, "chain_length")
        function_names = tuple(f"F{number + 1}" for number in range(functions))
        services = _draw_services(chains, function_names, chain_length, Draws("bandwidth", "chains", seed))
    elif functions != len(FUNCTIONS) or chain_length != _CHAIN_LENGTH:
        raise InputError("functions and chain_length describe random chains, so give their number too, as chains")

    draws = Draws("bandwidth", network.name, seed)
    if own_traffic:
        traffic = _assign_services(network, services, draws)
        traffic_note = "Services are drawn."
    else:
        traffic = _draw_demands(graph, services, load, heterogeneity, options["demands"], draws)
        traffic_note = "Rates are drawn, in Gbit/s."

    num_nodes = len(graph)
    ranked_nodes = _by_betweenness(graph)
    # The reference hosts are the more central half of the nodes, or fewer if `hosts` or `sites` allows fewer.
    reference_hosts = ranked_nodes[: min(ceil(num_nodes / 2), hosts or num_nodes, sites or num_nodes)]
    pair_rates = _rates_by_pair(traffic)
    node_cpu = _draw_cpu(network, seed, pair_rates, reference_hosts, chain_length)
    # The link capacity is sized for the drawn cpu, even if the option `cpu` then replaces that.
    if link_capacity is None:
        with_cpu = _with_cpu(empty, node_cpu)
        link_capacity = _tight_link_capacity(network.name, with_cpu, pair_rates, reference_hosts, chain_length)
    if cpu is not None:
        node_cpu = dict.fromkeys(node_cpu, cpu)

    allowed_hosts = ranked_nodes[:hosts] if hosts else None
    return replace(
        _with_cpu(empty, node_cpu),
        name=_instance_name(network, seed, hosts, sites),
        links=[replace(link, capacity=link_capacity) for link in empty.links],
        functions=[Function(name, cpu_per_rate=1, hosts=allowed_hosts, max_sites=sites) for name in function_names],
        demands=traffic,
        meta={
            "family": "bandwidth",
            "network": network.name,
            "seed": seed,
            "options": options,
            "notes": [*network.notes, CREDIT, f"{traffic_note} The capacities are not the paper's."],
        },
    )


def _check_network(network: Network, graph: "nx.DiGraph[str]", hosts: int | None, own_traffic: bool) -> None:
    """Raise `InputError` if the network does not suit these options."""
    if hosts is not None and hosts > len(graph):
        raise InputError(f"hosts: expected at most {len(graph)}, the nodes of {network.name}, got {hosts}")
    if own_traffic and not network.traffic:
        raise InputError(f"own_traffic: {network.name} has no demands of its own")
    if not own_traffic and (len(graph) < 2 or not nx.is_strongly_connected(graph)):
        raise InputError("network: this family has traffic between all nodes, so it needs two or more, all connected")


def _empty_instance(network: Network) -> Instance:
    """Return an instance of the network without capacities, functions or demands."""
    # `network.positions` has every node. `network.lengths` has the km of each link, by its two ends.
    return Instance(
        nodes=[Node(node, position=position) for node, position in network.positions.items()],
        links=[
            Link(*ends, directed=network.directed, latency=round(km * MS_PER_KM, 6))
            for ends, km in network.lengths.items()
        ],
        functions=[],
        demands=[],
        rules=Rules(paths="walk"),
        objective=Objective(bandwidth=1),  # a weight of 1 on rate times hops, and no other term
    )


def _instance_name(network: Network, seed: int, hosts: int | None, sites: int | None) -> str:
    """Return a name such as `bandwidth/polska-n4` for 4 hosts, or `bandwidth/polska-r6-1` for 6 sites and seed 1."""
    name = f"bandwidth/{network.name}"
    if hosts is not None or sites is None:  # With neither limit, every node counts as a host.
        name += f"-n{hosts or len(network.positions)}"
    if sites is not None:
        name += f"-r{sites}"
    if seed > 0:
        name += f"-{seed}"
    return name


def _by_betweenness(graph: "nx.DiGraph[str]") -> list[str]:
    """Return the nodes in order of falling betweenness centrality."""
    num_sources = _MAX_BETWEENNESS_SOURCES if len(graph) > _MAX_BETWEENNESS_SOURCES else None
    centrality = nx.betweenness_centrality(graph, num_sources, seed=0)
    return sorted(graph, key=lambda node: -round(centrality[node], 9))  # rounded, so that float error breaks no tie


def _draw_services(count: int, functions: Sequence[str], chain_length: int, draws: Draws) -> list[Service]:
    """Return random services, as in section VII-F of the paper.

    All are requested equally often, so a service's share of the traffic is in proportion to its request size.
    """
    chains = []
    for _ in range(count):
        chains.append(tuple(draws.choice(functions) for _ in range(chain_length)))
    request_sizes = [draws.uniform(*_REQUEST_KB) for _ in chains]
    return [Service(chain, size / fsum(request_sizes)) for chain, size in zip(chains, request_sizes, strict=True)]


def _draw_demands(
    graph: "nx.DiGraph[str]",
    services: Sequence[Service],
    load: float,
    heterogeneity: float | None,
    count: int | None,
    draws: Draws,
) -> list[Demand]:
    """Return a demand for each pair of nodes and each service, or a random `count` of them. Rates sum to `load`."""
    weights = _pair_weights(graph, heterogeneity, draws)
    shares: dict[Service, PairRates] = {}  # each pair's share of all traffic, by service
    for service in services:
        noisy_weights = {pair: weight * draws.uniform(*_RATE_NOISE) for pair, weight in weights.items()}
        normaliser = service.share / fsum(noisy_weights.values())
        shares[service] = {pair: weight * normaliser for pair, weight in noisy_weights.items()}

    flows = [(pair, service) for pair in weights for service in services]
    if count is not None:
        kept_indices = sorted(draws.shuffled(range(len(flows)))[:count])
        flows = [flows[index] for index in kept_indices]

    rate_per_share = load / fsum(shares[service][pair] for pair, service in flows)
    demands = []
    for index, (pair, service) in enumerate(flows):
        rate = shares[service][pair] * rate_per_share
        rounded_rate = float(f"{rate:.4g}")  # to four significant digits
        demands.append(Demand(f"d{index}", *pair, rounded_rate, service.chain))
    return demands


def _pair_weights(graph: "nx.DiGraph[str]", heterogeneity: float | None, draws: Draws) -> PairRates:
    """Return the relative traffic of each ordered pair: equal, or by a gravity model on random populations."""
    pairs = [(source, target) for source in graph for target in graph if source != target]
    if heterogeneity is None:
        return dict.fromkeys(pairs, 1.0)
    ranked_nodes = draws.shuffled(list(graph))
    # The floor keeps every rate above 0, however high the heterogeneity.
    population = {node: max(1e-9, rank**-heterogeneity) for rank, node in enumerate(ranked_nodes, 1)}
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    return {(u, v): population[u] * population[v] / hops[u][v] for u, v in pairs}


def _assign_services(network: Network, services: Sequence[Service], draws: Draws) -> list[Demand]:
    """Return the network's own demands, each with a service that is drawn in proportion to its share."""
    # These points cut the range from 0 to 1 into an interval for each service.
    thresholds = list(accumulate(service.share for service in services))[:-1]
    demands = []
    for index, (source, target, rate) in enumerate(network.traffic):
        service = services[bisect(thresholds, draws.uniform())]
        demands.append(Demand(f"d{index}", source, target, rate, service.chain))
    return demands


def _rates_by_pair(demands: list[Demand]) -> PairRates:
    rates: PairRates = defaultdict(float)
    for demand in demands:
        rates[fixed_ends(demand)] += demand.rate
    return rates


def _with_cpu(instance: Instance, cpu: Mapping[str, float]) -> Instance:
    return replace(instance, nodes=[replace(node, cpu=cpu[node.id]) for node in instance.nodes])


def _draw_cpu(
    network: Network, seed: int, rates: PairRates, reference_hosts: list[str], chain_length: int
) -> dict[str, float]:
    """Return a random cpu for each node, scaled so that the reference hosts together can serve all traffic."""
    # Log-uniform from 1 to `_MAX_CPU_RATIO`. Each node has a seed of its own.
    relative_cpu = {
        node: _MAX_CPU_RATIO ** Draws("bandwidth", network.name, seed, node).uniform() for node in network.positions
    }
    total_rate = fsum(rates.values())
    # All traffic of a pair is served on one host. If the spare cpu covers the largest pair once for each host, then
    # some host always has room for the next pair, in whatever order the pairs are placed.
    spare_rate = max(_CPU_MARGIN * total_rate, len(reference_hosts) * max(rates.values()))
    needed_cpu = chain_length * (total_rate + spare_rate)  # Each function of a chain takes one cpu per rate.
    factor = needed_cpu / fsum(relative_cpu[host] for host in reference_hosts)
    return {node: _round_up(size * factor) for node, size in relative_cpu.items()}


def _tight_link_capacity(
    network_name: str, empty: Instance, rates: PairRates, reference_hosts: list[str], chain_length: int
) -> float:
    """Return a little more than the peak link load of a routing that serves each pair on one reference host.

    `empty` is the network with its cpu, but without functions or demands. A single function stands for a whole chain,
    and a single demand for all the traffic of a pair.
    """
    simplified = replace(
        empty,
        functions=[Function("chain", cpu_per_rate=chain_length, hosts=reference_hosts)],
        demands=[Demand(f"p{index}", *pair, rate, ["chain"]) for index, (pair, rate) in enumerate(rates.items())],
    )
    ample_capacity = 2 * fsum(rates.values())  # a route may use a link on its way to the host, and again after it
    # `balanced_peak_load` is a heuristic that starts with this capacity on every link. An improvement to it must not
    # change a benchmark instance, so for those `stored_or_computed` reads the answer from a file, under "peak_load".
    peak_load = stored_or_computed(
        "peak_load", network_name, simplified, lambda: balanced_peak_load(simplified, ample_capacity)
    )
    return _round_up((1 + _LINK_MARGIN) * peak_load)


def _round_up(value: float) -> float:
    """Round up to three significant digits, ignoring float error beyond the twelfth."""
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{value:.12g}"))
