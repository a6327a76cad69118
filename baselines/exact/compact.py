"""`compact`: the exact reference for every rule."""

import os
import time
import warnings
from dataclasses import replace
from math import inf

from vnfgym.formats.native import load_solution
from vnfgym.methods import Budget, MethodLike, registered, resolve
from vnfgym.problem import InputError, Instance, Solution, check

from .worker import WorkerDied, run_in_worker

_SOLVER = f"{__package__}.proving:solve_layered"  # by name, so that only the worker loads OR-Tools
_MOST_THREADS = 8  # by default; each holds its own copy of the model
# A new worker takes most of a second to start. A short limit would leave it nothing, so it may run a little over.
_SHORT_LIMIT, _START_UP = 1.5, 0.5


def compact(instance: Instance, budget: Budget, *, start: Solution | MethodLike | None = None) -> Solution:
    """The exact arc-flow model, on CP-SAT. Given time it proves the optimum, or that there is no solution.

    `start` is a solution to begin from, its file, or a method to run first. The answer is never worse.
    """
    best, bound = _start_solution(instance, budget, start), 0.0
    overtime = 0.0 if (budget.time_limit or inf) > _SHORT_LIMIT else _START_UP
    deadline = time.time() + budget.remaining + overtime
    job = (instance, best, (deadline, budget.seed, budget.threads or min(_MOST_THREADS, _cores())))
    try:
        for news in run_in_worker(_SOLVER, job, lambda: budget.interrupted or time.time() >= deadline):
            if isinstance(news, Solution):
                best = news
            else:
                bound = news
    except WorkerDied as death:
        warnings.warn(f"compact stopped early on {instance.name}, perhaps for lack of memory: {death}", stacklevel=2)
    if best is not None:
        return Solution(status="feasible", routes=best.routes, bound=bound)
    return (
        Solution(status="infeasible", routes=None)
        if bound == inf
        else Solution(status="unknown", routes=None, bound=bound)
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_solution(instance: Instance, budget: Budget, start: Solution | MethodLike | None) -> Solution | None:
    if isinstance(start, str | os.PathLike) and start not in registered() and os.fspath(start).endswith(".json"):
        start = load_solution(start)
    elif start is not None and not isinstance(start, Solution):
        start = resolve(start, {}).run(instance, budget)
    if start is None or start.routes is None:
        return None
    report = check(instance, start)
    if not report.valid:
        raise InputError(f"start: this is not a valid solution of {instance.name}: {report.violations[0]}")
    return replace(start, objective=report.objective)
