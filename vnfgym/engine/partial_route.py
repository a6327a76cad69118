"""Building the current demand's route, and settling the demand: the only code that changes the state."""

from math import inf

import numpy as np

from vnfgym.engine.arrays import (
    ACTIVATION,
    BANDWIDTH,
    DROPPED,
    INSTALL,
    LATENCY,
    NONE,
    REJECTION,
    SERVED,
    TERM_COUNT,
    UTILISATION,
    Problem,
    Record,
    Records,
    State,
)
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.rules import current_demand, fraction, hosting_after_partial_route, instance_count


@inlined
def is_finished(problem: Problem, state: State) -> bool:
    return bool(state.header.demand >= problem.header.num_demands)


@routine
def run_positions(problem: Problem, state: State, positions: int) -> None:
    """Run positions on the node where the draft stands."""
    head = state.header
    added = hosting_after_partial_route(problem, state, head.node, positions)
    head.partial_terms[INSTALL] += added.install
    head.partial_terms[ACTIVATION] += added.activation
    head.partial_terms[LATENCY] += added.delay
    head.partial_terms[UTILISATION] += added.utilisation
    head.licences = added.licences
    head.done |= positions
    state.nodes[head.node].partial_positions |= positions
    state.steps[head.last_step].positions |= positions


@routine
def cross_arc(problem: Problem, state: State, arc: int) -> None:
    """Extend the draft over an arc."""
    head, link, rate = state.header, problem.arcs[arc], current_demand(problem, state).rate
    head.partial_terms[BANDWIDTH] += rate
    head.partial_terms[LATENCY] += link.latency
    head.partial_terms[UTILISATION] += fraction(rate, link.capacity)
    state.nodes[head.node].partial_departures += 1
    state.arcs[arc].partial_crossings += 1
    state.steps[head.last_step].arc = arc
    head.node = link.head
    head.last_step += 1
    state.steps[head.last_step].positions = 0
    state.steps[head.last_step].arc = NONE


@routine
def follow_route(problem: Problem, state: State, route: Records) -> None:
    """Extend the draft by all the steps of a route."""
    for step in route:
        if step.positions:
            run_positions(problem, state, step.positions)
        if step.arc == NONE:
            break
        cross_arc(problem, state, step.arc)


@routine
def clear_partial_route(problem: Problem, state: State) -> None:
    """Forget the draft, and stand at the current demand's source."""
    head = state.header
    state.nodes[head.node].partial_positions = 0
    for index in range(head.first_step, head.last_step):
        arc = state.steps[index].arc
        state.arcs[arc].partial_crossings = 0
        state.nodes[problem.arcs[arc].tail].partial_positions = 0
        state.nodes[problem.arcs[arc].tail].partial_departures = 0
    for term in range(TERM_COUNT):
        head.partial_terms[term] = 0
    head.done = head.licences = 0
    _begin(problem, state, head.first_step)


@routine
def commit_route(problem: Problem, state: State) -> None:
    """Serve the current demand by the draft, which must be a whole route."""
    head = state.header
    state.demands[head.demand].outcome = SERVED
    state.demands[head.demand].first_step = head.first_step
    head.served += 1
    _hold(problem, state, head.demand, 1)
    for term in range(TERM_COUNT):
        head.terms[term] += head.partial_terms[term]
    # Clearing writes over the draft's first step, which is now the route's.
    first, end = state.steps[head.first_step], head.last_step + 1
    positions, arc = first.positions, first.arc
    clear_partial_route(problem, state)
    first.positions, first.arc = positions, arc
    _advance(problem, state, end)


@routine
def leave_unserved(problem: Problem, state: State, outcome: int) -> None:
    """Leave the current demand unserved: REJECTED at its price, or DROPPED against the rules."""
    head = state.header
    state.demands[head.demand].outcome = outcome
    head.terms[REJECTION] += current_demand(problem, state).rate
    head.dropped += outcome == DROPPED
    clear_partial_route(problem, state)
    _advance(problem, state, head.first_step)


@inlined
def draw_uniform(state: State) -> float:
    """A number in [0, 1) from the state's own SplitMix64 generator, so that a copied state repeats it."""
    state.header.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.header.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inlined
def _begin(problem: Problem, state: State, step: int) -> None:
    state.header.first_step = state.header.last_step = step
    state.steps[step].positions = 0
    state.steps[step].arc = NONE
    if not is_finished(problem, state):
        state.header.node = current_demand(problem, state).source


@routine
def _advance(problem: Problem, state: State, step: int) -> None:
    """Move to the next demand, and free what has departed by its arrival."""
    head, demand = state.header, current_demand(problem, state)
    head.decided, head.decided_rate = head.decided + 1, head.decided_rate + demand.rate
    if demand.departure < inf:
        head.timed, head.timed_duration = head.timed + 1, head.timed_duration + demand.departure - demand.arrival
    head.demand += 1
    _begin(problem, state, step)
    while not is_finished(problem, state):
        leaver = problem.demands[head.departed].by_departure
        if problem.demands[leaver].departure > current_demand(problem, state).arrival:
            break
        if state.demands[leaver].outcome == SERVED:
            _hold(problem, state, leaver, -1)
        head.departed += 1


@routine
def _hold(problem: Problem, state: State, index: int, sign: int) -> None:
    """Take a served demand's resources, or with a sign of -1 give them back."""
    demand = problem.demands[index]
    node = demand.source
    for step in state.steps[state.demands[index].first_step :]:
        for position in range(demand.length):
            if step.positions >> position & 1:
                function = problem.positions[demand.first_position + position].function
                limits, pool = problem.functions[function], state.pools[node, function]
                _add(state.nodes[node], demand.rate * limits.cpu_per_rate, sign)
                _add(pool, demand.rate, sign)
                count = instance_count(pool.load, limits.capacity)
                state.nodes[node].instances += count - pool.count
                state.nodes[node].active = True
                state.functions[function].sites += int(count > 0) - int(pool.count > 0)
                pool.count, pool.peak = count, max(count, pool.peak)
        if step.arc == NONE:
            break
        _add(state.nodes[node], demand.transit_cpu, sign)
        _add(state.arcs[step.arc], demand.rate, sign)
        node = problem.arcs[step.arc].head


@inlined
def _add(resource: Record, amount: float, sign: int) -> None:
    """A compensated sum, so that a large rate that has left takes no digits of a small one with it."""
    if amount == 0:
        return
    resource.users += sign
    change = sign * amount
    total = resource.load + change
    taken = total - resource.load
    carry = resource.carry + (resource.load - (total - taken)) + (change - taken)
    resource.load = total + carry
    resource.carry = carry - (resource.load - total)
    if resource.users == 0:
        resource.load = resource.carry = 0.0
