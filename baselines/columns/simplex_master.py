"""The restricted master problem of the method `column-generation`, solved by the simplex method of GLOP.

It is the model NFV_CG of Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning", and NFV_CG+ where a
function f may run on at most `max_sites[f]` nodes (equations 7 to 10, 17 and 20). Each of those nodes, or *sites*,
takes a *licence*.

    y[r]     the share of its demand that takes route r
    b[v, f]  from 0 to 1: whether node v has a licence for function f

    minimise    the cost of y
    subject to  the load of y <= the limit, on each arc and each node resource           (capacity rows)
                sum over v of b[v, f] <= max_sites[f]                                    (licence rows)
                the share of demand d that runs position p of its chain on v <= b[v, f]  (linking rows)
                each demand's y add up to 1                                              (demand rows)

A triple (d, p, v) is an *assignment*. Its number is its place in a flattened array of shape (demands, longest chain +
1, nodes), whose extra position is not used here. Its linking row is added only once it is violated. In the names below,
a *link* is such a row, and never a link of the network.

Capacity and licence rows are *soft*: they may be exceeded at a penalty, so the program is feasible whatever routes it
has. A demand with only one route is a constant, and stays out of the program.

`routes.assignments` has shape (routes, assignments), and `routes.loads` (routes, resources). The resources start with
the *network resources*, which are the arcs and the nodes' resources, such as cpu. They end with a *pool* for each site,
flattened from (nodes, functions), whose load is the rate that the function processes there. The *pricer* finds cheapest
routes, and has the network resources' `limits`. A *dive* (`diving.py`) rounds the solution by fixing it step by step.
"""

from copy import copy, deepcopy
from dataclasses import dataclass
from math import inf
from typing import Any, Self

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.duals import DualPrices
from vnfgym.engine.magnitudes import chain_functions, typical_objective
from vnfgym.engine.resources import first_pool_resource
from vnfgym.engine.route_columns import RouteColumns, rejection_columns

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Program, Values
from ..exact.math_opt import Basis, Vertex, simplex
from .pricer import Pricer

_ROUTE_IDLE_ROUNDS = 4  # after which a route outside the basis is dropped
_LINK_IDLE_ROUNDS = 12  # after which a slack linking row is dropped
_MOST_NEW_LINKS = 3000  # linking rows in one round
_FIRST_PENALTY = 0.25  # at first, an overload of one mean demand's rate costs this times a typical demand's cost
_LICENCE_PENALTY = 0.05  # one licence too many is penalised like an overload of this share of all demands
_EXCESS_TOLERANCE = 1e-7  # a soft row's excess up to this counts as 0
_LINK_TOLERANCE = 1e-6  # a linking row is added only if it is violated by more than this
_ROUNDING_MARGIN = 1e-11  # a bound is lowered by this share of its terms, so that rounding cannot overstate it


@dataclass
class _BasisStatus:
    """Which variables, and which rows' slacks, were basic at the last optimum. The next solve starts there."""

    routes: BoolArray  # (routes,) y
    other_variables: BoolArray  # the excess of each soft row, and then b
    soft_rows: BoolArray  # the capacity rows, and then the licence rows
    linking_rows: BoolArray  # (links,)
    demand_rows: BoolArray  # (demands,)


class SimplexMaster:
    """The master, which column generation and the diving heuristics change in place."""

    # What the program is made of.
    routes: RouteColumns  # its columns; rejecting a demand counts as a route
    sites: BoolArray  # (nodes, functions) where functions may run: the upper bound of b
    fixed_sites: BoolArray  # (nodes, functions) the lower bound of b
    licences: Values  # (functions,) the most sites that each may have
    limited: Indices  # the network resources (arcs and node resources) that have a limit
    capacities: Values  # (limited,) their limits, which a diving heuristic may lower
    links: Indices  # the assignments that have a linking row
    penalty: float  # for exceeding a soft row, that is, a capacity or licence row

    # Its last solution.
    shares: Values  # (routes,) y
    licence_shares: Values  # (nodes, functions) b
    excess: Values  # (soft rows,) by how much each is exceeded, in mean demand rates or in licences
    value: float  # the objective, with the penalties
    penalties_paid: float  # the part of `value` that is due to the excess
    network_prices: Values  # (network resources,) the duals of the capacity rows, and 0 where there is no limit
    link_prices: Values  # (links,) the duals of the linking rows

    def __init__(self, pricer: Pricer, sites: BoolArray, history: list[RouteColumns]) -> None:
        """Start with only the columns that reject a demand, if any. All routes ever added also go to `history`."""
        problem = pricer.problem
        self.pricer = pricer
        self.num_demands = len(problem.demands)
        self.all_demands = np.ones(self.num_demands, bool)  # a mask for callers that take a subset of the demands
        self.routes = rejection_columns(pricer.router)
        self.sites = sites.copy()
        self.fixed_sites = np.zeros(sites.shape, bool)
        self.licences = np.minimum(problem.functions["max_sites"], len(problem.nodes))
        self.limited = np.flatnonzero(np.isfinite(pricer.limits))
        self.capacities = pricer.limits[self.limited]
        self.links = np.zeros(0, np.int64)
        self.penalty = _FIRST_PENALTY

        self.shares = np.ones(len(self.routes))  # so far, a rejection is its demand's only column
        self.licence_shares = np.zeros(sites.shape)
        self.excess = np.zeros(0)
        self.value = inf
        self.penalties_paid = 0.0
        self.network_prices = np.zeros(len(pricer.limits))
        self.link_prices = np.zeros(0)

        self._history = history
        history.append(self.routes)
        self._route_idle_rounds = np.zeros(len(self.routes), np.int64)
        self._link_idle_rounds = np.zeros(0, np.int64)
        # (demands, longest chain + 1) the function at each position, padded to the layout of the assignments
        self._chains = np.pad(chain_functions(problem), ((0, 0), (0, 1)), constant_values=NONE)
        # GLOP gets costs and loads in units of a typical demand's, to suit its tolerances.
        self._cost_unit = typical_objective(problem, problem.demands) / self.num_demands
        self._rate_unit = float(problem.demands["rate"].mean())
        self._num_soft_rows = len(self.limited) + len(self.licences)
        # The first basis has one route for each demand, and the slack of every inequality.
        self._basis = _BasisStatus(
            routes=np.ones(len(self.routes), bool),
            other_variables=np.zeros(self._num_soft_rows + sites.size, bool),
            soft_rows=np.ones(self._num_soft_rows, bool),
            linking_rows=np.zeros(0, bool),
            demand_rows=np.zeros(self.num_demands, bool),
        )

    def copy(self) -> Self:
        """Return a master that can change without changing this one. The two share their history of routes."""
        clone = copy(self)
        # Only these are ever changed in place.
        clone.network_prices = self.network_prices.copy()
        clone.sites = self.sites.copy()
        clone._basis = deepcopy(self._basis)
        return clone

    @property
    def is_exceeded(self) -> bool:
        """Whether the last solution exceeds a capacity, or a number of licences."""
        return bool((self.excess > _EXCESS_TOLERANCE).any())

    @property
    def lacks_licences(self) -> BoolArray:
        """(functions,) Whether each function has more possible sites than licences."""
        return np.asarray(self.sites.sum(axis=0) > self.licences)

    # Changing the program

    def add_routes(self, new: RouteColumns) -> None:
        """Add routes. A demand's first route takes all of the demand."""
        self._history.append(new)
        is_first = self.routes_per_demand()[new.demands] == 0
        self.routes = self.routes + new
        self.shares = np.append(self.shares, is_first)
        self._route_idle_rounds = np.append(self._route_idle_rounds, np.zeros(len(new), np.int64))
        self._basis.routes = np.append(self._basis.routes, is_first)

    def keep_routes(self, is_kept: BoolArray) -> None:
        """Drop the routes for which the mask is false."""
        kept = np.flatnonzero(is_kept)
        self.routes = self.routes[kept]
        self.shares = self.shares[kept]
        self._route_idle_rounds = self._route_idle_rounds[kept]
        self._basis.routes = self._basis.routes[kept]

    def drop_idle(self) -> None:
        """Drop the routes and the linking rows that have played no part in the last few solutions."""
        self.keep_routes((self._route_idle_rounds < _ROUTE_IDLE_ROUNDS) | self.routes.is_rejection)
        self._keep_links(self._link_idle_rounds < _LINK_IDLE_ROUNDS)

    def close_sites(self, closed: BoolArray) -> None:
        """Forbid these sites, and drop the routes through them. A demand may then have no route."""
        self.sites &= ~closed
        site_loads = self.routes.loads[:, first_pool_resource(self.pricer.problem) :]
        self.keep_routes(site_loads @ (~self.sites).ravel() == 0)
        is_undecided = self.sites & self.lacks_licences  # other sites need no linking rows
        self._keep_links(is_undecided.ravel()[self._sites_of(self.links)])

    def add_violated_links(self) -> int:
        """Add the linking rows that the last solution violates most, and return their number."""
        if not self.lacks_licences.any():
            return 0
        num_nodes, num_functions = self.sites.shape
        # The assignments that the solution uses are the `indices` of this one sparse row, and their shares its `data`.
        in_use = csr_array(csr_array(self.shares[None]) @ self.routes.assignments)
        is_position = self._chains.ravel()[in_use.indices // num_nodes] != NONE  # leaves out the extra position
        assignments = in_use.indices[is_position].astype(np.int64)
        sites = self._sites_of(assignments)
        violations = in_use.data[is_position] - self.licence_shares.ravel()[sites]
        is_violated = (violations > _LINK_TOLERANCE) & self.lacks_licences[sites % num_functions]
        candidates = np.flatnonzero(is_violated & ~np.isin(assignments, self.links))

        demands = assignments[candidates] // (self._chains.shape[1] * num_nodes)
        unlicensed_rates = violations[candidates] * self.pricer.problem.demands["rate"][demands]
        worst_first = candidates[np.argsort(-unlicensed_rates, kind="stable")]
        new = assignments[worst_first[:_MOST_NEW_LINKS]]
        self.links = np.append(self.links, new)
        self.link_prices = np.append(self.link_prices, np.zeros(len(new)))
        self._link_idle_rounds = np.append(self._link_idle_rounds, np.zeros(len(new), np.int64))
        self._basis.linking_rows = np.append(self._basis.linking_rows, np.ones(len(new), bool))
        return len(new)

    def _keep_links(self, is_kept: BoolArray) -> None:
        self.links = self.links[is_kept]
        self.link_prices = self.link_prices[is_kept]
        self._link_idle_rounds = self._link_idle_rounds[is_kept]
        self._basis.linking_rows = self._basis.linking_rows[is_kept]

    # Solving it

    def solve(self, deadline: float) -> bool:
        """Solve the program from the last basis, and return whether it ended in time. Each demand must have a route."""
        has_choice = self.routes_per_demand() > 1  # (demands,)
        is_variable = has_choice[self.routes.demands]  # (routes,)
        basis = self._basis
        start = Basis(
            variables=np.concatenate([basis.routes[is_variable], basis.other_variables]),
            rows=np.concatenate([basis.soft_rows, basis.linking_rows, basis.demand_rows[has_choice]]),
        )
        vertex = simplex(self._program(has_choice, is_variable), start, deadline)  # the optimum's values, duals, basis
        if vertex is None:
            return False
        previous_value = self.value
        self._read_solution(vertex, is_variable)
        self._read_basis(vertex.basis, has_choice, is_variable)

        # A route is idle while it is not basic, and a linking row while its slack is basic. The idle counts rise only
        # if the value has changed, because dropping routes during a stall could make column generation cycle.
        rounds = 1 if abs(self.value - previous_value) > 1e-9 * self.value else 0
        self._route_idle_rounds = np.where(basis.routes, 0, self._route_idle_rounds + rounds)
        self._link_idle_rounds = np.where(basis.linking_rows, self._link_idle_rounds + rounds, 0)
        return True

    def _program(self, has_choice: BoolArray, is_variable: BoolArray) -> Program:
        """Return the linear program, whose variables are y, the soft rows' excesses, and b.

        `has_choice` marks the demands with several routes, and `is_variable` their routes. Only those get a y.
        """
        routes = self.routes
        variable_routes = np.flatnonzero(is_variable)
        demands = np.flatnonzero(has_choice)
        num_links = len(self.links)
        loads = csr_array(routes.loads[:, self.limited] / self._rate_unit)
        linked_shares = routes.assignments[:, self.links]
        excess = -eye_array(self._num_soft_rows, format="csr")
        sum_over_nodes = np.tile(np.eye(len(self.licences)), len(self.sites))  # (functions, nodes * functions)
        # The row of a function with enough licences for all its sites stays empty.
        licences_used = csr_array(sum_over_nodes * self.lacks_licences[:, None])
        link_entries = (np.arange(num_links), self._sites_of(self.links))
        linked_licences = csr_array((-np.ones(num_links), link_entries), shape=(num_links, self.sites.size))
        blocks: list[list[Any]] = [
            [loads[variable_routes].T, excess[: len(self.limited)], None],  # capacity rows
            [None, excess[len(self.limited) :], licences_used],  # licence rows
            [linked_shares[variable_routes].T, None, linked_licences],  # linking rows
            [routes.serving(self.num_demands)[demands][:, variable_routes], None, None],  # demand rows
        ]

        # What the demands with only one route take moves to the right sides.
        constant_shares = np.where(is_variable, 0.0, 1.0)
        spare_capacities = self.capacities / self._rate_unit - constant_shares @ loads
        right_sides = np.concatenate([spare_capacities, self.licences, -(constant_shares @ linked_shares)])
        route_costs = routes.costs[variable_routes] / self._cost_unit
        num_unbounded = len(variable_routes) + self._num_soft_rows
        return Program(
            cost=np.concatenate([route_costs, self._penalties(), np.zeros(self.sites.size)]),
            lower=np.concatenate([np.zeros(num_unbounded), self.fixed_sites.ravel()]),
            upper=np.concatenate([np.full(num_unbounded, inf), self.sites.ravel()]),
            matrix=csr_array(block_array(blocks, format="csr")),
            row_lower=np.concatenate([np.full(len(right_sides), -inf), np.ones(len(demands))]),
            row_upper=np.concatenate([right_sides, np.ones(len(demands))]),
        )

    def _penalties(self) -> Values:
        """Return the cost of a unit of excess in each soft row."""
        weights = np.repeat([1.0, _LICENCE_PENALTY * self.num_demands], [len(self.limited), len(self.licences)])
        return np.asarray(self.penalty * weights)

    def _read_solution(self, vertex: Vertex, is_variable: BoolArray) -> None:
        num_y = np.count_nonzero(is_variable)
        y, self.excess, b = np.split(vertex.values, [num_y, num_y + self._num_soft_rows])
        self.shares = np.ones(len(self.routes))
        self.shares[is_variable] = y
        self.licence_shares = b.reshape(self.sites.shape)
        self.penalties_paid = float(self._penalties() @ self.excess * self._cost_unit)
        self.value = float(self.routes.costs @ self.shares) + self.penalties_paid

        # `vertex.prices` has what one more unit of each row's left side costs. They are converted back from GLOP's
        # units.
        duals = np.maximum(0, vertex.prices) * self._cost_unit
        self.network_prices[self.limited] = duals[: len(self.limited)] / self._rate_unit
        self.link_prices = duals[self._num_soft_rows : self._num_soft_rows + len(self.links)]

    def _read_basis(self, optimal: Basis, has_choice: BoolArray, is_variable: BoolArray) -> None:
        basis = self._basis
        basis.routes = np.ones(len(self.routes), bool)  # a demand's only route counts as basic
        basis.routes[is_variable], basis.other_variables = np.split(optimal.variables, [np.count_nonzero(is_variable)])
        basis.demand_rows = np.zeros(self.num_demands, bool)
        row_ends = [self._num_soft_rows, self._num_soft_rows + len(self.links)]
        basis.soft_rows, basis.linking_rows, basis.demand_rows[has_choice] = np.split(optimal.rows, row_ends)

    # Reading it

    def routes_per_demand(self) -> Indices:
        return np.bincount(self.routes.demands, minlength=self.num_demands)

    def dual_prices(self) -> DualPrices:
        """Return the last solution's duals, in the form that the pricer takes.

        A linking row's dual is paid by one demand alone. Such prices go into `own`, which has one for each assignment.
        """
        if not self.link_prices.any():
            return self.pricer.dual_prices(self.network_prices, self.sites)
        own = np.zeros((*self._chains.shape, len(self.sites)))
        own.ravel()[self.links] = self.link_prices
        return self.pricer.dual_prices(self.network_prices, self.sites, own)

    def route_prices(self) -> Values:
        """Return the cost of each of the master's routes, plus what it pays at the last duals."""
        for_loads = self.routes.loads[:, : len(self.network_prices)] @ self.network_prices
        for_licences = self.routes.assignments[:, self.links] @ self.link_prices
        return np.asarray(self.routes.costs + for_loads + for_licences)

    def lagrangian_bound(self, least_prices: Values) -> float:
        """Return a lower bound on the cost of any solution that uses only `sites`.

        `least_prices` has a lower bound on the price of each demand's cheapest route at the last duals. The result is
        their sum, less each capacity times its dual, less what each function's licences can collect. A licence on a
        site collects the duals of that site's linking rows, so the licences go to the best-paid sites.
        """
        paid = np.bincount(self._sites_of(self.links), self.link_prices, self.sites.size).reshape(self.sites.shape)
        best_paid_first = -np.sort(-paid, axis=0)
        gets_licence = np.arange(len(paid))[:, None] < self.licences
        # This takes the true limits, which no dive has lowered, with the tiny excess that the solution checker allows.
        capacities_worth = self.network_prices[self.limited] @ self.pricer.limits[self.limited] * TOLERANCE_FACTOR
        refund = capacities_worth + (best_paid_first * gets_licence).sum()
        return float(least_prices.sum() * (1 - _ROUNDING_MARGIN) - refund * (1 + _ROUNDING_MARGIN))

    def _sites_of(self, assignments: Indices) -> Indices:
        """Return each assignment's site, as an index into a flattened array of shape (nodes, functions)."""
        num_nodes, num_functions = self.sites.shape
        demand_and_position, node = np.divmod(assignments, num_nodes)
        return np.asarray(node * num_functions + self._chains.ravel()[demand_and_position])
