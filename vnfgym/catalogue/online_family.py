"""The `online` family: requests as they arrive, after Sasabe and Hara, section V."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import Network, NetworkLike, bare_network
from vnfgym.catalogue.router_queries import BlockingSimulator
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Count, Positive, Size, checked

CREDIT = (
    "Recipe: Sasabe and Hara, "
    "Shortest Path Tour Problem Based Integer Linear Programming for Service Chaining in NFV Networks."
)
FUNCTIONS = tuple(f"F{number + 1}" for number in range(20))
BLOCKING = {"light": 0.05, "medium": 0.15, "heavy": 0.30}
REQUESTS = 1000
LINK_CAPACITY, NODE_CPU = 1.14, 1.71

Load = Literal["light", "medium", "heavy"]
Minimised = Literal["latency", "utilisation"]

_HOSTS, _RATE, _MIXED_RATES = 5, 0.1, (0.05, 0.1, 0.1, 0.2)
LARGEST_RATE = max(_MIXED_RATES)
TRANSIT_SHARE = 0.5  # the cpu that a node spends on forwarding a unit of rate
# Rejecting a request costs more than any but a freakish route.
_OBJECTIVES = {
    "latency": Objective(latency=1, rejection=40_000),
    "utilisation": Objective(utilisation=1, rejection=100),
}
_HEAVIEST = 8.0  # Erlangs for each node; a request takes over half a node's cpu, so none of the three loads is near it
_STEP, _STEPS = 1.03, 256  # a calibration tries loads below that, in this ratio
_CHUNK = 256


@dataclass(frozen=True)
class _Arrivals:
    """One a unit of time. With `erlangs` that is their mean, and they leave."""

    nodes: tuple[str, ...]
    chain: int
    erlangs: float | None
    functions: tuple[str, ...] = FUNCTIONS
    transit_share: float = TRANSIT_SHARE

    def __call__(self, rng: np.random.Generator, number: int, time: float) -> list[Demand]:
        return self.requests(Draws(rng.integers(2**62)), number, time, _CHUNK)

    def requests(self, draws: Draws, first: int, time: float, count: int) -> list[Demand]:
        requests, last = [], len(self.nodes) - 1
        for number in range(first, first + count):
            source = draws.integer(0, last)
            ends = self.nodes[source], self.nodes[(source + draws.integer(1, last)) % (last + 1)]
            rate, length, gap, duration = _RATE, self.chain, 1.0, None
            if self.erlangs is not None:
                rate, length = draws.choice(_MIXED_RATES), draws.integer(1, self.chain)
                gap, duration = max(1e-3, draws.exponential()), max(1e-3, round(self.erlangs * draws.exponential(), 3))
            time, chain = round(time + gap, 3), tuple(draws.choice(self.functions) for _ in range(length))
            transit_cpu = rate * self.transit_share
            requests.append(
                Demand(f"d{number}", *ends, rate, chain, transit_cpu=transit_cpu, arrival=time, duration=duration)
            )
        return requests


def online(
    network: NetworkLike,
    seed: int = 0,
    *,
    load: Load | float | None = "medium",
    requests: int = REQUESTS,
    chain: int = 5,
    minimise: Minimised = "latency",
) -> Instance:
    """Random requests and fixed hosts on an SNDlib name, `topozoo/NAME`, a graph or an instance.

    The network's traffic is not used.

    `load` is in Erlangs: how many requests would be active if all were served. A word is the load at which the
    per-request optimum blocks about 5, 15 or 30 % of this trace's rate. Requests have mixed rates, and chains of up to
    `chain` functions. With `load=None` they are the paper's: all alike in rate and length, and none ever leaves.
    """
    network, seed = bare_network(network), checked(Count, seed, "seed")
    empty = _without_requests(network, seed, checked(Minimised, minimise, "minimise"))
    return with_requests(empty, network.name, seed, load=load, requests=requests, chain=chain)


def with_requests(
    empty: Instance,
    network: str,
    seed: int,
    *,
    load: Load | float | None = "medium",
    requests: int = REQUESTS,
    chain: int = 5,
    ends: Sequence[str] | None = None,
    transit_share: float = TRANSIT_SHARE,
) -> Instance:
    """The recipe's requests, for an instance's functions and in place of its demands.

    They go between the nodes in `ends`, by default all. The network's name is part of their seed.
    """
    nodes = tuple(ends or (node.id for node in empty.nodes))
    functions = tuple(function.id for function in empty.functions)
    requests, chain = checked(Size, requests, "requests"), checked(Size, chain, "chain")
    load = checked(Load if isinstance(load, str) else Positive | None, load, "load")

    def at(erlangs: float | None) -> Instance:
        arrivals = _Arrivals(nodes, chain, erlangs, functions, transit_share)
        options = {**empty.meta["options"], "load": erlangs, "requests": requests, "chain": chain}
        demands = arrivals.requests(Draws("online", network, seed, "requests"), 0, 0.0, requests)
        return replace(empty, demands=demands, meta={**empty.meta, "options": options})

    if not isinstance(load, str):
        return at(load)
    instance = at(_calibrated(at(_HEAVIEST * len(empty.nodes)), BLOCKING[load]))
    return instance if load == "medium" else replace(instance, name=f"{instance.name}-{load}")


def online_stream(network: NetworkLike, seed: int = 0, **options: Any) -> Stream:
    """Endless requests of the kind that `online` draws for the same arguments, on the same hosts."""
    instance = online(network, seed, **options)
    chain, erlangs = (instance.meta["options"][name] for name in ("chain", "load"))
    arrivals = _Arrivals(tuple(node.id for node in instance.nodes), chain, erlangs)
    return Stream(replace(instance, demands=[]), arrivals, chain=chain)


def _without_requests(network: Network, seed: int, minimise: Minimised) -> Instance:
    if not network.lengths:
        raise InputError("network: it has no link")
    draws, nodes, mean_km = (
        Draws("online", network.name, seed, "hosts"),
        list(network.positions),
        fmean(network.lengths.values()),
    )
    return Instance(
        name=f"online/{network.name}-{seed}",
        nodes=[Node(node, position=position, cpu=NODE_CPU, delay=1) for node, position in network.positions.items()],
        links=[
            Link(
                *ends,
                directed=network.directed,
                capacity=LINK_CAPACITY,
                latency=round(10 * km / mean_km, 3) if mean_km else 10,
            )
            for ends, km in network.lengths.items()
        ],
        functions=[
            Function(name, delay=50, cpu_per_rate=1, hosts=draws.shuffled(nodes)[:_HOSTS]) for name in FUNCTIONS
        ],
        demands=[],
        rules=Rules(paths="walk"),
        objective=_OBJECTIVES[minimise],
        meta={
            "family": "online",
            "network": network.name,
            "seed": seed,
            "options": {"minimise": minimise},
            "notes": [*network.notes, CREDIT, "Hosts and requests are drawn. The mean link takes 10 ms."],
        },
    )


def _calibrated(heaviest: Instance, blocking: float) -> float:
    """Bisect on the durations, for the load at which least latency blocks this share of the rate after the warm-up."""
    simulator = BlockingSimulator(heaviest)
    low, high, misses = -_STEPS, 0, {}
    while high - low > 1:
        middle = (low + high) // 2
        misses[middle] = simulator.blocked_share(_STEP**middle) - blocking
        low, high = (middle, high) if misses[middle] < 0 else (low, middle)
    nearest = min(misses, key=lambda step: abs(misses[step]))
    return float(f"{heaviest.meta['options']['load'] * _STEP**nearest:.3g}")
