"""The columns of `columns.py`, computed from the state with the draft on top of it."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import (
    ACTIVATION,
    INSTALL,
    LATENCY,
    NONE,
    REJECTION,
    IntArray,
    Problem,
    Record,
    Records,
    Scratch,
    State,
    problem_at,
    state_at,
)
from vnfgym.engine.draft import finished
from vnfgym.engine.jit import kernel, routine
from vnfgym.engine.rules import count_bits, current, fraction, has_capacity, hosting, instance_count
from vnfgym.envs.kernels.ledger import (
    Ledger,
    distances_from,
    distances_to,
    ledger_at,
    map_reach,
    overpace,
    reserved_slots,
    update_ledger,
)
from vnfgym.envs.kernels.turn import Choices, choices_at, clip, compress, squash

_ONLINE_PART = 0.1  # of an activation that one request is taken to owe


class Tables(NamedTuple):
    """Zeroed arrays to fill, each with a leading batch axis."""

    nodes: Records  # (nodes,)
    pools: Records  # (nodes, functions)
    arcs: Records  # (arcs,)
    demand: Records  # ()
    chain: Records  # (chain,)
    candidates: Records  # (candidates,)
    chain_functions: IntArray  # (chain,)
    chain_mask: NDArray[np.int8]  # (chain,)
    candidate_hosts: NDArray[np.float32]  # (candidates, nodes)
    candidate_arcs: NDArray[np.int8]  # (candidates, arcs)


@kernel
def observe(problems: Problem, states: State, scratch: Scratch, offers: Choices, ledgers: Ledger, out: Tables) -> None:
    """Fill the tables. Once an episode is over they stay 0."""
    for slot in range(len(problems.head)):
        problem, state = problem_at(problems, slot), state_at(states, slot)
        choices, ledger = choices_at(offers, slot), ledger_at(ledgers, slot)
        ledger.head.spare_value = ledger.head.potential = 0.0
        if finished(problem, state):
            continue
        update_ledger(problem, state, ledger, scratch)
        map_reach(problem, ledger, scratch, state.head.demand, state.head.node)
        ready = _chain(problem, state, choices, out, slot)
        _nodes(problem, state, scratch, ledger, out.nodes[slot])
        _pools(problem, state, ledger, ready, out.pools[slot])
        _arcs(problem, state, ledger, out.arcs[slot])
        _demand(problem, state, scratch, ledger, out.demand[slot])
        _candidates(problem, state, choices, ledger, out, slot)


@routine
def _chain(problem: Problem, state: State, choices: Choices, out: Tables, slot: int) -> int:
    """Returns the positions that may run next."""
    demand, done, ready = current(problem, state), state.head.done, 0
    for index in range(demand.length):
        position, row = problem.positions[demand.first_position + index], out.chain[slot, index]
        chosen = choices.head.position == NONE or choices.head.position == index
        if chosen and not done >> index & 1 and not position.after & ~done:
            ready |= 1 << index
        row.done = done >> index & 1
        row.is_next = ready >> index & 1
        row.waits_for = count_bits(position.after & ~done) / demand.length
        row.conflicts = position.apart != 0
        row.conflicts_here = position.apart & state.nodes[state.head.node].draft_positions != 0
        out.chain_functions[slot, index], out.chain_mask[slot, index] = position.function, 1
    return ready


@routine
def _nodes(problem: Problem, state: State, scratch: Scratch, ledger: Ledger, rows: Records) -> None:
    demand, later = current(problem, state), ledger.head.traffic
    chain_cpu = 0.0
    for index in range(demand.length):
        if not state.head.done >> index & 1:
            function = problem.positions[demand.first_position + index].function
            chain_cpu += demand.rate * problem.functions[function].cpu_per_rate
    for node in range(problem.head.nodes):
        row, limits, used, coming = rows[node], problem.nodes[node], state.nodes[node], ledger.nodes[node]
        instances, cpu = used.instances, used.load + used.draft_departures * demand.transit_cpu
        if used.draft_positions:
            draft = hosting(problem, state, node, used.draft_positions, 0)
            instances, cpu = instances + draft.instances, cpu + draft.cpu
        active = used.active or used.draft_positions != 0
        row.is_source = node == demand.source
        row.is_target = node == demand.target
        row.is_current = node == state.head.node
        row.visited = used.draft_departures > 0
        row.reachable = scratch.nodes[node].usable
        row.distance_from = squash(distances_from(scratch)[node].arriving / (2 * ledger.head.typical_arc))
        row.distance_to = squash(distances_to(scratch)[node].arriving / (2 * ledger.head.typical_arc))
        row.degree = squash((limits.last_out - limits.first_out) / 3)
        row.active = active
        if not active:
            row.activation_cost = squash(
                10 * problem.head.weights[ACTIVATION] * limits.activation_cost / problem.head.scale
            )
        row.slots_used = clip(fraction(instances, limits.slots)) if limits.slots else 1.0
        row.slots_free = squash((limits.slots - instances) / ledger.head.typical_slots)
        row.cpu_used = clip(fraction(cpu, limits.cpu)) if limits.cpu else 1.0
        row.cpu_needed = squash(chain_cpu / max(0.0, limits.cpu - cpu))
        if later > 0:
            row.slots_for_later = squash((limits.slots - instances) / ledger.head.instances)
            row.slots_reserved = squash(reserved_slots(problem, ledger, node) / (limits.slots - instances))
            row.slots_overpace = clip(overpace(problem, state, ledger, node))
            row.later_source = clip(coming.source / later)
            row.later_target = clip(coming.target / later)
            row.later_path = clip(coming.path / later)
            row.later_reach = clip(coming.reach / later)
            row.later_need = squash(coming.need)
            row.later_saving = 0.0 if active else squash(10 * coming.saving / problem.head.scale)


@routine
def _pools(problem: Problem, state: State, ledger: Ledger, ready: int, rows: Records) -> None:
    demand, weight = current(problem, state), problem.head.weights[INSTALL]
    for function in range(problem.head.functions):
        limits, uses = problem.functions[function], 0
        for index in range(demand.length):
            if problem.positions[demand.first_position + index].function == function:
                uses |= 1 << index
        later = max(0.0, ledger.functions[function].load) if ledger.head.traffic > 0 else 0.0
        later_cost = squash(weight * limits.mean_install_cost * later / limits.capacity / problem.head.scale)
        needed = count_bits(uses & ~state.head.done) / max(1, demand.length)
        sites = state.functions[function].sites + count_bits(state.head.licences & uses)
        unused = value = 0.0
        for node in range(problem.head.nodes):
            row, offer, pool = rows[node, function], problem.pools[node, function], state.pools[node, function]
            row.needed, row.is_next, row.later_cost = needed, uses & ready != 0, later_cost
            row.sites_used = clip(fraction(sites, limits.max_sites))
            if not offer.allowed:
                continue
            load = pool.load + demand.rate * count_bits(uses & state.nodes[node].draft_positions)
            count = instance_count(load, limits.capacity)
            paid = max(count, pool.peak)
            more = instance_count(load + demand.rate, limits.capacity) - paid
            row.allowed = 1
            row.running = count > 0
            row.install_cost = squash(offer.install_cost / limits.mean_install_cost)
            row.marginal_cost = compress(weight * offer.install_cost * more / problem.head.unit)
            row.count_used = clip(fraction(count, limits.max_per_node))
            row.delay = squash(offer.delay / (2 * ledger.head.typical_arc))
            if paid > 0:
                spare = paid - load / limits.capacity
                row.spare = clip(spare)
                row.spare_for_demand = squash(spare * limits.capacity / demand.rate)
                if limits.capacity < inf:
                    unused, value = unused + spare * limits.capacity, value + weight * offer.install_cost * spare
        ledger.head.spare_value += value
        ledger.head.potential += value * (1.0 if problem.head.online else clip(later / unused))


@routine
def _arcs(problem: Problem, state: State, ledger: Ledger, rows: Records) -> None:
    rate, later = current(problem, state).rate, ledger.head.traffic
    for index in range(problem.head.arcs):
        row, arc, used = rows[index], problem.arcs[index], state.arcs[index]
        load = used.load + used.draft_crossings * rate
        row.load = clip(fraction(load, arc.capacity)) if arc.capacity else 1.0
        row.demand_share = clip(rate / arc.capacity)
        row.fits = has_capacity(problem, state, index, used.draft_crossings + 1)
        row.latency = squash(arc.latency / ledger.head.typical_arc)
        row.crossed = used.draft_crossings > 0
        if later > 0:
            row.later_path = clip(ledger.arcs[index].load / later)
            row.later_load = squash(ledger.arcs[index].load / max(0.0, arc.capacity - load))


@routine
def _demand(problem: Problem, state: State, scratch: Scratch, ledger: Ledger, row: Record) -> None:
    demand, head, later = current(problem, state), problem.head, ledger.head.traffic
    active, free, best_gain, duration = 0, 0.0, 0.0, demand.departure - demand.arrival
    for node in range(head.nodes):
        if state.nodes[node].active:
            active, free = active + 1, free + problem.nodes[node].slots - state.nodes[node].instances
        best_gain = max(
            best_gain, ledger.nodes[node].saving - head.weights[ACTIVATION] * problem.nodes[node].activation_cost
        )
    row.rate = squash(demand.rate / ledger.head.typical_rate)
    if not head.online:
        row.rate_of_rest = demand.rate / (demand.rate + later)
        row.later_demands = (head.demands - ledger.head.first) / head.demands
        row.later_traffic = clip(later / ledger.head.all_traffic)
        row.later_count = compress(float(head.demands - ledger.head.first))
        row.later_cost = clip(ledger.head.cost / head.scale)
        row.later_shortage = clip(1 - free / ledger.head.instances)
        row.later_gain = squash(10 * best_gain / head.scale)
    row.chain_length = squash(demand.length / 5)
    row.chain_done = count_bits(state.head.done) / max(1, demand.length)
    row.latency_used = clip(fraction(state.head.draft_terms[LATENCY], demand.max_latency))
    row.latency_needed = clip(fraction(distances_to(scratch)[state.head.node].arriving, demand.max_latency))
    row.duration = squash(duration / ledger.head.typical_duration) if duration < inf else 1.0
    row.rejection_cost = compress(head.weights[REJECTION] * demand.rate / head.unit) if head.may_reject else 1.0
    row.may_reject = head.may_reject
    row.walk = not head.simple
    row.online = head.online
    row.active_nodes = squash(active / 5)
    row.spare_value = squash(10 * ledger.head.spare_value / head.scale)


@routine
def _candidates(problem: Problem, state: State, choices: Choices, ledger: Ledger, out: Tables, slot: int) -> None:
    demand, unit, scale = current(problem, state), problem.head.unit, problem.head.scale
    cheapest = leanest = fairest = shortest = inf
    part = _ONLINE_PART if problem.head.online else demand.rate / (demand.rate + ledger.head.traffic)
    for action, candidate in enumerate(choices.candidates):
        if choices.mask[action]:
            cheapest, leanest = min(cheapest, candidate.cost), min(leanest, candidate.amortised)
            shortest, fairest = (
                min(shortest, candidate.hops),
                min(fairest, candidate.amortised + candidate.toll + part * candidate.activation),
            )
    for action, candidate in enumerate(choices.candidates):
        if not choices.mask[action]:
            continue
        row, regret = out.candidates[slot, action], candidate.amortised - leanest
        row.cost = compress(candidate.cost / unit)
        row.cost_regret = compress((candidate.cost - cheapest) / unit)
        row.install = compress(candidate.install / unit)
        row.activation = squash(10 * candidate.activation / scale)
        row.amortised = compress(candidate.amortised / unit)
        row.amortised_regret = compress(regret / unit)
        row.amortised_excess = clip(regret / candidate.amortised)
        row.regret_if_repeated = squash(10 * regret * (1 + ledger.head.traffic / demand.rate) / scale)
        row.shared_excess = clip(1 - fairest / (candidate.amortised + candidate.toll + part * candidate.activation))
        row.later_saving = squash(10 * candidate.saving / scale)
        row.payback = clip(candidate.saving / (candidate.saving + candidate.activation))
        row.toll = compress(candidate.toll / unit)
        row.hops = squash(candidate.hops / 5)
        row.extra_hops = squash((candidate.hops - shortest) / 2)
        row.latency = clip(fraction(candidate.latency, demand.max_latency))
        row.sites = squash(float(candidate.sites))
        row.new_sites = squash(float(candidate.new_sites))
        row.new_instances = squash(candidate.instances)
        row.reserved_taken = squash(candidate.reserved)
        row.arc_load = clip(candidate.arc_load)
        row.node_load = clip(candidate.node_load)
        node, hosts = demand.source, out.candidate_hosts[slot, action]
        for leg in choices.routes[action]:
            hosts[node] = clip(hosts[node] + count_bits(leg.positions) / max(1, demand.length))
            if leg.arc == NONE:
                break
            out.candidate_arcs[slot, action, leg.arc] = 1
            node = problem.arcs[leg.arc].head
