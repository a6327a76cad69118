"""The named suites of the `cost` family, whose instances minimise the cost of a deployment.

Five of them test how a trained policy generalises. `cost-larger` has random networks that are larger than any in
training. `cost-heavier`, `cost-longer`, `cost-tighter` and `cost-failed` each apply one transform to instances on
SNDlib networks. `cost-backbones` has large backbone networks, and the `cost-mixed` suites have other terms in the
objective. Results are published on the instances of every suite here, so none may change.

A suite maps each instance's name to a function that builds it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vnfgym.catalogue.backbones import BACKBONES, backbone
from vnfgym.catalogue.builders import Suite, validation_suite
from vnfgym.catalogue.cost_family import CONFLICTS, cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.mixed_objectives import mixed_recipe
from vnfgym.catalogue.networks import DEFAULT_RATE_SIGMA, named_network, with_drawn_traffic
from vnfgym.catalogue.training import (
    LARGE,
    MAX_NODES,
    TrainingDistribution,
    cost_recipe,
    large_cost_recipe,
    random_network,
)
from vnfgym.catalogue.transforms import fail_links, resize_chains, scale_latency_limits, scale_rates
from vnfgym.problem import Instance

# Draws random training instances: it picks a network and its traffic, and `cost_recipe` makes an instance of
# them. The validation suite is made of fixed draws of the same kind.
COST_TRAINING = TrainingDistribution("cost", cost_recipe)
LARGE_COST_TRAINING = TrainingDistribution("cost", large_cost_recipe, "large", LARGE)
MIXED_COST_TRAINING = TrainingDistribution("cost", mixed_recipe, "mixed")

# The SNDlib networks of Mouaci, Gourdin, Ljubić and Perrot, whose paper the family follows. `CONFLICTS` is a table
# with an entry for each of them, and only its keys are used here.
_PAPER_NETWORKS = tuple(CONFLICTS)
_SMALL_DEMANDS = 5  # in each instance of `cost-small`; few enough to prove an optimum in seconds
# Each number seeds one validation instance. These are the first 24 that were solved by routing the demands greedily,
# one by one. They are listed, so that an improvement to that heuristic does not change the suite.
_VALIDATION_NUMBERS = tuple(number for number in range(27) if number not in (3, 24, 25))
# The first numbers whose instances have a solution.
_LARGE_VALIDATION_NUMBERS = tuple(range(10))
_MIXED_VALIDATION_NUMBERS = tuple(number for number in range(22) if number not in (9, 14))

# The instances of `cost-larger`.
_LARGER_NODES = 4 * MAX_NODES  # four times the largest training network
_LARGER_DEMANDS = 500
_LARGER_SEEDS = (0, 1, 3, 4, 6, 7)  # Seeds 2 and 5 give infeasible instances.

# Each transform gives one suite, such as `cost-heavier`, with an instance on each of these networks.
_TRANSFORMED_NETWORKS = ("polska", "nobel-us", "newyork", "geant", "janos-us", "nobel-eu")
_TRANSFORMS: dict[str, Callable[[Instance], Instance]] = {
    "heavier": partial(scale_rates, factor=1.3),
    "longer": partial(resize_chains, length=8),  # chains of 8 functions, in place of 5, at 5/8 of the rates
    "tighter": partial(scale_latency_limits, factor=0.15),
    "failed": partial(fail_links, share=0.15),  # This share of the links is removed.
}


def cost_suites() -> dict[str, Suite]:
    """Return the family's suites by name."""
    suites: dict[str, Suite] = {
        "cost-all": _seeded_suite(num_seeds=10),
        "cost-test": _seeded_suite(num_seeds=2),
        "cost-small": {f"cost/{network}-small": partial(_small_instance, network) for network in _PAPER_NETWORKS},
        "cost-validation": validation_suite(COST_TRAINING, _VALIDATION_NUMBERS),
        "cost-larger": {
            f"cost/random{_LARGER_NODES}-{seed}": partial(_larger_instance, seed) for seed in _LARGER_SEEDS
        },
        "cost-backbones": {f"cost/{name}-0": partial(_backbone_instance, name) for name in BACKBONES},
        "cost-large-validation": validation_suite(LARGE_COST_TRAINING, _LARGE_VALIDATION_NUMBERS),
        "cost-mixed-validation": validation_suite(MIXED_COST_TRAINING, _MIXED_VALIDATION_NUMBERS),
        "cost-mixed-test": {f"cost/{network}-mixed": partial(_mixed_instance, network) for network in _PAPER_NETWORKS},
    }
    for transform in _TRANSFORMS:
        suites[f"cost-{transform}"] = {
            f"cost/{network}-{transform}": partial(_transformed_instance, network, transform)
            for network in _TRANSFORMED_NETWORKS
        }
    return suites


def _seeded_suite(num_seeds: int) -> Suite:
    """Return the suite of the paper's networks, each with the first `num_seeds` seeds."""
    return {
        f"cost/{network}-{seed}": partial(cost, network, seed)
        for network in _PAPER_NETWORKS
        for seed in range(num_seeds)
    }


def _small_instance(network: str) -> Instance:
    """Return the network's instance of seed 0, with only a few random demands."""
    full = cost(network, 0)
    # `Draws` is a random number generator, which is seeded with all its arguments.
    kept_indices = sorted(Draws("small", network).shuffled(range(len(full.demands)))[:_SMALL_DEMANDS])
    notes = [*full.meta["notes"], f"{_SMALL_DEMANDS} demands of {full.name}, drawn at random."]
    return replace(
        full,
        name=f"cost/{network}-small",
        demands=[full.demands[index] for index in kept_indices],
        meta={**full.meta, "notes": notes},
    )


def _larger_instance(seed: int) -> Instance:
    """Return an instance on a random network that is larger than any in training."""
    draws = Draws("larger", seed)
    network = random_network(f"random{_LARGER_NODES}", draws, _LARGER_NODES)
    # The demands join random pairs of nodes, and have log-normal rates with this sigma.
    network = with_drawn_traffic(network, _LARGER_DEMANDS, DEFAULT_RATE_SIGMA, draws)
    return cost(network, seed)


def _backbone_instance(name: str) -> Instance:
    return cost(backbone(name))


def _mixed_instance(network: str) -> Instance:
    return replace(mixed_recipe(named_network(network), Draws("mixed", network)), name=f"cost/{network}-mixed")


def _transformed_instance(network: str, transform: str) -> Instance:
    """Return the network's instance of seed 0 after this transform.

    It has no conflicts, which are demands that must run two of their functions on different nodes.
    """
    instance = _TRANSFORMS[transform](cost(network, conflicts=0))
    return replace(instance, name=f"cost/{network}-{transform}")
