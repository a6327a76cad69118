"""Between a plan's table of routes and a `Solution`."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from vnfgym.engine.arrays import NONE, REJECTED, SERVED, WAITING, Records
from vnfgym.engine.local_search.solution import RouteTable, new_route_table
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Route, Solution


def route_table_of(router: SingleDemandRouter, solution: Solution) -> RouteTable:
    """Of a valid solution. A demand whose route is too long for the table waits."""
    instance, routes = router.instance, solution.routes or {}
    arcs = {(arc.source, arc.target): index for index, arc in enumerate(instance.arcs)}
    routing = new_route_table(len(instance.demands), router.width)
    for index, demand in enumerate(instance.demands):
        if (route := routes[demand.id]) is None:
            routing.outcomes[index] = REJECTED
        elif len(route.path) <= router.width:
            routing.outcomes[index] = SERVED
            write_steps(route, arcs, routing.steps[index])
    return routing


def write_steps(route: Route, arcs: Mapping[tuple[str, str], int], steps: Records) -> None:
    """Put a route at the start of a row of steps. `arcs` has each arc's index, by its ends."""
    steps = steps[: len(route.path)]
    steps["arc"] = [*(arcs[ends] for ends in pairwise(route.path)), NONE]
    steps["positions"] = 0
    for position, stage in enumerate(route.stages):
        steps["positions"][stage] |= 1 << position


def solution_of(router: SingleDemandRouter, routing: RouteTable) -> Solution:
    """Without the demands that wait. It makes no claims: the checker has not seen it."""
    routes = {
        demand.id: router.engine.route(0, index, routing.steps[index]) if outcome == SERVED else None
        for index, (demand, outcome) in enumerate(zip(router.instance.demands, routing.outcomes.tolist(), strict=True))
        if outcome != WAITING
    }
    return Solution(instance=router.instance.name, routes=routes)


def trimmed(routing: RouteTable) -> RouteTable:
    """A copy that is no wider than its longest route."""
    width = 1
    while width < routing.steps.shape[1] and not (routing.steps["arc"][:, :width] == NONE).any(axis=1).all():
        width *= 2
    return RouteTable(routing.outcomes.copy(), routing.steps[:, :width].copy())


def overwrite(target: RouteTable, source: RouteTable) -> None:
    np.copyto(target.outcomes, source.outcomes)
    np.copyto(target.steps[:, : source.steps.shape[1]].view(np.int64), source.steps.view(np.int64))
