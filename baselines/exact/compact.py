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


def compact(instance: Instance, budget: Budget, *, start: Solution | MethodLike | None = None) -> Solution:
    """The exact arc-flow model, on CP-SAT. Given time it proves the optimum, or that there is no solution.

    `start` is a solution to begin from, its file, or a method to run first. The answer is never worse.
    """
    best, bound = _start_solution(instance, budget, start), 0.0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    controls = (time.time() + budget.remaining, budget.seed, budget.threads or cores)
    try:
        for news in run_in_worker(
            f"{__package__}.proving:solve_layered", (instance, best, controls), lambda: budget.spent
        ):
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
