"""Run an exact method from the main process: check its options, start its job, and turn the results into a solution.

Solvers can overrun their time limits, ignore Ctrl-C or run out of memory. So they run in a child process, the worker,
which can be ended at any time. A job is a function that runs there, and sends back each result as soon as it has it.
A result is a better solution, a better lower bound as a number, or a dictionary of entries for the solution's `meta`.
"""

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
from .formulation import FormulationBuilder
from .memory import require_memory

JOBS = f"{__package__}.worker_jobs"  # the jobs' module is named, not imported, so that only the worker loads OR-Tools

# A new worker takes most of a second to start, which would use up a short time limit. So a limit of at most
# `_SHORT_LIMIT_SECONDS` is extended by `_START_UP_SECONDS`.
_SHORT_LIMIT_SECONDS = 1.5
_START_UP_SECONDS = 0.5


class Options(NamedTuple):
    """The options that every exact method has, as the user gave them."""

    start: Start  # a solution to begin from, its file, or a method to run first
    back_end: BackEnd | None  # the solver, or `None` for the method's default
    relaxation: bool  # whether to solve only the LP relaxation
    mps: PathLike | None  # a file to write the model to, in place of solving it


def run_exact(
    instance: Instance,
    budget: Budget,
    builder: FormulationBuilder,
    nonzeros: float,
    options: Options,
    default_back_end: BackEnd,
) -> Solution:
    """Solve the integer program that `builder` makes, or only its LP relaxation, or write it out, as the options say.

    `nonzeros` estimates the size of the constraint matrix, so that a model too large for memory is never built.
    """
    controls = controls_of(budget, options.back_end, default_back_end)
    relaxation = checked(Flag, options.relaxation, "relaxation")  # refuses anything but True or False
    if options.mps is not None:
        return _export(instance, budget, builder, nonzeros, options.mps)
    if relaxation:  # HiGHS solves every relaxation, so the memory must be estimated for it
        controls = controls._replace(back_end="highs")
    require_memory(nonzeros, controls)  # raises `Unsupported` if the model would not fit
    start = start_solution(instance, budget, options.start)
    # The job's arguments follow its name. `start` is also the answer to return if the job finds nothing better.
    if relaxation:
        return run_job(f"{JOBS}:relax", (builder,), instance, budget, start, controls)
    return run_job(f"{JOBS}:solve", (builder, start), instance, budget, start, controls)


def controls_of(budget: Budget, back_end: BackEnd | None, default: BackEnd) -> Controls:
    """Return the solver's settings, with no deadline yet.

    If the user named no back end, the default is used. If a model's numbers are too extreme for the default, CP-SAT
    then takes over.
    """
    chosen = default if back_end is None else checked(BackEnd, back_end, "back_end")
    return Controls(
        deadline=inf, seed=budget.seed, threads=thread_count(budget), back_end=chosen, may_switch=back_end is None
    )


def run_job(
    job: str,
    arguments: tuple[Any, ...],
    instance: Instance,
    budget: Budget,
    best: Solution | None,
    controls: Controls,
    gap: float = 0.0,
) -> Solution:
    """Call `job(instance, *arguments, controls, callback)` in the worker, and return the best that it reports.

    `job` has the form "module:function", and `best` is the best solution known before it starts. The job is ended when
    the budget is spent or, if `gap` is above 0, once the best objective is at most `1 + gap` times the lower bound.
    """
    deadline = time.time() + budget.remaining
    if (budget.time_limit or inf) <= _SHORT_LIMIT_SECONDS:
        deadline += _START_UP_SECONDS
    bound: float | None = None  # the latest lower bound that the job has sent
    meta: dict[str, Any] = {}

    def should_stop() -> bool:
        is_within_gap = gap > 0 and best is not None and (best.objective or 0.0) <= (bound or 0.0) * (1 + gap)
        return is_within_gap or budget.interrupted or time.time() >= deadline

    try:
        for message in run_in_worker(job, (instance, *arguments, controls._replace(deadline=deadline)), should_stop):
            if isinstance(message, Solution):
                best = message
            elif isinstance(message, dict):
                meta.update(message)
            else:
                bound = max(0.0, message)
    except WorkerDied as error:
        warnings.warn(f"the solver stopped early on {instance.name}, perhaps for lack of memory: {error}", stacklevel=2)
        if best is None:
            meta["reason"] = f"the solver stopped early, perhaps for lack of memory: {error}"
    return _final_solution(best, bound, meta)


def _final_solution(best: Solution | None, bound: float | None, meta: dict[str, Any]) -> Solution:
    """Combine what a job reported into one solution. The bound `inf` means that the instance is infeasible.

    The status is never "optimal" here. Every method's answer is checked later (`vnfgym.methods.verification`), and
    gets that status if its bound meets its objective.
    """
    # A job describes its model in `meta["model"]`. One that is not "exact" is restricted, say to some of the paths. It
    # may lack the optimum, so the job sends no bound. An exact model that has proved nothing yet gets the bound 0.
    if bound is None and meta.get("model", {}).get("exact"):
        bound = 0.0  # no objective is negative
    if best is not None:
        return Solution(status="feasible", routes=best.routes, objective=best.objective, bound=bound, meta=meta)
    if bound == inf:
        return Solution(status="infeasible", routes=None, meta=meta)
    return Solution(status="unknown", routes=None, bound=bound, meta=meta)


def _export(
    instance: Instance, budget: Budget, builder: FormulationBuilder, nonzeros: float, path: PathLike
) -> Solution:
    """Write the model to an MPS file, and return a solution with no routes whose `meta` describes the model."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"mps: expected a file name, got {path!r}")
    require_memory(nonzeros, controls=None)  # enough to build the model, since no solver runs
    prepare_output(path)  # makes the folder, and fails now if the file cannot be written
    meta = run_job(f"{JOBS}:export", (builder,), instance, budget, best=None, controls=Controls(deadline=inf)).meta
    if "mps" not in meta:  # the job sends the file's text under this key
        raise InputError(f"{path}: not written, because the run ended before the model was built")
    write_atomically(path, meta["mps"])
    return Solution(status="unknown", routes=None, meta={**meta, "mps": os.fspath(path)})
