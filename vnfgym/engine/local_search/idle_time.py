"""What the local search overcharges for running costs, where some demands leave before the horizon.

It charges each node and each instance as if it ran up to the horizon (see `single_demand.py`). But a node stops when
its last demand leaves, and the number of instances falls with the load. A *site* is a function on a node.
"""

from vnfgym.engine.jit import routine
from vnfgym.engine.local_search.solution import WorkingSolution
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import POOL_LOAD, list_uses
from vnfgym.engine.routes import SERVED
from vnfgym.engine.rules import instance_count


@routine
def cost_of_idle_time(problem: Problem, solution: WorkingSolution) -> float:
    """Return the weighted running cost of the time between the stop of each node or instance and the horizon.

    It goes back in time from the horizon. Whatever a demand then adds has been idle since that demand left.
    """
    for node in range(problem.header.num_nodes):
        solution.nodes[node].runs_later = False
        for site in solution.sites[node]:
            site.later_load = site.later_count = 0.0

    cost = 0.0
    for rank in range(problem.header.num_demands - 1, -1, -1):
        index = problem.demands[rank].by_departure  # this column lists all demands, sorted by departure
        if solution.routes.outcomes[index] != SERVED:
            continue
        demand = problem.demands[index]
        idle_time = max(0.0, problem.header.horizon - demand.departure)
        for use in solution.uses[: list_uses(problem, demand, solution.routes.steps[index], 1.0, solution.uses)]:
            if use.activity == POOL_LOAD:
                site = solution.sites[use.node, use.function]
                function = problem.functions[use.function]
                site.later_load += use.amount
                count = instance_count(site.later_load, function.capacity)
                cost += idle_time * function.running_cost * (count - site.later_count)
                site.later_count = count
                if not solution.nodes[use.node].runs_later:
                    cost += idle_time * problem.nodes[use.node].running_cost
                    solution.nodes[use.node].runs_later = True
    return cost
