"""Resuming a training run: finding the checkpoint to go on from, and checking that the settings have not changed.

A run's folder has an index, `RUN_FILE`, which is read as a `Run`. Its `settings` are JSON values, and its `history` has
an entry for each checkpoint, with the training `steps` at which that was saved.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from vnfgym.problem import InputError

from .checkpoints import find_damage
from .environments import options_with_defaults
from .runs import RUN_FILE, Run, checkpoint_path, read_run

# These set how long a run is, how often it validates and how it computes. `scheduler` is a dask cluster's address.
_MAY_CHANGE_ON_RESUME = ("steps", "validate_every", "device", "threads", "workers", "mixed_precision", "scheduler")


def stored_run(folder: Path, resume: bool) -> Run | None:
    """Return the run to resume, or `None` for a new one. The folder must hold a run if and only if `resume` is set."""
    if (folder / RUN_FILE).exists():
        if not resume:
            raise InputError(f"{folder}: this folder holds a run already. Resume it (--resume), or choose another.")
        return read_run(folder)
    if resume:
        raise InputError(f"{folder}: there is no run to resume here")
    return None


def up_to_last_intact_checkpoint(folder: Path, run: Run) -> Run:
    """Return the run with its history cut after the last checkpoint that is neither missing nor damaged.

    It warns if that loses any steps, and raises an `InputError` if no checkpoint is whole. A `Run` always lists at
    least one.
    """
    history = list(run.history)
    damages = []  # from the latest checkpoint backwards
    while history:
        damage = find_damage(checkpoint_path(folder, history[-1].steps))  # a message, or `None` if it is whole
        if damage is None:
            break
        damages.append(damage)
        history.pop()
    if not history:
        raise InputError(f"{folder}: no checkpoint is whole, so the run cannot go on. The last one: {damages[0]}")
    if damages:
        # The stack level points the warning at the user's call of `train`, which calls this function.
        warnings.warn(
            f"{damages[0]}. The run goes on from step {history[-1].steps:,}, its last whole checkpoint.", stacklevel=3
        )
    return replace(run, history=history)


def require_same_settings(folder: Path, run: Run, recorded: Mapping[str, Any]) -> None:
    """Raise an `InputError` if the new settings, in their `recorded` JSON form, change one that the run must keep."""
    original = dict(run.settings)
    # If the environment has gained an option since the run began, the run had it at its default.
    original["env_options"] = options_with_defaults(original["env"], original["env_options"])
    for name, value in original.items():
        if name not in _MAY_CHANGE_ON_RESUME and recorded.get(name) != value:
            raise InputError(f"{folder}: the run has {name} = {value!r}, and cannot resume with {recorded.get(name)!r}")
