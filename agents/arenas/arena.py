"""What the trainers and the decoders need of an environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray, IntArray
from vnfgym.envs.observations import Observation
from vnfgym.problem import Instance, Solution

Stop = Callable[[], bool]


def never() -> bool:
    return False


class Arena(Protocol):
    """Episode `i * copies + c` is the c-th of instance i. Observations and actions are those of the `playing`."""

    playing: IntArray

    @property
    def columns(self) -> dict[str, list[str]]: ...

    def begin(self, instances: Sequence[Instance], copies: int, seed: int, stop: Stop = never) -> Observation:
        """Where one step is much work, this and the later steps raise `Stopped` soon after `stop` says so."""

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        """Also returns the rewards of those that were playing."""

    def objectives(self) -> FloatArray:
        """Of each episode: `inf` while it has no whole solution."""

    def solution(self, episode: int) -> Solution: ...


def joined(batches: Sequence[Mapping[str, NDArray[Any]]]) -> Observation:
    """Batches of observations as one, padded with zeros to the largest."""
    if len(batches) == 1:
        return dict(batches[0])
    whole = {}
    for name in batches[0] if batches else ():
        shapes = np.array([batch[name].shape for batch in batches])
        whole[name], first = np.zeros((shapes[:, 0].sum(), *shapes.max(axis=0)[1:]), batches[0][name].dtype), 0
        for batch, (count, *shape) in zip(batches, shapes.tolist(), strict=True):
            whole[name][(slice(first, first + count), *map(slice, shape))] = batch[name]
            first += count
    return whole
