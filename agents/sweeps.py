"""A grid search over training settings: one training run for each combination of values."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from vnfgym.evaluation.cluster import map_in_own_processes
from vnfgym.formats.files import PathLike
from vnfgym.problem import InputError

from .references import warn_if_not_importable
from .runs import RUN_FILE
from .settings import function_settings, merged_settings
from .training import train


class _PlannedRun(NamedTuple):
    folder: Path  # absolute, since a cluster's worker has another current folder
    changes: dict[str, Any]  # the settings that override the configuration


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
    """Train once for each combination of some settings. A folder that holds a run already is resumed.

    Args:
        output: The folder in which the run folders are made.
        config: A TOML file of settings, or the name of one that ships with vnfgym, such as "demo" or "dual-gat".
        grid: The values to try for each setting, as in `{"seed": [0, 1, 2]}`.
        scheduler: The address of a dask cluster. Each run then has a process of its own on a worker, which must see the
            same folders.
        allow_imports: As in `train`.
        progress: Show the progress of each training.
        **changes: Settings that all runs share. They override those of `config`.

    Returns:
        The runs' folders, such as `OUTPUT/seed-0+hidden-64`.

    Raises:
        InputError: If the grid is empty or a setting is wrong.
    """
    if not grid or any(isinstance(values, str) or len(values) == 0 for values in grid.values()):
        raise InputError('grid: expected a list of values for each setting, such as {"seed": [0, 1, 2]}')
    is_local = scheduler is None
    runs: list[_PlannedRun] = []
    for values in product(*grid.values()):
        combination = dict(zip(grid, values, strict=True))
        run = _PlannedRun(Path(output).expanduser().absolute() / _folder_name(combination), {**changes, **combination})
        # Building the settings refuses a bad one now and not hours from now. The `{}` stands for a resumed run's stored
        # settings, which are not read here.
        settings = merged_settings({}, config, run.changes)
        # A setting may be a user's function, which a run records by name. `train` warns if other programs could not
        # import it by that name. A worker's warnings arrive only when its run ends, so we warn here too, once.
        if not is_local and not runs:
            warn_if_not_importable(function_settings(settings))
        runs.append(run)

    absolute_config = None if config is None else Path(config).expanduser().absolute()
    train_run = partial(_train_run, config=absolute_config, allow_imports=allow_imports, progress=progress and is_local)
    if scheduler is None:
        for run in runs:
            train_run(run)
    else:
        map_in_own_processes(train_run, runs, scheduler)
    return [Path(output) / run.folder.name for run in runs]


def _folder_name(combination: Mapping[str, Any]) -> str:
    """Return a name such as `seed-0+hidden-64`. Values are percent-encoded, since one may hold a slash."""
    return "+".join(f"{setting}-{quote(str(value), safe='')}" for setting, value in combination.items())


def _train_run(run: _PlannedRun, config: Path | None, allow_imports: bool, progress: bool) -> Path:
    is_begun = (run.folder / RUN_FILE).exists()  # training writes this file with its first checkpoint
    return train(run.folder, config, resume=is_begun, allow_imports=allow_imports, progress=progress, **run.changes)
