"""The observations of Search-v0."""

from math import inf
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, FloatArray, Records
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.engine.routes import WAITING
from vnfgym.envs.common import first
from vnfgym.envs.features import ColumnChoice, Features
from vnfgym.envs.observations import Observation
from vnfgym.envs.search.built_in_features import SEARCH_FEATURES
from vnfgym.envs.search.episode import Episode, action_count
from vnfgym.envs.search.view import SearchView, batched
from vnfgym.envs.sizes import Sizes

Columns = dict[str, ArrayLike]

_ROW_TYPES = {group: np.dtype([(name, np.float32) for name in names]) for group, names in SEARCH_FEATURES.items()}


class SearchObserver:
    def __init__(self, sizes: Sizes, steps: int, features: Features | None) -> None:
        self.sizes, self.steps, self.columns = sizes, steps, ColumnChoice(SEARCH_FEATURES, features)
        self.shapes: dict[str, tuple[int, ...]] = {
            "nodes": (sizes.nodes,),
            "pools": (sizes.nodes, sizes.functions),
            "arcs": (sizes.arcs,),
            "search": (),
        }

    def space(self) -> spaces.Space[Any]:
        sizes = self.sizes
        parts: dict[str, spaces.Space[Any]] = {g: self.columns.box(g, shape) for g, shape in self.shapes.items()}
        parts["edge_index"] = spaces.Box(0, max(1, sizes.nodes - 1), (2, sizes.arcs), np.int64)
        for name, size in zip(("node", "arc", "function", "action"), (*sizes[:3], action_count(sizes)), strict=True):
            parts[f"{name}_mask"] = spaces.MultiBinary(size)
        return spaces.Dict(parts)

    def observe(self, episode: Episode) -> Observation:
        problem, sizes = episode.walk.problem, self.sizes
        values = {
            "nodes": _nodes(episode),
            "pools": _pools(episode),
            "arcs": _arcs(episode),
            "search": _search(episode, self.steps),
        }
        shapes = {"nodes": problem.nodes.shape, "pools": problem.pools.shape, "arcs": problem.arcs.shape, "search": ()}
        tables = {}
        for group, columns in values.items():
            table = np.zeros(shapes[group], _ROW_TYPES[group])
            for name in SEARCH_FEATURES[group]:
                table[name] = np.clip(columns[name], 0, 1)
            tables[group] = batched(table, *self.shapes[group])
        observation = {group: table[..., None].view(np.float32) for group, table in tables.items()}
        if self.columns.chosen:
            view = SearchView(episode.walk, sizes, tables)
            for group in self.columns.chosen:
                real = batched(np.ones(shapes[group], bool), *self.shapes[group])
                observation[group] = self.columns.table(group, view, real)
        observation["edge_index"] = batched(np.stack([problem.arcs["tail"], problem.arcs["head"]]), 2, sizes.arcs)
        for name, size in zip(("node", "arc", "function"), sizes, strict=False):
            observation[f"{name}_mask"] = batched(np.ones(problem.header[f"num_{name}s"], np.int8), size)
        return {**first(observation), "action_mask": episode.mask(sizes).astype(np.int8)}


def _nodes(episode: Episode) -> Columns:
    walk, problem = episode.walk, episode.walk.problem
    arcs, node_resources, slots, _ = split_resources(problem, walk.solution.resources)
    cpu = node_resources[:, CPU]
    demands, count = problem.demands, len(problem.nodes)
    shares = _ratio(demands["rate"], demands["rate"].sum())
    return {
        "open": _ratio(walk.open_sites.sum(axis=1), walk.possible_sites.sum(axis=1)),
        "active": walk.solution.sites["users"].any(axis=1),
        "in_best": episode.best_sites.any(axis=1),
        "lifted": _lifted(episode).any(axis=1),
        "activation_cost": _squashed(10 * walk.activation_costs / problem.header["scale"]),
        "hosted": _hosted(episode).sum(axis=1) / max(1, walk.possible_sites.any(axis=0).sum()),
        "slots": _squashed(problem.nodes["slots"] / max(1, walk.least_instances.sum())),
        "slots_used": _fullness(slots),
        "slot_price": _price(slots),
        "cpu_used": _fullness(cpu),
        "cpu_price": _price(cpu),
        "source": np.bincount(demands["source"], shares, count),
        "target": np.bincount(demands["target"], shares, count),
        "passing": _ratio(np.bincount(problem.arcs["head"], arcs["load"], count), demands["rate"].sum()),
        "reach": shares @ (walk.router.table.reach["positions"] != 0),
        "degree": _squashed((problem.nodes["last_out"] - problem.nodes["first_out"]) / 3),
    }


def _pools(episode: Episode) -> Columns:
    walk, problem = episode.walk, episode.walk.problem
    pools, functions = split_resources(problem, walk.solution.resources).pools, problem.functions
    return {
        "allowed": walk.possible_sites,
        "open": walk.open_sites,
        "in_best": episode.best_sites,
        "lifted": _lifted(episode),
        "paid_by_opening": walk.decided_sites,
        "install_cost": _squashed(_ratio(problem.pools["install_cost"], functions["mean_install_cost"])),
        "hosted": _hosted(episode),
        "spare": walk.solution.sites["count"] - walk.pool_loads / functions["capacity"],
        "load": _fullness(pools),
        "price": _price(pools),
        "sites_used": _ratio(walk.open_sites.sum(axis=0), functions["max_sites"]),
    }


def _arcs(episode: Episode) -> Columns:
    problem = episode.walk.problem
    arcs, latency = split_resources(problem, episode.walk.solution.resources).arcs, problem.arcs["latency"]
    return {
        "load": _fullness(arcs),
        "traffic": _ratio(arcs["load"], problem.demands["rate"].sum()),
        "price": _price(arcs),
        "latency": _squashed(_ratio(latency * len(latency), latency.sum())),
    }


def _search(episode: Episode, steps: int) -> Columns:
    walk, now = episode.walk, episode.walk.result
    before, scale = now if episode.previous is None else episode.previous.result, walk.problem.header["scale"]
    rise = 100 * _ratio(now.cost - before.cost, before.cost)
    return {
        "progress": episode.steps / steps,
        "idle": episode.idle / steps,
        "valid": now.overload == 0,
        "overload": _compressed(now.overload),
        "unrouted": _ratio((walk.solution.routes.outcomes == WAITING).sum(), len(walk.problem.demands)),
        "cost": _squashed(now.cost / scale),
        "has_best": walk.best_cost < inf,
        "best": _squashed(walk.best_cost / scale),
        "above_best": _squashed(10 * (_ratio(now.cost, walk.best_cost) - 1)),
        "cost_rose": _squashed(rise),
        "cost_fell": _squashed(-rise),
        "overload_rose": _compressed(now.overload - before.overload),
        "overload_fell": _compressed(before.overload - now.overload),
        "lifted": episode.lifted is not None,
        "open_nodes": _squashed(walk.open_sites.any(axis=1).sum() / 5),
    }


def _lifted(episode: Episode) -> FloatArray:
    lifted = np.zeros(episode.walk.open_sites.shape)
    if (action := episode.lifted) is not None:
        lifted[action.node, slice(None) if action.function == NONE else action.function] = 1
    return np.asarray(lifted * episode.walk.open_sites)


def _hosted(episode: Episode) -> FloatArray:
    return _ratio(episode.walk.pool_loads, episode.walk.pool_loads.sum(axis=0))


def _fullness(limits: Records) -> FloatArray:
    return _squashed(_ratio(limits["load"], limits["limit"]))


def _price(limits: Records) -> FloatArray:
    return _compressed(50 * limits["price"] / limits["base_price"])


def _ratio(amount: ArrayLike, whole: ArrayLike) -> FloatArray:
    """0 where the whole is."""
    return np.asarray(np.divide(amount, np.where(np.greater(whole, 0), whole, inf)))


def _squashed(values: ArrayLike) -> FloatArray:
    return np.asarray(1 - 1 / (1 + np.maximum(values, 0)))


def _compressed(values: ArrayLike) -> FloatArray:
    return np.asarray(np.log1p(np.maximum(values, 0)) / np.log(1001))
