"""Several trainings that differ in some settings."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import quote

from vnfgym.evaluation.cluster import map_in_own_processes
from vnfgym.formats.files import PathLike
from vnfgym.problem import InputError

from .references import warn_if_not_importable
from .runs import INDEX
from .settings import function_settings, merged_settings
from .training import train


def sweep(
    output: PathLike,
    config: PathLike | None = None,
    *,
    grid: Mapping[str, Sequence[Any]],
    scheduler: str | None = None,
    allow_imports: bool = False,
    progress: bool = True,
    **changes: Any,
) -> list[Path]:
    """`train` for each combination in `grid`, into folders such as `OUTPUT/seed-0+hidden-64`. Those there are resumed.

    With a dask `scheduler` each runs in a process of its own on a worker, which must see the same folders.
    """
    if not grid or any(isinstance(values, str) or not len(values) for values in grid.values()):
        raise InputError('grid: expected a list of values for each setting, such as {"seed": [0, 1, 2]}')
    runs: list[tuple[Path, dict[str, Any]]] = []
    for values in product(*grid.values()):
        own = dict(zip(grid, values, strict=True))
        settings = merged_settings({}, config, {**changes, **own})  # refuses a bad one now, not hours from now
        if scheduler is not None and not runs:
            warn_if_not_importable(function_settings(settings))
        name = "+".join(f"{setting}-{quote(str(value), safe='')}" for setting, value in own.items())
        runs.append((Path(output).expanduser().absolute() / name, {**changes, **own}))
    one = partial(
        _train, config and Path(config).expanduser().absolute(), allow_imports, progress and scheduler is None
    )
    if scheduler is None:
        for run in runs:
            one(run)
    else:
        map_in_own_processes(one, runs, scheduler)
    return [Path(output) / folder.name for folder, _ in runs]


def _train(config: PathLike | None, allow_imports: bool, progress: bool, run: tuple[Path, dict[str, Any]]) -> Path:
    folder, changes = run
    return train(
        folder, config, resume=(folder / INDEX).exists(), allow_imports=allow_imports, progress=progress, **changes
    )
