"""A child process for solves, because a solver can overrun its time limit and cannot always be interrupted.

It is a plain `python -c`, so it works from a notebook and from a script without a main guard. One that finishes
in time is kept for the next solve. It ends when its parent does.
"""

import atexit
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

from vnfgym.problem import Unsupported

_BOOT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_GRACE_SECONDS = 0.25  # for a solver that is stopping by itself to send its last bound
_LONGEST_KEPT_SECONDS = 5.0  # after a longer job a worker holds much memory, and a fresh start costs little beside it
_POLL_SECONDS = 0.05


class WorkerDied(Exception):
    """The process ended in the middle of a job; most often the system killed it for lack of memory."""


def run_in_worker(function: str, arguments: tuple[Any, ...], out_of_time: Callable[[], bool]) -> Iterator[Any]:
    """Call `module:name(*arguments, tell)` in a worker, and yield all that it tells until it returns or time is out."""
    worker, started, stop_at, finished = _take_worker(), time.monotonic(), None, False
    try:
        threading.Thread(target=_send, args=(worker.process.stdin, (function, arguments)), daemon=True).start()
        while stop_at is None or time.monotonic() < stop_at:
            if stop_at is None and out_of_time():
                stop_at = time.monotonic() + _GRACE_SECONDS
            try:
                kind, content = worker.messages.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if kind == "closed":
                raise WorkerDied(f"its process ended with status {worker.process.wait()}")
            if kind == "refused":
                raise Unsupported(content)
            if kind == "failed":
                raise RuntimeError(f"the solver's process failed:\n{content}")
            if finished := kind == "returned":
                return
            yield content
    finally:
        if finished and time.monotonic() - started < _LONGEST_KEPT_SECONDS:
            _idle.append(worker)
        else:
            worker.end()


class _Worker:
    def __init__(self) -> None:
        self.owner = os.getpid()
        # In a session of its own it gets no Ctrl-C: the parent decides when it ends.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self.messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        _receive(self.process.stdout, self.messages.put)
        self.messages.put(("closed", None))

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()


_idle: list[_Worker] = []


def _take_worker() -> _Worker:
    with suppress(IndexError):
        while worker := _idle.pop():
            if worker.owner == os.getpid():  # a forked process must leave its parent's workers alone
                if worker.process.poll() is None:
                    return worker
                worker.end()
    return _Worker()


@atexit.register
def _end_idle_workers() -> None:
    for worker in _idle:
        if worker.owner == os.getpid():
            worker.end()


def _send(stream: IO[bytes], message: object) -> None:
    with suppress(OSError, ValueError):  # the other side is gone, which its reader notices
        stream.write(pickle.dumps(message))
        stream.flush()


def _receive(stream: IO[bytes] | None, deliver: Callable[[Any], None]) -> None:
    assert stream is not None
    with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(stream))


def serve() -> None:
    """The child's side: run jobs until the parent's pipe closes."""
    replies, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # whatever a solver prints must not land among the replies
    jobs: SimpleQueue[tuple[str, tuple[Any, ...]]] = SimpleQueue()

    def reply(kind: str, content: object = None) -> None:
        with lock:
            _send(replies, (kind, content))

    def listen() -> None:
        try:
            _receive(sys.stdin.buffer, jobs.put)
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = jobs.get()
        module, name = function.split(":")
        try:
            getattr(importlib.import_module(module), name)(*arguments, lambda content: reply("told", content))
        except Unsupported as refusal:
            reply("refused", str(refusal))
        except MemoryError:
            os._exit(1)
        except Exception:
            reply("failed", traceback.format_exc())
        else:
            reply("returned")
