"""Column generation for the route LP.

Any duals give a Lagrangian bound: every demand takes its cheapest route at their prices, and every integer variable
its cheaper end. So a bound is proven after each round of pricing, however far the master is from its optimum.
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
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_table import RouteTable
from vnfgym.engine.routes import SERVED, STEP
from vnfgym.engine.routing.label_setting import THOROUGH
from vnfgym.engine.single_demand import SingleDemandRouter

from ...exact.linear import Values
from ...lp.placement_model import Box, PlacementModel
from ...lp.route_columns import RouteColumns, columns_of_routes, rejection_columns
from .cuts import Separator
from .master import Duals, Master, first_master
from .multipliers import ROW, Simplices, columns_of, descend

_MOST_MARKS = 2_000_000
_MARGIN = 1e-10  # of the size of a bound's terms, for rounding


class Round(NamedTuple):
    master: Master
    bound: float  # for every solution within the box
    prices: DualPrices


def suits_route_lp(router: SingleDemandRouter) -> bool:
    """Pricing proves nothing where the layers leave out some order of a chain."""
    demands, nodes = router.encoded.demands, len(router.encoded.nodes)
    marks = len(demands) * (demands["length"].max(initial=1) + 1) * nodes
    return bool(demands["every_order"].all() and 0 < marks <= _MOST_MARKS)


def prepare_route_lp(router: SingleDemandRouter) -> None:
    """Compile its kernels now, outside any time limit, so that a worker finds them in the cache."""
    none, nothing = np.zeros(0, np.int64), np.zeros(0)
    columns_of_routes(router, none, np.zeros((0, 1), STEP))
    columns = columns_of(csr_array((0, 0)), nothing, nothing)
    descend(columns, nothing, nothing, columns, Simplices(none, none, nothing), np.zeros(0, ROW), 0)


class RouteLp:
    def __init__(self, router: SingleDemandRouter, frame: PlacementModel) -> None:
        self.router, self.frame, problem = router, frame, router.encoded
        self.separator = Separator(problem, frame)
        self._rejection = np.full(len(problem.demands), inf)
        if problem.header["may_reject"]:
            self._rejection = problem.header["weights"][REJECTION] * problem.demands["rate"]
        self._steps = np.zeros((len(problem.demands), router.width), STEP)

    def first_master(self, start: RouteTable | None) -> Master:
        """With a solution's routes, or with none."""
        served = np.zeros(0, np.int64) if start is None else np.flatnonzero(start.outcomes == SERVED)
        pool = columns_of_routes(self.router, served, self._steps[:0] if start is None else start.steps[served])
        return first_master(self.separator, pool + rejection_columns(self.router))

    def rounds(self, master: Master, box: Box) -> Iterator[Round]:
        """Price, add the routes found, and improve the master; for as long as the caller asks."""
        frame, pool = self.frame, master.pool
        closed = (box.upper[frame.counts] == 0) | (box.upper[frame.active] == 0)[:, None]
        box = Box(box.lower, box.upper.copy())
        box.upper[frame.counts[closed]] = box.lower[frame.counts[closed]]
        usable = pool.loads[:, pool.loads.shape[1] - closed.size :] @ closed.ravel() == 0
        if not np.bincount(pool.demands, usable, len(self._rejection)).all():
            bound, prices, routes = self._price(master, box, master.duals, closed)
            master = master.with_routes(routes, np.flatnonzero(usable))
            if bound == inf:
                yield Round(master, bound, prices)
        elif not usable.all():
            master = master.with_routes(pool[np.zeros(0, np.int64)], np.flatnonzero(usable))
        for number in count(1):
            master, duals = master.improved(box)
            bound, prices, routes = self._price(master, box, duals, closed)
            master = (master.with_residuals() if number % 3 == 0 else master).with_routes(routes)
            yield Round(master, bound, prices)

    def _price(
        self, master: Master, box: Box, duals: Duals, closed: BoolArray
    ) -> tuple[float, DualPrices, RouteColumns]:
        """The bound that these duals prove, and each demand's cheapest route unless the master has one as cheap."""
        problem, pool = self.router.encoded, master.pool
        constant, shared, own = self._tightened(master, box, duals)
        split_resources(problem, shared).pools[closed] = inf
        prices = DualPrices(shared, own)
        found = np.zeros(len(self._rejection), PRICING_RESULT)
        found["price"] = self._rejection
        np.minimum.at(
            found["price"], pool.demands, (pool.costs + pool.loads @ shared + pool.marks @ own.ravel()) * (1 - 1e-9)
        )
        price_demands(*self.router.arrays, prices, THOROUGH, (0, len(found)), found, self._steps)
        priced = np.flatnonzero(found["price"] < inf)
        return (
            constant + float(found["lower_bound"].sum()) * (1 - _MARGIN),
            prices,
            columns_of_routes(self.router, priced, self._steps[priced]),
        )

    def _tightened(self, master: Master, box: Box, duals: Duals) -> tuple[float, Values, Values]:
        """The bound's terms that have no route, and the prices of loads and of marks, after mending the duals.

        A small error in a reduced cost counts once for each unit of its variable's range, so it is moved to the
        variable's own row. Whatever is left of a node's activation is shared among the demands.
        """
        frame, rows, cuts = self.frame, duals.frame.copy(), duals.cuts
        base = frame.cost + duals.by_cut @ cuts.by_variable
        below_upper = master.variables < box.upper - 0.01
        reduced = base + rows @ frame.by_variable
        rows[frame.summed] += np.minimum(0, reduced * below_upper)[frame.totals]
        reduced = base + rows @ frame.by_variable
        unheld = (box.lower == 0) | (master.variables > box.lower + 0.01)
        error = np.where(np.where(reduced > 0, unheld, below_upper), reduced, 0)[frame.counts]
        rows[frame.pooled] = np.maximum(0, rows[frame.pooled] + error)
        reduced = base + rows @ frame.by_variable

        own = (duals.by_cut @ cuts.by_mark).reshape(self.separator.shape)
        spare = np.maximum(0, reduced[frame.active]) * (box.lower[frame.active] == 0)
        own[:, -1] += spare / len(own)
        reduced[frame.active] -= spare
        terms = np.concatenate(
            [np.minimum(reduced * box.lower, reduced * box.upper), -rows * frame.row_upper, -duals.by_cut * cuts.upper]
        )
        return float(terms.sum() - _MARGIN * np.abs(terms).sum()), rows @ frame.by_load, own
