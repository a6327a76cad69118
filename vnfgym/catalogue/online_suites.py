"""The named suites of the `online` family, in whose instances requests arrive one by one.

A suite maps each instance's name to a function that builds it, and `renamed` makes each instance carry that name.
Results are published on these instances, so none may change.

A load is in Erlangs: the mean number of active requests if all were served. At the loads "light", "medium" and "heavy",
least-latency routing rejects about 5, 15 and 30 % of the requests' total rate.
"""

import csv
from dataclasses import replace
from functools import partial
from importlib.resources import files

from vnfgym.catalogue.builders import Suite, renamed, validation_suite
from vnfgym.catalogue.online_family import BLOCKING, online
from vnfgym.catalogue.random_graphs import random_graph
from vnfgym.catalogue.training import TrainingDistribution, online_recipe
from vnfgym.problem import Instance

# Draws random training instances: it picks a network and its traffic, and `online_recipe` makes an instance of
# them. The validation suite is made of fixed draws of the same kind.
ONLINE_TRAINING = TrainingDistribution("online", online_recipe)

# The suite `online-small` has one instance with a few requests on each of these SNDlib networks.
SMALL_NETWORKS = (
    "abilene",
    "polska",
    "nobel-us",
    "atlanta",
    "nobel-germany",
    "geant",
    "france",
    "janos-us",
    "nobel-eu",
    "pdh",
    "di-yuan",
    "newyork",
)
_SMALL_REQUESTS = 10
_SMALL_CHAIN_LENGTH = 3  # the most functions in a request's chain
_SMALL_CAPACITY_SHARE = 0.25  # of the usual cpu and link capacity

# The random network of Sasabe and Hara, "Shortest Path Tour Problem Based Integer Linear Programming for Service
# Chaining in NFV Networks", section V. Instance names call it `gnp`, after the G(n, p) model.
_PAPER_NODES = 200
_PAPER_LINK_PROBABILITY = 0.032
_PAPER_REQUESTS = 160  # a little more than that network can hold
_PAPER_SEEDS = range(3)

_VALIDATION_NUMBERS = range(24)  # Each number seeds one validation instance.


def online_suites() -> dict[str, Suite]:
    """Return the family's suites by name."""
    test = _test_suite()
    # `online` gives these instances just these names, so they need not be renamed.
    paper: Suite = {f"online/gnp{_PAPER_NODES}-{seed}": partial(_paper_instance, seed) for seed in _PAPER_SEEDS}
    small: Suite = {f"online/{network}-small": partial(_small_instance, network) for network in SMALL_NETWORKS}
    return {
        "online-all": test | paper,
        "online-test": test,
        "online-small": renamed(small),
        "online-validation": validation_suite(ONLINE_TRAINING, _VALIDATION_NUMBERS),
    }


def calibrated_loads() -> dict[str, dict[str, float]]:
    """Return the light, medium and heavy load in Erlangs of each test network.

    The test networks are those that the file lists. Their loads were found by simulating the requests of seed 0, and
    are stored so that an improvement to the routing in that simulation changes no instance.
    """
    text = (files("vnfgym.catalogue") / "online_loads.csv").read_text("utf-8")
    loads = {}
    for row in csv.DictReader(text.splitlines()):
        loads[row["network"]] = {load: float(row[load]) for load in BLOCKING}  # Its keys are the three loads' names.
    return loads


def _test_suite() -> Suite:
    """Return an instance for each test network and load. In its name, `-0` is the seed, and "medium" is left out."""
    suite: Suite = {}
    for network, loads in calibrated_loads().items():
        for load, erlangs in loads.items():
            name = f"online/{network}-0" if load == "medium" else f"online/{network}-0-{load}"
            suite[name] = partial(online, network, load=erlangs)
    return renamed(suite)


def _paper_instance(seed: int) -> Instance:
    """Return an instance as in the paper: on a random network, with requests that never leave."""
    graph = random_graph(_PAPER_NODES, _PAPER_LINK_PROBABILITY, seed)
    return online(graph, seed, load=None, requests=_PAPER_REQUESTS)


def _small_instance(network: str) -> Instance:
    """Return an instance with a few requests, and with capacities that are reduced so that those can fill them."""
    # One request arrives per unit of time, so the load is also a request's mean duration: here half of the episode.
    instance = online(network, load=_SMALL_REQUESTS / 2, requests=_SMALL_REQUESTS, chain=_SMALL_CHAIN_LENGTH)
    # `online` gives every node a cpu and every link a capacity, so neither is `None` here.
    return replace(
        instance,
        nodes=[replace(node, cpu=_SMALL_CAPACITY_SHARE * (node.cpu or 0)) for node in instance.nodes],
        links=[replace(link, capacity=_SMALL_CAPACITY_SHARE * (link.capacity or 0)) for link in instance.links],
        meta={**instance.meta, "notes": [*instance.meta["notes"], "Capacities are a quarter of the recipe's."]},
    )
