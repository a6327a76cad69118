"""The observation space of the environments that serve one demand after another."""

from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from gymnasium import spaces

from vnfgym.engine.batch import Engine
from vnfgym.envs.built_in_features import FEATURES
from vnfgym.envs.features import ColumnChoice, Features
from vnfgym.envs.kernels.buffers import Tables, table_layout
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, StateView

Observation = dict[str, Array]

_ALIGNMENT = 64


class Observer:
    """Knows how the bytes that a kernel writes are a batch of observations."""

    def __init__(self, sizes: Sizes, candidates: int, actions: int, features: Features | None) -> None:
        self.sizes, self.candidates, self.actions = sizes, candidates, actions
        self._layout = table_layout(sizes, candidates, actions)
        self.groups = [group for group in FEATURES if candidates or group != "candidates"]
        self.columns = ColumnChoice({group: FEATURES[group] for group in self.groups}, features)

    def space(self) -> spaces.Space[Any]:
        sizes = self.sizes
        parts: dict[str, spaces.Space[Any]] = {g: self.columns.box(g, self._layout[g][1]) for g in self.groups}
        parts["chain_functions"] = spaces.Box(0, max(1, sizes.functions - 1), (sizes.chain,), np.int64)
        parts["current_node"] = spaces.Box(0, max(1, sizes.nodes - 1), (1,), np.int64)
        parts["edge_index"] = spaces.Box(0, max(1, sizes.nodes - 1), (2, sizes.arcs), np.int64)
        for name, size in zip(("node", "arc", "function", "chain", "action"), (*sizes, self.actions), strict=True):
            parts[f"{name}_mask"] = spaces.MultiBinary(size)
        if self.candidates:
            parts["candidate_hosts"] = spaces.Box(0, 1, (self.candidates, sizes.nodes), np.float32)
            parts["candidate_arcs"] = spaces.Box(0, 1, (self.candidates, sizes.arcs), np.int8)
        return spaces.Dict(parts)

    def offsets(self, batch: int) -> list[int]:
        """Where each table begins in the bytes of a batch of observations, and last where they end."""
        sizes = (batch * kind.itemsize * prod(shape) for kind, shape in self._layout.values())
        return [0, *accumulate(-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes)]

    def parts(self, batch: int) -> list[tuple[str, np.dtype[Any], tuple[int, ...], int]]:
        """Of each key of an observation: its type, its shape in one environment, and its offset in a batch."""
        return [
            (name, np.dtype(np.float32), (*shape, len(kind.names)), start) if kind.names else (name, kind, shape, start)
            for (name, (kind, shape)), start in zip(self._layout.items(), self.offsets(batch), strict=False)
            if self.candidates or not name.startswith("candidate")
        ]

    def single_type(self) -> np.dtype[np.void]:
        """The bytes of one observation as a record, whose fields are quicker to take than views are to make."""
        names, kinds, shapes, offsets = zip(*self.parts(1), strict=True)
        formats = list(zip(kinds, shapes, strict=True))
        return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": self.offsets(1)[-1]})

    def customise(self, observation: Observation, engine: Engine, tables: Tables) -> Observation:
        """A batch of observations, with the columns that the user chose."""
        view = StateView(engine, tables._asdict())
        chosen = {g: self.columns.table(g, view, self._real_rows(g, observation)) for g in self.columns.chosen}
        return {**observation, **chosen}

    def _real_rows(self, group: str, observation: Observation) -> Array:
        nodes = observation["node_mask"]
        masks = {
            "nodes": nodes,
            "pools": nodes[:, :, None] & observation["function_mask"][:, None],
            "functions": observation["function_mask"],
            "arcs": observation["arc_mask"],
            "demand": nodes[:, 0],
            "chain": observation["chain_mask"],
            "candidates": observation["action_mask"][:, : self.candidates],
        }
        return masks[group].astype(bool)
