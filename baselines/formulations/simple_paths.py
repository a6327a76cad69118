"""What the formulations on simple paths share: flow, link capacity, and the way between values and routes."""

from abc import abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vnfgym.problem import Instance, Route, Solution

from ..exact.formulation import SLACK, Formulation
from ..exact.linear import Indices, Values
from .demands import Demands


class Flows(NamedTuple):
    owner: Indices  # (flows,) the demand of each; a demand's flows are next to each other
    crossings: Indices  # (flows, arcs) binary variables


class Taken(NamedTuple):
    """A solution as arrays."""

    step: Indices  # (demands, nodes) a node's index in the demand's path, or -1
    crossed: NDArray[np.bool_]  # (demands, arcs)
    host: Indices  # (uses,)
    stage: Indices  # (uses,)


class SimplePaths(Formulation):
    flows: Flows

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.demands, self.nodes = Demands(instance, self.tables), len(instance.nodes)

    def new_flows(self, name: str, owner: Indices) -> Flows:
        """A demand that ends where it starts gets none: the papers have no such demand, and would let it circle."""
        moves = self.demands.source[owner] != self.demands.target[owner]
        return Flows(owner, self.model.variables(len(owner), len(self.tables.tail), upper=moves[:, None], name=name))

    def unit_supply(self, starting: ArrayLike, ending: ArrayLike) -> Values:
        """(flows, nodes) each demand's unit enters at its source in one flow, and leaves at its target in one."""
        supply = np.zeros((len(self.flows.owner), self.nodes))
        supply[np.asarray(starting), self.demands.source] += 1
        supply[np.asarray(ending), self.demands.target] -= 1
        return supply

    def conserve_flow(self, supply: Values) -> Indices:
        """(flows, nodes) the rows: out - in = supply."""
        balance = self.model.rows(*supply.shape, lower=supply, upper=supply)
        self.model.add(balance[:, self.tables.tail], self.flows.crossings, 1)
        self.model.add(balance[:, self.tables.head], self.flows.crossings, -1)
        return balance

    def limit_link_load(self) -> None:
        load = self.model.rows(len(self.tables.tail), upper=self.tables.capacity * SLACK)
        self.model.add(load, self.flows.crossings, self.demands.rate[self.flows.owner, None])

    def forbid_revisits(self) -> None:
        """Over all its flows a demand enters a node at most once, and leaves it at most once."""
        for end in (self.tables.head, self.tables.tail):
            visits = self.model.rows(len(self.demands), self.nodes, upper=1)
            self.model.add(visits[self.flows.owner][:, end], self.flows.crossings)

    def host_only_on_the_path(self, hosting: Indices, at_source: bool) -> None:
        """hosting[u, v] <= the flow into v. With one flow for each demand."""
        owner, upper = self.demands.owner, np.zeros(hosting.shape)
        upper[np.arange(len(owner)), self.demands.source[owner]] = np.inf if at_source else 0
        passed = self.model.rows(*hosting.shape, upper=upper)
        self.model.add(passed, hosting)
        self.model.add(passed[:, self.tables.head], self.flows.crossings[owner], -1)

    @abstractmethod
    def has_run(self, values: Values) -> NDArray[np.bool_]:
        """(uses, nodes) A use runs on the first node of its path where this is true."""

    def routes(self, values: Values) -> dict[str, Route | None]:
        """Following the arcs from the source leaves out any cycle that lies apart from the path."""
        demands, tables, ids = self.demands, self.tables, list(self.tables.node)
        flow, arc = np.nonzero(values[self.flows.crossings] > 0.5)
        following = np.full((len(demands), self.nodes), -1)
        following[self.flows.owner[flow], tables.tail[arc]] = tables.head[arc]
        has_run, routes = self.has_run(values), dict[str, Route | None]()
        for index, demand in enumerate(self.instance.demands):
            path = [int(demands.source[index])]
            while path[-1] != demands.target[index] and len(path) < self.nodes:
                path.append(int(following[index, path[-1]]))
            uses = has_run[demands.first_use[index] :][: demands.length[index]]
            routes[demand.id] = Route([ids[node] for node in path], uses[:, path].argmax(axis=1).tolist())
        return routes

    def taken(self, solution: Solution) -> Taken:
        demands, tables = self.demands, self.tables
        step, crossed = np.full((len(demands), self.nodes), -1), np.zeros((len(demands), len(tables.tail)), bool)
        host, stage = list[int](), list[int]()
        for index, demand in enumerate(self.instance.demands):
            route = (solution.routes or {})[demand.id]
            assert route is not None  # these formulations refuse rejection
            step[index, [tables.node[node] for node in route.path]] = range(len(route.path))
            crossed[index, [tables.arc[ends] for ends in pairwise(route.path)]] = True
            host += [tables.node[route.path[each]] for each in route.stages]
            stage += route.stages
        return Taken(step, crossed, np.array(host, np.int64), np.array(stage, np.int64))
