"""`ServiceChainEnv`, the base class of Hop-v0, Place-v0 and Route-v0, which serve one demand after another.

A step is one call of a compiled kernel, which applies the action and writes the reward, the next mask and the next
observation. The kernel works on a batch of episodes (`episodes.py`), and a single environment is a batch of one: it
is always in *slot* 0, the first row of every array. That is the 0 in the calls below. A step of Hop-v0 takes only
microseconds, so `step` avoids every Python call that it can.

The kernel reads a *job*: an int64 array with three counters, and then a *task* for each episode to step. It finds the
episodes' arrays through a *pointer table* of their addresses. It leaves the action mask and the step's results in
`Episodes.control`. `Episodes.engine` has the instance, the loads and the routes.

A *stream* is an endless sequence of online requests. A *masked* action is one that the action mask does not allow.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sources import Episodic
from vnfgym.engine.arrays import NONE
from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.common import GymEnv, Snapshot
from vnfgym.envs.episode_options import EpisodeOptions, MaskedAction
from vnfgym.envs.episodes import Episodes, StepKernel
from vnfgym.envs.features import Features
from vnfgym.envs.infos import CHAIN_DEFAULTS, Info, InfoKind, numeric_info
from vnfgym.envs.kernels.jobs import CLAIMED, FIRST_TASK
from vnfgym.envs.masking import MaskRule
from vnfgym.envs.observations import Observation, Observer, unbatched
from vnfgym.envs.rewards import Reward, compute_rewards
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import StateView
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, Instance, Route

_USUAL_ACTION_TYPES = (int, np.int64)  # An action of any other type takes a slower, full check.
_ONLY_SLOT = np.zeros(1, np.int64)
_FIRST_ACTION = FIRST_TASK + 1  # its index in a job, where each task is a slot followed by its action
# For each value of the option `masked`, the words that the warning about masked actions uses. Rejecting has no price
# in an instance whose demands must all be served.
_MASKED_ACTION_EFFECTS = {"drop": "drops its demand", "reject": "rejects its demand, or drops it if that has no price"}


class ServiceChainEnv(GymEnv):
    """An environment that serves the demands of an instance one after another. Its last action always rejects.

    A subclass gives the step kernel, and the number and meanings of the actions. The subclasses' docstrings, such as
    that of `HopEnv`, describe the options. A demand is *dropped* if it must be served and is not.
    """

    _kernel: ClassVar[StepKernel]  # the compiled function that takes a step
    _candidates = 0  # the number of whole routes on offer, which only Route-v0 has

    def __init__(
        self,
        instances: Episodic = "cost-train",
        *,
        reward: str | Reward = "dense",
        features: Features | None = None,
        mask: MaskRule | None = None,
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
        self._options = EpisodeOptions(reward, lookahead, thorough, penalty, order, horizon, masked, mask)
        self._masked_action_effect = _MASKED_ACTION_EFFECTS[masked]
        # This sets `_supply`, the source of instances, and `_sizes`, to which observations and actions are padded.
        super().__init__(instances, reuse, render_mode, info)
        # The observer knows the form of an observation: its keys, shapes and features.
        self._observer = Observer(self._sizes, self._candidates, self._action_count(self._sizes), features)
        self._episodes = Episodes(batch=1, observer=self._observer, options=self._options)
        self.observation_space = self._observer.space()
        self.action_space = gym.spaces.Discrete(self._observer.actions)

        # Every step needs these, so they are made once.
        self._job = self._episodes.new_job(slots=[0])
        self._record_type = self._observer.record_type()  # reads an observation's bytes, with a field for each key
        self._observation_keys = self._record_type.names or ()
        self._has_chosen_features = bool(self._observer.features.chosen)  # whether the user set `features`
        self._has_mask_rule = mask is not None

    @property
    def instance(self) -> Instance:
        """The instance of this episode. For an endless stream of requests, it has only those loaded at present."""
        return self._episodes.instance(0)

    @property
    def demand(self) -> Demand | None:
        """The demand being served, or `None` when none is left."""
        return self._episodes.demand(0)

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        return self._observer.features.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`."""
        chosen = self._seed_and_choose_instance(seed, self._supply.requested(options or {}))
        prepared = self._ready_to_play(chosen, self.np_random)
        self._episodes.load(0, prepared, self.np_random)
        info = prepared.reset_info()
        self._is_over = False
        if self._has_numeric_info:
            info = numeric_info(info, CHAIN_DEFAULTS)  # the same keys at every step, with only numbers
        return self._run_kernel(NONE), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        if self._is_over or action.__class__ not in _USUAL_ACTION_TYPES or not 0 <= action < self._observer.actions:
            action = self._checked_action(action, self._observer.actions)
        observation = self._run_kernel(action)
        episodes = self._episodes
        # `scale` is a rough estimate of the objective, by which the default reward divides costs. `masked` and
        # `dropped` say whether this step's action was masked, and whether the step dropped a demand.
        reward, scale, masked, dropped, terminated, truncated, needs_maintenance = episodes.control.result.item(0)
        info = {"scale": scale, "masked": masked, "dropped": dropped}
        if terminated or truncated:
            self._is_over = True
            info.update(episodes.totals(0) if self._has_numeric_info else episodes.final_info(0))
        elif needs_maintenance:
            episodes.maintain()  # It enlarges arrays and fetches a stream's next requests, which a kernel cannot.
        if masked:
            self._note_masked_action()
        if self._has_numeric_info:
            info = numeric_info(info, CHAIN_DEFAULTS)
        if callable(self._options.reward):
            reward = compute_rewards(self._options.reward, episodes.last_change()).item()
        return observation, reward, terminated, truncated, info

    def _run_kernel(self, action: int) -> Observation:
        """Take an action, and return the next observation. The action NONE begins the episode that was loaded."""
        job = self._job
        job[CLAIMED] = 0  # the counter of tasks already taken; resetting it lets the same job run again
        job[_FIRST_ACTION] = action
        observation_bytes = np.empty(self._record_type.itemsize, np.int8)
        # Each thread has a pointer table, and here there is only thread 0. So False says not to wait for others.
        # Through `self`, the kernel would be a bound method.
        type(self)._kernel(self._episodes.pointer_tables[0], job, observation_bytes, False)
        if self._has_mask_rule:
            self._episodes.apply_mask_rule(_ONLY_SLOT, observation_bytes)
        record = np.ndarray((), self._record_type, observation_bytes)
        observation = {key: record[key] for key in self._observation_keys}
        return self._with_chosen_features(observation) if self._has_chosen_features else observation

    def _with_chosen_features(self, observation: Observation) -> Observation:
        """Return the observation with the columns that the option `features` asks for."""
        batch = {key: array[None] for key, array in observation.items()}
        return unbatched(self._observer.with_chosen_features(batch, self._episodes.engine, self._episodes.tables))

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed. At least one always is."""
        return np.array(self._episodes.control.mask[0], dtype=bool)

    def view(self) -> StateView:
        self._episodes.instance(0)  # raises before the first reset
        return self._episodes.view()

    def action_meanings(self) -> list[str]:
        """Return what each action would do now, in words."""
        return [*self._meanings(), "reject"]

    def partial_route(self) -> Route:
        """Return the route of the current demand so far.

        For each function of the chain, its `stages` has the index in the path of the node that runs it. That is
        negative for a function that has not run yet. Until a demand with no source starts, its path is empty.
        """
        if self.demand is None:
            raise gym.error.ResetNeeded("no demand is being served: call reset()")
        engine = self._episodes.engine
        header = engine.state.header[0]
        if header["node"] == NONE:
            return Route((), (-1,) * len(self.demand.chain))
        # All routes lie end to end in `steps`. The current one, of demand number `demand`, begins at `first_step`.
        return engine.route(0, header["demand"], engine.state.steps[0, header["first_step"] :])

    def get_state(self) -> Snapshot:
        """Return a copy of the episode so far, for `set_state`."""
        return self._snapshot(self._episodes)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        restored = self._restore(state)
        restored.reuse_working_memory(self._episodes)  # A snapshot has none, and allocating it takes time.
        self._episodes = restored
        # `tables` has the latest observation, as an array for each key, so no kernel needs to run.
        observation = {}
        for part in self._observer.layout(1):  # each key's type and shape, in a batch of one
            table = getattr(restored.tables, part.key)
            observation[part.key] = table.view(part.dtype).reshape(part.shape).copy()
        return self._with_chosen_features(observation)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, return a picture of the loads, the hosts and the route so far."""
        if self.render_mode is None:
            return None
        demand = self.demand
        under_way = (demand, route) if demand is not None and (route := self.partial_route()).path else None
        return picture(self.instance, self._episodes.engine.solution(), under_way)

    @abstractmethod
    def _action_count(self, sizes: Sizes) -> int:
        """Return the number of actions, the rejection included."""

    @abstractmethod
    def _meanings(self) -> list[str]:
        """Return what each action but the rejection would do now, in words."""

    def _node_meanings(self, verb: str) -> list[str]:
        """Return the meanings of a block of actions that has one for each padded node."""
        return pad_meanings([f"{verb} {node.id}" for node in self.instance.nodes], self._sizes.nodes)


def pad_meanings(meanings: list[str], size: int) -> list[str]:
    """Return the meanings of a block of `size` actions, in which those that are padding read "unused"."""
    return meanings + ["unused"] * (size - len(meanings))
