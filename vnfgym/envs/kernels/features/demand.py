"""Write the observation's features of the current demand, of the positions of its chain, and of the functions.

`vnfgym.envs.built_in_features` defines every feature. Each lies in [0, 1]: `squash(x)` is x / (1 + x), `compress(x)` is
log(1 + x) / log(1001) but at most 1, and `clip` gives the nearest number in [0, 1]. All three give 0 for 0 / 0, and 1
for `inf`. Costs are divided by `demand_cost`, an estimate of what one demand costs, or by `scale`, an estimate of the
objective, or by a tenth of that (TENTHS is 10).

*Later* demands are those after the current one, and their *traffic* is the sum of their rates. `remaining` holds sums
over them, and each function's spare capacity. In an online problem later demands are unknown, so those sums and the
features made from them stay 0. A node's *slots* limit its function instances, and it is *active* once it has run one. A
function's *sites* are the nodes that run it. A *position* is a place in the chain, and a set of them is a bit mask.
`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays
(`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import count_bits, has_bit
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import routine
from vnfgym.engine.model import function_of
from vnfgym.engine.objective import ACTIVATION, INSTALL, LATENCY, REJECTION, fraction
from vnfgym.engine.state import current_demand, relative_duration
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, remaining_in, state_in, tables_in
from vnfgym.envs.kernels.features.scaling import TENTHS, clip, compress, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle

# The values at which a squashed feature is 0.5.
_TYPICAL_CHAIN_LENGTH = 5
_TYPICAL_ACTIVE_NODES = 5


@routine
def write_demand(handle: EnvHandle) -> None:
    """Write the features of a new demand that stay the same until the next demand."""
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    tables = tables_in(handle)
    demand = current_demand(problem, state)
    header = problem.header
    later = remaining.header  # `typical_rate` and `all_traffic` are the mean and the total rate of all demands

    active_nodes = 0
    free_slots = 0.0  # on the active nodes
    best_gain = 0.0  # the most that activating one node would save later demands, less its activation cost
    for node in range(header.num_nodes):
        if state.nodes[node].active:
            active_nodes += 1
            free_slots = free_slots + problem.nodes[node].slots - state.nodes[node].instances
        activation_cost = header.weights[ACTIVATION] * problem.nodes[node].activation_cost
        best_gain = max(best_gain, remaining.nodes[node].saving - activation_cost)

    row = tables.demand
    if header.online:
        # The mean rate is unknown online, so compare with the mean of the decided demands and this one.
        requests_so_far = state.header.decided + 1
        row.rate = squash(demand.size * requests_so_far / (state.header.decided_size + demand.size))
    else:
        row.rate = squash(demand.size / later.typical_rate)
        row.rate_of_rest = demand.size / (demand.size + later.traffic)
        row.later_demands = later.count / header.num_demands
        row.later_traffic = clip(later.traffic / later.all_traffic)
        row.later_count = compress(float(later.count))
        # `install_cost` and `instances` are estimates of what later demands will pay for and need.
        row.later_cost = clip(later.install_cost / header.scale)
        row.later_shortage = clip(1 - free_slots / later.instances)  # the share that active nodes cannot hold
        row.later_gain = squash(TENTHS * best_gain / header.scale)
    row.chain_length = squash(demand.length / _TYPICAL_CHAIN_LENGTH)
    row.duration = squash(relative_duration(problem, state))  # its duration divided by the mean duration so far
    rejection_cost = header.weights[REJECTION] * demand.value
    row.rejection_cost = compress(rejection_cost / header.demand_cost) if header.may_reject else 1.0
    row.may_reject = header.may_reject
    row.walk = not header.simple_paths  # whether a route may repeat nodes
    row.online = header.online
    row.active_nodes = squash(active_nodes / _TYPICAL_ACTIVE_NODES)

    for index in range(header.num_functions):
        function = problem.functions[index]
        # The later traffic that needs the function. It is kept by subtraction, so rounding may leave a little above or
        # below 0.
        later_load = max(0.0, remaining.functions[index].load) if later.traffic > 0 else 0.0
        install_cost = header.weights[INSTALL] * function.mean_install_cost
        tables.functions[index].later_cost = squash(install_cost * later_load / (function.capacity * header.scale))

    erase(tables.chain)  # it is padded to a common length, and `chain_mask` marks the real positions
    for position in range(len(tables.chain_mask)):
        is_real = position < demand.length
        tables.chain_mask[position] = is_real
        tables.chain_functions[position] = function_of(problem, demand, position) if is_real else 0


@routine
def write_progress(handle: EnvHandle) -> float:
    """Write the features that any step may change, and return the *potential*, a value used for reward shaping.

    The potential is the install cost, times its weight in the objective, of the spare capacity that later demands could
    use. Online, all spare capacity counts. The reward named `amortised` adds each step's change in the potential.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    tables = tables_in(handle)
    demand = current_demand(problem, state)

    # The functions, apart from what the current chain adds below.
    spare_value = potential = 0.0
    for index in range(problem.header.num_functions):
        function = problem.functions[index]
        totals = remaining.functions[index]
        function_row = tables.functions[index]
        function_row.needed = function_row.is_next = 0.0
        if function.max_sites < inf:  # the function has a limit on its sites
            function_row.sites_used = clip(fraction(state.functions[index].sites, function.max_sites))
        # `spare` is the function's capacity that is paid for and unused, in instances, and `spare_value` its cost.
        if totals.spare_value > 0 and function.capacity < inf:
            # Later demands can use no more of the spare capacity than their own load on the function.
            later_load = totals.load if remaining.header.traffic > 0 else 0.0
            spare_rate = totals.spare * function.capacity
            usable_share = 1.0 if problem.header.online or later_load >= spare_rate else clip(later_load / spare_rate)
            spare_value += totals.spare_value
            potential += totals.spare_value * usable_share

    # The chain's positions and their functions.
    done = state.header.done  # the set of positions that have run
    being_placed = control_in(handle).header.position  # the one that Place-v0 asks a host for; otherwise NONE
    here = max(0, state.header.node)  # Before a route with no source starts, any node will do: it has run nothing.
    positions_here = state.nodes[here].partial_positions  # those run on the current node
    per_position = 1 / max(1, demand.length)
    for index in range(demand.length):
        position = problem.positions[demand.first_position + index]
        # A position has three sets: `after`, those that must run no later than it; `apart`, those that must not share
        # its node; and `same`, those with its function.
        has_run = has_bit(done, index)
        waits_for = position.after & ~done
        is_offered = (being_placed == NONE) | (being_placed == index)
        is_next = is_offered and not has_run and not waits_for
        chain_row = tables.chain[index]
        chain_row.done = has_run
        chain_row.is_next = is_next
        chain_row.waits_for = count_bits(waits_for) * per_position
        chain_row.conflicts = position.apart != 0
        chain_row.conflicts_here = (position.apart & positions_here) != 0

        function_row = tables.functions[position.function]
        function_row.needed = count_bits(position.same & ~done) * per_position
        function_row.is_next = max(function_row.is_next, is_next)
        # The state's count of sites leaves out the route so far, so add that route's new sites. `licences` is a set of
        # positions, with one for each new site of a function that has `max_sites`: the first that runs it there.
        new_sites = state.header.licences & position.same
        if new_sites:
            sites = state.functions[position.function].sites + count_bits(new_sites)
            function_row.sites_used = clip(fraction(sites, problem.functions[position.function].max_sites))

    row = tables.demand
    row.chain_done = count_bits(done) * per_position
    # `partial_terms` holds the sums over the route so far, and `to_target` each node's least latency to the target.
    row.latency_used = clip(fraction(state.header.partial_terms[LATENCY], demand.max_latency))
    row.latency_needed = clip(fraction(adjacency_in(handle).to_target[here], demand.max_latency))
    row.spare_value = squash(TENTHS * spare_value / problem.header.scale)
    return potential
