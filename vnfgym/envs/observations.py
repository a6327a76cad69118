"""The observation space of the environments that serve one demand after another."""

from typing import Any

import numpy as np
from gymnasium import spaces

from vnfgym.engine.batch import Engine
from vnfgym.envs.columns import COLUMNS, row_type
from vnfgym.envs.features import ColumnChoice, Features
from vnfgym.envs.kernels.observe import Tables
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, StateView

Observation = dict[str, Array]

_ROW_TYPES = {group: row_type(group) for group in COLUMNS}


class Observer:
    """Makes fresh tables for the kernel to fill, and turns them into a batch of observations."""

    def __init__(self, sizes: Sizes, candidates: int, actions: int, features: Features | None) -> None:
        self.sizes, self.candidates, self.actions = sizes, candidates, actions
        self.shapes = {
            "nodes": (sizes.nodes,),
            "pools": (sizes.nodes, sizes.functions),
            "arcs": (sizes.arcs,),
            "demand": (),
            "chain": (sizes.chain,),
            "candidates": (candidates,),
        }
        self.groups = [group for group in COLUMNS if candidates or group != "candidates"]
        self.columns = ColumnChoice({group: COLUMNS[group] for group in self.groups}, features)

    def space(self) -> spaces.Space[Any]:
        sizes = self.sizes
        parts: dict[str, spaces.Space[Any]] = {g: self.columns.box(g, self.shapes[g]) for g in self.groups}
        parts["chain_functions"] = spaces.Box(0, max(1, sizes.functions - 1), (sizes.chain,), np.int64)
        parts["current_node"] = spaces.Box(0, max(1, sizes.nodes - 1), (1,), np.int64)
        parts["edge_index"] = spaces.Box(0, max(1, sizes.nodes - 1), (2, sizes.arcs), np.int64)
        for name, size in zip(("node", "arc", "function", "chain", "action"), (*sizes, self.actions), strict=True):
            parts[f"{name}_mask"] = spaces.MultiBinary(size)
        if self.candidates:
            parts["candidate_hosts"] = spaces.Box(0, 1, (self.candidates, sizes.nodes), np.float32)
            parts["candidate_arcs"] = spaces.Box(0, 1, (self.candidates, sizes.arcs), np.int8)
        return spaces.Dict(parts)

    def blank_tables(self, batch: int) -> Tables:
        return Tables(
            **{group: np.zeros((batch, *shape), _ROW_TYPES[group]) for group, shape in self.shapes.items()},
            chain_functions=np.zeros((batch, self.sizes.chain), np.int64),
            chain_mask=np.zeros((batch, self.sizes.chain), np.int8),
            candidate_hosts=np.zeros((batch, self.candidates, self.sizes.nodes), np.float32),
            candidate_arcs=np.zeros((batch, self.candidates, self.sizes.arcs), np.int8),
        )

    def graph_parts(self, engine: Engine) -> Observation:
        """The parts of an observation that stay the same through an episode."""
        head, arcs = engine.problem.head, engine.problem.arcs
        parts = {"edge_index": np.stack([arcs["tail"], arcs["head"]], axis=1)}
        for name, size in zip(("node", "arc", "function"), self.sizes, strict=False):
            parts[f"{name}_mask"] = (np.arange(size) < head[f"{name}s"][:, None]).astype(np.int8)
        return parts

    def assemble(self, tables: Tables, graph: Observation, mask: Array, engine: Engine) -> Observation:
        observation = {name: part.copy() for name, part in graph.items()}
        observation.update(
            action_mask=mask.copy(), chain_functions=tables.chain_functions, chain_mask=tables.chain_mask
        )
        observation["current_node"] = engine.state.head["node"][:, None].copy()
        if self.candidates:
            observation.update(candidate_hosts=tables.candidate_hosts, candidate_arcs=tables.candidate_arcs)
        for group in self.groups:
            observation[group] = getattr(tables, group)[..., None].view(np.float32)
        if self.columns.chosen:
            view = StateView(engine, tables._asdict())
            for group in self.columns.chosen:
                observation[group] = self.columns.table(group, view, self._real_rows(group, observation))
        return observation

    def _real_rows(self, group: str, observation: Observation) -> Array:
        nodes = observation["node_mask"]
        masks = {
            "nodes": nodes,
            "pools": nodes[:, :, None] & observation["function_mask"][:, None],
            "arcs": observation["arc_mask"],
            "demand": nodes[:, 0],
            "chain": observation["chain_mask"],
            "candidates": observation["action_mask"][:, : self.candidates],
        }
        return masks[group].astype(bool)
