"""The bound "one site a chain": a Lagrangian bound under licence limits that scales to any number of demands.

A function f may run on at most `max_sites[f]` nodes, its *sites*, and each of those takes a *licence*. The model is
NFV_CG+ (Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning"), which gives each demand one route. We
relax its limits on arcs and cpu, and its *licence rows*, which let a demand run a function only on a licensed node.

The licence rows get prices of a special form. A *group* k is all the demands with the same source and target whose
chains need the same cpu, cpu[k], for a unit of rate. For each node v it has one price, w[k, v], for running a unit of
rate through the whole chain there. A function that needs 30% of its chain's cpu pays 30% of w[k, v] to run on v, just
as it pays 30% of the chain's price for cpu there. So on any walk, the same node is the cheapest for all the functions.
A cheapest route then runs its whole chain on one site, and consists of two shortest paths. Any non-negative prices give
a valid bound, so it also holds for solutions that spread a chain over several sites:

    price[k]    = min over v of  distance(source, v) + distance(v, target) + cpu[k] cpu_price[v] + w[k, v]
    paid[f, v]  = sum over k of  w[k, v] * (the rates of k's demands, each times f's share of its chain's cpu)
    bound       = sum over k of  rate[k] min(price[k], the price of rejection)
                  - the prices of the arcs and of the cpu, times their limits
                  - for each f, the sum of the max_sites[f] largest paid[f, v]

A distance adds up the arcs' costs and prices. Subgradient ascent maximises the bound. Latency, the cpu that forwarding
takes, and the demands with no chain are left out, which can only lower it.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import BANDWIDTH, REJECTION, UTILISATION
from vnfgym.engine.resources import CPU
from vnfgym.engine.subgradient import AscentParams, ascend

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Values
from ..exact.tables import inverse

_MOST_PRICES = 3_000_000  # the size of w, estimated as the pairs of source and target, times the nodes
_MOST_STEPS = 5000  # of the ascent
_FIRST_STEP = 0.1  # of the ascent, as a share of the mean cost for a unit of rate to cross an arc
_ROUNDING_MARGIN = 1e-11  # the bound is lowered by this share of its terms, so that rounding cannot overstate it


def one_site_bounds(problem: Problem) -> Iterator[float]:
    """Yield the best bound after each step of the ascent, or nothing if the instance is trivial or too large."""
    num_nodes = len(problem.nodes)
    num_prices = min(len(problem.demands), num_nodes**2) * num_nodes
    if problem.demands["length"].any() and len(problem.arcs) and num_prices <= _MOST_PRICES:
        yield from islice(_Relaxation(problem).bounds(), _MOST_STEPS)


class _Relaxation:
    """The Lagrangian relaxation. Its prices are one array: the arcs', then each node's cpu's, then w, flattened."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        has_chain = problem.demands["length"] > 0
        demands = problem.demands[has_chain]
        chains = chain_functions(problem)[has_chain]  # (demands, positions) functions, with NONE past the end
        cpu = np.where(chains == NONE, 0, problem.function_needs[:, CPU][chains])  # (demands, positions) per rate

        keys = np.column_stack([demands["source"], demands["target"], cpu.sum(axis=1)])
        group_keys, group_of = np.unique(keys, axis=0, return_inverse=True)
        self.sources = group_keys[:, 0].astype(np.int64)  # (groups,)
        self.targets = group_keys[:, 1].astype(np.int64)  # (groups,)
        self.cpu_per_rate = group_keys[:, 2]  # (groups,) of the whole chain
        self.rates = np.bincount(group_of.ravel(), demands["rate"]).astype(float)  # (groups,)

        # The functions of a chain that needs no cpu pay equal parts.
        parts = np.where(cpu.any(axis=1, keepdims=True), cpu, chains != NONE)
        rate_parts = demands["rate"][:, None] * parts / parts.sum(axis=1, keepdims=True)
        # (functions, groups) the factor of w[k, v] in paid[f, v]
        self.paying_rates = np.zeros((len(problem.functions), len(group_keys)))
        # Past a chain's end the part is 0, so the index NONE adds nothing.
        np.add.at(self.paying_rates, (chains, group_of.reshape(-1, 1)), rate_parts)

        # The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`, just above 1, so limits are
        # multiplied by it.
        limits = np.concatenate([problem.arcs["capacity"], problem.node_limits[:, CPU]]) * TOLERANCE_FACTOR
        self.is_limited = np.isfinite(limits)  # (arcs + nodes,)
        self.limits = np.where(self.is_limited, limits, 0)  # (arcs + nodes,)
        weights = problem.header["weights"]  # of the objective's terms
        # Utilisation is load over capacity. `inverse` gives 0 for a capacity that is 0 or infinite.
        self.arc_costs = weights[BANDWIDTH] + weights[UTILISATION] * inverse(problem.arcs["capacity"])  # per rate
        self.rejection_price = weights[REJECTION] if problem.header["may_reject"] else np.inf  # per rate

    def bounds(self) -> Iterator[float]:
        """Yield the best bound after each step of an ascent from prices of 0."""
        num_nodes = len(self.problem.nodes)
        # A unit of rate takes 1 of an arc, but up to the largest cpu[k] of a node's cpu. Dividing the steps by these
        # makes them all change a route's price about equally.
        load_per_rate = np.repeat([1, self.cpu_per_rate.max() or 1], [len(self.problem.arcs), num_nodes])
        limit_steps = np.where(self.is_limited, 1 / load_per_rate, 0.0)
        w_steps = np.ones(len(self.rates) * num_nodes)
        steps = _FIRST_STEP * self.arc_costs.mean() * np.concatenate([limit_steps, w_steps])
        # `ascend` yields the best bound so far and its prices. Its direction averages 10 subgradients, and its steps
        # shrink after 25 without a gain.
        for bound, _ in ascend(self._lagrangian, np.zeros(len(steps)), AscentParams(steps, memory=10, patience=25)):
            yield bound

    def _lagrangian(self, prices: Values) -> tuple[float, Values]:
        """Return the bound at these prices, and a subgradient."""
        problem = self.problem
        num_nodes = len(problem.nodes)
        limit_prices = prices[: len(self.limits)]
        arc_prices, cpu_prices = np.split(limit_prices, [len(problem.arcs)])
        w = prices[len(self.limits) :].reshape(-1, num_nodes)

        # Each group takes its cheapest site, or is rejected.
        ends = (problem.arcs["tail"], problem.arcs["head"])
        graph = csr_array((self.arc_costs + arc_prices, ends), shape=(num_nodes, num_nodes))
        distances, predecessors = shortest_path(graph, method="D", return_predecessors=True)  # Dijkstra's algorithm
        by_site = distances[self.sources] + distances.T[self.targets] + np.outer(self.cpu_per_rate, cpu_prices) + w
        groups = np.arange(len(by_site))
        sites = by_site.argmin(axis=1)
        route_prices = by_site[groups, sites]
        served_rates = np.where(route_prices < self.rejection_price, self.rates, 0.0)

        # Each function's licences go to the nodes at which it is paid most.
        allowed = problem.pools["allowed"].T  # (functions, nodes)
        paid = np.where(allowed, self.paying_rates @ w, 0)
        ranks = np.argsort(np.argsort(-paid, axis=1), axis=1)  # 0 for each function's best-paid node
        has_licence = (ranks < problem.functions["max_sites"][:, None]) & allowed

        charged = float(self.rates @ np.minimum(route_prices, self.rejection_price))
        refunded = float(limit_prices @ self.limits + (paid * has_licence).sum())
        bound = charged * (1 - _ROUNDING_MARGIN) - refunded * (1 + _ROUNDING_MARGIN)

        # The subgradient. For a limit it is the overload, from the paths to each group's site and on to its target.
        starts = np.concatenate([self.sources, sites])
        stops = np.concatenate([sites, self.targets])
        arc_loads = _path_loads(predecessors, starts, stops, np.tile(served_rates, 2))[ends]
        cpu_loads = np.bincount(sites, served_rates * self.cpu_per_rate, num_nodes)
        overloads = np.concatenate([arc_loads, cpu_loads]) - self.limits
        # For w[k, v] it is the rate that k runs on v, less its rate that pays for functions with a licence there.
        unlicensed_rates = -self.paying_rates.T @ has_licence
        unlicensed_rates[groups, sites] += served_rates
        return bound, np.concatenate([overloads, unlicensed_rates.ravel()])


def _path_loads(predecessors: NDArray[np.integer], starts: Indices, stops: Indices, rates: Values) -> Values:
    """Return the load from each node to each neighbour, if every rate takes the shortest path from start to stop.

    All paths are traced at once, an arc at a time, backwards from their stops.
    """
    num_nodes = len(predecessors)
    loads = np.zeros(num_nodes * num_nodes)
    heads = stops
    while True:
        # SciPy's predecessor is negative at a path's start, and where there is no path.
        unfinished = np.flatnonzero(predecessors[starts, heads] >= 0)
        if not len(unfinished):
            return loads.reshape(num_nodes, num_nodes)
        starts, heads, rates = starts[unfinished], heads[unfinished], rates[unfinished]
        tails = predecessors[starts, heads].astype(np.int64)
        loads += np.bincount(tails * num_nodes + heads, rates, len(loads))
        heads = tails
