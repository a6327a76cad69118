"""Pricing for `column-generation`: shared trees first, and the exact router where a tour breaks a rule."""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.commodity_groups import commodity_keys, constant_prices, groups_of, price_groups, relax_groups
from vnfgym.engine.duals import NO_OWN_PRICES, PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.resources import join_resources, network_limits, split_network_resources
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.label_setting import THOROUGH
from vnfgym.engine.routing.layered_paths import new_layered_graph
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.linear import Indices, Values
from ..lp.route_columns import RouteColumns, columns_of_routes


class Pricer:
    def __init__(self, router: SingleDemandRouter) -> None:
        self.router, problem = router, router.encoded
        self.limits = network_limits(problem)
        self._tours, self._kin = new_layered_graph(problem), commodity_keys(problem)
        self._everyone = groups_of(np.arange(len(self._kin)), self._kin)
        self._steps = np.zeros((len(problem.demands), router.width), STEP)

    def prepare(self) -> None:
        """Compile its kernels now, outside any time limit, so that a worker finds them in the cache."""
        none, prices = (
            np.zeros(0, np.int64),
            self.prices(np.zeros(len(self.limits)), self.router.encoded.pools["allowed"]),
        )
        self.price(prices, none, np.zeros(0))
        price_demands(*self.router.arrays, prices, THOROUGH, (0, 0), np.zeros(0, PRICING_RESULT), self._steps)
        self.routes(none)
        self.relaxed(np.zeros(len(self.limits)), self.router.encoded.pools["allowed"])

    def prices(self, tolls: Values, sites: BoolArray, own: Values | None = None) -> DualPrices:
        """With these tolls on the resources, and functions only where `sites` is true."""
        problem = self.router.encoded
        resources = join_resources(problem, *split_network_resources(problem, tolls), pools=np.where(sites, 0.0, inf))
        return DualPrices(resources, NO_OWN_PRICES if own is None else own)

    def price(self, prices: DualPrices, demands: Indices, cutoffs: Values) -> tuple[Values, Values]:
        """For these demands: the price of a route below the cutoff, or `inf`; and a price that no route is below."""
        found = np.zeros(len(self._kin), PRICING_RESULT)
        found["price"][demands], kin = cutoffs, self._kin[demands]
        if len(prices.own):
            kin = np.where(np.asarray(prices.own.any(axis=(1, 2)))[demands], len(self._kin) + demands, kin)
        engine = self.router.engine
        price_groups(engine.problem, engine.state, self._tours, prices, groups_of(demands, kin), found, self._steps)
        for demand in demands[(found["price"][demands] == cutoffs) & (found["lower_bound"][demands] < inf)].tolist():
            price_demands(*self.router.arrays, prices, THOROUGH, (demand, demand + 1), found, self._steps)
        return found["price"][demands], found["lower_bound"][demands]

    def routes(self, demands: Indices) -> RouteColumns:
        """Those that the last pricing found for these demands."""
        width = 16
        while width < self._steps.shape[1] and not (self._steps["arc"][demands, :width] == NONE).any(axis=1).all():
            width *= 2
        return columns_of_routes(self.router, demands, np.ascontiguousarray(self._steps[demands, :width]))

    def relaxed(self, tolls: Values, sites: BoolArray) -> tuple[float, Values]:
        """What all demands' shortest tours through these sites cost at these tolls, and their load on each resource."""
        loads, steady = np.zeros((2, len(tolls))), constant_prices(self.router.encoded, tolls)
        prices = self.prices(tolls, sites)
        return relax_groups(self.router.engine.problem, self._tours, prices, steady, self._everyone, loads), loads[0]
