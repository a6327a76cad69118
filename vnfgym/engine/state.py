"""The arrays that decisions change: the loads, the decided demands, and the route that is being built.

Demands are decided one at a time, and the *current demand* is the next one. Its *partial route* grows step by step
(`partial_route.py`). The fields named `partial_...` count what that route would take. The loads do not include it
until it is committed (`decisions.py`), so abandoning a partial route has nothing to undo.

A *position* is a place in a demand's chain, and a set of them is a bit mask. A *pool* is the instances of one function
on one node. A route is a run of *steps*, each of which runs some positions on a node and then crosses an arc.

The shapes below are those of one problem. An `Engine` holds a batch of problems, so there every array has one more
axis in front, and `state_at` picks one index on it, a *slot*.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import Record, Records, record
from vnfgym.engine.jit import inlined, spliced
from vnfgym.engine.model import PER_TERM, Problem

STATE_HEADER = record(
    demand=int,  # the index of the current demand
    departed=int,  # the number of demands whose departure has passed
    dropped=int,  # the number of demands left unserved although the instance allows no rejection
    terms=PER_TERM,  # the objective's terms so far, not weighted
    # Totals over the whole episode. In an endless stream old demands are removed from the arrays, but still count here.
    served=int,  # the number of demands that got a route
    decided=int,  # the number of demands that were served or left unserved
    decided_rate=float,  # the sum of their rates
    timed=int,  # the number of decided demands that have a duration
    timed_duration=float,  # the sum of their durations
    random=np.uint64,  # the state of the generator in `draw_uniform`
    # The partial route.
    first_step=int,  # it is steps[first_step:last_step + 1]
    last_step=int,  # the step on the node where it stands, which has no arc yet
    node=int,  # where it stands
    done=int,  # the set of positions that it has run
    # Some functions may run on only a limited number of nodes. This is the set of positions at which the route brings
    # such a function to a new node.
    licences=int,
    partial_terms=PER_TERM,  # what it adds to the objective's terms
)
# `carry` is what rounding has left out of `load`, and `users` counts the amounts that routes have added to it.
# Other fields go before these: Numba would take a record that starts like `LOAD` for a subtype of it, and warn.
_LOAD_FIELDS = {"load": float, "carry": float, "users": int}
LOAD = record(**_LOAD_FIELDS)
NODE_STATE = record(
    instances=float,  # the number of function instances that it runs now
    active=bool,  # whether it has ever run one, so that its activation is paid
    partial_positions=int,  # the positions that the partial route runs on it
    partial_departures=int,  # how often the partial route has left it
)
ARC_STATE = record(partial_crossings=int, **_LOAD_FIELDS)  # how often the partial route crosses it, and its load
FUNCTION_STATE = record(sites=int)  # the number of nodes that run it now
POOL_STATE = record(
    count=float,  # the instances that the load needs now
    peak=float,  # the most that it has ever needed, which is the number paid for
    **_LOAD_FIELDS,
)
# The outcome is WAITING (undecided), SERVED, REJECTED, or DROPPED (unserved although rejection is not allowed).
# A served demand's route starts at `State.steps[first_step]`.
DECISION = record(outcome=int, first_step=int)


class State(NamedTuple):
    """Everything that decisions change."""

    header: Record
    nodes: Records  # (nodes,)
    node_loads: Records  # (nodes, node resources) a LOAD for each kind of resource, such as cpu
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    pools: Records  # (nodes, functions)
    demands: Records  # (demands,) a DECISION for each
    steps: Records  # the routes of the served demands end to end, then the partial route


@spliced
def state_at(batch: State, slot: int) -> State:
    """Return one slot of a batch."""
    return State(
        batch.header[slot],
        batch.nodes[slot],
        batch.node_loads[slot],
        batch.arcs[slot],
        batch.functions[slot],
        batch.pools[slot],
        batch.demands[slot],
        batch.steps[slot],
    )


@inlined
def current_demand(problem: Problem, state: State) -> Record:
    return problem.demands[state.header.demand]


@inlined
def is_finished(problem: Problem, state: State) -> bool:
    """Return whether every demand is decided."""
    return bool(state.header.demand >= problem.header.num_demands)


@inlined
def make_current(problem: Problem, state: State, index: int) -> None:
    """Make any demand the current one, in order to route it out of turn. There must be no partial route."""
    state.header.demand = index
    state.header.node = problem.demands[index].source


@inlined
def relative_duration(problem: Problem, state: State) -> float:
    """Return the current demand's duration divided by the mean duration so far, or `inf` if it never ends.

    The mean is over this demand and the decided demands that have a duration.
    """
    demand = current_demand(problem, state)
    duration: float = demand.departure - demand.arrival
    if duration == inf:
        return inf
    return float(duration * (state.header.timed + 1) / (state.header.timed_duration + duration))


@inlined
def duration_factor(problem: Problem, state: State) -> float:
    """Return `relative_duration` as a factor for prices, which is 1 for a demand that never leaves."""
    duration = relative_duration(problem, state)
    return duration if duration < inf else 1.0


@inlined
def mean_rate_so_far(problem: Problem, state: State) -> float:
    """Return the mean rate of the decided demands and the current one."""
    return float((state.header.decided_rate + current_demand(problem, state).rate) / (state.header.decided + 1))


@inlined
def draw_uniform(state: State) -> float:
    """Return a random number in [0, 1), by SplitMix64. The generator is part of the state, so a copy repeats it."""
    state.header.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.header.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float(bits >> np.uint64(11)) / 2.0**53
