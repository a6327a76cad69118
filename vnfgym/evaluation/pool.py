"""Call a function on many items in local worker processes.

Unlike `multiprocessing`, this needs no `if __name__ == "__main__"` in the user's script, and it can send a function
that was defined in a notebook.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import lru_cache
from queue import SimpleQueue
from typing import Any, TypeVar

import cloudpickle

from vnfgym.problem import InputError
from vnfgym.workers import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_workers(
    function: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with `function(item)` as it ends, from up to `count` processes, or with 0 from this one.

    Closing the iterator ends the processes.
    """
    if count == 0:
        yield from ((item, function(item)) for item in items)
        return
    try:
        pickled_function = cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(f"workers: the work cannot be sent to another process ({error}). Use workers=0.") from None
    workers = [Worker({"OMP_NUM_THREADS": "1"}) for _ in range(min(count, len(items)))]
    idle_workers = SimpleQueue[Worker]()
    for worker in workers:
        idle_workers.put(worker)
    cancelled = threading.Event()

    def call_on_idle_worker(item: Item) -> tuple[Item, Result]:
        worker = idle_workers.get()
        try:
            [result] = worker.run(f"{__name__}:call", (pickled_function, item), cancelled.is_set)
        finally:
            idle_workers.put(worker)
        if isinstance(result, InputError):
            raise result
        return item, result

    threads = ThreadPoolExecutor(max(1, len(workers)))  # Each thread waits for one worker at a time.
    try:
        for future in as_completed([threads.submit(call_on_idle_worker, item) for item in items]):
            yield future.result()
    finally:
        cancelled.set()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.end()


def call(pickled_function: bytes, item: object, send: Callable[[object], None]) -> None:
    """In a worker, call the function and send back its result, or the `InputError` that it raises."""
    try:
        send(_unpickled(pickled_function)(item))
    except InputError as error:
        send(error)


@lru_cache(maxsize=1)
def _unpickled(pickled_function: bytes) -> Any:
    return cloudpickle.loads(pickled_function)
