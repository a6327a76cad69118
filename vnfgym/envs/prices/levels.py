"""Turn an agent's price levels into the price parameters at which the engine routes.

Each price is a *base price* times exp(*level*). The agent sets only the levels, so with all levels at 0 the base prices
act as a heuristic of their own. `parameters.py` says how each price enters the cost of a route.

Offline, where all demands are known in advance, the base prices adapt to each *lookahead*, which routes a sample of the
remaining demands without committing them. Online there is no lookahead, and the base prices are fixed.

Every array has a leading axis over the *copies*: episodes on the same problem that are played side by side.

A `PricedConstruction` holds the copies' loads and price parameters, and does the routing. An *instance* is here always
a running instance of a function, and a *pool* is the instances of one function on one node. A node is *active* once it
has run a function, and its *slots* limit the instances on it.

A *resource* is an arc, a node resource such as cpu, or a node's slots. Its *fullness* is its load divided by its limit.
Its price for each unit has up to three parts:

- a *toll*;
- offline, a *pace* term: `pace * (fullness - share of the traffic routed) / (share of the traffic left)`;
- except for slots, a *crowding* term: `crowding * exp(steepness * (fullness - 1)) * typical limit / limit`.

For slots these are in units of the objective. For other resources they are pure numbers, which `resource_price` in
`parameters.py` multiplies by the *worth* of a unit of rate. That is the cost of rejecting it or, if demands may not be
rejected, a typical demand's cost divided by the mean rate. Online, a demand that stays longer pays more.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL, RUNNING
from vnfgym.engine.routing.pricing import CROWDED, PATIENCE
from vnfgym.envs.prices.construction import PricedConstruction

HIGHEST_LEVEL = 6.0  # Levels are clipped to plus or minus this.

# The names of the levels, in their order on the last axis of each part of `Levels`. Features are named after them.
NODE_LEVELS = (
    "opening",  # the price of using the node while it is not active, and of keeping it running for longer
    "slot",  # the price of room for one function instance
)
RESOURCE_LEVELS = (
    "toll",  # the price of a node resource, such as cpu
    "crowding",  # its extra price near its limit
)
# A demand that adds an instance pays only for the share that it uses if later demands fill the rest, and otherwise for
# all of it. The chance that they fill it is taken to be n / (n + *spare discount*), where they need n instances of the
# function. "doubt" is the level of the spare discount.
POOL_LEVELS = ("doubt",)
ARC_LEVELS = ("toll", "crowding")
OVERALL_LEVELS = (
    "steepness",  # of the crowding prices
    "following",  # offline: the step size with which the tolls adapt to a lookahead
    # Online, a resource is priced at its load minus relief times the fall in load expected during the demand's stay.
    # So 0 prices the present load, 1 counts that fall as free capacity, and -1 counts it as extra load.
    "relief",  # this level is clipped to [-1, 1] and used as it is, without exp
    "patience",  # online: the crowding prices are multiplied by (duration / mean duration) ** patience
    "threshold",  # a demand is rejected if its route's price is above this times the cost of rejecting it
)

# The base prices. They were tuned manually, on the networks kept for validation.
# A node's *opening share* is the share of the node's cost that a demand pays for using it while it is not active.
_FIRST_OPENING_SHARE = 0.05  # before any lookahead
_SPREAD_OPENING_SHARE = 0.6  # a lookahead's target share is this divided by the demands that it hosted there, at most 1
_OPENING_INERTIA = 0.6  # the new share is old ** inertia * target ** (1 - inertia), so more adapts more slowly
_WAKING_SHARE = 0.25  # of the running cost that a demand adds to a node; later demands share the rest
_SPARE_DISCOUNT = 0.5  # in instances; more makes a new instance dearer
_DISCOUNT_EXPONENT = 0.3  # more raises the discount faster on nodes that get little of the function's load
_PACE = 0.3  # the `pace` of arcs and node resources, as a share of the worth of a unit of rate
_SLOT_PACE = 0.5  # the `pace` of slots, as a share of the mean cost of an instance; online it is their toll instead
_OFFLINE_CROWDING = 0.02  # as a share of the worth too; more keeps routes further from resources that are nearly full
_OFFLINE_STEEPNESS = 20.0  # more confines the crowding price to the last of a resource's capacity
_ONLINE_TOLL = 0.005  # of arcs and node resources, as a share of the worth; more favours short routes

# Limits on base price times exp(level), for the two parameters that are exponents.
_HIGHEST_STEEPNESS = 40
_HIGHEST_PATIENCE = 2


class Levels(NamedTuple):
    """For each price, log(price / base price)."""

    nodes: FloatArray  # (copies, nodes, NODE_LEVELS)
    resources: FloatArray  # (copies, nodes, node resources, RESOURCE_LEVELS)
    pools: FloatArray  # (copies, nodes, functions, POOL_LEVELS)
    arcs: FloatArray  # (copies, arcs, ARC_LEVELS)
    overall: FloatArray  # (copies, OVERALL_LEVELS)


class Bases(NamedTuple):
    """The parts of the base prices that adapt to lookaheads. Tolls adapt too, but live in the price parameters."""

    opening_shares: FloatArray  # (copies, nodes) the share of the node's cost that a demand pays to open it
    load_shares: FloatArray  # (copies, nodes, functions) a running mean of the node's share of the function's load


def initial_levels(problem: Problem) -> Levels:
    """Return levels of 0, for one copy."""
    nodes, functions = problem.pools.shape
    return Levels(
        nodes=np.zeros((1, nodes, len(NODE_LEVELS))),
        resources=np.zeros((1, *problem.node_limits.shape, len(RESOURCE_LEVELS))),
        pools=np.zeros((1, nodes, functions, len(POOL_LEVELS))),
        arcs=np.zeros((1, len(problem.arcs), len(ARC_LEVELS))),
        overall=np.zeros((1, len(OVERALL_LEVELS))),
    )


def initial_bases(problem: Problem) -> Bases:
    """Return the bases before any lookahead, for one copy."""
    nodes, functions = problem.pools.shape
    # The load shares start at 1, although they then sum to more than 1, so that no spare discount is raised yet.
    return Bases(np.full((1, nodes), _FIRST_OPENING_SHARE), np.ones((1, nodes, functions)))


def adapt_to_lookahead(construction: PricedConstruction, levels: Levels, bases: Bases) -> None:
    """Update the tolls and the bases in place, from what the latest lookahead would take."""
    parameters = construction.parameters

    # `surcharge` is the mean pace term during the lookahead. Adding it to the toll is a step towards the dual price.
    resources = parameters.resources
    step_size = np.exp(levels.overall[:, OVERALL_LEVELS.index("following"), None])
    resources["toll"] = np.maximum(0, resources["toll"] + step_size * resources["surcharge"])

    # Slope scaling: a node's cost is divided among its `visits`, the number of demands that the lookahead hosted on it.
    # So little-used nodes become dear, and an unused node's target is its whole cost.
    target_shares = _SPREAD_OPENING_SHARE / np.maximum(_SPREAD_OPENING_SHARE, parameters.nodes["visits"])
    bases.opening_shares[:] = bases.opening_shares**_OPENING_INERTIA * target_shares ** (1 - _OPENING_INERTIA)

    # Each load share moves halfway to the lookahead's, so it stays above 0. An unused function keeps its load shares.
    loads = parameters.pools["coming"]  # (copies, nodes, functions) the load that the lookahead added
    function_loads = loads.sum(axis=1, keepdims=True)
    latest_shares = np.divide(loads, function_loads, out=bases.load_shares.copy(), where=function_loads > 0)
    bases.load_shares[:] = (bases.load_shares + latest_shares) / 2


def set_prices(construction: PricedConstruction, levels: Levels, bases: Bases) -> None:
    """Write the construction's price parameters, and permit each function on every node that may run it."""
    problem = construction.problem
    parameters = construction.parameters
    resources = construction.resources  # views of `parameters.resources`, by kind
    is_online = problem.header["online"]
    node_factors = _factors(NODE_LEVELS, levels.nodes)
    resource_factors = _factors(RESOURCE_LEVELS, levels.resources)
    arc_factors = _factors(ARC_LEVELS, levels.arcs)
    overall_factors = _factors(OVERALL_LEVELS, levels.overall)

    weights = problem.header["weights"]
    mean_install_cost = problem.functions["mean_install_cost"].mean() if len(problem.functions) else 0
    instance_cost = weights[INSTALL] * mean_install_cost
    # A node that is opened needs at least one instance, so its cost includes one. This gives the opening level a price
    # to scale even where activation is free. Routes still pay for the instances that they add.
    node_costs = weights[ACTIVATION] * problem.nodes["activation_cost"] + instance_cost
    parameters.nodes["opening"] = node_costs * bases.opening_shares * node_factors["opening"]
    parameters.nodes["waking"] = _WAKING_SHARE * node_factors["opening"]
    parameters.pools["spare_discount"] = _SPARE_DISCOUNT
    if has_instance_costs(problem):  # Otherwise instances are free, and these powers would be most of the work here.
        doubt = _factors(POOL_LEVELS, levels.pools)["doubt"]
        parameters.pools["spare_discount"] = _SPARE_DISCOUNT * bases.load_shares**-_DISCOUNT_EXPONENT * doubt
    # `max_sites` is the most nodes that may run a function. A limit of 0 is enforced here, and any other by
    # `grant_licences`.
    parameters.pools["is_permitted"] = problem.pools["allowed"] & (problem.functions["max_sites"] > 0)

    # Online the agent scales the tolls themselves. Offline it scales the pace terms, which the tolls then follow.
    slot_prices = _SLOT_PACE * instance_cost * node_factors["slot"]
    if is_online:
        resources.slots["toll"] = slot_prices
        resources.nodes["toll"] = _ONLINE_TOLL * resource_factors["toll"]
        resources.arcs["toll"] = _ONLINE_TOLL * arc_factors["toll"]
    else:
        resources.slots["pace"] = slot_prices
        # `needs_per_rate` is the mean amount of each node resource that a unit of rate takes. Dividing by it turns a
        # price per unit of rate into a price per unit of the resource.
        resources.nodes["pace"] = _PACE / construction.needs_per_rate * resource_factors["toll"]
        resources.arcs["pace"] = _PACE * arc_factors["toll"]

    # `CROWDED` and `PATIENCE` hold constants that were tuned for the `congestion` method, a greedy online heuristic.
    crowding = CROWDED.crowding if is_online else _OFFLINE_CROWDING
    resources.nodes["crowding"] = crowding * resource_factors["crowding"]
    resources.arcs["crowding"] = crowding * arc_factors["crowding"]

    steepness = CROWDED.steepness if is_online else _OFFLINE_STEEPNESS
    header = parameters.header
    header["steepness"] = np.minimum(_HIGHEST_STEEPNESS, steepness * overall_factors["steepness"])
    header["relief"] = levels.overall[:, OVERALL_LEVELS.index("relief")].clip(-1, 1) if is_online else 0
    header["patience"] = np.minimum(_HIGHEST_PATIENCE, PATIENCE * overall_factors["patience"])
    header["threshold"] = overall_factors["threshold"]


def has_instance_costs(problem: Problem) -> bool:
    """Return whether a function instance may cost anything: to install, to run, or in node resources."""
    return bool(problem.header["weights"][[INSTALL, RUNNING]].any() or problem.header["has_instance_needs"])


def _factors(names: tuple[str, ...], levels: FloatArray) -> dict[str, FloatArray]:
    """Return exp(level), which multiplies the base price, for each name on the last axis."""
    factors = np.exp(levels)
    return {name: factors[..., index] for index, name in enumerate(names)}


def grant_licences(construction: PricedConstruction, levels: Levels) -> None:
    """Permit each function on at most `max_sites` nodes. Each such permission is a *licence*.

    The nodes that already run the function come first, then those with the lowest opening level. A node that has no
    slot, or none of a resource that the function needs, comes last.
    """
    max_sites = construction.problem.functions["max_sites"]
    if not np.isfinite(max_sites).any():
        return
    is_permitted = construction.parameters.pools["is_permitted"]  # a view of shape (copies, nodes, functions)
    opening_levels = levels.nodes[..., NODE_LEVELS.index("opening"), None]
    problem = construction.problem
    lacks_resource = ((problem.node_limits[:, None] == 0) & (problem.function_needs > 0)).any(axis=2)
    has_room = (problem.nodes["slots"] > 0)[:, None] & ~lacks_resource
    sort_keys = np.where(is_permitted & has_room, opening_levels, inf)
    sort_keys[construction.state.pools["count"] > 0] = -inf  # `count` is the number of instances
    ranks = np.argsort(np.argsort(sort_keys, axis=1, kind="stable"), axis=1)  # of the nodes, for each function
    is_permitted &= ranks < max_sites
