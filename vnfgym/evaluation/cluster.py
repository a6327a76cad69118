"""Runs on a dask.distributed cluster. Each of its threads keeps a guarded process, as a local worker does."""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import inf
from typing import Any, TypeVar

import cloudpickle

from vnfgym.evaluation.isolation import Guard, Parcel, packed
from vnfgym.evaluation.outcomes import Job, Outcome
from vnfgym.problem import InputError
from vnfgym.workers import Worker

Item = TypeVar("Item")
Made = TypeVar("Made")

_CONNECT_SECONDS = 30
_own = threading.local()


def guarded(parcel: Parcel, memory: float | None) -> Outcome:
    if getattr(_own, "setting", None) != (setting := (memory, parcel.job.threads)):
        if hasattr(_own, "guard"):
            _own.guard.close()
        _own.guard, _own.setting = Guard(memory or inf), setting
    guard: Guard = _own.guard
    return guard.run(parcel)


def on_cluster(jobs: Sequence[Job], scheduler: str, memory: float | None) -> Iterator[tuple[int, Outcome]]:
    """Like `in_workers`."""
    lost = Outcome(status="error", seconds=None, note="crashed: each worker that took it was lost")
    yield from _spread(partial(guarded, memory=memory), list(packed(jobs)), scheduler, lost)


def map_on_cluster(
    function: Callable[[Item], Made], items: Sequence[Item], scheduler: str
) -> Iterator[tuple[Item, Made]]:
    """Each item with its result, as they end."""
    return ((items[place], made) for place, made in _spread(function, items, scheduler, None))


def map_in_own_processes(function: Callable[[Item], Made], items: Sequence[Item], scheduler: str) -> list[Made]:
    """For long tasks that use a process's global state, which the threads of a dask worker share.

    Their warnings are given here as each ends, and their results come in that order.
    """
    results = []
    for _, (made, messages) in map_on_cluster(partial(_in_own_process, function), items, scheduler):
        for message in messages:
            warnings.warn(message, stacklevel=3)
        results.append(made)
    return results


def _in_own_process(function: Callable[[Item], Made], item: Item) -> tuple[Made, list[str]]:
    worker = Worker()
    try:
        [reply] = worker.run(f"{__name__}:call_packed", (cloudpickle.dumps((function, item)),), lambda: False)
    finally:
        worker.end()
    made, messages, error = cloudpickle.loads(reply)
    if error is not None:
        raise error
    return made, messages


def call_packed(task: bytes, tell: Callable[[bytes], None]) -> None:
    """The child's side of `_in_own_process`. It tells the result, the warnings and the error, if there is one."""
    function, item = cloudpickle.loads(task)
    made: Any = None
    failure = None
    with warnings.catch_warnings(record=True) as heard:
        try:
            made = function(item)
        except Exception as error:
            error.add_note(traceback.format_exc())  # a pickle leaves out the traceback
            failure = error
    messages = [str(each.message) for each in heard if each.category is UserWarning]
    tell(cloudpickle.dumps((made, messages, failure)))


def _spread(
    function: Callable[[Item], Made], items: Sequence[Item], scheduler: str, lost: Made | None
) -> Iterator[tuple[int, Made]]:
    """The scheduler gives a lost worker's tasks to the others. One that takes down each of them gives `lost`."""
    try:
        import distributed
    except ImportError:
        raise InputError('scheduler: this needs dask.distributed. Install it: pip install "vnfgym[cluster]"') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {scheduler}: {error}") from None
    with client:
        places = {client.submit(function, item, pure=False): place for place, item in enumerate(items)}
        for future in distributed.as_completed(list(places), loop=client.loop):
            try:
                made = future.result()
            except distributed.KilledWorker:
                if (made := lost) is None:
                    raise
            yield places.pop(future), made
