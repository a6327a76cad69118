"""The samplers `FAMILY-wide-train`, on which the shipped policies train, and their validation suites.

A policy that has seen only the 20 to 500 demands of `FAMILY-train` does badly on a handful of demands, and on hundreds
of nodes. A wide sampler mixes that distribution with tiny and large instances, and with *busy* ones: mid-sized networks
with many demands and tight limits, as real traffic matrices have. Its validation suite has fixed draws of each part.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.builders import Suite, validation_suite
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.mixed_objectives import mixed_recipe
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.training import (
    SizeRanges,
    TrainingDistribution,
    bandwidth_recipe,
    consolidation_recipe,
    cost_recipe,
    large_cost_recipe,
    online_recipe,
)
from vnfgym.problem import Instance

_TINY = SizeRanges(nodes=(8, 40), demands=(3, 15))
_BUSY = SizeRanges(nodes=(10, 45), demands=(80, 450))
_WIDE = SizeRanges(nodes=(50, 128), demands=(150, 600))
# Near the end of a trace it costs nothing to admit too much, so a policy learns better from long ones.
_LONG_TRACES = SizeRanges(nodes=(10, 50), demands=(400, 700))


@dataclass(frozen=True)
class Mixture:
    """Draws each instance from one of several distributions."""

    shares: dict[TrainingDistribution, float]  # they sum to 1

    @property
    def most_nodes(self) -> int:
        return max(distribution.most_nodes for distribution in self.shares)

    def __call__(self, rng: np.random.Generator) -> Instance:
        chosen = rng.choice(len(self.shares), p=list(self.shares.values()))
        return list(self.shares)[chosen](rng)


def tiny_cost_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `cost` instance with only a few of its demands. Its nodes keep the slots for all of them."""
    instance = cost_recipe(network, draws)
    return replace(instance, demands=draws.shuffled(instance.demands)[: round(draws.log_uniform(*_TINY.demands))])


def tight_consolidation_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `consolidation` instance in which both the function's capacity and the links' are tight."""
    return consolidation(network, draws.choice(("ml", "ml", "ll")))


def licence_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `bandwidth` instance in which the solver chooses each function's sites."""
    num_nodes = len(network.positions)
    sites = draws.integer(max(2, num_nodes // 5), ceil(num_nodes * 0.6))
    heterogeneity = round(draws.uniform(0, 1.5), 2) if draws.chance(0.3) else None
    return bandwidth(network, sites=sites, heterogeneity=heterogeneity, demands=len(network.traffic))


_TINY_COST = TrainingDistribution("cost", tiny_cost_recipe, "tiny", _TINY._replace(demands=(60, 200)))
_BUSY_COST = TrainingDistribution("cost", large_cost_recipe, "busy", _BUSY)
_WIDE_COST = TrainingDistribution("cost", large_cost_recipe, "wide", _WIDE)
_TINY_CONSOLIDATION = TrainingDistribution("consolidation", consolidation_recipe, "tiny", _TINY)
_BUSY_CONSOLIDATION = TrainingDistribution("consolidation", tight_consolidation_recipe, "busy", _BUSY)
_WIDE_CONSOLIDATION = TrainingDistribution("consolidation", consolidation_recipe, "wide", _WIDE)
_TINY_BANDWIDTH = TrainingDistribution("bandwidth", licence_recipe, "tiny", _TINY._replace(nodes=(8, 20)))
_BUSY_BANDWIDTH = TrainingDistribution("bandwidth", licence_recipe, "busy", SizeRanges((10, 30), (150, 350)))
_WIDE_BANDWIDTH = TrainingDistribution("bandwidth", licence_recipe, "wide", SizeRanges((30, 64), (200, 400)))
_LONG_ONLINE = TrainingDistribution("online", partial(online_recipe, loads=(0.6, 1.6)), "long", _LONG_TRACES)
_WIDE_ONLINE = TrainingDistribution("online", online_recipe, "wide", _LONG_TRACES._replace(nodes=(50, 100)))

WIDE_TRAINING = {
    "cost": Mixture(
        {
            TrainingDistribution("cost", cost_recipe): 0.35,
            TrainingDistribution("cost", mixed_recipe, "mixed"): 0.04,
            _TINY_COST: 0.25,
            _BUSY_COST: 0.28,
            _WIDE_COST: 0.08,
        }
    ),
    "consolidation": Mixture(
        {
            TrainingDistribution("consolidation", consolidation_recipe): 0.3,
            _TINY_CONSOLIDATION: 0.1,
            _BUSY_CONSOLIDATION: 0.57,
            _WIDE_CONSOLIDATION: 0.03,
        }
    ),
    "bandwidth": Mixture(
        {
            TrainingDistribution("bandwidth", bandwidth_recipe): 0.1,
            _TINY_BANDWIDTH: 0.15,
            _BUSY_BANDWIDTH: 0.72,
            _WIDE_BANDWIDTH: 0.03,
        }
    ),
    "online": Mixture({TrainingDistribution("online", online_recipe): 0.15, _LONG_ONLINE: 0.83, _WIDE_ONLINE: 0.02}),
}


def wide_suites() -> dict[str, Suite]:
    """Return the validation suite of each wide sampler."""
    return {
        "cost-wide-validation": (
            validation_suite(_TINY_COST, range(8))
            | validation_suite(_BUSY_COST, range(16))
            | validation_suite(_WIDE_COST, range(4))
        ),
        "consolidation-wide-validation": (
            validation_suite(_TINY_CONSOLIDATION, range(4)) | validation_suite(_BUSY_CONSOLIDATION, range(24))
        ),
        "bandwidth-wide-validation": (
            validation_suite(_TINY_BANDWIDTH, range(4)) | validation_suite(_BUSY_BANDWIDTH, range(12))
        ),
        "online-wide-validation": validation_suite(_LONG_ONLINE, range(24)),
    }
