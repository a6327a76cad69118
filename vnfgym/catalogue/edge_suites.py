"""The named suites and the samplers of the `edge` family and of the `chains` setting.

A suite maps each instance's name to a function that builds it, and `renamed` makes each instance carry that name.
Results are published on these instances, so none may change.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vnfgym.catalogue import chains_family, edge_requests
from vnfgym.catalogue.builders import Suite, renamed, validation_suite
from vnfgym.catalogue.chains_family import chains
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.edge_family import LOADS, NODES_PER_CLOUD, edge
from vnfgym.catalogue.network_input import as_network
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.online_suites import SMALL_NETWORKS, calibrated_loads
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.topologies import fat_tree_graph, tiered_graph, waxman_graph
from vnfgym.catalogue.training import MAX_LINKS, MAX_NODES, TrainingDistribution, random_network
from vnfgym.problem import Instance

_EDGE_TRAINING_LOADS = (0.5, 1.2)
_EDGE_TRAINING_REQUESTS = 600
_EDGE_VALIDATION_NUMBERS = range(24)
_SMALL_REQUESTS = 4
_SMALL_LOAD = 0.25
_SMALL_CAPACITY_SHARE = 0.4  # of the usual cpu, memory and link capacity

_WAXMAN_NODES = 100
_WAXMAN_BETA = 0.2  # on that many nodes, where it gives a node about ten links
_CHAINS_TEST_SEEDS = range(20)
_CHAINS_VALIDATION_SEEDS = range(1000, 1008)
_CHAINS_SMALL_SEEDS = range(12)
_CHAINS_TRAINING_NODES = (30, 60)
_CHAINS_TRAINING_LINKS = 400  # at most
_CHAINS_TRAINING_LOADS = (0.75, 1.4)  # as multiples of the usual arrival rate
_CHAINS_TRAINING_REQUESTS_PER_NODE = 10


def _generated_network(name: str, draws: Draws) -> Network:
    """Return a random backbone or, in three draws of ten, a Waxman graph, a tiered network or a fat tree."""
    kind = draws.uniform()
    seed = draws.integer(0, 2**32)
    if kind < 0.12:
        nodes = draws.integer(12, 30)
        graph = waxman_graph(nodes, seed, beta=6 / nodes)
        if graph.number_of_edges() <= MAX_LINKS:
            return replace(as_network(graph), name=name)
    elif kind < 0.27:
        aggregation = draws.integer(3, 6)
        access = aggregation * draws.integer(2, 4)
        return replace(as_network(tiered_graph(access, aggregation, draws.integer(2, 3), seed)), name=name)
    elif kind < 0.3:
        return replace(as_network(fat_tree_graph(4)), name=name)
    return random_network(name, draws)


def _edge_recipe(network: Network, draws: Draws) -> Instance:
    return edge(network, load=round(draws.log_uniform(*_EDGE_TRAINING_LOADS), 3), requests=_EDGE_TRAINING_REQUESTS)


def _draw_chains(rng: np.random.Generator) -> Instance:
    """Return a training instance. Its network is smaller than those of the suites, with about as many links a node."""
    number = int(rng.integers(2**48))
    draws = Draws("chains", "train", number)
    while True:
        nodes = round(draws.log_uniform(*_CHAINS_TRAINING_NODES))
        beta = _WAXMAN_BETA * _WAXMAN_NODES / nodes * draws.uniform(0.8, 1.2)
        graph = waxman_graph(nodes, draws.integer(0, 2**32), beta=beta)
        if graph.number_of_edges() <= _CHAINS_TRAINING_LINKS:
            break
    graph.name = f"train-{number}"
    arrival_rate = round(chains_family.ARRIVAL_RATE_PER_NODE * nodes * draws.log_uniform(*_CHAINS_TRAINING_LOADS), 4)
    instance = chains(graph, arrival_rate=arrival_rate, requests=_CHAINS_TRAINING_REQUESTS_PER_NODE * nodes)
    return replace(instance, name=f"chains/{graph.name}")


EDGE_TRAINING = TrainingDistribution("edge", _edge_recipe, make_network=_generated_network)
_MOST_CLOUDS = round(MAX_NODES / NODES_PER_CLOUD)  # Each has two links.
EDGE_SAMPLER = Sampler(
    EDGE_TRAINING,
    nodes=MAX_NODES + _MOST_CLOUDS,
    arcs=2 * (MAX_LINKS + 2 * _MOST_CLOUDS),
    functions=len(edge_requests.FUNCTIONS),
    chain=edge_requests.LONGEST_CHAIN,
    resources=2,
)
CHAINS_SAMPLER = Sampler(
    _draw_chains,
    nodes=_CHAINS_TRAINING_NODES[1],
    arcs=2 * _CHAINS_TRAINING_LINKS,
    functions=1,
    chain=chains_family.LONGEST_CHAIN,
)


def edge_suites() -> dict[str, Suite]:
    """Return the suites of `edge` by name. Its test networks are those of `online`."""
    test: Suite = {}
    for network in calibrated_loads():
        for load in LOADS:
            name = f"edge/{network}-0" if load == "medium" else f"edge/{network}-0-{load}"
            test[name] = partial(edge, network, load=load)  # type: ignore[arg-type]
    small: Suite = {f"edge/{network}-small": partial(_small_edge_instance, network) for network in SMALL_NETWORKS}
    return {
        "edge-all": renamed(test),
        "edge-test": renamed(test),
        "edge-small": renamed(small),
        "edge-validation": validation_suite(EDGE_TRAINING, _EDGE_VALIDATION_NUMBERS),
    }


def chains_suites() -> dict[str, Suite]:
    """Return the suites of `chains` by name."""
    test: Suite = {f"chains/waxman{_WAXMAN_NODES}-{seed}": partial(_waxman_chains, seed) for seed in _CHAINS_TEST_SEEDS}
    validation: Suite = {
        f"chains/validation-{number}": partial(_waxman_chains, seed)
        for number, seed in enumerate(_CHAINS_VALIDATION_SEEDS)
    }
    small: Suite = {f"chains/waxman4-{seed}-small": partial(_small_chains, seed) for seed in _CHAINS_SMALL_SEEDS}
    return {
        "chains-all": test,
        "chains-test": test,
        "chains-small": renamed(small),
        "chains-validation": renamed(validation),
    }


def _small_edge_instance(network: str) -> Instance:
    """Return an instance with a few requests, and with capacities that are reduced so that those can fill them."""
    instance = edge(network, load=_SMALL_LOAD, requests=_SMALL_REQUESTS)

    def reduced(limit: float | None) -> float:
        return round(_SMALL_CAPACITY_SHARE * (limit or 0), 1)  # `edge` sets every limit, so none is `None`.

    nodes = [
        replace(node, cpu=reduced(node.cpu), resources={"memory": reduced(node.limit_of("memory"))})
        for node in instance.nodes
    ]
    return replace(
        instance,
        nodes=nodes,
        links=[replace(link, capacity=reduced(link.capacity)) for link in instance.links],
        meta={**instance.meta, "notes": [*instance.meta["notes"], "Capacities are 40 % of the recipe's."]},
    )


def _waxman_chains(seed: int) -> Instance:
    return chains(waxman_graph(_WAXMAN_NODES, seed), seed)


def _small_chains(seed: int) -> Instance:
    """Return eight short chains, which arrive in quick succession on a network of four nodes."""
    return chains(waxman_graph(4, seed, beta=0.8), seed, arrival_rate=0.1, requests=8, chain=4)
