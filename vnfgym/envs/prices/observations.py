"""The observations of Price-v0. `built_in_features.py` says what each feature means.

The *copies* are episodes on one instance, which a `SteeredCopies` plays side by side.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from vnfgym.engine.arrays import BoolArray, grown
from vnfgym.engine.magnitudes import typical_limit
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import count_network_resources
from vnfgym.engine.state import State
from vnfgym.envs.features import Features, FeatureSelection
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.actions import ActionLayout
from vnfgym.envs.prices.built_in_features import FIXED, LOOKAHEAD, PRICE_FEATURES, RAW_PRICE_FEATURES
from vnfgym.envs.prices.features import level_features, resource_features
from vnfgym.envs.prices.levels import RESOURCE_LEVELS
from vnfgym.envs.prices.state_features import StateTables, write_state_features
from vnfgym.envs.prices.steering import SteeredCopies
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.squashing import squashed
from vnfgym.envs.tables import FeatureTables, FeatureValues, RowShapes, graph_arrays, graph_spaces
from vnfgym.envs.view import Array, StateView, padded_network
from vnfgym.problem import Instance


class PriceObserver:
    """The form of the observations and the actions, for instances that are padded to `sizes`."""

    def __init__(self, sizes: Sizes, features: Features | None) -> None:
        self.sizes = sizes
        self.features = FeatureSelection(PRICE_FEATURES, RAW_PRICE_FEATURES, features)
        self.layout = ActionLayout(sizes)
        self.padded_rows = _row_shapes(sizes.nodes, sizes.arcs, sizes.functions, sizes.resources)

    def space(self) -> spaces.Space[Any]:
        groups = {group: self.features.space(group, rows) for group, rows in self.padded_rows.items()}
        return spaces.Dict({**groups, **graph_spaces(self.sizes, self.layout.size)})


def _row_shapes(nodes: int, arcs: int, functions: int, resources: int) -> RowShapes:
    return {
        "nodes": (nodes,),
        "resources": (nodes, resources),
        "pools": (nodes, functions),
        "functions": (functions,),
        "arcs": (arcs,),
        "demand": (),
    }


class _PaddedCopies(NamedTuple):
    """The copies' arrays in the form of a batch of instances, which is what a `StateView` reads."""

    problem: Problem
    state: State
    instances: list[Instance]


class CopiesObserver:
    """Keeps the observations of some copies up to date."""

    def __init__(self, observer: PriceObserver, steered: SteeredCopies) -> None:
        problem = steered.construction.problem
        self._observer = observer
        self._steered = steered
        nodes, resources = problem.node_limits.shape
        real_rows = _row_shapes(nodes, len(problem.arcs), len(problem.functions), resources)
        self._tables = FeatureTables(observer.features, steered.copies, real_rows, observer.padded_rows)
        self._graph = {key: self._for_all(array) for key, array in graph_arrays(problem, observer.sizes).items()}
        self._leaving = np.zeros((2, count_network_resources(problem)))  # working memory
        self._write(FIXED, self._numpy_features())

    def update(self) -> None:
        """Compute the built-in features after a step. They are 0 once the episodes are over."""
        construction = self._steered.construction
        if construction.decided == len(construction.problem.demands):
            self._tables.erase()
            return
        engine = construction.engine
        tables = StateTables(**self._tables.records)
        write_state_features(
            engine.problem, construction.state, construction.parameters, tables, engine.scratch.uses, self._leaving
        )
        if not construction.problem.header["online"]:
            self._write(LOOKAHEAD, self._numpy_features())

    def observe(self, allowed: BoolArray) -> Observation:
        """Return the copies' observations. They share memory with this object, so the caller must copy them."""
        view = self.view(allowed) if self._observer.features.has_functions else None
        return {**self._tables.chosen(view), **self._graph, "action_mask": allowed.view(np.int8)}

    def view(self, allowed: BoolArray) -> StateView:
        construction = self._steered.construction
        sizes = self._observer.sizes
        engine = construction.engine
        problem = padded_network(construction.problem, sizes)._replace(
            demands=engine.problem.demands,
            positions=engine.problem.positions,
            layers=engine.problem.layers,
            blocks=engine.problem.blocks,
            transit_needs=engine.problem.transit_needs,
            position_needs=engine.problem.position_needs,
        )
        state = construction.state
        state = state._replace(
            nodes=grown(state.nodes, (sizes.nodes,)),
            node_loads=grown(state.node_loads, (sizes.nodes, 1)),
            arcs=grown(state.arcs, (sizes.arcs,)),
            pools=grown(state.pools, (sizes.nodes, sizes.functions)),
        )
        copies = _PaddedCopies(
            Problem(*map(self._for_all, problem)), state, [construction.instance] * self._steered.copies
        )
        return StateView(copies, {**self._tables.records, "action_mask": allowed})

    def _for_all(self, batch_of_one: Array) -> Array:
        return np.broadcast_to(batch_of_one, (self._steered.copies, *batch_of_one.shape[1:]))

    def _write(self, names: Mapping[str, Mapping[str, str]], groups: Mapping[str, FeatureValues]) -> None:
        self._tables.write({group: {name: groups[group][name] for name in names[group]} for group in names})

    def _numpy_features(self) -> dict[str, FeatureValues]:
        """Return the features of `features.py`, and the same for every kind of node resource as it has for cpu."""
        construction = self._steered.construction
        limits = construction.problem.node_limits  # (nodes, kinds)
        loads = construction.state.node_loads["load"]
        with np.errstate(divide="ignore", invalid="ignore"):
            resources = {
                "capacity": squashed(limits / [typical_limit(kind) for kind in limits.T]),
                **resource_features(loads, limits, construction.resources.nodes, construction.needs_per_rate),
                **level_features(RESOURCE_LEVELS, self._steered.levels.resources),
            }
        return {**self._steered.features(), "resources": resources}
