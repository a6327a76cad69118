"""The grouped-flow bound: a mixed-integer relaxation with whole function instances, in which demands may be split.

It is strong where link capacities decide how many nodes must run a function. The flows visit only the function f that
has the most load. All demands from one source s form one commodity, as in an aggregated multicommodity flow. The
commodity flows in two copies of the network, before f and after it, and z[s, v] of it changes copies on node v. For
each s and v, with "out" and "in" the flow on v's arcs in that copy:

    before f:  out - in + z[s, v] = the rate from s that needs f, if v is s; otherwise 0
    after f:   out - in - z[s, v] = (the rate from s that does not need f, if v is s) - (the rate from s to target v)
               z[s, v] <= (the rate from s that could run f on v) * n[v, f]

Here n[v, f] is the number of instances of f on v. It and the other integer variables come from `PlacementModel`, with
the rows that limit the loads. All flows are load on their arcs, and the sum of z[:, v] is load on the instances
n[v, f]. The objective is the placement's cost plus the cost of bandwidth. SCIP solves the program.

`router.encoded` is the problem as arrays. A *resource* is any capacity that demands share, such as an arc, or the
*pool* of one function's instances on one node. A deadline is a value of `time.time()`.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, kron

from vnfgym.engine.magnitudes import chain_functions, function_use
from vnfgym.engine.objective import BANDWIDTH
from vnfgym.engine.resources import count_resources, split_resources
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.linear import Indices, Program, Values
from ..lp.placement_model import PlacementModel

_MOST_FLOW_VARIABLES = 40_000  # a larger program is not tried
_SOLVER_TOLERANCE = 1e-6  # SCIP's; to be safe, its bound is lowered by this share, and then by this amount


def suits_grouped_flow(router: SingleDemandRouter) -> bool:
    """Return whether the bound applies to the router's instance, could add something, and is small enough to solve.

    The program serves every demand, so it is no relaxation of an instance that allows rejection.
    """
    problem = router.encoded
    links_matter = np.isfinite(problem.arcs["capacity"]).any() or problem.header["weights"][BANDWIDTH] > 0
    uses_a_function = problem.demands["length"].any()  # "length" is the number of functions in the demand's chain
    flow_variables = 2 * len(np.unique(problem.demands["source"])) * len(problem.arcs)
    is_small = flow_variables <= _MOST_FLOW_VARIABLES
    return bool(links_matter and uses_a_function and is_small and not problem.header["may_reject"])


def grouped_flow_bound(router: SingleDemandRouter, placement: PlacementModel, deadline: float, cutoff: float) -> float:
    """Return the bound that is reached by the deadline. If no solution costs less than `cutoff`, it is that cutoff.

    `vnfgym.engine.duals.find_all_reach` must have run on the router, to find where each demand could run each function.
    """
    from ..exact.math_opt import mixed_bound  # imported here, so that only the worker process loads OR-Tools

    program = _program(router, placement)
    # Costs are scaled to at most 1, to suit the solver's tolerances.
    cost_unit = float(np.abs(program.cost).max()) or 1.0
    is_integer = np.arange(len(program.cost)) < len(placement.cost)  # the placement's variables come first
    bound = mixed_bound(program._replace(cost=program.cost / cost_unit), is_integer, deadline, cutoff / cost_unit)
    return max(0.0, bound * (1 - _SOLVER_TOLERANCE) - _SOLVER_TOLERANCE) * cost_unit


class _Commodities(NamedTuple):
    """The demands, added up by source. Each array has shape (sources, nodes)."""

    supply_before: Values  # the right side of the balance before f
    supply_after: Values  # and after f
    hostable: Values  # the rate that could run f on the node


def _commodities(router: SingleDemandRouter, function: int, rate_unit: float) -> _Commodities:
    problem = router.encoded
    demands = problem.demands
    is_function = chain_functions(problem) == function  # (demands, positions in the chain)
    needs_function = is_function.any(axis=1)
    position = is_function.argmax(axis=1)  # the first, if a chain repeats the function
    # `reach` has a bit mask for each demand and node, with the positions of the chain that could run there.
    can_host = ((router.table.reach["positions"] >> position[:, None]) & 1) * needs_function[:, None]

    sources, commodity = np.unique(demands["source"], return_inverse=True)
    rates = demands["rate"] / rate_unit
    before, after, hostable = np.zeros((3, len(sources), len(problem.nodes)))
    np.add.at(before, (commodity, demands["source"]), np.where(needs_function, rates, 0.0))
    np.add.at(after, (commodity, demands["source"]), np.where(needs_function, 0.0, rates))
    np.add.at(after, (commodity, demands["target"]), -rates)
    np.add.at(hostable, commodity, rates[:, None] * can_host)
    return _Commodities(before, after, hostable)


def _program(router: SingleDemandRouter, placement: PlacementModel) -> Program:
    """Return the program. Its variables are the placement's, the flows before f, the flows after f, and z."""
    problem = router.encoded
    function_loads, _ = function_use(problem, problem.demands)  # (functions,) the total rate through each
    function = int(function_loads.argmax())
    rate_unit = float(problem.demands["rate"].mean())  # flows are in this unit, so that they are of order 1
    supply_before, supply_after, hostable = _commodities(router, function, rate_unit)
    num_sources, num_nodes = hostable.shape
    num_z = hostable.size
    num_flows = 2 * num_sources * len(problem.arcs)
    # z is flattened from (sources, nodes), and the flows of each copy from (sources, arcs).
    node_of_z = np.tile(np.arange(num_nodes), num_sources)

    incidence = _one_hot_columns(problem.arcs["tail"], num_nodes) - _one_hot_columns(problem.arcs["head"], num_nodes)
    out_less_in = kron(eye_array(num_sources), incidence)
    num_resources = count_resources(problem)
    resources = split_resources(problem, np.arange(num_resources))  # the index of each resource, by kind
    # The placement's rows are `by_variable @ its variables + by_load @ the resources' loads`. A flow is load on its arc
    # and a z on its pool, so these are their coefficients in those rows.
    arc_loads = rate_unit * placement.by_load @ _one_hot_columns(np.tile(resources.arcs, num_sources), num_resources)
    pool_loads = rate_unit * placement.by_load @ _one_hot_columns(resources.pools[node_of_z, function], num_resources)
    # The terms hostable[s, v] * n[v, f] of the rows that limit z. `placement.counts` has the index of each n[v, f].
    most_z = _one_hot_columns(placement.counts[node_of_z, function], len(placement.cost)).T * hostable.reshape(-1, 1)
    z = eye_array(num_z)
    blocks: list[list[Any]] = [
        [placement.by_variable, arc_loads, arc_loads, pool_loads],  # the placement's rows
        [None, out_less_in, None, z],  # the balance before f
        [None, None, out_less_in, -z],  # the balance after f
        [-most_z, None, None, z],  # the limit on z
    ]

    flow_costs = np.full(num_flows, problem.header["weights"][BANDWIDTH] * rate_unit)
    supplies = [supply_before.ravel(), supply_after.ravel()]
    return Program(
        cost=np.concatenate([placement.cost, flow_costs, np.zeros(num_z)]),
        lower=np.concatenate([placement.lower, np.zeros(num_flows + num_z)]),
        upper=np.concatenate([placement.upper, np.full(num_flows, inf), hostable.ravel()]),
        matrix=csr_array(block_array(blocks)),
        row_lower=np.concatenate([placement.row_lower, *supplies, np.full(num_z, -inf)]),
        row_upper=np.concatenate([placement.row_upper, *supplies, np.zeros(num_z)]),
    )


def _one_hot_columns(rows: Indices, num_rows: int) -> csr_array:
    """Return the matrix whose column j has a single 1, in row `rows[j]`."""
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(num_rows, len(rows)))
