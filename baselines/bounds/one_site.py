"""A bound under licence limits that scales to any number of demands.

It is a Lagrangian bound of NFV_CG+, with link prices of one form: demands with the same ends share a price w[v] for
each node, and each position pays the part of it that it has of its chain's cpu. Every position then finds the same node
of a walk the cheapest, so a cheapest route runs its whole chain on one site, and pricing is two shortest paths.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import BANDWIDTH, REJECTION, UTILISATION
from vnfgym.engine.resources import CPU

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values
from ..exact.tables import inverse
from ..lp.subgradient import AscentParams, ascend

_MOST_PRICES = 3_000_000  # pairs times nodes
_MOST_STEPS = 5000


def one_site_bounds(problem: Problem) -> Iterator[float]:
    """Ever higher ones; or none, if there would be too many prices."""
    nodes = len(problem.nodes)
    if (
        problem.demands["length"].any()
        and len(problem.arcs)
        and min(len(problem.demands), nodes**2) * nodes <= _MOST_PRICES
    ):
        yield from islice(_OneSite(problem).bounds(), _MOST_STEPS)


class _OneSite:
    """Latency, transit cpu and the demands with no chain are left out, which can only lower it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, weights, chains = problem, problem.header["weights"], chain_functions(problem)
        demands, chains = problem.demands[problem.demands["length"] > 0], chains[problem.demands["length"] > 0]
        cpu = np.where(chains == NONE, 0, problem.function_needs[:, CPU][chains])
        parts = np.where(cpu.any(axis=1, keepdims=True), cpu, chains != NONE)
        keys = np.column_stack([demands["source"], demands["target"], cpu.sum(axis=1)])
        keys, group = np.unique(keys, axis=0, return_inverse=True)
        self.sources, self.targets, self.cpu = keys[:, 0].astype(np.int64), keys[:, 1].astype(np.int64), keys[:, 2]
        self.rates = np.bincount(group.ravel(), demands["rate"]).astype(float)
        self.parts = np.zeros((len(problem.functions), len(keys)))  # of each group's rate
        np.add.at(
            self.parts,
            (chains, group.reshape(-1, 1)),
            demands["rate"][:, None] * parts / parts.sum(axis=1, keepdims=True),
        )
        limits = np.concatenate([problem.arcs["capacity"], problem.node_limits[:, CPU]]) * TOLERANCE_FACTOR
        self.is_limited, self.limits = np.isfinite(limits), np.where(np.isfinite(limits), limits, 0)
        self.costs = weights[BANDWIDTH] + weights[UTILISATION] * inverse(problem.arcs["capacity"])
        self.rejection = weights[REJECTION] if problem.header["may_reject"] else np.inf

    def bounds(self) -> Iterator[float]:
        nodes, arcs = len(self.problem.nodes), len(self.problem.arcs)
        by_rate = np.repeat([1, self.cpu.max() or 1], [arcs, nodes])
        steps = 0.1 * self.costs.mean() * np.append(self.is_limited / by_rate, np.ones(len(self.rates) * nodes))
        return (bound for bound, _ in ascend(self._lagrangian, np.zeros(len(steps)), AscentParams(steps, 10, 25)))

    def _lagrangian(self, prices: Values) -> tuple[float, Values]:
        problem, nodes, arcs = self.problem, len(self.problem.nodes), len(self.problem.arcs)
        tolls, own = prices[: arcs + nodes], prices[arcs + nodes :].reshape(-1, nodes)
        ends = (problem.arcs["tail"], problem.arcs["head"])
        lengths, before = shortest_path(
            csr_array((self.costs + tolls[:arcs], ends), shape=(nodes, nodes)), "D", return_predecessors=True
        )
        through = lengths[self.sources] + lengths.T[self.targets] + np.outer(self.cpu, tolls[arcs:]) + own
        groups, sites = np.arange(len(through)), through.argmin(axis=1)
        least = through[groups, sites]
        served = self.rates * (least < self.rejection)

        paid = np.where(problem.pools["allowed"].T, self.parts @ own, 0)
        held = (
            np.argsort(np.argsort(-paid, axis=1), axis=1) < problem.functions["max_sites"][:, None]
        ) & problem.pools["allowed"].T
        refund = float(tolls @ self.limits + (paid * held).sum())
        by_site = -self.parts.T @ held
        by_site[groups, sites] += served
        starts, stops, amounts = np.append(self.sources, sites), np.append(sites, self.targets), np.tile(served, 2)
        crossing = np.zeros(nodes * nodes)
        while len(left := np.flatnonzero(before[starts, stops] >= 0)):
            starts, heads, amounts = starts[left], stops[left], amounts[left]
            stops = before[starts, heads].astype(np.int64)
            crossing += np.bincount(stops * nodes + heads, amounts, nodes * nodes)
        loads = np.concatenate([crossing.reshape(nodes, nodes)[ends], np.bincount(sites, served * self.cpu, nodes)])
        value = float(self.rates @ np.minimum(least, self.rejection)) * (1 - 1e-11) - refund * (1 + 1e-11)
        return value, np.concatenate([loads - self.limits, by_site.ravel()])
