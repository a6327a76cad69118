"""The stored demonstrations of an imitation run, so that a resumed run need not solve its instances again.

A demonstration is a batch of observations from one instance, each with the choice of a *teacher*, the method that is
imitated. Demonstration n is the file `lessons/n.npz` in the run folder. Its instance depends only on n and the run's
seed, so any process or cluster worker can make it. A stored file need not be compared with the settings, because a run
refuses to resume with another seed, teacher or environment.
"""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vnfgym.evaluation.cluster import map_on_cluster
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.methods import Budget, MethodLike

from ..array_types import Observation
from ..instances import InstanceSource, draw_instance
from .context import TrainerContext
from .demonstrations import demonstrate

_INSTANCE_SEED_TAG = 1  # an arbitrary last part of the seed that draws an instance. Changing it changes every instance


@dataclass(frozen=True)
class _Recorder:
    """The part of a run that making a demonstration needs. It is small enough to send to a cluster's workers."""

    env_name: str  # of the environment whose observations are recorded
    env_options: dict[str, Any]  # of that environment
    source: InstanceSource  # the problem instances to train on: a list, or a sampler that draws them
    teacher: MethodLike  # a solving function, its registered name, or the path of a trained policy
    teacher_seconds: float  # its time limit on each instance
    seed: int  # of the run
    allow_imports: bool  # whether loading the teacher may import a user's code

    def record(self, number: int) -> bytes:
        """Make the demonstration of this number, and return the contents of its file."""
        instance = draw_instance(self.source, np.random.default_rng([self.seed, number, _INSTANCE_SEED_TAG]))
        budget = Budget(time_limit=self.teacher_seconds, seed=number, threads=1)
        # This solves the instance with the teacher, and gives a dictionary of arrays with a row for each observation.
        demonstration = demonstrate(
            self.env_name, self.env_options, self.source, instance, self.teacher, budget, self.allow_imports
        )
        contents = io.BytesIO()
        np.savez_compressed(contents, allow_pickle=False, **demonstration)
        return contents.getvalue()


def load_demonstrations(context: TrainerContext) -> Iterator[Observation]:
    """Yield this process's share of the run's demonstrations, after making those that are missing or damaged."""
    # The setting `lessons` is the number of demonstrations. If `size` processes train together, the one with the index
    # `rank` takes the numbers rank, rank + size, and so on.
    numbers = range(context.group.rank, context.settings.lessons, context.group.size)
    paths = {number: context.folder / "lessons" / f"{number}.npz" for number in numbers}
    missing = [number for number, path in paths.items() if not _is_intact(path)]
    if missing:
        context.on_message(f"{context.settings.teacher} is solving {len(missing):,} instances to learn from")
        prepare_output(paths[missing[0]])  # makes the folder, and fails now if it cannot be written
    for number, contents in _record_all(context, missing):
        write_atomically(paths[number], contents)
    for path in paths.values():
        with np.load(path, allow_pickle=False) as stored:
            yield dict(stored)


def _record_all(context: TrainerContext, numbers: list[int]) -> Iterator[tuple[int, bytes]]:
    """Yield each number with the contents of its file as soon as that is made, here or on the run's cluster."""
    settings = context.settings
    recorder = _Recorder(
        env_name=settings.env,
        env_options=context.env_options,
        source=context.source,
        teacher=settings.teacher,
        teacher_seconds=settings.teacher_seconds,
        seed=settings.seed,
        allow_imports=context.allow_imports,
    )
    if settings.scheduler is None:  # otherwise it is the address of a dask cluster
        for number in numbers:
            yield number, recorder.record(number)
    else:
        yield from map_on_cluster(recorder.record, numbers, settings.scheduler)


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
