"""Check the arguments of a vector environment's calls, and split them among its environments.

Arguments are checked as a whole before any environment is touched, so that a refused call changes nothing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from vnfgym.engine.arrays import IntArray
from vnfgym.envs.infos import Info
from vnfgym.problem.errors import InputError, unknown


class Reset(NamedTuple):
    """What a batch's `reset` asks of one of its environments."""

    slot: int  # the environment's index in the batch
    seed: int | None  # None keeps the environment's random generator
    options: Info  # a dict, for this environment's own `reset`


def autoreset_mode_of(given: AutoresetMode | str) -> AutoresetMode:
    """Return Gymnasium's autoreset mode, given either itself or its value, such as "SameStep"."""
    modes = {mode.value: mode for mode in AutoresetMode}
    if not isinstance(given, AutoresetMode) and given not in modes:
        raise InputError(f"autoreset_mode: {unknown('mode', given, modes)}")
    return AutoresetMode(given)


def split_reset(
    count: int, seed: int | Sequence[int | None] | None, options: Info | None, is_started: bool
) -> list[Reset]:
    """Return a `Reset` for each of `count` environments, or for those in `options["reset_mask"]`.

    Any other option is either one value for all, or a list with a value for each environment, in which `None` leaves
    the option out. Until the batch `is_started`, every environment must be reset.
    """
    options = dict(options or {})
    reset_mask = np.asarray(options.pop("reset_mask", np.ones(count, bool)))
    if reset_mask.dtype != bool or reset_mask.shape != (count,) or not (reset_mask.all() or is_started):
        raise InputError(f"options: reset_mask: expected {count} booleans, all true at the first reset")
    seeds = _split_seed(seed, count)

    shared_options = {}
    listed_options = {}
    for name, value in options.items():
        if isinstance(value, list | tuple):
            _require_one_each(f"options: {name}", value, count)
            listed_options[name] = value
        else:
            shared_options[name] = value

    resets = []
    for slot in np.flatnonzero(reset_mask).tolist():
        own_options = {name: values[slot] for name, values in listed_options.items() if values[slot] is not None}
        resets.append(Reset(slot, seeds[slot], shared_options | own_options))
    return resets


def _split_seed(seed: int | Sequence[int | None] | None, count: int) -> list[int | None]:
    """Return a seed for each environment. A single seed gives environment i the seed `seed + i`."""
    if seed is None:
        return [None] * count
    if isinstance(seed, Sequence):
        _require_one_each("seed", seed, count)
        return [None if own_seed is None else int(own_seed) for own_seed in seed]
    return [int(seed) + slot for slot in range(count)]


def _require_one_each(name: str, values: Sequence[Any], count: int) -> None:
    if len(values) != count:
        raise InputError(f"{name}: expected one for each of the {count} environments, got {len(values)}")


def whole_numbers(given: Any, count: int) -> IntArray:
    """Return the given actions as an array of int64. Raise an error unless they are `count` whole numbers."""
    actions = np.asarray(given)
    if actions.dtype.kind not in "iu" or actions.shape != (count,):
        raise InputError(f"actions: expected {count} whole numbers, got {actions.dtype} of the shape {actions.shape}")
    return actions.astype(np.int64, copy=False)


def require_in_range(actions: IntArray, action_count: int) -> None:
    """Raise an error that names the first action outside `range(action_count)`, if there is one."""
    if actions.min() < 0 or actions.max() >= action_count:
        wrong = int(np.argmax((actions < 0) | (actions >= action_count)))
        raise InputError(
            f"actions[{wrong}]: expected a whole number from 0 to {action_count - 1}, got {actions[wrong]}"
        )
