"""The bounds that take seconds, as jobs for a worker process. Deadlines are by `time.time()`."""

import time
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.duals import find_all_reach
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.route_table import RouteTable
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance

from ..lp.lower_bound import Bound, objective_step, proven, rounded_up
from ..lp.placement_model import PlacementModel
from .counting import fewest_active
from .grouped_flow import grouped_flow_bound
from .needs import needs
from .route_lp.branching import Tree
from .route_lp.generation import RouteLp
from .route_lp.named_prices import named_prices

_MOST_ADVICE = 12


class Advice(NamedTuple):
    sites: BoolArray  # (nodes, functions)


class RootPrices(NamedTuple):
    named: dict[str, Any]


Tell = Callable[[Bound | Advice | RootPrices], None]


def prove_by_flow(instance: Instance, objective: float, deadline: float, tell: Tell) -> None:
    """Tell of the grouped-flow bound. It stops once that meets the objective of a known solution."""
    router, frame = prepared(instance)
    step = objective_step(router.encoded)
    value = rounded_up(grouped_flow_bound(router, frame, deadline, objective - 0.5 * step), step)
    tell(Bound(value, "grouped flow" if value < inf else "the limits cannot be met even if demands are split"))


def prove_by_routes(
    instance: Instance, start: RouteTable | None, objective: float, deadline: float, priced: bool, tell: Tell
) -> None:
    """Tell of each better bound of the route LP, of the sites that it favours, and if `priced` of its root's prices."""
    router, frame = prepared(instance)
    lp, step = RouteLp(router, frame), objective_step(router.encoded)
    cutoff = inf if priced else max(objective - 0.99 * step, objective * (1 - 1e-6) * (not step))
    tree, told, advised = Tree(lp, lp.first_master(start), cutoff), 0.0, set[bytes]()
    worst = worst_objective(router.encoded)
    seen = 0  # branches
    for bound in tree.bounds():
        if (value := proven(bound, step, worst)) > told:
            told = value
            tell(Bound(value, "route LP" if value < inf else "the route LP has no solution"))
        if time.time() >= deadline or value == inf or (value >= objective and (tree.relaxed or not priced)):
            break
        if tree.relaxed > seen:
            seen, variables = tree.relaxed, tree.finished.variables
            if priced and seen == 1 and tree.prices is not None:
                tell(RootPrices(named_prices(instance, router.encoded, tree.prices)))
            active, sites = variables[frame.active], variables[frame.counts] > 0.3
            is_whole = np.abs(active - active.round()).max() < 0.1
            if is_whole and len(advised) < _MOST_ADVICE and (key := sites.any(axis=1).tobytes()) not in advised:
                advised.add(key)
                tell(Advice(sites))
    if priced and not seen and tree.prices is not None:
        tell(RootPrices(named_prices(instance, router.encoded, tree.prices)))


def prepared(instance: Instance) -> tuple[SingleDemandRouter, PlacementModel]:
    router = SingleDemandRouter(instance)
    find_all_reach(router)
    frame, needed = PlacementModel(router.encoded), needs(router)
    frame.require(np.array([need.instances for need in needed]), fewest_active(router, needed))
    return router, frame
