"""A file lock that keeps two processes from writing to the same folder of results or of training checkpoints."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from vnfgym.formats.files import blaming
from vnfgym.problem import InputError


@contextmanager
def sole_writer(folder: Path, work: str) -> Iterator[None]:
    """Hold the folder's lock for the `with` block, or raise an `InputError` at once if another process holds it.

    `work` names the activity in the message, as in "another training is writing here". The operating system frees the
    lock of a process that was killed.
    """
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    with blaming(folder):  # starts an error's message with the folder's name
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"another {work} is writing here. Wait for it to end, or choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
