"""A child process, for work that can overrun its time limit, crash, or not be interrupted.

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
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from vnfgym.problem import Unsupported

MOST_THREADS = 8  # that a method uses by default; each holds its own copy of the model

_BOOT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_GRACE_SECONDS = 0.25  # for a solver that is stopping by itself to send its last bound
_LONGEST_KEPT_SECONDS = 5.0  # after a longer job a worker holds much memory, and a fresh start costs little beside it
_POLL_SECONDS = 0.05


class WorkerDied(Exception):
    """The process ended in the middle of a job; most often the system killed it for lack of memory."""


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_worker(function: str, arguments: tuple[Any, ...], out_of_time: Callable[[], bool]) -> Iterator[Any]:
    """`Worker.run` on a worker that is shared with later calls.

    One that is still importing when time runs out is kept. Otherwise, on a slow machine, no short run would find one
    that is ready.
    """
    worker, started = _take_worker(), time.monotonic()
    try:
        if worker.load(function.partition(":")[0], out_of_time):
            yield from worker.run(function, arguments, out_of_time)
    finally:
        if worker.is_idle and time.monotonic() - started < _LONGEST_KEPT_SECONDS:
            _idle.append(worker)
        else:
            worker.end()
            _modules_to_reload.update(worker.loaded)


def replace_ended_worker() -> None:
    """If a solve ended the shared worker, start another and wait for its imports.

    That takes a second or two. Whoever times one run after another calls this between them, or else a run would be
    charged for the start whenever the run before it was long.
    """
    while _modules_to_reload:
        module, worker = _modules_to_reload.pop(), _take_worker()
        _idle.append(worker)
        with suppress(WorkerDied, RuntimeError):  # the next run that needs the module reports that
            worker.load(module, lambda: False)


class Worker:
    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self.owner = os.getpid()
        # In a session of its own it gets no Ctrl-C: the parent decides when it ends.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env={**os.environ, **(environment or {})},
        )
        self.messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self.loaded: set[str] = set()  # the modules that it has imported
        self._unanswered = 0  # requests to import
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_idle(self) -> bool:
        """Between two jobs: whether it can take another."""
        return self.process.poll() is None

    def load(self, module: str, out_of_time: Callable[[], bool]) -> bool:
        """Whether it has imported the module in time. If not, it goes on with that."""
        if module not in self.loaded:
            _send(self.process.stdin, (f"{__name__}:_import", (module,)))
            self._unanswered += 1
        while self._unanswered and not out_of_time():
            kind, content = self._next()
            self._unanswered -= kind == "returned"
            self.loaded |= {content} if kind == "told" else set()
        return not self._unanswered

    def run(self, function: str, arguments: tuple[Any, ...], out_of_time: Callable[[], bool]) -> Iterator[Any]:
        """Call `module:name(*arguments, tell)`, and yield all that it tells. Unless it returns in time, it is ended."""
        stop_at, finished = None, False
        try:
            threading.Thread(target=_send, args=(self.process.stdin, (function, arguments)), daemon=True).start()
            while stop_at is None or time.monotonic() < stop_at:
                if stop_at is None and out_of_time():
                    stop_at = time.monotonic() + _GRACE_SECONDS
                kind, content = self._next()
                if finished := kind == "returned":
                    return
                if kind == "told":
                    yield content
        finally:
            if not finished:
                self.end()

    def _next(self) -> tuple[str, Any]:
        """The next message, or "silent" after a short wait. A failure ends the process and is raised."""
        try:
            kind, content = self.messages.get(timeout=_POLL_SECONDS)
        except Empty:
            return "silent", None
        if kind == "closed":
            raise WorkerDied(f"its process ended with status {self.process.wait()}")
        if kind in ("refused", "failed"):
            self.end()
            raise (
                Unsupported(content) if kind == "refused" else RuntimeError(f"the solver's process failed:\n{content}")
            )
        return kind, content

    def _listen(self) -> None:
        _receive(self.process.stdout, self.messages.put)
        self.messages.put(("closed", None))

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()


_idle: list[Worker] = []
_modules_to_reload: set[str] = set()  # those of the shared workers that were ended


def _take_worker() -> Worker:
    with suppress(IndexError):
        while worker := _idle.pop():
            if worker.owner == os.getpid():  # a forked process must leave its parent's workers alone
                if worker.is_idle:
                    return worker
                worker.end()
    return Worker()


@atexit.register
def _end_idle_workers() -> None:
    for worker in _idle:
        if worker.owner == os.getpid():
            worker.end()


def _import(module: str, tell: Callable[[str], None]) -> None:
    importlib.import_module(module)
    tell(module)


def _send(stream: IO[bytes] | None, message: object) -> None:
    assert stream is not None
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
    # On Windows, importing NumPy or SciPy hangs while a thread waits on the standard input (NumPy's issue 24290). So
    # the requests are read through a descriptor of their own, and the standard input is left empty.
    requests = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    jobs: SimpleQueue[tuple[str, tuple[Any, ...]]] = SimpleQueue()

    def reply(kind: str, content: object = None) -> None:
        with lock:
            _send(replies, (kind, content))

    def listen() -> None:
        try:
            _receive(requests, jobs.put)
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
