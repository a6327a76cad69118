"""Giving one demand of the working solution a cheaper route: the step that all the search's moves consist of.

The *working solution* is the one that the local search is changing. The caller has taken the demand *off the loads*,
that is, subtracted what its route uses. `quotes.py` prices each arc and each host at the *energy* that it would add,
which is the objective plus a penalty on each shared capacity, or *resource*. A router then looks for the cheapest route
at those prices. On a large network `windows.py` does so for a part of the route, and prices only the nodes in question.

`index` is the demand's.
"""

from math import inf

from vnfgym.engine.jit import routine, spliced
from vnfgym.engine.local_search.penalties import change_loads
from vnfgym.engine.local_search.quotes import fill_cost_table
from vnfgym.engine.local_search.solution import WorkingSolution
from vnfgym.engine.local_search.windows import reroute_in_window
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import rejection_cost
from vnfgym.engine.routes import REJECTED, SERVED, WAITING, copy_route, count_hops
from vnfgym.engine.routing.costs import price_in_table
from vnfgym.engine.routing.dispatch import TableRouters, route_on_empty_network, select_demand
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.state import State

_CLEARLY_LESS = 1 - 1e-9  # a new route must be cheaper than the old one by more than rounding


@routine
def reroute(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, index: int, banned: int
) -> float:
    """Give a demand that is off the loads its cheapest route or rejection, and add it. Returns the energy that it adds.

    `banned` is a resource to avoid, or NONE. Banning a node's slots or cpu bans running functions there, but not
    passing through. If no cheaper route is found, the demand keeps the one that it had, even one that is banned.
    """
    demand = problem.demands[index]
    header = solution.header[0]
    outcomes = solution.routes.outcomes
    header.reroutes += 1
    needs_whole_search = True
    if solution.uses_windows[index]:
        if reroute_in_window(problem, routers.table, solution, index, banned):
            outcomes[index] = SERVED
        needs_whole_search = outcomes[index] == WAITING and header.effort_to_find > 0
    if needs_whole_search:
        _search_whole_network(problem, state, routers, solution, index, banned)

    energy = change_loads(problem, solution, index, 1)  # 1 adds the demand to the loads, and -1 takes it off
    if problem.header.may_reject:
        # The energy includes a small `hop_price` that only keeps routes short, and is no reason to reject one.
        hops = count_hops(solution.routes.steps[index]) if outcomes[index] == SERVED else 0
        is_unroutable = outcomes[index] == WAITING and header.rejects_unroutable
        if is_unroutable or energy > rejection_cost(problem, demand) + hops * header.hop_price * demand.rate:
            change_loads(problem, solution, index, -1)
            outcomes[index] = REJECTED
            energy = change_loads(problem, solution, index, 1)
    return energy


@spliced
def _search_whole_network(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, index: int, banned: int
) -> None:
    """Price everything, and store the route that the router finds if it is cheaper than the demand's own."""
    header = solution.header[0]
    route = solution.routes.steps[index]
    select_demand(problem, state, routers, index)  # tell the routers which demand comes next
    fill_cost_table(problem, routers.table, solution, index, banned)
    cutoff = inf
    if solution.routes.outcomes[index] == SERVED:
        cutoff = price_in_table(problem, routers.table, index, route) * _CLEARLY_LESS
    # The router ignores the loads, since the prices already account for them. Its second result is a lower bound.
    price, _ = route_on_empty_network(problem, state, routers, Effort(header.effort, header.effort_to_find), cutoff)
    if price < cutoff and copy_route(routers.scratch.route, route):  # which fails if the route is too long to store
        solution.routes.outcomes[index] = SERVED
