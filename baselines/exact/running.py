"""The caller's side of an exact method: its options, its deadline, and what the worker tells."""

import os
import time
import warnings
from math import inf
from typing import Any, NamedTuple

from vnfgym.formats.files import PathLike, prepare_output, write_atomically
from vnfgym.methods import Budget
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import Flag, checked
from vnfgym.workers import WorkerDied, run_in_worker

from ..starts import Start, start_solution, thread_count
from .controls import BackEnd, Controls
from .formulation import Recipe
from .memory import require_memory

JOBS = f"{__package__}.proving"  # by name, so that only the worker loads OR-Tools
# A new worker takes most of a second to start. A short limit would leave it nothing, so it may run a little over.
_SHORT_LIMIT, _START_UP = 1.5, 0.5


class Options(NamedTuple):
    """Those that every exact method has."""

    start: Start
    back_end: BackEnd | None
    relaxation: bool
    mps: PathLike | None


def run_exact(
    instance: Instance, budget: Budget, recipe: Recipe, nonzeros: float, options: Options, default: BackEnd
) -> Solution:
    """Solve a formulation of about this many nonzeros, or only relax it, or only write it out."""
    controls = controls_of(budget, options.back_end, default)
    relaxation = checked(Flag, options.relaxation, "relaxation")
    if options.mps is not None:
        return _export(instance, budget, recipe, nonzeros, options.mps)
    if relaxation:
        controls = controls._replace(back_end="highs")
    require_memory(nonzeros, controls)
    best = start_solution(instance, budget, options.start)
    if relaxation:
        return run_job(f"{JOBS}:relax", (recipe,), instance, budget, best, controls)
    return run_job(f"{JOBS}:solve", (recipe, best), instance, budget, best, controls)


def controls_of(budget: Budget, back_end: BackEnd | None, default: BackEnd) -> Controls:
    """With the back end that the user named, or else the method's default, which CP-SAT stands in for if it must."""
    chosen = default if back_end is None else checked(BackEnd, back_end, "back_end")
    return Controls(inf, budget.seed, thread_count(budget), chosen, may_switch=back_end is None)


def run_job(
    job: str,
    arguments: tuple[Any, ...],
    instance: Instance,
    budget: Budget,
    best: Solution | None,
    controls: Controls,
    gap: float = 0.0,
) -> Solution:
    """Call `job(instance, *arguments, controls, tell)` in a worker, and sum up what it told.

    It is ended with the budget, or once its solution is proven to be within a `gap` above 0.
    """
    overtime = 0.0 if (budget.time_limit or inf) > _SHORT_LIMIT else _START_UP
    deadline, bound, meta = time.time() + budget.remaining + overtime, None, dict[str, Any]()
    everything = (instance, *arguments, controls._replace(deadline=deadline))

    def is_over() -> bool:
        is_near = gap > 0 and best is not None and (best.objective or 0.0) <= (bound or 0.0) * (1 + gap)
        return is_near or budget.interrupted or time.time() >= deadline

    try:
        for news in run_in_worker(job, everything, is_over):
            if isinstance(news, Solution):
                best = news
            elif isinstance(news, dict):
                meta.update(news)
            else:
                bound = max(0.0, news)
    except WorkerDied as death:
        warnings.warn(f"the solver stopped early on {instance.name}, perhaps for lack of memory: {death}", stacklevel=2)
        if best is None:
            meta["reason"] = f"the solver stopped early, perhaps for lack of memory: {death}"
    if bound is None and meta.get("model", {}).get("exact"):
        bound = 0.0
    if best is not None:
        return Solution(status="feasible", routes=best.routes, objective=best.objective, bound=bound, meta=meta)
    if bound == inf:
        return Solution(status="infeasible", routes=None, meta=meta)
    return Solution(status="unknown", routes=None, bound=bound, meta=meta)


def _export(instance: Instance, budget: Budget, recipe: Recipe, nonzeros: float, path: PathLike) -> Solution:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"mps: expected a file name, got {path!r}")
    require_memory(nonzeros, None)
    prepare_output(path)
    meta = run_job(f"{JOBS}:export", (recipe,), instance, budget, None, Controls(inf)).meta
    if "mps" not in meta:
        raise InputError(f"{path}: not written, because the run ended before the model was built")
    write_atomically(path, meta["mps"])
    return Solution(status="unknown", routes=None, meta={**meta, "mps": os.fspath(path)})
