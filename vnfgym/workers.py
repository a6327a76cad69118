"""Run a function in a child process that can be killed.

A solver may overrun its time limit, run out of memory, or ignore Ctrl-C. In a child process, a *worker*, none of that
harms the caller. The function is named as "module:name". It gets a callback as its last argument, and whatever it
passes to the callback is yielded to the caller, so results that were sent before a kill are not lost. One such call is
a *job*. The caller sets its time limit through `out_of_time`, a function that returns true once the time is up.

A worker is a plain `python -c`, so unlike `multiprocessing` it works from a notebook and from a script without a main
guard. Requests and replies are pickled over its standard input and output. It ends when its parent does.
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
from typing import IO, Any, Literal

from vnfgym.problem import Unsupported

MOST_THREADS = 8
"""The most threads that a solving method uses by default. Each thread costs memory for its copy of the model."""

# The child gets the parent's `sys.path` as its arguments, so that it imports the same modules.
_START_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_GRACE_SECONDS = 0.25  # given after the time limit, for a solver that is stopping by itself to send its last bound
# `run_in_worker` does not reuse a worker after a job longer than this. Such a job may leave the worker holding much
# memory, and a restart is short by comparison.
_LONGEST_KEPT_SECONDS = 5.0
_POLL_SECONDS = 0.05  # how often the parent looks at the time while it waits for a reply

_ReplyKind = Literal[
    "sent",  # the function passed a value to its callback
    "returned",  # the function has finished
    "unsupported",  # it raised `Unsupported`, as a solver does for a problem that it cannot take; with the message
    "failed",  # it raised anything else; with the traceback
    "closed",  # made by the parent: the worker's pipe has closed
    "silent",  # made by the parent: nothing arrived within `_POLL_SECONDS`
]


class WorkerDied(Exception):
    """The process ended in the middle of a job; most often the system killed it for lack of memory."""


def cores() -> int:
    """Return the number of cpu cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Worker:
    """The parent's handle on one child process. `environment` adds to the variables that the child inherits."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self.parent_pid = os.getpid()  # tells a forked copy of the parent that this worker is not its own
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START_SCRIPT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that it gets no Ctrl-C: the parent decides when it ends
            env={**os.environ, **(environment or {})},
        )
        self.loaded: set[str] = set()  # the modules that `load` has had it import
        self._pending_imports = 0  # the number of unfinished imports, including those of earlier calls of `load`
        self._replies: SimpleQueue[tuple[_ReplyKind, Any]] = SimpleQueue()
        threading.Thread(target=self._collect_replies, daemon=True).start()

    @property
    def is_idle(self) -> bool:
        """Whether the process is still alive, and so can take another job. Ask only between jobs."""
        return self.process.poll() is None

    def load(self, module: str, out_of_time: Callable[[], bool]) -> bool:
        """Have the worker import a module, and return whether all its pending imports finished in time.

        If they did not, the worker is not killed, and carries on importing.
        """
        if module not in self.loaded:
            _send(self.process.stdin, (f"{__name__}:_import", (module,)))
            self._pending_imports += 1
        while self._pending_imports > 0 and not out_of_time():
            kind, content = self._next_reply()
            if kind == "sent":  # `_import` sends the module's name
                self.loaded.add(content)
            elif kind == "returned":
                self._pending_imports -= 1
        return self._pending_imports == 0

    def run(self, function: str, arguments: tuple[Any, ...], out_of_time: Callable[[], bool]) -> Iterator[Any]:
        """Call `function(*arguments, callback)` in the worker, and yield each value that it passes to the callback.

        The worker is killed if the function has not returned shortly after `out_of_time()` becomes true, or if the
        caller stops iterating.
        """
        deadline = None
        has_returned = False
        try:
            # Large arguments fill the pipe, so a thread sends them while this one watches the time.
            threading.Thread(target=_send, args=(self.process.stdin, (function, arguments)), daemon=True).start()
            while deadline is None or time.monotonic() < deadline:
                if deadline is None and out_of_time():
                    deadline = time.monotonic() + _GRACE_SECONDS
                kind, content = self._next_reply()
                if kind == "returned":
                    has_returned = True
                    return
                if kind == "sent":
                    yield content
        finally:
            if not has_returned:
                self.end()

    def end(self) -> None:
        """Kill the process, and wait until it is gone."""
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()

    def _next_reply(self) -> tuple[_ReplyKind, Any]:
        """Return the next reply, or "silent" after a short wait. A failure in the worker ends it, and is raised."""
        try:
            kind, content = self._replies.get(timeout=_POLL_SECONDS)
        except Empty:
            return "silent", None
        if kind == "closed":
            raise WorkerDied(f"its process ended with status {self.process.wait()}")
        if kind == "unsupported":
            self.end()
            raise Unsupported(content)
        if kind == "failed":
            self.end()
            raise RuntimeError(f"the solver's process failed:\n{content}")
        return kind, content

    def _collect_replies(self) -> None:
        _receive(self.process.stdout, self._replies.put)
        self._replies.put(("closed", None))


# Shared workers. Starting a worker and importing a solver takes a second or two, so one serves many solves.

_idle: list[Worker] = []  # the shared workers that are between jobs
_modules_to_reload: set[str] = set()  # the imports of ended workers, for `replace_ended_worker` to repeat


def run_in_worker(function: str, arguments: tuple[Any, ...], out_of_time: Callable[[], bool]) -> Iterator[Any]:
    """Do `Worker.run` on a shared worker, which is kept for later calls if the job is short and finishes in time.

    A worker that is still importing when time runs out is kept too. Otherwise, on a slow machine, no short run would
    ever find one that is ready.
    """
    worker = _take_worker()
    started = time.monotonic()
    module, _, _ = function.partition(":")
    try:
        if worker.load(module, out_of_time):
            yield from worker.run(function, arguments, out_of_time)
    finally:
        if worker.is_idle and time.monotonic() - started < _LONGEST_KEPT_SECONDS:
            _idle.append(worker)
        else:
            worker.end()
            _modules_to_reload.update(worker.loaded)


def replace_ended_worker() -> None:
    """If a solve ended the shared worker, start another and wait for its imports.

    Call this between solves that are timed. A long solve ends its worker, so the next one's time would otherwise
    include starting a new worker.
    """
    while _modules_to_reload:
        module = _modules_to_reload.pop()
        worker = _take_worker()
        _idle.append(worker)
        with suppress(WorkerDied, RuntimeError):  # the next run that needs the module reports the failure
            worker.load(module, out_of_time=lambda: False)


def _take_worker() -> Worker:
    """Remove a living worker from the idle ones and return it, or else start a new one."""
    while True:
        try:
            worker = _idle.pop()  # testing for emptiness first would race with other threads
        except IndexError:
            return Worker()
        if worker.parent_pid == os.getpid():  # a forked process must leave its parent's workers alone
            if worker.is_idle:
                return worker
            worker.end()


@atexit.register
def _end_idle_workers() -> None:
    for worker in _idle:
        if worker.parent_pid == os.getpid():
            worker.end()


# The pipes, used from both sides


def _send(stream: IO[bytes] | None, message: object) -> None:
    assert stream is not None
    with suppress(OSError, ValueError):  # the other side is gone, which `_receive` notices
        stream.write(pickle.dumps(message))
        stream.flush()


def _receive(stream: IO[bytes] | None, deliver: Callable[[Any], None]) -> None:
    """Pass each message to `deliver`, until the stream closes."""
    assert stream is not None
    with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(stream))


# The child's side


def serve() -> None:
    """Run the jobs that the parent sends, one after another, until its pipe closes."""
    requests, replies = _take_over_pipes()
    reply_lock = threading.Lock()  # a solver may call back from several threads
    # Each job is a function's name, as "module:name", and its arguments.
    jobs: SimpleQueue[tuple[str, tuple[Any, ...]]] = SimpleQueue()

    def reply(kind: _ReplyKind, content: object = None) -> None:
        with reply_lock:
            _send(replies, (kind, content))

    def collect_jobs() -> None:
        try:
            _receive(requests, jobs.put)
        finally:
            os._exit(0)  # the parent is gone, so stop even in the middle of a job

    threading.Thread(target=collect_jobs, daemon=True).start()
    while True:
        function_name, arguments = jobs.get()
        module, name = function_name.split(":")
        try:
            function = getattr(importlib.import_module(module), name)
            function(*arguments, lambda content: reply("sent", content))
        except Unsupported as refusal:
            reply("unsupported", str(refusal))
        except MemoryError:
            os._exit(1)  # the parent then raises `WorkerDied`, as it does if the system kills the process
        except Exception:
            reply("failed", traceback.format_exc())
        else:
            reply("returned")


def _take_over_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes for requests and replies off the standard input and output, and return them."""
    stdin, stdout, stderr = 0, 1, 2
    replies = os.fdopen(os.dup(stdout), "wb")
    os.dup2(stderr, stdout)  # whatever a solver prints must not land among the replies
    # On Windows, importing NumPy or SciPy hangs while a thread waits on the standard input (NumPy's issue 24290). So
    # the requests are read through a descriptor of their own, and the standard input is left empty.
    requests = os.fdopen(os.dup(stdin), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), stdin)
    return requests, replies


def _import(module: str, callback: Callable[[str], None]) -> None:
    """The job that `Worker.load` sends."""
    importlib.import_module(module)
    callback(module)
