"""Threads that help with a job. The caller does not wait for them to wake: it works, and they join if there is time."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_Task = tuple[Callable[..., None], tuple[Any, ...]]
_inboxes: list[SimpleQueue[_Task]] = []
_lock = threading.Lock()


def hand_over(helper: int, function: Callable[..., None], *arguments: Any) -> None:
    """The function must release the GIL, and do nothing if it comes too late."""
    if helper >= len(_inboxes):
        with _lock:
            while helper >= len(_inboxes):
                _inboxes.append(SimpleQueue())
                threading.Thread(target=_serve, args=(_inboxes[-1],), name="vnfgym", daemon=True).start()
    _inboxes[helper].put((function, arguments))


def _serve(inbox: SimpleQueue[_Task]) -> None:
    while True:
        function, arguments = inbox.get()
        function(*arguments)
        del function, arguments


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inboxes.clear)
