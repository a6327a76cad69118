"""Experts: policies that lead an episode towards a known solution, the *teacher's*. They give imitation its targets.

There is one for each environment. Only Hop-v0 can reproduce every solution, so the other experts come as near as their
actions allow. A *host* is the node that runs one function of a demand's chain. A *site* is a pair of a node and a
function, and in Search-v0 and Site-v0 routes may use only the *open* sites. The actions are, in order:

    Hop-v0     move to each node; run each chain position on the current node; finish; reject the demand
    Place-v0   run the next function on each node, to which the environment then routes; reject the demand
    Route-v0   take each of a few candidate routes; reject the demand
    Search-v0  close, open or lift each site of a whole solution; reroute around each node; polish; undo; restore
    Site-v0    open each node; finish
    Price-v0   one vector with a log-ratio for each price

To lift a site is to pick it up, so that the next opening moves it. To polish is to improve routes on the same sites.
A route's `stages[i]` is the index in its `path` of the host of chain position i. The teacher is any solving method.
"""

from abc import ABC, abstractmethod
from copy import deepcopy
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs.hop import HopEnv
from vnfgym.envs.place import PlaceEnv
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.prices.levels import ARC_LEVELS, NODE_LEVELS, OVERALL_LEVELS, RESOURCE_LEVELS
from vnfgym.envs.route import RouteEnv
from vnfgym.envs.search.actions import POLISH, UNDO
from vnfgym.envs.search.env import SearchEnv
from vnfgym.envs.site.env import SiteEnv
from vnfgym.problem import InputError, Instance, Route, Solution, check

# Indices from the end of the list of actions.
_REJECT = -1  # in Hop-v0, Place-v0 and Route-v0; in Site-v0 the last action finishes
_FINISH = -2  # in Hop-v0

# What a candidate of Route-v0 scores for its likeness to the teacher's solution. The highest total wins.
_USED_NODE_SCORE = 2.0  # for each host that the teacher uses for anything
_USED_SITE_SCORE = 1.0  # for each host on which the teacher runs the same function
_SAME_HOST_SCORE = 0.5  # for each host that the teacher uses for this very demand and position
_PATH_NODES_PER_POINT = 100  # breaks ties: each node on only one of the two paths costs 1/100 of a point
_REJECT_SCORE = -1e9  # below that of any candidate, so rejecting wins only if no candidate is offered


def site_rates(instance: Instance, solution: Solution) -> FloatArray:
    """Return the (nodes, functions) rate of traffic that the solution processes at each site."""
    node_index = {node.id: index for index, node in enumerate(instance.nodes)}
    function_index = {function.id: index for index, function in enumerate(instance.functions)}
    routes = solution.routes or {}
    rates = np.zeros((len(node_index), len(function_index)))
    for demand in instance.demands:
        route = routes[demand.id]
        if route is not None:
            for function, host in zip(demand.chain, _hosts(route), strict=True):
                rates[node_index[host], function_index[function]] += demand.rate
    return rates


def _hosts(route: Route) -> list[str]:
    """Return the node that runs each position of the chain."""
    return [route.path[stage] for stage in route.stages]


class Expert(ABC):
    """Says which actions lead an episode towards the teacher's solution of its instance. Get one from `make_expert`."""

    def __init__(self, env: Any, solution: Solution) -> None:
        self.env = env  # unwrapped
        self.routes = solution.routes or {}  # the teacher's, by demand id; `None` for a rejected demand
        self.site_rates = site_rates(env.instance, solution)
        self.node_index = {node.id: index for index, node in enumerate(env.instance.nodes)}

    @abstractmethod
    def target(self, allowed: NDArray[np.bool_]) -> FloatArray:
        """Say what to imitate in the environment's present state.

        Args:
            allowed: The action mask of that state.

        Returns:
            A probability for each action, or zeros if no allowed action leads on. In Price-v0 it is the action itself.
        """


class _DiscreteExpert(Expert):
    def target(self, allowed: NDArray[np.bool_]) -> FloatArray:
        weights = np.zeros(len(allowed))
        self._favour(allowed, weights)
        weights *= allowed
        return np.asarray(weights / (weights.sum() or 1))

    @abstractmethod
    def _favour(self, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        """Write into `weights`, which are 0, how strongly it favours each action."""

    def _feature(self, group: str, name: str) -> NDArray[np.float32]:
        """Return a built-in feature, whether or not the agent sees it."""
        return np.asarray(self.env.view().column(group, name)[0])


class _DemandExpert(_DiscreteExpert):
    """An expert in an environment that serves one demand after another. It rejects those that the teacher rejects."""

    def _favour(self, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        demand = self.env.demand  # the one that is being served, if any
        route = None if demand is None else self.routes[demand.id]
        if route is None:
            weights[_REJECT] = 1
        else:
            self._follow(route, allowed, weights)

    @abstractmethod
    def _follow(self, route: Route, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        """Write into `weights`, which are 0, those of the actions that follow the teacher's route of this demand."""

    def _chain_functions(self) -> list[int]:
        """Return the index of the function at each position of the current demand's chain."""
        functions = [function.id for function in self.env.instance.functions]
        return [functions.index(name) for name in self.env.demand.chain]


class HopExpert(_DemandExpert):
    """Retraces the teacher's route: it runs the functions that are due here, else moves on, and at the end finishes."""

    def _follow(self, route: Route, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        so_far = self.env.partial_route()  # the current demand's route in this episode
        if not so_far.path:  # The demand has no source, and the first action chooses its start.
            weights[self.node_index[route.path[0]]] = 1
            return
        hops = len(so_far.path) - 1  # also the index of the current node in the path
        if so_far.path != route.path[: hops + 1]:  # the episode has left the teacher's path
            return
        # A position is due if the teacher runs it at this point of the path, and it has not run: its stage is negative.
        due = [position for position, stage in enumerate(route.stages) if stage == hops and so_far.stages[position] < 0]
        if due:
            first_run_action = self.env.view().slots.shape[1]  # the padded number of nodes
            weights[[first_run_action + position for position in due]] = 1
        elif hops + 1 < len(route.path):
            weights[self.node_index[route.path[hops + 1]]] = 1
        else:
            weights[_FINISH] = 1


class PlaceExpert(_DemandExpert):
    """Picks the teacher's host, or if that is masked, weights each node by the teacher's load of the function there."""

    def _follow(self, route: Route, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        if not route.stages:  # a demand with an empty chain is served by picking its target
            weights[self.node_index[route.path[-1]]] = 1
            return
        position = int(self._feature("chain", "is_next").argmax())  # the one that is being placed
        host = self.node_index[_hosts(route)[position]]
        if allowed[host]:
            weights[host] = 1
        else:
            function = self._chain_functions()[position]
            weights[: len(self.site_rates)] = self.site_rates[:, function]


class RouteExpert(_DemandExpert):
    """Picks the candidate most like the teacher's solution, by the sum of the scores above. Ties get equal weights."""

    def _follow(self, route: Route, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        scores = np.full(len(weights), -np.inf)
        scores[_REJECT] = _REJECT_SCORE
        for action, candidate in enumerate(self.env.candidate_routes()):
            if candidate is not None and allowed[action]:
                scores[action] = self._likeness(candidate, route, self._chain_functions())
        weights[scores == scores.max()] = 1

    def _likeness(self, candidate: Route, route: Route, chain_functions: list[int]) -> float:
        score = 0.0
        for position, (host, teachers_host) in enumerate(zip(_hosts(candidate), _hosts(route), strict=True)):
            rates = self.site_rates[self.node_index[host]]
            if rates.any():
                score += _USED_NODE_SCORE
            if rates[chain_functions[position]] > 0:
                score += _USED_SITE_SCORE
            if host == teachers_host:
                score += _SAME_HOST_SCORE
        on_one_path_only = set(candidate.path) ^ set(route.path)
        return score - len(on_one_path_only) / _PATH_NODES_PER_POINT


class SearchExpert(_DiscreteExpert):
    """Favours every move that brings the open sites nearer to the teacher's. Once they agree, it polishes routes."""

    def _favour(self, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        num_nodes, num_functions = self.site_rates.shape
        unpadded = (slice(num_nodes), slice(num_functions))
        # The group `pools` has features for each site. `is_open` and `is_wanted` are (nodes, 1 + functions).
        is_open = _with_node_column(self._feature("pools", "open")[unpadded] > 0)
        is_wanted = _with_node_column(self.site_rates > 0)
        # Any difference in a whole node (column 0) is corrected. On a node that is rightly open, a single site is
        # corrected only if it is `paid_by_opening`: its function is limited to a few nodes, or to one copy on each.
        # After every move the environment reroutes demands. That ignores the cost of such a site, so only the agent can
        # choose it well. For any other site, the rerouting itself decides whether using it is worth the cost.
        is_paid_by_opening = self._feature("pools", "paid_by_opening")[unpadded] > 0
        site_matters = is_paid_by_opening & is_wanted[:, :1] & is_open[:, :1]
        matters = np.column_stack([np.ones(num_nodes, bool), site_matters])
        surplus = matters & is_open & ~is_wanted
        missing = matters & is_wanted & ~is_open
        movable = surplus & missing.any(axis=0)  # some other node lacks this function, or in column 0 should be open

        # The actions begin with three blocks of (padded nodes, 1 + padded functions): close, open, and lift to move.
        _, padded_nodes, padded_functions = self.env.view().open.shape
        blocks = np.zeros((3, padded_nodes, 1 + padded_functions))
        blocks[:, :num_nodes, : 1 + num_functions] = surplus, missing, movable
        weights[: blocks.size] = blocks.ravel()
        if not (weights * allowed).any():  # the sites agree, or no move towards the teacher's is allowed
            # Polishing is masked while a site is lifted. That site has no wanted destination, so the lift is undone.
            weights[POLISH if allowed[POLISH] else UNDO] = 1


def _with_node_column(sites: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return (nodes, functions) flags with a first column for the whole node, which is set if any of its sites is."""
    return np.column_stack([sites.any(axis=1), sites])


class SiteExpert(_DiscreteExpert):
    """Favours alike every node of the teacher's that is still to be opened. Then it finishes."""

    def _favour(self, allowed: NDArray[np.bool_], weights: FloatArray) -> None:
        num_nodes, num_functions = self.site_rates.shape
        is_current = self.env.view().current_functions[0, :num_functions]
        weights[:num_nodes] = self.site_rates[:, is_current].any(axis=1) & allowed[:num_nodes]
        weights[-1] = not weights.any()


class PriceExpert(Expert):
    """Makes cheap what the teacher uses, and all else dear.

    Offline those are the prices of opening nodes. Online they are the tolls on the routes of the next requests, and the
    threshold for rejecting those.
    """

    def target(self, allowed: NDArray[np.bool_]) -> FloatArray:
        instance = self.env.instance
        action = np.zeros(len(allowed))
        parts = self.env.split_action(action)
        parts["nodes"][: len(instance.nodes), NODE_LEVELS.index("opening")] = 1 - 2 * self.site_rates.any(axis=1)
        if instance.online:
            routes = [route for demand in self.env.next_demands if (route := self.routes[demand.id]) is not None]
            crossed = {ends for route in routes for ends in pairwise(route.path)}
            hosts = {host for route in routes for host in _hosts(route)}
            arc_tolls = [-1 if (arc.source, arc.target) in crossed else 1 for arc in instance.arcs]
            node_tolls = [[-1 if node.id in hosts else 1] for node in instance.nodes]
            parts["arcs"][: len(arc_tolls), ARC_LEVELS.index("toll")] = arc_tolls
            parts["resources"][: len(node_tolls), :, RESOURCE_LEVELS.index("toll")] = node_tolls
            parts["overall"][OVERALL_LEVELS.index("threshold")] = 1 if routes else -1
        return np.asarray(action * allowed)


_EXPERTS: dict[type, type[Expert]] = {
    HopEnv: HopExpert,
    PlaceEnv: PlaceExpert,
    RouteEnv: RouteExpert,
    SearchEnv: SearchExpert,
    SiteEnv: SiteExpert,
    PriceEnv: PriceExpert,
}


def make_expert(env: gym.Env[Any, Any], solution: Solution) -> Expert:
    """Return an expert that leads the episode under way towards a solution, one step at a time.

    Args:
        env: One of vnfgym's environments, or a wrapper of one, after its `reset`.
        solution: A valid solution of the instance that is being played.

    Returns:
        The expert. Its `target` can be asked at any step, also after the episode has strayed, as DAgger needs.

    Raises:
        InputError: If `env` is not one of vnfgym's, or the solution is not valid on its instance.
    """
    base: Any = env.unwrapped
    expert_type = next((expert for env_type, expert in _EXPERTS.items() if isinstance(base, env_type)), None)
    if expert_type is None:
        raise InputError(f"env: expected one of vnfgym's single environments, got {env}")
    violations = check(base.instance, solution).violations
    if violations:
        raise InputError(f"solution: it is not valid on {base.instance.name}, which the episode plays: {violations[0]}")
    return expert_type(base, solution)


def actions_of(env: gym.Env[Any, Any], solution: Solution) -> list[Any]:
    """Find the actions that lead from the present state of an episode to a solution, or nearest to it.

    It plays on a copy, so `env` stays as it is.

    Args:
        env: One of vnfgym's environments, or a wrapper of one, after its `reset`.
        solution: A valid solution of the instance that is being played.

    Returns:
        Allowed actions. Stepping `env` by them ends its episode.

    Raises:
        InputError: If `env` is not one of vnfgym's, or the solution is not valid on its instance.
    """
    twin = deepcopy(env)
    expert = make_expert(twin, solution)
    actions: list[Any] = []
    is_over = False
    while not is_over:
        allowed = np.asarray(twin.get_wrapper_attr("action_masks")(), bool)
        target = expert.target(allowed)
        if isinstance(twin.action_space, gym.spaces.Discrete):
            actions.append(int(np.argmax(target if target.any() else allowed)))
        else:
            actions.append(target.astype(np.float32))
        _, _, terminated, truncated, _ = twin.step(actions[-1])
        is_over = terminated or truncated
    return actions
