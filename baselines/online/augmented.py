"""The shortest-path-tour ILP of Sasabe and Hara (equations 1 to 11), for one batch of requests on what is left.

The augmented network has an imaginary node for each position of a chain, with a virtual link to and from each host.
Subpath k runs from the source or from imaginary node k - 1, to imaginary node k or to the target.

    x[c, k, a]      request c crosses arc a in subpath k
    enter[c, k, v]  subpath k ends over the virtual link from host v
    leave[c, k, v]  subpath k + 1 starts over the virtual link back to v
    r[c]            it is rejected

Flow is conserved at every physical node, a subpath's own ends included, which the paper's (3) to (5) leave out. No
subpath has a variable for another's imaginary node, which is its (7).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from vnfgym.problem import Demand, Instance, Route

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.layered import busiest_moments
from ..exact.linear import Indices, LinearModel, Values
from ..exact.tables import Tables, inverse

Minimised = Literal["objective", "delay", "utilisation"]


class Held(NamedTuple):
    """What a served request takes until it departs. Resources are the arcs, and then the nodes' cpu."""

    demand: Demand
    resources: Indices
    amounts: Values


class _Tour(NamedTuple):
    demand: Demand
    rejected: Indices
    crossings: Indices  # (subpaths, arcs)
    hosts: list[Indices]
    leaving: list[Indices]


class PathTours:
    def __init__(
        self, instance: Instance, tables: Tables, batch: Sequence[Demand], held: Sequence[Held], minimise: Minimised
    ) -> None:
        self.instance, self.tables, self.model = instance, tables, LinearModel()
        self.limits = np.concatenate([tables.capacity, tables.cpu])
        moments = busiest_moments([*(each.demand for each in held), *batch])
        self.moments = moments[moments >= batch[0].arrival]
        residual = self._left(held, batch[0].arrival)
        prices = [self._prices(demand, minimise, residual) for demand in batch]
        rejection = instance.objective.rejection
        if rejection is not None and minimise != "objective":  # so high that no saving on routes is worth a rejection
            dearest = sum(
                (len(running) + 1) * (len(tables.node) * crossing.max(initial=0) + running.max(initial=0))
                for crossing, running in prices
            )
            rejection = (dearest or 1) / min(demand.rate for demand in batch)
        self.tours = [self._tour(demand, *price, rejection) for demand, price in zip(batch, prices, strict=True)]
        self._limit_resources(np.array([self._left(held, moment) for moment in self.moments]))

    def _left(self, held: Sequence[Held], moment: float) -> Values:
        left = self.limits.copy()
        for each in held:
            if each.demand.departure > moment:
                np.subtract.at(left, each.resources, each.amounts)
        return left

    def _prices(self, demand: Demand, minimise: Minimised, residual: Values) -> tuple[Values, Values]:
        """Of crossing each arc, and of running each position on each node: (10), (11), or the instance's own."""
        tables, weights, functions = (
            self.tables,
            self.instance.objective,
            [self.tables.function[f] for f in demand.chain],
        )
        if minimise == "delay":
            return tables.latency, tables.delay.T[functions]
        limits = (
            self.limits
            if minimise == "objective"
            else np.where(residual > 1e-9 * np.minimum(self.limits, 1e300), residual, 0)
        )
        by_arc, by_cpu = np.split(demand.rate * inverse(limits), [len(tables.arc)])
        shares = np.outer(tables.cpu_per_rate[functions], by_cpu)
        if minimise == "utilisation":
            return by_arc, shares
        return (
            weights.bandwidth * demand.rate + weights.latency * tables.latency + weights.utilisation * by_arc,
            weights.latency * tables.delay.T[functions] + weights.utilisation * shares,
        )

    def _tour(self, demand: Demand, crossing: Values, running: Values, rejection: float | None) -> _Tour:
        model, tables = self.model, self.tables
        source, target = tables.node[demand.source], tables.node[demand.target]
        rejected = model.variables(int(rejection is not None), cost=(rejection or 0) * demand.rate)
        crossings = model.variables(len(demand.chain) + 1, len(tables.arc), cost=crossing)
        supply = np.zeros((len(crossings), len(tables.node)))
        supply[0, source] += 1
        supply[-1, target] -= 1
        balance = model.rows(*supply.shape, lower=supply, upper=supply)
        model.add(balance[:, tables.tail], crossings, 1)
        model.add(balance[:, tables.head], crossings, -1)
        model.add(balance[0, source], rejected, 1)
        model.add(balance[-1, target], rejected, -1)
        tour = _Tour(demand, rejected, crossings, [], [])
        for k, function in enumerate(demand.chain):
            allowed = tables.allowed[:, tables.function[function]].copy()
            allowed[source] &= self.instance.rules.host_at_source
            hosts = np.flatnonzero(allowed)
            enter, leave = model.variables(len(hosts)), model.variables(len(hosts), cost=running[k, hosts])
            model.add(balance[k, hosts], enter, 1)
            model.add(balance[k + 1, hosts], leave, -1)
            ends, same_node = model.rows(2, 1, lower=1, upper=1), model.rows(len(hosts), lower=0, upper=0)
            model.add(ends, [enter, leave])
            model.add(ends, rejected)
            model.add(same_node, [enter, leave], [[1], [-1]])
            tour.hosts.append(hosts)
            tour.leaving.append(leave)
        return tour

    def _limit_resources(self, left: Values) -> None:
        """(8) and (9), at each moment."""
        model, tables = self.model, self.tables
        load, cpu = np.split(
            model.rows(*left.shape, upper=np.maximum(0, left + self.limits * (TOLERANCE_FACTOR - 1))),
            [len(tables.arc)],
            axis=1,
        )
        for tour in self.tours:
            demand = tour.demand
            active = np.flatnonzero((demand.arrival <= self.moments) & (self.moments < demand.departure))
            model.add(load[active, None], tour.crossings, demand.rate)
            model.add(cpu[active][:, None, tables.tail], tour.crossings, demand.transit_cpu)
            for function, hosts, leave in zip(demand.chain, tour.hosts, tour.leaving, strict=True):
                model.add(cpu[active][:, hosts], leave, demand.rate * tables.cpu_per_rate[tables.function[function]])

    def routes(self, values: Values) -> dict[str, Route | None]:
        return {
            tour.demand.id: None if values[tour.rejected].any() else self._route(tour, values) for tour in self.tours
        }

    def _route(self, tour: _Tour, values: Values) -> Route:
        """Cycles beside a subpath are dropped."""
        nodes, arcs = self.instance.nodes, self.instance.arcs
        stops = [nodes[hosts[values[leave].argmax()]].id for hosts, leave in zip(tour.hosts, tour.leaving, strict=True)]
        path, stages = [tour.demand.source], []
        for stop, crossings in zip([*stops, tour.demand.target], tour.crossings, strict=True):
            if stop != path[-1]:
                crossed = nx.DiGraph((arcs[arc].source, arcs[arc].target) for arc in np.flatnonzero(values[crossings]))
                path += nx.shortest_path(crossed, path[-1], stop)[1:]
            stages.append(len(path) - 1)
        return Route(path, stages[:-1])

    def held(self, demand: Demand, route: Route) -> Held:
        tables, path = self.tables, route.path
        arcs = [tables.arc[ends] for ends in pairwise(path)]
        nodes = [len(tables.arc) + tables.node[node] for node in (*path[:-1], *(path[stage] for stage in route.stages))]
        cpu = [demand.rate * tables.cpu_per_rate[tables.function[function]] for function in demand.chain]
        return Held(
            demand,
            np.array(arcs + nodes, np.int64),
            np.array([demand.rate] * len(arcs) + [demand.transit_cpu] * len(arcs) + cpu),
        )
