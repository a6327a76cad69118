"""What the trainers and the decoders need of an environment."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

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
