"""Deciding the current demand: serving it by its partial route, or leaving it unserved.

This is the only code that changes the state's loads. Each decision makes the next demand the current one. Online, that
moves the time on to its arrival, which frees the resources of the demands that have departed by then. Running
costs are added to the objective as that time passes, and after the last decision up to the horizon.

Every routine takes `uses`, which is working memory: `resources.list_uses` lists there what a route takes from each
resource. The *partial route* is the route that has been built for the current demand, and `partial_terms` is what it
adds to the objective's terms. A *pool* is the instances of one function on one node.
"""

from math import inf

from vnfgym.engine.arrays import NONE, Record, Records
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import TERM_COUNT, Problem
from vnfgym.engine.objective import REJECTION, RUNNING
from vnfgym.engine.partial_route import clear_partial_route, start_partial_route
from vnfgym.engine.resources import CROSSING, POOL_LOAD, list_uses
from vnfgym.engine.routes import DROPPED, SERVED
from vnfgym.engine.rules import instance_count
from vnfgym.engine.state import State, current_demand, is_finished


@routine
def commit_route(problem: Problem, state: State, uses: Records) -> None:
    """Serve the current demand by its partial route, which must be complete and valid. No limit is checked here."""
    header = state.header
    state.demands[header.demand].outcome = SERVED
    state.demands[header.demand].first_step = header.first_step
    header.served += 1
    _change_loads(problem, state, header.demand, 1, uses)  # 1 takes the resources
    for term in range(TERM_COUNT):
        header.terms[term] += header.partial_terms[term]

    # Routes lie end to end in `state.steps`, and this one stays there. `clear_partial_route` empties its first step
    # (the chain positions that it runs, and the arc that it crosses), so that step is saved and put back.
    next_free_step = header.last_step + 1
    first_step = state.steps[header.first_step]
    positions = first_step.positions
    arc = first_step.arc
    clear_partial_route(problem, state)
    first_step.positions = positions
    first_step.arc = arc
    _advance(problem, state, next_free_step, uses)


@routine
def leave_unserved(problem: Problem, state: State, outcome: int, uses: Records) -> None:
    """Leave the current demand unserved. The outcome is REJECTED, at its price, or DROPPED, against the rules."""
    header = state.header
    state.demands[header.demand].outcome = outcome
    header.terms[REJECTION] += current_demand(problem, state).value  # the objective's terms are kept unweighted
    header.unserved_rate += current_demand(problem, state).rate
    if outcome == DROPPED:
        header.dropped += 1
    clear_partial_route(problem, state)
    _advance(problem, state, header.first_step, uses)


@routine
def _advance(problem: Problem, state: State, next_free_step: int, uses: Records) -> None:
    """Move on to the next demand, and free the resources of those that have departed by its arrival."""
    header = state.header
    demand = current_demand(problem, state)
    header.decided += 1
    header.decided_rate += demand.rate
    header.decided_size += demand.size
    header.decided_value += demand.value
    if demand.departure < inf:
        header.timed += 1  # the demands that have a duration, for the mean duration
        header.timed_duration = header.timed_duration + demand.departure - demand.arrival
    header.demand += 1
    start_partial_route(problem, state, next_free_step)

    if problem.header.first_departure and problem.header.has_running_costs:
        # Offline, whatever runs does so at least until the first demand leaves. That much is charged at once.
        header.terms[RUNNING] = header.power * problem.header.first_departure
        header.clock = problem.header.first_departure
    if not is_finished(problem, state):
        _pass_time(problem, state, current_demand(problem, state).arrival, uses)
    elif problem.header.has_running_costs:
        # The departures up to the horizon are undone again, so that the final state shows the last demand's moment.
        first_to_depart = header.departed
        _pass_time(problem, state, problem.header.horizon, uses)
        for rank in range(first_to_depart, header.departed):
            if state.demands[problem.demands[rank].by_departure].outcome == SERVED:
                _change_loads(problem, state, problem.demands[rank].by_departure, 1, uses)
        header.departed = first_to_depart


@inlined
def _pass_time(problem: Problem, state: State, time: float, uses: Records) -> None:
    """Free the resources of the demands that depart by this time, and add the running costs up to it."""
    header = state.header
    while header.departed < problem.header.num_demands:  # `departed` counts those that have left
        # The column `by_departure` lists all demands in the order in which they depart.
        next_to_depart = problem.demands[header.departed].by_departure
        if problem.demands[next_to_depart].departure > time:
            break
        if state.demands[next_to_depart].outcome == SERVED:
            _run_until(state, problem.demands[next_to_depart].departure)
            _change_loads(problem, state, next_to_depart, -1, uses)
        header.departed += 1
    _run_until(state, time)


@inlined
def _run_until(state: State, time: float) -> None:
    header = state.header
    if time > header.clock:
        header.terms[RUNNING] += max(0.0, header.power) * (time - header.clock)  # Rounding may leave it below 0.
        header.clock = time


@routine
def _change_loads(problem: Problem, state: State, index: int, sign: int, uses: Records) -> None:
    """Take the resources of a served demand's route, or with a sign of -1 give them back."""
    route = state.steps[state.demands[index].first_step :]
    count = list_uses(problem, problem.demands[index], route, float(sign), uses)
    for use in uses[:count]:
        if use.activity == CROSSING:
            _add_load(state.arcs[use.resource], use.amount, sign)
            if problem.arcs[use.resource].twin != NONE:
                _add_load(state.arcs[problem.arcs[use.resource].twin], use.amount, sign)
        elif use.activity == POOL_LOAD:
            _add_load(state.pools[use.node, use.function], use.amount, sign)
            _update_instances(problem, state, use.node, use.function)
            if problem.header.has_running_costs:
                _note_departure(state, use.node, use.function, problem.demands[index].departure)
        else:  # a node resource, such as cpu
            _add_load(state.node_loads[use.node, use.kind], use.amount, sign)


@inlined
def _update_instances(problem: Problem, state: State, node: int, function: int) -> None:
    """Give a pool the number of instances that its new load needs."""
    pool = state.pools[node, function]
    count = instance_count(pool.load, problem.functions[function].capacity) if pool.users else 0.0
    change = count - pool.count
    if change == 0:
        return
    was_running = state.nodes[node].instances > 0
    state.nodes[node].instances += change
    switched_on = int(state.nodes[node].instances > 0) - int(was_running)
    state.header.power += change * problem.functions[function].running_cost
    state.header.power += switched_on * problem.nodes[node].running_cost
    if problem.header.has_instance_needs:
        for kind in range(problem.header.num_node_resources):
            new_users = int(count > 0) - int(pool.count > 0)  # A pool's instances count as one amount.
            _add_load(state.node_loads[node, kind], change * problem.instance_needs[function, kind], new_users)
    state.nodes[node].active = True  # its activation cost is now paid
    state.functions[function].sites += int(count > 0) - int(pool.count > 0)  # the number of nodes that run it
    pool.count = count
    pool.peak = max(count, pool.peak)  # the number of instances that are paid for


@inlined
def _note_departure(state: State, node: int, function: int, departure: float) -> None:
    state.nodes[node].busy_until = max(state.nodes[node].busy_until, departure)
    state.pools[node, function].busy_until = max(state.pools[node, function].busy_until, departure)


@inlined
def _add_load(resource: Record, change: float, sign: int) -> None:
    """Add to a load by compensated summation, which keeps what rounding has lost in `carry`.

    Otherwise a small rate would lose its digits when a large one comes and goes.
    """
    resource.users += sign  # the number of amounts that make up the load
    total = resource.load + change
    absorbed = total - resource.load
    carry = resource.carry + (resource.load - (total - absorbed)) + (change - absorbed)
    resource.load = total + carry
    resource.carry = carry - (resource.load - total)
    if resource.users == 0:
        resource.load = 0.0
        resource.carry = 0.0
