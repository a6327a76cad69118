"""`auto`: search, bound, then an exact model that starts from both.

The search goes on throughout, on threads. It gives up one core to each proof in turn, which runs in a worker process.
"""

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from vnfgym.methods import Budget, resolve
from vnfgym.problem import Instance, Solution, Unsupported
from vnfgym.problem.fields import checked
from vnfgym.workers import WorkerDied, run_in_worker

from .auto_columns import by_columns, suits_columns
from .bounds.grouped_flow import suits_grouped_flow
from .bounds.jobs import Advice, RootPrices
from .bounds.proof import Bound, better
from .columns.generation import prepare_route_lp, suits_route_lp
from .exact.compact import compact, flow_variables, layered
from .exact.controls import Controls
from .exact.running import JOBS
from .online.methods import hindsight
from .search.threads import Searchers
from .starts import Start, limited, part_of, start_solution, thread_count

_BOUNDS = f"{__package__}.bounds.jobs"
_DEFAULT_SECONDS = 60.0
# Flow variables of the exact model: with this few it is the quickest proof, and with more than that it is of no use.
_SMALL, _LARGE = 4_000, 30_000
_BRIEF_SECONDS = 2.0  # for the other bounds of a small instance
_BRIEF_SWEEPS = 30  # of `hindsight`, before the exact model
_SHORTEST_JOB = 1.0  # seconds, which a worker needs to start


def auto(instance: Instance, budget: Budget, *, start: Start = None, prices: bool = False) -> Solution:
    """The default: the methods and bounds that suit the instance, then `compact` if it is small. It takes up to 60 s.

    `start` is a solution to begin from, its file, or a method to run first. `prices` puts the route LP's in `meta`.
    """
    budget, prices = limited(budget, _DEFAULT_SECONDS), checked(bool, prices, "prices")
    first, threads = start_solution(instance, budget, start), thread_count(budget)
    size, known = flow_variables(instance), Bound()
    if size > _SMALL and not prices and suits_columns(instance):
        found = by_columns(instance, part_of(budget, 1.0 if size > _LARGE else 0.7), first)
        if found.status == "infeasible" or budget.remaining < _SHORTEST_JOB or (found.routes and size > _LARGE):
            return found
        first, known = found if found.routes else first, Bound(found.bound or 0.0, found.meta["bound_by"])
    try:
        searchers = Searchers(instance, budget, threads)
    except Unsupported:
        return _without_search(instance, budget, first)
    searchers.offer(first)
    searchers.incumbent.prove(known)
    prover, is_small = _Prover(instance, searchers, prices), size <= _SMALL
    with searchers:
        searchers.wait(budget.elapsed + min(0.1 if is_small else 1.0, 0.1 * budget.remaining))
        if threads == 1 and not is_small:
            searchers.wait(budget.elapsed + 0.25 * budget.remaining)
        searchers.use(threads - 1)
        prover.run(0.75 if threads > 1 else 0.5)
        searchers.use(threads)
        searchers.wait()
    answer = searchers.answer()
    return answer if prover.prices is None else replace(answer, meta={**answer.meta, "prices": prover.prices})


class _Prover:
    def __init__(self, instance: Instance, searchers: Searchers, wants_prices: bool) -> None:
        self.instance, self.searchers, self.incumbent = instance, searchers, searchers.incumbent
        self.prices: dict[str, Any] | None = None
        self._by_flow, self._by_routes = suits_grouped_flow(searchers.router), suits_route_lp(searchers.router)
        self._wants_prices = wants_prices and self._by_routes
        if self._by_routes:
            prepare_route_lp(searchers.router)

    def run(self, share: float) -> None:
        """Within this share of the time that is left; but the exact model of a small instance may have it all."""
        incumbent, budget, size = self.incumbent, self.incumbent.budget, flow_variables(self.instance)
        seconds = share * budget.remaining
        end = time.time() + (seconds if size > _SMALL else budget.remaining)
        if size <= _LARGE:
            seconds = 0.85 * seconds if size > _SMALL or self._wants_prices else min(_BRIEF_SECONDS, 0.2 * seconds)
        bounds_end = time.time() + seconds
        if self._by_flow:
            deadline = time.time() + seconds * (0.5 if self._by_routes else 1)
            self._run(f"{_BOUNDS}:prove_by_flow", deadline, incumbent.objective, deadline)
        if self._by_routes:
            known = (incumbent.routing, incumbent.objective)
            self._run(f"{_BOUNDS}:prove_by_routes", bounds_end, *known, bounds_end, self._wants_prices)
        self._wants_prices = False
        if size <= _LARGE:
            controls = Controls(end, budget.seed, floor=incumbent.bound.value)
            self._run(f"{JOBS}:solve", end, layered, self.searchers.best(), controls)

    def _run(self, job: str, deadline: float, *arguments: object) -> None:
        def is_over() -> bool:
            is_owed = self._wants_prices and self.prices is None and self.incumbent.bound.value < inf
            return (
                self.incumbent.budget.spent or time.time() > deadline + 1 or (self.searchers.are_done and not is_owed)
            )

        if is_over() or deadline - time.time() < _SHORTEST_JOB / 2:
            return
        try:
            with suppress(Unsupported):  # its magnitudes are beyond the solver, and the search goes on without it
                for news in run_in_worker(job, (self.instance, *arguments), is_over):
                    self._hear(news)
        except WorkerDied as death:
            warnings.warn(
                f"a proof stopped early on {self.instance.name}, perhaps for lack of memory: {death}", stacklevel=2
            )

    def _hear(self, news: Bound | Advice | RootPrices | Solution | float | dict[str, Any]) -> None:
        if isinstance(news, Advice):
            self.incumbent.advice.append(news.sites)
        elif isinstance(news, RootPrices):
            self.prices = news.named
        elif isinstance(news, Solution):
            self.searchers.offer(news)
        elif isinstance(news, Bound):
            self.incumbent.prove(news)
        elif not isinstance(news, dict):
            self.incumbent.prove(Bound(news, "compact" if news < inf else "the exact model has no solution"))


def _without_search(instance: Instance, budget: Budget, first: Solution | None) -> Solution:
    """For arrivals and for very long chains: the best of a few methods, and then the exact model."""
    found, size, bound = [first] if first else [], flow_variables(instance), Bound()
    with suppress(Unsupported):
        if instance.objective.install or instance.objective.activation:
            found.append(resolve("amortised", {}).run(instance, part_of(budget, 0.3)))
        share, sweeps = (1.0, None) if size > _LARGE else (0.3, _BRIEF_SWEEPS)
        found.append(resolve(hindsight, {"sweeps": sweeps}).run(instance, part_of(budget, share)))
        if found[-1].status in ("optimal", "infeasible"):
            return found[-1]
        bound = Bound(found[-1].bound or 0.0, "hindsight")
    best = min((each for each in found if each.routes is not None), key=lambda each: each.objective or 0, default=None)
    if best is None or size <= _LARGE:
        with suppress(Unsupported):  # if it would not fit in memory
            best = compact(instance, budget, start=best)
            if best.status == "infeasible":
                return best
            bound = better(bound, Bound(best.bound or 0.0, "compact"))
    routes, meta = None if best is None else best.routes, {"bound_by": bound.reason} if bound.reason else {}
    return Solution(status="unknown" if routes is None else "feasible", routes=routes, bound=bound.value, meta=meta)
