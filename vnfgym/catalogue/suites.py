"""The index of all names in the catalogue.

A fixed instance has a name such as `cost/abilene-0`, and never changes. A suite, such as `cost-test`, is a list of
fixed instances. A sampler, such as `cost-train`, draws endless instances for training. The families of
instances define their suites in modules of their own.
"""

import functools

from vnfgym.catalogue import cost_family, online_family
from vnfgym.catalogue.bandwidth_suites import BANDWIDTH_TRAINING, bandwidth_suites
from vnfgym.catalogue.builders import Builder, Suite
from vnfgym.catalogue.consolidation_suites import (
    CONSOLIDATION_TRAINING,
    LARGE_CONSOLIDATION_TRAINING,
    consolidation_suites,
)
from vnfgym.catalogue.cost_suites import COST_TRAINING, LARGE_COST_TRAINING, MIXED_COST_TRAINING, cost_suites
from vnfgym.catalogue.edge_suites import CHAINS_SAMPLER, EDGE_SAMPLER, chains_suites, edge_suites
from vnfgym.catalogue.online_suites import ONLINE_TRAINING, online_suites
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.training import MAX_LINKS, TrainingDistribution
from vnfgym.catalogue.wide_training import WIDE_TRAINING, Mixture, wide_suites
from vnfgym.problem.errors import InputError, unknown


def _sampler(distribution: TrainingDistribution | Mixture, functions: int, chain: int) -> Sampler:
    """Return a sampler of instances with at most `functions` functions, and chains no longer than `chain`.

    An environment pads its observations to these sizes. Each undirected link counts as two arcs.
    """
    nodes = distribution.most_nodes
    links = max(MAX_LINKS, 2 * nodes)  # as in `random_network`
    return Sampler(distribution, nodes=nodes, arcs=2 * links, functions=functions, chain=chain)


# Each `*_TRAINING` is a function that draws one random instance of its family. `FUNCTIONS` lists a family's network
# functions, and `bandwidth` uses those of `cost`. `chain` is the length of the longest chain in that family's draws.
SAMPLERS = {
    "cost-train": _sampler(COST_TRAINING, functions=len(cost_family.FUNCTIONS), chain=5),
    "consolidation-train": _sampler(CONSOLIDATION_TRAINING, functions=1, chain=1),
    "bandwidth-train": _sampler(BANDWIDTH_TRAINING, functions=len(cost_family.FUNCTIONS), chain=5),
    "online-train": _sampler(ONLINE_TRAINING, functions=len(online_family.FUNCTIONS), chain=5),
    "cost-mixed-train": _sampler(MIXED_COST_TRAINING, functions=len(cost_family.FUNCTIONS), chain=5),
    "cost-large-train": _sampler(LARGE_COST_TRAINING, functions=len(cost_family.FUNCTIONS), chain=5),
    "consolidation-large-train": _sampler(LARGE_CONSOLIDATION_TRAINING, functions=1, chain=1),
    "cost-wide-train": _sampler(WIDE_TRAINING["cost"], functions=len(cost_family.FUNCTIONS), chain=5),
    "consolidation-wide-train": _sampler(WIDE_TRAINING["consolidation"], functions=1, chain=1),
    "bandwidth-wide-train": _sampler(WIDE_TRAINING["bandwidth"], functions=len(cost_family.FUNCTIONS), chain=5),
    "online-wide-train": _sampler(WIDE_TRAINING["online"], functions=len(online_family.FUNCTIONS), chain=5),
    "edge-train": EDGE_SAMPLER,
    "chains-train": CHAINS_SAMPLER,
}


@functools.cache
def _suites() -> dict[str, Suite]:
    """Return all suites by name. Each maps the names of its instances to the functions that build them."""
    of_version_1 = cost_suites() | consolidation_suites() | bandwidth_suites() | online_suites() | wide_suites()
    return of_version_1 | edge_suites() | chains_suites()


@functools.cache
def fixed_instances() -> dict[str, Builder]:
    """Return, for the name of each fixed instance, the function that builds it."""
    builders: dict[str, Builder] = {}
    for suite_builders in _suites().values():
        builders.update(suite_builders)
    return builders


def suite_names() -> list[str]:
    """Return the names of all suites. Samplers are not among them."""
    return list(_suites())


def suite(name: str) -> list[str]:
    """List the instances of a suite.

    Args:
        name: The suite, such as "cost-test".

    Returns:
        The names of its instances, which `load` takes.

    Raises:
        InputError: If there is no such suite, or the name is that of an endless sampler, such as "cost-train".
    """
    if name in SAMPLERS:
        # Each sampler `FAMILY-train` has a suite `FAMILY-validation` of fixed instances of the same kind.
        raise InputError(f"{name} is an endless sampler, not a fixed suite. Try {name.replace('train', 'validation')}.")
    if name not in _suites():
        raise InputError(unknown("suite", name, _suites()))
    return list(_suites()[name])
