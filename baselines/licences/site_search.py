"""Iterated local search (Lourenço, Martin and Stützle, 2003) over the nodes on which each function may run.

A function needs a *licence* for each node on which it runs, and such a node is a *site*. If there are fewer licences
than possible sites, the method `auto` runs this search in a worker process. Each iteration does this:

1. Descend by swaps, which move licences from one node to another. A facility location model ranks the swaps, and a
   Lagrangian bound on the cost of routing scores the sites that they lead to.
2. If the local optimum scores better than the best sites so far, route the demands through it by column generation.
3. Perturb the best sites by a few random swaps, to give the next start.

A set of sites is a boolean array of shape (nodes, functions), and a lower score is better. `partial_deadline(share,
deadline)` is the time at which that share of the time left will have passed. The callback sends a result to the main
process: a `Solution`, a lower bound, or a dict for the solution's `meta`.

The `ColumnSolver` does the routing, and keeps the best solution and bound. For given sites it solves a linear program
that splits each demand over its routes, and then rounds the result. The method `locate-route` is a published heuristic
that takes its sites from the facility location model alone.
"""

import time
from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import CPU, split_network_resources
from vnfgym.engine.subgradient import AscentParams
from vnfgym.problem import Instance, Solution

from ..columns.solver import ColumnSolver
from ..exact.controls import Controls, partial_deadline
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values
from ..exact.worker_jobs import ResultCallback
from ..lp.location import LocationModel
from ..lp.site_descent import IMPROVEMENT_FACTOR, ScoredSites, descend, score_by_ascent
from .locate_route import locate

# The most that each part may take of the time that then remains.
_LOCATE_ROUTE_SHARE = 0.25  # finding the sites of the method `locate-route`, in a search that starts from those
_BOUND_SHARE = 0.4  # proving a lower bound, in a search that does not
_FIRST_SITES_SHARE = 0.2  # the location model's own local search
_ITERATIONS_SHARE = 0.8  # steps 1 to 3

_RANDOM_SWAPS = 2  # in a perturbation; more lead further from the best sites
_SWAP_CANDIDATES = 200  # a random swap is drawn from this many of the most promising
_MOST_FAILURES = 30  # the search ends after this many iterations in a row without better sites

# Sites are scored by subgradient ascent on the capacities' prices. These are the length of its first step and the
# highest price, as multiples of a resource's *doubling price*, at which one use of it doubles a typical route's cost.
_PRICE_STEP = 0.05
_PRICE_CEILING = 4


def search_sites(
    instance: Instance, start: Solution | None, from_locate_route: bool, controls: Controls, callback: ResultCallback
) -> None:
    """Search, and send each better solution and bound to the callback.

    If `from_locate_route`, it first tries the sites of the method `locate-route`. Otherwise it first proves a bound.
    `auto` runs one search of each kind, and the two draw different random numbers. `start` is a solution to beat.
    """
    deadline = controls.deadline
    solver = ColumnSolver(instance, callback, start)
    search = _SiteSearch(solver)
    if from_locate_route:
        location_controls = controls._replace(deadline=partial_deadline(_LOCATE_ROUTE_SHARE, deadline))
        # Each demand counts once, whatever its rate. The second result is whether the sites are the model's optimum.
        sites, _ = locate(solver.problem, location_controls, weighted=False)
        search.try_sites(sites, deadline)
    else:
        # A quick lower bound, from a Lagrangian relaxation in which each demand runs its whole chain on one site.
        solver.prove_one_site_bound(partial_deadline(_BOUND_SHARE, deadline))
    search.try_sites(search.location.local_search(partial_deadline(_FIRST_SITES_SHARE, deadline)), deadline)
    search.iterate(np.random.default_rng([controls.seed, from_locate_route]), deadline)

    # The best sites' score is the value of their linear program, and a solution comes from rounding such a program. If
    # the solution costs clearly more (IMPROVEMENT_FACTOR is just below 1), an integer program on the routes found
    # through those sites may do better.
    if solver.objective * IMPROVEMENT_FACTOR > search.best.score:
        solver.history = search.routes_of_best
        solver.choose_from_history(controls)


class _SiteSearch:
    """The search's state. Its prices are those of the network resources: the arcs, and the nodes' resources."""

    def __init__(self, solver: ColumnSolver) -> None:
        limits = solver.pricer.limits  # (network resources,) `inf` where there is none
        no_prices = np.zeros(len(limits))
        self.location = LocationModel(solver.problem, weighted=True)  # it counts each demand by its rate
        # A placeholder, until `try_sites` sets sites whose score is the value of their linear program.
        self.best = ScoredSites(solver.allowed_sites, score=inf, prices=no_prices)
        self.routes_of_best = solver.history  # those that column generation found through the best sites
        self._solver = solver
        # The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`, just above 1, so limits are
        # multiplied by it. An absent limit becomes 0, which is harmless since its price stays 0.
        self._limits = np.where(np.isfinite(limits), limits * TOLERANCE_FACTOR, 0)

        # The scale of the prices comes from the cost of routing with no limits at all. The walks' loads are not needed.
        free_cost, _ = solver.pricer.shortest_walks(no_prices, solver.allowed_sites)
        has_scale = 0 < free_cost < inf
        total_rate = solver.problem.demands["rate"].sum()
        cpu_per_rate = self.location.cpu_loads.sum() / total_rate or 1.0  # for a whole chain, on average
        load_per_rate = np.ones(len(limits))  # what a unit of rate takes of each resource that it uses
        self._of_nodes(load_per_rate)[:, CPU] = cpu_per_rate
        cost_per_rate = (free_cost if has_scale else 1.0) / total_rate
        doubling_prices = np.where(np.isfinite(limits), cost_per_rate / load_per_rate, 0.0)
        # The direction averages 3 subgradients, and the steps shrink after 2 without a gain.
        self._ascent = AscentParams(
            steps=_PRICE_STEP * doubling_prices, memory=3, patience=2, ceiling=_PRICE_CEILING * doubling_prices
        )

        # This factor converts a price of cpu to the location model's unit of cost, which is one unit of rate taking one
        # hop, counted once for each function of its chain. Without a scale, the swaps are ranked as if cpu were free.
        self._to_location_units = 0.0
        if has_scale:
            # `trip_hops` has a row for each source and target, with the hops between them by way of each node.
            free_hops = total_rate * self.location.trip_hops.min(axis=1).mean()
            rate_hops_per_cost = free_hops / free_cost
            # Despite its name, this is a ratio: the rate that all functions process, divided by the cpu that they need.
            processed_rate_per_cpu = self.location.typical_cpu_price
            # The last two factors together are the mean number of functions in a chain.
            self._to_location_units = rate_hops_per_cost * processed_rate_per_cpu * cpu_per_rate

    def iterate(self, rng: np.random.Generator, deadline: float) -> None:
        """Iterate until too many fail or the gap to the bound is 0, and leave some time before the deadline."""
        search_deadline = partial_deadline(_ITERATIONS_SHARE, deadline)
        start = self.best
        failures = 0
        while time.time() < search_deadline and failures < _MOST_FAILURES and not self._solver.is_within(0.0):
            scored_start = self._score(start.sites, start.prices, cutoff=inf)
            local_optimum = descend(scored_start, self._score, self._neighbours, search_deadline)
            is_promising = local_optimum.score < IMPROVEMENT_FACTOR * self.best.score
            if is_promising and self.try_sites(local_optimum.sites, deadline):
                failures = 0
            else:
                failures += 1
            start = self._perturbed(self.best, rng)

    def try_sites(self, sites: BoolArray, deadline: float) -> bool:
        """Route the demands through these sites by column generation, and return whether they are the best so far."""
        self._solver.history = []  # the solver adds to it every route that it finds
        master = self._solver.route_through(sites, deadline)  # the solved LP; any solution goes to the callback
        is_best = master.value < self.best.score or self.best.score == inf
        if is_best:
            self.best = ScoredSites(sites, master.value, master.network_prices.clip(max=self._ascent.ceiling))
            self.routes_of_best = self._solver.history
        return is_best

    def _score(self, sites: BoolArray, prices: Values, cutoff: float) -> ScoredSites:
        """Score the sites by the Lagrangian bound of routing through them, with all capacities relaxed.

        The ascent starts from `prices`, and stops early once the score reaches `cutoff`.
        """

        def lagrangian(trial_prices: Values) -> tuple[float, Values]:
            # Every demand takes its cheapest walk through the sites. These are the walks' total price and their loads.
            total, loads = self._solver.pricer.shortest_walks(trial_prices, sites)
            return total - float(trial_prices @ self._limits), loads - self._limits

        first_prices = prices.copy()
        self._of_nodes(first_prices)[~sites.any(axis=1)] = 0  # a node with no site runs nothing
        return score_by_ascent(sites, lagrangian, first_prices, self._ascent, cutoff)

    def _neighbours(self, current: ScoredSites) -> Iterator[BoolArray]:
        """Yield the sites that one swap leads to, the most promising first."""
        cpu_prices = self._of_nodes(current.prices)[:, CPU] * self._to_location_units
        for _, sites in self.location.swaps(current.sites, cpu_prices):  # each comes with its change in cost
            yield sites

    def _perturbed(self, current: ScoredSites, rng: np.random.Generator) -> ScoredSites:
        """Return the sites after some random swaps. Their prices and score are still those of `current`."""
        for _ in range(_RANDOM_SWAPS):
            candidates = list(islice(self._neighbours(current), _SWAP_CANDIDATES)) or [current.sites]
            current = current._replace(sites=candidates[rng.integers(len(candidates))])
        return current

    def _of_nodes(self, values: Values) -> Values:
        """Return a view, of shape (nodes, node resources), into an array with a number for each network resource."""
        return split_network_resources(self._solver.problem, values)[1]
