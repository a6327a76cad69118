"""A table with a row of steps for each route: how the local search and column generation hold many routes at once.

Each step runs a set of chain positions, as a bit mask, on a node and then crosses an arc. The last step's arc is NONE,
and the rest of the row means nothing. A demand *waits* while it has neither a route nor a rejection. The functions here
take a `SingleDemandRouter` only for what it holds: an instance, its arrays, and the `width` of a row. Its
arrays have the demands in the instance's order, so one index serves for both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Records
from vnfgym.engine.bits import lowest_bit, without_lowest_bit
from vnfgym.engine.jit import kernel
from vnfgym.engine.model import Problem, problem_at
from vnfgym.engine.objective import route_cost
from vnfgym.engine.resources import list_uses, new_uses
from vnfgym.engine.routes import REJECTED, SERVED, STEP, WAITING, first_node, write_steps
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem.solution import Route, Solution


class RouteTable(NamedTuple):
    """An outcome and a route for each demand, in the order in which the instance lists them."""

    outcomes: NDArray[np.int8]  # (demands,) WAITING, SERVED or REJECTED
    steps: Records  # (demands, width)


class RouteFacts(NamedTuple):
    """What some routes cost, where they run their functions, and what they take."""

    costs: FloatArray  # (routes,) what each adds to the objective, without instances and activations
    hosts: NDArray[np.int32]  # (routes, longest chain) the node of each position, or NONE past the chain's end
    uses: Records  # a record for each amount that a route takes from a shared capacity, route after route
    users: IntArray  # for each use, the index of its route


def new_route_table(demands: int, width: int) -> RouteTable:
    """Return a table in which every demand waits."""
    table = RouteTable(np.zeros(demands, np.int8), np.zeros((demands, width), STEP))
    table.steps["arc"][:, 0] = NONE
    return table


def route_table_of(router: SingleDemandRouter, solution: Solution) -> RouteTable:
    """Return the routes of a valid solution. A demand whose route is too long for a row is left waiting.

    That is rare: the width of a row is capped only to save memory on a large instance.
    """
    instance = router.instance
    routes = solution.routes or {}
    arc_numbers = {(arc.source, arc.target): index for index, arc in enumerate(instance.arcs)}
    node_numbers = {node.id: index for index, node in enumerate(instance.nodes)}
    table = new_route_table(len(instance.demands), router.width)
    for index, demand in enumerate(instance.demands):
        route = routes[demand.id]
        if route is None:
            table.outcomes[index] = REJECTED
        elif len(route.path) <= router.width:
            table.outcomes[index] = SERVED
            write_steps(route, arc_numbers, table.steps[index])
            if demand.source is None:
                table.steps["start"][index, 0] = node_numbers[route.path[0]]
    return table


def solution_of(router: SingleDemandRouter, table: RouteTable) -> Solution:
    """Return a table's routes, without the demands that wait. It is unchecked, and has no status."""
    routes: dict[str, Route | None] = {}
    for index, outcome in enumerate(table.outcomes.tolist()):
        demand = router.instance.demands[index]
        if outcome == SERVED:
            routes[demand.id] = router.engine.route(0, index, table.steps[index])  # 0: the engine's only instance
        elif outcome != WAITING:
            routes[demand.id] = None
    return Solution(instance=router.instance.name, routes=routes)


def trimmed(table: RouteTable) -> RouteTable:
    """Return a copy that is at most twice as wide as its longest route."""
    width = 1
    while width < table.steps.shape[1] and not _all_routes_end(table.steps[:, :width]):
        width *= 2
    return RouteTable(table.outcomes.copy(), table.steps[:, :width].copy())


def _all_routes_end(steps: Records) -> bool:
    return bool((steps["arc"] == NONE).any(axis=1).all())


def overwrite(target: RouteTable, source: RouteTable) -> None:
    """Copy all outcomes and routes to a table that is at least as wide."""
    np.copyto(target.outcomes, source.outcomes)
    # All fields of a step are int64, and NumPy copies plain integers much faster than records.
    np.copyto(target.steps[:, : source.steps.shape[1]].view(np.int64), source.steps.view(np.int64))


def describe_routes(router: SingleDemandRouter, demands: IntArray, steps: Records) -> RouteFacts:
    """Describe the routes in the rows of `steps`. Row i is a route of the demand `demands[i]`."""
    problem = router.encoded
    total_steps = int(np.argmax(steps["arc"] == NONE, axis=1).sum()) + len(demands)
    total_positions = int(problem.demands["length"][demands].sum())
    uses = new_uses(total_steps, total_positions, problem.node_limits.shape[1])  # last: kinds of node resource
    hosts = np.full((len(demands), problem.demands["length"].max(initial=1)), NONE, np.int32)
    facts = RouteFacts(np.zeros(len(demands)), hosts, uses, np.zeros(len(uses), np.int64))
    count = _describe_routes(router.engine.problem, demands, steps, facts)
    return facts._replace(uses=facts.uses[:count], users=facts.users[:count])


@kernel
def _describe_routes(problems: Problem, demands: IntArray, routes: Records, facts: RouteFacts) -> int:
    """Fill in the facts, and return the number of uses."""
    problem = problem_at(problems, 0)  # the arrays are a batch of one
    count = 0
    for row in range(len(demands)):
        demand = problem.demands[demands[row]]
        facts.costs[row] = route_cost(problem, demand, routes[row])
        # `list_uses` writes the route's uses and returns their number. The 1.0 leaves their amounts unscaled.
        for _ in range(list_uses(problem, demand, routes[row], 1.0, facts.uses[count:])):
            facts.users[count] = row
            count += 1
        node = first_node(demand, routes[row])
        for step in routes[row]:
            positions = step.positions
            while positions:
                facts.hosts[row, lowest_bit(positions)] = node
                positions = without_lowest_bit(positions)
            if step.arc == NONE:
                break
            node = problem.arcs[step.arc].head
    return count
