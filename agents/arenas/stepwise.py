"""The registered environments as arenas."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, FloatArray, IntArray
from vnfgym.envs import concatenate_observations
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.common import GymEnv
from vnfgym.envs.episodes import Episodes
from vnfgym.envs.making import make_env
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import paid
from vnfgym.envs.supply import Prepared
from vnfgym.envs.vector import batch_of
from vnfgym.problem import Instance, Node, Solution

from .arena import Stop, never

_NOTHING = Instance(nodes=[Node("A")], links=[], functions=[], demands=[])


class _Registered:
    def __init__(self, env: str, options: Mapping[str, Any]) -> None:
        self.env, self.options, self.playing = env, options, np.zeros(0, np.int64)

    @property
    def columns(self) -> dict[str, list[str]]:
        return make_env(self.env, _NOTHING, self.options).columns


class ChainArena(_Registered):
    """Hop-v0, Place-v0 or Route-v0, in one compiled call a step. An episode that has ended costs nothing."""

    def __init__(self, env: str, options: Mapping[str, Any], threads: int) -> None:
        super().__init__(env, options)
        self.threads = threads

    def begin(self, instances: Sequence[Instance], copies: int, seed: int, stop: Stop = never) -> Observation:
        single = make_env(self.env, instances, self.options)
        assert isinstance(single, ServiceChainEnv)
        self.single, count = single, len(instances) * copies
        self.episodes = Episodes(count, single._observer, single._rules, self.threads)
        self._parts, self._out = single._observer.parts(count), np.empty(self.episodes.offsets[-1], np.int8)
        for index, prepared in enumerate(map(Prepared, instances)):
            for copy in range(copies):
                self.episodes.load(index * copies + copy, prepared, np.random.default_rng(seed + copy))
        self.playing = np.arange(count)
        self._run(NONE)
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        self._run(actions)
        results, reward, played = self.episodes.choices.result, self.single._rules.reward, self.playing
        rewards = (paid(reward, self.episodes.change()) if callable(reward) else results["reward"])[played]
        self.playing = played[~results["terminated"][played]]
        if results["needs_care"].any():
            self.episodes.take_care()
        return self._observe(), rewards

    def objectives(self) -> FloatArray:
        is_whole = self.episodes.choices.result["terminated"] & (self.episodes.engine.state.header["dropped"] == 0)
        return np.where(is_whole, self.episodes.choices.change["total"], inf)

    def solution(self, episode: int) -> Solution:
        solution: Solution = self.episodes.ending(episode)["solution"]
        return solution

    def _run(self, actions: IntArray | int) -> None:
        self.episodes.run(type(self.single)._kernel, self.episodes.job(self.playing, actions), self._out)

    def _observe(self) -> Observation:
        batch = batch_of(self.episodes, self.single._observer, self._parts, self._out)
        return {name: array[self.playing] for name, array in batch.items()}


class SingleArena(_Registered):
    """Any environment, one episode after another at each step."""

    def __init__(self, env: str, options: Mapping[str, Any]) -> None:
        super().__init__(env, options)
        self.envs: list[GymEnv] = []

    def begin(self, instances: Sequence[Instance], copies: int, seed: int, stop: Stop = never) -> Observation:
        self.envs = [make_env(self.env, instances, self.options) for _ in range(len(instances) * copies)]
        self.playing = np.arange(len(self.envs))
        starts = [(seed + index % copies, {"instance": instances[index // copies]}) for index in range(len(self.envs))]
        return _stacked(
            [env.reset(seed=own, options=chosen)[0] for env, (own, chosen) in zip(self.envs, starts, strict=True)]
        )

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        steps = [self.envs[index].step(action) for index, action in zip(self.playing, actions, strict=True)]
        self.playing = self.playing[[not step[2] for step in steps]]
        return _stacked([step[0] for step in steps if not step[2]]), np.array([step[1] for step in steps], float)

    def objectives(self) -> FloatArray:
        return np.array([inf if env.best_solution is None else env.best_solution.objective for env in self.envs])

    def solution(self, episode: int) -> Solution:
        return self.envs[episode].best_solution or Solution(status="unknown", routes=None)


def _stacked(observations: Sequence[Observation]) -> Observation:
    return concatenate_observations(
        [{name: array[None] for name, array in observation.items()} for observation in observations]
    )
