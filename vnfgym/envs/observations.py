"""The observations of Hop-v0, Place-v0 and Route-v0: their space, and how to read them from a kernel's output.

An observation is a dict of arrays. For speed, a step kernel writes a whole batch of observations into one block of
bytes, with a *table* for each key, one after another. The arrays that the agent gets are views of that block.

The kernels also keep the latest observations in arrays of their own, the `Tables`, and copy them to the block.
A *group* is a key whose table holds features, such as "nodes". `Sizes` are the numbers of nodes, arcs, functions and
chain positions to which every instance is padded. The `Engine` holds the batch's instances and loads, from which a
user's own features are computed.

The other keys describe the structure. `edge_index` has each arc's tail and head, `chain_functions` the function at each
position of the current demand's chain, and `current_node` the node that its route has reached. `action_mask` is 1 for
each allowed action, and the other masks are 1 for what is not padding.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from vnfgym.engine.batch import Engine
from vnfgym.envs.built_in_features import FEATURES
from vnfgym.envs.features import Features, FeatureSelection
from vnfgym.envs.kernels.buffers import Int8Array, Tables, table_layout
from vnfgym.envs.raw_features import RAW_FEATURES
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.tables import graph_spaces
from vnfgym.envs.view import Array, StateView, read_only

Observation = dict[str, Array]

_ALIGNMENT = 64  # Each table's offset is a multiple of this many bytes, the size of a cache line.


class ObservationPart(NamedTuple):
    """Where the array of one key lies in the bytes of a batch of observations."""

    key: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]  # in one environment
    offset: int  # in bytes


class Observer:
    """The form of one environment's observations.

    `candidates` is the number of whole routes among which the agent chooses, which is 0 except in Route-v0. `actions`
    is the number of actions, and `features` is the user's choice of features, or `None` for the built-in ones.
    """

    def __init__(self, sizes: Sizes, candidates: int, actions: int, features: Features | None) -> None:
        self.sizes = sizes
        self.candidates = candidates
        self.actions = actions
        self._tables = table_layout(sizes, candidates, actions)  # each key's type and shape, as the kernels see them
        self._groups = [group for group in FEATURES if candidates or group != "candidates"]
        self.features = FeatureSelection({group: FEATURES[group] for group in self._groups}, RAW_FEATURES, features)

    def space(self) -> spaces.Space[Any]:
        """Return the observation space of a single environment."""
        sizes = self.sizes
        parts: dict[str, spaces.Space[Any]] = {}
        for group in self._groups:
            _, rows = self._tables[group]  # the shape without the axis of features
            parts[group] = self.features.space(group, rows)
        parts["chain_functions"] = spaces.Box(0, max(1, sizes.functions - 1), (sizes.chain,), np.int64)
        parts["current_node"] = spaces.Box(0, max(1, sizes.nodes - 1), (1,), np.int64)
        parts["chain_mask"] = spaces.MultiBinary(sizes.chain)
        parts |= graph_spaces(sizes, self.actions)
        if self.candidates:
            # For each candidate: the share of the chain that it runs on each node, and the arcs that it crosses.
            parts["candidate_hosts"] = spaces.Box(0, 1, (self.candidates, sizes.nodes), np.float32)
            parts["candidate_arcs"] = spaces.Box(0, 1, (self.candidates, sizes.arcs), np.int8)
        return spaces.Dict(parts)

    def offsets(self, batch: int) -> list[int]:
        """Return where each table begins in the bytes of a batch of observations, and last where they all end."""
        offsets = [0]
        for dtype, shape in self._tables.values():
            size = batch * dtype.itemsize * prod(shape)
            padding = -size % _ALIGNMENT  # up to the next multiple
            offsets.append(offsets[-1] + size + padding)
        return offsets

    def layout(self, batch: int) -> list[ObservationPart]:
        """Return where each key of the observation lies in the bytes of a batch of this size."""
        parts = []
        for (key, (dtype, shape)), offset in zip(self._tables.items(), self.offsets(batch)[:-1], strict=True):
            if key.startswith("candidate") and not self.candidates:
                continue
            if dtype.names:  # A kernel's record of features is, to the agent, a last axis of floats.
                parts.append(ObservationPart(key, np.dtype(np.float32), (*shape, len(dtype.names)), offset))
            else:
                parts.append(ObservationPart(key, dtype, shape, offset))
        return parts

    def record_type(self) -> np.dtype[np.void]:
        """Return the bytes of a single observation as a record type. Taking its fields is quicker than making views."""
        parts = self.layout(1)  # for a batch of one
        return np.dtype(
            {
                "names": [part.key for part in parts],
                "formats": [(part.dtype, part.shape) for part in parts],
                "offsets": [part.offset for part in parts],
                "itemsize": self.offsets(1)[-1],
            }
        )

    def read_batch(
        self, layout: list[ObservationPart], block: Int8Array, engine: Engine, tables: Tables
    ) -> Observation:
        """Return the batch of observations that a kernel has written to `block`, with the user's features.

        With an empty block, return views of the kernels' own tables. These are read-only: the next step rewrites only
        what has changed, so a caller's edit would stay in later observations.
        """
        count = len(tables.action_mask)
        if len(block):
            batch = {key: np.ndarray((count, *shape), dtype, block, offset) for key, dtype, shape, offset in layout}
        else:
            batch = {
                key: np.ndarray((count, *shape), dtype, read_only(getattr(tables, key)))
                for key, dtype, shape, _ in layout
            }
        return self.with_chosen_features(batch, engine, tables) if self.features.chosen else batch

    def with_chosen_features(self, batch: Observation, engine: Engine, tables: Tables) -> Observation:
        """Return a batch of observations in which the features that the user chose replace the built-in ones."""
        view = StateView(engine, tables._asdict())
        result = dict(batch)
        for group in self.features.chosen:
            result[group] = self.features.table(group, view, self._real_rows(group, batch))
        return result

    def _real_rows(self, group: str, batch: Observation) -> Array:
        """Return which rows of a group's table are not padding."""
        node_mask = batch["node_mask"]
        masks = {
            "nodes": node_mask,
            "pools": node_mask[:, :, None] & batch["function_mask"][:, None],  # each function on each node
            "functions": batch["function_mask"],
            "arcs": batch["arc_mask"],
            "demand": node_mask[:, 0],  # always true: this group has one row, and every instance has a first node
            "chain": batch["chain_mask"],
            "candidates": batch["action_mask"][:, : self.candidates],  # action k picks candidate k
        }
        return masks[group].astype(bool)


def unbatched(batch: Observation) -> Observation:
    """Return the only observation of a batch of one."""
    return {key: array[0] for key, array in batch.items()}
