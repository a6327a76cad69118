"""The five matheuristics as methods."""

from typing import Literal, NamedTuple

from vnfgym.methods import Budget, Method
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import Positive, Size, checked

from ..exact.controls import BackEnd
from ..exact.memory import require_memory
from ..exact.running import controls_of, run_job
from ..formulations.collapse import collapsed
from ..formulations.methods import consolidation_size
from ..formulations.rules import require_modelled
from ..starts import Start, limited, start_solution

_JOB = f"{__package__}.algorithms:run"  # by name, so that only the worker loads OR-Tools
_DEFAULT_SECONDS = 600.0  # the paper's, for its smallest networks

Run = tuple[Literal["afr", "dfr"], Literal["l", "la"]]


class Plan(NamedTuple):
    runs: tuple[Run, ...]
    site_changes: int | None
    assignment_changes: int | None
    call_share: float


def _matheuristic(about: str, *runs: Run) -> Method:
    def method(
        instance: Instance,
        budget: Budget,
        *,
        site_changes: int | None = None,
        assignment_changes: int | None = None,
        call_share: float = 0.5,
        start: Start = None,
        back_end: BackEnd | None = None,
    ) -> Solution:
        plan = Plan(
            runs,
            checked(Size | None, site_changes, "site_changes"),
            checked(Size | None, assignment_changes, "assignment_changes"),
            checked(Positive, call_share, "call_share"),
        )
        if plan.call_share > 1:
            raise InputError(f"call_share: expected a number of at most 1, got {call_share}")
        budget, controls = limited(budget, _DEFAULT_SECONDS), controls_of(budget, back_end, "cp-sat")
        require_modelled(instance, "split-path")
        require_memory(consolidation_size(collapsed(instance)), controls)
        if not instance.demands:
            return Solution(status="feasible", routes={})
        best = start_solution(instance, budget, start)
        return run_job(_JOB, (plan, best), instance, budget, best, controls)

    method.__doc__ = f"A matheuristic of Addis, Carello and Gao: {about}."
    return method


afr_l = _matheuristic("all sites open, then local branching on sites", ("afr", "l"))
afr_la = _matheuristic("all sites open, then local branching on sites and assignments", ("afr", "la"))
dfr_l = _matheuristic("a dichotomy on the number of sites, then local branching on sites", ("dfr", "l"))
dfr_la = _matheuristic("a dichotomy, then local branching on sites and assignments", ("dfr", "la"))
afr_dfr = _matheuristic("afr-la, then dfr-la, with half the time each", ("afr", "la"), ("dfr", "la"))
