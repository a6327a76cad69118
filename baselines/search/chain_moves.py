"""Moves of a whole chain of sites at once, for instances on which no site ever needs a second function instance.

A *site* is a network function on a node. Where nodes hold few functions, a chain is spread over several nodes, and
moving one site alone makes every route longer. A chain move draws one demand, closes some or none of the sites that it
uses, and opens those of its cheapest route when new sites are on offer at a discount. The discount stands for the other
demands, which would share the cost.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.duals import PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.resources import join_resources, split_resources
from vnfgym.engine.route_table import describe_routes
from vnfgym.engine.routes import SERVED, STEP
from vnfgym.engine.routing.label_setting import QUICK

_ADDING_CHANCE = 0.3  # that a move closes nothing
_WHOLE_CHAIN_CHANCE = 0.5  # that any other closes all the demand's sites, and not a run of them
_COST_NOISE = 0.5  # the sigma of the log-normal noise on the cost of each new site
_TIE_BREAK = 1e-6  # the cost of a new site that is free, as a share of a typical demand's cost


class ChainMoves:
    """Draws chain moves for the current routes of a `LocalSearch`, without applying them."""

    def __init__(self, search: LocalSearch, rng: np.random.Generator) -> None:
        self._search = search
        self._rng = rng
        self._chains = chain_functions(search.problem)  # (demands, longest chain), padded with NONE
        self._results = np.zeros(len(self._chains), PRICING_RESULT)
        self._steps = np.zeros((len(self._chains), search.router.width), STEP)

    def draw(self) -> BoolArray | None:
        """Return the (nodes, functions) sites that are open after a random move, or `None` if it came to nothing."""
        search = self._search
        problem = search.problem
        demand = int(self._rng.integers(len(self._chains)))
        closing = self._draw_closing(demand)
        sites = search.open_sites & ~closing

        prices = self._prices(sites, closing, problem.demands["rate"][demand])
        self._results["price"][demand] = inf  # the price to beat
        price_demands(*search.router.arrays, prices, QUICK, (demand, demand + 1), self._results, self._steps)
        if self._results["price"][demand] == inf:
            return None
        hosts = describe_routes(search.router, np.array([demand]), self._steps[demand : demand + 1]).hosts[0]
        sites[hosts[hosts != NONE], self._chains[demand, hosts != NONE]] = True

        fits = (sites.sum(axis=1) <= problem.nodes["slots"]).all()
        has_licences = (sites.sum(axis=0) <= problem.functions["max_sites"]).all()
        return sites if fits and has_licences and (sites != search.open_sites).any() else None

    def _draw_closing(self, demand: int) -> BoolArray:
        search = self._search
        routes = search.solution.routes
        closing = np.zeros_like(search.open_sites)
        length = search.problem.demands["length"][demand]
        if routes.outcomes[demand] == SERVED and length and self._rng.random() >= _ADDING_CHANCE:
            first, last = np.sort(self._rng.integers(length, size=2))
            run = slice(length) if self._rng.random() < _WHOLE_CHAIN_CHANCE else slice(first, last + 1)
            hosts = describe_routes(search.router, np.array([demand]), routes.steps[demand : demand + 1]).hosts[0]
            closing[hosts[run], self._chains[demand, run]] = True
        return closing

    def _prices(self, kept: BoolArray, closing: BoolArray, rate: float) -> DualPrices:
        """Return the search's prices, with the kept sites free, and the discounted cost on each that could open."""
        search = self._search
        problem = search.problem
        slots = problem.nodes["slots"]
        activation = search.activation_costs * ~kept.any(axis=1) / np.clip(slots, 1, kept.shape[1])
        costs: FloatArray = search.site_costs + activation[:, None] + _TIE_BREAK * problem.header["demand_cost"]
        discount = len(self._chains) ** -self._rng.random()
        site_prices = discount * costs * self._rng.lognormal(0, _COST_NOISE, costs.shape) / rate
        could_open = search.possible_sites & ~closing & (kept.sum(axis=1) < slots)[:, None]
        current = split_resources(problem, search.solution.resources["price"])
        pools = np.where(kept, current.pools, np.where(could_open, site_prices, inf))
        return DualPrices(join_resources(problem, arcs=current.arcs, nodes=current.nodes, pools=pools))
