"""`compact`: the exact reference for every rule."""

import time
import warnings
from math import inf

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from ..starts import Start, start_solution, thread_count
from .worker import WorkerDied, run_in_worker

SOLVER = f"{__package__}.proving:solve_layered"  # by name, so that only the worker loads OR-Tools
# A new worker takes most of a second to start. A short limit would leave it nothing, so it may run a little over.
_SHORT_LIMIT, _START_UP = 1.5, 0.5


def compact(instance: Instance, budget: Budget, *, start: Start = None) -> Solution:
    """The exact arc-flow model, on CP-SAT. Given time it proves the optimum, or that there is no solution.

    `start` is a solution to begin from, its file, or a method to run first. The answer is never worse.
    """
    best, bound = start_solution(instance, budget, start), 0.0
    overtime = 0.0 if (budget.time_limit or inf) > _SHORT_LIMIT else _START_UP
    deadline = time.time() + budget.remaining + overtime
    job = (instance, best, bound, (deadline, budget.seed, thread_count(budget)))
    try:
        for news in run_in_worker(SOLVER, job, lambda: budget.interrupted or time.time() >= deadline):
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
