"""The `bandwidth` family: the least traffic, after Huin, Jaumard and Giroire, section VII."""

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
from vnfgym.catalogue.networks import Network, NetworkLike, bare_network
from vnfgym.catalogue.router_queries import balanced_peak_load
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Amount, Count, Flag, Positive, Size, checked

CREDIT = "Recipe: Huin, Jaumard and Giroire, Optimal Network Service Chain Provisioning."
SHARES = {"video": 0.699, "web": 0.182, "voip": 0.118, "gaming": 0.001}

_CHAIN_LENGTH = 5
_PIVOTS = 200  # on more nodes than this, betweenness is estimated from as many
_SPARE_CPU, _SPARE_LINK = 0.1, 0.02
_SIZES = 32.0  # the most by which two nodes' cpu differ; with equal ones it would hardly ever bind
_REQUEST_SIZES = (50, 4096)  # kB: the least and the most of a random service

Rates = dict[tuple[str, str], float]


class Service(NamedTuple):
    chain: tuple[str, ...]
    share: float  # of all traffic


_SERVICES = [Service(SERVICES[name].chain, share) for name, share in SHARES.items()]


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
    """Route `load` Gbit/s with the fewest hops, on an SNDlib name, `topozoo/NAME`, a graph or an instance.

    Functions run on the `hosts` nodes of highest betweenness, by default all, and each on at most `sites` nodes.
    Traffic is uniform, or with `heterogeneity` follows populations that fall with that power of their rank. There is a
    demand for each ordered pair and service, or for a random `demands` of them. With `own_traffic` the network's own
    demands take their place, each with a drawn service. The two capacities override the family's rule.

    With `chains`, that many random services take the place of the paper's four. Each has `chain_length` functions,
    drawn from `functions` kinds.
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
    hosts, sites, demands, seed = options["hosts"], options["sites"], options["demands"], checked(Count, seed, "seed")
    network = bare_network(network)
    graph, count = network.graph(), len(network.positions)
    if (hosts or 0) > count:
        raise InputError(f"hosts: expected at most {count}, the nodes of {network.name}, got {hosts}")
    if own_traffic and not network.traffic:
        raise InputError(f"own_traffic: {network.name} has no demands of its own")
    if not own_traffic and (count < 2 or not nx.is_strongly_connected(graph)):
        raise InputError("network: this family has traffic between all nodes, so it needs two or more, all connected")
    centrality = nx.betweenness_centrality(graph, _PIVOTS if count > _PIVOTS else None, seed=0)
    ranked = sorted(graph, key=lambda node: -round(centrality[node], 9))
    instance = Instance(
        nodes=[Node(node, position=position) for node, position in network.positions.items()],
        links=[
            Link(*ends, directed=network.directed, latency=round(km * MS_PER_KM, 6))
            for ends, km in network.lengths.items()
        ],
        functions=[],
        demands=[],
        rules=Rules(paths="walk"),
        objective=Objective(bandwidth=1),
    )
    draws = Draws("bandwidth", network.name, seed)
    names: Sequence[str] = FUNCTIONS
    services = _SERVICES
    if chains is not None:
        given = {"chains": chains, "functions": functions, "chain_length": chain_length}
        options |= {name: checked(Size, value, name) for name, value in given.items()}
        names = tuple(f"F{number + 1}" for number in range(functions))
        services = _random_services(chains, names, chain_length, Draws("bandwidth", "chains", seed))
    elif (functions, chain_length) != (len(FUNCTIONS), _CHAIN_LENGTH):
        raise InputError("functions and chain_length describe random chains, so give their number too, as chains")
    if own_traffic:
        traffic = _with_services(network, services, draws)
    else:
        traffic = _traffic(graph, services, load, heterogeneity, demands, draws)
    origin = "Services are drawn." if own_traffic else "Rates are drawn, in Gbit/s."
    sizes = {node: _SIZES ** Draws("bandwidth", network.name, seed, node).uniform() for node in graph}
    by_pair, chosen = _by_pair(traffic), ranked[: min(ceil(count / 2), hosts or count, sites or count)]
    ruled = _ruled_cpu(sizes, by_pair, chosen, chain_length)
    if link_capacity is None:
        link_capacity = _ruled_link_capacity(network.name, _with_cpu(instance, ruled), by_pair, chosen, chain_length)
    limits = f"-n{hosts or count}" * (hosts is not None or sites is None) + f"-r{sites}" * (sites is not None)
    return replace(
        _with_cpu(instance, ruled if cpu is None else dict.fromkeys(ruled, cpu)),
        name=f"bandwidth/{network.name}{limits}" + f"-{seed}" * (seed > 0),
        links=[replace(link, capacity=link_capacity) for link in instance.links],
        functions=[
            Function(name, cpu_per_rate=1, hosts=ranked[:hosts] if hosts else None, max_sites=sites) for name in names
        ],
        demands=traffic,
        meta={
            "family": "bandwidth",
            "network": network.name,
            "seed": seed,
            "options": options,
            "notes": [*network.notes, CREDIT, f"{origin} The capacities are not the paper's."],
        },
    )


def _random_services(count: int, functions: Sequence[str], length: int, draws: Draws) -> list[Service]:
    """As in section VII-F. Each is requested equally often, so its share of the traffic follows its requests' size."""
    chains = [tuple(draws.choice(functions) for _ in range(length)) for _ in range(count)]
    sizes = [draws.uniform(*_REQUEST_SIZES) for _ in chains]
    return [Service(chain, size / fsum(sizes)) for chain, size in zip(chains, sizes, strict=True)]


def _traffic(
    graph: "nx.DiGraph[str]",
    services: Sequence[Service],
    load: float,
    heterogeneity: float | None,
    count: int | None,
    draws: Draws,
) -> list[Demand]:
    weights = {(source, target): 1.0 for source in graph for target in graph if source != target}
    if heterogeneity is not None:
        people = {node: max(1e-9, rank**-heterogeneity) for rank, node in enumerate(draws.shuffled(list(graph)), 1)}
        hops = dict(nx.all_pairs_shortest_path_length(graph))
        weights = {
            (source, target): people[source] * people[target] / hops[source][target] for source, target in weights
        }
    drawn = {
        service: {pair: weight * draws.uniform(0.5, 1.5) for pair, weight in weights.items()} for service in services
    }
    factors = {service: service.share / fsum(drawn[service].values()) for service in services}
    rows = [(*pair, drawn[each][pair] * factors[each], each.chain) for pair in weights for each in services]
    if count is not None:
        rows = [rows[index] for index in sorted(draws.shuffled(range(len(rows)))[:count])]
    factor = load / fsum(row[2] for row in rows)
    return [
        Demand(f"d{index}", source, target, float(f"{share * factor:.4g}"), chain)
        for index, (source, target, share, chain) in enumerate(rows)
    ]


def _with_services(network: Network, services: Sequence[Service], draws: Draws) -> list[Demand]:
    ends = list(accumulate(service.share for service in services))[:-1]
    chains = [service.chain for service in services]
    return [
        Demand(f"d{index}", *row, chains[bisect(ends, draws.uniform())]) for index, row in enumerate(network.traffic)
    ]


def _by_pair(traffic: list[Demand]) -> Rates:
    rates: Rates = defaultdict(float)
    for demand in traffic:
        rates[demand.source, demand.target] += demand.rate
    return rates


def _with_cpu(instance: Instance, cpu: Mapping[str, float]) -> Instance:
    return replace(instance, nodes=[replace(node, cpu=cpu[node.id]) for node in instance.nodes])


def _ruled_cpu(sizes: Mapping[str, float], rates: Rates, hosts: list[str], chain_length: int) -> dict[str, float]:
    """In proportion to the sizes, and enough for these hosts to serve each pair's chains whole, in any order."""
    total = fsum(rates.values())
    enough = chain_length * (total + max(_SPARE_CPU * total, len(hosts) * max(rates.values())))
    factor = enough / fsum(sizes[host] for host in hosts)
    return {node: _rounded_up(size * factor) for node, size in sizes.items()}


def _ruled_link_capacity(
    network_name: str, empty: Instance, rates: Rates, hosts: list[str], chain_length: int
) -> float:
    whole = replace(
        empty,
        functions=[Function("chain", cpu_per_rate=chain_length, hosts=hosts)],
        demands=[Demand(f"p{index}", *pair, rate, ["chain"]) for index, (pair, rate) in enumerate(rates.items())],
    )
    ample = 2 * fsum(rates.values())
    peak_load = stored_or_computed("peak_load", network_name, whole, lambda: balanced_peak_load(whole, ample))
    return _rounded_up((1 + _SPARE_LINK) * peak_load)


def _rounded_up(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{value:.12g}"))
