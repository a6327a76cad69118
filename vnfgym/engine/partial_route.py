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
from vnfgym.engine.rules import current, draft_hosting, fraction, instance_count


@inlined
def finished(problem: Problem, state: State) -> bool:
    return bool(state.head.demand >= problem.head.demands)


@routine
def run(problem: Problem, state: State, positions: int) -> None:
    """Run positions on the node where the draft stands."""
    head = state.head
    added = draft_hosting(problem, state, head.node, positions)
    head.draft_terms[INSTALL] += added.install
    head.draft_terms[ACTIVATION] += added.activation
    head.draft_terms[LATENCY] += added.delay
    head.draft_terms[UTILISATION] += added.utilisation
    head.licences = added.licences
    head.done |= positions
    state.nodes[head.node].draft_positions |= positions
    state.steps[head.last_step].positions |= positions


@routine
def cross(problem: Problem, state: State, arc: int) -> None:
    """Extend the draft over an arc."""
    head, link, rate = state.head, problem.arcs[arc], current(problem, state).rate
    head.draft_terms[BANDWIDTH] += rate
    head.draft_terms[LATENCY] += link.latency
    head.draft_terms[UTILISATION] += fraction(rate, link.capacity)
    state.nodes[head.node].draft_departures += 1
    state.arcs[arc].draft_crossings += 1
    state.steps[head.last_step].arc = arc
    head.node = link.head
    head.last_step += 1
    state.steps[head.last_step].positions = 0
    state.steps[head.last_step].arc = NONE


@routine
def follow(problem: Problem, state: State, route: Records) -> None:
    """Extend the draft by all the steps of a route."""
    for step in route:
        if step.positions:
            run(problem, state, step.positions)
        if step.arc == NONE:
            break
        cross(problem, state, step.arc)


@routine
def clear_draft(problem: Problem, state: State) -> None:
    """Forget the draft, and stand at the current demand's source."""
    head = state.head
    state.nodes[head.node].draft_positions = 0
    for index in range(head.first_step, head.last_step):
        arc = state.steps[index].arc
        state.arcs[arc].draft_crossings = 0
        state.nodes[problem.arcs[arc].tail].draft_positions = 0
        state.nodes[problem.arcs[arc].tail].draft_departures = 0
    for term in range(TERM_COUNT):
        head.draft_terms[term] = 0
    head.done = head.licences = 0
    _begin(problem, state, head.first_step)


@routine
def commit(problem: Problem, state: State) -> None:
    """Serve the current demand by the draft, which must be a whole route."""
    head = state.head
    state.demands[head.demand].outcome = SERVED
    state.demands[head.demand].first_step = head.first_step
    head.served += 1
    _hold(problem, state, head.demand, 1)
    for term in range(TERM_COUNT):
        head.terms[term] += head.draft_terms[term]
    # Clearing writes over the draft's first step, which is now the route's.
    first, end = state.steps[head.first_step], head.last_step + 1
    positions, arc = first.positions, first.arc
    clear_draft(problem, state)
    first.positions, first.arc = positions, arc
    _advance(problem, state, end)


@routine
def give_up(problem: Problem, state: State, outcome: int) -> None:
    """Leave the current demand unserved: REJECTED at its price, or DROPPED against the rules."""
    head = state.head
    state.demands[head.demand].outcome = outcome
    head.terms[REJECTION] += current(problem, state).rate
    head.dropped += outcome == DROPPED
    clear_draft(problem, state)
    _advance(problem, state, head.first_step)


@inlined
def draw(state: State) -> float:
    """A number in [0, 1) from the state's own SplitMix64 generator, so that a copied state repeats it."""
    state.head.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.head.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inlined
def _begin(problem: Problem, state: State, step: int) -> None:
    state.head.first_step = state.head.last_step = step
    state.steps[step].positions = 0
    state.steps[step].arc = NONE
    if not finished(problem, state):
        state.head.node = current(problem, state).source


@routine
def _advance(problem: Problem, state: State, step: int) -> None:
    """Move to the next demand, and free what has departed by its arrival."""
    head, demand = state.head, current(problem, state)
    head.decided, head.decided_rate = head.decided + 1, head.decided_rate + demand.rate
    if demand.departure < inf:
        head.timed, head.timed_duration = head.timed + 1, head.timed_duration + demand.departure - demand.arrival
    head.demand += 1
    _begin(problem, state, step)
    while not finished(problem, state):
        leaver = problem.demands[head.departed].by_departure
        if problem.demands[leaver].departure > current(problem, state).arrival:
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
