"""The arc-flow formulation on the layered graph, which models every rule of the problem. `compact` solves it.

A demand's chain lists the functions that it needs, and a position is an index into that list. A demand with L positions
has L + 1 copies of the network, called layers. Layer l is the part of its route on which l positions have run. Running
one more position on a node, its host, is a step up to the next layer at that node.

Demands may arrive and depart. A moment t is a time at which loads can peak; if all arrive together there is just one.
Where running costs count, every arrival and departure before the horizon is a moment, which lasts until the next.
In the code, `instance` is the problem. An instance of a function is one running copy of it on a node.

    x[d, l, a]     demand d crosses arc a in layer l
    z[d, p, l, v]  it runs position p on node v, as the step from layer l to l + 1; y[d, p, v] is the sum over l
    r[d]           it is rejected
    n[v, f]        the peak number of instances of function f on node v, and n[t, v, f] the number at moment t
    o[v]           node v is activated, as it must be to run any function
    w[t, v]        it runs some function at moment t

The objective adds the costs of bandwidth, latency and utilisation (on x and z), rejection (r), installation (n),
activation (o) and running (n[t, v, f] and w). A demand's rate may differ from layer to layer. Utilisation is the share
of an arc's capacity or a node's resource that is used, and is 0 where that is unlimited.

Each method that adds constraints gives them in its docstring.

A unit of flow is one path through the layers, and perhaps cycles within them. Each step between layers is on the
path, so no function runs on a cycle. A cycle only adds load and cost, and is dropped when the route is read.

Three calls build the model. `model.variables(*shape)` adds a block of variables, binary unless `upper` says otherwise,
and `model.rows(*shape)` adds a block of empty constraints, or just one if no shape is given. Both return arrays of
indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to each row. A row
without a finite bound is left out, with all its terms.

`tables` has the problem as arrays, with `inf` for an absent limit. Its `node`, `arc` and `function` map ids to indices.
A node's `slots` limit the function instances on it. A function's `max_sites`, its licences, limit the nodes that run
it. Limits are multiplied by `TOLERANCE_FACTOR`, a little above 1, since the solution checker allows that much.
An arc runs from its `tail` node to its `head`. `weights` has the objective's weight on each kind of cost, and
`inverse(x)` is 1 / x, or 0 where x is 0.
"""

from dataclasses import dataclass
from itertools import combinations, pairwise
from math import inf

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Demand, Instance, Route, Solution, check
from vnfgym.problem.amounts import chain_rates, position_needs

from .formulation import TOLERANCE_FACTOR, Formulation
from .linear import Indices, Values
from .moments import all_moments, busiest_moments
from .tables import inverse


@dataclass(frozen=True)
class _Step:
    """The variables z[d, p, l, :] that run one position of a chain as the step up from one layer."""

    position: int  # p, an index into the chain
    layer: int  # l, the layer that the step leaves
    function: int  # the index of the position's function
    needs: Values  # (node resources,) what the position takes
    hosts: Indices  # (hosts,) the nodes on which the position may run
    variables: Indices  # (hosts,) the variable z of each of those nodes


@dataclass(frozen=True)
class _Flow:
    """The variables of one demand."""

    demand: Demand
    moments: Indices  # the indices of the moments at which the demand is in the network
    rates: Values  # (layers,) the rate in each layer, which is also the rate that enters the position of that number
    rejected: Indices  # (1,) r[d], or empty if the instance allows no rejection
    arcs: Indices  # (usable arcs,) the arcs that the demand may cross
    crossings: Indices  # (layers, usable arcs) x[d]
    steps: list[_Step]  # z[d], with an item for each position and each layer from which it can step up


class LayeredFormulation(Formulation):
    """The model in this module's docstring."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._functions = {function.id: function for function in instance.functions}
        self.moments = all_moments(instance) if instance.objective.running else busiest_moments(instance.demands)
        self._lengths = np.diff(self.moments, append=instance.horizon).clip(0)  # matter only for running costs
        self.flows = [self._new_flow(demand) for demand in instance.demands]
        for flow in self.flows:
            self._conserve_flow(flow)
            self._keep_order(flow)
            self._forbid_revisits(flow)
            self._separate_conflicts(flow)
            self._limit_latency(flow)
        resources_used = self._limit_arcs_and_resources()

        tables, weights = self.tables, instance.objective
        total_load = self._total_load()
        most = self._most_instances(total_load)
        # n[v, f], o[v] and n[t, v, f]
        self.peaks = self.model.variables(*most.shape, cost=weights.install * tables.install_cost, upper=most)
        self.activated = self.model.variables(len(tables.node), cost=weights.activation * tables.activation_cost)
        self.counts = self._new_counts_by_moment(most)
        self._require_instances()
        if weights.rejection is None:  # no demand may be rejected
            self._cover_total_load(total_load)
        self._limit_slots_and_licences()
        if tables.per_instance.any():  # The rows are (moments, nodes, 1, resources), for a term from each function.
            self.model.add(resources_used[:, :, None], self.counts[..., None], tables.per_instance)
        if weights.running:
            self._charge_running_nodes()

    def wanted(self, demand: Demand) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return masks of what a demand may use: (layers, arcs) for crossing, and (positions, nodes) for running.

        Both allow everything. A subclass overrides this to build a smaller model.
        """
        length = len(demand.chain)
        return np.ones((length + 1, len(self.tables.arc)), bool), np.ones((length, len(self.tables.node)), bool)

    def _new_flow(self, demand: Demand) -> _Flow:
        """Add the variables of a demand with their costs, leaving out arcs and hosts that no valid route can use."""
        tables, weights = self.tables, self.instance.objective
        wanted_arcs, wanted_hosts = self.wanted(demand)

        rates = np.array(chain_rates(demand, self._functions))
        arcs = np.flatnonzero(self._usable_arcs(demand, rates.min()) & wanted_arcs.any(axis=0))
        share_per_rate = inverse(tables.capacity[arcs])
        cost_per_rate = weights.bandwidth * tables.link_cost[arcs] + weights.utilisation * share_per_rate
        arc_cost = rates[:, None] * cost_per_rate + weights.latency * tables.latency[arcs]
        may_cross = wanted_arcs[:, arcs] & (rates[:, None] <= tables.capacity[arcs] * TOLERANCE_FACTOR)
        may_cross[0] &= demand.source is not None
        may_cross[-1] &= demand.target is not None
        crossings = self.model.variables(len(wanted_arcs), len(arcs), cost=arc_cost, upper=may_cross)

        steps = []
        for position, layers in enumerate(_possible_layers(demand)):
            function = tables.function[demand.chain[position]]
            hosts = np.flatnonzero(self._usable_hosts(demand, function) & wanted_hosts[position])
            by_name = position_needs(demand, position, self.instance.functions[function], rates[position])
            needs = np.array([by_name.get(name, 0.0) for name in self.instance.resource_names])
            shares = inverse(tables.limits[hosts]) @ needs
            cost = weights.latency * tables.delay[hosts, function] + weights.utilisation * shares
            for layer in layers:
                steps.append(
                    _Step(position, layer, function, needs, hosts, self.model.variables(len(hosts), cost=cost))
                )

        if weights.rejection is None:
            rejected = self.model.variables(0)  # an empty block, so that every term in r adds nothing
        else:
            rejected = self.model.variables(1, cost=weights.rejection * demand.worth)
        moments = np.flatnonzero((demand.arrival <= self.moments) & (self.moments < demand.departure))
        return _Flow(demand, moments, rates, rejected, arcs, crossings, steps)

    def _usable_arcs(self, demand: Demand, least_rate: float) -> NDArray[np.bool_]:
        """Return a mask of the arcs that can carry this rate and lie on a path within the demand's latency limit."""
        tables = self.tables
        before, after = tables.latency_from_and_to(demand)
        least_latency = before[tables.tail] + tables.latency + after[tables.head]  # of a route over each arc
        usable: NDArray[np.bool_] = least_latency <= latency_allowance(demand)
        usable &= least_rate <= tables.capacity * TOLERANCE_FACTOR
        if self.instance.rules.paths == "simple":
            usable &= ~self._is_node(demand.source)[tables.head] & ~self._is_node(demand.target)[tables.tail]
        return usable

    def _usable_hosts(self, demand: Demand, function: int) -> NDArray[np.bool_]:
        """Return a mask of the nodes that may run the function and lie on a path within the demand's latency limit."""
        tables = self.tables
        before, after = tables.latency_from_and_to(demand)
        is_in_time = before + tables.delay[:, function] + after <= latency_allowance(demand)
        usable: NDArray[np.bool_] = tables.allowed[:, function] & is_in_time
        return usable if self.instance.rules.host_at_source else usable & ~self._is_node(demand.source)

    def _is_node(self, end: str | None) -> NDArray[np.bool_]:
        """Return a mask over the nodes that is true only at this source or target, and nowhere for a free end."""
        return np.asarray(np.arange(len(self.tables.node)) == (-1 if end is None else self.tables.node[end]))

    def _conserve_flow(self, flow: _Flow) -> None:
        """Add: out - in = 1 - r at the source in the first layer, r - 1 at the target in the last, and 0 elsewhere.

        The layer of a free end has no such rows. With no source, the first position runs 1 - r times instead.
        """
        model, tables, demand = self.model, self.tables, flow.demand
        supply = np.zeros((len(flow.crossings), len(tables.node)))
        supply[0] += self._is_node(demand.source)
        supply[-1] -= self._is_node(demand.target)
        slack = np.zeros((len(supply), 1))
        slack[0] += inf if demand.source is None else 0
        slack[-1] += inf if demand.target is None else 0
        balance = model.rows(*supply.shape, lower=supply - slack, upper=supply + slack)
        model.add(balance[:, tables.tail[flow.arcs]], flow.crossings, 1)
        model.add(balance[:, tables.head[flow.arcs]], flow.crossings, -1)
        for step in flow.steps:
            model.add(balance[step.layer, step.hosts], step.variables, 1)
            model.add(balance[step.layer + 1, step.hosts], step.variables, -1)
        if demand.source is None:
            starts_once = model.rows(lower=1, upper=1)
            model.add(starts_once, flow.steps[0].variables)
            model.add(starts_once, flow.rejected)
        else:
            model.add(balance[0, tables.node[demand.source]], flow.rejected, 1)
        if demand.target is not None:
            model.add(balance[-1, tables.node[demand.target]], flow.rejected, -1)

    def _keep_order(self, flow: _Flow) -> None:
        """Add: each position runs 1 - r times, and layer(i) + 1 - r <= layer(j) where position i must precede j.

        Here layer(p) is the sum of l z[d, p, l, v]: the layer from which p steps up, or 0 if the demand is rejected.
        """
        if len(flow.steps) == len(flow.demand.chain):
            return  # the order is total, so each position has one layer, and flow conservation implies these rows
        model = self.model
        pairs = np.array(flow.demand.precedences, dtype=int).reshape(-1, 2)
        runs_once = model.rows(len(flow.demand.chain), lower=1, upper=1)
        ordered = model.rows(len(pairs), upper=-1)
        model.add(runs_once[:, None], flow.rejected, 1)
        model.add(ordered[:, None], flow.rejected, -1)
        for step in flow.steps:
            model.add(runs_once[step.position], step.variables)
            model.add(ordered[pairs[:, 0] == step.position, None], step.variables, step.layer)
            model.add(ordered[pairs[:, 1] == step.position, None], step.variables, -step.layer)

    def _forbid_revisits(self, flow: _Flow) -> None:
        """Add, if routes must be simple paths: the flow into a node over all layers is at most 1.

        No route can return to its source either, since `_usable_arcs` has left out the arcs that enter it. With no
        source, starting on a node counts as entering it.
        """
        if self.instance.rules.paths == "simple":
            entered = self.model.rows(len(self.tables.node), upper=1)
            self.model.add(entered[self.tables.head[flow.arcs]], flow.crossings)
            if flow.demand.source is None:
                self.model.add(entered[flow.steps[0].hosts], flow.steps[0].variables)

    def _separate_conflicts(self, flow: _Flow) -> None:
        """Add: y[d, i, v] + y[d, j, v] <= 1 for positions i and j whose functions must not share a node."""
        chain, conflicts = flow.demand.chain, flow.demand.conflicts
        for i, j in combinations(range(len(chain)), 2):
            if (chain[i], chain[j]) in conflicts or (chain[j], chain[i]) in conflicts:
                shared = self.model.rows(len(self.tables.node), upper=1)
                for step in flow.steps:
                    if step.position in (i, j):
                        self.model.add(shared[step.hosts], step.variables)

    def _limit_latency(self, flow: _Flow) -> None:
        """Add: the latencies of the crossed arcs and the delays of the functions sum to at most the demand's limit."""
        if flow.demand.max_latency is not None:
            latency = self.model.rows(upper=flow.demand.max_latency * TOLERANCE_FACTOR)
            self.model.add(latency, flow.crossings, self.tables.latency[flow.arcs])
            for step in flow.steps:
                self.model.add(latency, step.variables, self.tables.delay[step.hosts, step.function])

    def _limit_arcs_and_resources(self) -> Indices:
        """Add: at each moment, the load of each arc and of each node's resources is at most its limit.

        A node's load comes from the positions that it runs. A demand also adds its `transit_cpu`, the cost of
        forwarding it, each time its route leaves the node. Returns the (moments, nodes, resources) rows of the nodes.
        """
        model, tables = self.model, self.tables
        load = model.rows(len(self.moments), len(tables.arc), upper=tables.capacity * TOLERANCE_FACTOR)
        used = model.rows(len(self.moments), *tables.limits.shape, upper=tables.limits * TOLERANCE_FACTOR)
        cpu = used[..., 0]
        for flow in self.flows:
            moments = flow.moments[:, None]
            # The rows are (moments, 1, usable arcs), so that each gets a term from every layer.
            model.add(load[moments, tables.drawn_on[flow.arcs]][:, None], flow.crossings, flow.rates[:, None])
            model.add(cpu[moments, tables.tail[flow.arcs]][:, None], flow.crossings, flow.demand.transit_cpu)
            for step in flow.steps:
                model.add(used[moments, step.hosts], step.variables[:, None], step.needs)
        return used

    def _total_load(self) -> Values:
        """Return the (moments, functions) rate that each function must process if every demand is served."""
        total_load = np.zeros((len(self.moments), len(self.tables.function)))
        for flow in self.flows:
            for position, function in enumerate(flow.demand.chain):
                total_load[flow.moments, self.tables.function[function]] += flow.rates[position]
        return total_load

    def _most_instances(self, total_load: Values) -> Values:
        """Return (nodes, functions) upper bounds on n: what a node may hold, and no more than the whole load needs."""
        tables = self.tables
        # floor + 1 is safer than ceil when the quotient is whole, and gives 1, not 0, if the capacity is unlimited.
        enough = np.floor(total_load.max(axis=0, initial=0) / (tables.function_capacity * TOLERANCE_FACTOR)) + 1
        most = np.minimum(enough, tables.max_per_node)
        return np.asarray(np.minimum(most, tables.slots[:, None]) * tables.allowed)

    def _new_counts_by_moment(self, most: Values) -> Indices:
        """Return the variables n[t, v, f], and add: n[t, v, f] <= n[v, f].

        Counts by moment matter only for running costs, and for limits that pools share: over time a slot or a node's
        memory can pass to another function, and a licence to another node. Otherwise no variables are added, and
        n[t, v, f] is n[v, f] itself.
        """
        model, tables = self.model, self.tables
        shape = (len(self.moments), *most.shape)
        has_shared_limits = np.isfinite([*tables.slots, *tables.max_sites]).any() or tables.per_instance.any()
        costs = self.instance.objective.running * self._lengths[:, None, None] * tables.instance_running_cost
        if not costs.any() and (len(self.moments) <= 1 or not has_shared_limits):
            return np.broadcast_to(self.peaks, shape)
        counts = model.variables(*shape, cost=costs, upper=most)
        below_peak = model.rows(*shape, upper=0)
        model.add(below_peak, counts, 1)
        model.add(below_peak, self.peaks, -1)
        return counts

    def _require_instances(self) -> None:
        """Add: load[t, v, f] <= capacity[f] n[t, v, f], k y[d, p, v] <= n[t, v, f], and y[d, p, v] <= o[v].

        The load is the rate that f processes on v, and its capacity is that of one instance. k is the number of
        instances that demand d needs by itself, at least 1. The rows with k tighten the relaxation, and are all that
        requires an instance of a function of unlimited capacity, which has no load rows.
        """
        model = self.model
        capacity = self.tables.function_capacity * TOLERANCE_FACTOR
        load = model.rows(*self.counts.shape, upper=np.where(np.isfinite(capacity), 0, inf))
        model.add(load, self.counts, -capacity)
        for flow in self.flows:
            for position in range(len(flow.demand.chain)):
                steps = [step for step in flow.steps if step.position == position]
                hosts, function = steps[0].hosts, steps[0].function  # the same in every layer
                index = (flow.moments[:, None], hosts, function)
                needed_alone = _instances_needed(flow.rates[position], capacity[function])
                needs_instances = model.rows(*self.counts[index].shape, upper=0)
                needs_activation = model.rows(len(hosts), upper=0)
                model.add(needs_instances, self.counts[index], -1)
                model.add(needs_activation, self.activated[hosts], -1)
                for step in steps:
                    model.add(load[index], step.variables, flow.rates[position])
                    model.add(needs_instances, step.variables, needed_alone)
                    model.add(needs_activation, step.variables, 1)

    def _charge_running_nodes(self) -> None:
        """Add: y[d, p, v] <= w[t, v] at each moment of the demand. w costs what the node does in that moment."""
        model = self.model
        costs = self.instance.objective.running * self._lengths[:, None] * self.tables.running_cost
        is_running = model.variables(*costs.shape, cost=costs)
        for flow in self.flows:
            for step in flow.steps:
                index = (flow.moments[:, None], step.hosts)
                needs_node = model.rows(*costs[index].shape, upper=np.where(costs[index] > 0, 0, inf))
                model.add(needs_node, is_running[index], -1)
                model.add(needs_node, step.variables)

    def _cover_total_load(self, total_load: Values) -> None:
        """Add a valid inequality: the sum over v of n[t, v, f] is at least what the function's total load needs."""
        needed = _instances_needed(total_load, self.tables.function_capacity * TOLERANCE_FACTOR)
        enough = self.model.rows(*total_load.shape, lower=np.where(total_load > 0, needed, -inf))
        self.model.add(enough[:, None], self.counts)

    def _limit_slots_and_licences(self) -> None:
        """Add: the sum over f of n[t, v, f] <= slots[v] o[v], and at most max_sites[f] nodes have n[t, v, f] > 0."""
        model, tables = self.model, self.tables
        slots_used = model.rows(*self.counts.shape[:2], upper=np.where(np.isfinite(tables.slots), 0, inf))
        model.add(slots_used[..., None], self.counts)
        most = model.matrices().upper[self.counts]  # (moments, nodes, functions) the upper bounds of n[t, v, f]
        # Where those bounds sum to less than slots[v], their sum is the coefficient of o[v]. That tightens the LP.
        model.add(slots_used, self.activated, -np.minimum(tables.slots, most.sum(axis=2)))

        # A binary variable says whether a node holds one of a function's licences: n[t, v, f] <= most * licensed.
        limited = np.isfinite(tables.max_sites)
        licensed = model.variables(*self.counts[..., limited].shape)  # (moments, nodes, limited functions)
        needs_licence = model.rows(*licensed.shape, upper=0)
        model.add(needs_licence, self.counts[..., limited])
        model.add(needs_licence, licensed, -most[..., limited])
        licences_used = model.rows(len(self.moments), 1, int(limited.sum()), upper=tables.max_sites[limited])
        model.add(licences_used, licensed)

    def routes(self, values: Values) -> dict[str, Route | None]:
        return {
            flow.demand.id: None if values[flow.rejected].any() else self._route(flow, values) for flow in self.flows
        }

    def _route(self, flow: _Flow, values: Values) -> Route:
        """Return a served demand's route. A shortest path over the crossed arcs of each layer drops any cycle."""
        nodes, arcs = self.instance.nodes, self.instance.arcs
        step_from_layer: dict[int, tuple[int, str]] = {}  # the position that runs, and its host
        for step in flow.steps:
            hosts = step.hosts[values[step.variables] > 0]
            if len(hosts):
                step_from_layer[step.layer] = (step.position, nodes[hosts[0]].id)

        path = [step_from_layer[0][1] if flow.demand.source is None else flow.demand.source]
        stages = [0] * len(step_from_layer)  # for each position, the index of its host in the path
        for layer, crossings in enumerate(flow.crossings):
            position, end = step_from_layer.get(layer, (None, flow.demand.target or path[-1]))
            if end != path[-1]:
                crossed = nx.DiGraph((arcs[arc].source, arcs[arc].target) for arc in flow.arcs[values[crossings] > 0])
                path += nx.shortest_path(crossed, path[-1], end)[1:]
            if position is not None:
                stages[position] = len(path) - 1
        return Route(path, stages)

    def hint(self, start: Solution) -> dict[int, float]:
        """Return the values of x, z, r, n[v, f] and o in the valid solution `start`. The solver fills in the rest."""
        tables = self.tables
        values = np.zeros(self.model.variable_count)
        for flow in self.flows:
            route = (start.routes or {})[flow.demand.id]
            if route is None:
                values[flow.rejected] = 1
            else:
                self._write_route(flow, route, values)
        peak_instances = check(self.instance, start).counts  # by the solution checker, for each node id and function id
        for (node, function), count in peak_instances.items():
            values[self.peaks[tables.node[node], tables.function[function]]] = count
            values[self.activated[tables.node[node]]] = 1
        num_hinted = self.activated[-1] + 1  # `__init__` adds x, z, r, n[v, f] and o before all others, and o last
        return dict(enumerate(values[:num_hinted].tolist()))

    def _write_route(self, flow: _Flow, route: Route, values: Values) -> None:
        """Set the variables x and z that the route uses to 1 in `values`."""
        tables = self.tables
        # Positions run in the order of their hosts along the path, and on one host in an order that the demand allows.
        order = list(nx.lexicographical_topological_sort(_order_graph(flow.demand), key=route.stages.__getitem__))
        # A position's stage is the index of its host in the path. Layer l spans the path between two such indices.
        layer_ends = [0, *(route.stages[position] for position in order), len(route.path) - 1]
        for layer, (first, last) in enumerate(pairwise(layer_ends)):
            crossed = [tables.arc[arc] for arc in pairwise(route.path[first : last + 1])]
            values[flow.crossings[layer, np.isin(flow.arcs, crossed)]] = 1
        for step in flow.steps:
            if order[step.layer] == step.position:
                host = tables.node[route.path[route.stages[step.position]]]
                values[step.variables[step.hosts == host]] = 1


def latency_allowance(demand: Demand) -> float:
    """Return the latency above which a route is surely too slow. It is finite, so that unreachable nodes exceed it."""
    if demand.max_latency is None:
        return float(np.finfo(float).max)
    return demand.max_latency * TOLERANCE_FACTOR**2  # once for the checker's tolerance, and once for rounding errors


def _instances_needed(load: float | Values, capacity: float | Values) -> Values:
    """Return how many instances a load needs, at least 1. The margin keeps rounding errors from overstating that."""
    return np.asarray(np.maximum(1, np.ceil(load / capacity * (1 - 1e-12))))


def _order_graph(demand: Demand) -> "nx.DiGraph[int]":
    """Return the graph on a chain's positions that has an edge from i to j where i must precede j."""
    graph: nx.DiGraph[int] = nx.DiGraph(demand.precedences)
    graph.add_nodes_from(range(len(demand.chain)))
    return graph


def _possible_layers(demand: Demand) -> list[range]:
    """Return the layers from which each position can step up, leaving room for those that must precede or follow it."""
    length = len(demand.chain)
    if demand.order == "total":
        return [range(position, position + 1) for position in range(length)]
    graph = _order_graph(demand)
    return [range(len(nx.ancestors(graph, p)), length - len(nx.descendants(graph, p))) for p in range(length)]
