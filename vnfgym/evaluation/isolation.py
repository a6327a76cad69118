"""Runs an evaluation's jobs in worker processes, so that a method that crashes or hangs ends only its own run.

A job is one method on one instance, and its `Outcome` says how it ended. A `Worker` is the handle on one child process.
While a job runs, the worker sends heartbeats with the time that it has used. The parent ends a worker that goes far
past its time limit or uses too much memory, and starts a new one for the next job.
"""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from queue import SimpleQueue
from typing import NamedTuple

import cloudpickle
import psutil

from vnfgym.evaluation.outcomes import Job, Outcome, run_job
from vnfgym.methods import Budget
from vnfgym.problem import InputError
from vnfgym.workers import Worker, WorkerDied, replace_ended_worker

_POLL_SECONDS = 0.25  # between heartbeats, and between checks of a worker's memory
# A run counts as hung once it is past its time limit by the larger of these: a share of the limit, and some seconds.
# A run without a time limit never counts as hung.
_GRACE_SHARE = 0.5
_MIN_GRACE_SECONDS = 5.0
# The environment variables from which numerical libraries take their number of threads.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class PackedJob(NamedTuple):
    """A job that can be sent to another process."""

    job: Job  # Its `method` is `None`, and travels in `pickled_method`.
    pickled_method: bytes  # by cloudpickle, which can also send a function that is defined in a notebook


def pack_jobs(jobs: Sequence[Job]) -> list[PackedJob]:
    """Return the jobs in a form that can be sent. Each method is pickled only once."""
    pickled: dict[int, bytes] = {}  # by the method's id
    for job in jobs:
        if id(job.method) not in pickled:
            try:
                pickled[id(job.method)] = cloudpickle.dumps(job.method)
            except Exception as error:
                raise InputError(
                    f"{job.method.name}: it cannot be sent to another process ({error}). workers=0 runs it here."
                ) from None
    return [PackedJob(job._replace(method=None), pickled[id(job.method)]) for job in jobs]  # type: ignore[arg-type]


def run_in_workers(jobs: Sequence[Job], num_workers: int, memory_bytes: float) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's index and outcome as it ends. Closing the iterator ends the runs that are under way."""
    workers = [SupervisedWorker(memory_bytes) for _ in range(num_workers)]
    idle_workers = SimpleQueue[SupervisedWorker]()
    for worker in workers:
        idle_workers.put(worker)
    cancelled = threading.Event()

    def run_on_idle_worker(packed: PackedJob) -> Outcome:
        worker = idle_workers.get()
        try:
            return worker.run(packed, cancelled.is_set)
        finally:
            idle_workers.put(worker)

    pool = ThreadPoolExecutor(num_workers)  # Each thread supervises one run at a time.
    try:
        indices = {pool.submit(run_on_idle_worker, packed): index for index, packed in enumerate(pack_jobs(jobs))}
        for future in as_completed(indices):
            yield indices.pop(future), future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


class SupervisedWorker:
    """A worker process that runs one job after another, and is replaced whenever it has died or had to be ended."""

    def __init__(self, memory_bytes: float) -> None:
        self._memory_bytes = memory_bytes
        self._worker: Worker | None = None

    def run(self, packed: PackedJob, is_cancelled: Callable[[], bool] = lambda: False) -> Outcome:
        """Return the job's outcome. A crash, a hang or too much memory gives one with the status "error"."""
        if self._worker is None or not self._worker.is_idle:  # Between jobs, idle means still alive.
            self._worker = Worker(_thread_environment(packed.job.threads or 1))
        watchdog = _Watchdog(self._worker, packed.job.time_limit, self._memory_bytes)

        def must_end() -> bool:
            return watchdog.detects_failure() or is_cancelled()

        outcome = None
        try:
            # This calls `worker_main` in the worker, and yields what it sends. It kills the worker once `must_end()` is
            # true.
            for message in self._worker.run(f"{__name__}:worker_main", (packed,), must_end):
                if isinstance(message, Outcome):
                    outcome = message
                    watchdog.stop_clock()
                else:
                    watchdog.record_heartbeat(message)
        except (WorkerDied, RuntimeError) as error:
            last_line = str(error).strip().splitlines()[-1]  # A `RuntimeError` holds the worker's whole traceback.
            watchdog.failure = f"crashed: {last_line}"
        # Without an outcome or a failure, the run was cancelled.
        return outcome or Outcome(status="error", seconds=watchdog.seconds_used, note=watchdog.failure or "interrupted")

    def close(self) -> None:
        if self._worker is not None:
            self._worker.end()


class _Watchdog:
    """Watches the time and the memory of one run."""

    def __init__(self, worker: Worker, time_limit: float | None, memory_bytes: float) -> None:
        self.failure = ""  # why the run must end, once it must
        self.seconds_used = 0.0  # according to the last heartbeat
        self._worker = worker
        self._memory_bytes = memory_bytes
        self._time_limit = time_limit
        # These two are readings of `time.monotonic`.
        self._last_heartbeat: float | None = None  # `None` before the run starts and after it ends
        self._last_memory_check = 0.0

    def record_heartbeat(self, seconds_used: float) -> None:
        self.seconds_used = seconds_used
        self._last_heartbeat = time.monotonic()

    def stop_clock(self) -> None:
        self._last_heartbeat = None

    def detects_failure(self) -> bool:
        """Return whether the run has hung or uses too much memory. If so, `failure` says which."""
        now = time.monotonic()
        if self._time_limit is not None and self._last_heartbeat is not None:
            deadline = self._time_limit + max(_MIN_GRACE_SECONDS, _GRACE_SHARE * self._time_limit)
            # The time since the last heartbeat counts too, since a method that is stuck in C code may send none.
            if self.seconds_used + now - self._last_heartbeat > deadline:
                self.failure = f"hung: it was ended {deadline - self._time_limit:.0f} s after its time limit"
                return True
        if now > self._last_memory_check + _POLL_SECONDS:
            self._last_memory_check = now
            if _resident_bytes(self._worker) > self._memory_bytes:
                self.failure = f"out of memory: it passed {self._memory_bytes / 1e9:.3g} GB"
        return bool(self.failure)


def _resident_bytes(worker: Worker) -> int:
    """Return the memory of the worker and all its child processes, or 0 if one of them has just ended."""
    try:
        parent = psutil.Process(worker.process.pid)
        return sum(process.memory_info().rss for process in (parent, *parent.children(recursive=True)))
    except psutil.Error:
        return 0


def worker_main(packed: PackedJob, send: Callable[[float | Outcome], None]) -> None:
    """Run a job inside the worker process. It sends heartbeats, and at the end the outcome.

    A heartbeat is the number of seconds that the run has used. Time that Numba spends on compiling is not counted.
    """
    job = packed.job._replace(method=cloudpickle.loads(packed.pickled_method))
    # Methods run their ILP solvers in a further child process, which lasts from run to run unless a long solve
    # ends it. This restarts it if so, before this run's clock starts.
    replace_ended_worker()
    budget = Budget(job.time_limit, job.seed, job.threads)  # holds the run's limits, and times it from now
    done = threading.Event()

    def send_heartbeats() -> None:
        while not done.wait(_POLL_SECONDS):
            send(budget.elapsed)

    send(0.0)  # The first heartbeat starts the watchdog's clock.
    heartbeat_thread = threading.Thread(target=send_heartbeats, daemon=True)
    heartbeat_thread.start()
    with warnings.catch_warnings(record=True) as caught:
        outcome = run_job(job, budget)
    done.set()
    heartbeat_thread.join()
    distinct_messages = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    send(replace(outcome, warnings=distinct_messages))


def thread_limit(variable: str) -> int | None:
    """Return the number of threads that the user has set in this environment variable, or `None`."""
    # `OMP_NUM_THREADS` may be a list such as "4,2" for nested parallelism, whose first number is for the outer level.
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) > 0 else None


def _thread_environment(threads: int) -> dict[str, str]:
    """Return environment variables that give a worker's libraries `threads` threads, but no more than the user set."""
    # A variable that the user has not set takes the limit in `OMP_NUM_THREADS`, as OpenBLAS and MKL themselves do.
    fallback = thread_limit("OMP_NUM_THREADS") or threads
    return {variable: str(min(threads, thread_limit(variable) or fallback)) for variable in _THREAD_VARIABLES}
