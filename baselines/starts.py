"""What methods that improve on a solution share: their `start`, their time and their number of threads."""

import os
from dataclasses import replace

from vnfgym.formats.native import load_solution
from vnfgym.methods import Budget, MethodLike, registered, resolve
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.workers import MOST_THREADS, cores

Start = Solution | MethodLike | None


def thread_count(budget: Budget) -> int:
    return budget.threads or min(MOST_THREADS, cores())


class _Part(Budget):
    """A budget with a limit of its own, which the same Ctrl-C ends."""

    def __init__(self, whole: Budget, seconds: float | None) -> None:
        self._whole = whole
        super().__init__(seconds, whole.seed, whole.threads)

    @property
    def interrupted(self) -> bool:
        return self._whole.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._whole.interrupted |= value


def limited(budget: Budget, seconds: float) -> Budget:
    """For a method that may never end by itself: this time limit, unless the caller set one."""
    if budget.time_limit is not None:
        return budget
    budget.default_limit = seconds
    return _Part(budget, seconds)


def part_of(budget: Budget, share: float) -> Budget:
    """This share of the time that is left."""
    return _Part(budget, max(1e-9, share * budget.remaining))


def start_solution(instance: Instance, budget: Budget, start: Start) -> Solution | None:
    """From a solution, its file, or a method that gets half the time. Only its routes are trusted, once checked."""
    if (
        isinstance(start, str | os.PathLike)
        and start not in registered()
        and os.fspath(start).endswith((".json", ".json.xz"))
    ):
        start = load_solution(start)
    elif start is not None and not isinstance(start, Solution):
        start = resolve(start, {}).run(instance, part_of(budget, 0.5))
    if start is None or start.routes is None:
        return None
    report = check(instance, start)
    if not report.valid:
        raise InputError(f"start: this is not a valid solution of {instance.name}: {report.violations[0]}")
    return replace(start, objective=report.objective)
