"""The local search's moves of several demands at once: ruin and recreate, and ejection chains.

Each starts from one resource, often an overloaded one, and is undone if it leaves the energy (the objective plus the
penalties on overloads) too high. A *resource* is the index of a capacity that demands share: an arc, a node's cpu, a
node's slots for instances, or a *pool*, which is the instances of one function on one node. Pools come last in the
numbering, at `first_pool + node * num_functions + function`.

`index` is always a demand's index. `reroute` gives a removed demand its cheapest route, avoiding the resource in its
last argument, and returns the energy that this adds. `list_touched` writes the resources that a demand competes for to
`solution.touched`, and returns their number. `change_loads` adds a demand's route to the loads with a last argument of
1, or takes it off with -1, and returns the change in energy.
"""

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.jit import inlined, routine, spliced
from vnfgym.engine.local_search.penalties import change_loads, is_overloaded, list_touched
from vnfgym.engine.local_search.rerouting import reroute
from vnfgym.engine.local_search.solution import WorkingSolution, draw_below, draw_uniform
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import pool_resource
from vnfgym.engine.routes import copy_route
from vnfgym.engine.routing.dispatch import TableRouters
from vnfgym.engine.state import State

_LONGEST_EJECTION_CHAIN = 4  # in demands
_CHANCE_OF_RELATED_RESOURCE = 0.5  # that ruining goes on from another resource; more spreads the ruin wider
_MOST_TRIES_FOR_A_USER = 500  # the random demands to draw in search of one that uses a given resource
_ROUNDING_MARGIN = 1e-9  # in a typical demand's cost; so that rounding cannot pass for a gain


@spliced
def ruin_and_recreate(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, resource: int, size: int
) -> None:
    """Remove up to `size` users of a resource and of related ones, and reroute them in turn. Undo that if it is worse.

    The scheme is that of Schrimpf et al. (2000).
    """
    energy_change = 0.0
    num_removed = 0
    while num_removed < size:
        index = _random_user(problem, solution, resource, num_removed)
        if index == NONE:
            break
        if draw_uniform(solution) < _CHANCE_OF_RELATED_RESOURCE:
            resource = _related_resource(problem, solution, index, resource)
        energy_change += _remove(problem, solution, index, num_removed)
        num_removed += 1
    first = draw_below(solution, num_removed)  # they are rerouted in the order of removal, from a random start
    for turn in range(num_removed):
        index = solution.removed_demands[(first + turn) % num_removed]
        energy_change += reroute(problem, state, routers, solution, index, NONE)
    if energy_change > 0:
        _put_back(problem, solution, num_removed)


@spliced
def ejection_chain(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, resource: int, allowance: float
) -> None:
    """Force a demand off a resource, then reroute one that it now crowds, and so on (Glover, 1996).

    The chain ends, and is kept, as soon as its total change in energy is below `allowance`. If that never happens, it
    is undone. An allowance above 0 lets a slightly worse solution through.

    The demands are picked at random. When two of them swap resources, each load changes by only the difference of their
    rates. So a chain can remove an overload that is smaller than any one demand, and fill a resource to the last unit.
    """
    energy_change = 0.0
    num_removed = 0
    while num_removed < _LONGEST_EJECTION_CHAIN and resource != NONE:
        index = _random_user(problem, solution, resource, num_removed)
        if index == NONE:
            break
        banned = resource if num_removed == 0 else NONE  # only the first is forced off; the others follow the prices
        energy_change += _remove(problem, solution, index, num_removed)
        energy_change += reroute(problem, state, routers, solution, index, banned)
        num_removed += 1
        if energy_change < allowance - _ROUNDING_MARGIN * problem.header.demand_cost:
            return
        resource = _next_in_chain(problem, solution, index, resource)
    _put_back(problem, solution, num_removed)


@inlined
def _remove(problem: Problem, solution: WorkingSolution, index: int, row: int) -> float:
    """Take a demand off the loads, and save its route in this row of `removed`. Returns the change in energy."""
    solution.removed_demands[row] = index
    solution.removed.outcomes[row] = solution.routes.outcomes[index]
    copy_route(solution.routes.steps[index], solution.removed.steps[row])
    return change_loads(problem, solution, index, -1)


@routine
def _put_back(problem: Problem, solution: WorkingSolution, num_removed: int) -> None:
    """Give the removed demands their saved routes again."""
    for row in range(num_removed):
        index = solution.removed_demands[row]
        change_loads(problem, solution, index, -1)
        solution.routes.outcomes[index] = solution.removed.outcomes[row]
        copy_route(solution.removed.steps[row], solution.routes.steps[index])
        change_loads(problem, solution, index, 1)


@routine
def _random_user(problem: Problem, solution: WorkingSolution, resource: int, num_removed: int) -> int:
    """Return a random demand that uses a resource and has not been removed; or NONE if random tries find none."""
    # No list of users is kept. Three tries per demand find even a lone user 19 times in 20, since e^-3 is about 1/20.
    # With many demands `_MOST_TRIES_FOR_A_USER` allows fewer tries, and the chance is lower.
    for _ in range(min(_MOST_TRIES_FOR_A_USER, 3 * problem.header.num_demands)):
        index = draw_below(solution, problem.header.num_demands)
        touched = solution.touched[: list_touched(problem, solution, index)]
        if _contains(touched, resource) and not _contains(solution.removed_demands[:num_removed], index):
            return index
    return NONE


@inlined
def _contains(values: IntArray, wanted: int) -> bool:
    found = False
    for value in values:
        found |= value == wanted
    return found


@inlined
def _related_resource(problem: Problem, solution: WorkingSolution, index: int, resource: int) -> int:
    """Return the resource from which to remove the next demand.

    After a pool, it is a random pool of the same function that is in use, or the same pool if random tries find none.
    After any other resource, it is a random one that this demand competes for.
    """
    first_pool = pool_resource(problem, 0, 0)  # that of node 0 and function 0
    if resource < first_pool:
        return int(solution.touched[draw_below(solution, list_touched(problem, solution, index))])
    function = (resource - first_pool) % problem.header.num_functions
    for _ in range(problem.header.num_nodes):
        node = draw_below(solution, problem.header.num_nodes)
        if solution.sites[node, function].users:  # the number of chain positions that load this pool
            return pool_resource(problem, node, function)
    return resource


@inlined
def _next_in_chain(problem: Problem, solution: WorkingSolution, index: int, previous: int) -> int:
    """Return the resource from which to eject next, after a demand was ejected from the previous one.

    That is a random overloaded resource on the demand's new route. If there is none and the demand has left a pool, it
    is the demand's new pool of the same function. Otherwise it is NONE.

    That pool is worth relieving although it is within its limit, since the demand may have made it pay for one more
    instance.
    """
    first_pool = pool_resource(problem, 0, 0)
    chosen = NONE
    num_overloaded = 0
    for resource in solution.touched[: list_touched(problem, solution, index)]:
        if is_overloaded(solution, resource):
            num_overloaded += 1
            if draw_uniform(solution) * num_overloaded < 1:  # reservoir sampling
                chosen = resource
        elif num_overloaded == 0 and resource >= first_pool and previous >= first_pool:
            has_same_function = (resource - previous) % problem.header.num_functions == 0
            if has_same_function and resource != previous:
                chosen = resource
    return int(chosen)
