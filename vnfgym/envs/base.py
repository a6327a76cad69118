"""What the environments that serve one demand after another have in common."""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sources import Episodic
from vnfgym.engine.arrays import NONE
from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.common import GymEnv, Snapshot, first
from vnfgym.envs.episodes import Episodes, MaskedAction, Rules, StepKernel
from vnfgym.envs.features import Features
from vnfgym.envs.infos import CHAIN_DEFAULTS, Info, InfoKind, numeric_info
from vnfgym.envs.kernels.jobs import CLAIMED, FIRST_TASK
from vnfgym.envs.observations import Observation, Observer
from vnfgym.envs.rewards import Reward, paid
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.supply import ready_to_play
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, Instance, Route

_WHOLE = (int, np.int64)
_MASKED_ACTION_DOES = {"drop": "drops its demand", "reject": "rejects its demand, or drops it if that has no price"}


class ServiceChainEnv(GymEnv):
    """Serves the demands of an instance one after another. `docs/environments.md` describes the options."""

    _kernel: ClassVar[StepKernel]
    _candidates = 0

    def __init__(
        self,
        instances: Episodic = "cost-train",
        *,
        reward: str | Reward = "dense",
        features: Features | None = None,
        lookahead: bool = True,
        thorough: bool = False,
        penalty: float | None = None,
        masked: MaskedAction = "drop",
        order: DemandOrder = "largest",
        horizon: int | None = 1000,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        self._rules = Rules(reward, lookahead, thorough, penalty, order, horizon, masked)
        self._masked_action_does = _MASKED_ACTION_DOES[masked]
        super().__init__(instances, reuse, render_mode, info)
        observer = self._observer = Observer(self._sizes, self._candidates, self._action_count(self._sizes), features)
        self._episodes = Episodes(1, observer, self._rules)
        self._type, self._job = observer.single_type(), self._episodes.job([0])
        self._names, self._is_customised = self._type.names or (), bool(observer.columns.chosen)
        self.observation_space = observer.space()
        self.action_space = gym.spaces.Discrete(observer.actions)

    @property
    def instance(self) -> Instance:
        """The instance of this episode. Of a stream it has only some of the requests."""
        return self._episodes.instance(0)

    @property
    def demand(self) -> Demand | None:
        """The demand being served; `None` when none is left."""
        return self._episodes.demand(0)

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return self._observer.columns.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`."""
        chosen = self._begin(seed, self._supply.requested(options or {}))
        info = self._episodes.load(0, ready_to_play(chosen, self.np_random), self.np_random)
        self._over = False
        return self._take(NONE), numeric_info(info, CHAIN_DEFAULTS) if self._is_numeric else info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        if self._over or action.__class__ not in _WHOLE or not 0 <= action < self._observer.actions:
            action = self._checked_action(action, self._observer.actions)
        observation, episodes = self._take(action), self._episodes
        reward, scale, masked, dropped, terminated, truncated, needs_maintenance = episodes.control.result.item(0)
        info = {"scale": scale, "masked": masked, "dropped": dropped}
        if terminated or truncated:
            self._over = True
            info.update(episodes.totals(0) if self._is_numeric else episodes.ending(0))
        elif needs_maintenance:
            episodes.take_care()
        if masked:
            self._note_masked_action()
        if self._is_numeric:
            info = numeric_info(info, CHAIN_DEFAULTS)
        if callable(self._rules.reward):
            reward = paid(self._rules.reward, episodes.change()).item()
        return observation, reward, terminated, truncated, info

    def _take(self, action: int) -> Observation:
        job, out = self._job, np.empty(self._type.itemsize, np.int8)
        job[CLAIMED], job[FIRST_TASK + 1] = 0, action
        type(self)._kernel(self._episodes.pointer_tables[0], job, out, False)
        parts = np.ndarray((), self._type, out)
        observation = {name: parts[name] for name in self._names}
        return self._customised(observation) if self._is_customised else observation

    def _customised(self, observation: Observation) -> Observation:
        batch = {name: array[None] for name, array in observation.items()}
        return first(self._observer.customise(batch, self._episodes.engine, self._episodes.tables))

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed. At least one always is."""
        return np.array(self._episodes.control.mask[0], dtype=bool)

    def action_meanings(self) -> list[str]:
        """What each action would do now, in words."""
        return [*self._meanings(), "reject"]

    def partial_route(self) -> Route:
        """Return the route of the current demand so far. A chain position that has not run yet has a negative stage."""
        if self.demand is None:
            raise gym.error.ResetNeeded("no demand is being served: call reset()")
        engine = self._episodes.engine
        progress = engine.state.header[0]
        return engine.route(0, progress["demand"], engine.state.steps[0, progress["first_step"] :])

    def get_state(self) -> Snapshot:
        """A copy of the episode so far, for `set_state`."""
        return self._snapshot(self._episodes)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        previous, self._episodes = self._episodes, self._restored(state)
        self._episodes.take_memory(previous)
        tables = self._episodes.tables._asdict()
        parts = self._observer.parts(1)
        return self._customised({name: tables[name].view(kind).reshape(shape).copy() for name, kind, shape, _ in parts})

    def render(self) -> Any:
        """With `render_mode="rgb_array"`: the network with its loads and sites, and the route under way."""
        if self.render_mode is None:
            return None
        demand = self.demand
        return picture(
            self.instance, self._episodes.engine.solution(), None if demand is None else (demand, self.partial_route())
        )

    @abstractmethod
    def _action_count(self, sizes: Sizes) -> int: ...

    @abstractmethod
    def _meanings(self) -> list[str]:
        """Of all actions but the last."""

    def _node_meanings(self, verb: str) -> list[str]:
        return padded([f"{verb} {node.id}" for node in self.instance.nodes], self._observer.sizes.nodes)


def padded(meanings: list[str], size: int) -> list[str]:
    return meanings + ["unused"] * (size - len(meanings))
