"""The solutions that the environments hand out.

The *engine* is the compiled code that builds the routes. The *checker*, `check`, verifies them independently of it.
"""

from dataclasses import replace
from typing import Any

from vnfgym.engine.batch import Decisions
from vnfgym.problem import Instance, Report, Solution, check


def checked_solution(instance: Instance, solution: Solution) -> tuple[Solution, Report]:
    """Return the solution with the checker's objective and the status "feasible", and the checker's report.

    The engine holds these routes to be valid, so a violation is a bug and raises `RuntimeError`.
    """
    report = check(instance, solution)
    if not report.valid:
        raise RuntimeError(f"a fault in vnfgym: allowed actions on {instance.name} broke {report.violations[0]}")
    return replace(solution, status="feasible", objective=report.objective), report


def final_solution(decisions: Decisions, complete: bool) -> Solution:
    """Return the solution of an episode that has ended. `decisions` is the engine's record of its routes.

    The solution is checked only if it is `complete`, which means that every demand that must be served has a route.

    Building and checking it takes about as long as the episode did, and training never reads it. So that work waits
    until the solution is first used.
    """

    def build() -> Solution:
        # `saw_future` says whether a method knew of an online instance's later requests. An environment hides them.
        meta = {"saw_future": False} if decisions.instance.online else {}
        solution = replace(decisions.solution(), meta=meta)
        if complete:
            solution, _ = checked_solution(decisions.instance, solution)
        return solution

    # `Solution` is a frozen dataclass, so these two lines go around its `__init__` and its `__setattr__`.
    lazy = object.__new__(_LazySolution)
    object.__setattr__(lazy, "_build", build)
    return lazy


class _LazySolution(Solution):
    """A `Solution` with no fields yet. Reading any attribute fills them in, and turns it into a plain `Solution`."""

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":  # `isinstance` asks for this, and should not set off the work.
            return Solution
        fields = object.__getattribute__(self, "__dict__")
        build = fields.get("_build")
        if build is not None:
            fields.update(vars(build()))
            fields.pop("_build", None)  # Another thread may have removed it meanwhile.
            object.__setattr__(self, "__class__", Solution)
        return object.__getattribute__(self, name)
