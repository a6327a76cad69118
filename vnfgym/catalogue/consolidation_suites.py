"""The named suites of the `consolidation` family, whose instances minimise the number of copies of a function.

In a name such as `consolidation/polska-ml`, the two letters are the level: the function's capacity (high, medium or
low), then the links' capacity (high or low). Names that end in `-paper` are the instances of *the papers*, the two
by Addis, Carello and Gao that `consolidation_family.py` cites. In those, each demand runs from the end that comes first
in the list of nodes. The others keep each demand's direction as SNDlib lists it. Results are published on all these
instances, so none may change.

A suite maps each instance's name to a function that builds it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle

from vnfgym.catalogue.backbones import BACKBONES, backbone
from vnfgym.catalogue.builders import Suite, validation_suite
from vnfgym.catalogue.consolidation_family import LEVELS, LOW_LINK_LEVELS, Level, consolidation, published_capacities
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import named_network
from vnfgym.catalogue.training import LARGE, TrainingDistribution, consolidation_recipe
from vnfgym.problem import Instance

# Draws random training instances: it picks a network and its traffic, and `consolidation_recipe` makes an instance of
# them. The validation suite is made of fixed draws of the same kind.
CONSOLIDATION_TRAINING = TrainingDistribution("consolidation", consolidation_recipe)
LARGE_CONSOLIDATION_TRAINING = TrainingDistribution("consolidation", consolidation_recipe, "large", LARGE)

# Networks of SNDlib, a public library of backbone topologies and their traffic.
_TEST_NETWORKS = (
    "atlanta",
    "cost266",
    "france",
    "giul39",
    "india35",
    "janos-us",
    "janos-us-ca",
    "newyork",
    "nobel-eu",
    "nobel-us",
    "norway",
    "pioro40",
    "polska",
    "sun",
)
# The networks for which the papers report a bound or a solution at every level with a low link capacity.
_NETWORKS_WITH_RESULTS = sorted((*_TEST_NETWORKS, "geant", "germany50"))
_SMALL_DEMANDS = 10  # in each instance of `consolidation-small`
# Each number seeds one validation instance. These are the lowest 24 numbers whose instances were solved by routing the
# demands greedily, one by one. They are listed, so that an improvement to that heuristic does not change the suite.
_VALIDATION_NUMBERS = tuple(number for number in range(28) if number not in (0, 3, 12, 19))
_LARGE_VALIDATION_NUMBERS = tuple(range(6))
_BACKBONE_LEVELS: tuple[Level, ...] = ("ml", "ll")  # the backbones take them in turn


def consolidation_suites() -> dict[str, Suite]:
    """Return the family's suites by name."""
    # The papers publish the function and link capacities of each network. This has those whose demands we have in full.
    all_networks = sorted(published_capacities())
    return {
        "consolidation-all": _sndlib_suite(all_networks, LEVELS),
        # These have the published capacities but SNDlib's directions, so they are not the papers' instances.
        "consolidation-published": _sndlib_suite(_TEST_NETWORKS, LOW_LINK_LEVELS),
        "consolidation-paper": _paper_suite(_NETWORKS_WITH_RESULTS),
        "consolidation-paper-all": _paper_suite(all_networks),
        "consolidation-test": _sndlib_suite(_TEST_NETWORKS, ("ml", "ll")),
        "consolidation-small": {
            f"consolidation/{network}-small": partial(_small_instance, network) for network in _TEST_NETWORKS
        },
        "consolidation-validation": validation_suite(CONSOLIDATION_TRAINING, _VALIDATION_NUMBERS),
        "consolidation-large-validation": validation_suite(LARGE_CONSOLIDATION_TRAINING, _LARGE_VALIDATION_NUMBERS),
        "consolidation-backbones": {
            f"consolidation/{name}-{level}": partial(_backbone_instance, name, level)
            for name, level in zip(BACKBONES, cycle(_BACKBONE_LEVELS))
        },
    }


def _sndlib_suite(networks: Sequence[str], levels: Sequence[Level]) -> Suite:
    """Return the suite of these networks at these levels, with the demands as SNDlib lists them."""
    return {
        f"consolidation/{network}-{level}": partial(consolidation, network, level)
        for network in networks
        for level in levels
    }


def _paper_suite(networks: Sequence[str]) -> Suite:
    """Return the suite of the papers' instances on these networks, at each level with a low link capacity."""
    return {
        f"consolidation/{network}-{level}-paper": partial(consolidation, network, level, paper=True)
        for network in networks
        for level in LOW_LINK_LEVELS
    }


def _backbone_instance(name: str, level: Level) -> Instance:
    return consolidation(backbone(name), level)


def _small_instance(network_name: str) -> Instance:
    """Return an instance of a few random demands of the network, with capacities that are derived for those."""
    network = named_network(network_name)
    # `Draws` is a random number generator, which is seeded with all its arguments.
    traffic = Draws("small", network_name).shuffled(network.traffic)[:_SMALL_DEMANDS]
    network = replace(network, traffic=tuple(traffic)).with_note(f"{_SMALL_DEMANDS} of its demands, drawn at random.")
    # The published capacities are looked up only for a network that is passed by its name, so they do not apply here.
    return replace(consolidation(network, "ml"), name=f"consolidation/{network_name}-small")
