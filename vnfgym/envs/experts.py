"""Experts for imitation learning: policies that lead an episode towards a known solution, the teacher's.

There is one for each environment with discrete actions. Only Hop-v0 can reproduce every solution, so the other experts
come as near as their actions allow. A *host* is the node that runs one function of a demand's chain. A *site* is a pair
of a node and a function, and in Search-v0 routes may use only the *open* sites. The actions are, in order:

    Hop-v0     move to each node; run each chain position on the current node; finish; reject the demand
    Place-v0   run the next function on each node, to which the environment then routes; reject the demand
    Route-v0   take each of a few candidate routes; reject the demand
    Search-v0  close, open or lift each site of a whole solution; reroute around each node; polish; undo; restore

To lift a site is to pick it up, so that the next opening moves it. To polish is to improve routes on the same sites.
A route's `stages[i]` is the index in its `path` of the host of chain position i. The teacher is any solving method.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance, Route, Solution

from ..array_types import FloatArray, Observation
from ..environments import HOP, PLACE, ROUTE, SEARCH

# Indices from the end of the list of actions.
_REJECT = -1  # in Hop-v0, Place-v0 and Route-v0
_FINISH = -2  # in Hop-v0
_POLISH = -3  # in Search-v0
_UNDO = -2  # in Search-v0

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
    """Says which actions lead an episode of the unwrapped `env` towards the teacher's solution of its instance."""

    needed_features: ClassVar[dict[str, list[str]]] = {}
    """The features that this expert reads, by *group*: the table of the observation that has them, such as `chain`."""

    def __init__(self, env: Any, solution: Solution) -> None:
        self.env = env
        self.routes = solution.routes or {}  # the teacher's, by demand id; `None` for a rejected demand
        self.site_rates = site_rates(env.instance, solution)
        self.node_index = {node.id: index for index, node in enumerate(env.instance.nodes)}
        self._feature_index = {}  # by group and name; `env.columns` lists each group's features in order
        for group in self.needed_features:
            self._feature_index[group] = {name: index for index, name in enumerate(env.columns[group])}

    @abstractmethod
    def action_weights(self, observation: Observation) -> FloatArray:
        """Return how strongly it favours each action now, masked or not. All weights are 0 if it has no advice."""

    def _feature(self, observation: Observation, group: str, name: str) -> NDArray[np.float32]:
        """Return one of the `needed_features`, with a value for each row of its group."""
        return observation[group][..., self._feature_index[group][name]]


class _DemandExpert(Expert):
    """An expert in an environment that serves one demand after another. It rejects those that the teacher rejects.

    The observation's `chain_functions` has, for each position of the demand's chain, the index of its function.
    """

    def action_weights(self, observation: Observation) -> FloatArray:
        weights = np.zeros(len(observation["action_mask"]))
        demand = self.env.demand  # the one that is being served, if any
        route = None if demand is None else self.routes[demand.id]
        if route is None:
            weights[_REJECT] = 1
        else:
            self._follow(route, observation, weights)
        return weights

    @abstractmethod
    def _follow(self, route: Route, observation: Observation, weights: FloatArray) -> None:
        """Write into `weights`, which are 0, those of the actions that follow the teacher's route of this demand."""


class HopExpert(_DemandExpert):
    """Retraces the teacher's route: it runs the functions that are due here, else moves on, and at the end finishes."""

    def _follow(self, route: Route, observation: Observation, weights: FloatArray) -> None:
        so_far = self.env.partial_route()  # the current demand's route in this episode
        hops = len(so_far.path) - 1  # also the index of the current node in the path
        if so_far.path != route.path[: hops + 1]:  # the episode has left the teacher's path
            return
        # A position is due if the teacher runs it at this point of the path, and it has not run: its stage is negative.
        due = [position for position, stage in enumerate(route.stages) if stage == hops and so_far.stages[position] < 0]
        if due:
            first_run_action = len(observation["node_mask"])  # the padded number of nodes
            weights[[first_run_action + position for position in due]] = 1
        elif hops + 1 < len(route.path):
            weights[self.node_index[route.path[hops + 1]]] = 1
        else:
            weights[_FINISH] = 1


class PlaceExpert(_DemandExpert):
    """Picks the teacher's host, or if that is masked, weights each node by the teacher's load of the function there."""

    needed_features: ClassVar[dict[str, list[str]]] = {"chain": ["is_next"]}

    def _follow(self, route: Route, observation: Observation, weights: FloatArray) -> None:
        if not route.stages:  # a demand with an empty chain is served by picking its target
            weights[self.node_index[route.path[-1]]] = 1
            return
        position = int(self._feature(observation, "chain", "is_next").argmax())  # the one that is being placed
        host = self.node_index[_hosts(route)[position]]
        if observation["action_mask"][host]:
            weights[host] = 1
        else:
            function = observation["chain_functions"][position]
            weights[: len(self.site_rates)] = self.site_rates[:, function]


class RouteExpert(_DemandExpert):
    """Picks the candidate most like the teacher's solution, by the sum of the scores above. Ties get equal weights."""

    def _follow(self, route: Route, observation: Observation, weights: FloatArray) -> None:
        scores = np.full(len(weights), -np.inf)
        scores[_REJECT] = _REJECT_SCORE
        for action, candidate in enumerate(self.env.candidate_routes()):
            if candidate is not None:  # `None` stands for a masked action
                scores[action] = self._likeness(candidate, route, observation["chain_functions"])
        weights[scores == scores.max()] = 1

    def _likeness(self, candidate: Route, route: Route, chain_functions: NDArray[np.int64]) -> float:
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


class SearchExpert(Expert):
    """Favours every move that brings the open sites nearer to the teacher's. Once they agree, it polishes routes."""

    needed_features: ClassVar[dict[str, list[str]]] = {"pools": ["open", "paid_by_opening"]}

    def action_weights(self, observation: Observation) -> FloatArray:
        num_nodes, num_functions = self.site_rates.shape
        unpadded = (slice(num_nodes), slice(num_functions))
        # The group `pools` has features for each site. `is_open` and `is_wanted` are (nodes, 1 + functions).
        is_open = _with_node_column(self._feature(observation, "pools", "open")[unpadded] > 0)
        is_wanted = _with_node_column(self.site_rates > 0)
        # Any difference in a whole node (column 0) is corrected. On a node that is rightly open, a single site is
        # corrected only if it is `paid_by_opening`: its function is limited to a few nodes, or to one copy on each.
        # After every move the environment reroutes demands. That ignores the cost of such a site, so only the agent can
        # choose it well. For any other site, the rerouting itself decides whether using it is worth the cost.
        is_paid_by_opening = self._feature(observation, "pools", "paid_by_opening")[unpadded] > 0
        site_matters = is_paid_by_opening & is_wanted[:, :1] & is_open[:, :1]
        matters = np.column_stack([np.ones(num_nodes, bool), site_matters])
        surplus = matters & is_open & ~is_wanted
        missing = matters & is_wanted & ~is_open
        movable = surplus & missing.any(axis=0)  # some other node lacks this function, or in column 0 should be open

        # The actions begin with three blocks of (padded nodes, 1 + padded functions): close, open, and lift to move.
        blocks = np.zeros((3, len(observation["node_mask"]), 1 + len(observation["function_mask"])))
        blocks[:, :num_nodes, : 1 + num_functions] = surplus, missing, movable
        allowed = observation["action_mask"]
        weights = np.zeros(len(allowed))
        weights[: blocks.size] = blocks.ravel()
        if not (weights * allowed).any():  # the sites agree, or no move towards the teacher's is allowed
            # Polishing is masked while a site is lifted. That site has no wanted destination, so the lift is undone.
            weights[_POLISH if allowed[_POLISH] else _UNDO] = 1
        return weights


def _with_node_column(sites: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return (nodes, functions) flags with a first column for the whole node, which is set if any of its sites is."""
    return np.column_stack([sites.any(axis=1), sites])


EXPERTS: dict[str, type[Expert]] = {HOP: HopExpert, PLACE: PlaceExpert, ROUTE: RouteExpert, SEARCH: SearchExpert}
