"""The pricing problem of column generation as an integer program for each demand, for the option `pricing="ilp"`.

It comes from Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning" (equations 11 to 16, 21 and 22),
who compare it with pricing by Dijkstra's algorithm. Both find routes of the same price. The program is the arc-flow
model on a layered graph, for one demand alone, with the master's dual prices added to its costs. The *master* is the
linear program that chooses among the routes found so far. A demand's *cutoff* is the price that a new route must beat:
just under that of the demand's cheapest column in the master.

The layered graph has a copy of the network for each number of the chain's functions that have run. A route's price is
its cost plus the dual prices of what it takes. `DualPrices.resources` has those of the shared capacities, and
`DualPrices.own`, of shape (demands, positions + 1, nodes) or empty, those that one demand pays to run a position on a
node. A *position* is a place in the demand's chain, and the extra one is not used here.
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

_NEGLIGIBLE = 1e-9  # a cost below this share of the greatest is noise from the master's duals, and is left out


class IlpPricer(Pricer):
    """A pricer that finds each route with HiGHS."""

    def __init__(self, router: SingleDemandRouter, controls: Controls) -> None:
        super().__init__(router)
        # With `may_switch`, CP-SAT takes over a model whose numbers are too extreme for HiGHS.
        self._controls = controls._replace(back_end="highs", may_switch=True)
        # The master has a column for rejection, so pricing looks for routes alone.
        self._instance = replace(router.instance, objective=replace(router.instance.objective, rejection=None))

    def price(self, prices: DualPrices, demands: Indices, cutoffs: Values) -> tuple[Values, Values]:
        """Return the price of each demand's route below its cutoff, or `inf`; and a lower bound on its price.

        `demands` has indices. Each route found goes into its demand's row of `_steps`, where `Pricer.routes` reads it.
        """
        route_prices = np.full(len(demands), inf)
        lower_bounds = np.zeros(len(demands))
        for row, index in enumerate(demands.tolist()):
            demand = self._instance.demands[index]
            formulation = LayeredFormulation(replace(self._instance, demands=[demand]))
            self._forbid_closed_sites(formulation, prices)
            costs = self._priced_costs(formulation, prices, index)
            is_negligible = costs < _NEGLIGIBLE * costs.max(initial=0)
            model = formulation.model.with_costs(np.where(is_negligible, 0.0, costs))
            solved = optimise(model, hint={}, controls=self._controls)
            # The model's bound covers only routes. Rejecting the demand may be cheaper, and costs at least the cutoff.
            lower_bounds[row] = min(solved.bound, cutoffs[row])
            if solved.values is None:  # the solver found no route
                continue
            price = costs @ solved.values
            if price < cutoffs[row]:
                route = formulation.routes(solved.values)[demand.id]
                assert route is not None  # `None` would be a rejection
                route_prices[row] = price
                write_steps(route, formulation.tables.arc, self._steps[index])  # `arc` maps two node ids to an index
        return route_prices, lower_bounds

    def _forbid_closed_sites(self, formulation: LayeredFormulation, prices: DualPrices) -> None:
        """Add rows that keep each function off the nodes where its price is `inf`.

        `Pricer.dual_prices` makes every other such price 0, so these prices add nothing to the costs.
        """
        model = formulation.model
        site_prices = split_resources(self.problem, prices.resources).pools  # (nodes, functions)
        [flow] = formulation.flows  # the variables of the model's only demand
        for step in flow.steps:  # a step runs one position of the chain, and has a variable for each possible host
            is_closed = np.isinf(site_prices[step.hosts, step.function])
            # Each of those variables gets a row of its own: variable <= 0.
            model.add(model.rows(int(is_closed.sum()), upper=0), step.variables[is_closed])

    def _priced_costs(self, formulation: LayeredFormulation, prices: DualPrices, index: int) -> Values:
        """Return the cost of each variable in the model of the demand `index`, with the dual prices added."""
        tables = formulation.tables  # the instance as arrays
        shared = split_resources(self.problem, prices.resources)  # `arcs` is (arcs,), and `nodes` (nodes, resources)
        cpu_prices = shared.nodes[:, CPU]
        [flow] = formulation.flows
        demand = flow.demand
        costs = formulation.model.matrices().cost
        # `crossings` has a variable for each layer and each of `flow.arcs`. Forwarding takes cpu on the arc's tail.
        costs[flow.crossings] += demand.rate * shared.arcs[flow.arcs]
        costs[flow.crossings] += demand.transit_cpu * cpu_prices[tables.tail[flow.arcs]]
        for step in flow.steps:
            costs[step.variables] += demand.rate * tables.cpu_per_rate[step.function] * cpu_prices[step.hosts]
            if len(prices.own):
                costs[step.variables] += prices.own[index, step.position, step.hosts]
        return costs
