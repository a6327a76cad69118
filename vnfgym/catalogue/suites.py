"""The names in the catalogue: its fixed instances, its suites and its samplers."""

import functools
from dataclasses import replace
from functools import partial
from typing import cast

from vnfgym.catalogue import online_family
from vnfgym.catalogue.consolidation_family import (
    LEVELS,
    LOW_LINK_LEVELS,
    PUBLISHED,
    REPORTED,
    Level,
    consolidation,
    published_capacities,
)
from vnfgym.catalogue.cost_family import CONFLICTS, FUNCTIONS, cost
from vnfgym.catalogue.cost_suites import shifted_suites
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import named_network
from vnfgym.catalogue.online_suites import Makers, bandwidth_suites, online_suites
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.training import (
    MOST_LINKS,
    MOST_NODES,
    TrainingDraw,
    bandwidth_recipe,
    consolidation_recipe,
    cost_recipe,
    online_recipe,
)
from vnfgym.problem import Instance
from vnfgym.problem.errors import InputError, unknown

_COST_DRAW = TrainingDraw("cost", cost_recipe)
_CONSOLIDATION_DRAW = TrainingDraw("consolidation", consolidation_recipe)
_BANDWIDTH_DRAW = TrainingDraw("bandwidth", bandwidth_recipe)
_ONLINE_DRAW = TrainingDraw("online", online_recipe)

SAMPLERS = {
    "cost-train": Sampler(_COST_DRAW, nodes=MOST_NODES, arcs=2 * MOST_LINKS, functions=len(FUNCTIONS), chain=5),
    "consolidation-train": Sampler(_CONSOLIDATION_DRAW, nodes=MOST_NODES, arcs=2 * MOST_LINKS, functions=1, chain=1),
    "bandwidth-train": Sampler(
        _BANDWIDTH_DRAW, nodes=MOST_NODES, arcs=2 * MOST_LINKS, functions=len(FUNCTIONS), chain=5
    ),
    "online-train": Sampler(
        _ONLINE_DRAW, nodes=MOST_NODES, arcs=2 * MOST_LINKS, functions=len(online_family.FUNCTIONS), chain=5
    ),
}

# The first draws that the engine's construction completed. They are listed so that a better engine changes nothing.
_COST_VALIDATION = tuple(number for number in range(27) if number not in (3, 24, 25))
_CONSOLIDATION_VALIDATION = tuple(number for number in range(28) if number not in (0, 3, 12, 19))
_BANDWIDTH_VALIDATION = tuple(number for number in range(27) if number not in (5, 7, 18))
_COST_SMALL_DEMANDS = 5
_CONSOLIDATION_SMALL_DEMANDS = 10


def _small_cost(network: str, demands: int) -> Instance:
    full = cost(network, 0)
    kept = sorted(Draws("small", network).shuffled(range(len(full.demands)))[:demands])
    notes = [*full.meta["notes"], f"{demands} demands of {full.name}, drawn at random."]
    return replace(
        full, name=f"cost/{network}-small", demands=[full.demands[i] for i in kept], meta={**full.meta, "notes": notes}
    )


def _small_consolidation(name: str, demands: int) -> Instance:
    network = named_network(name)
    cut = replace(network, traffic=tuple(Draws("small", name).shuffled(network.traffic)[:demands]))
    instance = consolidation(cut.noting(f"{demands} of its demands, drawn at random."), "ml")
    return replace(instance, name=f"consolidation/{name}-small")


@functools.cache
def _suites() -> dict[str, Makers]:
    def costs(seeds: int) -> Makers:
        return {f"cost/{n}-{seed}": partial(cost, n, seed) for n in CONFLICTS for seed in range(seeds)}

    def consolidations(networks: tuple[str, ...], levels: tuple[str, ...]) -> Makers:
        return {
            f"consolidation/{n}-{lv}": partial(consolidation, n, cast(Level, lv)) for n in networks for lv in levels
        }

    def of_the_papers(networks: tuple[str, ...]) -> Makers:
        return {
            f"consolidation/{network}-{level}-paper": partial(consolidation, network, cast(Level, level), paper=True)
            for network in networks
            for level in LOW_LINK_LEVELS
        }

    def validation(draw: TrainingDraw, numbers: tuple[int, ...]) -> Makers:
        return {f"{draw.family}/validation-{number}": partial(draw.validation, number) for number in numbers}

    return {
        "cost-all": costs(10),
        "cost-test": costs(2),
        "cost-small": {f"cost/{n}-small": partial(_small_cost, n, _COST_SMALL_DEMANDS) for n in CONFLICTS},
        "cost-validation": validation(_COST_DRAW, _COST_VALIDATION),
        **shifted_suites(),
        "consolidation-all": consolidations(tuple(sorted(published_capacities())), LEVELS),
        "consolidation-published": consolidations(PUBLISHED, LOW_LINK_LEVELS),
        "consolidation-paper": of_the_papers(REPORTED),
        "consolidation-paper-all": of_the_papers(tuple(sorted(published_capacities()))),
        "consolidation-test": consolidations(PUBLISHED, ("ml", "ll")),
        "consolidation-small": {
            f"consolidation/{n}-small": partial(_small_consolidation, n, _CONSOLIDATION_SMALL_DEMANDS)
            for n in PUBLISHED
        },
        "consolidation-validation": validation(_CONSOLIDATION_DRAW, _CONSOLIDATION_VALIDATION),
        **bandwidth_suites(),
        "bandwidth-validation": validation(_BANDWIDTH_DRAW, _BANDWIDTH_VALIDATION),
        **online_suites(),
        "online-validation": validation(_ONLINE_DRAW, tuple(range(24))),
    }


@functools.cache
def fixed_instances() -> Makers:
    """What makes each fixed instance, by name."""
    return {name: make for makers in _suites().values() for name, make in makers.items()}


def suite_names() -> list[str]:
    """The names of the fixed suites."""
    return list(_suites())


def suite(name: str) -> list[str]:
    """The names of a fixed suite's instances."""
    if name in SAMPLERS:
        raise InputError(f"{name} is an endless sampler, not a fixed suite. Try {name.replace('train', 'validation')}.")
    if name not in _suites():
        raise InputError(unknown("suite", name, _suites()))
    return list(_suites()[name])
