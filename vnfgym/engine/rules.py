"""Every limit and marginal cost, for the current demand on top of the committed loads."""

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import LATENCY, UTILISATION, Problem, Record, State
from vnfgym.engine.jit import inlined, routine

TOLERANCE = 1e-9


class Hosting(NamedTuple):
    """What running some of a demand's positions on one node adds. The costs are not weighted."""

    fits: bool
    licences: int  # a position for each function with max_sites that gains this node as a site
    instances: float
    cpu: float
    install: float
    share: float  # the install cost of just the capacity that is used
    activation: float
    delay: float
    utilisation: float


@inlined
def within(amount: float, limit: float) -> bool:
    return amount <= limit * (1 + TOLERANCE)


@inlined
def fraction(amount: float, limit: float) -> float:
    """The part of a limit that an amount takes: 0 if there is no limit, or it is 0."""
    return amount / limit if limit > 0 else 0.0


@inlined
def count_bits(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@inlined
def instance_count(load: float, capacity: float) -> float:
    if load <= 0:
        return 0.0
    needed = load / capacity * (1 - TOLERANCE)
    return max(1.0, float(ceil(needed))) if needed < 2.0**52 else needed


@inlined
def current_demand(problem: Problem, state: State) -> Record:
    return problem.demands[state.header.demand]


@inlined
def relative_duration(problem: Problem, state: State) -> float:
    """The current demand's duration over the mean of those so far, its own included: `inf` if it never leaves."""
    demand = current_demand(problem, state)
    duration: float = demand.departure - demand.arrival
    return duration * (state.header.timed + 1) / (state.header.timed_duration + duration) if duration < inf else inf


@inlined
def all_positions(demand: Record) -> int:
    return int(np.int64(1) << demand.length) - 1


@routine
def evaluate_hosting(problem: Problem, state: State, node: int, positions: int, licences: int) -> Hosting:
    """Run these positions, and no others, on a node. `licences` are those of the same route's other nodes."""
    demand, limits, used = current_demand(problem, state), problem.nodes[node], state.nodes[node]
    fits = positions == 0 or problem.header.host_at_source or node != demand.source
    added = 0
    instances = cpu = install = share = delay = 0.0
    for index in range(demand.length):
        if not positions >> index & 1:
            continue
        position = problem.positions[demand.first_position + index]
        function, offer = problem.functions[position.function], problem.pools[node, position.function]
        fits = fits and offer.allowed and not positions & position.apart
        delay += offer.delay
        cpu += demand.rate * function.cpu_per_rate
        twins = positions & position.same
        if twins & -twins != 1 << index:
            continue  # the first position of a function accounts for them all
        pool = state.pools[node, position.function]
        load = demand.rate * count_bits(twins)
        count = instance_count(pool.load + load, function.capacity)
        fits = fits and count <= function.max_per_node
        if pool.count == 0 and function.max_sites < inf:
            sites = state.functions[position.function].sites + count_bits(licences & position.same)
            fits = fits and sites < function.max_sites
            added |= 1 << index
        instances += count - pool.count
        install += offer.install_cost * max(0.0, count - pool.peak)
        share += offer.install_cost * load / function.capacity
    fits = fits and used.instances + instances <= limits.slots
    activation = limits.activation_cost if positions and not used.active else 0.0
    return Hosting(fits, added, instances, cpu, install, share, activation, delay, fraction(cpu, limits.cpu))


@inlined
def added_hosting(problem: Problem, state: State, node: int, before: int, positions: int, licences: int) -> Hosting:
    """What more positions add on a node where the route already runs `before`.

    `cpu` is that of all of them, and `licences` are those of the whole route afterwards.
    """
    elsewhere = licences & ~before
    new = evaluate_hosting(problem, state, node, before | positions, elsewhere)
    old = Hosting(True, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if before:
        old = evaluate_hosting(problem, state, node, before, elsewhere)
    return Hosting(
        new.fits,
        elsewhere | new.licences,
        new.instances - old.instances,
        new.cpu,
        new.install - old.install,
        new.share - old.share,
        new.activation - old.activation,
        max(0.0, new.delay - old.delay),
        new.utilisation - old.utilisation,
    )


@inlined
def hosting_after_partial_route(problem: Problem, state: State, node: int, positions: int) -> Hosting:
    """What more positions add on a node, given the draft."""
    return added_hosting(problem, state, node, state.nodes[node].partial_positions, positions, state.header.licences)


@inlined
def has_cpu(problem: Problem, state: State, node: int, cpu: float, departures: int) -> bool:
    """Whether a node has the cpu for the demand's functions there and for leaving it this many times."""
    return within(
        state.nodes[node].load + cpu + departures * current_demand(problem, state).transit_cpu, problem.nodes[node].cpu
    )


@inlined
def has_capacity(problem: Problem, state: State, arc: int, crossings: int) -> bool:
    return within(state.arcs[arc].load + crossings * current_demand(problem, state).rate, problem.arcs[arc].capacity)


@inlined
def is_in_time(problem: Problem, state: State, more_latency: float) -> bool:
    """Whether the draft can take this much longer. `inf` stands for no way to go on, and is never in time."""
    return more_latency < inf and within(
        state.header.partial_terms[LATENCY] + more_latency, current_demand(problem, state).max_latency
    )


@inlined
def linear_cost(problem: Problem, added: Hosting) -> float:
    """The weighted cost of a hosting in the terms that do not depend on what else runs there."""
    return float(
        problem.header.weights[LATENCY] * added.delay + problem.header.weights[UTILISATION] * added.utilisation
    )


@routine
def may_cross(problem: Problem, state: State, arc: int) -> bool:
    """Whether the draft can leave the arc's tail over it once more, latency and revisits aside."""
    tail = problem.arcs[arc].tail
    cpu = hosting_after_partial_route(problem, state, tail, 0).cpu if state.nodes[tail].partial_positions else 0.0
    return has_capacity(problem, state, arc, state.arcs[arc].partial_crossings + 1) and has_cpu(
        problem, state, tail, cpu, state.nodes[tail].partial_departures + 1
    )
