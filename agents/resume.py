"""The point from which a run goes on."""

import warnings
from dataclasses import replace
from pathlib import Path

from vnfgym.problem import InputError

from .checkpoints import damage_of
from .runs import INDEX, Run, checkpoint_path, read_run


def stored_run(folder: Path, resume: bool) -> Run | None:
    """The run to resume, or `None` for a new one. A folder that holds a run is never trained into afresh."""
    if (folder / INDEX).exists():
        if not resume:
            raise InputError(f"{folder}: this folder holds a run already. Resume it (--resume), or choose another.")
        return read_run(folder)
    if resume:
        raise InputError(f"{folder}: there is no run to resume here")
    return None


def up_to_last_whole_checkpoint(folder: Path, run: Run) -> Run:
    """The run without the validations whose checkpoints, at its end, are missing or damaged."""
    history, damages = list(run.history), []
    while history and (damage := damage_of(checkpoint_path(folder, history[-1].steps))):
        damages.append(damage)
        history.pop()
    if not history:
        raise InputError(f"{folder}: no checkpoint is whole, so the run cannot go on. The last one: {damages[0]}")
    if damages:
        warnings.warn(
            f"{damages[0]}. The run goes on from step {history[-1].steps:,}, its last whole checkpoint.", stacklevel=3
        )
    return replace(run, history=history)
