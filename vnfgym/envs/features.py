"""The environments' `features` option, with which a user chooses what the observations hold.

Features come in groups, such as "nodes" and "arcs". In an observation each group is a table, with a row for each item
and a column for each feature. For any group the user may list built-in features by name, "*" for all of them, and
functions that compute a feature from a view of the state:

    features={"nodes": ["*", free_slots], "arcs": ["latency"]}

Here `free_slots` is a user's function, such as `lambda view: view.slots_used < view.slots`. A view has read-only arrays
with a leading batch axis. Instances differ in size, so the arrays and the tables are padded to a common number of rows.

The word "raw" stands for the built-in features that state facts, such as capacities, loads and costs, and no
heuristic's estimates. It may also take the place of the whole dict. The group "nodes" also has features for each node
resource, such as "memory.used" (see `resource_features.py`).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.envs.resource_features import ResourceFeature, example_names, is_resource_feature
from vnfgym.envs.view import Array, View
from vnfgym.problem.errors import InputError, unknown

FeatureFunction = Callable[[Any], ArrayLike]  # It takes a `StateView`, or in Search-v0 a `SearchView`.
Feature = str | FeatureFunction
FeatureLists = Mapping[str, Sequence[Feature]]  # by group
Features = FeatureLists | Literal["raw"]
BuiltInFeatures = Mapping[str, Mapping[str, str]]  # by group, each feature's name and description

_USER_FEATURE_BOUND = 1e6  # on the absolute value of a user's feature. Built-in features lie in [0, 1].


class FeatureSelection:
    """The features of each group: those that the user chose, or else all the built-in ones."""

    def __init__(self, built_in: BuiltInFeatures, raw: FeatureLists, features: Features | None) -> None:
        self._built_in = built_in
        if isinstance(features, str) and features == "raw":
            features = {group: ["raw"] for group in built_in}
        self.chosen = _parse_features(features or {}, built_in, raw)  # It has only the groups that the user named.
        # A record type for each group, with a field for each built-in feature.
        self.row_types = {group: np.dtype([(name, np.float32) for name in names]) for group, names in built_in.items()}
        # For each group that the user chose by names alone, their indices among the built-in features.
        self.built_in_indices = {
            group: [list(built_in[group]).index(str(name)) for name in chosen]
            for group, chosen in self.chosen.items()
            if not any(map(callable, chosen))
        }
        self.has_functions = len(self.built_in_indices) < len(self.chosen)

    def names(self) -> dict[str, list[str]]:
        """Return the names of each group's features, in the order of their columns."""
        names = {}
        for group in self._built_in:
            names[group] = [_name_of(feature) for feature in self._features_of(group)]
        return names

    def space(self, group: str, rows: tuple[int, ...]) -> spaces.Box:
        """Return the space of a group's table, which has the shape `(*rows, features)`."""
        is_function = np.array([callable(feature) for feature in self._features_of(group)])
        shape = (*rows, len(is_function))
        low = np.where(is_function, -_USER_FEATURE_BOUND, 0)
        high = np.where(is_function, _USER_FEATURE_BOUND, 1)
        return spaces.Box(np.full(shape, low, np.float32), np.full(shape, high, np.float32))

    def table(self, group: str, view: View, is_real: Array) -> Array:
        """Return the table of a group in `chosen`, for a batch. `is_real` is false in the rows that are padding."""
        columns = []
        for feature in self.chosen[group]:
            if isinstance(feature, str):
                columns.append(view.column(group, feature))
            else:
                columns.append(_call_feature(feature, view, is_real))
        return np.stack(columns, axis=-1, dtype=np.float32)

    def _features_of(self, group: str) -> Sequence[Feature]:
        return self.chosen[group] if group in self.chosen else list(self._built_in[group])


def _parse_features(features: Features, built_in: BuiltInFeatures, raw: FeatureLists) -> dict[str, list[Feature]]:
    """Check the option, and return it with each "*" and "raw" replaced by the features that it stands for."""
    if not isinstance(features, Mapping):
        raise InputError('features: expected "raw", or a dict from group to columns such as {"nodes": ["*", mine]}')
    chosen: dict[str, list[Feature]] = {}
    for group, listed in features.items():
        if group not in built_in:
            raise InputError(f"features: {unknown('group', group, built_in)}")
        if isinstance(listed, str) or not isinstance(listed, Sequence) or not listed:
            raise InputError(f"features.{group}: expected a list of at least one column name or function")
        names = list(built_in[group])
        chosen[group] = []
        for feature in listed:
            if callable(feature) or feature in names:
                chosen[group].append(feature)
            elif is_resource_feature(group, feature):
                chosen[group].append(ResourceFeature(feature))
            elif feature == "*":
                chosen[group].extend(names)
            elif feature == "raw":
                chosen[group].extend(raw[group])
            else:
                known = [*names, *example_names()] if group == "nodes" else names
                raise InputError(f"features.{group}: {unknown('column', feature, known)}")
    return chosen


def _name_of(feature: Feature) -> str:
    if isinstance(feature, str):
        return feature
    return getattr(feature, "__name__", type(feature).__name__)


def _call_feature(function: FeatureFunction, view: View, is_real: Array) -> Array:
    """Return the values of a user's feature, checked, with 0 in the rows that are padding."""
    name = _name_of(function)
    with np.errstate(divide="ignore", invalid="ignore"):  # In the padding, a ratio divides 0 by 0.
        values = np.asarray(function(view), dtype=float)
    if values.shape != is_real.shape:
        raise InputError(f"features: {name} gave the shape {values.shape}, and {is_real.shape} is needed")
    values = np.where(is_real, values, 0.0)
    is_in_bounds = np.abs(values) <= _USER_FEATURE_BOUND  # false for NaN too
    if not is_in_bounds.all():
        wrong = values[~is_in_bounds][0]
        raise InputError(f"features: {name} gave {wrong}; values must be within ±{_USER_FEATURE_BOUND:g}")
    return values
