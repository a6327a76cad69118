"""The observation space of Search-v0, and the computation of its features from a local search.

`built_in_features.py` says what each feature means. The functions here may return values outside [0, 1], which the
observer then clips. A *site* is a function on a node, and a *pool* is the instances of that function on that node.

The agent opens and closes sites, and *lifts* a site to move it. After each move a *repair* reroutes the demands, with a
price on each *resource*: an arc, a node's cpu, a node's *slots* (its room for instances) or a pool. The current
solution may be overloaded, and the *best* is the cheapest valid one so far. The *scale* estimates the objective.

The factors inside `squashed`, such as 10 or 1 / 3, choose which value maps to 0.5.
"""

from math import inf
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, Records
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import traffic_by_end
from vnfgym.engine.resources import split_resources, tightest_kinds
from vnfgym.engine.routes import WAITING
from vnfgym.envs.features import Features, FeatureSelection
from vnfgym.envs.observations import Observation, unbatched
from vnfgym.envs.search.actions import action_count
from vnfgym.envs.search.built_in_features import RAW_SEARCH_FEATURES, SEARCH_FEATURES
from vnfgym.envs.search.episode import SearchEpisode
from vnfgym.envs.search.view import SearchView
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.squashing import squashed
from vnfgym.envs.tables import FeatureTables, FeatureValues, graph_arrays, graph_spaces

# A resource's `price` starts at 0 and rises while it is overloaded. Each rise is in proportion to
# `price + base_price / 50`, where `base_price` is fixed for the resource. So `base_price / 50` is the size of a first
# price, and the features give prices in that unit. The 1/50 is the default of `RepairParams.base_price_scale`.
_BASE_OVER_FIRST_PRICE = 50


class SearchObserver:
    """Makes the observations of episodes that last `steps` steps, padded to `sizes`."""

    def __init__(self, sizes: Sizes, steps: int, features: Features | None) -> None:
        self.features = FeatureSelection(SEARCH_FEATURES, RAW_SEARCH_FEATURES, features)
        self._sizes = sizes
        self._steps = steps
        self._padded_rows = _row_shapes(sizes.nodes, sizes.arcs, sizes.functions)

    def space(self) -> spaces.Space[Any]:
        groups = {group: self.features.space(group, rows) for group, rows in self._padded_rows.items()}
        return spaces.Dict({**groups, **graph_spaces(self._sizes, action_count(self._sizes))})

    def observe(self, episode: SearchEpisode, allowed: BoolArray) -> Observation:
        """Return the observation of an episode in which these actions are allowed."""
        tables = self._built_in_tables(episode)
        view = self._view(episode, tables, allowed) if self.features.has_functions else None
        batch = tables.chosen(view) | graph_arrays(episode.search.problem, self._sizes)
        return {**unbatched(batch), "action_mask": allowed.astype(np.int8)}

    def view(self, episode: SearchEpisode, allowed: BoolArray) -> SearchView:
        return self._view(episode, self._built_in_tables(episode), allowed)

    def _view(self, episode: SearchEpisode, tables: FeatureTables, allowed: BoolArray) -> SearchView:
        return SearchView(episode.search, self._sizes, {**tables.records, "action_mask": allowed[None]})

    def _built_in_tables(self, episode: SearchEpisode) -> FeatureTables:
        problem = episode.search.problem
        real_rows = _row_shapes(len(problem.nodes), len(problem.arcs), len(problem.functions))
        tables = FeatureTables(self.features, 1, real_rows, self._padded_rows)
        tables.write(
            {
                "nodes": _node_features(episode),
                "pools": _pool_features(episode),
                "arcs": _arc_features(episode.search),
                "search": _search_features(episode, self._steps),
            }
        )
        return tables


def _row_shapes(nodes: int, arcs: int, functions: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each group's table, without its axis of features."""
    return {"nodes": (nodes,), "pools": (nodes, functions), "arcs": (arcs,), "search": ()}


def _node_features(episode: SearchEpisode) -> FeatureValues:
    search = episode.search
    problem = search.problem
    # Each resource has a record with its load, limit and price. This splits them into arcs, nodes, slots and pools.
    resources = split_resources(problem, search.solution.resources)
    tightest = tightest_kinds(resources.nodes["load"], problem.node_limits)
    cpu = np.take_along_axis(resources.nodes, tightest, axis=1)[:, 0]  # or another resource, if that is fuller
    demands = problem.demands
    num_nodes = len(problem.nodes)
    all_traffic = demands["rate"].sum()
    traffic_shares = _ratio(demands["rate"], all_traffic)
    incoming_traffic = np.bincount(problem.arcs["head"], resources.arcs["load"], num_nodes)
    functions_with_sites = search.possible_sites.any(axis=0).sum()  # `possible_sites` are those that can ever be open
    # `positions` is a bit mask of the places in the demand's chain that could run on the node, on the empty network.
    could_host = search.router.table.reach["positions"] != 0  # (demands, nodes)
    return {
        "open": _ratio(search.open_sites.sum(axis=1), search.possible_sites.sum(axis=1)),
        "active": search.solution.sites["users"].any(axis=1),  # `users` is 0 on a site that no route uses
        "in_best": episode.best_sites.any(axis=1),
        "lifted": _lifted_sites(episode).any(axis=1),
        "activation_cost": squashed(10 * search.activation_costs / problem.header["scale"]),
        "hosted": _load_shares(search).sum(axis=1) / max(1, functions_with_sites),
        # `least_instances` has, for each function, the fewest instances that could serve all demands.
        "slots": squashed(problem.nodes["slots"] / max(1, search.least_instances.sum())),
        "slots_used": _fullness(resources.slots),
        "slot_price": _relative_price(resources.slots),
        "cpu_used": _fullness(cpu),
        "cpu_price": _relative_price(cpu),
        "source": traffic_by_end(problem, demands, "source", traffic_shares),
        "target": traffic_by_end(problem, demands, "target", traffic_shares),
        "passing": _ratio(incoming_traffic, all_traffic),
        "reach": traffic_shares @ could_host,
        # The arcs that leave a node are a range, from `first_out` to `last_out`, of a list sorted by tail.
        "degree": squashed((problem.nodes["last_out"] - problem.nodes["first_out"]) / 3),
    }


def _pool_features(episode: SearchEpisode) -> FeatureValues:
    search = episode.search
    problem = search.problem
    pools = split_resources(problem, search.solution.resources).pools
    functions = problem.functions
    return {
        "allowed": search.possible_sites,
        "open": search.open_sites,
        "in_best": episode.best_sites,
        "lifted": _lifted_sites(episode),
        # `decided_sites` marks the sites whose opening itself costs something, or counts towards `max_sites`, the limit
        # on the nodes that run the function.
        "paid_by_opening": search.decided_sites,
        "install_cost": squashed(_ratio(problem.pools["install_cost"], functions["mean_install_cost"])),
        "hosted": _load_shares(search),
        "spare": search.solution.sites["count"] - search.pool_loads / functions["capacity"],  # in instances
        "load": _fullness(pools),
        "price": _relative_price(pools),
        "sites_used": _ratio(search.open_sites.sum(axis=0), functions["max_sites"]),
    }


def _arc_features(search: LocalSearch) -> FeatureValues:
    problem = search.problem
    arcs = split_resources(problem, search.solution.resources).arcs[problem.arcs["resource"]]
    latencies = problem.arcs["latency"]
    return {
        "load": _fullness(arcs),
        "traffic": _ratio(arcs["load"], problem.demands["rate"].sum()),
        "price": _relative_price(arcs),
        "latency": squashed(_ratio(latencies * len(latencies), latencies.sum())),
    }


def _search_features(episode: SearchEpisode, episode_length: int) -> FeatureValues:
    search = episode.search
    scale = search.problem.header["scale"]
    current = search.result  # the cost and the total overload after the latest repair
    previous = current if episode.before_last_move is None else episode.before_last_move.result
    percent_rise = 100 * _ratio(current.cost - previous.cost, previous.cost)
    num_unrouted = (search.solution.routes.outcomes == WAITING).sum()  # WAITING means without a route
    return {
        "progress": episode.steps / episode_length,
        "idle": episode.steps_since_best / episode_length,
        "valid": current.overload == 0,
        "overload": _compressed(current.overload),
        "unrouted": _ratio(num_unrouted, len(search.problem.demands)),
        "cost": squashed(current.cost / scale),
        "has_best": search.best_cost < inf,
        "best": squashed(search.best_cost / scale),
        "above_best": squashed(10 * (_ratio(current.cost, search.best_cost) - 1)),  # 0.5 at 10% above
        "cost_rose": squashed(percent_rise),
        "cost_fell": squashed(-percent_rise),
        "overload_rose": _compressed(current.overload - previous.overload),
        "overload_fell": _compressed(previous.overload - current.overload),
        "lifted": episode.lifted is not None,
        "open_nodes": squashed(search.open_sites.any(axis=1).sum() / 5),
    }


def _lifted_sites(episode: SearchEpisode) -> BoolArray:
    """Return which sites the agent has picked to move, with the shape (nodes, functions)."""
    is_open = episode.search.open_sites
    is_lifted = np.zeros(is_open.shape, bool)
    lift = episode.lifted
    if lift is not None:
        functions = slice(None) if lift.function == NONE else lift.function  # NONE lifts the whole node
        is_lifted[lift.node, functions] = is_open[lift.node, functions]
    return is_lifted


def _load_shares(search: LocalSearch) -> FloatArray:
    """Return each node's share of each function's load, with the shape (nodes, functions)."""
    return _ratio(search.pool_loads, search.pool_loads.sum(axis=0))


def _fullness(resources: Records) -> FloatArray:
    """Return load / limit, squashed, so that an overload is above 0.5."""
    return squashed(_ratio(resources["load"], resources["limit"]))


def _relative_price(resources: Records) -> FloatArray:
    """Return the repair's price of each resource divided by what an overload first costs, compressed."""
    return _compressed(_BASE_OVER_FIRST_PRICE * resources["price"] / resources["base_price"])


def _ratio(amount: ArrayLike, whole: ArrayLike) -> FloatArray:
    """Return `amount / whole`, or 0 where `whole` is 0."""
    return np.asarray(np.divide(amount, np.where(np.greater(whole, 0), whole, inf)))


def _compressed(values: ArrayLike) -> FloatArray:
    """Map 0 to 0 and 1000 to 1, logarithmically. A negative value gives 0."""
    return np.asarray(np.log1p(np.maximum(values, 0)) / np.log(1001))
