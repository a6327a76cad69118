"""One run of one method on one instance, and what came of it."""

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

_LIBRARIES = ("vnfgym", "numpy", "numba", "scipy", "ortools", "torch")
_STATUSES: dict[type, str] = {Unsupported: "unsupported", InvalidSolution: "invalid"}


@functools.cache
def this_machine() -> dict[str, Any]:
    """The versions and the hardware. It has no host name, since results get published."""
    listing = Path("/proc/cpuinfo")
    models = (
        (line for line in listing.read_text().splitlines() if line.startswith("model name"))
        if listing.exists()
        else iter(())
    )
    return {
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
        "hardware": {
            "processor": next(models, "").partition(": ")[2] or platform.processor() or platform.machine(),
            "cores": cores(),
            "memory_gb": round(psutil.virtual_memory().total / 1e9),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


class Job(NamedTuple):
    instance: Instance
    method: Resolved
    time_limit: float | None
    seed: int
    threads: int | None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    status: str  # a solution's, or `unsupported`, `invalid` or `error`
    seconds: float | None
    note: str = ""
    solution: Solution | None = None
    machine: dict[str, Any] = field(default_factory=lambda: dict(this_machine()))
    warnings: tuple[str, ...] = ()
    is_bad_input: bool = False  # the method refused one of its options


def attempt(job: Job, budget: Budget) -> Outcome:
    """In this process. Whatever goes wrong becomes the outcome, except Ctrl-C."""
    try:
        solution = job.method.run(job.instance, budget)
    except (Exception, SystemExit) as error:
        status = _STATUSES.get(type(error), "error")
        if isinstance(error, MemoryError):
            note = "out of memory"
        elif status != "error" or isinstance(error, InputError):
            note = str(error)
        else:
            note = f"{type(error).__name__}: {error}"
        return Outcome(status=status, seconds=budget.elapsed, note=note, is_bad_input=isinstance(error, InputError))
    note = "interrupted" if budget.interrupted else str(solution.meta.get("note", ""))
    return Outcome(status=str(solution.status), seconds=solution.seconds, note=note, solution=solution)
