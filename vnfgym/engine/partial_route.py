"""Building the current demand's route, one step at a time.

These routines check no rule: the caller asks `rules.py` first. They leave the loads alone, and only note what the
route would take, in the state's `partial_...` fields. `decisions.py` then commits the route or abandons it.

The route is a run of `state.steps`. Each step runs a set of chain positions, as a bit mask, on a node and then crosses
an arc. The last step's arc is NONE. `partial_terms` is what the route adds to each term of the objective, unweighted.
The caller must see to it that `state.steps` has room for the route.
"""

from vnfgym.engine.arrays import NONE, Records
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import TERM_COUNT, Problem
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, UTILISATION, fraction, node_utilisation
from vnfgym.engine.rules import current_rate, hosting_after_partial_route
from vnfgym.engine.state import State, current_demand, is_finished


@routine
def run_positions(problem: Problem, state: State, positions: int) -> None:
    """Run a set of chain positions on the node where the partial route stands."""
    header = state.header
    added = hosting_after_partial_route(problem, state, header.node, positions)  # what running them there adds
    header.partial_terms[INSTALL] += added.install
    header.partial_terms[ACTIVATION] += added.activation
    header.partial_terms[LATENCY] += added.delay
    # Every term is counted, weighted or not, since a user's own reward may read it.
    demand = current_demand(problem, state)
    before = state.nodes[header.node].partial_positions  # those that the route has already run on this node
    utilisation = node_utilisation(problem, demand, header.node, before | positions)
    header.partial_terms[UTILISATION] += utilisation - node_utilisation(problem, demand, header.node, before)
    # This is a bit mask of the positions at which the route brings a function to a new node. It covers only the
    # functions that may run on at most `max_sites` nodes.
    header.licences = added.licences
    header.done |= positions  # all that the route has run
    state.nodes[header.node].partial_positions |= positions
    state.steps[header.last_step].positions |= positions


@routine
def cross_arc(problem: Problem, state: State, arc: int) -> None:
    """Extend the partial route over an arc that leaves the node where it stands."""
    header = state.header
    rate = current_rate(problem, state)
    header.partial_terms[BANDWIDTH] += rate * problem.arcs[arc].cost
    header.partial_terms[LATENCY] += problem.arcs[arc].latency
    header.partial_terms[UTILISATION] += fraction(rate, problem.arcs[arc].capacity)
    state.nodes[header.node].partial_departures += 1
    set_partial_load(problem, state, arc, state.arcs[arc].partial_load + rate)
    state.steps[header.last_step].arc = arc
    header.node = problem.arcs[arc].head
    header.last_step += 1
    state.steps[header.last_step].positions = 0
    state.steps[header.last_step].arc = NONE


@inlined
def set_partial_load(problem: Problem, state: State, arc: int, load: float) -> None:
    """Set what the partial route puts on an arc, and on a shared link on both of its arcs."""
    state.arcs[arc].partial_load = load
    if problem.arcs[arc].twin != NONE:
        state.arcs[problem.arcs[arc].twin].partial_load = load


@inlined
def start_on(state: State, node: int) -> None:
    """Begin the route of a demand that has no source on this node. Its first position must run there next."""
    state.header.node = node
    state.steps[state.header.first_step].start = node


@routine
def follow_route(problem: Problem, state: State, route: Records) -> None:
    """Extend the partial route by all these steps."""
    if state.header.node == NONE:
        start_on(state, route[0].start)
    for step in route:
        if step.positions:
            run_positions(problem, state, step.positions)
        if step.arc == NONE:
            break
        cross_arc(problem, state, step.arc)


@routine
def clear_partial_route(problem: Problem, state: State) -> None:
    """Forget the partial route, and stand at the current demand's source again."""
    header = state.header
    if header.node != NONE:
        state.nodes[header.node].partial_positions = 0
    for index in range(header.first_step, header.last_step):
        arc = state.steps[index].arc
        tail = state.nodes[problem.arcs[arc].tail]
        set_partial_load(problem, state, arc, 0.0)
        tail.partial_positions = 0
        tail.partial_departures = 0
    for term in range(TERM_COUNT):
        header.partial_terms[term] = 0
    header.done = 0
    header.licences = 0
    start_partial_route(problem, state, header.first_step)


@inlined
def start_partial_route(problem: Problem, state: State, first_step: int) -> None:
    """Begin an empty route at the current demand's source, stored from this index of `state.steps`."""
    state.header.first_step = first_step
    state.header.last_step = first_step
    state.steps[first_step].positions = 0
    state.steps[first_step].arc = NONE
    if not is_finished(problem, state):
        state.header.node = current_demand(problem, state).source
