"""Write the observation's features of the candidate routes that Route-v0 offers for the current demand.

`vnfgym.envs.built_in_features` defines every feature. Each lies in [0, 1]: `squash(x)` is x / (1 + x), `compress(x)` is
a logarithm that reaches 1 at x = 1000, and `clip` gives the nearest number in [0, 1]. All three give 0 for 0 / 0, and 1
for `inf`. Costs are divided by `demand_cost`, an estimate of what one demand costs, or by a tenth of `scale`, an
estimate of the objective.

The features are made from the measures that `kernels/candidates.py` has taken of each candidate. A candidate's *regret*
is its cost minus the least cost of any candidate, and its *excess* is that regret divided by its own cost. The
cost in these two may be any of three:

- its *cost* is what it adds to the objective;
- its *amortised* cost leaves out activation, and pays only for the share of each function instance that it uses;
- its *shared* cost is the amortised cost, plus a price for the slots that it takes on fast-filling nodes (its
  `toll`), plus this demand's share of the activation.

*Activation* is paid when a node first runs a function, and a node's *slots* limit its function instances. *Later*
demands are those after the current one, and their *traffic* is the sum of their rates. `handle` identifies one
environment of a batch, and `problem_in(handle)` and the like return its arrays.
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import count_bits
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import routine
from vnfgym.engine.objective import fraction
from vnfgym.engine.routes import first_node
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import control_in, problem_in, remaining_in, state_in, tables_in
from vnfgym.envs.kernels.features.scaling import TENTHS, clip, compress, squash
from vnfgym.envs.kernels.pointer_table import EnvHandle

_ONLINE_ACTIVATION_SHARE = 0.1  # a demand's share of an activation cost online, where later traffic is unknown

# The values at which a squashed feature is 0.5.
_TYPICAL_HOPS = 5
_TYPICAL_EXTRA_HOPS = 2


@routine
def write_candidates(handle: EnvHandle) -> None:
    """Write the features, hosts and arcs of each candidate. An action that has no candidate gets rows of zeros."""
    problem = problem_in(handle)
    control = control_in(handle)
    tables = tables_in(handle)
    demand = current_demand(problem, state_in(handle))
    later_traffic = remaining_in(handle).header.traffic
    per_demand_cost = 1 / problem.header.demand_cost
    per_tenth = TENTHS / problem.header.scale  # TENTHS is 10
    # A node's activation is shared among the current demand and all later ones, by their rates.
    if problem.header.online:
        activation_share = _ONLINE_ACTIVATION_SHARE
    else:
        activation_share = demand.size / (demand.size + later_traffic)

    least_cost = least_amortised = least_shared = least_hops = inf
    for action, candidate in enumerate(control.candidates):
        if control.mask[action]:
            shared_cost = candidate.amortised + candidate.toll + activation_share * candidate.activation
            least_cost = min(least_cost, candidate.cost)
            least_amortised = min(least_amortised, candidate.amortised)
            least_shared = min(least_shared, shared_cost)
            least_hops = min(least_hops, candidate.hops)

    erase(tables.candidates)
    erase(tables.candidate_hosts)
    erase(tables.candidate_arcs)
    for action, candidate in enumerate(control.candidates):
        if not control.mask[action]:
            continue
        shared_cost = candidate.amortised + candidate.toll + activation_share * candidate.activation
        amortised_regret = candidate.amortised - least_amortised
        row = tables.candidates[action]
        row.cost = compress(candidate.cost * per_demand_cost)
        row.cost_regret = compress((candidate.cost - least_cost) * per_demand_cost)
        row.install = compress(candidate.install * per_demand_cost)
        row.activation = squash(candidate.activation * per_tenth)
        row.amortised = compress(candidate.amortised * per_demand_cost)
        row.amortised_regret = compress(amortised_regret * per_demand_cost)
        row.amortised_excess = clip(amortised_regret / candidate.amortised)
        # The total regret if every later demand had the same regret per unit of rate.
        row.regret_if_repeated = squash(amortised_regret * (1 + later_traffic / demand.size) * per_tenth)
        row.shared_excess = clip(1 - least_shared / shared_cost)
        # `saving` estimates the install cost that activating the candidate's new hosts would save later demands.
        row.later_saving = squash(candidate.saving * per_tenth)
        row.payback = clip(candidate.saving / (candidate.saving + candidate.activation))  # 0.5 at break-even
        row.toll = compress(candidate.toll * per_demand_cost)
        row.hops = squash(candidate.hops / _TYPICAL_HOPS)
        row.extra_hops = squash((candidate.hops - least_hops) / _TYPICAL_EXTRA_HOPS)
        row.latency = clip(fraction(candidate.latency, demand.max_latency))  # 0 if the demand has no limit
        row.sites = squash(float(candidate.sites))  # the number of nodes on which it runs functions
        row.new_sites = squash(float(candidate.new_sites))  # those that it activates
        row.new_instances = squash(candidate.instances)
        row.reserved_taken = squash(candidate.reserved)  # slots that it takes and later demands are likely to need
        row.arc_load = clip(candidate.arc_load)  # the share in use of its fullest arc, its own rate included
        row.node_load = clip(candidate.node_load)  # likewise, of its fullest host

        # Follow the route, to mark the arcs that it crosses and the share of the chain that it runs on each node.
        # Each step runs a bit mask of the chain's positions on a node, and then crosses an arc, or NONE at the end.
        host_shares = tables.candidate_hosts[action]
        node = first_node(demand, control.routes[action])
        for step in control.routes[action]:
            if step.positions:
                host_shares[node] = clip(host_shares[node] + count_bits(step.positions) / demand.length)
            if step.arc == NONE:
                break
            tables.candidate_arcs[action, step.arc] = 1
            node = problem.arcs[step.arc].head
