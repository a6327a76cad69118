"""Call a function on many items in local worker processes.

Unlike `multiprocessing`, this needs no `if __name__ == "__main__"` in the user's script, and it can send a function
that was defined in a notebook.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from functools import lru_cache
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar, cast

import cloudpickle

from vnfgym.problem import InputError
from vnfgym.workers import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


class WorkerPool(Generic[Item, Result]):
    """Calls one function in `count` processes, or with 0 in this one. The processes end with the `with` block."""

    def __init__(self, function: Callable[[Item], Result], count: int) -> None:
        self._function = function
        try:
            self._pickled_function = cloudpickle.dumps(function) if count else b""
        except Exception as error:
            message = f"workers: the work cannot be sent to another process ({error}). Use workers=0."
            raise InputError(message) from None
        self._workers = [Worker({"OMP_NUM_THREADS": "1"}) for _ in range(count)]
        self._idle_workers = SimpleQueue[Worker]()
        for worker in self._workers:
            self._idle_workers.put(worker)
        self._cancelled = threading.Event()
        self._threads = ThreadPoolExecutor(max(1, count))  # Each thread waits for one worker at a time.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled.set()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.end()

    def submit(self, item: Item) -> Future[Result]:
        """Start `function(item)` as soon as a process is idle. With no processes, call it now."""
        if self._workers:
            return self._threads.submit(self._call_on_idle_worker, item)
        finished = Future[Result]()
        finished.set_result(self._function(item))
        return finished

    def _call_on_idle_worker(self, item: Item) -> Result:
        worker = self._idle_workers.get()
        try:
            [result] = worker.run(f"{__name__}:call", (self._pickled_function, item), self._cancelled.is_set)
        finally:
            self._idle_workers.put(worker)
        if isinstance(result, InputError):
            raise result
        return cast(Result, result)


def map_in_workers(
    function: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with `function(item)` as it ends, from up to `count` processes, or with 0 from this one.

    Closing the iterator ends the processes.
    """
    if count == 0:
        yield from ((item, function(item)) for item in items)
        return
    with WorkerPool(function, min(count, len(items))) as pool:
        item_of = {pool.submit(item): item for item in items}
        for future in as_completed(item_of):
            yield item_of.pop(future), future.result()


def call(pickled_function: bytes, item: object, send: Callable[[object], None]) -> None:
    """In a worker, call the function and send back its result, or the `InputError` that it raises."""
    try:
        send(_unpickled(pickled_function)(item))
    except InputError as error:
        send(error)


@lru_cache(maxsize=1)
def _unpickled(pickled_function: bytes) -> Any:
    return cloudpickle.loads(pickled_function)
