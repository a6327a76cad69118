"""Chooses where an evaluation's jobs run: in the calling process, in local worker processes, or on a dask cluster.

A job, or run, is one method on one instance with one seed. Its `Outcome` says how it ended.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import psutil

from vnfgym.evaluation.cluster import run_on_cluster
from vnfgym.evaluation.isolation import run_in_workers, thread_limit
from vnfgym.evaluation.outcomes import Job, Outcome, run_job
from vnfgym.methods import Budget
from vnfgym.problem import InputError
from vnfgym.workers import MOST_THREADS, cores, replace_ended_worker

_BYTES_PER_GB = 1e9
_USABLE_MEMORY_SHARE = 0.9  # Without a limit from the user, the workers divide this share of the free memory.


class Execution(NamedTuple):
    """Where and how the jobs run."""

    workers: int  # local worker processes; with 0 and no scheduler, jobs run in the calling process
    memory_gb: float | None  # the limit of each run; with `None`, local workers divide most of the free memory
    scheduler: str | None  # the address of a dask scheduler
    show_progress: bool  # whether the caller shows a progress bar


def choose_workers_and_threads(
    workers: int | None, threads: int | None, needs_isolation: bool, scheduler: str | None
) -> tuple[int, int]:
    """Return the number of local worker processes and the threads of each run, with defaults for those not given.

    Runs need isolation if a crash or too much memory must end only that run. By default there is then one worker, and
    otherwise none. The workers divide the cores. By default a run gets at most `MOST_THREADS`, and no more than the
    environment variable `OMP_NUM_THREADS`, if that is set. On a cluster, the default is one thread.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: a cluster has its own. Give either workers or scheduler.")
        return 0, threads or 1
    if workers is None:
        workers = 1 if needs_isolation else 0
    if not threads:
        cores_per_run = max(1, cores() // max(1, workers))
        threads = min(MOST_THREADS, cores_per_run, thread_limit("OMP_NUM_THREADS") or cores_per_run)
    if workers > 1 and workers * threads > cores():
        raise InputError(
            f"workers: {workers} workers of {threads} threads need more than the {cores()} cores here, "
            "and would slow each other's runs down"
        )
    return workers, threads


def run_jobs(jobs: list[Job], execution: Execution) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's index and outcome as it ends. Closing the generator stops the remaining jobs."""
    memory_bytes = execution.memory_gb * _BYTES_PER_GB if execution.memory_gb else None
    if jobs and execution.scheduler is not None:
        yield from run_on_cluster(jobs, execution.scheduler, memory_bytes)
    elif execution.workers:
        if memory_bytes is None:
            memory_bytes = _USABLE_MEMORY_SHARE * psutil.virtual_memory().available / execution.workers
        yield from run_in_workers(jobs, execution.workers, memory_bytes)
    else:
        yield from _run_in_this_process(jobs)


def _run_in_this_process(jobs: list[Job]) -> Iterator[tuple[int, Outcome]]:
    for index, job in enumerate(jobs):
        # Methods run their ILP solvers in a child process, which lasts from run to run unless a long solve
        # ends it. This restarts it if so, before this run's clock starts.
        replace_ended_worker()
        budget = Budget(job.time_limit, job.seed, job.threads)  # holds the run's limits, and times it from now
        yield index, run_job(job, budget)
        if budget.interrupted:  # The method caught Ctrl-C to return its best solution, so pass it on.
            raise KeyboardInterrupt
