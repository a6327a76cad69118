"""Helpers that the baseline methods share: reading the `start` option, dividing a time budget, and counting threads.

A method is a function that solves an instance within a `Budget`: a time limit, a seed and a number of threads.
"""

import os
from dataclasses import replace

from vnfgym.formats.native import load_solution
from vnfgym.methods import Budget, MethodLike, registered, resolve
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.workers import MOST_THREADS, cores

Start = Solution | MethodLike | None
"""The type of a method's `start` option: a solution to improve on, its file, or another method to run first."""

_START_METHOD_SHARE = 0.5  # of the remaining time, for a method that is given as the start
_LEAST_SECONDS = 1e-9  # a budget's time limit must be positive


def thread_count(budget: Budget) -> int:
    """Return the number of threads that the user asked for, or by default one per core, up to a fixed limit."""
    return budget.threads or min(MOST_THREADS, cores())


class _SubBudget(Budget):
    """A budget with a time limit of its own. It shares its parent's `interrupted` flag, so Ctrl-C ends both."""

    def __init__(self, parent: Budget, seconds: float | None) -> None:
        self._parent = parent
        super().__init__(seconds, parent.seed, parent.threads)

    @property
    def interrupted(self) -> bool:
        return self._parent.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._parent.interrupted |= value  # `Budget.__init__` may assign False, which must not undo a Ctrl-C


def with_default_limit(budget: Budget, seconds: float) -> Budget:
    """Return the budget if it has a time limit, and otherwise one of `seconds`, for a method that may never end."""
    if budget.time_limit is not None:
        return budget
    budget.default_limit = seconds  # so that a message about running out of time can name the limit
    return _SubBudget(budget, seconds)


def part_of(budget: Budget, share: float) -> Budget:
    """Return a budget with this share of the remaining time. If `budget` has no time limit, it has none either."""
    return _SubBudget(budget, max(_LEAST_SECONDS, share * budget.remaining))


def start_solution(instance: Instance, budget: Budget, start: Start) -> Solution | None:
    """Return the solution that a `start` option stands for, or `None` if there is none with routes.

    Its routes are checked, and its objective is computed anew. Invalid routes raise `InputError`.
    """
    if start is None:
        return None
    if isinstance(start, Solution):
        solution = start
    elif isinstance(start, str | os.PathLike) and _is_solution_file(start):
        solution = load_solution(start)
    else:
        method = resolve(start, options={})  # looks a method up by its name or path
        solution = method.run(instance, part_of(budget, _START_METHOD_SHARE))
    if solution.routes is None:
        return None
    report = check(instance, solution)  # the solution checker, which lists the broken constraints
    if not report.valid:
        raise InputError(f"start: this is not a valid solution of {instance.name}: {report.violations[0]}")
    return replace(solution, objective=report.objective)


def _is_solution_file(name: str | os.PathLike[str]) -> bool:
    """Return whether the name ends as a solution's file does, and is not that of an installed method."""
    return name not in registered() and os.fspath(name).endswith((".json", ".json.xz"))
