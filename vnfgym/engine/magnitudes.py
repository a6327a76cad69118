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
from vnfgym.problem.parts import TERMS
from vnfgym.problem.requirements import VERSION_1_RULES, rule_mask


def typical_objective(problem: Problem, demands: Records) -> float:
    """Return a rough, positive estimate of the cost of serving these demands."""
    loads, uses = function_use(problem, demands)
    instances = np.where(uses > 0, np.maximum(1, loads / problem.functions["capacity"]), 0)
    slots = problem.nodes["slots"]
    slots_per_node = _mean(slots[slots > 0]) or 1
    active_nodes = max(min(1, uses.sum()), instances.sum() / slots_per_node)  # at least 1 if any function is used
    hops = np.log2(len(problem.nodes))  # about the length of a shortest path
    traffic = mean_rates(problem.layers, demands).sum() * hops
    power = instances @ problem.functions["running_cost"]
    power += min(active_nodes, len(slots)) * _mean(problem.nodes["running_cost"])
    terms = {
        "install": instances @ problem.functions["mean_install_cost"],
        "activation": min(active_nodes, len(slots)) * _mean(problem.nodes["activation_cost"]),
        "bandwidth": traffic * (_mean(problem.arcs["cost"]) if len(problem.arcs) else 1),
        "latency": len(demands) * hops * _mean(problem.arcs["latency"]) + uses.sum() * _mean(_delays(problem)),
        "utilisation": _utilisation(problem, traffic, demands, _mean),
        "rejection": 0.0,
        "running": power * _mean(demands["stay"]),
    }
    cost_of_rejecting = problem.header["weights"][REJECTION] * demands["value"].sum()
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
    traffic = float(peak_rates(problem.layers, demands) @ hops)
    power = problem.nodes["running_cost"].sum() + instances @ problem.functions["running_cost"]
    terms = {
        "install": instances @ problem.pools["install_cost"].max(axis=0),
        "activation": problem.nodes["activation_cost"].sum(),
        "bandwidth": traffic * problem.arcs["cost"].max(initial=1),
        "latency": np.minimum(latencies, demands["max_latency"]).sum(),
        "utilisation": _utilisation(problem, traffic, demands, _most),
        "rejection": demands["value"].sum(),
        "running": power * problem.header["horizon"],
    }
    return _weighted(problem, terms)


def is_of_version_1(problem: Problem) -> bool:
    """Return whether no demand is subject to a later rule. Some relaxations hold only then."""
    return not (problem.demands["rules"] & ~rule_mask(VERSION_1_RULES)).any()


def with_fixed_ends(problem: Problem) -> Problem:
    """Return the problem for an estimate that needs ends. A free end moves to the other end, or both to any node."""
    if NONE not in problem.demands["source"] and NONE not in problem.demands["target"]:
        return problem
    demands = problem.demands.copy()
    known = np.maximum(demands["source"], demands["target"])
    stand_ins = np.where(known == NONE, np.arange(len(demands)) % len(problem.nodes), known)
    for end in ("source", "target"):
        demands[end] = np.where(demands[end] == NONE, stand_ins, demands[end])
    return problem._replace(demands=demands)


def typical_limit(limits: FloatArray) -> float:
    """Return the mean of the limits that are finite and above 0, or 0 if there are none."""
    return _mean(limits[(limits > 0) & np.isfinite(limits)])


def typical_rate(problem: Problem) -> float:
    """Return the mean rate that the demands carry, or 1 if they carry none."""
    return _mean(mean_rates(problem.layers, problem.demands)) or 1.0


def mean_rates(layers: Records, demands: Records) -> FloatArray:
    """Return the rate that each demand carries, as a mean over the layers in which it can cross an arc."""
    rates = demands["rate"].copy()
    for index in np.flatnonzero(demands["changes_rate"]).tolist():
        first, count, source, target = (demands[name][index] for name in ("first_layer", "layers", "source", "target"))
        rates[index] *= _mean(layers["rate_factor"][first + (source == NONE) : first + count - (target == NONE)])
    return rates


def peak_rates(layers: Records, demands: Records) -> FloatArray:
    """Return the highest rate that each demand has anywhere along its chain."""
    rates = demands["rate"].copy()
    for index in np.flatnonzero(demands["changes_rate"]).tolist():
        first = demands["first_layer"][index]
        rates[index] *= layers["rate_factor"][first : first + demands["layers"][index]].max()
    return rates


def demand_sizes(
    demands: Records,
    positions: Records,
    layers: Records,
    function_needs: FloatArray,
    position_needs: FloatArray,
    capacities: FloatArray,
    node_limits: FloatArray,
) -> FloatArray:
    """Return one number for how much each demand takes, in units of rate. In version 1 the rate itself serves.

    It is the greater of the mean rate that the demand carries, and the rate that would fill as much of a typical arc as
    its mean position fills of a typical node's tightest resource.
    """
    rows = _position_rows(demands)
    needs = _entering_rates(positions, demands)[:, None] * function_needs[positions["function"][rows]]
    typical_limits = np.array([typical_limit(limits) or np.inf for limits in node_limits.T])
    shares = ((needs + position_needs[rows]) / typical_limits).max(axis=1)
    owners = np.repeat(np.arange(len(demands)), demands["length"])
    mean_shares = np.bincount(owners, shares, len(demands)) / np.maximum(1, demands["length"])
    on_nodes = mean_shares * (typical_limit(capacities) or typical_limit(node_limits))
    sizes = np.maximum(on_nodes, mean_rates(layers, demands) if typical_limit(capacities) else 0)
    return np.where(sizes > 0, sizes, demands["rate"])  # Callers divide by it.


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
    functions = problem.positions["function"][_position_rows(demands)]
    loads = np.bincount(functions, _entering_rates(problem.positions, demands), len(problem.functions))
    uses = np.bincount(functions, minlength=len(problem.functions))
    return loads.astype(float), uses.astype(float)


def total_needs(problem: Problem, demands: Records) -> FloatArray:
    """Return how much of each node resource the positions of these demands need in all."""
    loads, _ = function_use(problem, demands)
    per_rate = np.array([loads @ needs for needs in problem.function_needs.T])
    return np.asarray(per_rate + problem.position_needs[_position_rows(demands)].sum(axis=0))


def traffic_by_end(problem: Problem, demands: Records, end: str, amounts: FloatArray) -> FloatArray:
    """Add up an amount for each demand on the node that is its "source" or "target". A free end counts nowhere."""
    has_end = demands[end] != NONE
    return np.bincount(demands[end][has_end], amounts[has_end], len(problem.nodes)).astype(float)


def _position_rows(demands: Records) -> IntArray:
    """Return the index in `problem.positions` of each position of each demand, demand after demand."""
    lengths = demands["length"]
    chain_starts = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(lengths.sum()) + np.repeat(demands["first_position"] - chain_starts, lengths))


def _entering_rates(positions: Records, demands: Records) -> FloatArray:
    """Return the rate that enters each position, in the order of `_position_rows`."""
    return np.asarray(np.repeat(demands["rate"], demands["length"]) * positions["rate_factor"][_position_rows(demands)])


def _weighted(problem: Problem, terms: Mapping[str, float]) -> float:
    """Return the objective for these values of its terms. A term with no value raises `KeyError`."""
    return float(problem.header["weights"] @ [terms[name] for name in TERMS])


def _utilisation(problem: Problem, traffic: float, demands: Records, summary: Callable[[ArrayLike], float]) -> float:
    """Estimate the utilisation term, which is the sum of load / limit over all arcs and node resources.

    Where the load will go is unknown, so `summary` takes the mean or the maximum of 1 / limit.
    """
    utilisation = traffic * summary(_inverse(problem.arcs["capacity"]))
    for need, limits in zip(total_needs(problem, demands), problem.node_limits.T, strict=True):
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
