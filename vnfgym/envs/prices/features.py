"""The features that the agent observes in the price-steering environment, where it sets the prices for routing.

`compute_features` returns them by group and name. Each has a value for each *copy* (an episode on the same instance)
and each row of its group, or is broadcast to that shape. Afterwards the observer clips them to [0, 1] and turns NaN
into 0, so dividing by 0 or `inf` is harmless here.

- *Later* demands are those not yet decided. Online none is known, so some features tell of past loads instead.
- A *lookahead* routes a sample of the later demands at the present prices. The load that it adds is *coming*.
- A node is *active* once it has run a function, and *wanted* if it is active or the lookahead used it.
- A demand *reaches* the nodes on which it could run a function. A node's *slots* limit the function instances on it.
- A *pool* is the instances of one function on one node. *Traffic* is a sum of rates.
- The *scale* is a rough estimate of the objective. The *typical limit* is the mean capacity of an arc or, if no arc
  has one, the mean limit of a node resource such as cpu.
- A resource's *toll* is its price per unit. Its *surcharge* is the mean amount that was added to the toll during the
  lookahead, because the resource filled faster than the episode advanced. It is negative if it filled more slowly.
- A *level* is the natural logarithm of the factor by which the agent has multiplied a price.

The `construction` has the instance's arrays in `problem`, each copy's loads in `state`, its prices and the lookahead's
results in `parameters` and `resources`, and what is known of the demands in advance in `outlook`.

`squashed(k * x)` is 0.5 where x is 1 / k. The pretrained policies depend on these factors, and on the features' order.
"""

from math import inf
from typing import Any

import numpy as np

from vnfgym.engine.arrays import FloatArray, IntArray, Records
from vnfgym.engine.magnitudes import total_needs, traffic_by_end, typical_limit
from vnfgym.engine.objective import ACTIVATION, INSTALL, REJECTION
from vnfgym.engine.resources import tightest_kinds
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.levels import (
    ARC_LEVELS,
    HIGHEST_LEVEL,
    NODE_LEVELS,
    OVERALL_LEVELS,
    POOL_LEVELS,
    RESOURCE_LEVELS,
    Levels,
)
from vnfgym.envs.prices.set_cover import count_by_coverage
from vnfgym.envs.squashing import squashed
from vnfgym.envs.tables import FeatureValues

# Two computations build a dense matrix, which would take too much memory on large networks.
_TOO_MANY_NODES_FOR_INCIDENCE = 1000  # From this many nodes on, the feature "passing" is 0.
_MOST_COMPARED_IN_PAIRS = 200  # With more values than this, `_share_below` sorts them instead.


def compute_features(
    construction: PricedConstruction, levels: Levels, cover: FloatArray, share_of_steps: float
) -> dict[str, FeatureValues]:
    """Return the features of each group.

    `cover` says how far each node is open in a cheap fractional set cover of the demands by the nodes that they reach.
    `share_of_steps` is the share of the episode's steps that have been taken.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        later = _LaterDemands(construction)
        tightest = _tightest_resources(construction)
        return {
            "nodes": {
                **_node_basics(construction, later),
                **_node_capacities(construction, later, tightest),
                **_node_traffic(construction, later, cover),
                **_node_economics(construction, later),
                **level_features(NODE_LEVELS, levels.nodes),
                **level_features(RESOURCE_LEVELS, levels.resources[tightest]),
            },
            "pools": _pool_features(construction, later) | level_features(POOL_LEVELS, levels.pools),
            "functions": _function_features(construction, later),
            "arcs": _arc_features(construction, later) | level_features(ARC_LEVELS, levels.arcs),
            # One row, about the episode as a whole. The group has the name that Hop-v0, Place-v0 and Route-v0 use.
            "demand": {
                "steps": share_of_steps,
                **_overall_features(construction, later),
                **level_features(OVERALL_LEVELS, levels.overall),
            },
        }


class _LaterDemands:
    """What the later demands need and what serving them costs. Costs are weighted as in the objective."""

    def __init__(self, construction: PricedConstruction) -> None:
        problem = construction.problem
        parameters = construction.parameters
        weights = problem.header["weights"]
        capacities = problem.functions["capacity"]  # the rate that one instance serves
        # The demands are stored in the order of their decisions, and `decided` counts those that are done.
        known = slice(0) if problem.header["online"] else slice(construction.decided, None)

        self.demands = problem.demands[known]
        self.reach = construction.outlook.reach[known]  # (later demands, nodes)
        rates = self.demands["size"]
        self.traffic = rates.sum()
        self.mean_rate = self.traffic / max(1, len(rates))
        self.traffic_shares = rates / self.traffic  # (later demands,)
        # `uses` has the shape (demands, functions), and counts each function in each demand's chain.
        self.function_loads = rates @ construction.uses[known]  # (functions,)
        self.instances = self.function_loads / capacities  # (functions,) not rounded up

        self.install_costs = weights[INSTALL] * problem.pools["install_cost"]  # (nodes, functions)
        self.mean_install_costs = weights[INSTALL] * problem.functions["mean_install_cost"]  # (functions,)
        self.activation_costs = weights[ACTIVATION] * problem.nodes["activation_cost"]  # (nodes,)

        # (copies, nodes)
        self.free_slots = problem.nodes["slots"] - construction.state.nodes["instances"]
        # `visits` is the number of demands that the lookahead hosted on the node.
        self.is_wanted = construction.state.nodes["active"] | (parameters.nodes["visits"] > 0)
        # (copies, nodes, functions)
        self.coming_instances = parameters.pools["coming"] / capacities
        # `gain` is the install cost that the lookahead's demands would have saved by running the function here.
        self.gains = parameters.pools["gain"] * problem.pools["allowed"]
        wanted_costs = np.where(self.is_wanted[..., None] & problem.pools["allowed"], self.install_costs, inf)
        self.costs_elsewhere = _least_on_other_nodes(wanted_costs)


def _node_basics(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    """Return what each node is: its degree, the functions that it may run and its cost."""
    problem = construction.problem
    nodes = problem.nodes
    allowed = problem.pools["allowed"]  # (nodes, functions) whether the function may run on the node
    # The node's part of the functions, if each function were split evenly among its hosts.
    even_shares = (allowed / np.maximum(1, allowed.sum(axis=0))).sum(axis=1)
    return {
        "active": construction.state.nodes["active"],
        # The arcs that leave a node are a range, from `first_out` to `last_out`, of a list sorted by tail.
        "degree": squashed((nodes["last_out"] - nodes["first_out"]) / 3),
        "functions": allowed.mean(axis=1) if allowed.size else 0.0,
        "demanded": squashed(even_shares * len(nodes) / max(1, len(problem.functions))),
        "activation_cost": squashed(20 * later.activation_costs / problem.header["scale"]),
    }


def _node_capacities(
    construction: PricedConstruction, later: _LaterDemands, tightest: tuple[IntArray, ...]
) -> FeatureValues:
    """Return how full each node's slots and cpu are and will be, and their prices."""
    problem = construction.problem
    slot_prices = construction.resources.slots  # (copies, nodes) records, with the toll and surcharge of a slot
    has_costs = later.install_costs.size > 0
    reserved_slots = 0  # the slots that later demands with few possible hosts are expected to need
    if len(problem.demands):
        reserved_slots = construction.outlook.reserved[min(construction.decided, len(problem.demands) - 1)]

    # The features that are named after cpu are those of each node's tightest resource.
    limits = problem.node_limits  # (nodes, node resources)
    loads = construction.state.node_loads["load"]
    # What the later demands need of each resource.
    if problem.position_needs.any():
        later_needs = total_needs(problem, later.demands)
    else:
        later_needs = np.array([later.function_loads @ needs for needs in problem.function_needs.T])
    usage = resource_features(loads, limits, construction.resources.nodes, construction.needs_per_rate)
    by_resource: FeatureValues = {
        # `typical_limit` is the mean of the limits that are finite and above 0.
        "cpu": squashed(limits / [typical_limit(of_kind) for of_kind in limits.T]),
        "cpu_for_later": squashed(4 * (limits - loads) / later_needs),
        **{f"cpu_{name}": values for name, values in usage.items()},
    }
    return {
        "slots_used": construction.state.nodes["instances"] / problem.nodes["slots"],
        "slots_for_later": squashed(4 * later.free_slots / later.instances.sum()),
        "slots_coming": squashed(later.coming_instances.sum(axis=2) / later.free_slots),
        "slots_reserved": squashed(reserved_slots / later.free_slots),
        "slots_toll": squashed(3 * slot_prices["toll"] / later.install_costs.mean()) if has_costs else 0.0,
        "slots_surcharge": _signed(10 * slot_prices["surcharge"] / later.install_costs.mean()) if has_costs else 0.0,
        **{name: np.broadcast_to(each, loads.shape)[tightest] for name, each in by_resource.items()},
    }


def _tightest_resources(construction: PricedConstruction) -> tuple[IntArray, ...]:
    """Return the index that picks each node's tightest resource from a (copies, nodes, node resources, ...) array."""
    kinds = tightest_kinds(construction.state.node_loads["load"], construction.problem.node_limits)[..., 0]
    return (*np.indices(kinds.shape, sparse=True), kinds)


def _node_traffic(construction: PricedConstruction, later: _LaterDemands, cover: FloatArray) -> FeatureValues:
    """Return how much of the later traffic starts at, ends at, passes or depends on each node."""
    problem = construction.problem
    parameters = construction.parameters
    num_nodes = len(problem.nodes)
    incoming_traffic = 0.0
    if num_nodes < _TOO_MANY_NODES_FOR_INCIDENCE:
        arc_enters_node = problem.arcs["head"][:, None] == np.arange(num_nodes)
        incoming_traffic = construction.resources.arcs["coming"] @ arc_enters_node
    num_hosts = later.reach.sum(axis=1)
    # A demand with few possible hosts depends strongly on each of them.
    confinement = np.where(num_hosts > 0, 1 / num_hosts**2, 0)  # (later demands,)
    uncovered, covered_once, covered_twice = count_by_coverage(later.reach, later.is_wanted)
    hosted_shares = parameters.pools["coming"].sum(axis=2) / later.function_loads.sum()
    return {
        "source": squashed(num_nodes * traffic_by_end(problem, later.demands, "source", later.traffic_shares)),
        "target": squashed(num_nodes * traffic_by_end(problem, later.demands, "target", later.traffic_shares)),
        "passing": squashed(5 * incoming_traffic / later.traffic),
        "reach": later.traffic_shares @ later.reach,
        "need": squashed((4 * confinement) @ later.reach),
        "cover": cover,
        # The later demands that reach this node, counted by how many wanted nodes they reach: none, one or two.
        "uncovered": squashed(uncovered / 2),
        "covered_once": squashed(covered_once / 2),
        "covered_twice": squashed(covered_twice / 4),
        "hosted": squashed(8 * hosted_shares),
        "visits": squashed(parameters.nodes["visits"] / 4),
    }


def _node_economics(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    """Return what opening or closing each node would save, against what the node costs."""
    used = construction.state.nodes  # whether each node is active, and how many instances it runs
    install_costs = later.install_costs
    activation_costs = later.activation_costs
    # A node's cost is that of activating it, plus that of a mean instance.
    node_costs = activation_costs + install_costs.sum() / max(1, install_costs.size)

    # Opening: what the lookahead's demands would save here, as far as the free slots can hold them.
    gain = later.gains.sum(axis=2)
    usable_gain = gain * np.minimum(1, later.free_slots / later.instances.sum())
    net_gain = usable_gain - np.where(used["active"], 0, activation_costs)

    # Closing: how much more the coming instances would cost on another wanted node. Where there is no such node the
    # difference is `inf`, so it is capped at twice the dearest install cost.
    extra_costs = np.minimum(later.costs_elsewhere - install_costs, 2 * install_costs.max(initial=0)).clip(0)
    loss = (later.coming_instances * extra_costs).sum(axis=2)
    surplus_slots = np.where(later.is_wanted, later.free_slots, 0).sum(axis=1, keepdims=True) - later.instances.sum()

    coming_cost = (later.coming_instances * install_costs).sum(axis=2)
    return {
        # The price that a demand pays to activate the node. It gives 1 at the node's cost, and 0 at exp(-8) of that.
        "opening": 1 + np.log(construction.parameters.nodes["opening"] / node_costs) / 8,
        "gain": squashed(20 * gain / construction.problem.header["scale"]),
        "loss": loss / (loss + activation_costs),
        "dispensable": _signed(surplus_slots / later.free_slots - 1),  # above 0.5 if the other wanted nodes suffice
        "instances": squashed((used["instances"] + later.coming_instances.sum(axis=2)) / 10),
        "payback": usable_gain / (usable_gain + activation_costs),
        "rank": _share_below(-net_gain),  # 0 for the node with the highest net gain
        "use_for_cost": squashed(0.2 * coming_cost / activation_costs),
    }


def _pool_features(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    """Return the features of each function on each node."""
    problem = construction.problem
    pools = construction.state.pools  # `count` is a pool's number of instances, and `load` the rate that it processes
    costs = later.install_costs
    mean_costs = later.mean_install_costs
    allowed_costs = np.where(problem.pools["allowed"], costs, inf)
    share_of_cheaper_nodes = _share_below(allowed_costs.T).T
    is_active = construction.state.nodes["active"][..., None]
    least_on_active = np.where(is_active, allowed_costs, inf).min(axis=1, keepdims=True)
    coming = later.coming_instances
    mean_paid = (coming * costs).sum(axis=1, keepdims=True) / coming.sum(axis=1, keepdims=True)
    return {
        "allowed": problem.pools["allowed"],
        "running": pools["count"] > 0,
        "install_cost": squashed(costs / mean_costs),
        "rank": 1 / (1 + share_of_cheaper_nodes * len(problem.nodes) / 2),  # 1 on the cheapest node
        # Above 0.5 where the function is cheaper than on any active node, on any other wanted node, or than the mean
        # that the lookahead paid.
        "below_active": 0.5 + (np.minimum(least_on_active, 2 * mean_costs) - costs) / (4 * mean_costs),
        "below_elsewhere": 0.5 + (np.minimum(later.costs_elsewhere, 2 * mean_costs) - costs) / (4 * mean_costs),
        "below_paid": 0.5 + (mean_paid - costs) / (2 * mean_costs),
        "spare": pools["count"] - pools["load"] / problem.functions["capacity"],  # unused capacity, in instances
        "coming": squashed(coming / 2),
        "hosted": construction.parameters.pools["coming"] / later.function_loads,
        "gain": squashed(50 * later.gains / problem.header["scale"]),
    }


def _function_features(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    """Return the features of each function.

    A function may run on at most `max_sites` nodes, its *sites*. Each of them takes one of its *licences*.
    """
    problem = construction.problem
    functions = problem.functions
    pools = construction.state.pools
    spare_instances = (pools["count"] - pools["load"] / functions["capacity"]).sum(axis=1)
    return {
        "later_instances": squashed(later.instances / 10),
        "later_cost": squashed(5 * later.mean_install_costs * later.instances / problem.header["scale"]),
        "use": squashed(later.mean_rate / functions["capacity"]),
        "spare": squashed(spare_instances / later.instances),
        "licences": np.minimum(1, functions["max_sites"] / len(problem.nodes)),
        "licences_used": construction.state.functions["sites"][:, : len(functions)] / functions["max_sites"],
    }


def _arc_features(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    arcs = construction.problem.arcs
    prices = construction.resources.arcs[:, arcs["resource"]]
    loads = construction.state.arcs["load"][:, : len(arcs)]  # the state's arrays may be padded
    return {
        "latency": squashed(arcs["latency"] * len(arcs) / arcs["latency"].sum()),
        "capacity": squashed(arcs["capacity"] / construction.problem.header["typical_limit"]),
        "traffic": squashed(10 * prices["coming"] / later.traffic),
        **resource_features(loads, arcs["capacity"], prices, need_per_rate=1.0),
    }


def resource_features(loads: FloatArray, limits: FloatArray, prices: Records, need_per_rate: Any) -> FeatureValues:
    """Return the features that arcs and cpu share.

    `prices` has a record for each resource, with its prices and its coming and past loads. `need_per_rate` is the
    mean amount of the resource that a unit of rate takes, which turns a price per unit into a price per rate.
    """
    final_fullness = (loads + prices["coming"]) / limits
    return {
        "used": loads / limits,
        "final": squashed(final_fullness**2),
        "overrun": squashed((prices["coming"] / (limits - loads)) ** 6),  # a soft test of whether the load will fit
        "toll": squashed(3 * need_per_rate * prices["toll"]),
        "surcharge": _signed(10 * need_per_rate * prices["surcharge"]),
        # Online: the mean fullness so far, and the share of the time that the resource was nearly full.
        "mean": prices["mean"],
        "tight": squashed(5 * prices["tight"]),
    }


def _overall_features(construction: PricedConstruction, later: _LaterDemands) -> FeatureValues:
    """Return the features of the episode as a whole."""
    problem = construction.problem
    state = construction.state
    requests_seen = construction.decided if problem.header["online"] else 0
    later_install_cost = later.instances @ later.install_costs.mean(axis=0)
    free_on_active = np.where(state.nodes["active"], later.free_slots, 0).sum(axis=1)
    return {
        "progress": construction.outlook.progress[construction.decided],  # the share of the traffic decided; 0 online
        "history": squashed(requests_seen / 50),
        "later_count": squashed(len(later.demands) / 60),
        "later_cost": squashed(later_install_cost / (5 * later.activation_costs.mean())),
        "active_nodes": squashed(state.nodes["active"].sum(axis=1) / 5),
        "wanted_nodes": squashed(later.is_wanted.sum(axis=1) / 5),
        "shortage": 1 - free_on_active / later.instances.sum(),  # the share of later instances that need a new node
        "nodes": squashed(min(len(problem.nodes), 40) / 20),
        "reach": later.traffic_shares @ later.reach.mean(axis=1),
        "grain": squashed(20 * later.mean_rate / problem.header["typical_limit"]),  # a demand's size against a limit
        # The objective's rejection term is the total value of the demands that were decided and not served.
        "unserved": squashed(8 * state.header["terms"][:, REJECTION] / state.header["decided_value"]),
    }


def level_features(names: tuple[str, ...], levels: FloatArray) -> FeatureValues:
    """Return the agent's own price levels, mapped to [0, 1]."""
    return {f"{name}_level": 0.5 + levels[..., index] / (2 * HIGHEST_LEVEL) for index, name in enumerate(names)}


def _share_below(values: FloatArray) -> FloatArray:
    """Return, for each value, the share of the values on the last axis that are less."""
    if values.shape[-1] <= _MOST_COMPARED_IN_PAIRS:
        return np.asarray((values[..., None, :] < values[..., None]).mean(axis=-1))
    rows = values.reshape(-1, values.shape[-1])
    shares = [np.searchsorted(np.sort(row), row) / len(row) for row in rows]
    return np.array(shares).reshape(values.shape)


def _least_on_other_nodes(values: FloatArray) -> FloatArray:
    """Return, for each element of a (copies, nodes, functions) array, the least value over all the other nodes."""
    # An extra node of `inf` gives a network of one node a second least value.
    padded = np.concatenate([values, np.full_like(values[:, :1], inf)], axis=1)
    partitioned = np.partition(padded, 1, axis=1)
    least = partitioned[:, :1]
    second_least = partitioned[:, 1:2]
    return np.where(values == least, second_least, least)


def _signed(ratio: FloatArray) -> FloatArray:
    """Map all real numbers into (0, 1), with 0 at 0.5."""
    return np.asarray(0.5 + ratio / (2 + 2 * abs(ratio)))
