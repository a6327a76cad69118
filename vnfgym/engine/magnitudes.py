"""How large a problem's objective and loads are, typically and at worst, worked out without any routing.

Rewards and observations are divided by these estimates, so that they are of order 1 on any problem. The functions
here take the arrays of one problem, as `encoding.encode` returns them.

A *pool* is the instances of one function on one node, and a node's *slots* are the most instances that it runs.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Records
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import total_needs
from vnfgym.problem.parts import TERMS


def typical_objective(problem: Problem, demands: Records) -> float:
    """Return a rough, positive estimate of the cost of serving these demands."""
    loads, uses = function_use(problem, demands)
    instances = np.where(uses > 0, np.maximum(1, loads / problem.functions["capacity"]), 0)
    slots = problem.nodes["slots"]
    slots_per_node = _mean(slots[slots > 0]) or 1
    active_nodes = max(min(1, uses.sum()), instances.sum() / slots_per_node)  # at least 1 if any function is used
    hops = np.log2(len(problem.nodes))  # about the length of a shortest path
    traffic = demands["rate"].sum() * hops
    terms = {
        "install": instances @ problem.functions["mean_install_cost"],
        "activation": min(active_nodes, len(slots)) * _mean(problem.nodes["activation_cost"]),
        "bandwidth": traffic,
        "latency": len(demands) * hops * _mean(problem.arcs["latency"]) + uses.sum() * _mean(_delays(problem)),
        "utilisation": _utilisation(problem, traffic, loads, _mean),
        "rejection": 0.0,
        "running": 0.0,
    }
    cost_of_rejecting = problem.header["weights"][REJECTION] * demands["rate"].sum()
    return float(_weighted(problem, terms) or cost_of_rejecting or 1)  # callers divide by it, so it must not be 0


def worst_objective(problem: Problem) -> float:
    """Return a value that no solution exceeds, unless a route repeats a node without running a function between."""
    demands = problem.demands
    loads, uses = function_use(problem, demands)
    # Each pool rounds up by less than one instance. Online, pools peak at different moments, but their
    # peaks still add up to no more than the total load.
    pools_in_use = np.minimum(uses, problem.pools["allowed"].sum(axis=0))
    instances = loads / problem.functions["capacity"] + pools_in_use
    # A walk is a simple path up to each of its functions, and one more to the target.
    legs = np.ones(len(demands)) if problem.header["simple_paths"] else demands["length"] + 1.0
    hops = (len(problem.nodes) - 1) * legs
    latencies = hops * _most(problem.arcs["latency"]) + demands["length"] * _most(_delays(problem))
    traffic = demands["rate"] @ hops
    terms = {
        "install": instances @ problem.pools["install_cost"].max(axis=0),
        "activation": problem.nodes["activation_cost"].sum(),
        "bandwidth": traffic,
        "latency": np.minimum(latencies, demands["max_latency"]).sum(),
        "utilisation": _utilisation(problem, traffic, loads, _most),
        "rejection": demands["rate"].sum(),
        "running": 0.0,
    }
    return _weighted(problem, terms)


def typical_limit(limits: FloatArray) -> float:
    """Return the mean of the limits that are finite and above 0, or 0 if there are none."""
    return _mean(limits[(limits > 0) & np.isfinite(limits)])


def typical_rate(problem: Problem) -> float:
    """Return the mean rate of the demands, or 1 if there are none."""
    return float(problem.demands["rate"].mean()) if len(problem.demands) else 1.0


def chain_functions(problem: Problem) -> IntArray:
    """Return the function at each position, of shape (demands, longest chain), with NONE past a chain's end.

    The chains are stored end to end in `problem.positions`, and a demand's starts at its `first_position`.
    """
    demands = problem.demands
    positions = np.arange(max(1, demands["length"].max(initial=0)))
    is_in_chain = positions < demands["length"][:, None]
    rows = demands["first_position"][:, None] + positions
    functions = np.full(is_in_chain.shape, NONE)
    functions[is_in_chain] = problem.positions["function"][rows[is_in_chain]]
    return functions


def function_use(problem: Problem, demands: Records) -> tuple[FloatArray, FloatArray]:
    """Return, for each function, the total rate that these demands send through it, and how often it occurs."""
    lengths = demands["length"]
    chain_starts = np.cumsum(lengths) - lengths
    positions = np.arange(lengths.sum()) - np.repeat(chain_starts, lengths)  # of all the chains, end to end
    functions = problem.positions["function"][np.repeat(demands["first_position"], lengths) + positions]
    loads = np.bincount(functions, np.repeat(demands["rate"], lengths), len(problem.functions))
    uses = np.bincount(functions, minlength=len(problem.functions))
    return loads.astype(float), uses.astype(float)


def _weighted(problem: Problem, terms: Mapping[str, float]) -> float:
    """Return the objective for these values of its terms. A term with no value raises `KeyError`."""
    return float(problem.header["weights"] @ [terms[name] for name in TERMS])


def _utilisation(
    problem: Problem, traffic: float, function_loads: FloatArray, summary: Callable[[ArrayLike], float]
) -> float:
    """Estimate the utilisation term, which is the sum of load / limit over all arcs and node resources.

    Where the load will go is unknown, so `summary` takes the mean or the maximum of 1 / limit.
    """
    utilisation = traffic * summary(_inverse(problem.arcs["capacity"]))
    for need, limits in zip(total_needs(problem, function_loads), problem.node_limits.T, strict=True):
        utilisation += need * summary(_inverse(limits))
    return utilisation


def _delays(problem: Problem) -> FloatArray:
    return np.asarray(problem.pools["delay"][problem.pools["allowed"]])


def _inverse(limits: FloatArray) -> FloatArray:
    return 1 / limits[limits > 0]


def _mean(values: ArrayLike) -> float:
    return float(np.mean(np.asarray(values))) if np.size(values) else 0.0


def _most(values: ArrayLike) -> float:
    return float(np.max(values, initial=0))
