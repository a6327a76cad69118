"""The arc-flow formulation on the layered graph, for every rule of the problem.

A demand with a chain of L positions has L + 1 copies of the network. Layer l is the part of its route on which l
positions have run, and running one more on a node moves it up a layer there.

    x[d, l, a]     demand d crosses arc a in layer l
    z[d, p, l, v]  it runs position p on node v, as the step from layer l to l + 1; y[d, p, v] is the sum over l
    r[d]           it is rejected
    n[v, f]        the peak number of instances, and n[t, v, f] the number at moment t
    o[v]           the node is activated

A unit of flow is one path through the layers, and perhaps cycles within them. Each step between layers is on the
path, so no function runs on a cycle. A cycle only adds load and cost, and is dropped when the route is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import inf

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Demand, Instance, Route, Solution, check

from .formulation import SLACK, Formulation
from .linear import Indices, Values
from .tables import inverse


@dataclass(frozen=True)
class _Step:
    """The variables z[d, p, l, :] of one position in one layer."""

    position: int
    layer: int
    function: int
    hosts: Indices
    variables: Indices


@dataclass(frozen=True)
class _Flow:
    """One demand's variables."""

    demand: Demand
    moments: Indices
    rejected: Indices  # one variable, or none if rejection has no price
    arcs: Indices
    crossings: Indices  # (layers, arcs)
    steps: list[_Step]


class LayeredFormulation(Formulation):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.moments = busiest_moments(instance.demands)
        self.flows = [self._flow(demand) for demand in instance.demands]
        for flow in self.flows:
            self._conserve_flow(flow)
            self._keep_order(flow)
            self._forbid_revisits(flow)
            self._keep_apart(flow)
            self._limit_latency(flow)
        self._limit_arcs_and_cpu()
        self.peaks, self.counts, self.activated = self._count_instances()
        self._limit_slots_and_licences()

    def wanted(self, demand: Demand) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The arcs that a demand may cross in each layer, and the nodes for each position: all, unless overridden."""
        length = len(demand.chain)
        return np.ones((length + 1, len(self.tables.arc)), bool), np.ones((length, len(self.tables.node)), bool)

    def _flow(self, demand: Demand) -> _Flow:
        """The variables of a demand with their costs, leaving out arcs and hosts that no valid route can use."""
        tables, model, weights = self.tables, self.model, self.instance.objective
        source, target = tables.node[demand.source], tables.node[demand.target]
        before, after = tables.least_latency(source, towards=False), tables.least_latency(target, towards=True)
        allowance = np.finfo(float).max if demand.max_latency is None else demand.max_latency * SLACK**2

        usable = before[tables.tail] + tables.latency + after[tables.head] <= allowance
        usable &= demand.rate <= tables.capacity * SLACK
        if self.instance.rules.paths == "simple":
            usable &= (tables.head != source) & (tables.tail != target)
        wanted_arcs, wanted_hosts = self.wanted(demand)
        arcs = np.flatnonzero(usable & wanted_arcs.any(axis=0))
        arc_cost = demand.rate * (weights.bandwidth + weights.utilisation * inverse(tables.capacity[arcs]))
        crossings = model.variables(
            len(wanted_arcs),
            len(arcs),
            cost=arc_cost + weights.latency * tables.latency[arcs],
            upper=wanted_arcs[:, arcs],
        )

        steps = []
        for position, layers in enumerate(_possible_layers(demand)):
            function = tables.function[demand.chain[position]]
            usable = tables.allowed[:, function] & (before + tables.delay[:, function] + after <= allowance)
            usable[source] &= self.instance.rules.host_at_source
            hosts = np.flatnonzero(usable & wanted_hosts[position])
            cpu_share = demand.rate * tables.cpu_per_rate[function] * inverse(tables.cpu[hosts])
            cost = weights.latency * tables.delay[hosts, function] + weights.utilisation * cpu_share
            steps += [
                _Step(position, layer, function, hosts, model.variables(len(hosts), cost=cost)) for layer in layers
            ]

        rejected = model.variables(int(weights.rejection is not None), cost=(weights.rejection or 0) * demand.rate)
        moments = np.flatnonzero((demand.arrival <= self.moments) & (self.moments < demand.departure))
        return _Flow(demand, moments, rejected, arcs, crossings, steps)

    def _conserve_flow(self, flow: _Flow) -> None:
        """out - in = 1 - r at the source of the first layer, r - 1 at the target of the last, and 0 elsewhere."""
        model, tables = self.model, self.tables
        source, target = tables.node[flow.demand.source], tables.node[flow.demand.target]
        supply = np.zeros((len(flow.crossings), len(tables.node)))
        supply[0, source] += 1
        supply[-1, target] -= 1
        balance = model.rows(*supply.shape, lower=supply, upper=supply)
        model.add(balance[:, tables.tail[flow.arcs]], flow.crossings, 1)
        model.add(balance[:, tables.head[flow.arcs]], flow.crossings, -1)
        for step in flow.steps:
            model.add(balance[step.layer, step.hosts], step.variables, 1)
            model.add(balance[step.layer + 1, step.hosts], step.variables, -1)
        model.add(balance[0, source], flow.rejected, 1)
        model.add(balance[-1, target], flow.rejected, -1)

    def _keep_order(self, flow: _Flow) -> None:
        """Unless the order is total: each position runs once, and layer(i) + 1 - r <= layer(j) for ordered pairs."""
        if len(flow.steps) == len(flow.demand.chain):
            return
        pairs = np.array(flow.demand.precedences, dtype=int).reshape(-1, 2)
        once, ordered = self.model.rows(len(flow.demand.chain), lower=1, upper=1), self.model.rows(len(pairs), upper=-1)
        self.model.add(once[:, None], flow.rejected, 1)
        self.model.add(ordered[:, None], flow.rejected, -1)
        for step in flow.steps:
            self.model.add(once[step.position], step.variables)
            self.model.add(ordered[pairs[:, 0] == step.position, None], step.variables, step.layer)
            self.model.add(ordered[pairs[:, 1] == step.position, None], step.variables, -step.layer)

    def _forbid_revisits(self, flow: _Flow) -> None:
        """On a simple path, the flow into a node over all layers is at most 1."""
        if self.instance.rules.paths == "simple":
            entered = self.model.rows(len(self.tables.node), upper=1)
            self.model.add(entered[self.tables.head[flow.arcs]], flow.crossings)

    def _keep_apart(self, flow: _Flow) -> None:
        """y[d, i, v] + y[d, j, v] <= 1 for positions whose functions conflict."""
        chain, conflicts = flow.demand.chain, flow.demand.conflicts
        for i, j in combinations(range(len(chain)), 2):
            if (chain[i], chain[j]) in conflicts or (chain[j], chain[i]) in conflicts:
                shared = self.model.rows(len(self.tables.node), upper=1)
                for step in flow.steps:
                    if step.position in (i, j):
                        self.model.add(shared[step.hosts], step.variables)

    def _limit_latency(self, flow: _Flow) -> None:
        if flow.demand.max_latency is not None:
            latency = self.model.rows(upper=flow.demand.max_latency * SLACK)
            self.model.add(latency, flow.crossings, self.tables.latency[flow.arcs])
            for step in flow.steps:
                self.model.add(latency, step.variables, self.tables.delay[step.hosts, step.function])

    def _limit_arcs_and_cpu(self) -> None:
        """At each moment, an arc's load is at most its capacity and a node's at most its cpu."""
        model, tables = self.model, self.tables
        load = model.rows(len(self.moments), len(tables.arc), upper=tables.capacity * SLACK)
        cpu = model.rows(len(self.moments), len(tables.node), upper=tables.cpu * SLACK)
        for flow in self.flows:
            moments, demand = flow.moments[:, None], flow.demand
            model.add(load[moments, flow.arcs][:, None], flow.crossings, demand.rate)
            model.add(cpu[moments, tables.tail[flow.arcs]][:, None], flow.crossings, demand.transit_cpu)
            for step in flow.steps:
                model.add(cpu[moments, step.hosts], step.variables, demand.rate * tables.cpu_per_rate[step.function])

    def _count_instances(self) -> tuple[Indices, Indices, Indices]:
        """load[t, v, f] <= capacity[f] n[t, v, f] and n[t, v, f] <= n[v, f]; y[d, p, v] <= n[t, v, f] and <= o[v].

        Where all must be served, each function also needs as many instances as its total load fills.
        """
        model, tables, weights = self.model, self.tables, self.instance.objective
        shape = (len(self.moments), *tables.allowed.shape)
        total = np.zeros((len(self.moments), len(tables.function)))
        for flow in self.flows:
            for function in flow.demand.chain:
                total[flow.moments, tables.function[function]] += flow.demand.rate
        capacity = tables.function_capacity * SLACK
        most = np.minimum(np.floor(total.max(axis=0, initial=0) / capacity) + 1, tables.max_per_node)
        most = np.minimum(most, tables.slots[:, None]) * tables.allowed

        peaks = model.variables(*tables.allowed.shape, cost=weights.install * tables.install_cost, upper=most)
        activated = model.variables(len(tables.node), cost=weights.activation * tables.activation_cost)
        counts = np.broadcast_to(peaks, shape)
        if len(self.moments) > 1 and (np.isfinite(tables.slots).any() or np.isfinite(tables.max_sites).any()):
            counts = model.variables(*shape, upper=most)
            below_peak = model.rows(*shape, upper=0)
            model.add(below_peak, counts, 1)
            model.add(below_peak, peaks, -1)

        pooled = model.rows(*shape, upper=np.where(np.isfinite(capacity), 0, inf))
        model.add(pooled, counts, -capacity)
        for flow in self.flows:
            for position in range(len(flow.demand.chain)):
                steps = [step for step in flow.steps if step.position == position]
                where = (flow.moments[:, None], steps[0].hosts, steps[0].function)
                alone = _instances(flow.demand.rate, capacity[steps[0].function])
                running = model.rows(*counts[where].shape, upper=0)
                opened = model.rows(len(steps[0].hosts), upper=0)
                model.add(running, counts[where], -1)
                model.add(opened, activated[steps[0].hosts], -1)
                for step in steps:
                    model.add(pooled[where], step.variables, flow.demand.rate)
                    model.add(running, step.variables, alone)
                    model.add(opened, step.variables, 1)

        if weights.rejection is None:
            enough = model.rows(*total.shape, lower=np.where(total > 0, _instances(total, capacity), -inf))
            model.add(enough[:, None], counts)
        return peaks, counts, activated

    def _limit_slots_and_licences(self) -> None:
        """Sum over f of n[t, v, f] <= slots[v] o[v]. A count above 0 needs one of its function's licences."""
        model, tables = self.model, self.tables
        housed = model.rows(*self.counts.shape[:2], upper=np.where(np.isfinite(tables.slots), 0, inf))
        model.add(housed[..., None], self.counts)
        most = model.matrices().upper[self.counts]
        model.add(housed, self.activated, -np.minimum(tables.slots, most.sum(axis=2)))

        limited = np.isfinite(tables.max_sites)
        licensed = model.variables(*self.counts[..., limited].shape)
        needs_licence = model.rows(*licensed.shape, upper=0)
        model.add(needs_licence, self.counts[..., limited])
        model.add(needs_licence, licensed, -most[..., limited])
        model.add(model.rows(len(self.moments), 1, int(limited.sum()), upper=tables.max_sites[limited]), licensed)

    def routes(self, values: Values) -> dict[str, Route | None]:
        return {
            flow.demand.id: None if values[flow.rejected].any() else self._route(flow, values) for flow in self.flows
        }

    def _route(self, flow: _Flow, values: Values) -> Route:
        nodes, arcs = self.instance.nodes, self.instance.arcs
        taken = [(step, step.hosts[values[step.variables] > 0]) for step in flow.steps]
        runs = {step.layer: (step.position, nodes[hosts[0]].id) for step, hosts in taken if len(hosts)}
        path, stages = [flow.demand.source], [0] * len(runs)
        for layer, crossings in enumerate(flow.crossings):
            position, end = runs.get(layer, (None, flow.demand.target))
            if end != path[-1]:
                crossed = nx.DiGraph((arcs[arc].source, arcs[arc].target) for arc in flow.arcs[values[crossings] > 0])
                path += nx.shortest_path(crossed, path[-1], end)[1:]
            if position is not None:
                stages[position] = len(path) - 1
        return Route(path, stages)

    def hint(self, start: Solution) -> dict[int, float]:
        """The values that a valid solution gives the routes' variables, the peak counts and the activations."""
        values, tables = np.zeros(self.model.variable_count), self.tables
        for flow in self.flows:
            if (route := (start.routes or {})[flow.demand.id]) is None:
                values[flow.rejected] = 1
                continue
            order = list(nx.lexicographical_topological_sort(_order_graph(flow.demand), key=route.stages.__getitem__))
            turns = [0, *(route.stages[position] for position in order), len(route.path) - 1]
            for layer, (first, last) in enumerate(pairwise(turns)):
                crossed = [tables.arc[arc] for arc in pairwise(route.path[first : last + 1])]
                values[flow.crossings[layer, np.isin(flow.arcs, crossed)]] = 1
            for step in flow.steps:
                if order[step.layer] == step.position:
                    values[step.variables[step.hosts == tables.node[route.path[route.stages[step.position]]]]] = 1
        for (node, function), count in check(self.instance, start).counts.items():
            values[self.peaks[tables.node[node], tables.function[function]]] = count
            values[self.activated[tables.node[node]]] = 1
        return dict(enumerate(values[: self.activated[-1] + 1].tolist()))


def _instances(load: float | Values, capacity: float | Values) -> Values:
    """A count that a load certainly needs. The margin keeps rounding from overstating it."""
    return np.asarray(np.maximum(1, np.ceil(load / capacity * (1 - 1e-12))))


def busiest_moments(demands: Sequence[Demand]) -> Values:
    """The arrivals after which a demand leaves before the next one comes. Every limit holds if it holds at these."""
    arrivals = np.unique([demand.arrival for demand in demands])
    departures = [demand.departure for demand in demands]
    return np.asarray(arrivals[np.unique(np.searchsorted(arrivals, departures)) - 1], dtype=float)


def _order_graph(demand: Demand) -> "nx.DiGraph[int]":
    graph: nx.DiGraph[int] = nx.DiGraph(demand.precedences)
    graph.add_nodes_from(range(len(demand.chain)))
    return graph


def _possible_layers(demand: Demand) -> list[range]:
    """For each position, the steps that it can be: after all that must precede it, before all that must follow."""
    length = len(demand.chain)
    if demand.order == "total":
        return [range(position, position + 1) for position in range(length)]
    graph = _order_graph(demand)
    return [range(len(nx.ancestors(graph, p)), length - len(nx.descendants(graph, p))) for p in range(length)]
