"""The vector environments that `gymnasium.make_vec` gives for Hop-v0, Place-v0 and Route-v0.

Gymnasium's own vector environments call each environment's `step` from Python. Here the whole batch lives in one
`Episodes`, where each environment has a *slot*, and one call of a compiled kernel steps them all on several threads.

`Episodes.control` has the results of the latest step, `Episodes.tables` the latest observations, and `Episodes.engine`
the instances and routes. A *block* is one array of bytes that holds a copy of the whole batch's observations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Records
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.batch_arguments import require_in_range, whole_numbers
from vnfgym.envs.episodes import Episodes
from vnfgym.envs.infos import Info
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import compute_rewards
from vnfgym.envs.vector_base import BatchedVectorEnv, NextEpisode
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, Instance


class NativeVectorEnv(BatchedVectorEnv):
    """A batch of one of the environments that serve one demand after another. Its base class lists the options."""

    _template: ServiceChainEnv

    def _make_episodes(self, threads: int, copies_observations: bool) -> None:
        self._observer = self._template._observer  # knows the form of an observation, and reads it from bytes
        self._episodes = Episodes(self.num_envs, self._observer, self._template._options, threads)
        # Each step writes its observations to a new block of this many bytes. With 0 the kernel copies nothing,
        # and the observations are views of `Episodes.tables`.
        self._block_size = self._episodes.observation_bytes if copies_observations else 0
        self._block = np.empty(0, np.int8)
        self._layout = self._observer.layout(self.num_envs)  # where each key's array lies in a block
        self._all_slots = np.arange(self.num_envs)
        self._stepped_slots = self._all_slots  # those of the kernel's latest call

    def action_masks(self) -> BoolArray:
        return self._episodes.tables.action_mask.astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        """With `render_mode="rgb_array"`, return a picture of each environment's loads and hosts."""
        if self.render_mode is None:
            return None
        engine = self._episodes.engine
        pictures = []
        for slot, instance in enumerate(engine.instances):
            if instance is not None:
                pictures.append(picture(instance, engine.solution(slot), highlighted=None))
        return tuple(pictures)

    def _instance(self, slot: int) -> Instance:
        return self._episodes.instance(slot)

    def _demand(self, slot: int) -> Demand | None:
        return self._episodes.demand(slot)

    def _checked_actions(self, given: Any) -> IntArray:
        actions = whole_numbers(given, self.num_envs)
        require_in_range(actions, self._observer.actions)
        return actions

    def _load(self, next_episodes: Sequence[NextEpisode]) -> None:
        for episode in next_episodes:
            self._episodes.load(episode.slot, episode.prepared, episode.rng)

    def _begin(self, slots: IntArray, in_same_step: bool = False) -> None:
        if not in_same_step:
            self._block = np.empty(self._block_size, np.int8)
            if self._block_size:  # The kernel writes the observations of only these slots, so copy in the others.
                self._episodes.copy_observations(self._block)
        self._run_kernel(slots, NONE)  # The action NONE begins an episode that has been loaded.

    def _advance(self, actions: IntArray, has_acted: BoolArray) -> Records:
        self._block = np.empty(self._block_size, np.int8)
        self._run_kernel(self._all_slots, actions if has_acted.all() else np.where(has_acted, actions, NONE))
        results: Records = self._episodes.control.result
        return results

    def _run_kernel(self, slots: IntArray, actions: IntArray | int) -> None:
        self._episodes.run(type(self._template)._kernel, self._episodes.new_job(slots, actions), self._block)
        self._stepped_slots = slots

    def _observe(self) -> Observation:
        self._episodes.apply_mask_rule(self._stepped_slots, self._block)
        return self._observer.read_batch(self._layout, self._block, self._episodes.engine, self._episodes.tables)

    def _rewards(self) -> FloatArray:
        reward = self._template._options.reward
        if callable(reward):
            return compute_rewards(reward, self._episodes.last_change())
        return np.asarray(self._episodes.control.result["reward"])

    def _final_info(self, slot: int) -> Info:
        return self._episodes.totals(slot) if self._template._has_numeric_info else self._episodes.final_info(slot)

    def _end_step(self) -> None:
        self._block = np.empty(0, np.int8)  # The caller now owns it.
        # A kernel cannot enlarge arrays, or fetch more demands where they come as an endless stream.
        if self._episodes.control.result["needs_maintenance"].any():
            self._episodes.maintain()


class HopVectorEnv(NativeVectorEnv):
    _env_id = "Hop-v0"


class PlaceVectorEnv(NativeVectorEnv):
    _env_id = "Place-v0"


class RouteVectorEnv(NativeVectorEnv):
    _env_id = "Route-v0"
