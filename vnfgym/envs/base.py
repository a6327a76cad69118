"""What the environments have in common."""

import copy
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source, load, load_source
from vnfgym.engine.arrays import NONE
from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.episodes import Episodes, Prepared, StepKernel, prepare
from vnfgym.envs.observations import Features, Observation, Observer
from vnfgym.envs.rewards import Reward, reward_function
from vnfgym.envs.sizes import Sizes, padded_sizes, require_fit
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, InputError, Instance, Route, Solution, check
from vnfgym.problem.errors import unknown
from vnfgym.problem.fields import Amount, Flag, checked

Info = dict[str, Any]

# Gymnasium's `check_env` takes five unmasked steps, at most two in an episode, and must see no warning.
_MASKED_IN_EPISODE, _MASKED_IN_ALL = 3, 6


@dataclass(frozen=True, repr=False)
class Snapshot:
    """An environment's state. It can be restored any number of times, on any environment made the same way."""

    _kind: tuple[object, ...]
    _episodes: Episodes
    _over: bool


class ServiceChainEnv(gym.Env[Observation, Any], ABC):
    """Serves the demands of an instance one after another. `docs/environments.md` describes the options."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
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
        self.render_mode = checked(Literal["rgb_array"] | None, render_mode, "render_mode")
        self._reward = reward_function(reward)
        self._penalty = checked(Amount | None, penalty, "penalty")
        self._order = checked(DemandOrder, order, "order")
        self._source = load_source(instances)
        self._prepared: dict[int, Prepared] = {}
        sizes = padded_sizes(self._source)
        self._observer = Observer(sizes, self._candidates, self._action_count(sizes), features)
        self._episodes = Episodes(1, self._observer, checked(Flag, lookahead, "lookahead"))
        self._over = True
        self._masked_in_episode = self._masked_in_all = 0
        self._warned = False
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
        return self._observer.column_names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`."""
        super().reset(seed=seed)
        for name in options or {}:
            if name != "instance":
                raise InputError(f"options: {unknown('option', name, ['instance'])}")
        self._episodes.load(0, self._next_instance(options or {}), self._order, self.np_random, self._observer)
        self._over, self._masked_in_episode = False, 0
        observation, change = self._episodes.step(type(self)._kernel, np.array([NONE]), self._observer)
        return _first(observation), {"instance": self.instance.name, "scale": float(change.scale[0])}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        if self._over:
            raise gym.error.ResetNeeded("no episode is under way: call reset()")
        actions = np.asarray(action).reshape(-1)
        if actions.dtype.kind not in "iu" or len(actions) != 1 or not 0 <= actions[0] < self._observer.actions:
            raise InputError(f"action: expected a whole number from 0 to {self._observer.actions - 1}, got {action!r}")
        observation, change = self._episodes.step(type(self)._kernel, actions.astype(np.int64), self._observer)
        masked = bool(self._episodes.choices.head["masked"][0])
        info: Info = {"scale": float(change.scale[0]), "masked": masked, "dropped": bool(change.dropped[0])}
        if masked:
            self._note_masked_action()
        self._over = bool(change.done[0])
        if self._over:
            info["complete"] = not self._episodes.engine.state.head["dropped"][0]
            info["solution"] = self._checked_solution(info["complete"])
        reward = np.asarray(self._reward(change), dtype=float)
        if reward.size != 1 or not np.isfinite(reward):
            raise InputError(f"reward: expected one finite number for each environment, got {reward!r}")
        return _first(observation), reward.item(), self._over, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed. At least one always is."""
        return np.array(self._episodes.choices.mask[0], dtype=bool)

    def action_meanings(self) -> list[str]:
        """What each action would do now, in words."""
        return [*self._meanings(), "reject"]

    def get_state(self) -> Snapshot:
        """A copy of the episode so far, for `set_state`."""
        return Snapshot(self._kind(), copy.deepcopy(self._episodes), self._over)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        if not isinstance(state, Snapshot) or state._kind != self._kind():
            raise InputError("state: expected what get_state() returned, on an environment of this id and these sizes")
        previous, self._episodes, self._over = self._episodes, copy.deepcopy(state._episodes), state._over
        self._episodes.engine.take_scratch(previous.engine)
        return _first(self._episodes.observe(self._observer))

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

    def _kind(self) -> tuple[object, ...]:
        return type(self), self._observer.sizes, self._observer.actions

    def _next_instance(self, options: Info) -> Prepared:
        if "instance" in options:
            instance = load(options["instance"])
        elif isinstance(self._source, Sampler):
            instance = self._source.draw(self.np_random)
            if not isinstance(instance, Instance):
                raise InputError(f"instances: the sampler drew a {type(instance).__name__}, not an Instance")
        else:
            index = int(self.np_random.integers(len(self._source)))
            if index not in self._prepared:
                self._prepared[index] = prepare(self._source[index], self._penalty)
            return self._prepared[index]
        require_fit(instance, self._observer.sizes)
        return prepare(instance, self._penalty)

    def _checked_solution(self, complete: bool) -> Solution:
        """An incomplete episode's routes come with no status and no objective."""
        solution = self._episodes.engine.solution()
        if not complete:
            return solution
        report = check(self.instance, solution)
        if not report.valid:
            raise RuntimeError(
                f"a fault in vnfgym: allowed actions on {self.instance.name} broke {report.violations[0]}"
            )
        return replace(solution, status="feasible", objective=report.objective)

    def _note_masked_action(self) -> None:
        self._masked_in_episode += 1
        self._masked_in_all += 1
        if not self._warned and (
            self._masked_in_episode >= _MASKED_IN_EPISODE or self._masked_in_all >= _MASKED_IN_ALL
        ):
            self._warned = True
            warnings.warn(
                "Masked actions are being taken, and each drops its demand. Choose among those allowed by "
                'env.unwrapped.action_masks() or the observation\'s "action_mask".',
                stacklevel=3,
            )


def padded(meanings: list[str], size: int) -> list[str]:
    return meanings + ["unused"] * (size - len(meanings))


def _first(batch: Observation) -> Observation:
    return {name: array[0] for name, array in batch.items()}
