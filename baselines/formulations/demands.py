"""An instance's demands as NumPy arrays, from which the published formulations are built.

A demand's chain lists the network functions that it must pass, and a use is one position of one demand's chain. Uses
are numbered demand by demand, in the order of each chain. The formulations' papers index their variables by demand and
function instead, which fails for a chain that repeats a function.
"""

from itertools import combinations

import numpy as np

from vnfgym.problem import Demand, Instance
from vnfgym.problem.parts import fixed_ends

from ..exact.tables import Tables, float_array


class DemandArrays:
    """The demands of one instance, with the indices that `tables.node` and `tables.function` give to ids."""

    def __init__(self, instance: Instance, tables: Tables) -> None:
        demands = instance.demands
        ends = [fixed_ends(demand) for demand in demands]
        # (demands,)
        self.source = np.array([tables.node[source] for source, _ in ends], np.int64)
        self.target = np.array([tables.node[target] for _, target in ends], np.int64)
        self.rate = float_array(demand.rate for demand in demands)
        self.max_latency = float_array(demand.max_latency for demand in demands)  # `inf` where there is no limit
        self.chain_length = np.array([len(demand.chain) for demand in demands], np.int64)
        self.first_use = np.cumsum(self.chain_length) - self.chain_length  # the index of the demand's first use
        # Whether the functions must run in the order listed. Otherwise any order, or a partial order, is allowed.
        self.has_total_order = np.array([demand.order == "total" or len(demand.chain) < 2 for demand in demands], bool)

        # (uses,)
        self.demand_of_use = np.repeat(np.arange(len(demands)), self.chain_length)
        self.function = np.array([tables.function[name] for demand in demands for name in demand.chain], np.int64)
        self.num_uses = len(self.function)

        # (functions,) the total rate that each function must process
        self.load = np.bincount(self.function, self.rate[self.demand_of_use], len(tables.function)).astype(float)

        # A demand's own `precedences` are pairs (i, j) of its positions, where i must run no later than j.
        precedences, conflicts = [], []
        for first, demand in zip(self.first_use.tolist(), demands, strict=True):
            precedences += [(first + i, first + j) for i, j in demand.precedences]
            conflicts += [(first + i, first + j) for i, j in _conflicting_positions(demand)]
        self.precedences = np.array(precedences, np.int64).reshape(-1, 2)  # (pairs, 2) the earlier and the later use
        self.conflicts = np.array(conflicts, np.int64).reshape(-1, 2)  # (pairs, 2) uses that must not share a node

    def __len__(self) -> int:
        return len(self.rate)


def _conflicting_positions(demand: Demand) -> list[tuple[int, int]]:
    """Return the pairs of positions in the demand's chain whose functions must run on different nodes."""
    chain, conflicts = demand.chain, demand.conflicts  # the conflicts are pairs of function ids
    if not conflicts:
        return []
    pairs = combinations(range(len(chain)), 2)
    return [(i, j) for i, j in pairs if (chain[i], chain[j]) in conflicts or (chain[j], chain[i]) in conflicts]
