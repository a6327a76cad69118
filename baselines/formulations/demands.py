"""The demands as arrays. A use is one position of one demand's chain; the papers index by function instead, which
cannot tell a repeated function's positions apart.
"""

from itertools import combinations

import numpy as np

from vnfgym.problem import Instance

from ..exact.tables import Tables, limits


class Demands:
    def __init__(self, instance: Instance, tables: Tables) -> None:
        demands = instance.demands
        # (demands,)
        self.source = np.array([tables.node[demand.source] for demand in demands], np.int64)
        self.target = np.array([tables.node[demand.target] for demand in demands], np.int64)
        self.rate = limits(demand.rate for demand in demands)
        self.max_latency = limits(demand.max_latency for demand in demands)
        self.length = np.array([len(demand.chain) for demand in demands], np.int64)
        self.first_use = np.cumsum(self.length) - self.length
        self.is_ordered = np.array([demand.order == "total" or len(demand.chain) < 2 for demand in demands], bool)
        # (uses,)
        self.owner = np.repeat(np.arange(len(demands)), self.length)
        self.function = np.array([tables.function[name] for demand in demands for name in demand.chain], np.int64)
        # (functions,)
        self.load = np.bincount(self.function, self.rate[self.owner], len(tables.function)).astype(float)
        # (pairs, 2) of uses
        ordered, apart = [], []
        for first, demand in zip(self.first_use.tolist(), demands, strict=True):
            ordered += [(first + i, first + j) for i, j in demand.precedences]
            for (i, one), (j, other) in combinations(enumerate(demand.chain), 2) if demand.conflicts else ():
                if (one, other) in demand.conflicts or (other, one) in demand.conflicts:
                    apart.append((first + i, first + j))
        self.ordered, self.apart = (np.array(pairs, np.int64).reshape(-1, 2) for pairs in (ordered, apart))

    def __len__(self) -> int:
        return len(self.rate)
