"""What a model over routes has besides its routes: the integer variables, and the limits that routes share.

    n[v, f]  instances            load[v, f] <= capacity[f] n[v, f]
    o[v]     the node is active   sum over f of n[v, f] <= slots[v] o[v]
    w[v, f]  a licence is used    n[v, f] <= most[v, f] w[v, f], and the sum over v of w[v, f] <= max_sites[f]
    m[f], t  the sums of n[:, f] and of o, to bound and to branch on

Arcs and cpu are limited too. A function with no capacity has that of its total load.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.resources import network_limits

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import NO_ROW, LinearModel, Values


class Box(NamedTuple):
    """Bounds on the frame's variables."""

    lower: Values
    upper: Values


class PlacementModel:
    """`row_lower <= by_load @ loads + by_variable @ variables <= row_upper`."""

    def __init__(self, problem: Problem) -> None:
        nodes, functions, weights = problem.nodes, problem.functions, problem.header["weights"]
        load, _ = function_use(problem, problem.demands)
        self.capacity = np.minimum(functions["capacity"], np.where(load > 0, load, 1)) * TOLERANCE_FACTOR
        needed = np.ceil(load / self.capacity * (1 - 1e-12))
        most = np.minimum(np.ceil(load / self.capacity * TOLERANCE_FACTOR), functions["max_per_node"])
        most = np.minimum(most, nodes["slots"][:, None]) * problem.pools["allowed"]
        limited = np.flatnonzero(np.isfinite(functions["max_sites"]))

        model = LinearModel()
        self.counts = model.variables(*most.shape, cost=weights[INSTALL] * problem.pools["install_cost"], upper=most)
        self.active = model.variables(len(nodes), cost=weights[ACTIVATION] * nodes["activation_cost"])
        self.licences = np.full(most.shape, NONE)
        self.licences[:, limited] = model.variables(len(nodes), len(limited))
        self.totals = model.variables(len(functions) + 1, upper=[*most.sum(axis=0), len(nodes)])

        limits = network_limits(problem) * TOLERANCE_FACTOR
        unit = np.where((limits > 0) & (limits < inf), limits, 1)
        shared, pooled = model.rows(len(limits), upper=limits / unit), model.rows(*most.shape, upper=0)
        model.add(pooled, self.counts, -1)
        housed = model.rows(len(nodes), upper=0)
        model.add(housed[:, None], self.counts)
        model.add(housed, self.active, -np.minimum(nodes["slots"], most.sum(axis=1)))
        licensed = model.rows(len(nodes), len(limited), upper=0)
        model.add(licensed, self.counts[:, limited])
        model.add(licensed, self.licences[:, limited], -most[:, limited])
        model.add(model.rows(len(limited), upper=functions["max_sites"][limited]), self.licences[:, limited])
        summed = model.rows(len(self.totals), lower=0, upper=0)
        model.add(summed[:-1], self.counts)
        model.add(summed[-1], self.active)
        model.add(summed, self.totals, -1)

        self.pooled, self.summed = pooled, summed
        self.cost, _, self.upper, self.by_variable, self.row_lower, self.row_upper, _ = model.matrices()
        self.lower = np.zeros(len(self.cost))
        if not problem.header["may_reject"]:
            self.lower[self.totals[:-1]] = np.minimum(needed, most.sum(axis=0))
        rows = np.concatenate([shared, np.full(len(nodes), NO_ROW), pooled.ravel()])  # routes put no load on slots
        scales, used = (
            1 / np.concatenate([unit, np.ones(len(nodes)), np.tile(self.capacity, len(nodes))]),
            np.flatnonzero(rows != NO_ROW),
        )
        self.by_load = csr_array((scales[used], (rows[used], used)), shape=(model.row_count, len(rows)))
        self.by_load_transposed = csr_array(self.by_load.T)

        self.worth = float(problem.header["scale"]) / max(1, needed.sum())  # of an instance, roughly
        self._shared = shared[shared != NO_ROW]
        self._stiffness = np.full(model.row_count, 0.01 * self.worth)
        self._stiffness[pooled] = 0.03 * self.worth
        self._stiffness[summed[-1]] = max(0.01 * self.worth, 0.1 * self.cost[self.active].mean())
        # A limit that many demands share is filled in small steps, so it can be stiffer.
        sharers = 1 / np.maximum(
            problem.demands["rate"].sum() / unit / max(1, len(problem.demands)), 1 / max(1, len(problem.demands))
        )
        self._stiffness[self._shared] = 0.1 * problem.header["demand_cost"] * np.maximum(1, sharers[shared != NO_ROW])

    def stiffness(self, duals: Values) -> Values:
        """For the method of multipliers: by how much a unit of excess raises each row's price."""
        stiffness = self._stiffness.copy()
        stiffness[self._shared] += duals[self._shared]
        return np.asarray(stiffness + 0.01 * np.abs(duals))

    def require(self, instances: Values, active: int) -> None:
        """Bound the totals from below by what is known to be needed."""
        self.lower[self.totals] = np.maximum(self.lower[self.totals], [*instances, active]).clip(
            max=self.upper[self.totals]
        )
