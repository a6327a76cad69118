"""The `chains` setting: online requests with no ends, whose functions need cpu on distinct nodes.

It follows the numbers of the Virne benchmark (Wang et al.) for path-shaped requests. Nodes have only cpu, links are
shared, and every request has the value 1, so the objective is the number of rejections. A tiny weight on bandwidth
breaks ties between routes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Demand, Function, Instance, Link, Node, Objective, Rules
from vnfgym.problem.fields import Count, Positive, Size, checked

CREDIT = "The numbers follow the default setting of the Virne benchmark (Wang et al.), with path-shaped requests."
LONGEST_CHAIN = 10

_CAPACITIES = (50, 100)  # the range of a node's cpu, and of a link's capacity
_SHORTEST_CHAIN = 2
_CPU_NEEDS = (0, 20)  # of one function
_RATES = (0, 50)  # between two functions
_MEAN_DURATION = 500
ARRIVAL_RATE_PER_NODE = 0.003
_FUNCTION = "F"
_TIME_DECIMALS = 3
_LEAST_TIME = 1e-3  # of a duration, and between two arrivals
_STREAM_BATCH_SIZE = 256  # An endless stream draws this many requests at a time.


@dataclass(frozen=True)
class _RequestGenerator:
    arrival_rate: float
    longest_chain: int

    def __call__(self, rng: np.random.Generator, number: int, time: float) -> list[Demand]:
        """Return the next requests of an endless `Stream`, which has had `number` so far, the last at `time`."""
        return self.draw_requests(Draws(rng.integers(2**62)), number, time, _STREAM_BATCH_SIZE)

    def draw_requests(self, draws: Draws, first_number: int, time: float, count: int) -> list[Demand]:
        requests = []
        for number in range(first_number, first_number + count):
            time = round(time + max(_LEAST_TIME, draws.exponential() / self.arrival_rate), _TIME_DECIMALS)
            length = draws.integer(min(_SHORTEST_CHAIN, self.longest_chain), self.longest_chain)
            request = Demand(
                f"d{number}",
                source=None,
                target=None,
                rate=1,  # It is only the request's value, since `rates` has the loads.
                chain=(_FUNCTION,) * length,
                conflicts=[(_FUNCTION, _FUNCTION)],
                rates=[0, *(draws.integer(*_RATES) for _ in range(length - 1)), 0],
                needs=[{"cpu": draws.integer(*_CPU_NEEDS)} for _ in range(length)],
                arrival=time,
                duration=max(_LEAST_TIME, round(_MEAN_DURATION * draws.exponential(), _TIME_DECIMALS)),
            )
            requests.append(request)
        return requests


def chains(
    network: NetworkLike,
    seed: int = 0,
    *,
    arrival_rate: float | None = None,
    requests: int = 1000,
    chain: int = LONGEST_CHAIN,
) -> Instance:
    """Return an instance with random capacities and random requests, each of which stays for 500 on average.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph such as `waxman_graph(100)`, or an instance.
        seed: The seed of all draws.
        arrival_rate: The mean number of requests per unit of time. By default it is 0.3 for every 100 nodes.
        requests: The number of requests.
        chain: The length of the longest chain.

    Returns:
        An instance that minimises the number of rejected requests. The same arguments always give the same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    network = as_network(network)
    seed = checked(Count, seed, "seed")
    requests = checked(Count, requests, "requests")
    chain = checked(Size, chain, "chain")
    default_rate = round(ARRIVAL_RATE_PER_NODE * len(network.positions), 6)
    arrival_rate = checked(Positive | None, arrival_rate, "arrival_rate") or default_rate

    draws = Draws("chains", network.name, seed, "capacities")
    nodes = [
        Node(node, position=position, cpu=draws.integer(*_CAPACITIES)) for node, position in network.positions.items()
    ]
    links = [
        Link(*ends, directed=network.directed, shared=not network.directed, capacity=draws.integer(*_CAPACITIES))
        for ends in network.lengths
    ]
    generator = _RequestGenerator(arrival_rate, chain)
    options = {"arrival_rate": arrival_rate, "load": round(arrival_rate * _MEAN_DURATION, 6), "chain": chain}
    return Instance(
        name=f"chains/{network.name}-{seed}",
        nodes=nodes,
        links=links,
        functions=[Function(_FUNCTION, install_cost=0)],
        demands=generator.draw_requests(Draws("chains", network.name, seed, "requests"), 0, 0.0, requests),
        rules=Rules(paths="walk"),
        objective=Objective(bandwidth=1e-6, rejection=1),
        meta={
            "family": "chains",
            "network": network.name,
            "seed": seed,
            "options": {**options, "requests": requests},
            "notes": [*network.notes, CREDIT],
        },
    )


def chains_stream(network: NetworkLike, seed: int = 0, **options: Any) -> Stream:
    """Return an endless stream of the kind of requests that `chains` draws.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance.
        seed: The seed of the network's own values. Each episode draws its requests from a seed of its own.
        **options: The other arguments of `chains`.

    Returns:
        A stream for an environment. Its method `trace` gives a finite instance.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    instance = chains(network, seed, **options)
    used = instance.meta["options"]
    generator = _RequestGenerator(used["arrival_rate"], used["chain"])
    return Stream(replace(instance, demands=[]), generator, chain=used["chain"])
