"""The arrays of a whole solution under repair. Unlike the engine's state, it may be overloaded.

Every limit that demands share is a row of one table: first the arcs, then each node's cpu, each node's slots, and
each pool's load.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import INSTALL, NONE, STEP, FloatArray, IntArray, Problem, Records, record
from vnfgym.engine.jit import inlined
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.rules import TOLERANCE

MOST_LIFTED = 8
NOISE_DRAWS = 1 << 12

STANDING = record(
    random=np.uint64,
    faults=int,  # the limits that are exceeded, and the demands that wait for a route
    steepness=float,  # see `soft_count`
    heat=float,
    effort=int,  # labels that a search may make to improve on a route
    hop=float,  # what a unit of rate pays for an arc that has no other price, so that routes stay short
    instance_cost=float,  # the mean of `SITE.cost`
    cost=float,  # the terms of the objective that are linear in the routes
    best=float,  # the objective of `Plan.best`
    reroutes=int,
)
LIMIT = record(
    limit=float,
    load=float,
    felt=float,  # the load that is priced: for slots, soft counts
    grain=float,  # what a typical demand takes
    floor=float,  # the first price that an overload gets
    price=float,
    foot=float,  # this and the rest follow from the price: see `charge`
    relief=float,
    below=float,
    extra=float,
    stiffness=float,
)
SITE = record(
    open=bool,
    single=bool,  # whether it never needs a second instance; if so its cost is paid by opening it, as is an activation
    users=int,
    count=float,
    soft=float,
    per_load=float,
    cost=float,  # weighted, for each instance; 0 if it is single
)
QUOTE = record(price=float, soft=float, noise=float)


class RouteTable(NamedTuple):
    outcomes: NDArray[np.int8]  # (demands,) WAITING, SERVED or REJECTED
    steps: Records  # (demands, width)


class WorkingSolution(NamedTuple):
    header: Records  # (1,)
    limits: Records
    sites: Records  # (nodes, functions)
    routing: RouteTable
    best: RouteTable  # the best valid routing so far
    # The rest is working memory.
    lifted: RouteTable  # (MOST_LIFTED, ...) routes that may have to be put back
    owners: IntArray  # (MOST_LIFTED,) their demands
    order: IntArray  # (demands,)
    touched: IntArray  # the limits that a route uses
    quotes: Records  # (chain,)
    noise: FloatArray  # (2 * NOISE_DRAWS,) a Gumbel law's mirror image, above 0
    region: NDArray[np.bool_]  # (nodes,) where routes are to be lifted before the next repair
    stop: NDArray[np.bool_]  # (1,) another thread sets it to end a repair early


@inlined
def cpu_limit(problem: Problem, node: int) -> int:
    return int(problem.header.num_arcs + node)


@inlined
def slot_limit(problem: Problem, node: int) -> int:
    return int(problem.header.num_arcs + problem.header.num_nodes + node)


@inlined
def pool_limit(problem: Problem, node: int, function: int) -> int:
    return int(problem.header.num_arcs + 2 * problem.header.num_nodes + node * problem.header.num_functions + function)


class LimitViews(NamedTuple):
    arcs: Records
    cpu: Records
    slots: Records
    pools: Records  # (nodes, functions)


def limit_views(problem: Problem, limits: Records) -> LimitViews:
    arcs, nodes = len(problem.arcs), len(problem.nodes)
    parts = np.split(limits, [arcs, arcs + nodes, arcs + 2 * nodes])
    return LimitViews(parts[0], parts[1], parts[2], parts[3].reshape(problem.pools.shape))


def new_route_table(demands: int, width: int) -> RouteTable:
    routing = RouteTable(np.zeros(demands, np.int8), np.zeros((demands, width), STEP))
    routing.steps["arc"][:, 0] = NONE
    return routing


def new_working_solution(problem: Problem, width: int, rng: np.random.Generator) -> WorkingSolution:
    """A plan in which every demand waits, and every site is open."""
    demands, functions = problem.demands, problem.functions
    load, _ = function_use(problem, demands)
    sites = np.zeros(problem.pools.shape, SITE)
    sites["open"] = problem.pools["allowed"] & (load > 0) & (problem.nodes["slots"] > 0)[:, None]
    sites["single"] = (functions["max_per_node"] <= 1) | (load <= functions["capacity"])
    sites["per_load"] = 1 / np.where(load > 0, np.minimum(load, functions["capacity"]), 1)
    sites["cost"] = problem.header["weights"][INSTALL] * problem.pools["install_cost"] * ~sites["single"]
    head = np.zeros(1, STANDING)
    head["random"], head["best"], head["steepness"] = rng.integers(2**63), inf, inf
    head["instance_cost"] = sites["cost"][sites["open"]].mean() if sites["open"].any() else 0
    longest = int(demands["length"].max(initial=1))
    return WorkingSolution(
        head,
        _limits(problem, sites),
        sites,
        new_route_table(len(demands), width),
        new_route_table(len(demands), width),
        new_route_table(MOST_LIFTED, width),
        np.zeros(MOST_LIFTED, np.int64),
        np.argsort(-demands["rate"], kind="stable"),
        np.zeros(2 * width + 3 * longest, np.int64),
        np.zeros(longest, QUOTE),
        6 - np.minimum(rng.gumbel(size=2 * NOISE_DRAWS), 6),
        np.zeros(len(problem.nodes), bool),
        np.zeros(1, bool),
    )


def typical_rate(problem: Problem) -> float:
    return float(problem.demands["rate"].mean()) if len(problem.demands) else 1.0


def _limits(problem: Problem, sites: Records) -> Records:
    limits = np.zeros(len(problem.arcs) + 2 * len(problem.nodes) + sites.size, LIMIT)
    arcs, cpu, slots, pools = limit_views(problem, limits)
    demands, functions, rate = problem.demands, problem.functions, typical_rate(problem)
    load, uses = function_use(problem, demands)
    count = max(1, len(demands))
    arcs["limit"], arcs["grain"] = problem.arcs["capacity"], rate
    cpu["limit"] = problem.nodes["cpu"]
    cpu["grain"] = (load @ functions["cpu_per_rate"] + demands["transit_cpu"].sum()) / count or 1
    slots["limit"], slots["grain"] = problem.nodes["slots"], max(1, load @ sites["per_load"][0] / max(1, uses.sum()))
    pools["limit"], pools["grain"] = np.maximum(1, functions["max_per_node"]) * functions["capacity"], rate
    limits["limit"] *= 1 + TOLERANCE * (1 - 1e-3)  # a little inside the checker's, since these sums are less exact
    limits["floor"] = problem.header["demand_cost"] / limits["grain"]
    slots["floor"] = problem.header["scale"] / max(1, load @ sites["per_load"][0])
    return limits
