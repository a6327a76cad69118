"""The `Engine`: a batch of instances, each with its state, in the arrays that kernels work on.

Each instance has a *slot*, which is its index on the arrays' leading axis. The arrays are padded with zeros to the
largest instance so far. Kernels can neither allocate nor check bounds, so this class makes room before they run.

A *kernel* is a function compiled by Numba. `model.py` and `state.py` describe the arrays. A route is stored as *steps*,
each of which runs a set of chain positions on a node and then crosses an arc. The routers search a copy of the network
for each *layer* of a chain, a set of positions that have run, and a *block* leads from one layer to another.
"""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine import model, state
from vnfgym.engine.arrays import IntArray, Records, as_opaque, clear, copied, grown
from vnfgym.engine.model import Problem
from vnfgym.engine.routes import EMPTY_STEP, SERVED, STEP, WAITING, route_from_steps
from vnfgym.engine.routing.scratch import Scratch, ScratchSizes, new_scratch
from vnfgym.engine.state import State
from vnfgym.problem.instance import Instance
from vnfgym.problem.solution import Route, Solution

DemandOrder = Literal["largest", "smallest", "listed", "random"]

_ORDERS: dict[str, Callable[[Records, np.random.Generator], IntArray]] = {
    "largest": lambda demands, _: np.argsort(-demands["size"], kind="stable"),
    "smallest": lambda demands, _: np.argsort(demands["size"], kind="stable"),
    "listed": lambda demands, _: np.arange(len(demands)),
    "random": lambda demands, rng: rng.permutation(len(demands)),
}
# For each array of the state, the array of the problem that has the same shape.
_SHAPED_LIKE = {
    "nodes": "nodes",
    "node_loads": "node_limits",
    "arcs": "arcs",
    "functions": "functions",
    "pools": "pools",
    "demands": "demands",
}


class Engine:
    """The problems and states of a batch. The sizes are those to start with, and the arrays grow as needed."""

    def __init__(self, batch: int = 1, nodes: int = 1, arcs: int = 1, functions: int = 1) -> None:
        def zeros(kind: np.dtype[Any] | type, *shape: int) -> NDArray[Any]:
            return np.zeros((batch, *shape), kind)

        self.problem = Problem(
            header=zeros(model.PROBLEM_HEADER),
            nodes=zeros(model.NODE, nodes),
            arcs=zeros(model.ARC, arcs),
            functions=zeros(model.FUNCTION, functions),
            pools=zeros(model.POOL, nodes, functions),
            demands=zeros(model.DEMAND, 1),
            positions=zeros(model.POSITION, 1),
            layers=zeros(model.LAYER, 1),
            blocks=zeros(model.BLOCK, 1),
            node_limits=zeros(float, nodes, 1),
            function_needs=zeros(float, functions, 1),
            transit_needs=zeros(float, 1, 1),
            position_needs=zeros(float, 1, 1),
            instance_needs=zeros(float, functions, 1),
        )
        self.state = State(
            header=zeros(state.STATE_HEADER),
            nodes=zeros(state.NODE_STATE, nodes),
            node_loads=zeros(state.NODE_LOAD, nodes, 1),
            arcs=zeros(state.ARC_STATE, arcs),
            functions=zeros(state.FUNCTION_STATE, functions),
            pools=zeros(state.POOL_STATE, nodes, functions),
            demands=zeros(state.DECISION, 1),
            steps=zeros(STEP, 1),
        )
        self.instances: list[Instance | None] = [None] * batch  # `None` until the slot is loaded
        self.longest_route = 1  # the most steps that a route of any instance so far can need
        self._most_layers = 1  # of any chain so far
        self._most_blocks = 1  # likewise
        self._scratch: Scratch | None = None  # the routers' working memory, made when it is first asked for
        self._sizes_of_scratch: ScratchSizes | None = None  # those that it was made with

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the routers' working memory, which is large and holds nothing."""
        return {**vars(self), "_scratch": None}

    def load(
        self, slot: int, instance: Instance, encoded: Problem, order: DemandOrder, rng: np.random.Generator
    ) -> None:
        """Start an instance afresh in one slot. An online instance is always decided in order of arrival.

        `encoded` is the instance as arrays, from `encoding.encode`. Offline, `order` sorts its demands by size, keeps
        them as listed, or shuffles them with `rng`.
        """
        if encoded.header["online"]:
            sequence = np.argsort(encoded.demands["arrival"], kind="stable")
        else:
            sequence = _ORDERS[order](encoded.demands, rng)
        demands = encoded.demands.take(sequence)
        demands["by_departure"] = np.argsort(demands["departure"], kind="stable")  # this column lists all demands
        self.fill(slot, encoded._replace(demands=demands)._asdict())
        self.instances[slot] = instance
        self.restart(slot, rng)
        self.make_room(slot)

    def restart(self, slot: int, rng: np.random.Generator) -> None:
        """Undo every decision in a slot."""
        for array in self.state:
            if array is not self.state.steps:  # which is long, and of which only the first step will be read
                clear(array, slot)
        self.state.header["random"][slot] = rng.integers(2**63)  # seeds the slot's own generator
        self.state.header["clock"][slot] = self.problem.demands["arrival"][slot, 0]
        # The route being built stands at the source of the first demand, which is NONE if it has none.
        self.state.header["node"][slot] = self.problem.demands["source"][slot, 0]
        self.state.steps[slot, 0] = EMPTY_STEP

    def fill(self, slot: int, parts: Mapping[str, NDArray[Any]]) -> None:
        """Put these arrays of a `Problem` in a slot, and enlarge the state's arrays to match."""
        # `grown` pads an array with zeros until each slot has at least this shape. `as_opaque` makes the copy quicker.
        enlarged = {name: grown(getattr(self.problem, name), part.shape) for name, part in parts.items()}
        self.problem = self.problem._replace(**enlarged)
        for name, part in parts.items():
            clear(enlarged[name], slot)
            corner: tuple[Any, ...] = (slot, *map(slice, part.shape))  # [slot, :rows, :columns]; the rest is padding
            as_opaque(enlarged[name])[corner] = as_opaque(part)
        shapes = {name: getattr(self.problem, like).shape[1:] for name, like in _SHAPED_LIKE.items()}
        self.state = self.state._replace(**{name: grown(getattr(self.state, name), shapes[name]) for name in shapes})

    def make_room(self, slot: int) -> None:
        """Enlarge the working memory and the store of steps, so that the demands of this slot can be routed."""
        header = self.problem.header[slot]
        # A *leg* is a part of a route that repeats no node. A simple path is one leg. A useful walk repeats no node
        # between two functions, so it has a leg up to each function, and one from the last to the target.
        legs = 1 if header["simple_paths"] else int(self.problem.demands["length"][slot].max()) + 1
        self.longest_route = max(self.longest_route, legs * int(header["num_nodes"]))
        self._most_layers = max(self._most_layers, int(self.problem.demands["layers"][slot].max()))
        # A chain's blocks are numbered from 0, layer by layer, so the largest `last_block` is the most of any chain.
        self._most_blocks = max(self._most_blocks, int(self.problem.layers["last_block"][slot].max()))
        if self._scratch is not None and self._sizes_of_scratch != self.scratch_sizes:
            self._scratch = None
        self.reserve(1)  # room for one more route

    def reserve(self, routes: int) -> None:
        """Make room for this many more routes in every slot."""
        # `first_step` is where the route being built starts, after all finished ones. That route needs room too.
        needed = int(self.state.header["first_step"].max()) + (routes + 1) * self.longest_route
        if needed > self.state.steps.shape[1]:
            self.state = self.state._replace(steps=grown(self.state.steps, (2 * needed,)))  # doubled, to grow seldom

    @property
    def scratch_sizes(self) -> ScratchSizes:
        """The sizes of working memory that serve every slot."""
        _, nodes, kinds = self.problem.node_limits.shape  # the kinds of node resource, such as cpu
        arcs = self.problem.arcs.shape[1]
        return ScratchSizes(nodes, arcs, kinds, self._most_layers, self._most_blocks, self.longest_route)

    @property
    def scratch(self) -> Scratch:
        """The routers' working memory, for one thread."""
        if self._scratch is None:
            self._sizes_of_scratch = self.scratch_sizes
            self._scratch = new_scratch(self.scratch_sizes)
        return self._scratch

    def solution(self, slot: int = 0) -> Solution:
        """Return the decisions so far, in the instance's order, as an unchecked solution without status or cost."""
        return self.decisions(slot).solution()

    def decisions(self, slot: int = 0) -> "Decisions":
        """Return a copy of what a slot has decided. That is much quicker than making its `Solution`."""
        steps = self.state.steps[slot, : self.state.header["first_step"][slot]]
        listed = self.problem.demands["listed"][slot].copy()
        return Decisions(self._instance(slot), listed, copied(self.state.demands[slot]), copied(steps))

    def route(self, slot: int, index: int, steps: Records) -> Route:
        """Return these steps as the route of the demand that has this index in the order of decisions."""
        instance = self._instance(slot)
        demand = instance.demands[self.problem.demands["listed"][slot, index]]
        return route_from_steps(instance, demand, (step.item() for step in steps))

    def _instance(self, slot: int) -> Instance:
        instance = self.instances[slot]
        assert instance is not None, "the slot has not been loaded"
        return instance


class Decisions(NamedTuple):
    """What one slot has decided."""

    instance: Instance
    listed: IntArray  # (demands,) each demand's index in the instance, in the order of decisions
    demands: Records  # (demands,) each one's outcome, and the first step of its route
    steps: Records  # the routes end to end

    def solution(self) -> Solution:
        """Return the decided demands as a solution, in the order in which the instance lists them."""
        steps = self.steps.tolist()
        routes: dict[int, Route | None] = {}
        # Either array may end in padding, whose outcome is WAITING.
        for listed, (outcome, first_step) in zip(self.listed.tolist(), self.demands.tolist(), strict=False):
            if outcome == SERVED:
                own_steps = (steps[index] for index in count(first_step))  # read until a step has no arc
                routes[listed] = route_from_steps(self.instance, self.instance.demands[listed], own_steps)
            elif outcome != WAITING:
                routes[listed] = None
        by_id = {self.instance.demands[listed].id: routes[listed] for listed in sorted(routes)}
        return Solution(instance=self.instance.name, routes=by_id)
