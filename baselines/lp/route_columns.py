"""Routes as the columns of a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from vnfgym.engine.arrays import NONE, Records
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import count_resources
from vnfgym.engine.route_table import describe_routes
from vnfgym.engine.routes import STEP
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.linear import Indices, Values


@dataclass(frozen=True)
class RouteColumns:
    """A row for each route."""

    demands: Indices
    steps: list[Records]
    costs: Values  # its part of the objective, instances and activations aside
    loads: csr_array  # on each resource, in the engine's index
    marks: csr_array  # what `Prices.own` charges for, flattened

    def __len__(self) -> int:
        return len(self.demands)

    def __getitem__(self, rows: Indices) -> Self:
        steps = [self.steps[row] for row in rows.tolist()]
        return type(self)(self.demands[rows], steps, self.costs[rows], self.loads[rows], self.marks[rows])

    def __add__(self, other: "RouteColumns") -> "RouteColumns":
        return joined([self, other])

    @property
    def rejects(self) -> NDArray[np.bool_]:
        """A rejection is a route with no steps."""
        return np.fromiter((not len(steps) for steps in self.steps), bool, len(self))

    def distinct(self) -> Self:
        """The first of each route."""
        first: dict[tuple[int, bytes], int] = {}
        for row, (demand, steps) in enumerate(zip(self.demands.tolist(), self.steps, strict=True)):
            first.setdefault((demand, steps.tobytes()), row)
        return self[np.array(list(first.values()), np.int64)]

    def serving(self, demands: int) -> csr_array:
        """(demands, routes) 1 where the route is the demand's."""
        return csr_array((np.ones(len(self)), (self.demands, np.arange(len(self)))), shape=(demands, len(self)))


def joined(pools: Sequence[RouteColumns]) -> RouteColumns:
    return RouteColumns(
        np.concatenate([pool.demands for pool in pools]),
        [steps for pool in pools for steps in pool.steps],
        np.concatenate([pool.costs for pool in pools]),
        csr_array(vstack([pool.loads for pool in pools], format="csr")),
        csr_array(vstack([pool.marks for pool in pools], format="csr")),
    )


def columns_of_routes(router: SingleDemandRouter, demands: Indices, steps: Records) -> RouteColumns:
    """The routes in the rows of `steps`, each for one of these demands."""
    problem, count = router.encoded, len(demands)
    nodes, hops = len(problem.nodes), np.argmax(steps["arc"] == NONE, axis=1)
    costs, hosts, uses, users = describe_routes(router, demands, steps)
    loads = _sparse((count, count_resources(problem)), (users, uses["resource"], uses["amount"]))

    user, position = np.nonzero(hosts != NONE)
    host = hosts[user, position].astype(np.int64)
    longest = hosts.shape[1]
    sharing = (hosts[user] == host[:, None]).sum(axis=1)
    hosting = 1 / (sharing if problem.header["simple_paths"] else problem.demands["length"][demands[user]])
    first = demands[user] * (longest + 1) * nodes + host
    marks = _sparse(
        (count, len(problem.demands) * (longest + 1) * nodes),
        (user, first + position * nodes, np.ones(len(user))),
        (user, first + longest * nodes, hosting),
    )
    return RouteColumns(
        demands, [row[: end + 1].copy() for row, end in zip(steps, hops, strict=True)], costs, loads, marks
    )


def rejection_columns(router: SingleDemandRouter) -> RouteColumns:
    """One for each demand, if rejection has a price."""
    problem, none = router.encoded, np.zeros((0, 1), STEP)
    demands = np.arange(len(problem.demands) if problem.header["may_reject"] else 0)
    like = columns_of_routes(router, demands[:0], none)
    return RouteColumns(
        demands,
        [none.ravel()] * len(demands),
        problem.header["weights"][REJECTION] * problem.demands["rate"][demands],
        *(csr_array((len(demands), matrix.shape[1])) for matrix in (like.loads, like.marks)),
    )


def _sparse(shape: tuple[int, int], *parts: tuple[Indices, Indices, Values]) -> csr_array:
    rows, columns, amounts = (np.concatenate(part) for part in zip(*parts, strict=True))
    matrix = csr_array((amounts, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
