"""Stored demonstrations, so that no instance is solved twice, and the processes that make them.

A demonstration is a batch of observations from one instance, each with the choice of a *teacher*, the method that is
imitated. Demonstration n is the file `n.npz` of a folder. Its instance depends only on n and a seed, so any process or
cluster worker can make it. The folder must not have been filled with another seed, teacher or environment.
"""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vnfgym.envs import EnvMaker
from vnfgym.evaluation.cluster import map_on_cluster
from vnfgym.evaluation.pool import map_in_workers
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.methods import Budget, Resolved

from ..array_types import Observation
from ..instances import InstanceSource, draw_instance
from .demonstrations import MAX_STEPS, demonstrate

_INSTANCE_SEED_TAG = 1  # an arbitrary last part of the seed that draws an instance. Changing it changes every instance


@dataclass(frozen=True)
class Recorder:
    """All that making a demonstration needs. It is sent to other processes."""

    env: EnvMaker | None  # whose observations are recorded; `None` stands for `prices`
    env_options: dict[str, Any]  # of that environment
    source: InstanceSource  # the problem instances: a list, or a sampler that draws them
    teacher: Resolved
    teacher_seconds: float  # its time limit on each instance
    seed: int
    max_steps: int | None = MAX_STEPS  # that are kept of one episode
    takes_list_in_order: bool = False  # if not, each demonstration has a random instance of a list

    def record(self, number: int) -> bytes:
        """Make the demonstration of this number, and return the contents of its file."""
        source = self.source
        if self.takes_list_in_order and isinstance(source, list):
            source = [source[number % len(source)]]
        instance = draw_instance(source, np.random.default_rng([self.seed, number, _INSTANCE_SEED_TAG]))
        solution = self.teacher.run(instance, Budget(time_limit=self.teacher_seconds, seed=number, threads=1))
        demonstration = demonstrate(self.env, self.env_options, self.source, instance, solution, number, self.max_steps)
        contents = io.BytesIO()
        np.savez_compressed(contents, allow_pickle=False, **demonstration)
        return contents.getvalue()


class DemonstrationStore:
    """The files of one folder. Each is written atomically, so a kill loses only those that are being made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def missing(self, numbers: Iterable[int]) -> list[int]:
        """Return those of these demonstrations that are not stored, or are damaged."""
        return [number for number in numbers if not _is_intact(self._path(number))]

    def record(self, recorder: Recorder, numbers: Sequence[int], workers: int, scheduler: str | None) -> Iterator[int]:
        """Make and store these demonstrations, and yield each one's number once it is stored.

        They are made on the dask cluster at `scheduler`, or else by that many processes, or with 0 in this one.
        """
        if not numbers:
            return
        prepare_output(self._path(numbers[0]))  # makes the folder, and fails now if it cannot be written
        if scheduler is not None:
            made = map_on_cluster(recorder.record, numbers, scheduler)
        else:
            made = map_in_workers(recorder.record, numbers, workers)
        for number, contents in made:
            write_atomically(self._path(number), contents)
            yield number

    def read(self, number: int) -> Observation:
        with np.load(self._path(number), allow_pickle=False) as stored:
            return dict(stored)

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.npz"


def _is_intact(path: Path) -> bool:
    """Return whether the file exists and passes its checksums. Warn if it is damaged."""
    if not path.exists():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            is_intact = archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        is_intact = False
    if not is_intact:
        warnings.warn(f"{path} is damaged, so the teacher solves its instance again", stacklevel=2)
    return is_intact
