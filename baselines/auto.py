"""The default method, `auto`: a portfolio that looks for a good solution and a proof of how good it is.

A solution routes each demand through its chain of network functions, and chooses the nodes that run them.

1. Column generation runs first, if the instance suits it and is not small.
2. Local search runs on threads until the time is up, or until its best solution meets the best lower bound.
3. Meanwhile the search gives up one core to a worker process, which proves lower bounds in turn, each where it applies:
   by facility location, by ruling out sets of sites, by a flow model in which demands are grouped, by the LP over whole
   routes (the route LP), and by the exact model `compact`. The exact model starts from the best solution and the best
   bound so far, and is left out on large instances.

In step 3, only the exact model supports version 2 of the problem. On such an instance the other bounds are skipped,
and the Lagrangian bound of the method `hindsight` is computed before the search.

Local search does not support demands that arrive over time, or very long chains. For those, heuristics run in its
place, and then the exact model.

The exact model is an arc-flow integer program. The size of an instance is the number of flow variables that this model
would have, and `_SMALL` and `_LARGE` say which sizes are small and large. A *proof* is any of the computations of
step 3. A `Bound` is a lower bound on the objective with the name of its source, which the user sees as
`meta["bound_by"]`. The bound `inf` says that the instance has no solution.
"""

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from vnfgym.engine.facility_location import suits_facility_location
from vnfgym.methods import Budget, resolve
from vnfgym.problem import Instance, Solution, Unsupported
from vnfgym.problem.fields import checked
from vnfgym.problem.requirements import require_supported
from vnfgym.workers import WorkerDied, run_in_worker

from .auto_columns import solve_by_columns, suits_columns
from .bounds.grouped_flow import suits_grouped_flow
from .bounds.jobs import RootPrices
from .bounds.route_lp.generation import prepare_route_lp, suits_route_lp
from .bounds.site_sets import prepare_site_sets, suits_site_sets
from .exact.compact import build_layered, compact, flow_variables
from .exact.controls import Controls
from .exact.driver import JOBS
from .given_sites import Sites, first_solution, solve_on_sites
from .lp.lower_bound import Advice, Bound, better
from .online.methods import hindsight, lagrangian_bound
from .online.timeline import Timeline
from .search.threads import Searchers
from .starts import Start, part_of, thread_count, with_default_limit
from .supported_rules import AUTO_RULES

# A job is a function that the worker runs, named as "module:function". `_BOUNDS` names the module with the jobs of the
# relaxations, and `JOBS` names the one with the jobs of the exact model.
_BOUNDS = f"{__package__}.bounds.jobs"
_DEFAULT_SECONDS = 60.0  # the time limit if the user gives none
_SMALL = 4_000  # up to this size, the exact model is the quickest proof
_LARGE = 30_000  # above this size, the exact model is of no use
_WORKER_START_SECONDS = 1.0  # about how long a worker needs to start
_GRACE_SECONDS = 1.0  # how long a proof may overrun its deadline before it is ended

# Each share below is of the time that remains when its step begins.
_COLUMNS_SHARE = 0.7  # for column generation; on a large instance it gets all the time
_LAGRANGIAN_SHARE = 0.1  # for the bound on version 2
# The search has all threads at first, so that the proofs start from a good solution.
_HEAD_START_SHARE = 0.1
_MOST_HEAD_START_SECONDS = 1.0
_MOST_HEAD_START_SECONDS_IF_SMALL = 0.1
_EXTRA_HEAD_START_SHARE = 0.25  # with a single thread, where the search pauses for the proofs; not if small
_PROOF_SHARE = 0.75  # for all the proofs together
_PROOF_SHARE_ON_ONE_THREAD = 0.5

# The share of the proofs' time that the other bounds get together, when the exact model follows.
_BOUNDS_SHARE = 0.85
_BOUNDS_SHARE_IF_SMALL = 0.2
_MOST_BOUNDS_SECONDS_IF_SMALL = 2.0
_FACILITIES_SHARE = 0.5  # of the bounds' time; it usually ends much sooner
_SITE_SETS_SHARE = 0.9  # of what is then left
_FLOW_BOUND_SHARE = 0.5  # of what is then left, when the route LP follows

# Where local search cannot run, these limit the heuristics that come before the exact model.
_HEURISTIC_SHARE = 0.3  # of the remaining time, for each heuristic
# The Lagrangian method `hindsight` makes this many passes over the demands for its bound, and again for its solution.
_HINDSIGHT_SWEEPS = 30


def auto(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    prices: bool = False,
    sites: Sites = None,
    hint_sites: Sites = None,
) -> Solution:
    """The default: the methods and bounds that suit the instance, then `compact` if it is small. By default, 60 s.

    `start` is a solution to begin from, its file, or a method to run first. With `prices`, the solution's
    `meta["prices"]` has the dual prices of the route LP.
    `sites` keeps the functions to these nodes, and the answer then claims nothing about the whole problem. `hint_sites`
    only starts there.
    """
    if sites is not None:
        return solve_on_sites(instance, sites, partial(auto, budget=budget, start=start, hint_sites=hint_sites))
    budget = with_default_limit(budget, _DEFAULT_SECONDS)
    prices = checked(bool, prices, "prices")
    require_supported(instance, AUTO_RULES)  # refuses an instance with a kind of limit or cost that `auto` lacks
    best = first_solution(instance, budget, start, hint_sites)
    bound = Bound()  # nothing is proven yet
    size = flow_variables(instance)

    # Column generation is skipped if prices are wanted: it may end the method early, and only the route LP gives them.
    if size > _SMALL and not prices and suits_columns(instance):
        # `part_of` gives a budget with a share of the remaining time. The result is no worse than `best`.
        found = solve_by_columns(instance, part_of(budget, 1.0 if size > _LARGE else _COLUMNS_SHARE), best)
        # On a large instance, the search follows only if column generation gave up early without routes.
        if found.status == "infeasible" or budget.remaining < _WORKER_START_SECONDS or (found.routes and size > _LARGE):
            return found
        if found.routes:
            best = found
        bound = Bound(found.bound or 0.0, found.meta["bound_by"])

    try:
        searchers = Searchers(instance, budget, thread_count(budget))  # the threads of the local search, not yet begun
    except Unsupported:
        return _solve_without_search(instance, budget, best)
    if instance.version > 1 and size > _SMALL:
        value = lagrangian_bound(Timeline(instance), inf, part_of(budget, _LAGRANGIAN_SHARE), sweeps=None)
        bound = Bound(value, "hindsight" if value < inf else "even split requests do not fit")
    searchers.offer(best)  # they will start from it
    searchers.incumbent.prove(bound)  # the threads share an `incumbent`, which keeps the best bound that it is given
    return _search_and_prove(instance, budget, searchers, prices)


def _search_and_prove(instance: Instance, budget: Budget, searchers: Searchers, wants_prices: bool) -> Solution:
    """Run the local search to the end of the budget, and the proofs beside it for a part of that time."""
    threads = thread_count(budget)
    is_small = flow_variables(instance) <= _SMALL
    most_head_start = _MOST_HEAD_START_SECONDS_IF_SMALL if is_small else _MOST_HEAD_START_SECONDS
    prover = _Prover(instance, searchers, wants_prices)
    # The threads search inside this block. `wait` blocks until that many seconds of the budget have elapsed, or with no
    # argument until the search is done. `use` lets only that many threads run, and pauses the others.
    with searchers:
        searchers.wait(budget.elapsed + min(most_head_start, _HEAD_START_SHARE * budget.remaining))
        if threads == 1 and not is_small:
            searchers.wait(budget.elapsed + _EXTRA_HEAD_START_SHARE * budget.remaining)
        searchers.use(threads - 1)
        prover.run(_PROOF_SHARE if threads > 1 else _PROOF_SHARE_ON_ONE_THREAD)
        searchers.use(threads)
        searchers.wait()
    solution = searchers.answer()  # the best routes and the best bound, whoever found them
    if prover.prices is None:
        return solution
    return replace(solution, meta={**solution.meta, "prices": prover.prices})


class _Prover:
    """Runs the proofs one after another in a worker process, and passes their results to the running search."""

    def __init__(self, instance: Instance, searchers: Searchers, wants_prices: bool) -> None:
        self.instance = instance
        self.searchers = searchers
        self.incumbent = searchers.incumbent  # the best solution and the best bound, which all threads share
        self.prices: dict[str, Any] | None = None  # the route LP's dual prices, once they are known
        # The search's `router` holds the instance as arrays, from which each bound tells whether it applies.
        is_version_1 = instance.version == 1
        self._uses_flow_bound = is_version_1 and suits_grouped_flow(searchers.router)
        size = flow_variables(instance)
        self._uses_facilities = size > _SMALL and suits_facility_location(searchers.router.encoded)
        # On a large network with free arcs the route LP cannot price simple paths exactly, and its bound stays far
        # below that of facility location. The search makes better use of the core.
        is_outdone = self._uses_facilities and searchers.uses_window_router and size > _LARGE
        self._uses_route_lp = is_version_1 and suits_route_lp(searchers.router) and (wants_prices or not is_outdone)
        self._wants_prices = wants_prices and self._uses_route_lp
        self._uses_site_sets = is_version_1 and suits_site_sets(searchers.router.encoded)
        if self._uses_site_sets:
            prepare_site_sets(searchers.router.encoded)
        if self._uses_route_lp:
            prepare_route_lp(searchers.router)  # compiles it now, so the worker finds it in Numba's cache

    def run(self, share: float) -> None:
        """Run the proofs within this share of the remaining time.

        On a small instance the exact model is not held to the share, and may run to the end of the budget.
        """
        incumbent = self.incumbent
        budget = incumbent.budget
        size = flow_variables(self.instance)
        seconds = share * budget.remaining
        deadline = time.time() + (seconds if size > _SMALL else budget.remaining)

        if size > _LARGE:
            self._run_bounds(seconds)
            return
        if size > _SMALL or self._wants_prices:
            self._run_bounds(_BOUNDS_SHARE * seconds)
        else:
            self._run_bounds(min(_MOST_BOUNDS_SECONDS_IF_SMALL, _BOUNDS_SHARE_IF_SMALL * seconds))
        # Only the route LP gives prices. If they are still missing, that must not keep the exact model running.
        self._wants_prices = False
        # The job takes the function that builds the exact model, a solution to start from, and the solver's settings.
        controls = Controls(deadline, budget.seed, lower_bound=incumbent.bound.value)
        self._run_job(f"{JOBS}:solve", (build_layered, self.searchers.best(), controls), deadline)

    def _run_bounds(self, seconds: float) -> None:
        """Run each bound that suits the instance, the quickest first.

        Most get the best objective so far, and stop if their bound meets it. The route LP starts from the best routes.
        """
        incumbent = self.incumbent
        deadline = time.time() + seconds

        def deadline_after(share: float) -> float:
            return time.time() + share * (deadline - time.time())

        if self._uses_facilities:
            own_deadline = deadline_after(_FACILITIES_SHARE)
            self._run_job(f"{_BOUNDS}:prove_by_facilities", (own_deadline,), own_deadline)
        if self._uses_site_sets:
            own_deadline = deadline_after(_SITE_SETS_SHARE)
            known = (incumbent.bound.value, incumbent.objective)
            self._run_job(f"{_BOUNDS}:prove_by_site_sets", (*known, own_deadline), own_deadline)
        if self._uses_flow_bound:
            flow_deadline = deadline_after(_FLOW_BOUND_SHARE) if self._uses_route_lp else deadline
            self._run_job(f"{_BOUNDS}:prove_by_flow", (incumbent.objective, flow_deadline), flow_deadline)
        if self._uses_route_lp:
            arguments = (incumbent.routing, incumbent.objective, deadline, self._wants_prices)
            self._run_job(f"{_BOUNDS}:prove_by_routes", arguments, deadline)

    def _run_job(self, job: str, arguments: tuple[object, ...], deadline: float) -> None:
        """Call `job(instance, *arguments, callback)` in the worker, unless that is needless or time is too short.

        Whatever the job passes to its callback arrives here as a message.
        """

        def should_stop() -> bool:
            if self.incumbent.budget.spent or time.time() > deadline + _GRACE_SECONDS:
                return True
            # A job outlasts the search only to deliver prices. An instance that is proven infeasible has none.
            awaits_prices = self._wants_prices and self.prices is None and self.incumbent.bound.value < inf
            return self.searchers.are_done and not awaits_prices

        if should_stop() or deadline - time.time() < _WORKER_START_SECONDS / 2:
            return
        try:
            with suppress(Unsupported):  # the instance's numbers are too extreme for the solver; the search goes on
                for message in run_in_worker(job, (self.instance, *arguments), should_stop):
                    self._handle(message)
        except WorkerDied as error:
            warnings.warn(
                f"a proof stopped early on {self.instance.name}, perhaps for lack of memory: {error}", stacklevel=2
            )

    def _handle(self, message: Bound | Advice | RootPrices | Solution | float | dict[str, Any]) -> None:
        """Pass on a result from the worker. The exact model sends its bounds as numbers, and its size as a dict."""
        if isinstance(message, Advice):  # the nodes on which a relaxation runs each function, for the search to try
            self.incumbent.advice.append(message)
        elif isinstance(message, RootPrices):  # the route LP's dual prices before any branching
            self.prices = message.named  # keyed by the ids of the instance's nodes, functions and demands
        elif isinstance(message, Solution):
            self.searchers.offer(message)
        elif isinstance(message, Bound):
            self.incumbent.prove(message)
        elif not isinstance(message, dict):
            self.incumbent.prove(Bound(message, "compact" if message < inf else "the exact model has no solution"))


def _solve_without_search(instance: Instance, budget: Budget, start: Solution | None) -> Solution:
    """Run a greedy heuristic and the Lagrangian method `hindsight`, then the exact model from the best solution.

    On a large instance `hindsight` gets all the time left, and the exact model runs only if there is no solution yet.
    """
    is_large = flow_variables(instance) > _LARGE
    candidates = [] if start is None else [start]
    bound = Bound()
    with suppress(Unsupported):
        # `amortised` is a greedy method that charges a demand only a share of the fixed costs of installing a function
        # and of activating a node. It is of use only if the objective weighs those costs.
        # `resolve(method, options)` returns the method with those options set, ready to run.
        if instance.objective.install or instance.objective.activation:
            candidates.append(resolve("amortised", {}).run(instance, part_of(budget, _HEURISTIC_SHARE)))
        sweeps = None if is_large else _HINDSIGHT_SWEEPS  # with `None`, only the time limits it
        share = 1.0 if is_large else _HEURISTIC_SHARE
        found = resolve(hindsight, {"sweeps": sweeps}).run(instance, part_of(budget, share))
        if found.status in ("optimal", "infeasible"):
            return found
        candidates.append(found)
        bound = Bound(found.bound or 0.0, "hindsight")

    solved = [solution for solution in candidates if solution.routes is not None]
    best = min(solved, key=lambda solution: solution.objective or 0, default=None)
    if best is None or not is_large:
        with suppress(Unsupported):  # the model would not fit in memory
            best = compact(instance, budget, start=best)
            if best.status == "infeasible":
                return best
            bound = better(bound, Bound(best.bound or 0.0, "compact"))

    routes = None if best is None else best.routes
    meta = {"bound_by": bound.reason} if bound.reason else {}
    return Solution(status="unknown" if routes is None else "feasible", routes=routes, bound=bound.value, meta=meta)
