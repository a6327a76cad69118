"""What the network that posts prices sees. All columns lie in [0, 1], and each function here names its own.

"Coming" is what the rest of the demands would add if they took their cheapest routes at the prices now posted. Online
nothing is coming, and the history of each limit stands in for it.
"""

from math import inf

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import FloatArray, Records
from vnfgym.engine.magnitudes import typical_limit
from vnfgym.engine.objective import ACTIVATION, INSTALL, REJECTION
from vnfgym.engine.resources import CPU
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.levels import Levels
from vnfgym.envs.prices.set_cover import dependants

Columns = dict[str, ArrayLike]

HIGHEST_LEVEL = 6.0


def describe(course: PricedConstruction, levels: Levels, cover: FloatArray, steps: float) -> dict[str, Columns]:
    """`cover` is `fractional_cover` of all the demands, and `steps` the share of the decisions that is taken."""
    with np.errstate(divide="ignore", invalid="ignore"):
        later = _Later(course)
        return {
            "nodes": _nodes(course, levels, later, cover),
            "pools": _pools(course, levels, later),
            "functions": _functions(course, later),
            "arcs": _arcs(course, levels, later),
            "demand": _overall(course, levels, later, steps),
        }


class _Later:
    """The demands that are not decided. Online it holds none."""

    def __init__(self, course: PricedConstruction) -> None:
        problem, span = course.problem, slice(course.decided, 0 if course.problem.header["online"] else None)
        self.demands, self.reach = problem.demands[span], course.outlook.reach[span]
        self.traffic, self.shares = self.demands["rate"].sum(), self.demands["rate"] / self.demands["rate"].sum()
        self.loads = self.demands["rate"] @ course.uses[span]
        self.instances = self.loads / problem.functions["capacity"]
        self.costs = problem.header["weights"][INSTALL] * problem.pools["install_cost"]
        self.opening = problem.header["weights"][ACTIVATION] * problem.nodes["activation_cost"]
        self.coming = course.parameters.pools["coming"] / problem.functions["capacity"]  # in instances
        self.wanted = course.state.nodes["active"] | (course.parameters.nodes["visits"] > 0)
        self.elsewhere = _least_elsewhere(np.where(self.wanted[..., None] & problem.pools["allowed"], self.costs, inf))
        self.gain = course.parameters.pools["gain"] * problem.pools["allowed"]


def _nodes(course: PricedConstruction, levels: Levels, later: _Later, cover: FloatArray) -> Columns:
    problem, used, posts, slots = course.problem, course.state.nodes, course.parameters.nodes, course.resources.slots
    cpu, cpu_load = problem.node_limits[:, CPU], course.state.node_loads["load"][..., CPU]
    nodes, count, scale = problem.nodes, len(problem.nodes), problem.header["scale"]
    free, gain, coming = nodes["slots"] - used["instances"], later.gain.sum(axis=2), later.coming.sum(axis=2)
    arcs, hosts = problem.arcs, later.reach.sum(axis=1)
    passing = course.resources.arcs["coming"] @ (arcs["head"][:, None] == np.arange(count)) if count < 1000 else 0.0
    reserved = course.outlook.reserved[min(course.decided, len(problem.demands) - 1)] if len(problem.demands) else 0
    room = np.minimum(1, free / later.instances.sum())
    worth = gain * room - later.opening * ~used["active"]
    hosted = course.parameters.pools["coming"].sum(axis=2) / later.loads.sum()
    uncovered, once, twice = dependants(later.reach, later.wanted)
    loss = (later.coming * np.minimum(later.elsewhere - later.costs, 2 * later.costs.max(initial=0)).clip(0)).sum(
        axis=2
    )
    spare = np.where(later.wanted, free, 0).sum(axis=1, keepdims=True) - later.instances.sum()
    return {
        "active": used["active"],
        "degree": _squashed((nodes["last_out"] - nodes["first_out"]) / 3),
        "functions": problem.pools["allowed"].mean(axis=1) if problem.pools.size else 0.0,
        "demanded": _squashed(
            (problem.pools["allowed"] / np.maximum(1, problem.pools["allowed"].sum(axis=0))).sum(axis=1)
            * count
            / max(1, len(problem.functions))
        ),
        "activation_cost": _squashed(20 * later.opening / scale),
        "slots_used": used["instances"] / nodes["slots"],
        "slots_for_later": _squashed(4 * free / later.instances.sum()),
        "slots_coming": _squashed(coming / free),
        "slots_reserved": _squashed(reserved / free),
        "slots_toll": _squashed(3 * slots["toll"] / later.costs.mean()) if later.costs.size else 0.0,
        "slots_surcharge": _signed(10 * slots["surcharge"] / later.costs.mean()) if later.costs.size else 0.0,
        "cpu": _squashed(cpu / typical_limit(cpu)),
        "cpu_for_later": _squashed(4 * (cpu - cpu_load) / (later.loads @ problem.function_needs[:, CPU])),
        **_limit("cpu_", cpu_load, cpu, course.resources.nodes[..., CPU], course.needs_per_rate[CPU]),
        "source": _squashed(count * np.bincount(later.demands["source"], later.shares, count)),
        "target": _squashed(count * np.bincount(later.demands["target"], later.shares, count)),
        "passing": _squashed(5 * passing / later.traffic),
        "reach": later.shares @ later.reach,
        "need": _squashed(4 * np.where(hosts > 0, 1 / hosts**2, 0) @ later.reach),
        "cover": cover,
        "uncovered": _squashed(uncovered / 2),
        "covered_once": _squashed(once / 2),
        "covered_twice": _squashed(twice / 4),
        "hosted": _squashed(8 * hosted),
        "visits": _squashed(posts["visits"] / 4),
        "opening": 1 + np.log(posts["opening"] / (later.opening + later.costs.sum() / max(1, later.costs.size))) / 8,
        "gain": _squashed(20 * gain / scale),
        "loss": loss / (loss + later.opening),
        "dispensable": _signed(spare / free - 1),
        "instances": _squashed((used["instances"] + coming) / 10),
        "payback": gain * room / (gain * room + later.opening),
        "rank": _rank(-worth),
        "use_for_cost": _squashed(0.2 * (later.coming * later.costs).sum(axis=2) / later.opening),
        **_levels(("opening", "slot", "toll", "crowding"), levels.nodes),
    }


def _pools(course: PricedConstruction, levels: Levels, later: _Later) -> Columns:
    problem, pools = course.problem, course.state.pools
    costs, allowed = np.where(problem.pools["allowed"], later.costs, inf), problem.pools["allowed"]
    mean = problem.header["weights"][INSTALL] * problem.functions["mean_install_cost"]
    cheapest = np.where(course.state.nodes["active"][..., None], costs, inf).min(axis=1, keepdims=True)
    paid = (later.coming * later.costs).sum(axis=1, keepdims=True) / later.coming.sum(axis=1, keepdims=True)
    return {
        "allowed": allowed,
        "running": pools["count"] > 0,
        "install_cost": _squashed(later.costs / mean),
        "rank": 1 / (1 + _rank(costs.T).T * len(costs) / 2),
        "below_active": 0.5 + (np.minimum(cheapest, 2 * mean) - later.costs) / (4 * mean),
        "below_elsewhere": 0.5 + (np.minimum(later.elsewhere, 2 * mean) - later.costs) / (4 * mean),
        "below_paid": 0.5 + (paid - later.costs) / (2 * mean),
        "spare": pools["count"] - pools["load"] / problem.functions["capacity"],
        "coming": _squashed(later.coming / 2),
        "hosted": course.parameters.pools["coming"] / later.loads,
        "gain": _squashed(50 * later.gain / problem.header["scale"]),
        **_levels(("doubt",), levels.pools),
    }


def _functions(course: PricedConstruction, later: _Later) -> Columns:
    problem, pools = course.problem, course.state.pools
    functions = problem.functions
    cost = problem.header["weights"][INSTALL] * functions["mean_install_cost"]
    return {
        "later_instances": _squashed(later.instances / 10),
        "later_cost": _squashed(5 * cost * later.instances / problem.header["scale"]),
        "use": _squashed(later.traffic / max(1, len(later.demands)) / functions["capacity"]),
        "spare": _squashed((pools["count"] - pools["load"] / functions["capacity"]).sum(axis=1) / later.instances),
        "licences": np.minimum(1, functions["max_sites"] / len(problem.nodes)),
        "licences_used": course.state.functions["sites"][:, : len(functions)] / functions["max_sites"],
    }


def _arcs(course: PricedConstruction, levels: Levels, later: _Later) -> Columns:
    arcs = course.problem.arcs
    return {
        "latency": _squashed(arcs["latency"] * len(arcs) / arcs["latency"].sum()),
        "capacity": _squashed(arcs["capacity"] / course.problem.header["typical_limit"]),
        "traffic": _squashed(10 * course.resources.arcs["coming"] / later.traffic),
        **_limit("", course.state.arcs["load"][:, : len(arcs)], arcs["capacity"], course.resources.arcs, 1.0),
        **_levels(("toll", "crowding"), levels.arcs),
    }


def _limit(prefix: str, load: FloatArray, limit: FloatArray, posts: Records, per_rate: float) -> Columns:
    final = (load + posts["coming"]) / limit
    columns = {
        "used": load / limit,
        "final": _squashed(final**2),
        "overrun": _squashed((posts["coming"] / (limit - load)) ** 6),
        "toll": _squashed(3 * per_rate * posts["toll"]),
        "surcharge": _signed(10 * per_rate * posts["surcharge"]),
        "mean": posts["mean"],
        "tight": _squashed(5 * posts["tight"]),
    }
    return {prefix + name: values for name, values in columns.items()}


def _overall(course: PricedConstruction, levels: Levels, later: _Later, steps: float) -> Columns:
    problem, state, head = course.problem, course.state, course.problem.header
    free = np.where(state.nodes["active"], problem.nodes["slots"] - state.nodes["instances"], 0).sum(axis=1)
    rate = later.traffic / max(1, len(later.demands))
    return {
        "steps": steps,
        "progress": course.outlook.progress[course.decided],
        "history": _squashed(head["online"] * course.decided / 50),
        "later_count": _squashed(len(later.demands) / 60),
        "later_cost": _squashed(later.instances @ later.costs.mean(axis=0) / (5 * later.opening.mean())),
        "active_nodes": _squashed(state.nodes["active"].sum(axis=1) / 5),
        "wanted_nodes": _squashed(later.wanted.sum(axis=1) / 5),
        "shortage": 1 - free / later.instances.sum(),
        "nodes": _squashed(np.float64(min(len(problem.nodes), 40) / 20)),
        "reach": later.shares @ later.reach.mean(axis=1),
        "grain": _squashed(20 * rate / head["typical_limit"]),
        "unserved": _squashed(8 * state.header["terms"][:, REJECTION] / state.header["decided_rate"]),
        **_levels(("steepness", "following", "relief", "patience", "threshold"), levels.overall),
    }


def _levels(names: tuple[str, ...], levels: FloatArray) -> Columns:
    return {f"{name}_level": 0.5 + levels[..., index] / (2 * HIGHEST_LEVEL) for index, name in enumerate(names)}


def _rank(values: FloatArray) -> FloatArray:
    """The share of the last axis that is less. Equal values rank alike."""
    if values.shape[-1] > 200:  # comparing all pairs would take too much memory
        rows = values.reshape(-1, values.shape[-1])
        return np.array([np.searchsorted(np.sort(row), row) / len(row) for row in rows]).reshape(values.shape)
    return np.asarray((values[..., None, :] < values[..., None]).mean(axis=-1))


def _least_elsewhere(values: FloatArray) -> FloatArray:
    """(copies, nodes, functions) the least over the other nodes."""
    ranked = np.partition(np.concatenate([values, np.full_like(values[:, :1], inf)], axis=1), 1, axis=1)
    return np.where(values == ranked[:, :1], ranked[:, 1:2], ranked[:, :1])


def _signed(ratio: FloatArray) -> FloatArray:
    return np.asarray(0.5 + ratio / (2 + 2 * abs(ratio)))


def _squashed(ratio: ArrayLike) -> FloatArray:
    return np.asarray(1 - 1 / (1 + np.maximum(ratio, 0)))
