"""The methods `nrm` and `grc`, which rank the nodes and place each function on the best that can take it.

They are the usual rivals of learned placement, and come from virtual network embedding. Both rank by what is free of a
node's cpu and of its links' bandwidth, anew for each request. They never reject by choice.

They play Place-v0, so the engine finds the path to each host: the shortest that has room, however long it is. They
depart from the papers in three more ways:

- The papers first choose all hosts and then look for paths, and reject the request if one is missing. That is
  `two_stage=True`, and the default for their kind of request: one with no ends, which may be rejected. For any other,
  hosts chosen blindly seldom keep a latency limit, so each function gets the best node that a valid route reaches.
- With several node resources, a node's free cpu is its least free share of any resource, times its cpu.
- A limit that is absent counts as the largest one that is given.
"""

from collections.abc import Callable

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs.observations import Observation
from vnfgym.envs.place import PlaceEnv
from vnfgym.envs.view import StateView
from vnfgym.methods import Budget, play
from vnfgym.problem import Demand, Instance, Solution
from vnfgym.problem.fields import Flag, checked

# A ranking takes each node's cpu, and the (nodes, nodes) bandwidth from one to another. It returns each node's score.
Ranking = Callable[[FloatArray, FloatArray], FloatArray]

_DAMPING = 0.85  # of GRC, as in its paper
_GRC_TOLERANCE = 1e-5  # its iteration ends when the scores move less than this


def nrm(instance: Instance, budget: Budget, *, two_stage: bool | None = None) -> Solution:
    """Ranks nodes by their free cpu times the free bandwidth of their links (Zhang et al., 2018).

    With `two_stage`, the default for a request with no ends, it chooses all hosts first, and then looks for paths.
    """
    return _place_by_rank(instance, budget, nrm_scores, two_stage)


def grc(instance: Instance, budget: Budget, *, two_stage: bool | None = None) -> Solution:
    """Ranks nodes by a PageRank of free cpu along free bandwidth (Gong et al., INFOCOM 2014).

    With `two_stage`, the default for a request with no ends, it chooses all hosts first, and then looks for paths.
    """
    return _place_by_rank(instance, budget, grc_scores, two_stage)


def nrm_scores(cpu: FloatArray, bandwidth: FloatArray) -> FloatArray:
    return np.asarray(cpu * bandwidth.sum(axis=1))


def grc_scores(cpu: FloatArray, bandwidth: FloatArray) -> FloatArray:
    """Solve r = (1 - d) c + d M r, where c is each node's share of the cpu, and M passes scores on by bandwidth."""
    own = cpu / (cpu.sum() or 1)
    totals = bandwidth.sum(axis=0)
    passed_on = bandwidth / np.where(totals > 0, totals, 1)
    scores = own
    while True:
        previous, scores = scores, (1 - _DAMPING) * own + _DAMPING * (passed_on @ scores)
        if np.linalg.norm(scores - previous) < _GRC_TOLERANCE:
            return scores


def _place_by_rank(instance: Instance, budget: Budget, ranking: Ranking, two_stage: bool | None) -> Solution:
    two_stage = checked(Flag | None, two_stage, "two_stage")
    if two_stage is None:
        has_no_ends = all(demand.source is None and demand.target is None for demand in instance.demands)
        two_stage = has_no_ends and instance.objective.rejection is not None
    env = PlaceEnv(instance, lookahead=not two_stage)
    return play(env, instance, _RankingAgent(env, ranking, two_stage), budget)


class _RankingAgent:
    def __init__(self, env: PlaceEnv, ranking: Ranking, two_stage: bool) -> None:
        self._env = env
        self._ranking = ranking
        self._two_stage = two_stage
        self._demand: Demand | None = None  # that the nodes were last ranked for
        self._scores = np.zeros(0)
        self._hosts: list[int] = []  # with `two_stage`, the node of each position

    def __call__(self, observation: Observation) -> int:
        view = self._env.view()
        allowed = observation["action_mask"][:-1] != 0
        reject = len(allowed)
        if self._env.demand is not self._demand:
            self._demand = self._env.demand
            self._scores = self._ranking(*_free_capacities(view))
            self._hosts = self._choose_hosts(view) if self._two_stage else []
        if self._hosts:
            host = self._hosts[int(view.column("chain", "is_next").argmax())]
            return host if host < reject and allowed[host] else reject
        return int(np.where(allowed, self._scores, -1).argmax()) if allowed.any() else reject

    def _choose_hosts(self, view: StateView) -> list[int]:
        """Rank the positions as the nodes are, and give each in that order the best node that has room for it.

        As in the papers, no two share a node. A position that finds none gets the number of the action that rejects.
        """
        length = int(view.chain_length[0])
        needs = view.chain_needs[0, :length]
        between = np.diag(view.chain_rates[0, 1:length], k=1)
        position_scores = self._ranking(needs[:, 0], between + between.T) if length else np.zeros(0)
        free = view.resource_limits[0] - view.resources_used[0]
        functions = [function.id for function in self._env.instance.functions]
        assert self._demand is not None
        hosts = [len(free)] * length
        for position in np.argsort(-position_scores, kind="stable").tolist():
            may_host = view.column("pools", "allowed")[0, :, functions.index(self._demand.chain[position])] > 0
            fits = may_host & (needs[position] <= free).all(axis=1) & ~np.isin(np.arange(len(free)), hosts)
            if fits.any():
                hosts[position] = int(np.where(fits, self._scores, -1).argmax())
        return hosts


def _free_capacities(view: StateView) -> tuple[FloatArray, FloatArray]:
    """Return each node's free cpu, and the (nodes, nodes) free bandwidth."""
    limits = view.resource_limits[0]
    free_shares = 1 - np.divide(view.resources_used[0], limits, out=np.ones(limits.shape), where=limits > 0)
    cpu = _finite(view.cpu[0]) * free_shares.min(axis=1).clip(0)
    bandwidth = np.zeros((len(cpu), len(cpu)))
    bandwidth[view.tail[0], view.head[0]] = _finite(view.capacity[0]) * (1 - view.arc_fullness[0]).clip(0)
    return cpu, bandwidth


def _finite(limits: FloatArray) -> FloatArray:
    is_given = np.isfinite(limits)
    return np.where(is_given, limits, limits[is_given].max(initial=0) or 1)
