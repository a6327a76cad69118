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
    decided_size=float,  # of their sizes
    decided_value=float,  # and of their values
    unserved_rate=float,  # the sum of the rates of those that were left unserved
    timed=int,  # the number of decided demands that have a duration
    timed_duration=float,  # the sum of their durations
    power=float,  # the running cost of all nodes and instances that run now, for a unit of time
    clock=float,  # the time up to which `terms` has the running costs
    random=np.uint64,  # the state of the generator in `draw_uniform`
    # The partial route.
    first_step=int,  # it is steps[first_step:last_step + 1]
    last_step=int,  # the step on the node where it stands, which has no arc yet
    node=int,  # where it stands; NONE if the demand has no source, and nothing has run yet
    done=int,  # the set of positions that it has run
    # Some functions may run on only a limited number of nodes. This is the set of positions at which the route brings
    # such a function to a new node.
    licences=int,
    partial_terms=PER_TERM,  # what it adds to the objective's terms
)
# `carry` is what rounding has left out of `load`, and `users` counts the amounts that routes have added to it.
# Other fields go before these: Numba would take a record that starts like another for a subtype of it, and warn.
_LOAD_FIELDS = {"load": float, "carry": float, "users": int}
# An environment that observes the partial route keeps `with_partial`, the load with what that route takes.
NODE_LOAD = record(with_partial=float, **_LOAD_FIELDS)
NODE_STATE = record(
    instances=float,  # the number of function instances that it runs now
    active=bool,  # whether it has ever run one, so that its activation is paid
    busy_until=float,  # the latest departure of any demand that has run a function on it
    partial_positions=int,  # the positions that the partial route runs on it
    partial_departures=int,  # how often the partial route has left it
)
# The rate that the partial route puts on it, and its load. Both arcs of a shared link have the sums of both directions.
ARC_STATE = record(partial_load=float, **_LOAD_FIELDS)
FUNCTION_STATE = record(sites=int)  # the number of nodes that run it now
POOL_STATE = record(
    count=float,  # the instances that the load needs now
    peak=float,  # the most that it has ever needed, which is the number paid for
    busy_until=float,  # the latest departure of any demand that has loaded it
    **_LOAD_FIELDS,
)
# The outcome is WAITING (undecided), SERVED, REJECTED, or DROPPED (unserved although rejection is not allowed).
# A served demand's route starts at `State.steps[first_step]`.
DECISION = record(outcome=int, first_step=int)


class State(NamedTuple):
    """Everything that decisions change."""

    header: Record
    nodes: Records  # (nodes,)
    node_loads: Records  # (nodes, node resources) a NODE_LOAD for each kind of resource, such as cpu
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
def mean_size_so_far(problem: Problem, state: State) -> float:
    """Return the mean size of the decided demands and the current one. In version 1 a demand's size is its rate."""
    return float((state.header.decided_size + current_demand(problem, state).size) / (state.header.decided + 1))


@inlined
def value_per_size(problem: Problem, state: State) -> float:
    """Return the value of the decided demands and the current one, divided by their size. In version 1 it is 1."""
    demand = current_demand(problem, state)
    return float((state.header.decided_value + demand.value) / (state.header.decided_size + demand.size))


@inlined
def draw_uniform(state: State) -> float:
    """Return a random number in [0, 1), by SplitMix64. The generator is part of the state, so a copy repeats it."""
    state.header.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.header.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float(bits >> np.uint64(11)) / 2.0**53
