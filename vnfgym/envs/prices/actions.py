"""The actions of Price-v0: where each price lies in the flat vector, and how it reads in words.

An action has five *parts*, one after another, each padded and flattened. `levels.py` says what each price does.
"""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.envs.prices.levels import ARC_LEVELS, NODE_LEVELS, OVERALL_LEVELS, POOL_LEVELS, RESOURCE_LEVELS
from vnfgym.envs.prices.steering import OVERALL_ACTIONS
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import padded_batch
from vnfgym.problem import InputError, Instance


class ActionLayout:
    """The parts of an action, for instances that are padded to `sizes`."""

    def __init__(self, sizes: Sizes) -> None:
        self.shapes = {
            "nodes": (sizes.nodes, len(NODE_LEVELS)),
            "resources": (sizes.nodes, sizes.resources, len(RESOURCE_LEVELS)),
            "pools": (sizes.nodes, sizes.functions, len(POOL_LEVELS)),
            "arcs": (sizes.arcs, len(ARC_LEVELS)),
            "overall": (OVERALL_ACTIONS,),
        }
        self.size = sum(prod(shape) for shape in self.shapes.values())

    def split(self, actions: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return views of the parts of an action, or of a batch of them."""
        parts = {}
        start = 0
        for name, shape in self.shapes.items():
            parts[name] = actions[..., start : start + prod(shape)].reshape(*actions.shape[:-1], *shape)
            start += prod(shape)
        return parts

    def padded_mask(self, masks: Mapping[str, BoolArray]) -> BoolArray:
        """Return one flat mask, given a mask for each part without its padding."""
        return np.concatenate([padded_batch(masks[name], *shape).ravel() for name, shape in self.shapes.items()])

    def checked(self, given: Any, name: str, *batch: int) -> FloatArray:
        """Return an action, or a batch of them, clipped to [-1, 1]. Raise an error if it is not one."""
        actions = np.asarray(given)
        shape = (*batch, self.size)
        if actions.dtype.kind not in "fiu" or actions.shape != shape:
            raise InputError(f"{name}: expected numbers of the shape {shape}, got {actions.dtype} of {actions.shape}")
        if np.isnan(actions).any():
            place = ", ".join(map(str, np.argwhere(np.isnan(actions))[0]))
            raise InputError(f"{name}[{place}]: expected a number from -1 to 1, got nan")
        return np.asarray(np.clip(actions, -1, 1), float)

    def meanings(self, instance: Instance) -> list[str]:
        """Return the name of each value of an action. Those that are padding read "unused"."""
        names = np.full(self.size, "unused", object)
        parts = self.split(names)
        for row, node in enumerate(instance.nodes):
            parts["nodes"][row] = [f"{level} of {node.id}" for level in NODE_LEVELS]
            for kind, name in enumerate(instance.resource_names):
                parts["resources"][row, kind] = [f"{level} of {name} on {node.id}" for level in RESOURCE_LEVELS]
            for column, function in enumerate(instance.functions):
                parts["pools"][row, column] = [f"{level} of {function.id} on {node.id}" for level in POOL_LEVELS]
        for row, arc in enumerate(instance.arcs):
            parts["arcs"][row] = [f"{level} of {arc.source} -> {arc.target}" for level in ARC_LEVELS]
        shared = {"node": NODE_LEVELS, "node resource": RESOURCE_LEVELS, "pool": POOL_LEVELS, "arc": ARC_LEVELS}
        shared_names = [f"{level} of every {item}" for item, levels in shared.items() for level in levels]
        parts["overall"][:] = [*OVERALL_LEVELS, *shared_names]
        return list(names)
