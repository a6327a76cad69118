"""The state of a solve by column generation: the best solution, the best lower bound, and the routes found so far.

The methods `column-generation` and `locate-route`, and the search for sites in `auto`, are each a sequence of the steps
that this module offers. They run in the solvers' worker process. A *site* is a node on which a given function may run,
and a function with a limit on its sites needs a *licence* for each.

A *master* is the restricted master problem, the linear program on the routes known so far. A *dive* rounds its solution
by fixing routes and solving again. The callback sends a result to the main process: a `Solution`, a lower bound, or a
dict for the solution's `meta`. A deadline is a value of `time.time()`. The *pricer* finds new routes for a master.
`RouteColumns` is a list of routes, with the index of each one's demand, its cost, and its *steps* from node to node.
"""

import time
from math import inf

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.route_columns import RouteColumns, joined
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance, Route, Solution
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

from ..bounds.one_site import one_site_bounds
from ..exact.controls import Controls
from ..exact.worker_jobs import ResultCallback
from ..lp.lower_bound import objective_step, strengthened
from .diving import dive_on_routes
from .generation import generation_rounds
from .pricer import Pricer
from .route_choice import choose_routes
from .simplex_master import SimplexMaster

MOST_ROUTES_TO_CHOOSE_FROM = 60_000
"""With more routes than this, the integer program on them is skipped by default."""

_STEPS_BETWEEN_REPORTS = 100  # of the subgradient ascent in `prove_one_site_bound`


class ColumnSolver:
    """A solve of one instance. It sends each better solution and each better bound to its callback."""

    best: Solution | None  # the best solution so far
    bound: float  # the best lower bound so far; `inf` proves that there is no solution
    allowed_sites: BoolArray  # (nodes, functions) where the instance lets each function run
    history: list[RouteColumns]  # every route that its masters have had

    def __init__(
        self, instance: Instance, callback: ResultCallback, start: Solution | None = None, pricer: Pricer | None = None
    ) -> None:
        self.instance = instance
        self.pricer = pricer or Pricer(SingleDemandRouter(instance))
        self.problem = self.pricer.problem  # the instance as arrays
        self.best = start
        self.bound = 0.0
        self.allowed_sites = self.problem.pools["allowed"] & (self.problem.functions["max_sites"] > 0)
        self.history = []
        self._callback = callback
        self._best_routes: RouteColumns | None = None  # of the best solution that came through `offer_routes`
        self._objective_step = objective_step(self.problem)  # every objective is a multiple of it; 0 if unknown
        self._worst_objective = worst_objective(self.problem)  # a bound above it proves that there is no solution

    @property
    def objective(self) -> float:
        """The cost of the best solution, or `inf` if there is none."""
        return inf if self.best is None or self.best.objective is None else self.best.objective

    @property
    def num_routes_found(self) -> int:
        """The number of routes in the history, with repeats."""
        return sum(len(routes) for routes in self.history)

    def is_within(self, gap: float) -> bool:
        """Return whether the best solution is proven to be within this relative gap of the optimum."""
        # A solution within OPTIMALITY_TOLERANCE of its bound is reported as optimal. Adding 0.9 of that lets a gap of 0
        # be met, and keeps such a solution safely within the tolerance.
        return self.objective <= self.bound * (1 + gap + 0.9 * OPTIMALITY_TOLERANCE)

    # Recording results

    def offer_routes(self, routes: RouteColumns) -> None:
        """Take these routes, one for each demand and within all limits, if they are better than the best solution."""
        # The routes' costs are the whole objective, since these methods take no instance with install or activation
        # costs (see `supported_rules.py`).
        objective = float(routes.costs.sum())
        if objective >= self.objective * (1 - 1e-12):  # no better, but for rounding
            return
        engine = self.pricer.router.engine
        steps_by_demand = dict(zip(routes.demands.tolist(), routes.steps, strict=True))
        named: dict[str, Route | None] = {}
        for index in sorted(steps_by_demand):
            steps = steps_by_demand[index]
            # The engine turns an array of steps into a `Route`. It holds a batch of instances, and ours is number 0. A
            # column with no steps rejects its demand.
            named[self.instance.demands[index].id] = engine.route(0, index, steps) if len(steps) else None
        self._best_routes = routes
        self.record_solution(Solution(routes=named, objective=objective))

    def record_solution(self, result: object) -> None:
        """Make a solution the best one. It serves as a `ResultCallback`, and ignores results of other kinds."""
        if isinstance(result, Solution):
            self.best = result
            self._callback(result)

    def offer_bound(self, bound: float) -> None:
        """Take a lower bound, if it is better than the best one after rounding."""
        bound = strengthened(bound, self._objective_step, self._worst_objective)  # rounded up, or `inf`
        if bound > self.bound:
            self.bound = bound
            self._callback(bound)

    # Steps

    def new_master(self, sites: BoolArray) -> SimplexMaster:
        """Return an empty master, in which functions may run only on these sites."""
        return SimplexMaster(self.pricer, sites, self.history)

    def route_through(self, sites: BoolArray, deadline: float) -> SimplexMaster:
        """Route the demands through these sites, by column generation and a dive. Return the master, unrounded.

        The caller must give no function more sites than it has licences. The dive works on a copy of the master, and
        sends its solutions to `offer_routes`. If a bound shows that these sites cannot beat the best solution, or
        allow no solution at all, column generation stops and there is no dive.
        """
        master = self.new_master(sites)
        cutoff = min(self.objective, self._worst_objective * (1 + 1e-9))  # the factor allows for rounding
        # Each round of column generation, in which all demands may get new routes, yields a lower bound.
        if all(bound <= cutoff for bound in generation_rounds(master, master.all_demands, deadline)):
            dive_on_routes(master.copy(), deadline, self.offer_routes)
        return master

    def choose_from_history(self, controls: Controls, most_routes: float = MOST_ROUTES_TO_CHOOSE_FROM) -> None:
        """Solve the integer program on all the routes in the history, unless there are too many."""
        if not 0 < self.num_routes_found <= most_routes:
            return
        # The best solution's routes go first, and `choose_routes` starts from the first `num_hinted`. They stay first,
        # since `distinct` keeps the first of equal routes.
        if self._best_routes is None:
            routes = joined(self.history)
            num_hinted = 0
        else:
            routes = joined([self._best_routes, *self.history])
            num_hinted = len(self._best_routes)
        choose_routes(self.problem, routes.distinct(), num_hinted, controls, self.offer_routes)

    def prove_one_site_bound(self, deadline: float) -> None:
        """Raise the bound by the Lagrangian relaxation in `bounds/one_site.py`, which is quick under licence limits."""
        bound = 0.0
        for step, bound in enumerate(one_site_bounds(self.problem)):  # the best bound after each step of an ascent
            if step % _STEPS_BETWEEN_REPORTS == 0:
                self.offer_bound(bound)
            if time.time() >= deadline or self.is_within(0.0):  # a gap of 0 proves the solution optimal
                break
        self.offer_bound(bound)
