"""Pricing by an integer program for each demand (Huin et al., equations 11 to 16, 21 and 22).

It is the rival of pricing by Dijkstra's algorithm in their paper, and finds routes of the same price.
"""

from dataclasses import replace
from math import inf

import numpy as np

from vnfgym.engine.duals import DualPrices
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.engine.routes import write_steps
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.back_ends import optimise
from ..exact.controls import Controls
from ..exact.layered import LayeredFormulation
from ..exact.linear import Indices, Values
from .pricer import Pricer

_NEGLIGIBLE = 1e-9  # of the greatest cost. A smaller one is noise from the master's duals, and is left out.


class IlpPricer(Pricer):
    def __init__(self, router: SingleDemandRouter, controls: Controls) -> None:
        super().__init__(router)
        self._controls = controls._replace(back_end="highs", may_switch=True)
        # The master has a column for rejection, so pricing looks for routes alone.
        self._instance = replace(router.instance, objective=replace(router.instance.objective, rejection=None))

    def price(self, prices: DualPrices, demands: Indices, cutoffs: Values) -> tuple[Values, Values]:
        found, floors = np.full(len(demands), inf), np.zeros(len(demands))
        for place, index in enumerate(demands.tolist()):
            demand = self._instance.demands[index]
            formulation = LayeredFormulation(replace(self._instance, demands=[demand]))
            costs = self._priced_costs(formulation, prices, index)
            model = formulation.model.with_costs(np.where(costs < _NEGLIGIBLE * costs.max(initial=0), 0.0, costs))
            solved = optimise(model, {}, self._controls)
            floors[place] = min(solved.bound, cutoffs[place])  # the cutoff may be the price of rejection
            if solved.values is not None and (price := costs @ solved.values) < cutoffs[place]:
                route = formulation.routes(solved.values)[demand.id]
                assert route is not None
                found[place] = price
                write_steps(route, formulation.tables.arc, self._steps[index])
        return found, floors

    def _priced_costs(self, formulation: LayeredFormulation, prices: DualPrices, index: int) -> Values:
        """The cost of each variable with the master's prices added. It also forbids the closed sites in the model."""
        model, tables = formulation.model, formulation.tables
        shared = split_resources(self.router.encoded, prices.resources)
        [flow] = formulation.flows
        demand, costs = flow.demand, model.matrices().cost
        costs[flow.crossings] += demand.rate * shared.arcs[flow.arcs]
        costs[flow.crossings] += demand.transit_cpu * shared.nodes[tables.tail[flow.arcs], CPU]
        for step in flow.steps:
            costs[step.variables] += demand.rate * tables.cpu_per_rate[step.function] * shared.nodes[step.hosts, CPU]
            if len(prices.own):
                costs[step.variables] += prices.own[index, step.position, step.hosts]
            is_closed = np.isinf(shared.pools[step.hosts, step.function])
            model.add(model.rows(int(is_closed.sum()), upper=0), step.variables[is_closed])
        return costs
