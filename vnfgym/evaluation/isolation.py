"""Runs in processes of their own, so that a method that crashes, hangs or fills the memory ends only its own run."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import replace
from math import inf
from queue import SimpleQueue
from typing import NamedTuple

import cloudpickle
import psutil

from vnfgym.evaluation.outcomes import Job, Outcome, attempt
from vnfgym.methods import Budget
from vnfgym.problem import InputError
from vnfgym.workers import Worker, WorkerDied, replace_ended_worker

_BEAT_SECONDS = 0.25
_LEAST_GRACE, _GRACE = 5.0, 0.5  # a run is ended this many seconds, or this share of its limit, after that limit
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Parcel(NamedTuple):
    """A job on its way to another process. The method goes by value, so it may come from a notebook."""

    job: Job  # without its method
    method: bytes


def packed(jobs: Sequence[Job]) -> list[Parcel]:
    methods: dict[int, bytes] = {}
    for job in jobs:
        if id(job.method) not in methods:
            try:
                methods[id(job.method)] = cloudpickle.dumps(job.method)
            except Exception as error:
                raise InputError(
                    f"{job.method.name}: it cannot be sent to another process ({error}). workers=0 runs it here."
                ) from None
    return [Parcel(job._replace(method=None), methods[id(job.method)]) for job in jobs]  # type: ignore[arg-type]


def unpack_and_attempt(parcel: Parcel, tell: Callable[[float | Outcome], None]) -> None:
    """The worker's side. While it runs it tells how much of its time it has used, which leaves out compiling."""
    job = parcel.job._replace(method=cloudpickle.loads(parcel.method))
    replace_ended_worker()
    budget, done = Budget(job.time_limit, job.seed, job.threads), threading.Event()

    def beat() -> None:
        while not done.wait(_BEAT_SECONDS):
            tell(budget.elapsed)

    tell(0.0)
    (heart := threading.Thread(target=beat, daemon=True)).start()
    with warnings.catch_warnings(record=True) as heard:
        outcome = attempt(job, budget)
    done.set()
    heart.join()
    tell(replace(outcome, warnings=tuple(dict.fromkeys(str(each.message) for each in heard))))


def thread_limit(variable: str) -> int | None:
    """The user's limit in an environment variable. OpenMP's may be a list, whose first number is the outer level's."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) > 0 else None


def _thread_settings(threads: int) -> dict[str, str]:
    """A worker's libraries get the run's threads, but never more than the user allows them."""
    overall = thread_limit("OMP_NUM_THREADS") or threads  # which OpenBLAS and MKL follow if they have no limit
    return {name: str(min(threads, thread_limit(name) or overall)) for name in _THREAD_SETTINGS}


class Guard:
    """A worker that is watched, and replaced whenever it has to be ended."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._worker: Worker | None = None

    def run(self, parcel: Parcel, is_cancelled: Callable[[], bool] = lambda: False) -> Outcome:
        job, outcome, cause = parcel.job, None, ""
        if self._worker is None or not self._worker.is_idle:
            self._worker = Worker(_thread_settings(job.threads or 1))
        worker, used, heard, looked = self._worker, 0.0, inf, 0.0
        patience = inf if job.time_limit is None else job.time_limit + max(_LEAST_GRACE, _GRACE * job.time_limit)

        def must_end() -> bool:
            nonlocal cause, looked
            if used + (now := time.monotonic()) - heard > patience:
                cause = f"hung: it was ended {patience - (job.time_limit or 0):.0f} s after its time limit"
            elif now > looked + _BEAT_SECONDS:
                looked, cause = (
                    now,
                    f"out of memory: it passed {self._memory / 1e9:.3g} GB" * (_bytes_of(worker) > self._memory),
                )
            return bool(cause) or is_cancelled()

        try:
            for news in worker.run(f"{__name__}:unpack_and_attempt", (parcel,), must_end):
                outcome, used, heard = (
                    (news, used, inf) if isinstance(news, Outcome) else (None, news, time.monotonic())
                )
        except (WorkerDied, RuntimeError) as error:
            cause = f"crashed: {str(error).strip().splitlines()[-1]}"
        return outcome or Outcome(status="error", seconds=used, note=cause or "interrupted")

    def close(self) -> None:
        if self._worker is not None:
            self._worker.end()


def _bytes_of(worker: Worker) -> int:
    with suppress(psutil.Error):
        process = psutil.Process(worker.process.pid)
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    return 0


def in_workers(jobs: Sequence[Job], count: int, memory: float) -> Iterator[tuple[int, Outcome]]:
    """Each job's place and outcome, as they end. Closing the iterator ends the runs that are under way."""
    guards, free, cancelled = [Guard(memory) for _ in range(count)], SimpleQueue[Guard](), threading.Event()
    for guard in guards:
        free.put(guard)

    def run(parcel: Parcel) -> Outcome:
        guard = free.get()
        try:
            return guard.run(parcel, cancelled.is_set)
        finally:
            free.put(guard)

    threads = ThreadPoolExecutor(count)
    try:
        places = {threads.submit(run, parcel): place for place, parcel in enumerate(packed(jobs))}
        for future in as_completed(places):
            yield places.pop(future), future.result()
    finally:
        cancelled.set()
        threads.shutdown(cancel_futures=True)
        for guard in guards:
            guard.close()
