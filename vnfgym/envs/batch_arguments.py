"""The arguments of a vector environment's calls. They are checked whole, so that a refused call changes nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from vnfgym.engine.arrays import IntArray
from vnfgym.envs.infos import Info
from vnfgym.problem.errors import InputError, unknown


class Reset(NamedTuple):
    """What a batch's `reset` asks of one of its environments."""

    slot: int
    seed: int | None
    options: Info


def autoreset_mode_of(given: AutoresetMode | str) -> AutoresetMode:
    modes = {mode.value: mode for mode in AutoresetMode}
    if not isinstance(given, AutoresetMode) and given not in modes:
        raise InputError(f"autoreset_mode: {unknown('mode', given, modes)}")
    return AutoresetMode(given)


def split_reset(
    count: int, seed: int | Sequence[int | None] | None, options: Info | None, is_started: bool
) -> list[Reset]:
    """One for each environment in the `reset_mask`. An option is for all, or a list in which `None` leaves it out."""
    shared = dict(options or {})
    chosen = np.asarray(shared.pop("reset_mask", np.ones(count, bool)))
    if chosen.dtype != bool or chosen.shape != (count,) or not (chosen.all() or is_started):
        raise InputError(f"options: reset_mask: expected {count} booleans, all true at the first reset")
    if isinstance(seed, Sequence):
        _require_one_each("seed", seed, count)
        seeds = [None if own is None else int(own) for own in seed]
    else:
        seeds = [None if seed is None else int(seed) + slot for slot in range(count)]
    listed = {name: shared.pop(name) for name in list(shared) if isinstance(shared[name], list | tuple)}
    for name, values in listed.items():
        _require_one_each(f"options: {name}", values, count)
    resets = []
    for slot in np.flatnonzero(chosen).tolist():
        own = {name: values[slot] for name, values in listed.items() if values[slot] is not None}
        resets.append(Reset(slot, seeds[slot], {**shared, **own}))
    return resets


def _require_one_each(name: str, values: Sequence[Any], count: int) -> None:
    if len(values) != count:
        raise InputError(f"{name}: expected one for each of the {count} environments, got {len(values)}")


def whole_numbers(given: Any, count: int) -> IntArray:
    """An action for each of this many environments."""
    actions = np.asarray(given)
    if actions.dtype.kind not in "iu" or actions.shape != (count,):
        raise InputError(f"actions: expected {count} whole numbers, got {actions.dtype} of the shape {actions.shape}")
    return actions.astype(np.int64, copy=False)


def require_in_range(actions: IntArray, action_count: int) -> None:
    if actions.min() < 0 or actions.max() >= action_count:
        wrong = int(np.argmax((actions < 0) | (actions >= action_count)))
        raise InputError(
            f"actions[{wrong}]: expected a whole number from 0 to {action_count - 1}, got {actions[wrong]}"
        )
