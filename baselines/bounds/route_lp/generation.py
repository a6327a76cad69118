"""Column generation (Dantzig-Wolfe decomposition) for the route LP, the relaxation with a variable for each route.

A round improves the restricted master of `master.py`, finds each demand's cheapest route at the master's duals, and
adds the routes that are new. Any duals u of the master's rows `A x + B y <= b` give a Lagrangian bound:

    bound = - u b
            + sum over the placement's variables x of  min(reduced cost * lower bound, reduced cost * upper bound)
            + sum over the demands of  the price of the cheapest route at u

A route's *price* is its cost plus u times its column of B. Where rejection is allowed, it counts as one more route. The
duals of inequalities must not be negative. Every round thus proves a lower bound, however far the master is from its
optimum.

Here y has the routes' shares, and x the variables of `PlacementModel`, which holds their indices: the `counts` of each
function's instances on each node, which nodes are `active`, and the `totals` of both. A *box* is the bounds on x at one
branch. A *site*, or *pool*, is one function on one node. The *router* finds one demand's cheapest route, and holds the
instance as arrays, `encoded`. A route pays two kinds of `DualPrices`:

    resources  for each unit that it takes of a shared capacity; the pools come last, as (nodes, functions) flattened
    own        of shape (demands, longest chain + 1, nodes), for running each position of its chain on a node or, in
               the last place, anything at all; these come from the duals of the master's cuts

A *cut* is a valid inequality that ties routes to x. Routes are held as `RouteColumns`, with their `costs`, their
`loads` on the resources, and their `assignments`, which say where they run their chains in the layout of `own`.
"""

from collections.abc import Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.duals import PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import first_pool_resource, split_resources
from vnfgym.engine.route_columns import RouteColumns, columns_of_routes, rejection_columns
from vnfgym.engine.route_table import RouteTable
from vnfgym.engine.routes import SERVED, STEP
from vnfgym.engine.routing.label_setting import THOROUGH
from vnfgym.engine.single_demand import SingleDemandRouter

from ...exact.linear import Values
from ...lp.placement_model import PlacementModel
from .master import Box, Duals, Master, MasterContext, first_master
from .multipliers import ROW, RoutesByDemand, columns_of, run_sweeps

_MOST_OWN_PRICES = 2_000_000  # the size of `DualPrices.own`, which has a price for each demand, position and node
_ROUNDS_PER_SEPARATION = 3  # new cuts, the residual capacity inequalities of `cuts.py`, are sought this often
_AT_BOUND = 0.01  # a variable this near to one of its bounds counts as being at it
_LEAST_SAVING = 1e-9  # a new route must be cheaper than the demand's known ones by this share
_ROUNDING_MARGIN = 1e-10  # a bound is lowered by this share of its terms, so that rounding cannot overstate it


class Round(NamedTuple):
    """The result of one round of column generation."""

    master: Master
    bound: float  # holds for every solution within the box
    prices: DualPrices  # that prove the bound


def suits_route_lp(router: SingleDemandRouter) -> bool:
    """Return whether the instance is small enough, and the router tries every order in which its chains may run.

    If the router left out an order, a cheaper route could exist than pricing finds, and the bound would not hold.
    """
    demands = router.encoded.demands
    own_prices = len(demands) * (demands["length"].max(initial=1) + 1) * len(router.encoded.nodes)
    return bool(demands["every_order"].all() and 0 < own_prices <= _MOST_OWN_PRICES)


def prepare_route_lp(router: SingleDemandRouter) -> None:
    """Compile the Numba kernels outside any time limit, by calls on empty data, so that a worker finds them cached."""
    no_indices = np.zeros(0, np.int64)
    no_values = np.zeros(0)
    columns_of_routes(router, no_indices, np.zeros((0, 1), STEP))
    # `run_sweeps` is the kernel that solves the master. Only its arguments' types matter here, and it runs 0 sweeps.
    no_columns = columns_of(csr_array((0, 0)), no_values, no_values)
    no_routes = RoutesByDemand(no_indices, no_indices, no_values)
    run_sweeps(no_columns, no_values, no_values, no_columns, no_routes, np.zeros(0, ROW), 0)


class RouteLp:
    """The route LP of one instance. One object serves every branch of a branch-and-price tree."""

    def __init__(self, router: SingleDemandRouter, placement: PlacementModel) -> None:
        problem = router.encoded
        self.router = router
        self.placement = placement
        self._context = MasterContext(problem, placement)  # the data that all its masters share
        self._rejection_costs = np.full(len(problem.demands), inf)
        if problem.header["may_reject"]:
            self._rejection_costs = problem.header["weights"][REJECTION] * problem.demands["rate"]
        # Pricing writes each demand's route into a row of this array, as a step for each node that it visits.
        self._steps = np.zeros((len(problem.demands), router.width), STEP)

    def first_master(self, start: RouteTable | None) -> Master:
        """Return a master that has the routes of a solution, if one is given, and any rejections that are allowed."""
        if start is None:
            routes = columns_of_routes(self.router, np.zeros(0, np.int64), self._steps[:0])  # none
        else:
            served = np.flatnonzero(start.outcomes == SERVED)
            routes = columns_of_routes(self.router, served, start.steps[served])
        return first_master(self._context, routes + rejection_columns(self.router))

    def rounds(self, master: Master, box: Box) -> Iterator[Round]:
        """Run column generation with the placement's variables in a box, and yield each round. It never ends by itself.

        A round whose bound is `inf` proves that the box holds no solution.
        """
        placement = self.placement
        # (nodes, functions) where the box allows no instance
        is_closed = (box.upper[placement.counts] == 0) | (box.upper[placement.active] == 0)[:, None]
        closed_counts = placement.counts[is_closed]
        box = Box(box.lower, box.upper.copy())
        box.upper[closed_counts] = box.lower[closed_counts]  # so an inactive node gets no instances

        # The routes through closed sites leave the master. If a demand then has none, pricing must first find it one.
        pool_loads = master.routes.loads[:, first_pool_resource(self.router.encoded) :]
        is_usable = pool_loads @ is_closed.ravel() == 0
        usable_per_demand = np.bincount(master.routes.demands, is_usable, self._context.num_demands)
        if not usable_per_demand.all():
            bound, prices, new_routes = self._price(master, box, master.duals, is_closed)
            master = master.with_routes(new_routes, kept=np.flatnonzero(is_usable))
            if bound == inf:
                yield Round(master, bound, prices)
        elif not is_usable.all():
            no_routes = master.routes[np.zeros(0, np.int64)]
            master = master.with_routes(no_routes, kept=np.flatnonzero(is_usable))

        for number in count(1):
            master, duals = master.improved(box)  # moves it towards its optimum, and gives the duals to price at
            bound, prices, new_routes = self._price(master, box, duals, is_closed)
            if number % _ROUNDS_PER_SEPARATION == 0:
                master = master.with_new_residual_cuts()
            master = master.with_routes(new_routes)
            yield Round(master, bound, prices)

    def _price(
        self, master: Master, box: Box, duals: Duals, is_closed: BoolArray
    ) -> tuple[float, DualPrices, RouteColumns]:
        """Return the bound that the duals prove, their prices, and the routes that are cheaper than the master's."""
        terms_without_routes, prices = self._adjusted_prices(master, box, duals)
        split_resources(self.router.encoded, prices.resources).pools[is_closed] = inf  # through a view; `inf` forbids

        known = master.routes
        known_prices = known.costs + known.loads @ prices.resources + known.assignments @ prices.own.ravel()
        results = np.zeros(self._context.num_demands, PRICING_RESULT)
        results["price"] = self._rejection_costs  # on the way in, this field is the price to beat
        np.minimum.at(results["price"], known.demands, known_prices * (1 - _LEAST_SAVING))
        # On the way out, "price" is that of the route found, or `inf`, and no route is cheaper than "lower_bound".
        # THOROUGH is the router's high level of effort.
        every_demand = (0, len(results))  # as a range
        price_demands(*self.router.arrays, prices, THOROUGH, every_demand, results, self._steps)

        bound = terms_without_routes + float(results["lower_bound"].sum()) * (1 - _ROUNDING_MARGIN)
        improved = np.flatnonzero(results["price"] < inf)
        return bound, prices, columns_of_routes(self.router, improved, self._steps[improved])

    def _adjusted_prices(self, master: Master, box: Box, duals: Duals) -> tuple[float, DualPrices]:
        """Adjust the duals to give a better bound. Return the bound's first two terms, and the prices that routes pay.

        The duals are inexact, so a variable that lies between its bounds has a small reduced cost where it should have
        none. The bound would lose that once for each unit of the variable's range. So the error is moved into the dual
        of the one row that defines the variable. The variable has the coefficient -1 there, so adding its reduced cost
        to that dual cancels it. Any duals give a valid bound, so this is safe.
        """
        # The rows of the placement, and likewise the cuts, have their part of A in `by_variable`. Their part of B goes
        # through the routes' loads (`by_load`) or assignments (`by_assignment`).
        placement = self.placement
        row_duals = duals.of_placement.copy()
        costs_with_cuts = placement.cost + duals.of_cuts @ duals.cuts.by_variable

        def reduced_costs() -> Values:
            return np.asarray(costs_with_cuts + row_duals @ placement.by_variable)

        can_rise = master.variables < box.upper - _AT_BOUND
        # A variable at a lower bound of 0 also counts as able to fall. Its positive reduced cost would add nothing to
        # the bound, whereas in the row's dual it raises the routes' prices.
        can_fall = (box.lower == 0) | (master.variables > box.lower + _AT_BOUND)

        # First the totals, whose rows are equations. Only a negative reduced cost is moved. A positive one stays, and
        # adds itself times the total's lower bound to the Lagrangian bound.
        errors = np.where(can_rise, np.minimum(0, reduced_costs()), 0)
        row_duals[placement.total_rows] += errors[placement.totals]

        # Then the counts of instances, each defined by the row that limits its pool's load. At an exact optimum, a
        # count that can fall has no positive reduced cost, and one that can rise no negative one. The row is an
        # inequality, so its dual must stay at 0 or above.
        reduced = reduced_costs()
        errors = np.where(np.where(reduced > 0, can_fall, can_rise), reduced, 0)
        row_duals[placement.pool_rows] = np.maximum(0, row_duals[placement.pool_rows] + errors[placement.counts])

        # If a node may be inactive, a positive reduced cost of activating it adds nothing to the bound. So it is shared
        # evenly among the demands, as a price for using the node. That amounts to a dual on each demand's cut "its
        # share that runs anything on the node <= the node's activation".
        reduced = reduced_costs()
        may_be_inactive = box.lower[placement.active] == 0
        unpaid = np.where(may_be_inactive, np.maximum(0, reduced[placement.active]), 0)
        own_prices = (duals.of_cuts @ duals.cuts.by_assignment).reshape(self._context.separator.shape)
        own_prices[:, -1] += unpaid / len(own_prices)
        reduced[placement.active] -= unpaid

        terms = np.concatenate(
            [
                np.minimum(reduced * box.lower, reduced * box.upper),
                -row_duals * placement.row_upper,
                -duals.of_cuts * duals.cuts.upper,
            ]
        )
        total = float(terms.sum() - _ROUNDING_MARGIN * np.abs(terms).sum())
        return total, DualPrices(row_duals @ placement.by_load, own_prices)
