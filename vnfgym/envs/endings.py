"""The solution in an episode's last `info`."""

from dataclasses import replace
from typing import Any

from vnfgym.engine.batch import Decisions
from vnfgym.problem import Instance, Report, Solution, check


def checked_solution(instance: Instance, solution: Solution) -> tuple[Solution, Report]:
    """Routes that the engine holds to be valid, with the checker's objective."""
    report = check(instance, solution)
    if not report.valid:
        raise RuntimeError(f"a fault in vnfgym: allowed actions on {instance.name} broke {report.violations[0]}")
    return replace(solution, status="feasible", objective=report.objective), report


def final_solution(decisions: Decisions, complete: bool) -> Solution:
    """Checked, if it is complete. That takes as long as the episode did, so it waits until the solution is read."""

    def make() -> Solution:
        solution = replace(decisions.solution(), meta={"saw_future": False} if decisions.instance.online else {})
        return checked_solution(decisions.instance, solution)[0] if complete else solution

    deferred = object.__new__(_Deferred)
    object.__setattr__(deferred, "_make", make)
    return deferred


class _Deferred(Solution):
    """Turns into a plain `Solution` when anything of it is first asked for."""

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":  # `isinstance` asks for it
            return Solution
        fields = object.__getattribute__(self, "__dict__")
        if make := fields.get("_make"):
            fields.update(vars(make()))
            fields.pop("_make", None)  # another thread may have been quicker
            object.__setattr__(self, "__class__", Solution)
        return object.__getattribute__(self, name)
