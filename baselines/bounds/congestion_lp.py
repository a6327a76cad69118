"""The least congestion that a set of sites allows if demands may be split, by column generation.

A *site* is a node that may run the instance's one function. The *congestion* of a routing is the highest load of any
capacity, divided by its limit. With a share x[r] for each route r over the sites, the linear program is

    minimise    c
    subject to  sum over the routes of a demand of x[r] = 1
                sum over all routes of load[r, k] x[r] <= c limit[k]      for each capacity k; its price is p[k]

Any prices p of at least 0 give a lower bound on c: what the demands' cheapest routes pay, divided by `p @ limit`. If
that is above 1, no solution uses only these sites. That is a *metric inequality* (Onaga and Kakusho, 1971; Iri, 1971).
The routes keep every rule that concerns one demand alone, so a simple path never visits a site and turns back.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array

from vnfgym.engine.arrays import FloatArray, Records
from vnfgym.engine.duals import PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.resources import join_resources
from vnfgym.engine.route_columns import RouteColumns, columns_of_routes
from vnfgym.engine.route_table import RouteTable, new_route_table, trimmed
from vnfgym.engine.routes import SERVED, STEP
from vnfgym.engine.routing.label_setting import THOROUGH
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Program

MOST_CONGESTION = TOLERANCE_FACTOR * (1 + 1e-9)  # of a valid solution, with a margin for rounding
_MOST_ROUNDS = 60  # of pricing
_CONVERGED_GAP = 1e-5  # between the congestion and its lower bound
_SMOOTHING = 0.5  # routes are priced at this share of the best prices so far, plus the rest of the program's
_HOP_PRICE = 1e-6  # each arc's price is raised by this share of the mean, so that routes over free arcs are short


class Congestion(NamedTuple):
    """What is known of a set of sites."""

    lower_bound: float  # on the congestion; `inf` if some demand has no route
    prices: FloatArray  # (resources,) that prove it
    routes: RouteTable | None  # each demand's main route in a split routing that fits, if one was found


class CongestionLp:
    """Solves the program for one set of sites after another."""

    def __init__(self, router: SingleDemandRouter) -> None:
        self._router = router
        problem = router.encoded
        function = problem.functions[0]
        site_limit = max(1, function["max_per_node"]) * function["capacity"]
        limits = join_resources(problem, problem.arcs["capacity"], problem.node_limits, inf, site_limit)
        self._rows = np.flatnonzero((limits > 0) & (limits < inf))  # no route takes from a capacity of 0
        self.limits: FloatArray = np.where(limits < inf, limits, 0.0)  # (resources,) 0 where there is never a price
        self._even_prices: FloatArray = np.zeros(len(limits))  # (resources,) the same for each whole capacity
        self._even_prices[self._rows] = 1 / limits[self._rows] / len(self._rows)
        self._steps = np.zeros((len(problem.demands), router.width), STEP)

    def solve(self, sites: Indices, first_prices: FloatArray, deadline: float) -> Congestion:
        """Work until the sites are ruled out, the program is solved, or the deadline (a `time.time()`) has passed."""
        from ..exact.math_opt import Basis, simplex  # imported here, so that only the worker process loads OR-Tools

        num_demands = len(self._steps)
        prices = best_prices = self._at_sites(first_prices, sites)
        best_bound = 0.0
        columns = columns_of_routes(self._router, np.zeros(0, np.int64), self._steps[:0])
        basis = Basis(np.ones(1 + num_demands, bool), np.arange(len(self._rows) + num_demands) < len(self._rows))
        routes = None
        for _ in range(_MOST_ROUNDS):
            results = self._price(prices, sites)
            bound = float(results["lower_bound"].sum() / (prices @ self.limits))
            if bound > best_bound:
                best_bound, best_prices = bound, prices
            routed = np.flatnonzero(results["price"] < inf)
            if best_bound > MOST_CONGESTION or (not len(columns) and len(routed) < num_demands):
                break

            num_before = len(columns)
            columns = (columns + columns_of_routes(self._router, routed, self._steps[routed])).distinct()
            is_basic = np.pad(basis.variables, (0, 1 + len(columns) - len(basis.variables)))
            vertex = simplex(self._program(columns), basis._replace(variables=is_basic), deadline)
            if vertex is None:
                break
            basis = vertex.basis
            congestion = vertex.values[0]
            if congestion <= MOST_CONGESTION:
                routes = self._main_routes(columns, vertex.values[1:])
            if congestion - best_bound < _CONVERGED_GAP and congestion <= MOST_CONGESTION:
                break
            prices = np.zeros(len(self.limits))
            prices[self._rows] = np.maximum(0, vertex.prices[: len(self._rows)]) / self.limits[self._rows]
            if len(columns) > num_before:  # otherwise the smoothed prices have misled, and the program's own are tried
                prices = _SMOOTHING * best_prices + (1 - _SMOOTHING) * prices
            prices = self._at_sites(prices, sites)
        return Congestion(best_bound, best_prices, routes)

    def _price(self, prices: FloatArray, sites: Indices) -> Records:
        """Find each demand's cheapest route over these sites, and return a `PRICING_RESULT` for each."""
        closed = join_resources(self._router.encoded, pools=inf)
        closed[self._pools(sites)] = 0.0
        results = np.zeros(len(self._steps), PRICING_RESULT)
        results["price"] = inf  # the price to beat
        span = (0, len(results))
        price_demands(*self._router.arrays, DualPrices(prices + closed), THOROUGH, span, results, self._steps)
        return results

    def _pools(self, sites: Indices) -> Indices:
        """Return the sites' resources. Those of all nodes come last."""
        return len(self.limits) - len(self._router.encoded.nodes) + sites

    def _at_sites(self, prices: FloatArray, sites: Indices) -> FloatArray:
        """Return the prices with the small price on hops, without those of other sites, and scaled to a total of 1."""
        is_kept = join_resources(self._router.encoded, arcs=1.0, nodes=1.0)
        is_kept[self._pools(sites)] = 1.0
        kept = (prices + _HOP_PRICE * self._even_prices) * is_kept
        return np.asarray(kept / (kept @ self.limits))

    def _program(self, columns: RouteColumns) -> Program:
        """Return the program. The variables are c and the columns, and the rows the capacities and the demands."""
        num_rows = len(self._rows)
        num_demands = len(self._steps)
        shares = csr_array(columns.loads[:, self._rows].multiply(1 / self.limits[self._rows])).T
        blocks: list[list[Any]] = [[csr_array(-np.ones((num_rows, 1))), shares], [None, columns.serving(num_demands)]]
        return Program(
            cost=np.concatenate([[1.0], np.zeros(len(columns))]),
            lower=np.zeros(1 + len(columns)),
            upper=np.full(1 + len(columns), inf),
            matrix=csr_array(block_array(blocks)),
            row_lower=np.concatenate([np.full(num_rows, -inf), np.ones(num_demands)]),
            row_upper=np.concatenate([np.zeros(num_rows), np.ones(num_demands)]),
        )

    def _main_routes(self, columns: RouteColumns, shares: FloatArray) -> RouteTable:
        """Return the route of each demand that has the largest share. At a vertex, few demands are split."""
        table = new_route_table(*self._steps.shape)
        table.outcomes[:] = SERVED
        for column in np.argsort(shares)[np.count_nonzero(shares <= 0) :].tolist():  # the largest is written last
            steps = columns.steps[column]
            table.steps[columns.demands[column], : len(steps)] = steps
        return trimmed(table)
