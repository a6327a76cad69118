"""The columns of the current demand, its chain, the functions and the candidates."""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import count_bits
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import routine
from vnfgym.engine.objective import ACTIVATION, INSTALL, LATENCY, REJECTION, fraction
from vnfgym.engine.state import current_demand, relative_duration
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, remaining_in, state_in, tables_in
from vnfgym.envs.kernels.features.scaling import clip, compress, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle

_ONLINE_PART = 0.1  # of an activation that one request is taken to owe


@routine
def describe_the_demand(handle: EnvHandle) -> None:
    """What stays the same until the next one."""
    problem, state, remaining, out = problem_in(handle), state_in(handle), remaining_in(handle), tables_in(handle)
    demand, head, later, row = current_demand(problem, state), problem.header, remaining.header.traffic, out.demand
    active, free, best_gain = 0, 0.0, 0.0
    for node in range(head.num_nodes):
        if state.nodes[node].active:
            active, free = active + 1, free + problem.nodes[node].slots - state.nodes[node].instances
        best_gain = max(
            best_gain, remaining.nodes[node].saving - head.weights[ACTIVATION] * problem.nodes[node].activation_cost
        )
    if head.online:
        row.rate = squash(demand.rate * (state.header.decided + 1) / (state.header.decided_rate + demand.rate))
    else:
        row.rate = squash(demand.rate / remaining.header.typical_rate)
        row.rate_of_rest = demand.rate / (demand.rate + later)
        row.later_demands = remaining.header.later / head.num_demands
        row.later_traffic = clip(later / remaining.header.all_traffic)
        row.later_count = compress(float(remaining.header.later))
        row.later_cost = clip(remaining.header.cost / head.scale)
        row.later_shortage = clip(1 - free / remaining.header.instances)
        row.later_gain = squash(10 * best_gain / head.scale)
    row.chain_length = squash(demand.length / 5)
    row.duration = squash(relative_duration(problem, state))
    row.rejection_cost = compress(head.weights[REJECTION] * demand.rate / head.demand_cost) if head.may_reject else 1.0
    row.may_reject, row.walk, row.online = head.may_reject, not head.simple_paths, head.online
    row.active_nodes = squash(active / 5)
    for function in range(head.num_functions):
        limits, load = problem.functions[function], max(0.0, remaining.functions[function].load) if later > 0 else 0.0
        cost = head.weights[INSTALL] * limits.mean_install_cost * load / (limits.capacity * head.scale)
        out.functions[function].later_cost = squash(cost)
    erase(out.chain)
    for index in range(len(out.chain_mask)):
        out.chain_mask[index] = index < demand.length
        out.chain_functions[index] = (
            problem.positions[demand.first_position + index].function if index < demand.length else 0
        )


@routine
def describe_the_progress(handle: EnvHandle) -> float:
    """What every step changes. Returns the weighted install cost of the spare capacity that later demands could use."""
    problem, state, remaining, out = problem_in(handle), state_in(handle), remaining_in(handle), tables_in(handle)
    demand, done, chosen = current_demand(problem, state), state.header.done, control_in(handle).header.position
    per_position, value, potential = 1 / max(1, demand.length), 0.0, 0.0
    for function in range(problem.header.num_functions):
        row, limits, totals = out.functions[function], problem.functions[function], remaining.functions[function]
        row.needed = row.is_next = 0.0
        if limits.max_sites < inf:
            row.sites_used = clip(fraction(state.functions[function].sites, limits.max_sites))
        if totals.value > 0 and limits.capacity < inf:
            later, unused = totals.load if remaining.header.traffic > 0 else 0.0, totals.unused * limits.capacity
            value += totals.value
            potential += totals.value * (1.0 if problem.header.online or later >= unused else clip(later / unused))
    for index in range(demand.length):
        position, row = problem.positions[demand.first_position + index], out.chain[index]
        has_run, function = done >> index & 1, out.functions[position.function]
        is_next = ((chosen == NONE) | (chosen == index)) and not has_run and not position.after & ~done
        row.done, row.is_next, row.conflicts = has_run, is_next, position.apart != 0
        row.waits_for = count_bits(position.after & ~done) * per_position
        row.conflicts_here = position.apart & state.nodes[state.header.node].partial_positions != 0
        function.needed = count_bits(position.same & ~done) * per_position
        function.is_next = max(function.is_next, is_next)
        if state.header.licences & position.same:
            sites = state.functions[position.function].sites + count_bits(state.header.licences & position.same)
            function.sites_used = clip(fraction(sites, problem.functions[position.function].max_sites))
    row = out.demand
    row.chain_done = count_bits(done) * per_position
    row.latency_used = clip(fraction(state.header.partial_terms[LATENCY], demand.max_latency))
    row.latency_needed = clip(fraction(adjacency_in(handle).onward[state.header.node], demand.max_latency))
    row.spare_value = squash(10 * value / problem.header.scale)
    return potential


@routine
def describe_the_candidates(handle: EnvHandle) -> None:
    problem, control, later, out = (
        problem_in(handle),
        control_in(handle),
        remaining_in(handle).header.traffic,
        tables_in(handle),
    )
    demand, per_unit, per_tenth = (
        current_demand(problem, state_in(handle)),
        1 / problem.header.demand_cost,
        10 / problem.header.scale,
    )
    erase(out.candidates)
    erase(out.candidate_hosts)
    erase(out.candidate_arcs)
    cheapest = leanest = fairest = shortest = inf
    part = _ONLINE_PART if problem.header.online else demand.rate / (demand.rate + later)
    for action, candidate in enumerate(control.candidates):
        if control.mask[action]:
            cheapest, leanest = min(cheapest, candidate.cost), min(leanest, candidate.amortised)
            shortest = min(shortest, candidate.hops)
            fairest = min(fairest, candidate.amortised + candidate.toll + part * candidate.activation)
    for action, candidate in enumerate(control.candidates):
        if not control.mask[action]:
            continue
        row, regret = out.candidates[action], candidate.amortised - leanest
        row.cost = compress(candidate.cost * per_unit)
        row.cost_regret = compress((candidate.cost - cheapest) * per_unit)
        row.install = compress(candidate.install * per_unit)
        row.activation = squash(candidate.activation * per_tenth)
        row.amortised = compress(candidate.amortised * per_unit)
        row.amortised_regret = compress(regret * per_unit)
        row.amortised_excess = clip(regret / candidate.amortised)
        row.regret_if_repeated = squash(regret * (1 + later / demand.rate) * per_tenth)
        row.shared_excess = clip(1 - fairest / (candidate.amortised + candidate.toll + part * candidate.activation))
        row.later_saving = squash(candidate.saving * per_tenth)
        row.payback = clip(candidate.saving / (candidate.saving + candidate.activation))
        row.toll = compress(candidate.toll * per_unit)
        row.hops = squash(candidate.hops / 5)
        row.extra_hops = squash((candidate.hops - shortest) / 2)
        row.latency = clip(fraction(candidate.latency, demand.max_latency))
        row.sites = squash(float(candidate.sites))
        row.new_sites = squash(float(candidate.new_sites))
        row.new_instances = squash(candidate.instances)
        row.reserved_taken = squash(candidate.reserved)
        row.arc_load = clip(candidate.arc_load)
        row.node_load = clip(candidate.node_load)
        node, hosts = demand.source, out.candidate_hosts[action]
        for step in control.routes[action]:
            if step.positions:
                hosts[node] = clip(hosts[node] + count_bits(step.positions) / demand.length)
            if step.arc == NONE:
                break
            out.candidate_arcs[action, step.arc] = 1
            node = problem.arcs[step.arc].head
