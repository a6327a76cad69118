"""The observation space, and the choice of its columns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from vnfgym.engine.batch import Engine
from vnfgym.envs.columns import COLUMNS, row_type
from vnfgym.envs.kernels.observe import Tables
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, StateView
from vnfgym.problem.errors import InputError, unknown

Feature = Callable[[StateView], ArrayLike]
Features = Mapping[str, Sequence[str | Feature]]
Observation = dict[str, Array]

USER_BOUND = 1e6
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
        self.chosen = _chosen_columns(features or {}, self.groups)

    def space(self) -> spaces.Space[Any]:
        sizes = self.sizes
        parts: dict[str, spaces.Space[Any]] = {}
        for group in self.groups:
            users = np.array([callable(column) for column in self.chosen.get(group, list(COLUMNS[group]))])
            shape = (*self.shapes[group], len(users))
            low, high = np.where(users, -USER_BOUND, 0), np.where(users, USER_BOUND, 1)
            parts[group] = spaces.Box(np.full(shape, low, np.float32), np.full(shape, high, np.float32))
        parts["chain_functions"] = spaces.Box(0, max(1, sizes.functions - 1), (sizes.chain,), np.int64)
        parts["current_node"] = spaces.Box(0, max(1, sizes.nodes - 1), (1,), np.int64)
        parts["edge_index"] = spaces.Box(0, max(1, sizes.nodes - 1), (2, sizes.arcs), np.int64)
        for name, size in zip(("node", "arc", "function", "chain", "action"), (*sizes, self.actions), strict=True):
            parts[f"{name}_mask"] = spaces.MultiBinary(size)
        if self.candidates:
            parts["candidate_hosts"] = spaces.Box(0, 1, (self.candidates, sizes.nodes), np.float32)
            parts["candidate_arcs"] = spaces.Box(0, 1, (self.candidates, sizes.arcs), np.int8)
        return spaces.Dict(parts)

    def column_names(self) -> dict[str, list[str]]:
        return {group: [_name(column) for column in self.chosen.get(group, COLUMNS[group])] for group in self.groups}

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
        if self.chosen:
            view = StateView(engine, tables._asdict())
            for group, columns in self.chosen.items():
                real = self._real_rows(group, observation)
                values = [view.column(group, c) if isinstance(c, str) else _computed(c, view, real) for c in columns]
                observation[group] = np.stack(values, axis=-1, dtype=np.float32)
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


def _chosen_columns(features: Features, groups: list[str]) -> dict[str, list[str | Feature]]:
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
            if not callable(column) and column not in ("*", *COLUMNS[group]):
                raise InputError(f"features.{group}: {unknown('column', column, COLUMNS[group])}")
            chosen[group] += list(COLUMNS[group]) if column == "*" else [column]
    return chosen


def _name(column: str | Feature) -> str:
    return column if isinstance(column, str) else getattr(column, "__name__", type(column).__name__)


def _computed(feature: Feature, view: StateView, real: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):  # padding divides 0 by 0
        values = np.asarray(feature(view), dtype=float)
    if values.shape != real.shape:
        raise InputError(f"features: {_name(feature)} gave the shape {values.shape}, and {real.shape} is needed")
    values = np.where(real, values, 0.0)
    if (outside := ~(np.abs(values) <= USER_BOUND)).any():
        raise InputError(f"features: {_name(feature)} gave {values[outside][0]}; values must be within ±{USER_BOUND:g}")
    return values
