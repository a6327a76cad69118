"""The base class of the published formulations, in all of which a demand's route is a simple path.

It has the constraints that they share, and the translation between the variables' values and routes.

A *flow* is a set of binary variables, one for each arc, that mark a path. A demand has one flow, or one for each leg
between its functions. A *use* is one position of one demand's chain. Uses are numbered demand by demand, and a use's
*host* is the node that runs its function.

`model.variables(*shape)` adds a block of binary variables, and `model.rows(*shape)` adds empty constraints. Both return
arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to each row.
A row without a finite bound is left out. Arc a runs from node `tables.tail[a]` to node `tables.head[a]`.
"""

from abc import abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance, Route, Solution

from ..exact.formulation import TOLERANCE_FACTOR, Formulation
from ..exact.linear import Indices, Values
from .demands import DemandArrays


class Flows(NamedTuple):
    """The flow variables of all demands."""

    demand: Indices  # (flows,) the demand of each flow; a demand's flows are next to each other
    crossings: Indices  # (flows, arcs) the variables that say whether the flow crosses the arc


class RouteArrays(NamedTuple):
    """The routes of a solution as arrays."""

    index_in_path: Indices  # (demands, nodes) the node's index in the demand's path, or -1 if it is off the path
    crossed: NDArray[np.bool_]  # (demands, arcs) whether the demand's path has the arc
    host: Indices  # (uses,) the node that serves the use
    stage: Indices  # (uses,) that node's index in the demand's path


class SimplePathFormulation(Formulation):
    """A formulation on simple paths. A subclass sets `flows` with `new_flows`, and adds the constraints it needs."""

    flows: Flows

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)  # sets `tables`, the network as arrays, and an empty `model`
        self.demands = DemandArrays(instance, self.tables)  # arrays with an item for each demand, or for each use
        self.num_nodes = len(instance.nodes)

    def new_flows(self, name: str, demand: Indices) -> Flows:
        """Add a flow for each demand index in `demand`, which may repeat one, as variables with this name.

        The flow of a demand whose source is its target is fixed at 0. The papers' constraints would let it circle.
        """
        may_move = self.demands.source[demand] != self.demands.target[demand]
        crossings = self.model.variables(len(demand), len(self.tables.tail), upper=may_move[:, None], name=name)
        return Flows(demand, crossings)

    def conserve_flow(self, first_flow: Indices, last_flow: Indices) -> Indices:
        """Add: out - in = 1 at a demand's source in its first flow, -1 at its target in its last, and 0 elsewhere.

        The arguments have an item for each demand. Return the (flows, nodes) rows, to which a subclass may add terms.
        """
        supply = np.zeros((len(self.flows.demand), self.num_nodes))
        supply[first_flow, self.demands.source] += 1
        supply[last_flow, self.demands.target] -= 1
        balance = self.model.rows(*supply.shape, lower=supply, upper=supply)
        self.model.add(balance[:, self.tables.tail], self.flows.crossings, 1)
        self.model.add(balance[:, self.tables.head], self.flows.crossings, -1)
        return balance

    def limit_link_load(self) -> None:
        """Add: the rates of the flows that cross an arc sum to at most its capacity.

        TOLERANCE_FACTOR is just above 1, and is how far a valid solution may exceed a limit.
        """
        load = self.model.rows(len(self.tables.tail), upper=self.tables.capacity * TOLERANCE_FACTOR)
        self.model.add(load, self.flows.crossings, self.demands.rate[self.flows.demand, None])

    def forbid_revisits(self) -> None:
        """Add: over all its flows, a demand enters a node at most once and leaves it at most once."""
        for node_of_arc in (self.tables.head, self.tables.tail):
            visits = self.model.rows(len(self.demands), self.num_nodes, upper=1)
            self.model.add(visits[self.flows.demand][:, node_of_arc], self.flows.crossings)

    def host_only_on_the_path(self, hosting: Indices, at_source: bool) -> None:
        """Add: hosting[u, v] <= the flow into node v of the demand of use u. Each demand must have just one flow.

        `hosting` is the (uses, nodes) variables that say where each use runs. No flow enters the source, so
        `at_source` leaves the constraint out there to let the source be a host.
        """
        demands = self.demands
        upper = np.zeros(hosting.shape)
        if at_source:
            upper[np.arange(demands.num_uses), demands.source[demands.demand_of_use]] = np.inf
        on_path = self.model.rows(*hosting.shape, upper=upper)
        self.model.add(on_path, hosting)
        self.model.add(on_path[:, self.tables.head], self.flows.crossings[demands.demand_of_use], -1)

    @abstractmethod
    def has_run(self, values: Values) -> NDArray[np.bool_]:
        """Return a (uses, nodes) mask such that a use's host is the first node of its path where the mask is true."""

    def routes(self, values: Values) -> dict[str, Route | None]:
        """Return each demand's route. Following the arcs from the source leaves out any cycle apart from the path."""
        demands, tables = self.demands, self.tables
        flow, arc = np.nonzero(values[self.flows.crossings] > 0.5)
        successor = np.full((len(demands), self.num_nodes), -1)
        successor[self.flows.demand[flow], tables.tail[arc]] = tables.head[arc]
        has_run = self.has_run(values)
        node_ids = list(tables.node)

        routes: dict[str, Route | None] = {}
        for index, demand in enumerate(self.instance.demands):
            path = [int(demands.source[index])]
            # The limit on the length is a guard: values that hold no path to the target must not loop for ever.
            while path[-1] != demands.target[index] and len(path) < self.num_nodes:
                path.append(int(successor[index, path[-1]]))
            first_use = demands.first_use[index]
            has_run_on_path = has_run[first_use : first_use + demands.chain_length[index], path]
            stages = has_run_on_path.argmax(axis=1).tolist()  # for each use, the index of its host in the path
            routes[demand.id] = Route([node_ids[node] for node in path], stages)
        return routes

    def route_arrays(self, solution: Solution) -> RouteArrays:
        """Return the routes of a valid solution as arrays."""
        tables = self.tables
        index_in_path = np.full((len(self.demands), self.num_nodes), -1)
        crossed = np.zeros((len(self.demands), len(tables.tail)), bool)
        hosts: list[int] = []
        stages: list[int] = []
        for index, demand in enumerate(self.instance.demands):
            route = (solution.routes or {})[demand.id]
            assert route is not None  # these formulations refuse instances that allow rejection
            path = [tables.node[node] for node in route.path]
            index_in_path[index, path] = range(len(path))
            crossed[index, [tables.arc[ends] for ends in pairwise(route.path)]] = True
            hosts += [path[stage] for stage in route.stages]
            stages += route.stages
        return RouteArrays(index_in_path, crossed, np.array(hosts, np.int64), np.array(stages, np.int64))
