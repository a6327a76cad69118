"""The four methods for arrivals. Each says in `meta["saw_future"]` whether it used a request before it arrived."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from math import inf
from typing import Literal

import numpy as np

from vnfgym.engine.greedy import GreedyConstruction, Strategy, online_strategy
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.routing.pricing import CROWDED, MARGINAL, PATIENCE, Pricing
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Amount, Positive, Size, checked
from vnfgym.problem.reasons import with_reason
from vnfgym.problem.requirements import require_supported

from ..exact.compact import flow_variables
from ..exact.controls import BackEnd
from ..exact.driver import controls_of, run_job
from ..exact.layered import busiest_moments
from ..exact.memory import require_memory
from ..heuristics.one_pass import solution_of_pass
from ..starts import with_default_limit
from ..supported_rules import HINDSIGHT_RULES, require_modelled
from .augmented import Minimised
from .hindsight_bound import Timetable, hindsight_bounds
from .negotiation import Negotiation, can_negotiate

THRESHOLD = 1.0  # tuned with `CROWDED`
_ADMISSIONS = {
    "objective": online_strategy(MARGINAL, threshold=1.0),
    "delay": online_strategy(Pricing(install=0.0, activation=0.0, linear=0.0, delay=1.0)),
    "utilisation": online_strategy(Pricing(install=0.0, activation=0.0, linear=0.0, residual=1.0)),
}
_HINDSIGHT_SECONDS = 10.0


def path_tour(
    instance: Instance,
    budget: Budget,
    *,
    minimise: Minimised = "objective",
    batch: int | Literal["all"] = 1,
    back_end: BackEnd | None = None,
) -> Solution:
    """The shortest-path-tour ILP of Sasabe and Hara, for one request at a time, a `batch` of them, or `"all"`.

    It minimises the instance's `"objective"`, or as in the paper `"delay"` or the `"utilisation"` of what is left.
    """
    minimise, controls, requests = (
        checked(Minimised, minimise, "minimise"),
        controls_of(budget, back_end, "highs"),
        len(instance.demands),
    )
    batch = checked(Literal["all"] if isinstance(batch, str) else Size, batch, "batch")
    size = max(1, requests if batch == "all" else min(int(batch), requests))
    require_modelled(instance, "path-tour")
    moments, stays = busiest_moments(instance.demands), [(d.arrival, d.departure) for d in instance.demands]
    overlap = min(size, np.diff(np.searchsorted(moments, stays)).mean()) if requests else 0
    require_memory(flow_variables(instance) * size / max(1, requests) * (2 + 2 * overlap), controls)
    nothing = (
        None if instance.objective.rejection is None else Solution(routes=dict.fromkeys(d.id for d in instance.demands))
    )
    found = run_job(f"{__package__}.batches:serve_batches", (size, minimise), instance, budget, nothing, controls)
    return replace(found, meta={"unproven": requests, **found.meta, "saw_future": size > 1})


def per_request(instance: Instance, budget: Budget, *, minimise: Minimised = "objective") -> Solution:
    """The per-request optimum by the compiled router: each route costs what that of `path-tour` would."""
    return _served(GreedyConstruction(instance), budget, _ADMISSIONS[checked(Minimised, minimise, "minimise")])


def congestion(
    instance: Instance,
    budget: Budget,
    *,
    weight: float = CROWDED.crowding,
    steepness: float = CROWDED.steepness,
    patience: float = PATIENCE,
    threshold: float = THRESHOLD,
) -> Solution:
    """Each request's cheapest route at prices that rise steeply with load, or its rejection if that is too dear."""
    pricing = Pricing(crowding=checked(Amount, weight, "weight"), steepness=checked(Amount, steepness, "steepness"))
    admission = online_strategy(
        pricing, checked(Positive, threshold, "threshold"), checked(Amount, patience, "patience")
    )
    return _served(GreedyConstruction(instance), budget, admission)


def _served(server: GreedyConstruction, budget: Budget, admission: Strategy) -> Solution:
    server.run(admission, lambda: budget.spent)
    found = solution_of_pass(server.engine, budget)
    meta = {"saw_future": False, "unproven": server.unproven, "routing_seconds": round(server.seconds, 6)}
    return replace(found, meta={**found.meta, **meta})


def hindsight(instance: Instance, budget: Budget, *, sweeps: int | None = None) -> Solution:
    """A solution and a bound for the whole trace. It knows every request in advance.

    It runs for 10 s unless it is given a time limit or `sweeps`. With the latter it repeats exactly.
    """
    sweeps = checked(Size | None, sweeps, "sweeps")
    budget = with_default_limit(budget, _HINDSIGHT_SECONDS) if sweeps is None else budget
    require_supported(instance, HINDSIGHT_RULES)
    server, best, objective, bound = GreedyConstruction(instance), None, inf, 0.0
    for admission in (online_strategy(CROWDED, THRESHOLD, PATIENCE), _ADMISSIONS["objective"]):
        if server.run(admission, lambda: budget.spent) and server.objective < objective:
            best, objective = server.engine.solution().routes, server.objective
    dead_end = solution_of_pass(server.engine, budget).meta.get("reason") if best is None else None
    if instance.demands:
        table, worst = Timetable(instance), worst_objective(server.encoded)
        progress = _progress(budget, 0.3 if can_negotiate(table) else 0.95, sweeps)
        for bound in hindsight_bounds(table):
            if bound > worst * (1 + 1e-9):
                return Solution(status="infeasible", routes=None, meta={"reason": "even split requests do not fit"})
            if progress() >= 1 or bound >= objective * (1 - 1e-9):
                break
        if can_negotiate(table) and bound < objective * (1 - 1e-9):
            negotiation = Negotiation(table, np.random.default_rng(budget.seed))
            for cost, schedule in negotiation.solutions(_progress(budget, 0.9, sweeps), lambda: budget.spent):
                if cost < objective:
                    best, objective = negotiation.routes(schedule), cost
    meta = {"saw_future": True, "bound_by": "hindsight"}
    if best is None:
        return with_reason(Solution(status="unknown", routes=None, bound=max(0.0, bound), meta=meta), dead_end)
    return Solution(status="feasible", routes=best, bound=max(0.0, bound), meta=meta)


def _progress(budget: Budget, share: float, steps: int | None) -> Callable[[], float]:
    """From 0 to 1: over this share of the time that is left, or in so many calls."""
    started, seconds, calls = budget.elapsed, share * budget.remaining, count()
    return lambda: 1.0 if budget.spent else max(next(calls) / (steps or inf), (budget.elapsed - started) / seconds)
