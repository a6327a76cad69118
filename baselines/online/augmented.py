"""The shortest-path-tour ILP of Sasabe and Hara, for one batch of requests on what earlier requests have left.

The paper is "Shortest Path Tour Problem Based Integer Linear Programming for Service Chaining in NFV Networks", and
numbers in brackets are its equations. A request's *tour* is a walk from its source to its target that visits a host for
each position of its chain of functions, in order. The method `path-tour` solves this model for one batch after another.

The augmented network has an imaginary node for each position of a chain, with a virtual link to and from each host.
Subpath k runs from the source or from imaginary node k - 1, to imaginary node k or to the target. All variables are
binary:

    crossings[c, k, a]  request c crosses arc a in subpath k
    enter[c, k, v]      subpath k ends over the virtual link from host v
    leave[c, k, v]      subpath k + 1 starts over the virtual link back to v
    rejected[c]         request c is rejected

    flow out - flow in = 0                            in each subpath, at each node, virtual links included; the
                                                      source supplies 1 - rejected[c], and the target takes it
    sum over v of enter[c, k, v] = 1 - rejected[c]    and the same for leave
    enter[c, k, v] = leave[c, k, v]                   a tour goes on from the host that it has reached
    what the tours take <= what is left               of each arc (8) and each node's cpu (9), at each moment

Flow is conserved at a subpath's own ends too, which (3) to (5) leave out. No subpath has a variable for another's
imaginary node, which is (7). The model has no latency limits, and does not count or charge for function instances. The
method refuses a problem that needs those (see `baselines/supported_rules.py`).

The *resources* are numbered in this order: the arcs, and then each node's cpu. A *moment* is a time at which loads can
peak, so a capacity that holds at every moment holds at all times.

Two helpers recur. `Tables` has the network as arrays, and its `node`, `arc` and `function` map ids to indices. In a
`LinearModel`, `variables(*shape)` and `rows(*shape)` return arrays of the indices of new binaries and new constraints.
`add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to a row for each element.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from vnfgym.problem import Demand, Instance, Route
from vnfgym.problem.parts import fixed_ends

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, LinearModel, Values
from ..exact.moments import busiest_moments
from ..exact.tables import Tables, inverse

Minimised = Literal["objective", "delay", "utilisation"]
"""What a model minimises: the instance's own objective, or the paper's delay (10) or utilisation (11).

The last is the sum of the shares that the tours take of each resource's remaining capacity.
"""

_NEGLIGIBLE_SHARE = 1e-9  # of a limit; a resource with less than this left counts as full
_HUGE = 1e300  # replaces an infinite limit in that test, where `inf > share * inf` would count the resource as full


class Reservation(NamedTuple):
    """What a served request takes until it departs. A resource may be listed several times."""

    demand: Demand
    resources: Indices  # (uses,) a use is one time that the route takes something from a resource
    amounts: Values  # (uses,) the rate or cpu that each use takes


class _Costs(NamedTuple):
    """The objective's coefficients for one request."""

    crossing: Values  # (arcs,) the cost of crossing each arc once
    hosting: Values  # (positions, nodes) the cost of running each position of the chain on each node


class _Tour(NamedTuple):
    """The variables of one request."""

    demand: Demand
    rejected: Indices  # (1,), or (0,) if the instance allows no rejection
    crossings: Indices  # (subpaths, arcs)
    hosts: list[Indices]  # for each position, the nodes that may run it
    leave: list[Indices]  # for each position, the variable `leave` of each of those nodes


class _Uses(NamedTuple):
    """A tour's terms in the capacity constraints: if `variables[i]` is 1, it takes `amounts[i]` of `resources[i]`."""

    variables: Indices
    resources: Indices
    amounts: Values


class PathTourModel:
    """The integer program for a batch, whose requests are in order of arrival. `model` is what a solver takes.

    `reservations` are what the served requests of earlier batches hold.
    """

    def __init__(
        self,
        instance: Instance,
        tables: Tables,
        batch: Sequence[Demand],
        reservations: Sequence[Reservation],
        minimise: Minimised,
    ) -> None:
        self.model = LinearModel()
        self._instance = instance
        self._tables = tables
        self._reservations = reservations
        self._limits = np.concatenate([tables.capacity, tables.cpu])  # (resources,)
        self._arc_resources, self._cpu_resources = np.split(np.arange(len(self._limits)), [len(tables.arc)])

        residual = self._residual(batch[0].arrival)
        costs = [self._costs(demand, minimise, residual) for demand in batch]
        rejection_price = self._rejection_price(batch, costs, minimise)
        self._tours: dict[str, _Tour] = {}
        for demand, demand_costs in zip(batch, costs, strict=True):
            self._tours[demand.id] = self._add_tour(demand, demand_costs, rejection_price)
        self._add_capacity_constraints(batch)

    def _residual(self, moment: float) -> Values:
        """Return what the earlier requests leave of each resource at a moment."""
        residual = self._limits.copy()
        for reservation in self._reservations:
            if reservation.demand.departure > moment:
                np.subtract.at(residual, reservation.resources, reservation.amounts)
        return residual

    # The objective

    def _costs(self, demand: Demand, minimise: Minimised, residual: Values) -> _Costs:
        """Return a request's coefficients. `residual` is what is left of each resource when the batch begins."""
        tables = self._tables
        functions = [tables.function[function] for function in demand.chain]
        # `latency` is (arcs,), and `delay` is (nodes, functions), the time that processing takes.
        delay = _Costs(tables.latency, tables.delay.T[functions])
        if minimise == "delay":
            return delay
        if minimise == "utilisation":
            has_room = residual > _NEGLIGIBLE_SHARE * np.minimum(self._limits, _HUGE)
            return self._shares_taken(demand, functions, np.where(has_room, residual, 0))
        weights = self._instance.objective  # its utilisation, unlike the paper's, is a share of the whole capacity
        shares = self._shares_taken(demand, functions, self._limits)
        return _Costs(
            weights.bandwidth * demand.rate + weights.latency * delay.crossing + weights.utilisation * shares.crossing,
            weights.latency * delay.hosting + weights.utilisation * shares.hosting,
        )

    def _shares_taken(self, demand: Demand, functions: list[int], available: Values) -> _Costs:
        """Return the share of the available amount that crossing each arc takes, and running each position."""
        # `inverse` is 1 / amount, but 0 for 0. A full resource thus costs nothing, but its capacity row bars it.
        rate_shares = demand.rate * inverse(available)
        cpu_shares = np.outer(self._tables.cpu_per_rate[functions], rate_shares[self._cpu_resources])
        return _Costs(rate_shares[self._arc_resources], cpu_shares)

    def _rejection_price(self, batch: Sequence[Demand], costs: Sequence[_Costs], minimise: Minimised) -> float | None:
        """Return the price of rejecting a unit of rate, or `None` if the instance allows no rejection.

        With the paper's objectives it is so high that no saving on the routes is worth a rejection.
        """
        price = self._instance.objective.rejection
        if price is None or minimise == "objective":
            return price
        # An upper bound on the cost of all tours. A subpath needs fewer arcs than there are nodes, and one host.
        most_total_cost = 0.0
        for crossing, hosting in costs:
            num_subpaths = len(hosting) + 1
            most_subpath_cost = len(self._tables.node) * crossing.max(initial=0) + hosting.max(initial=0)
            most_total_cost += num_subpaths * most_subpath_cost
        # Rejecting even the smallest request then costs that much. The price stays positive if all tours are free.
        return (most_total_cost or 1) / min(demand.rate for demand in batch)

    # The constraints

    def _add_tour(self, demand: Demand, costs: _Costs, rejection_price: float | None) -> _Tour:
        """Add one request's variables, and the constraints that make them a tour."""
        model = self.model
        tables = self._tables
        source, target = (tables.node[end] for end in fixed_ends(demand))
        if rejection_price is None:
            rejected = model.variables(0)  # an empty block, so the terms in `rejected` below add nothing
        else:
            rejected = model.variables(1, cost=rejection_price * demand.rate)
        num_subpaths = len(demand.chain) + 1
        crossings = model.variables(num_subpaths, len(tables.arc), cost=costs.crossing)

        supply = np.zeros((num_subpaths, len(tables.node)))
        supply[0, source] += 1
        supply[-1, target] -= 1
        # (subpaths, nodes) flow out - flow in = supply. An arc leaves its tail, and enters its head.
        balance = model.rows(*supply.shape, lower=supply, upper=supply)
        model.add(balance[:, tables.tail], crossings, 1)
        model.add(balance[:, tables.head], crossings, -1)
        # A rejection cancels the supply at both ends, so that nothing has to flow.
        model.add(balance[0, source], rejected, 1)
        model.add(balance[-1, target], rejected, -1)

        tour = _Tour(demand, rejected, crossings, hosts=[], leave=[])
        for position, function in enumerate(demand.chain):
            # `allowed` is (nodes, functions), and says where each function may run.
            is_allowed = tables.allowed[:, tables.function[function]].copy()
            is_allowed[source] &= self._instance.rules.host_at_source  # an instance may forbid functions on the source
            hosts = np.flatnonzero(is_allowed)
            # `enter` takes the flow out of this subpath at a host, and `leave` puts it into the next one there.
            enter = model.variables(len(hosts))
            leave = model.variables(len(hosts), cost=costs.hosting[position, hosts])
            model.add(balance[position, hosts], enter, 1)
            model.add(balance[position + 1, hosts], leave, -1)
            one_host = model.rows(2, 1, lower=1, upper=1)  # a row for `enter`, and a row for `leave`
            model.add(one_host, [enter, leave])
            model.add(one_host, rejected)
            same_host = model.rows(len(hosts), lower=0, upper=0)
            model.add(same_host, enter, 1)
            model.add(same_host, leave, -1)
            tour.hosts.append(hosts)
            tour.leave.append(leave)
        return tour

    def _uses(self, tour: _Tour) -> _Uses:
        """Return what each variable of a tour takes. Both the capacity constraints and `reservation` rest on this."""
        tables = self._tables
        demand = tour.demand
        # Each term is (variables, resources, amounts). A crossing takes the request's rate from the arc, and its
        # `transit_cpu` from the node that it leaves. Running a function takes cpu from its host.
        terms = [
            np.broadcast_arrays(tour.crossings, self._arc_resources, demand.rate),
            np.broadcast_arrays(tour.crossings, self._cpu_resources[tables.tail], demand.transit_cpu),
        ]
        for function, hosts, leave in zip(demand.chain, tour.hosts, tour.leave, strict=True):
            processing_cpu = demand.rate * tables.cpu_per_rate[tables.function[function]]
            terms.append(np.broadcast_arrays(leave, self._cpu_resources[hosts], processing_cpu))
        variables, resources, amounts = (np.concatenate(arrays, axis=None) for arrays in zip(*terms, strict=True))
        return _Uses(variables, resources, amounts)

    def _add_capacity_constraints(self, batch: Sequence[Demand]) -> None:
        """Add (8) and (9) for each moment at which a load can peak, from the batch's first arrival on."""
        earlier = [reservation.demand for reservation in self._reservations]
        moments = busiest_moments([*earlier, *batch])
        moments = moments[moments >= batch[0].arrival]
        residuals = np.array([self._residual(moment) for moment in moments])  # (moments, resources)
        tolerances = self._limits * (TOLERANCE_FACTOR - 1)  # the tiny excess that the solution checker allows
        rows = self.model.rows(*residuals.shape, upper=np.maximum(0, residuals + tolerances))
        for tour in self._tours.values():
            is_present = (tour.demand.arrival <= moments) & (moments < tour.demand.departure)
            uses = self._uses(tour)
            self.model.add(rows[is_present][:, uses.resources], uses.variables, uses.amounts)

    # Reading a solution

    def routes(self, values: Values) -> dict[str, Route | None]:
        """Return each request's route, or `None` if it is rejected, given the values of the model's variables."""
        return {demand_id: self._route(tour, values) for demand_id, tour in self._tours.items()}

    def _route(self, tour: _Tour, values: Values) -> Route | None:
        if values[tour.rejected].any():
            return None
        source, target = fixed_ends(tour.demand)
        path = [source]
        stages = []  # for each position, the index in the path of its host
        for position, (hosts, leave) in enumerate(zip(tour.hosts, tour.leave, strict=True)):
            host = self._instance.nodes[hosts[values[leave].argmax()]].id
            path += self._subpath(path[-1], host, values[tour.crossings[position]])
            stages.append(len(path) - 1)
        path += self._subpath(path[-1], target, values[tour.crossings[-1]])
        return Route(path, stages)

    def _subpath(self, start: str, end: str, is_crossed: Values) -> list[str]:
        """Return the nodes after `start` on the way to `end` over the crossed arcs, without any cycle among those."""
        if start == end:
            return []
        crossed = [self._instance.arcs[arc] for arc in np.flatnonzero(is_crossed)]
        graph = nx.DiGraph((arc.source, arc.target) for arc in crossed)
        return list(nx.shortest_path(graph, start, end)[1:])

    def reservation(self, demand: Demand, route: Route) -> Reservation:
        """Return what a request of this batch takes on a route that `routes` gave it."""
        tour = self._tours[demand.id]
        uses = self._uses(tour)
        # The solver's own values will not do, since they may include cycles that the route leaves out.
        is_taken = np.isin(uses.variables, self._variables_of(tour, route))
        return Reservation(demand, uses.resources[is_taken], uses.amounts[is_taken])

    def _variables_of(self, tour: _Tour, route: Route) -> list[int]:
        """Return the `crossings` and `leave` variables that are 1 on a route."""
        tables = self._tables
        variables = []
        subpath_ends = [0, *route.stages, len(route.path) - 1]
        for crossings, (first, last) in zip(tour.crossings, pairwise(subpath_ends), strict=True):
            variables += [crossings[tables.arc[hop]] for hop in pairwise(route.path[first : last + 1])]
        for hosts, leave, stage in zip(tour.hosts, tour.leave, route.stages, strict=True):
            variables.append(leave[hosts == tables.node[route.path[stage]]].item())
        return variables
