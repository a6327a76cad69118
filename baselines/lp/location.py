"""The location model of NFV_Algo+ (Huin et al., equations 23 to 27), which ignores links and a chain's order.

    b[v, f]     node v has a licence for function f
    x[k, f, v]  the share of group k's uses of f that run on v; a group is the demands with the same ends

    minimise the sum of (d(source, v) + d(v, target)) x over all uses, subject to
    the sum over v of x = 1,   x <= b,   the cpu of x on v <= cpu[v],   the sum over v of b[v, f] <= max_sites[f]

The paper's x is whole and belongs to one demand. Here it is a share of a group, since only b is kept.

The model has many optima, since it places each function on its own. The paper does not say which to take. We take one
with licences on the fewest nodes, so that a chain does not zigzag between sites that are equally good.
"""

from collections.abc import Iterator
from itertools import permutations
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU

from ..exact.linear import Indices, LinearModel, Values
from .site_descent import Judged, descend, judged
from .subgradient import AscentParams

_TIE = 1e-7  # what a node with licences costs, as a share of the objective; too little to outweigh a detour
_DEAREST = 4.0  # what an overload pays, in the longest detour of the use that causes it


def distances(problem: Problem, prices: Values) -> Values:
    """Between all nodes, at a price for each arc."""
    graph = csr_array((prices, (problem.arcs["tail"], problem.arcs["head"])), shape=(len(problem.nodes),) * 2)
    return np.asarray(shortest_path(graph, "D"))


class Location:
    def __init__(self, problem: Problem, *, weighted: bool) -> None:
        """A use counts once as in the paper, or if `weighted` by its rate."""
        demands, hops, functions = problem.demands, distances(problem, np.ones(len(problem.arcs))), problem.functions
        ends = np.column_stack([demands["source"], demands["target"]])
        pairs, group = np.unique(np.sort(ends) if (hops == hops.T).all() else ends, axis=0, return_inverse=True)
        self.lengths = np.minimum(hops[pairs[:, 0]] + hops.T[pairs[:, 1]], 4 * len(hops))  # (groups, nodes)
        chains = chain_functions(problem)
        demand, position = np.nonzero(chains != NONE)
        self.uses, rates = np.zeros((2, len(functions), len(pairs)))
        np.add.at(self.uses, (chains[demand, position], group.ravel()[demand]), 1)
        np.add.at(rates, (chains[demand, position], group.ravel()[demand]), demands["rate"][demand])
        self.uses, self.loads = rates if weighted else self.uses, rates * problem.function_needs[:, CPU, None]
        self.allowed: BoolArray = problem.pools["allowed"] & (functions["max_sites"] > 0)
        self.licences = np.minimum(functions["max_sites"], self.allowed.sum(axis=0)).astype(np.int64)
        self.cpu = np.minimum(problem.node_limits[:, CPU], self.loads.sum())
        self.cpu_price = self.uses.sum() / (self.loads.sum() or 1)  # one hop more for every use, for a unit of cpu

    def first_sites(self) -> BoolArray:
        """Each function's licences go one by one to the node that would save most, as far as its cpu goes."""
        sites, share = (
            np.zeros(self.allowed.shape, bool),
            np.minimum(1, self.cpu * self.licences.max(initial=1) / (self.loads.sum() or 1)),
        )
        for function, uses in enumerate(self.uses):
            nearest = self.lengths.max(axis=1) + 1.0
            for _ in range(self.licences[function]):
                savings = (uses @ np.maximum(0, nearest[:, None] - self.lengths) + 0.01 * uses.sum()) * (
                    share if self.loads.any() else 1
                )
                node = np.where(self.allowed[:, function] & ~sites[:, function], savings, -1).argmax()
                sites[node, function], nearest = True, np.minimum(nearest, self.lengths[:, node])
        return sites

    def judge(self, sites: BoolArray, prices: Values, cutoff: float) -> Judged:
        """By the Lagrangian bound of the model with these sites, where an overload only has a penalty."""
        hosts = [(f, np.flatnonzero(column)) for f, column in enumerate(sites.T) if column.any()]
        costs = [self.uses[f][:, None] * self.lengths[:, nodes] for f, nodes in hosts]

        def lagrangian(prices: Values) -> tuple[float, Values]:
            value, slope = -float(prices @ self.cpu), -self.cpu
            for (function, nodes), cost in zip(hosts, costs, strict=True):
                priced = cost + np.outer(self.loads[function], prices[nodes])
                chosen = priced.argmin(axis=1)
                value += priced[np.arange(len(chosen)), chosen].sum()
                slope = slope + np.bincount(nodes[chosen], self.loads[function], len(prices))
            return value, slope

        ceiling = _DEAREST * self.lengths.max() * self.cpu_price
        stride = AscentParams(np.full(len(prices), 0.2 * self.cpu_price), 3, 2, ceiling)
        return judged(sites, lagrangian, prices * sites.any(axis=1), stride, cutoff)

    def swaps(self, sites: BoolArray, prices: Values) -> Iterator[tuple[float, BoolArray]]:
        """Each move of one licence, or of all a node's, with a bound on what it adds. The likeliest come first."""
        count = len(sites)
        bounds, guesses, needs = np.zeros((3, len(self.uses) + 1, count, count))
        for function, nodes in enumerate(map(np.flatnonzero, sites.T)):
            if not len(nodes):
                continue
            costs = self.uses[function][:, None] * self.lengths + np.outer(self.loads[function], prices)
            ranked = np.sort(np.column_stack([costs[:, nodes], costs.max(axis=1)]), axis=1)
            served = costs[:, nodes].argmin(axis=1) == np.arange(len(nodes))[:, None]
            first, second = np.minimum(costs, ranked[:, :1]), np.minimum(costs, ranked[:, 1:2])
            bounds[function, nodes] = (first - ranked[:, :1]).sum(axis=0) + served @ (second - first)
            guesses[function, nodes] = (served @ (ranked[:, 1] - ranked[:, 0]))[:, None]
            needs[function, nodes] = self.loads[function] @ (costs < ranked[:, :1])
            needs[function, nodes] += (served * self.loads[function]) @ (
                (costs < ranked[:, 1:2]) & (costs >= ranked[:, :1])
            )
        movable = sites.T[:, :, None] & (self.allowed & ~sites).T[:, None]
        for table in (bounds, guesses, needs):
            table[-1] = (table[:-1] * movable).sum(axis=0)
        # A node with little cpu can take only a part of what it attracts.
        guesses += (bounds - guesses) * (self.cpu + 1e-300) / (np.maximum(needs, self.cpu) + 1e-300)
        moves = np.argwhere(np.concatenate([movable, [movable.sum(axis=0) > 1]]))
        for kind, old, new in moves[np.argsort(guesses[tuple(moves.T)], kind="stable")].tolist():
            moved, functions = sites.copy(), movable[:, old, new] if kind == len(movable) else kind
            moved[old, functions], moved[new, functions] = False, True
            yield bounds[kind, old, new], moved

    def searched(self, deadline: float) -> BoolArray:
        """Sites that no swap improves, unless time runs out."""
        start = self.judge(self.first_sites(), np.zeros(len(self.cpu)), inf)
        return descend(
            start,
            self.judge,
            lambda at: (moved for bound, moved in self.swaps(at.sites, at.prices) if bound < 0),
            deadline,
        ).sites

    def with_shared_sites(self, sites: BoolArray) -> BoolArray:
        """Break the ties of a local search: a function takes another's sites, if that frees a node at no cost."""
        current = self.judge(sites, np.zeros(len(self.cpu)), inf)
        for function, other in permutations(range(len(self.uses)), 2):
            moved = current.sites.copy()
            moved[:, function] = moved[:, other]
            is_allowed = self.licences[function] == self.licences[other] and (moved <= self.allowed).all()
            if is_allowed and moved.any(axis=1).sum() < current.sites.any(axis=1).sum():
                tried = self.judge(moved, current.prices, inf)
                if tried.value <= current.value * (1 + _TIE):
                    current = tried
        return current.sites

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.uses, axis=1) @ self.allowed.sum(axis=0))

    def model(self) -> tuple[LinearModel, Indices]:
        """With its variables b."""
        model = LinearModel()
        held = model.variables(*self.allowed.shape, upper=self.allowed)
        model.add(model.rows(len(self.licences), lower=self.licences, upper=self.licences), held)
        cpu = model.rows(len(self.cpu), upper=self.cpu)
        for function, (uses, nodes) in enumerate(zip(self.uses, map(np.flatnonzero, self.allowed.T), strict=True)):
            groups = np.flatnonzero(uses)
            costs = uses[groups, None] * self.lengths[np.ix_(groups, nodes)]
            shares, links = model.variables(*costs.shape, cost=costs, integer=False), model.rows(*costs.shape, upper=0)
            model.add(model.rows(len(groups), lower=1, upper=1)[:, None], shares)
            model.add(links, shares)
            model.add(links, held[nodes, function], -1)
            model.add(cpu[nodes], shares, self.loads[function, groups, None])
        in_use = model.variables(len(held), cost=_TIE * (self.uses @ self.lengths.mean(axis=1)).sum())
        holds = model.rows(*held.shape, upper=0)
        model.add(holds, held)
        model.add(holds, in_use[:, None], -1)
        return model, held
