"""The user's choice of columns: built-in ones by name, and functions of a view of the state."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.envs.view import Array, View
from vnfgym.problem.errors import InputError, unknown

Feature = Callable[[Any], ArrayLike]
Features = Mapping[str, Sequence[str | Feature]]

USER_BOUND = 1e6


class ColumnChoice:
    def __init__(self, built_in: Mapping[str, Mapping[str, str]], features: Features | None) -> None:
        self.built_in = built_in
        self.chosen = _chosen_columns(features or {}, built_in)  # only the groups that the user named

    def box(self, group: str, rows: tuple[int, ...]) -> spaces.Box:
        users = np.array([callable(column) for column in self.chosen.get(group, list(self.built_in[group]))])
        shape = (*rows, len(users))
        low, high = np.where(users, -USER_BOUND, 0), np.where(users, USER_BOUND, 1)
        return spaces.Box(np.full(shape, low, np.float32), np.full(shape, high, np.float32))

    def names(self) -> dict[str, list[str]]:
        return {group: [_name(c) for c in self.chosen.get(group, columns)] for group, columns in self.built_in.items()}

    def table(self, group: str, view: View, real: Array) -> Array:
        """A chosen group's columns, with 0 in the rows that are not `real`."""
        values = [view.column(group, c) if isinstance(c, str) else _computed(c, view, real) for c in self.chosen[group]]
        return np.stack(values, axis=-1, dtype=np.float32)


def _chosen_columns(features: Features, groups: Mapping[str, Mapping[str, str]]) -> dict[str, list[str | Feature]]:
    if not isinstance(features, Mapping):
        raise InputError('features: expected a dict from group to columns, such as {"nodes": ["*", my_feature]}')
    chosen: dict[str, list[str | Feature]] = {}
    for group, columns in features.items():
        if group not in groups:
            raise InputError(f"features: {unknown('group', group, groups)}")
        if isinstance(columns, str) or not isinstance(columns, Sequence) or not columns:
            raise InputError(f"features.{group}: expected a list of at least one column name or function")
        chosen[group] = []
        for column in columns:
            if not callable(column) and column not in ("*", *groups[group]):
                raise InputError(f"features.{group}: {unknown('column', column, groups[group])}")
            chosen[group] += list(groups[group]) if column == "*" else [column]
    return chosen


def _name(column: str | Feature) -> str:
    return column if isinstance(column, str) else getattr(column, "__name__", type(column).__name__)


def _computed(feature: Feature, view: View, real: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):  # padding divides 0 by 0
        values = np.asarray(feature(view), dtype=float)
    if values.shape != real.shape:
        raise InputError(f"features: {_name(feature)} gave the shape {values.shape}, and {real.shape} is needed")
    values = np.where(real, values, 0.0)
    if (outside := ~(np.abs(values) <= USER_BOUND)).any():
        raise InputError(f"features: {_name(feature)} gave {values[outside][0]}; values must be within ±{USER_BOUND:g}")
    return values
