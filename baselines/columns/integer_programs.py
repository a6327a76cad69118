"""The two integer programs that follow column generation."""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import first_pool_resource
from vnfgym.problem import Demand, Instance

from ..exact.back_ends import optimise
from ..exact.controls import Controls
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.layered import LayeredFormulation
from ..exact.linear import LinearModel, Values
from ..exact.tables import inverse
from ..lp.route_columns import RouteColumns
from .pricer import Pricer


def choose_routes(
    pricer: Pricer, pool: RouteColumns, hinted: int, controls: Controls, offer: Callable[[RouteColumns], None]
) -> None:
    """The master with whole shares, on these routes, of which the first `hinted` are a solution. It proves nothing."""
    problem, model = pricer.router.encoded, LinearModel()
    taken = model.variables(len(pool), cost=pool.costs)
    model.add(model.rows(len(problem.demands), lower=1, upper=1)[pool.demands], taken)
    shared, sited = pool.loads[:, : len(pricer.limits)].tocoo(), pool.loads[:, first_pool_resource(problem) :].tocoo()
    model.add(
        model.rows(len(pricer.limits), upper=pricer.limits * TOLERANCE_FACTOR)[shared.col],
        taken[shared.row],
        shared.data,
    )
    licences, held = problem.functions["max_sites"], model.variables(*problem.pools.shape)
    model.add(model.rows(len(licences), upper=licences), held)
    limited = np.isfinite(licences)[sited.col % max(1, len(licences))]
    pairs, pair_of = np.unique(pool.demands[sited.row[limited]] * held.size + sited.col[limited], return_inverse=True)
    links = model.rows(len(pairs), upper=0)
    model.add(links[pair_of], taken[sited.row[limited]])
    model.add(links, held.ravel()[pairs % max(1, held.size)], -1)
    hint = {route: float(route < hinted) for route in range(len(pool) if hinted else 0)}
    optimise(model, hint, controls, lambda values: offer(pool[np.flatnonzero(values[taken])]))


class Narrowed(LayeredFormulation):
    """The arc-flow model, without the arcs and hosts whose reduced cost shows that no better solution uses them.

    At any tolls a solution costs at least their Lagrangian bound, plus what each of its routes is priced above its
    demand's shortest tour. So `bound_outside` holds for every solution that this model lacks.
    """

    def __init__(self, instance: Instance, pricer: Pricer, tolls: Values, objective: float) -> None:
        total, _ = pricer.relaxed(tolls, pricer.router.encoded.pools["allowed"])
        refund = np.where(tolls > 0, pricer.limits, 0) @ tolls * TOLERANCE_FACTOR
        self._arc_tolls, self._cpu_tolls = np.split(tolls, [len(instance.arcs)])
        self._allowance = objective - total + refund + 1e-9 * (total + refund) if objective < inf else inf
        self.bound_outside = objective
        super().__init__(instance)

    def wanted(self, demand: Demand) -> tuple[BoolArray, BoolArray]:
        tables, weights, (arcs, hosts) = self.tables, self.instance.objective, super().wanted(demand)
        if demand.order != "total" or self._allowance == inf:
            return arcs, hosts
        by_rate = weights.bandwidth + weights.utilisation * inverse(tables.capacity) + self._arc_tolls
        crossing = (
            demand.rate * by_rate + weights.latency * tables.latency + demand.transit_cpu * self._cpu_tolls[tables.tail]
        )
        distances = shortest_path(csr_array((crossing, (tables.tail, tables.head)), shape=(len(tables.node),) * 2), "D")
        functions = [tables.function[name] for name in demand.chain]
        by_cpu = weights.utilisation * inverse(tables.cpu) + self._cpu_tolls
        running = (
            demand.rate * np.outer(tables.cpu_per_rate[functions], by_cpu) + weights.latency * tables.delay.T[functions]
        )
        running[~tables.allowed.T[functions]] = inf
        before, after = [distances[tables.node[demand.source]]], [distances[:, tables.node[demand.target]]]
        for first, last in zip(running, running[::-1], strict=True):
            before.append(((before[-1] + first)[:, None] + distances).min(axis=0))
            after.insert(0, (distances + (last + after[0])).min(axis=1))
        there, onward = np.array(before), np.array(after)
        most = there[-1, tables.node[demand.target]] + self._allowance
        return there[:, tables.tail] + crossing + onward[:, tables.head] <= most, there[:-1] + running + onward[
            1:
        ] <= most
