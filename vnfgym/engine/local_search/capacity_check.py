"""A quick necessary condition on a set of open sites, which saves routing over hopeless ones.

A *site* is a network function on a node, and routes may use only the open ones. An *instance* is one running copy of a
function, which can process a limited rate. To serve every demand, the open sites must

1. have room for as many instances of each function as its load needs,
2. have enough slots for all of those instances together (a node runs one instance in each slot), and
3. have links that can bring each function the traffic that needs it.

Where demands may be rejected, any set of sites passes.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.throughput import throughput

_TRAFFIC_TOLERANCE = 1e-8  # relative; rounding must not rule out sites whose links are filled exactly
_TINY = 1e-300  # keeps a divisor above 0


class CapacityCheck:
    """Compares what the demands need with what a set of sites can offer."""

    def __init__(self, search: LocalSearch) -> None:
        problem = search.problem  # the network and the demands, as arrays
        self._slots = problem.nodes["slots"]
        rates = problem.demands["rate"]
        all_demands = np.arange(len(rates))
        # (nodes,) the most traffic that can visit each node, given its links and the demands that start or end there.
        self.throughput: FloatArray = np.minimum(throughput(problem, all_demands), rates.sum())
        # (nodes, functions) the most instances that each site can run.
        self._most_instances = np.minimum(problem.functions["max_per_node"], problem.nodes["slots"][:, None])

        chains = chain_functions(problem)  # (demands, longest chain) function indices, padded with a negative number
        traffic = []  # for each function, the total rate of the demands whose chains have it
        for function in range(len(problem.functions)):
            needs_function = (chains == function).any(axis=1)
            traffic.append(rates @ needs_function * (1 - _TRAFFIC_TOLERANCE))
        # The needs of the three conditions in one vector: the fewest instances of each function that can process its
        # total load, then the slots for all of those, then the traffic of each function.
        self._needed = np.concatenate([search.least_instances, [search.least_instances.sum()], traffic])
        if problem.header["may_reject"]:
            self._needed[:] = 0

    def shortfall(self, is_open: BoolArray) -> float:
        """Return the sum of the shares by which these (nodes, functions) sites miss each need, or 0 if they pass."""
        instances = np.where(is_open, self._most_instances, 0)
        slots = np.minimum(instances.sum(axis=1), self._slots).sum()
        traffic = self.throughput @ is_open
        available = np.concatenate([instances.sum(axis=0), [slots], traffic])  # laid out like `_needed`
        missing = np.maximum(0, self._needed - available)
        return float((missing / np.maximum(self._needed, _TINY)).sum())
