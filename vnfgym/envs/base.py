"""What the environments that serve one demand after another have in common."""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source
from vnfgym.engine.arrays import NONE
from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.common import GymEnv, Info, Snapshot, checked_solution, first
from vnfgym.envs.episodes import Episodes, Prepared, StepKernel, prepare
from vnfgym.envs.features import Features
from vnfgym.envs.observations import Observation, Observer
from vnfgym.envs.rewards import Reward
from vnfgym.envs.sizes import Sizes
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, Instance, Route
from vnfgym.problem.fields import Flag, checked


class ServiceChainEnv(GymEnv):
    """Serves the demands of an instance one after another. `docs/environments.md` describes the options."""

    _masked_action_does = "drops its demand"
    _kernel: ClassVar[StepKernel]
    _candidates = 0

    def __init__(
        self,
        instances: Source | Sampler = "cost-train",
        *,
        reward: str | Reward = "dense",
        features: Features | None = None,
        lookahead: bool = True,
        penalty: float | None = None,
        order: DemandOrder = "largest",
        render_mode: str | None = None,
    ) -> None:
        super().__init__(instances, reward, penalty, render_mode)
        self._order = checked(DemandOrder, order, "order")
        self._prepared: dict[int, Prepared] = {}
        sizes = self._sizes
        self._observer = Observer(sizes, self._candidates, self._action_count(sizes), features)
        self._episodes = Episodes(1, self._observer, checked(Flag, lookahead, "lookahead"))
        self.observation_space = self._observer.space()
        self.action_space = gym.spaces.Discrete(self._observer.actions)

    @property
    def instance(self) -> Instance:
        """The instance of this episode."""
        if (instance := self._episodes.engine.instances[0]) is None:
            raise gym.error.ResetNeeded("call reset() first")
        return instance

    @property
    def demand(self) -> Demand | None:
        """The demand being served; `None` when none is left."""
        engine, demands = self._episodes.engine, self.instance.demands
        index = engine.state.head["demand"][0]
        return demands[engine.problem.demands["listed"][0, index]] if index < len(demands) else None

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return self._observer.columns.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`."""
        super().reset(seed=seed)
        prepared = self._prepare(self._next_instance(options or {}), keep=not options)
        self._episodes.load(0, prepared, self._order, self.np_random, self._observer)
        self._over = False
        observation, change = self._episodes.step(type(self)._kernel, np.array([NONE]), self._observer)
        return first(observation), {"instance": self.instance.name, "scale": float(change.scale[0])}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        actions = np.array([self._checked_action(action, self._observer.actions)])
        observation, change = self._episodes.step(type(self)._kernel, actions, self._observer)
        masked = bool(self._episodes.choices.head["masked"][0])
        info: Info = {"scale": float(change.scale[0]), "masked": masked, "dropped": bool(change.dropped[0])}
        if masked:
            self._note_masked_action()
        self._over = bool(change.done[0])
        if self._over:
            info["complete"] = not self._episodes.engine.state.head["dropped"][0]
            solution = self._episodes.engine.solution()
            info["solution"] = checked_solution(self.instance, solution)[0] if info["complete"] else solution
        return first(observation), self._reward_for(change), self._over, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed. At least one always is."""
        return np.array(self._episodes.choices.mask[0], dtype=bool)

    def action_meanings(self) -> list[str]:
        """What each action would do now, in words."""
        return [*self._meanings(), "reject"]

    def get_state(self) -> Snapshot:
        """A copy of the episode so far, for `set_state`."""
        return self._snapshot(self._episodes)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        previous, self._episodes = self._episodes, self._restored(state)
        self._episodes.engine.take_scratch(previous.engine)
        return first(self._episodes.observe(self._observer))

    def render(self) -> Any:
        """With `render_mode="rgb_array"`: the network with its loads and sites, and the route under way."""
        if self.render_mode is None:
            return None
        demand = self.demand
        return picture(
            self.instance, self._episodes.engine.solution(), None if demand is None else (demand, self._draft())
        )

    @abstractmethod
    def _action_count(self, sizes: Sizes) -> int: ...

    @abstractmethod
    def _meanings(self) -> list[str]:
        """Of all actions but the last."""

    def _node_meanings(self, verb: str) -> list[str]:
        return padded([f"{verb} {node.id}" for node in self.instance.nodes], self._observer.sizes.nodes)

    def _draft(self) -> Route:
        engine = self._episodes.engine
        progress = engine.state.head[0]
        return engine.route(0, progress["demand"], engine.state.steps[0, progress["first_step"] :])

    def _prepare(self, instance: Instance, keep: bool) -> Prepared:
        if not keep or isinstance(self._source, Sampler):
            return prepare(instance, self._penalty)
        index = next(index for index, listed in enumerate(self._source) if listed is instance)
        if index not in self._prepared:
            self._prepared[index] = prepare(instance, self._penalty)
        return self._prepared[index]


def padded(meanings: list[str], size: int) -> list[str]:
    return meanings + ["unused"] * (size - len(meanings))
