"""One run of an evaluation: a `Job` says what to run, and an `Outcome` says how it ended."""

import functools
import platform
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from vnfgym.methods import Budget, InvalidSolution, Resolved
from vnfgym.problem import InputError, Instance, Solution, Unsupported
from vnfgym.workers import cores

# Each outcome stores the versions of these.
_RECORDED_LIBRARIES = ("vnfgym", "numpy", "numba", "scipy", "ortools", "torch")
# `Unsupported` means that the method cannot honour some rule of the instance. `InvalidSolution` means that what it
# returned failed the check of its routes or claims.
_STATUS_BY_EXCEPTION: dict[type, str] = {Unsupported: "unsupported", InvalidSolution: "invalid"}


@functools.cache
def this_machine() -> dict[str, Any]:
    """Return the library versions and the hardware. The host's name is left out, since results get published."""
    versions = {"python": platform.python_version()}
    for library in _RECORDED_LIBRARIES:
        versions[library] = version(library)
    hardware = {
        "processor": _linux_processor_name() or platform.processor() or platform.machine(),
        "cores": cores(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}


def _linux_processor_name() -> str:
    """Return the processor's model as Linux reports it, or an empty string."""
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        for line in cpuinfo.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(": ")[2]
    return ""


class Job(NamedTuple):
    """A method to run once on an instance."""

    instance: Instance
    method: Resolved  # its function, with its name and options
    time_limit: float | None  # in seconds; `None` is no limit
    seed: int
    threads: int | None  # how many the method may use; `None` leaves that to the method


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a job ended, whether with a solution or with a failure."""

    status: str  # "optimal", "feasible", "infeasible" or "unknown", or else "unsupported", "invalid" or "error"
    seconds: float | None  # the time that the run took, if it is known
    note: str = ""  # why it failed, or a remark of the method
    solution: Solution | None = None  # `None` if the status is "unsupported", "invalid" or "error"
    machine: dict[str, Any] = field(default_factory=lambda: dict(this_machine()))  # where it ran
    limits: tuple[float | None, int | None] | None = None  # time limit and threads; set when read from a file
    warnings: tuple[str, ...] = ()  # those raised in a worker process, for the caller to raise again
    is_bad_input: bool = False  # whether the method raised `InputError`, as it does for a bad option


def run_job(job: Job, budget: Budget) -> Outcome:
    """Run the job in this process. Any exception except Ctrl-C is caught and becomes the outcome.

    The caller makes `budget` from the job's time limit, seed and threads, and it times the run. Nothing here stops a
    method that overruns. If the method catches Ctrl-C to return its best solution so far, `budget.interrupted` is set.
    """
    try:
        solution = job.method.run(job.instance, budget)  # This also checks the solution.
    except (Exception, SystemExit) as error:
        return _failure(error, budget)
    if budget.interrupted:
        note = "interrupted"
    elif solution.status == "unknown":  # There are no routes, and no proof that none exist.
        note = str(solution.meta.get("reason", ""))
    else:
        note = str(solution.meta.get("note", ""))
    return Outcome(status=str(solution.status), seconds=solution.seconds, note=note, solution=solution)


def _failure(error: BaseException, budget: Budget) -> Outcome:
    status = _STATUS_BY_EXCEPTION.get(type(error), "error")
    is_bad_input = isinstance(error, InputError)
    if isinstance(error, MemoryError):
        note = "out of memory"
    elif status != "error" or is_bad_input:  # vnfgym's own messages explain themselves
        note = str(error)
    else:
        note = f"{type(error).__name__}: {error}"
    return Outcome(status=status, seconds=budget.elapsed, note=note, is_bad_input=is_bad_input)
