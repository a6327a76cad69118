"""The pool of background threads with which a vector environment steps its batch.

The *step kernel* is the compiled function that steps environments. The calling thread submits it to some workers, and
then runs it too. Every thread claims environments from a shared counter until none is left. So the caller never waits
for a worker to wake up: a worker that comes late finds nothing to do. For the environments that workers have claimed,
the caller waits in a spin loop inside the kernel, which is why `submit` returns no future.

With a `ThreadPoolExecutor` whose futures are waited for, a step on two threads takes 1.3 times as long for 64 Hop-v0
environments, 1.2 times for 256, and 1.1 times for 256 of Place-v0. For Route-v0 the two are equally fast. This
was measured on the benchmark instance cost/nobel-eu-0.

All environments of a process share the pool. So they hold no threads themselves, and can be copied and pickled.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_Task = tuple[Callable[..., None], tuple[Any, ...]]  # a function and its arguments

_queues: list[SimpleQueue[_Task]] = []  # one for each worker that has been started
_starting_lock = threading.Lock()


def submit(worker: int, function: Callable[..., None], *arguments: Any) -> None:
    """Have the worker with this number call `function(*arguments)`, and return at once.

    The function must release the GIL and must not raise. It may start after the caller has finished the work itself,
    and must then do nothing.
    """
    if worker >= len(_queues):
        _start_workers(worker + 1)
    _queues[worker].put((function, arguments))


def _start_workers(count: int) -> None:
    """Start threads until the pool has `count` of them."""
    with _starting_lock:
        while len(_queues) < count:
            queue: SimpleQueue[_Task] = SimpleQueue()
            _queues.append(queue)
            threading.Thread(target=_run_tasks, args=(queue,), name="vnfgym", daemon=True).start()


def _run_tasks(queue: SimpleQueue[_Task]) -> None:
    while True:
        function, arguments = queue.get()
        function(*arguments)
        del function, arguments  # An idle worker must not keep the last step's arrays alive.


# A forked process inherits the queues but not their threads, so it starts with an empty pool. Windows has no fork.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_queues.clear)
