"""The restricted master of the route LP: the routes and cuts found so far, and a point that is near its optimum.

The route LP is the relaxation that has a variable for each route. Let y[r] be the share of its demand that takes route
r. Let x be the variables of `PlacementModel`, relaxed: the `counts` of each function's instances on each node, which
nodes are `active` (run any), which nodes may run each function, and the `totals` of the first two. The master is

    minimise    the cost of x + the cost of y
    subject to  the placement's rows, with the loads that y puts on the resources
                the linking cuts and the residual capacity inequalities of `cuts.py`
                each demand's shares add up to 1,  y >= 0,  and x lies within the bounds that branching has set

It has only some routes, and is solved only roughly, by the method of multipliers. So its value proves nothing. The
lower bounds come from its duals, in `generation.py`.

An *assignment* is the share of one demand that runs a given position of its chain, or anything at all, on one node. Its
*linking cut* bounds it by a variable of x, such as that node's count of instances. A *residual cut* bounds the load of
several assignments on one count, using the fact that instances are whole. The method of multipliers gives each row a
dual, a penalty, and a *raw price*, which is the dual plus the penalty times the row's excess. A *sweep* moves every
variable and dual once.

A *resource* is a capacity that demands share, such as an arc. `routes.loads` has shape (routes, resources), and
`routes.assignments` (routes, assignments). Rows have their coefficients in `by_variable` for x, and in `by_load` or
`by_assignment` for what the routes add up to.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from vnfgym.engine.model import Problem
from vnfgym.engine.route_columns import RouteColumns

from ...exact.linear import Indices, Values
from ...lp.placement_model import PlacementModel
from .cuts import Cuts, Separator
from .multipliers import ROW, RoutesByDemand, columns_of, run_sweeps
from .penalties import Penalties

_SWEEPS = 50  # of the method of multipliers between two rounds of pricing
_IDLE_ROUNDS = 6  # after which an unused route is dropped
# A cut is dropped when its dual is below these.
_LEAST_LINKING_DUAL = 1e-6  # as a share of the cost of the cut's variable, divided by the number of demands
_LEAST_RESIDUAL_DUAL = 1e-4  # as a share of the typical cost of a function instance
_TINY = 1e-300  # above 0, and yet of no effect on a sum
_NEW_ROUTE_SHARE = 1e-100  # as negligible beside a share in use, but far above _TINY
_LEAST_SHARE = 1e-12  # a share below it becomes 0


class Box(NamedTuple):
    """The bounds on the placement's variables at one branch."""

    lower: Values  # (variables,)
    upper: Values  # (variables,)


class Duals(NamedTuple):
    """What one more unit of each row's left side costs. On an inequality it is not negative."""

    of_placement: Values  # (the placement's rows,)
    cuts: Cuts  # the rows to which `of_cuts` belongs: the linking cuts, and then the residual cuts
    of_cuts: Values  # (cuts,)


class MasterContext:
    """The parts of an instance's masters that never change."""

    def __init__(self, problem: Problem, placement: PlacementModel) -> None:
        self.placement = placement
        self.separator = Separator(problem, placement)  # builds the cuts
        self.penalties = Penalties(problem, placement)  # chooses each row's penalty
        self.rows_by_resource = csr_array(placement.by_load.T)  # (resources, the placement's rows)
        self.num_demands = len(problem.demands)


@dataclass(frozen=True)
class Master:
    """One state of the master. Its methods return a new one, so a branch's two children can share their parent's."""

    context: MasterContext
    routes: RouteColumns  # those found so far; rejecting a demand counts as a route
    shares: Values  # (routes,) y
    idle_rounds: Indices  # (routes,) the rounds of column generation since each was last used
    variables: Values  # (variables,) x
    placement_duals: Values  # (the placement's rows,)
    linked: Indices  # (linking cuts,) the assignments, as in `cuts.py`, whose linking cut is in the master
    linking_duals: Values  # (linking cuts,)
    residual_cuts: Cuts  # those now in the master
    residual_duals: Values  # (residual cuts,)
    estimate: float = inf  # of the master's optimum: its objective, plus what its violations would cost at the duals

    @property
    def duals(self) -> Duals:
        cuts = self.context.separator.linking_cuts(self.linked) + self.residual_cuts
        return Duals(self.placement_duals, cuts, np.concatenate([self.linking_duals, self.residual_duals]))

    def with_routes(self, new: RouteColumns, kept: Indices | None = None) -> Self:
        """Return a master with the new routes and the `kept` ones, which by default are those in recent use."""
        if kept is None:
            # A column that rejects its demand always stays.
            kept = np.flatnonzero((self.idle_rounds < _IDLE_ROUNDS) | self.routes.is_rejection)
        routes = self.routes[kept] + new
        # Each demand's shares are scaled to add up to 1. If it has lost all the routes that it used, the tiny terms
        # decide: its new routes share it equally, or its unused ones if it has no new route.
        shares = np.concatenate([self.shares[kept] + _TINY, np.full(len(new), _NEW_ROUTE_SHARE)])
        shares /= np.bincount(routes.demands, shares)[routes.demands]
        idle_rounds = np.concatenate([self.idle_rounds[kept], np.zeros(len(new), np.int64)])
        shares = np.where(shares > _LEAST_SHARE, shares, 0)
        return replace(self, routes=routes, shares=shares, idle_rounds=idle_rounds)

    def with_new_residual_cuts(self) -> Self:
        """Return a master that gains the violated residual cuts, and loses those whose dual is near 0."""
        least_dual = _LEAST_RESIDUAL_DUAL * self.context.placement.typical_instance_cost
        kept = np.flatnonzero(self.residual_duals > least_dual)
        new = self.context.separator.violated_residual_cuts(self.shares @ self.routes.assignments, self.variables)
        duals = np.concatenate([self.residual_duals[kept], np.zeros(len(new))])
        return replace(self, residual_cuts=self.residual_cuts[kept] + new, residual_duals=duals)

    def improved(self, box: Box) -> tuple[Self, Duals]:
        """Return the master after some sweeps of the method of multipliers, and the mean duals of those sweeps.

        The caller prices routes at the mean duals. The master keeps the last ones, from which the next call goes on.
        """
        context = self.context
        placement = context.placement
        start = self.variables.clip(*box)
        linked, linking_duals = self._linking_cuts_to_enforce(start)
        cuts = context.separator.linking_cuts(linked) + self.residual_cuts
        linked_costs = placement.cost[context.separator.linked_variable[linked]]
        # The scale of each linking cut's dual. A variable that costs little or nothing counts as a typical instance.
        cost_per_demand = np.maximum(linked_costs, placement.typical_instance_cost) / context.num_demands

        # The rows are the placement's, then the linking cuts, then the residual cuts. The sweeps read them by column,
        # so `by_variable` has shape (variables, rows), and `by_route` (routes, rows).
        first_cut = len(placement.row_upper)
        by_variable = csr_array(vstack([placement.by_variable, cuts.by_variable], format="csr").T)
        in_placement_rows = self.routes.loads @ context.rows_by_resource
        in_cuts = self.routes.assignments @ cuts.by_assignment.T
        by_route = csr_array(hstack([in_placement_rows, in_cuts], format="csr"))
        rows = np.zeros(first_cut + len(cuts), ROW)
        rows["dual"] = np.concatenate([self.placement_duals, linking_duals, self.residual_duals])
        is_equation = placement.row_lower > -inf  # the other rows have only an upper bound
        # Only an equation's price may be negative. The cuts are inequalities, so they keep 0.
        rows["least_price"][:first_cut] = np.where(is_equation, -inf, 0)
        rows["penalty"] = np.concatenate(
            [
                context.penalties.of_placement_rows(self.placement_duals),
                context.penalties.of_linking_cuts(cost_per_demand, linking_duals),
                np.full(len(self.residual_cuts), context.penalties.residual_cut),
            ]
        )
        excess = start @ by_variable + self.shares @ by_route - np.concatenate([placement.row_upper, cuts.upper])
        rows["raw_price"] = rows["dual"] + rows["penalty"] * excess

        # The sweeps change `variables.values`, `shares.values` and `rows` in place.
        variables = columns_of(by_variable, placement.cost, start)
        shares = columns_of(by_route, self.routes.costs, self.shares)
        run_sweeps(variables, box.lower, box.upper, shares, self._routes_by_demand(), rows, _SWEEPS)

        excess = (rows["raw_price"] - rows["dual"]) / rows["penalty"]  # the sweeps keep the raw prices up to date
        objective = placement.cost @ variables.values + self.routes.costs @ shares.values
        first_residual = first_cut + len(linked)
        placement_duals, linking_duals, residual_duals = np.split(rows["dual"].copy(), [first_cut, first_residual])
        is_priced = linking_duals > _LEAST_LINKING_DUAL * cost_per_demand
        master = replace(
            self,
            shares=shares.values,
            idle_rounds=np.where(shares.values > 0, 0, self.idle_rounds + 1),
            variables=variables.values,
            placement_duals=placement_duals,
            linked=linked[is_priced],
            linking_duals=linking_duals[is_priced],
            residual_duals=residual_duals,
            estimate=float(objective + np.maximum(0, rows["dual"] * excess).sum()),
        )
        return master, Duals(rows["mean_dual"][:first_cut].copy(), cuts, rows["mean_dual"][first_cut:].copy())

    def _linking_cuts_to_enforce(self, variables: Values) -> tuple[Indices, Values]:
        """Return the assignments whose linking cut has a dual, or could be violated by some route; and those duals."""
        separator = self.context.separator
        in_some_route = self.routes.assignments.indices.astype(np.int64)
        duals = np.zeros(len(separator.linked_variable))
        # A tiny dual marks a cut as wanted, so that `flatnonzero` finds it.
        duals[separator.could_violate(in_some_route, variables)] = _TINY
        duals[self.linked] = self.linking_duals
        linked = np.flatnonzero(duals)
        return linked, duals[linked]

    def _routes_by_demand(self) -> RoutesByDemand:
        order = np.argsort(self.routes.demands, kind="stable")
        first = np.searchsorted(self.routes.demands[order], np.arange(self.context.num_demands + 1))
        # Demand d has the routes `order[first[d]:first[d + 1]]`. The zeros are working memory for the sweeps.
        return RoutesByDemand(first, order, np.zeros(len(order)))


def first_master(context: MasterContext, routes: RouteColumns) -> Master:
    """Return a master in which each demand's routes have equal shares, and the counts just cover the loads."""
    placement = context.placement
    shares = 1 / np.bincount(routes.demands)[routes.demands]
    # A pool row has the load on one function on one node, in instances. So this is the fractional count that it needs.
    counts = (placement.by_load @ (shares @ routes.loads))[placement.pool_rows]
    is_active = counts.any(axis=1)
    variables = np.zeros(len(placement.cost))
    variables[placement.counts] = counts
    variables[placement.active] = is_active
    variables[placement.totals] = [*counts.sum(axis=0), is_active.sum()]
    duals = np.zeros(len(placement.row_upper))
    # At first, a load that fills one function instance pays the cost of installing one.
    duals[placement.pool_rows] = placement.cost[placement.counts]
    no_assignments = np.zeros(0, np.int64)
    return Master(
        context=context,
        routes=routes,
        shares=shares,
        idle_rounds=np.zeros(len(routes), np.int64),
        variables=variables,
        placement_duals=duals,
        linked=no_assignments,
        linking_duals=np.zeros(0),
        residual_cuts=context.separator.linking_cuts(no_assignments),  # an empty set of the right width
        residual_duals=np.zeros(0),
    )
