"""The engine: a batch of instances, each with its state."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any, Literal, NamedTuple

import numpy as np

from vnfgym.engine import arrays
from vnfgym.engine.arrays import (
    ARC_WORK,
    BOUND,
    CELL,
    HEAP_ENTRY,
    HOSTING_OPTION,
    LABEL,
    NODE_WORK,
    NONE,
    SERVED,
    STEP,
    WAITING,
    IntArray,
    Problem,
    Records,
    Scratch,
    State,
)
from vnfgym.engine.routing.label_setting import MOST_LABELS
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import Demand
from vnfgym.problem.solution import Route, Solution

DemandOrder = Literal["largest", "smallest", "listed", "random"]

_ORDERS: dict[str, Callable[[Records, np.random.Generator], IntArray]] = {
    "largest": lambda demands, _: np.argsort(-demands["rate"], kind="stable"),
    "smallest": lambda demands, _: np.argsort(demands["rate"], kind="stable"),
    "listed": lambda demands, _: np.arange(len(demands)),
    "random": lambda demands, rng: rng.permutation(len(demands)),
}


_SHARED_SHAPES = ("nodes", "arcs", "functions", "pools", "demands")
_SCRATCH_KINDS = (NODE_WORK, ARC_WORK, HOSTING_OPTION, BOUND, BOUND, CELL, LABEL, HEAP_ENTRY, STEP)


class Engine:
    """Holds the arrays that kernels work on, padded with zeros to the largest instance so far."""

    def __init__(self, batch: int = 1, nodes: int = 1, arcs: int = 1, functions: int = 1) -> None:
        def zeros(kind: np.dtype[np.void], *shape: int) -> Records:
            return np.zeros((batch, *shape), kind)

        self.problem = Problem(
            zeros(arrays.PROBLEM_HEADER),
            zeros(arrays.NODE, nodes),
            zeros(arrays.ARC, arcs),
            zeros(arrays.FUNCTION, functions),
            zeros(arrays.POOL, nodes, functions),
            *(zeros(kind, 1) for kind in (arrays.DEMAND, arrays.POSITION, arrays.LAYER, arrays.BLOCK)),
        )
        self.state = State(
            zeros(arrays.STATE_HEADER),
            zeros(arrays.NODE_STATE, nodes),
            zeros(arrays.ARC_STATE, arcs),
            zeros(arrays.FUNCTION_STATE, functions),
            zeros(arrays.POOL_STATE, nodes, functions),
            zeros(arrays.DECISION, 1),
            zeros(arrays.STEP, 1),
        )
        self.instances: list[Instance | None] = [None] * batch
        self.longest_route = 1  # in steps
        self._layers = self._blocks = 1  # the most of any chain so far
        self._scratch: Scratch | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_scratch": None}

    def load(
        self, slot: int, instance: Instance, encoded: Problem, order: DemandOrder, rng: np.random.Generator
    ) -> None:
        """Start an instance afresh in one slot. An online instance is always decided in order of arrival."""
        demands = encoded.demands
        demands = demands.take(
            np.argsort(demands["arrival"], kind="stable") if encoded.header["online"] else _ORDERS[order](demands, rng)
        )
        demands["by_departure"] = np.argsort(demands["departure"], kind="stable")
        self.fill(slot, encoded._replace(demands=demands)._asdict())
        self.state = self.state._replace(
            **{name: grown(getattr(self.state, name), getattr(self.problem, name).shape[1:]) for name in _SHARED_SHAPES}
        )
        self.instances[slot] = instance
        self.restart(slot, rng)
        self.make_room(slot)

    def restart(self, slot: int, rng: np.random.Generator) -> None:
        """Undo every decision in a slot."""
        for array in self.state[:-1]:
            clear(array, slot)
        self.state.header["random"][slot] = rng.integers(2**63)
        self.state.header["node"][slot] = self.problem.demands["source"][slot, 0]
        self.state.steps[slot, 0] = (0, NONE)

    def fill(self, slot: int, parts: Mapping[str, Records]) -> None:
        """Put these parts of a problem in a slot."""
        self.problem = self.problem._replace(
            **{name: grown(getattr(self.problem, name), part.shape) for name, part in parts.items()}
        )
        for name, part in parts.items():
            array = getattr(self.problem, name)
            clear(array, slot)
            opaque = f"V{array.itemsize}"  # NumPy copies records field by field
            array.view(opaque)[(slot, *map(slice, part.shape))] = part.view(opaque)

    def make_room(self, slot: int) -> None:
        """For routing the demands that a slot has been given."""
        head = self.problem.header[slot]
        legs = 1 if head["simple_paths"] else int(self.problem.demands["length"][slot].max()) + 1
        self.longest_route = max(self.longest_route, legs * int(head["num_nodes"]))
        self._layers = max(self._layers, int(self.problem.demands["layers"][slot].max()))
        self._blocks = max(self._blocks, int(self.problem.layers["last_block"][slot].max()))
        if self._scratch is not None and [array.shape for array in self._scratch] != self.scratch_shapes():
            self._scratch = None
        self.reserve(1)

    def reserve(self, routes: int) -> None:
        """Make room for this many more routes in every slot. Kernels do not check."""
        needed = int(self.state.header["first_step"].max()) + (routes + 1) * self.longest_route
        if needed > self.state.steps.shape[1]:
            self.state = self.state._replace(steps=grown(self.state.steps, (2 * needed,)))

    @property
    def scratch(self) -> Scratch:
        if self._scratch is None:
            self._scratch = self.new_scratch()
        return self._scratch

    def new_scratch(self) -> Scratch:
        return Scratch(*map(np.zeros, self.scratch_shapes(), _SCRATCH_KINDS))

    def scratch_shapes(self) -> list[tuple[int, ...]]:
        nodes, arcs = self.problem.nodes.shape[1], self.problem.arcs.shape[1]
        labels, cells = (max(MOST_LABELS, 8 * self._layers * arcs),), (self._layers, nodes)
        return [(nodes,), (arcs,), (self._blocks, nodes), cells, cells, cells, labels, labels, (self.longest_route,)]

    def solution(self, slot: int = 0) -> Solution:
        """The demands decided so far, as listed. It makes no claims: the checker has not seen it."""
        return self.decisions(slot).solution()

    def decisions(self, slot: int = 0) -> "Decisions":
        instance, head = self.instances[slot], self.state.header[slot]
        assert instance is not None
        listed, steps = self.problem.demands["listed"][slot], self.state.steps[slot, : head["first_step"]]
        return Decisions(instance, listed.copy(), _copied(self.state.demands[slot]), _copied(steps))

    def route(self, slot: int, index: int, steps: Records) -> Route:
        """The steps of the demand that is decided `index`-th. A position that has not run has the stage -1."""
        instance = self.instances[slot]
        assert instance is not None
        demand = instance.demands[self.problem.demands["listed"][slot, index]]
        return _route(instance, demand, (step.item() for step in steps))


class Decisions(NamedTuple):
    """A copy of what a slot has decided."""

    instance: Instance
    listed: IntArray
    demands: Records
    steps: Records

    def solution(self) -> Solution:
        instance, steps, decided = self.instance, self.steps.tolist(), dict[int, Route | None]()
        for listed, (outcome, first) in zip(self.listed.tolist(), self.demands.tolist(), strict=False):
            if outcome != WAITING:
                own = map(steps.__getitem__, count(first))
                decided[listed] = _route(instance, instance.demands[listed], own) if outcome == SERVED else None
        routes = {instance.demands[listed].id: decided[listed] for listed in sorted(decided)}
        return Solution(instance=instance.name, routes=routes)


def _route(instance: Instance, demand: Demand, steps: Iterable[tuple[int, int]]) -> Route:
    path, stages = [demand.source], [-1] * len(demand.chain)
    for positions, arc in steps:
        for position in range(positions.bit_length()):
            if positions >> position & 1:
                stages[position] = len(path) - 1
        if arc == NONE:
            break
        path.append(instance.arcs[arc].target)
    return Route(tuple(path), tuple(stages))


def _copied(records: Records) -> Records:
    return np.frombuffer(records.tobytes(), records.dtype)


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
