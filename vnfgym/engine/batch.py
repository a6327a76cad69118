"""The engine: a batch of instances, each with its state."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from vnfgym.engine import arrays
from vnfgym.engine.arrays import NONE, SERVED, WAITING, IntArray, Problem, Records, Scratch, State
from vnfgym.engine.router import MOST_LABELS
from vnfgym.problem import Instance, Route, Solution

DemandOrder = Literal["largest", "smallest", "listed", "random"]

_ORDERS: dict[str, Callable[[Records, np.random.Generator], IntArray]] = {
    "largest": lambda demands, _: np.argsort(-demands["rate"], kind="stable"),
    "smallest": lambda demands, _: np.argsort(demands["rate"], kind="stable"),
    "listed": lambda demands, _: np.arange(len(demands)),
    "random": lambda demands, rng: rng.permutation(len(demands)),
}


class Engine:
    """Holds the arrays that kernels work on, padded with zeros to the largest instance so far."""

    def __init__(self, batch: int = 1, nodes: int = 1, arcs: int = 1, functions: int = 1) -> None:
        def zeros(kind: np.dtype[np.void], *shape: int) -> Records:
            return np.zeros((batch, *shape), kind)

        self.problem = Problem(
            zeros(arrays.HEAD),
            zeros(arrays.NODE, nodes),
            zeros(arrays.ARC, arcs),
            zeros(arrays.FUNCTION, functions),
            zeros(arrays.POOL, nodes, functions),
            *(zeros(kind, 1) for kind in (arrays.DEMAND, arrays.POSITION, arrays.LAYER, arrays.BLOCK)),
        )
        self.state = State(
            zeros(arrays.PROGRESS),
            zeros(arrays.NODE_STATE, nodes),
            zeros(arrays.ARC_STATE, arcs),
            zeros(arrays.FUNCTION_STATE, functions),
            zeros(arrays.POOL_STATE, nodes, functions),
            zeros(arrays.DECISION, 1),
            zeros(arrays.STEP, 1),
        )
        self.instances: list[Instance | None] = [None] * batch
        self.longest_route = 1  # in steps
        self._scratch: Scratch | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_scratch": None}

    def load(
        self, slot: int, instance: Instance, encoded: Problem, order: DemandOrder, rng: np.random.Generator
    ) -> None:
        """Start an instance afresh in one slot. An online instance is always decided in order of arrival."""
        demands = encoded.demands
        demands = demands[
            np.argsort(demands["arrival"], kind="stable") if instance.online else _ORDERS[order](demands, rng)
        ]
        demands["by_departure"] = np.argsort(demands["departure"], kind="stable")
        parts = encoded._replace(demands=demands)
        self.problem = Problem(*(grown(array, part.shape) for array, part in zip(self.problem, parts, strict=True)))
        for array, part in zip(self.problem, parts, strict=True):
            clear(array, slot)
            array[slot : slot + 1][tuple(map(slice, (1, *part.shape)))] = part
        self.state = self.state._replace(
            **{name: grown(getattr(self.state, name), getattr(self.problem, name).shape[1:]) for name in _SHARED_SHAPES}
        )
        for array in self.state:
            clear(array, slot)
        self.state.head["random"][slot] = rng.integers(2**63)
        self.state.head["node"][slot] = demands["source"][0] if len(demands) else 0
        self.state.steps["arc"][slot, 0] = NONE
        self.instances[slot] = instance
        legs = 1 if encoded.head["simple"] else int(demands["length"].max(initial=0)) + 1
        self.longest_route = max(self.longest_route, legs * len(encoded.nodes))
        self.take_scratch(self)
        self.reserve(1)

    def reserve(self, routes: int) -> None:
        """Make room for this many more routes in every slot. Kernels do not check."""
        needed = int(self.state.head["first_step"].max()) + (routes + 1) * self.longest_route
        if needed > self.state.steps.shape[1]:
            self.state = self.state._replace(steps=grown(self.state.steps, (2 * needed,)))

    @property
    def scratch(self) -> Scratch:
        if self._scratch is None:
            self._scratch = Scratch(*(np.zeros(shape, kind) for kind, shape in self._scratch_layout()))
        return self._scratch

    def take_scratch(self, other: "Engine") -> None:
        """Use the working memory of an engine that is done with it, if it is large enough."""
        scratch = other._scratch
        fits = scratch is not None and all(
            have >= need
            for array, (_, shape) in zip(scratch, self._scratch_layout(), strict=True)
            for have, need in zip(array.shape, shape, strict=True)
        )
        self._scratch = scratch if fits else None

    def solution(self, slot: int = 0) -> Solution:
        """The demands decided so far, as listed. It makes no claims: the checker has not seen it."""
        instance = self.instances[slot]
        assert instance is not None
        decided: dict[int, Route | None] = {}
        for index, (outcome, first_step) in enumerate(self.state.demands[slot].tolist()):
            if outcome != WAITING:
                listed = self.problem.demands["listed"][slot, index]
                decided[listed] = (
                    self.route(slot, index, self.state.steps[slot, first_step:]) if outcome == SERVED else None
                )
        routes = {instance.demands[listed].id: decided[listed] for listed in sorted(decided)}
        return Solution(instance=instance.name, routes=routes)

    def route(self, slot: int, index: int, steps: Records) -> Route:
        """The steps of the demand that is decided `index`-th. A position that has not run has the stage -1."""
        instance = self.instances[slot]
        assert instance is not None
        demand = instance.demands[self.problem.demands["listed"][slot, index]]
        path, stages = [demand.source], [-1] * len(demand.chain)
        for step in steps:
            positions, arc = step.item()
            for position in range(positions.bit_length()):
                if positions >> position & 1:
                    stages[position] = len(path) - 1
            if arc == NONE:
                break
            path.append(instance.arcs[arc].target)
        return Route(tuple(path), tuple(stages))

    def _scratch_layout(self) -> list[tuple[np.dtype[np.void], tuple[int, ...]]]:
        nodes, arcs = self.problem.nodes.shape[1], self.problem.arcs.shape[1]
        layers = max(1, int(self.problem.demands["layers"].max()))
        labels = max(MOST_LABELS, 8 * layers * arcs)
        return [
            (arrays.NODE_WORK, (nodes,)),
            (arrays.ARC_WORK, (arcs,)),
            (arrays.OFFER, (max(1, int(self.problem.layers["last_block"].max())), nodes)),
            (arrays.BOUND, (layers, nodes)),
            (arrays.BOUND, (layers, nodes)),
            (arrays.CELL, (layers, nodes)),
            (arrays.LABEL, (labels,)),
            (arrays.ENTRY, (labels,)),
            (arrays.STEP, (self.longest_route,)),
        ]


_SHARED_SHAPES = ("nodes", "arcs", "functions", "pools", "demands")


def grown(array: Records, shape: tuple[int, ...]) -> Records:
    """The batched array itself if each slot holds this shape, else a larger copy."""
    if all(have >= need for have, need in zip(array.shape[1:], shape, strict=True)):
        return array
    larger = np.zeros((len(array), *map(max, array.shape[1:], shape)), array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def clear(array: Records, slot: int) -> None:
    """Zero one slot of a batched array."""
    array[slot : slot + 1].view(np.uint8)[...] = 0
