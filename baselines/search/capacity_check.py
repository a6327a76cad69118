"""A count that rules out a set of sites before any demand is routed."""

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import chain_functions

from ..bounds.needs import throughput


class Room:
    def __init__(self, walk: LocalSearch) -> None:
        self.walk, problem = walk, walk.problem
        rates, chains = problem.demands["rate"], chain_functions(problem)
        self.throughput = np.minimum(throughput(problem, np.arange(len(rates))), rates.sum())
        traffic = [rates @ (chains == function).any(axis=1) * (1 - 1e-8) for function in range(len(problem.functions))]
        needed = np.concatenate([walk.least_instances, [walk.least_instances.sum()], traffic])
        self._needed = needed * (not problem.header["may_reject"])
        self._most = np.minimum(problem.functions["max_per_node"], problem.nodes["slots"][:, None])

    def shortfall(self) -> float:
        """The shares by which the open sites lack instances, slots, and links that bring the traffic; summed."""
        sites = self.walk.open_sites
        instances = np.where(sites, self._most, 0)
        slots = np.minimum(instances.sum(axis=1), self.walk.problem.nodes["slots"]).sum()
        available = np.concatenate([instances.sum(axis=0), [slots], self.throughput @ sites])
        return float((np.maximum(0, self._needed - available) / np.maximum(self._needed, 1e-300)).sum())
