"""How large an instance's objective is: typically, and at worst."""

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, REJECTION, FloatArray, IntArray, Problem, Records


def typical_objective(problem: Problem, demands: Records) -> float:
    """A rough, positive estimate of the cost of serving these demands. It needs no routing."""
    load, uses = function_use(problem, demands)
    instances = np.where(uses > 0, np.maximum(1, load / problem.functions["capacity"]), 0)
    slots = problem.nodes["slots"]
    sites = max(min(1, uses.sum()), instances.sum() / (_mean(slots[slots > 0]) or 1))
    hops = np.log2(len(problem.nodes))
    traffic = demands["rate"].sum() * hops
    terms = [
        instances @ problem.functions["mean_install_cost"],
        min(sites, len(slots)) * _mean(problem.nodes["activation_cost"]),
        traffic,
        len(demands) * hops * _mean(problem.arcs["latency"]) + uses.sum() * _mean(_delays(problem)),
        traffic * _mean(_inverse(problem.arcs["capacity"]))
        + load @ problem.functions["cpu_per_rate"] * _mean(_inverse(problem.nodes["cpu"])),
    ]
    weights = problem.header["weights"]
    return float(weights[:REJECTION] @ terms or weights[REJECTION] * demands["rate"].sum() or 1)


def worst_objective(problem: Problem) -> float:
    """A value that no solution exceeds, unless a route circles between two of its functions."""
    demands = problem.demands
    load, uses = function_use(problem, demands)
    # Each pool rounds up by less than one instance. Online, pools peak at different moments, but their
    # peaks still add up to no more than the total load.
    instances = load / problem.functions["capacity"] + np.minimum(uses, problem.pools["allowed"].sum(axis=0))
    hops = (
        (len(problem.nodes) - 1)
        * (1 if problem.header["simple_paths"] else demands["length"] + 1)
        * np.ones(len(demands))
    )
    latency = hops * _most(problem.arcs["latency"]) + demands["length"] * _most(_delays(problem))
    traffic = demands["rate"] @ hops
    terms = [
        instances @ problem.pools["install_cost"].max(axis=0),
        problem.nodes["activation_cost"].sum(),
        traffic,
        np.minimum(latency, demands["max_latency"]).sum(),
        traffic * _most(_inverse(problem.arcs["capacity"]))
        + load @ problem.functions["cpu_per_rate"] * _most(_inverse(problem.nodes["cpu"])),
        demands["rate"].sum(),
    ]
    return float(problem.header["weights"] @ terms)


def typical_limit(limits: FloatArray) -> float:
    """The mean of those that are finite and above 0; or 0."""
    return _mean(limits[(limits > 0) & np.isfinite(limits)])


def chain_functions(problem: Problem) -> IntArray:
    """(demands, longest chain) the function at each position, or NONE past the end."""
    demands = problem.demands
    places = np.arange(max(1, demands["length"].max(initial=0)))
    inside = places < demands["length"][:, None]
    functions = np.full(inside.shape, NONE)
    functions[inside] = problem.positions["function"][(demands["first_position"][:, None] + places)[inside]]
    return functions


def function_use(problem: Problem, demands: Records) -> tuple[FloatArray, FloatArray]:
    """Each function's total load and number of uses."""
    lengths = demands["length"]
    within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    functions = problem.positions["function"][np.repeat(demands["first_position"], lengths) + within]
    count = len(problem.functions)
    load = np.bincount(functions, np.repeat(demands["rate"], lengths), count)
    return load.astype(float), np.bincount(functions, minlength=count).astype(float)


def _delays(problem: Problem) -> FloatArray:
    return np.asarray(problem.pools["delay"][problem.pools["allowed"]])


def _inverse(limits: FloatArray) -> FloatArray:
    return 1 / limits[limits > 0]


def _mean(values: ArrayLike) -> float:
    return float(np.mean(np.asarray(values))) if np.size(values) else 0.0


def _most(values: ArrayLike) -> float:
    return float(np.max(values, initial=0))
