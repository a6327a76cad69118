"""One writer at a time for a folder of results or a run folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from vnfgym.formats.files import blaming
from vnfgym.problem import InputError


@contextmanager
def sole_writer(folder: Path, work: str) -> Iterator[None]:
    """Refuse at once if the folder is being written. The system frees the lock of a process that was killed."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    with blaming(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"another {work} is writing here. Wait for it to end, or choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
