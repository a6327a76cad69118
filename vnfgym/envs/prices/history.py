"""What a priced construction knows of each arc and node resource online, where it cannot look at later requests.

It keeps a running mean of each resource's fullness, and forecasts how much of the present load will leave while the
current request stays. Both go into the resource's record in `PriceParameters.resources`, where they inform its price.
For each node it also keeps how much value has lately started there.

A *priced construction* serves each request by its cheapest route at prices that an agent sets. A resource's *fullness*
is its load divided by its limit.
"""

from math import inf

from vnfgym.engine.arrays import FloatArray, Records
from vnfgym.engine.jit import routine
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import fraction
from vnfgym.engine.resources import POOL_LOAD, limit_and_load, list_uses, num_network_resources
from vnfgym.engine.routes import SERVED
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.prices.parameters import PriceParameters

_LEAST_WEIGHT = 0.005  # of the latest request in the running means, so they remember about 200 requests
_NEARLY_FULL = 0.8  # a fullness


@routine
def forecast_departures(problem: Problem, state: State, parameters: PriceParameters, uses: Records) -> None:
    """Set each resource's `leaving`: by how much its load will be lower, on average over the current request's stay.

    The requests being served came with their durations, so their part is known. For a request that stays for ever,
    every `leaving` is 0. `uses` is working memory.
    """
    header = parameters.header
    resources = parameters.resources[: num_network_resources(problem)]  # the arcs first, then the node resources
    now = current_demand(problem, state).arrival
    stay = current_demand(problem, state).departure - now
    for resource in resources:
        resource.leaving = 0.0
    # Requests are in order of arrival. All those before `oldest` have departed, and need not be looked at again.
    # The loop stops at the current request at the latest, since an instance makes each depart after it arrives.
    while problem.demands[header.oldest].departure <= now:
        header.oldest += 1
    add_leaving_loads(problem, state, header.oldest, stay, uses, resources["leaving"])

    # New requests will come meanwhile, and offset the fall. The turnover is the share of all the arcs' load that
    # leaves. They are expected to bring each resource that share of its mean load.
    all_load = 0.0
    all_leaving = 0.0
    for arc in range(problem.header.num_arcs):
        all_load += state.arcs[arc].load if problem.arcs[arc].resource == arc else 0.0  # A shared link counts once.
        all_leaving += resources[arc].leaving
    turnover = fraction(all_leaving, all_load)
    for index in range(len(resources)):
        if resources[index].mean:  # it is 0 where the limit is `inf`
            limit, _ = limit_and_load(problem, state, index)
            resources[index].leaving -= turnover * resources[index].mean * limit


@routine
def add_leaving_loads(
    problem: Problem, state: State, oldest: int, period: float, uses: Records, leaving: FloatArray
) -> None:
    """Add to `leaving` by how much each resource's known load is lower, on average over a period from now.

    All requests before the index `oldest` have departed. Nothing is added for a period that never ends.
    """
    if period == inf:
        return
    now = current_demand(problem, state).arrival
    for index in range(oldest, state.header.demand):  # up to the index of the current request
        demand = problem.demands[index]
        part_gone = 1 - (demand.departure - now) / period  # the part of the period during which this one has left
        if 0 < part_gone < 1 and state.demands[index].outcome == SERVED:
            route = state.steps[state.demands[index].first_step :]  # All routes lie end to end in `steps`.
            # `list_uses` fills `uses` with the amounts that the route takes, times 1.0, and returns their number.
            for use in uses[: list_uses(problem, demand, route, 1.0, uses)]:
                if use.activity != POOL_LOAD:  # a function's instances are not among these resources
                    leaving[use.resource] += part_gone * use.amount


@routine
def record_fullness(problem: Problem, state: State, parameters: PriceParameters) -> None:
    """After a decision, update each resource's `mean` fullness, and `tight`: how often it has been nearly full."""
    weight = max(_LEAST_WEIGHT, 1 / state.header.decided)  # `decided` counts the requests so far
    for index in range(num_network_resources(problem)):
        limit, load = limit_and_load(problem, state, index)
        fullness = fraction(load, limit)
        resource = parameters.resources[index]
        resource.mean += weight * (fullness - resource.mean)
        resource.tight += weight * ((1.0 if fullness > _NEARLY_FULL else 0.0) - resource.tight)


@routine
def record_source(problem: Problem, state: State, parameters: PriceParameters) -> None:
    """After a decision, update each node's running means of the value that starts there, and of that which is lost."""
    weight = max(_LEAST_WEIGHT, 1 / state.header.decided)
    demand = problem.demands[state.header.demand - 1]
    is_served = state.demands[state.header.demand - 1].outcome == SERVED
    for node in range(problem.header.num_nodes):
        own = parameters.nodes[node]
        value = demand.value if node == demand.source else 0.0
        own.sourced += weight * (value - own.sourced)
        own.lost += weight * ((0.0 if is_served else value) - own.lost)
