"""Suites of `cost` instances that each differ from training in one way."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vnfgym.catalogue.cost_family import cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import with_drawn_traffic
from vnfgym.catalogue.online_suites import Makers
from vnfgym.catalogue.training import MOST_NODES, random_network
from vnfgym.catalogue.transforms import fail_links, resize_chains, scale_latency_limits, scale_rates
from vnfgym.problem import Instance

_NETWORKS = ("polska", "nobel-us", "newyork", "geant", "janos-us", "nobel-eu")
_LARGER, _LARGER_DEMANDS = 4 * MOST_NODES, 500
_LARGER_DRAWS = (0, 1, 3, 4, 6, 7)  # 2 and 5 are infeasible
_CHANGES: dict[str, Callable[[Instance], Instance]] = {
    "heavier": partial(scale_rates, factor=1.3),
    "longer": partial(resize_chains, length=8),
    "tighter": partial(scale_latency_limits, factor=0.15),
    "failed": partial(fail_links, share=0.15),
}


def _shifted(network: str, change: str) -> Instance:
    return replace(_CHANGES[change](cost(network, conflicts=0)), name=f"cost/{network}-{change}")


def _larger(number: int) -> Instance:
    draws = Draws("larger", number)
    network = with_drawn_traffic(random_network(f"random{_LARGER}", draws, _LARGER), _LARGER_DEMANDS, 0.8, draws)
    return cost(network, number)


def shifted_suites() -> dict[str, Makers]:
    suites: dict[str, Makers] = {
        "cost-larger": {f"cost/random{_LARGER}-{n}": partial(_larger, n) for n in _LARGER_DRAWS}
    }
    for change in _CHANGES:
        suites[f"cost-{change}"] = {f"cost/{name}-{change}": partial(_shifted, name, change) for name in _NETWORKS}
    return suites
