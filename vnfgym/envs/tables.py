"""The parts of an observation that NumPy builds: the graph, and padded tables of features.

Search-v0, Site-v0 and Price-v0 use these. The other environments' kernels write their own. A *group* is a table of
features, such as "nodes". Built-in features are kept as records with a float32 field for each, so that they can be
written by name and read as a last axis. Every array here has a leading batch axis.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import Records
from vnfgym.engine.model import Problem
from vnfgym.envs.features import FeatureSelection
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, View, padded_batch

FeatureValues = dict[str, ArrayLike]  # by name; each is broadcast to the rows of its group
RowShapes = dict[str, tuple[int, ...]]  # by group, the shape of its table without the axes of batch and features


def graph_spaces(sizes: Sizes, actions: int) -> dict[str, spaces.Space[Any]]:
    """Return the spaces of the keys that every environment's observation has, other than features."""
    return {
        "edge_index": spaces.Box(0, max(1, sizes.nodes - 1), (2, sizes.arcs), np.int64),
        "node_mask": spaces.MultiBinary(sizes.nodes),
        "arc_mask": spaces.MultiBinary(sizes.arcs),
        "function_mask": spaces.MultiBinary(sizes.functions),
        "action_mask": spaces.MultiBinary(actions),
    }


def graph_arrays(problem: Problem, sizes: Sizes) -> dict[str, Array]:
    """Return the arcs and the masks of padding, as a batch of one."""
    return {
        "edge_index": padded_batch(np.stack([problem.arcs["tail"], problem.arcs["head"]]), 2, sizes.arcs),
        "node_mask": padded_batch(np.ones(len(problem.nodes), np.int8), sizes.nodes),
        "arc_mask": padded_batch(np.ones(len(problem.arcs), np.int8), sizes.arcs),
        "function_mask": padded_batch(np.ones(len(problem.functions), np.int8), sizes.functions),
    }


class FeatureTables:
    """The built-in features of a batch of episodes on one instance. They start at 0, and the padding stays so."""

    def __init__(self, selection: FeatureSelection, batch: int, real_rows: RowShapes, padded_rows: RowShapes) -> None:
        self._selection = selection
        self._real_part = {group: (slice(None), *map(slice, rows)) for group, rows in real_rows.items()}
        self.records: dict[str, Records] = {
            group: np.zeros((batch, *rows), selection.row_types[group]) for group, rows in padded_rows.items()
        }

    def write(self, groups: Mapping[str, FeatureValues]) -> None:
        """Write these features, clipped to [0, 1]. NaN becomes 0."""
        for group, features in groups.items():
            table = self.records[group][self._real_part[group]]
            for name, values in features.items():
                table[name] = np.fmin(1, np.fmax(0, values))

    def erase(self) -> None:
        for table in self.records.values():
            table[...] = 0

    def chosen(self, view: View | None) -> dict[str, Array]:
        """Return each group with the user's choice of features. Only functions need the view. It may share memory."""
        groups = {group: table[..., None].view(np.float32) for group, table in self.records.items()}
        for group in self._selection.chosen:
            if group in self._selection.built_in_indices:
                groups[group] = groups[group].take(self._selection.built_in_indices[group], axis=-1)
                continue
            assert view is not None
            is_real = np.zeros(self.records[group].shape, bool)
            is_real[self._real_part[group]] = True
            groups[group] = self._selection.table(group, view, is_real)
        return groups
