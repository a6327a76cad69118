"""Routes as the columns of a linear program that has a variable for each route.

A column holds a route's cost, its load on each resource (an arc's capacity, a node's cpu, or a function's instances on
a node), and its *assignments*, which say where it runs its chain of functions. There is an assignment

    y[d, p, v]   for each demand d, position p in its chain, and node v: 1 if the route runs p on v
    h[d, v]      for each demand d and node v: 1 if the route runs anything on v

This definition of h holds where routes must be simple paths. A walk may come back to a node, and the search for a
cheapest route cannot charge for only its first visit. So where routes are walks, h is instead the fraction of the
chain's positions that run on v.

Assignments are numbered as in a flattened array of shape (demands, longest chain + 1, nodes), with h after the last
position. The prices that a demand pays for its assignments, `vnfgym.engine.duals.DualPrices.own`, have the same layout.

A route is an array of *steps*. Each runs some positions on a node and then crosses an arc, which is NONE in the last
step. Rejecting a demand is a column too: a route with no steps, which costs the price of rejection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Records
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import count_resources
from vnfgym.engine.route_table import describe_routes
from vnfgym.engine.routes import STEP
from vnfgym.engine.single_demand import SingleDemandRouter


@dataclass(frozen=True)
class RouteColumns:
    """A list of routes. Index it with an array to select some, and join two lists with `+`."""

    demands: IntArray  # (routes,) the demand that each route serves
    steps: list[Records]  # each route's array of steps; a rejection has none
    costs: FloatArray  # (routes,) each route's part of the objective, without the costs of instances and active nodes
    loads: csr_array  # (routes, resources) with the resources numbered as in `vnfgym.engine.resources`
    assignments: csr_array  # (routes, assignments)

    def __len__(self) -> int:
        return len(self.demands)

    def __getitem__(self, routes: IntArray) -> Self:
        steps = [self.steps[route] for route in routes.tolist()]
        return type(self)(self.demands[routes], steps, self.costs[routes], self.loads[routes], self.assignments[routes])

    def __add__(self, other: "RouteColumns") -> "RouteColumns":
        return joined([self, other])

    @property
    def is_rejection(self) -> BoolArray:
        """(routes,) Whether each column rejects its demand."""
        return np.fromiter((len(steps) == 0 for steps in self.steps), bool, len(self))

    def distinct(self) -> Self:
        """Return the columns without repeats. The first of equal columns stays."""
        first_seen: dict[tuple[int, bytes], int] = {}
        for route, (demand, steps) in enumerate(zip(self.demands.tolist(), self.steps, strict=True)):
            first_seen.setdefault((demand, steps.tobytes()), route)
        return self[np.array(list(first_seen.values()), np.int64)]

    def serving(self, num_demands: int) -> csr_array:
        """Return a matrix of shape (demands, routes), with a 1 where the route serves the demand."""
        entries = (self.demands, np.arange(len(self)))
        return csr_array((np.ones(len(self)), entries), shape=(num_demands, len(self)))


def joined(parts: Sequence[RouteColumns]) -> RouteColumns:
    """Return the columns of all these lists, in order."""
    return RouteColumns(
        np.concatenate([part.demands for part in parts]),
        [steps for part in parts for steps in part.steps],
        np.concatenate([part.costs for part in parts]),
        csr_array(vstack([part.loads for part in parts], format="csr")),
        csr_array(vstack([part.assignments for part in parts], format="csr")),
    )


def columns_of_routes(router: SingleDemandRouter, demands: IntArray, steps: Records) -> RouteColumns:
    """Return the columns of the routes in the rows of `steps`. Row i is a route of the demand `demands[i]`.

    The rows are padded to one length, and what follows a route's last step is ignored.
    """
    problem = router.encoded  # the instance as arrays
    facts = describe_routes(router, demands, steps)  # their costs, what they use, and the node that runs each position
    shape = (len(demands), count_resources(problem))
    # `facts.uses` lists every amount that some route takes of a resource, and `facts.users` has the route of each.
    loads = _sparse(shape, facts.users, facts.uses["resource"], facts.uses["amount"])
    last_steps = np.argmax(steps["arc"] == NONE, axis=1)
    unpadded = [row[: last + 1].copy() for row, last in zip(steps, last_steps, strict=True)]
    return RouteColumns(demands, unpadded, facts.costs, loads, _assignments(problem, demands, facts.hosts))


def rejection_columns(router: SingleDemandRouter) -> RouteColumns:
    """Return a rejection for each demand, or no columns if the instance must serve every demand."""
    problem = router.encoded
    empty = columns_of_routes(router, np.zeros(0, np.int64), np.zeros((0, 1), STEP))  # no columns, but the right widths
    if not problem.header["may_reject"]:
        return empty
    count = len(problem.demands)
    return RouteColumns(
        demands=np.arange(count),
        steps=[np.zeros(0, STEP)] * count,
        costs=problem.header["weights"][REJECTION] * problem.demands["value"],
        loads=csr_array((count, empty.loads.shape[1])),
        assignments=csr_array((count, empty.assignments.shape[1])),
    )


def _assignments(problem: Problem, demands: IntArray, hosts: NDArray[np.int32]) -> csr_array:
    """Return the routes' assignments. `hosts` has shape (routes, longest chain), and NONE past a chain's end."""
    num_nodes = len(problem.nodes)
    longest_chain = hosts.shape[1]
    # From here on, an array has an element for each position of each route.
    route, position = np.nonzero(hosts != NONE)
    host = hosts[route, position].astype(np.int64)
    # Each position adds a part to its host's h, and `_sparse` sums the parts. On a simple path they add up to 1 on each
    # host, and on a walk to 1 over all hosts together.
    if problem.header["simple_paths"]:
        positions_on_host = (hosts[route] == host[:, None]).sum(axis=1)
        part_of_h = 1 / positions_on_host
    else:
        part_of_h = 1 / problem.demands["length"][demands[route]]
    per_demand = (longest_chain + 1) * num_nodes
    first = demands[route] * per_demand + host  # the number of y[demand, 0, host]
    return _sparse(
        shape=(len(demands), len(problem.demands) * per_demand),
        rows=np.concatenate([route, route]),
        columns=np.concatenate([first + position * num_nodes, first + longest_chain * num_nodes]),
        amounts=np.concatenate([np.ones(len(route)), part_of_h]),
    )


def _sparse(shape: tuple[int, int], rows: IntArray, columns: IntArray, amounts: FloatArray) -> csr_array:
    """Return the matrix with these entries. Entries in the same place add up."""
    matrix = csr_array((amounts, (rows, columns)), shape=shape, copy=True)
    matrix.eliminate_zeros()
    return matrix
