"""Runs work on a dask.distributed cluster: an evaluation's jobs, or any function over a list of items.

A job is one method on one instance with one seed, and its `Outcome` says how it ended. `scheduler` is always the
address of the cluster's scheduler. dask is optional, so it is imported on first use.

Two kinds of worker appear here. A dask worker is a process of the cluster. vnfgym's `Worker` is a child process that
can be killed, and a `SupervisedWorker` kills its child if a job hangs or uses too much memory.
"""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import inf
from typing import Any, TypeVar

import cloudpickle

from vnfgym.evaluation.isolation import PackedJob, SupervisedWorker, pack_jobs
from vnfgym.evaluation.outcomes import Job, Outcome
from vnfgym.problem import InputError
from vnfgym.workers import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_SECONDS = 30

# Each thread of a dask worker keeps a child process in `worker`, and the limits that it was started with in `limits`.
_thread_state = threading.local()


def run_on_cluster(jobs: Sequence[Job], scheduler: str, memory_bytes: float | None) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's index and outcome as it ends. Every job runs in a supervised child process of a dask worker.

    `memory_bytes` is the limit of each job, or `None` for no limit.
    """
    if_lost = Outcome(status="error", seconds=None, note="crashed: each worker that took it was lost")
    yield from _map_unordered(partial(_run_supervised, memory_bytes=memory_bytes), pack_jobs(jobs), scheduler, if_lost)


def _run_supervised(packed: PackedJob, memory_bytes: float | None) -> Outcome:
    """Run the job in this thread's child process, which is replaced if it was started with other limits.

    Those limits are the memory and the number of threads. `packed` is the job with its method pickled.
    """
    limits = (memory_bytes, packed.job.threads)
    if getattr(_thread_state, "limits", None) != limits:
        if hasattr(_thread_state, "worker"):
            _thread_state.worker.close()
        _thread_state.worker = SupervisedWorker(memory_bytes or inf)
        _thread_state.limits = limits
    worker: SupervisedWorker = _thread_state.worker
    return worker.run(packed)


def map_on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with `function(item)`, in the order in which they finish."""
    for index, result in _map_unordered(function, items, scheduler, if_lost=None):
        yield items[index], result


def map_in_own_processes(function: Callable[[Item], Result], items: Sequence[Item], scheduler: str) -> list[Result]:
    """Return `function(item)` for all items, in the order in which they finish. Each call gets a new process.

    This is for long tasks that use global state, such as random seeds, which the threads of a dask worker would share.
    A task's warnings are raised again here when it finishes.
    """
    results = []
    for _, (result, messages) in map_on_cluster(partial(_call_in_child, function), items, scheduler):
        for message in messages:
            warnings.warn(message, stacklevel=3)
        results.append(result)
    return results


def _call_in_child(function: Callable[[Item], Result], item: Item) -> tuple[Result, list[str]]:
    """Call the function in a new process, and return its result and its warnings. Its exception is raised here."""
    worker = Worker()
    try:
        task = cloudpickle.dumps((function, item))
        # This calls `child_main(task, send)` in the child, with no time limit, and yields the one reply that it sends.
        [reply] = worker.run(f"{__name__}:child_main", (task,), out_of_time=lambda: False)
    finally:
        worker.end()  # ends the child process
    result, messages, error = cloudpickle.loads(reply)
    if error is not None:
        raise error
    return result, messages


def child_main(task: bytes, send: Callable[[bytes], None]) -> None:
    """Run inside the process that `_call_in_child` starts, and send back the result, the warnings and any exception."""
    function, item = cloudpickle.loads(task)
    result: Any = None
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = function(item)
        except Exception as error:
            error.add_note(traceback.format_exc())  # a pickle leaves out the traceback
            failure = error
    messages = [str(warning.message) for warning in caught if warning.category is UserWarning]
    send(cloudpickle.dumps((result, messages, failure)))


def _map_unordered(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str, if_lost: Result | None
) -> Iterator[tuple[int, Result]]:
    """Yield each item's index with `function(item)`, in the order in which they finish.

    dask gives the tasks of a lost worker to other workers. If a task kills those too, its result is `if_lost`. If that
    is `None`, dask's `KilledWorker` is raised.
    """
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: this needs dask.distributed. Install it: pip install distributed") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {scheduler}: {error}") from None
    with client:
        # With `pure=False`, dask runs every call, and does not merge those with equal arguments.
        indices = {client.submit(function, item, pure=False): index for index, item in enumerate(items)}
        for future in distributed.as_completed(list(indices), loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                if if_lost is None:
                    raise
                result = if_lost
            yield indices.pop(future), result
