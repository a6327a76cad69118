"""Learning from a teacher's solutions. Lessons are kept in the run folder, so a resumed run solves none again."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from vnfgym.envs import concatenate_observations
from vnfgym.envs.observations import Observation
from vnfgym.envs.sizes import padded_sizes
from vnfgym.evaluation.cluster import map_on_cluster
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.methods import Budget
from vnfgym.problem import InputError

from ..batching import as_tensors
from ..networks.network import GraphNetwork
from .context import Apprenticeship, draw
from .demonstrations import lesson


def train(run: Apprenticeship) -> None:
    settings, rng = run.settings, np.random.default_rng(run.seed)
    lessons = [each for each in _lessons(run) if each]
    if run.team.total(not lessons):
        raise InputError(
            f"teacher: {settings.teacher} gave no solution with a choice in it; allow more time or lessons"
        )
    seen = concatenate_observations(lessons)
    del lessons
    while run.steps < settings.steps:
        rows = rng.integers(len(seen["target"]), size=settings.batch_size)
        loss = imitation_loss(run.network, {name: array[rows] for name, array in seen.items()})
        run.update(loss)
        run.steps += settings.batch_size * run.team.size
        run.report(run.steps, {"train/loss": loss.detach()})


def imitation_loss(network: GraphNetwork, batch: Observation) -> Tensor:
    tensors = as_tensors(batch, network.device)
    loss: Tensor = network(tensors)[0].miss(tensors).mean()
    return loss


def _lessons(run: Apprenticeship) -> Iterator[Observation]:
    """This process's share. Lesson n depends on the seed and on n alone."""
    settings = run.settings
    paths = {n: run.folder / "lessons" / f"{n}.npz" for n in range(run.team.rank, settings.lessons, run.team.size)}
    missing = [number for number, path in paths.items() if not _is_stored(path)]
    if missing:
        run.say(f"{settings.teacher} is solving {len(missing):,} instances to learn from")
        prepare_output(paths[missing[0]])
    make: Callable[[int], bytes] = partial(
        _packed_lesson,
        settings.env,
        run.options,
        run.source,
        settings.teacher,
        settings.teacher_seconds,
        settings.seed,
        run.allow_imports,
    )
    made = (
        ((n, make(n)) for n in missing)
        if settings.scheduler is None
        else map_on_cluster(make, missing, settings.scheduler)
    )
    for number, data in made:
        write_atomically(paths[number], data)
    for path in paths.values():
        with np.load(path, allow_pickle=False) as stored:
            yield dict(stored)


def _is_stored(path: Path) -> bool:
    """A damaged lesson counts as missing."""
    if not path.exists():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            is_whole = archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        is_whole = False
    if not is_whole:
        warnings.warn(f"{path} is damaged, so the teacher solves its instance again", stacklevel=2)
    return is_whole


def _packed_lesson(
    env: str,
    options: dict[str, Any],
    source: Any,
    teacher: Any,
    seconds: float,
    seed: int,
    allow_imports: bool,
    number: int,
) -> bytes:
    instance, data = draw(source, np.random.default_rng([seed, number, 1])), io.BytesIO()
    made = lesson(env, options, padded_sizes(source), instance, teacher, Budget(seconds, number, 1), allow_imports)
    np.savez_compressed(data, allow_pickle=False, **made)
    return data.getvalue()
