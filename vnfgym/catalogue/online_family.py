"""The generator of the `online` family of instances: requests arrive one by one, and each is routed or rejected.

It follows section V of Sasabe and Hara, "Shortest Path Tour Problem Based Integer Linear Programming for Service
Chaining in NFV Networks". Each function may run only on a few fixed nodes, its hosts. A route may visit a node more
than once.

In the paper all requests are alike and never leave. By default ours vary in rate and chain length, arrive as a Poisson
process and stay for an exponential time. Their load is in Erlangs: the mean number of active requests if all were
served.

`Draws(...)` is a random number generator that is seeded with all its arguments. `checked(kind, value, name)` validates
an argument: a `Size` is a whole number from 1, and a `Count` one from 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.router_queries import BlockingSimulator
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Count, Positive, Size, checked

CREDIT = (
    "Recipe: Sasabe and Hara, "
    "Shortest Path Tour Problem Based Integer Linear Programming for Service Chaining in NFV Networks."
)

Load = Literal["light", "medium", "heavy"]
Minimised = Literal["latency", "utilisation"]

# The network. Link capacities and cpu are in the unit of the rates below.
FUNCTIONS = tuple(f"F{number + 1}" for number in range(20))
LINK_CAPACITY = 1.14  # of every link
NODE_CPU = 1.71  # of every node
_HOSTS_PER_FUNCTION = 5
_NODE_DELAY_MS = 1  # each time that a route leaves a node
_FUNCTION_DELAY_MS = 50  # for each function of a request's chain
_MEAN_LINK_LATENCY_MS = 10
# Each number is the weight of a term. `utilisation` sums the shares of link capacity and cpu that the routes take.
# `rejection` is charged per unit of rate. Rejecting even the smallest request, of rate 0.05, thus costs as much as a
# route of 2,000 ms, or one whose shares sum to 5.
_OBJECTIVES = {
    "latency": Objective(latency=1, rejection=40_000),
    "utilisation": Objective(utilisation=1, rejection=100),
}

# The requests.
_DEFAULT_REQUESTS = 1000
_PAPER_RATE = 0.1  # of every request in the paper
_MIXED_RATES = (0.05, 0.1, 0.1, 0.2)  # 0.1 is twice as likely as the others
LARGEST_RATE = max(_MIXED_RATES)
TRANSIT_CPU_PER_RATE = 0.5  # the cpu that a node spends on forwarding a unit of rate
_TIME_DECIMALS = 3  # Arrival times and durations are rounded to this many.
_MIN_TIME = 1e-3  # the least duration, and the least time between arrivals
_STREAM_BATCH_SIZE = 256  # An endless stream draws this many requests at a time.

# For each named load, the share of the requests' total rate that least-latency routing rejects.
BLOCKING = {"light": 0.05, "medium": 0.15, "heavy": 0.30}
# The Erlangs of a named load are found by bisection on a geometric grid, whose `_NUM_LOAD_STEPS` steps each have the
# ratio `_LOAD_STEP`. The top of the grid is `_MAX_ERLANGS_PER_NODE` times the number of nodes. With the default chains,
# that load needs more cpu than the network has.
_MAX_ERLANGS_PER_NODE = 8.0
_LOAD_STEP = 1.03
_NUM_LOAD_STEPS = 256


@dataclass(frozen=True)
class _RequestGenerator:
    """Draws requests between random nodes, at a mean of one per unit of time.

    At that arrival rate, the load in Erlangs equals the mean duration of a request.
    """

    nodes: tuple[str, ...]  # the ids of those at which a request may start or end
    max_chain_length: int
    erlangs: float | None  # `None` gives the paper's requests, which are alike and never leave
    functions: tuple[str, ...] = FUNCTIONS  # the ids of those from which chains are drawn
    transit_cpu_per_rate: float = TRANSIT_CPU_PER_RATE

    def __call__(self, rng: np.random.Generator, number: int, time: float) -> list[Demand]:
        """Return the next requests of an endless `Stream`, which has had `number` so far, the last at `time`."""
        draws = Draws(rng.integers(2**62))  # a new random sequence, seeded from `rng`
        return self.draw_requests(draws, number, time, _STREAM_BATCH_SIZE)

    def draw_requests(self, draws: Draws, first_number: int, time: float, count: int) -> list[Demand]:
        """Return `count` requests that arrive after `time`, with ids that count from `first_number`."""
        requests = []
        for number in range(first_number, first_number + count):
            request = self._draw_request(draws, number, time)
            requests.append(request)
            time = request.arrival
        return requests

    def _draw_request(self, draws: Draws, number: int, previous_arrival: float) -> Demand:
        num_nodes = len(self.nodes)
        source = draws.integer(0, num_nodes - 1)  # both ends of the range are included
        target = (source + draws.integer(1, num_nodes - 1)) % num_nodes  # any other node
        if self.erlangs is None:
            rate = _PAPER_RATE
            chain_length = self.max_chain_length
            gap = 1.0
            duration = None
        else:
            rate = draws.choice(_MIXED_RATES)
            chain_length = draws.integer(1, self.max_chain_length)
            gap = max(_MIN_TIME, draws.exponential())
            duration = max(_MIN_TIME, round(self.erlangs * draws.exponential(), _TIME_DECIMALS))
        chain = tuple(draws.choice(self.functions) for _ in range(chain_length))
        return Demand(
            f"d{number}",
            self.nodes[source],
            self.nodes[target],
            rate,
            chain,
            transit_cpu=rate * self.transit_cpu_per_rate,
            arrival=round(previous_arrival + gap, _TIME_DECIMALS),
            duration=duration,
        )


def online(
    network: NetworkLike,
    seed: int = 0,
    *,
    load: Load | float | None = "medium",
    requests: int = _DEFAULT_REQUESTS,
    chain: int = 5,
    minimise: Minimised = "latency",
) -> Instance:
    """Return an instance with random hosts and random requests.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance. Its traffic is not used.
        seed: The seed of all draws.
        load: A number of Erlangs, or "light", "medium" or "heavy". These are the loads at which serving each request
            by its least-latency route rejects about 5, 15 or 30 % of the requests' total rate. `None` gives the
            paper's requests, which are alike in rate and chain length, and never leave.
        requests: The number of requests.
        chain: The length of the longest chain.
        minimise: The objective, besides the cost of rejections.

    Returns:
        An instance that minimises the cost of rejections plus latency or utilisation. The same arguments always give
        the same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    network = as_network(network)
    seed = checked(Count, seed, "seed")
    empty = _instance_without_requests(network, seed, checked(Minimised, minimise, "minimise"))
    return with_requests(empty, network.name, seed, load=load, requests=requests, chain=chain)


def online_stream(network: NetworkLike, seed: int = 0, **options: Any) -> Stream:
    """Return an endless stream of the kind of requests that `online` draws.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance.
        seed: The seed of the network's own values. Each episode draws its requests from a seed of its own.
        **options: The other arguments of `online`.

    Returns:
        A stream for an environment. Its method `trace` gives a finite instance.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    instance = online(network, seed, **options)
    chain = instance.meta["options"]["chain"]
    erlangs = instance.meta["options"]["load"]  # A named load is stored as its number of Erlangs.
    generator = _RequestGenerator(tuple(node.id for node in instance.nodes), chain, erlangs)
    return Stream(replace(instance, demands=[]), generator, chain=chain)


def with_requests(
    instance: Instance,
    network_name: str,
    seed: int,
    *,
    load: Load | float | None = "medium",
    requests: int = _DEFAULT_REQUESTS,
    chain: int = 5,
    endpoints: Sequence[str] | None = None,
    transit_cpu_per_rate: float = TRANSIT_CPU_PER_RATE,
) -> Instance:
    """Return the instance with random requests for its own functions, in place of its demands.

    The requests go between `endpoints`, by default all nodes. `network_name` is part of their seed. `load`, `requests`
    and `chain` are as in `online`.
    """
    nodes = tuple(endpoints or (node.id for node in instance.nodes))
    functions = tuple(function.id for function in instance.functions)
    requests = checked(Size, requests, "requests")
    chain = checked(Size, chain, "chain")
    load = checked(Load if isinstance(load, str) else Positive | None, load, "load")

    def instance_at(erlangs: float | None) -> Instance:
        generator = _RequestGenerator(nodes, chain, erlangs, functions, transit_cpu_per_rate)
        # The seed does not depend on the load, so changing the Erlangs changes only the requests' durations.
        draws = Draws("online", network_name, seed, "requests")
        demands = generator.draw_requests(draws, first_number=0, time=0.0, count=requests)
        options = {**instance.meta["options"], "load": erlangs, "requests": requests, "chain": chain}
        return replace(instance, demands=demands, meta={**instance.meta, "options": options})

    if not isinstance(load, str):
        return instance_at(load)
    overloaded = instance_at(_MAX_ERLANGS_PER_NODE * len(instance.nodes))
    calibrated = instance_at(_calibrate_load(overloaded, BLOCKING[load]))
    if load == "medium":  # The default load is left out of the instance's name.
        return calibrated
    return replace(calibrated, name=f"{calibrated.name}-{load}")


def _instance_without_requests(network: Network, seed: int, minimise: Minimised) -> Instance:
    """Return the network with the family's capacities and delays, and with random hosts for each function."""
    if not network.lengths:
        raise InputError("network: it has no link")
    mean_km = fmean(network.lengths.values())
    links = []
    for ends, km in network.lengths.items():
        # Latencies are in proportion to lengths, unless all lengths are 0.
        latency = round(_MEAN_LINK_LATENCY_MS * km / mean_km, 3) if mean_km else _MEAN_LINK_LATENCY_MS
        links.append(Link(*ends, directed=network.directed, capacity=LINK_CAPACITY, latency=latency))

    draws = Draws("online", network.name, seed, "hosts")
    functions = []
    for name in FUNCTIONS:
        hosts = draws.shuffled(list(network.positions))[:_HOSTS_PER_FUNCTION]
        functions.append(Function(name, delay=_FUNCTION_DELAY_MS, cpu_per_rate=1, hosts=hosts))

    return Instance(
        name=f"online/{network.name}-{seed}",
        nodes=[
            Node(node, position=position, cpu=NODE_CPU, delay=_NODE_DELAY_MS)
            for node, position in network.positions.items()
        ],
        links=links,
        functions=functions,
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


def _calibrate_load(overloaded: Instance, target_blocking: float) -> float:
    """Return the load in Erlangs at which least-latency routing rejects about `target_blocking` of the rate.

    Load is in proportion to duration. So each trial replays the requests of `overloaded` with all durations multiplied
    by `_LOAD_STEP**exponent`, and the exponent is bisected between `-_NUM_LOAD_STEPS` (a nearly empty network) and 0
    (the load of `overloaded`). The load of the closest trial is returned, to three significant digits.
    """
    simulator = BlockingSimulator(overloaded)
    errors: dict[int, float] = {}  # the rejected share minus the target, by exponent
    low, high = -_NUM_LOAD_STEPS, 0
    while high - low > 1:
        exponent = (low + high) // 2
        # The argument is the factor on all durations.
        errors[exponent] = simulator.blocked_share(_LOAD_STEP**exponent) - target_blocking
        if errors[exponent] < 0:
            low = exponent
        else:
            high = exponent
    best_exponent = min(errors, key=lambda exponent: abs(errors[exponent]))
    erlangs = overloaded.meta["options"]["load"] * _LOAD_STEP**best_exponent
    return float(f"{erlangs:.3g}")
