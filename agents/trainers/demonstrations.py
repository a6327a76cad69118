"""From a method's solution to what it would have done at each step of an environment."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vnfgym.catalogue.sampler import Sampler
from vnfgym.engine.arrays import NONE, FloatArray
from vnfgym.envs import PriceEpisodes, concatenate_observations
from vnfgym.envs.making import make_env
from vnfgym.envs.observations import Observation
from vnfgym.envs.search.episode import SITE_KINDS
from vnfgym.envs.sizes import Sizes
from vnfgym.methods import Budget, MethodLike, resolve
from vnfgym.problem import Instance, Route, Solution

from ..networks.heads import PRICES

_MOST_STEPS = 32  # of an episode, that a lesson keeps
_STRAYING = 0.3  # in Search-v0, how often another action is taken, so that the lesson also shows the way back
_OPEN, _SHUT = -2.0, 3.0  # the levels of the price of opening a node

Weights = Callable[[Any, Observation, Solution, FloatArray], FloatArray]  # of each action; all 0 if none will do


def lesson(
    env: str,
    options: Mapping[str, Any],
    sizes: Sizes,
    instance: Instance,
    teacher: MethodLike,
    budget: Budget,
    allow_imports: bool,
) -> Observation:
    """A batch of observations, each with its `target`. It is empty if the teacher finds no solution."""
    solution, rng = resolve(teacher, {}, allow_imports).run(instance, budget), np.random.default_rng(budget.seed)
    if solution.routes is None:
        return {}
    sites = _sites(instance, solution)
    seen = (
        _in_prices(options, instance, sites, rng)
        if env == PRICES
        else _played(env, options, sizes, instance, solution, sites, rng)
    )
    return concatenate_observations([seen[index] for index in rng.permutation(len(seen))[:_MOST_STEPS]])


def _sites(instance: Instance, solution: Solution) -> FloatArray:
    """(nodes, functions) the rate that runs there."""
    nodes = {node.id: index for index, node in enumerate(instance.nodes)}
    functions = {function.id: index for index, function in enumerate(instance.functions)}
    sites = np.zeros((len(nodes), len(functions)))
    for demand in instance.demands:
        route = (solution.routes or {})[demand.id]
        for function, host in zip(demand.chain, _hosts(route), strict=False):
            sites[nodes[host], functions[function]] += demand.rate
    return sites


def _hosts(route: Route | None) -> list[str]:
    return [] if route is None else [route.path[stage] for stage in route.stages]


def _played(
    env_id: str,
    options: Mapping[str, Any],
    sizes: Sizes,
    instance: Instance,
    solution: Solution,
    sites: FloatArray,
    rng: np.random.Generator,
) -> list[Observation]:
    env, seen, is_over = make_env(env_id, Sampler(lambda _: instance, **sizes._asdict()), options), [], False
    observation, name = env.reset(seed=int(rng.integers(2**31)))[0], env_id.removeprefix("vnfgym/")
    while not is_over:
        allowed = observation["action_mask"].astype(float)
        weights = allowed * _TEACHERS[name](env, observation, solution, sites)
        if weights.any() and allowed.sum() > 1:
            target = (weights / weights.sum()).astype(np.float32)
            seen.append({key: array[None] for key, array in {**observation, "target": target}.items()})
        taken = allowed if not weights.any() or (name == "Search-v0" and rng.random() < _STRAYING) else weights
        observation, _, is_over, _, _ = env.step(int(rng.choice(len(taken), p=taken / taken.sum())))
    return seen


def _rejecting(observation: Observation) -> FloatArray:
    return np.append(np.zeros(len(observation["action_mask"]) - 1), 1.0)


def _route_of(env: Any, solution: Solution) -> Route | None:
    return None if env.demand is None else (solution.routes or {})[env.demand.id]


def _hop(env: Any, observation: Observation, solution: Solution, sites: FloatArray) -> FloatArray:
    """The very route."""
    if (route := _route_of(env, solution)) is None:
        return _rejecting(observation)
    draft, weights, nodes = env._draft(), np.zeros(len(observation["action_mask"])), len(observation["node_mask"])
    at = len(draft.path) - 1
    if draft.path == route.path[: at + 1]:
        due = [position for position, stage in enumerate(route.stages) if stage == at and draft.stages[position] < 0]
        onward = [[node.id for node in env.instance.nodes].index(node) for node in route.path[at + 1 : at + 2]]
        weights[[nodes + position for position in due] or onward or -2] = 1
    return weights


def _place(env: Any, observation: Observation, solution: Solution, sites: FloatArray) -> FloatArray:
    """Its host, or where the engine's legs have barred that, its other sites of the function."""
    if (route := _route_of(env, solution)) is None:
        return _rejecting(observation)
    position, weights = int(env._episodes.choices.head["position"][0]), np.zeros(len(observation["action_mask"]))
    host = [node.id for node in env.instance.nodes].index(
        route.path[-1 if position == NONE else route.stages[position]]
    )
    weights[host] = 1
    if position != NONE and not observation["action_mask"][host]:
        weights[: len(sites)] = sites[:, observation["chain_functions"][position]]
    return weights


def _route(env: Any, observation: Observation, solution: Solution, sites: FloatArray) -> FloatArray:
    """The candidates that keep most to its sites, then to its hosts for this demand, then to its path."""
    if (route := _route_of(env, solution)) is None:
        return _rejecting(observation)
    rows = {node.id: sites[index] for index, node in enumerate(env.instance.nodes)}

    def likeness(candidate: Route | None) -> float:
        if candidate is None:
            return -np.inf
        hosts = _hosts(candidate)
        known = sum(
            2.0 * rows[host].any() + (rows[host][f] > 0)
            for host, f in zip(hosts, observation["chain_functions"], strict=False)
        )
        same = sum(host == own for host, own in zip(hosts, _hosts(route), strict=True))
        return float(known + same / 2 - len({*candidate.path} ^ {*route.path}) / 100)

    scores = np.array([*map(likeness, env.candidate_routes()), -1e9])
    return np.asarray(scores == scores.max(), float)


def _search(env: Any, observation: Observation, solution: Solution, sites: FloatArray) -> FloatArray:
    """Whatever brings the open sites nearer to its own; and once they are the same, polishing."""
    walk, (nodes, functions) = env._episode.walk, sites.shape
    wanted = np.column_stack([sites.any(axis=1), sites > 0])
    is_open = np.column_stack([walk.open.any(axis=1), walk.open])
    matters = np.column_stack([np.ones(nodes, bool), walk.gated & wanted[:, :1] & is_open[:, :1]])
    extra, missing = matters & is_open & ~wanted, matters & wanted & ~is_open
    blocks = np.zeros((len(SITE_KINDS), len(observation["node_mask"]), len(observation["function_mask"]) + 1))
    blocks[:, :nodes, : functions + 1] = extra, missing, extra * missing.any(axis=0)
    weights = np.concatenate([blocks.ravel(), np.zeros(len(observation["node_mask"]) + 3)]) * observation["action_mask"]
    weights[-3:-1] = not weights.any()  # polish, or put a lifted site back
    weights[-2] *= not observation["action_mask"][-3]
    return np.asarray(weights)


_TEACHERS: dict[str, Weights] = {"Hop-v0": _hop, "Place-v0": _place, "Route-v0": _route, "Search-v0": _search}


def _in_prices(
    options: Mapping[str, Any], instance: Instance, sites: FloatArray, rng: np.random.Generator
) -> list[Observation]:
    """Its nodes are made cheap to open, and the others dear. The other prices are not taught."""
    arena, seen, levels = PriceEpisodes(**options), [], np.zeros(len(sites))
    observation = arena.begin([instance], 1, 0)
    while len(arena.playing):
        levels *= arena.options.memory
        target = np.where(sites.any(axis=1), _OPEN, _SHUT) - levels
        target -= target.mean()
        seen.append({**observation, "target": target[None].astype(np.float32)})
        change = rng.uniform(0, 0.3) * target + rng.normal(
            size=len(sites)
        )  # mostly noise, or it would give itself away
        actions = np.zeros((1, sum(observation[name].size for name in observation if name.startswith("live_"))))
        actions[0, : 4 * len(sites) : 4], levels = change, levels + change
        observation = arena.step(actions)[0]
    return seen
