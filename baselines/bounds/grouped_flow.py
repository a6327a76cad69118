"""A bound from whole sites and split demands, which is strong where links decide how many sites there must be.

Take the function f with the most load. The demands from one source s are one commodity in two copies of the network,
before f and after it, and z[s, v] of it changes copies on node v:

    before: out - in + z[s, v] = the rate from s that needs f, if v is s
    after:  out - in - z[s, v] = the other rate from s, if v is s, less the rate from s to v
    z[s, v] <= (the rate from s that could run f on v) n[v, f]

All flows share the arcs, and the sum of z[:, v] is load on the pool (v, f). The frame does the rest.
"""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, eye_array, kron

from vnfgym.engine.magnitudes import chain_functions, function_use
from vnfgym.engine.objective import BANDWIDTH
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.linear import Program
from ..lp.placement_model import PlacementModel

_MOST_FLOWS = 40_000
_MARGIN = 1e-6  # SCIP's own tolerance


def suits_grouped_flow(router: SingleDemandRouter) -> bool:
    problem = router.encoded
    links_matter = np.isfinite(problem.arcs["capacity"]).any() or problem.header["weights"][BANDWIDTH] > 0
    size = 2 * len(np.unique(problem.demands["source"])) * len(problem.arcs)
    return bool(
        links_matter and problem.demands["length"].any() and not problem.header["may_reject"] and size <= _MOST_FLOWS
    )


def grouped_flow_bound(router: SingleDemandRouter, frame: PlacementModel, deadline: float, enough: float) -> float:
    """It is `enough` if no solution costs less, which may be `inf`. The router must have surveyed every demand."""
    from ..exact.math_opt import mixed_bound  # only a worker loads OR-Tools

    program = _program(router, frame)
    unit = float(np.abs(program.cost).max()) or 1.0
    integer = np.arange(len(program.cost)) < len(frame.cost)
    bound = mixed_bound(program._replace(cost=program.cost / unit), integer, deadline, enough / unit)
    return max(0.0, bound * (1 - _MARGIN) - _MARGIN) * unit


def _program(router: SingleDemandRouter, frame: PlacementModel) -> Program:
    problem, demands = router.encoded, router.encoded.demands
    nodes, arcs, functions = len(problem.nodes), len(problem.arcs), len(problem.functions)
    function = int(function_use(problem, demands)[0].argmax())
    chains = chain_functions(problem) == function
    needs, position = chains.any(axis=1), chains.argmax(axis=1)
    hosts = (router.table.reach["positions"] >> position[:, None] & 1) * needs[:, None]

    unit = float(demands["rate"].mean())
    sources, group = np.unique(demands["source"], return_inverse=True)
    rates, groups = demands["rate"] / unit, len(sources)
    before, after, hostable = np.zeros((3, groups, nodes))
    np.add.at(before, (group, demands["source"]), rates * needs)
    np.add.at(after, (group, demands["source"]), rates * ~needs)
    np.add.at(after, (group, demands["target"]), -rates)
    np.add.at(hostable, group, rates[:, None] * hosts)

    def ones(rows: ArrayLike, count: int) -> csr_array:
        """A 1 in each column, in these rows."""
        width = np.size(rows)
        return csr_array((np.ones(width), (np.asarray(rows), np.arange(width))), shape=(count, width))

    leaving = kron(eye_array(groups), ones(problem.arcs["tail"], nodes) - ones(problem.arcs["head"], nodes))
    loads, node = frame.by_load.shape[1], np.tile(np.arange(nodes), groups)
    carrying = unit * frame.by_load @ ones(np.tile(np.arange(arcs), groups), loads)
    hosting = unit * frame.by_load @ ones(arcs + nodes + node * functions + function, loads)
    linking = -ones(frame.counts[node, function], len(frame.cost)).T * hostable.reshape(-1, 1)
    changing = eye_array(groups * nodes)
    blocks: list[list[Any]] = [
        [frame.by_variable, carrying, carrying, hosting],
        [None, leaving, None, changing],
        [None, None, leaving, -changing],
        [linking, None, None, changing],
    ]
    flows, balances = 2 * groups * arcs, [before.ravel(), after.ravel()]
    return Program(
        np.concatenate(
            [frame.cost, np.full(flows, problem.header["weights"][BANDWIDTH] * unit), np.zeros(hostable.size)]
        ),
        np.concatenate([frame.lower, np.zeros(flows + hostable.size)]),
        np.concatenate([frame.upper, np.full(flows, inf), hostable.ravel()]),
        csr_array(block_array(blocks)),
        np.concatenate([frame.row_lower, *balances, np.full(hostable.size, -inf)]),
        np.concatenate([frame.row_upper, *balances, np.zeros(hostable.size)]),
    )
