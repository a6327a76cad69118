"""The vector environment that `gymnasium.make_vec` gives for Price-v0.

Environments that begin the same instance at the same step form a *cohort*, which one call steps. So a batch is quickest
when its environments share few instances. Each environment has a *slot*, its index in the batch.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Records, record
from vnfgym.envs.infos import Info
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.cohort import Cohort
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.vector_base import BatchedVectorEnv, NextEpisode
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, Instance

_COPIES_WORTH_A_THREAD = 16
_RESULT = record(scale=float, masked=bool, dropped=bool, terminated=bool, truncated=bool)


class _Members(NamedTuple):
    cohort: Cohort
    slots: IntArray  # (copies,) each copy's slot, or NONE once a reset has given that slot another episode

    def scatter(self, values: NDArray[Any], out: NDArray[Any]) -> None:
        """Write each copy's row of `values` to its slot of `out`."""
        if self.slots.min() == NONE:
            out[self.slots[self.slots != NONE]] = values[self.slots != NONE]
        else:
            out[self.slots] = values


class PriceVectorEnv(BatchedVectorEnv):
    """A batch of Price-v0. Its base class lists the options. Observations are always copies."""

    _env_id = "Price-v0"
    _template: PriceEnv

    def _make_episodes(self, threads: int, copies_observations: bool) -> None:
        self._threads = threads
        self._cohorts: list[_Members] = []

    def action_masks(self) -> BoolArray:
        masks = np.zeros((self.num_envs, self._template._layout.size), bool)
        for members in self._cohorts:
            members.scatter(members.cohort.allowed, masks)
        return masks

    def split_action(self, actions: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return the parts of a batch of actions, as views."""
        return self._template.split_action(actions)

    def render(self) -> tuple[Any, ...] | None:
        """With `render_mode="rgb_array"`, return a picture of each environment's loads and hosts."""
        if self.render_mode is None:
            return None
        episodes = map(self._episode_in, range(self.num_envs))
        return tuple(picture(cohort.instance, cohort.solution_so_far(copy), None) for cohort, copy in episodes)

    def _episode_in(self, slot: int) -> tuple[Cohort, int]:
        for cohort, slots in self._cohorts:
            if slot in slots:
                return cohort, slots.tolist().index(slot)
        raise gym.error.ResetNeeded("call reset() first")

    def _instance(self, slot: int) -> Instance:
        return self._episode_in(slot)[0].instance

    def _demand(self, slot: int) -> Demand | None:
        return self._episode_in(slot)[0].demand

    def _checked_actions(self, given: Any) -> FloatArray:
        return self._template._layout.checked(given, "actions", self.num_envs)

    def _load(self, next_episodes: Sequence[NextEpisode]) -> None:
        by_instance: dict[int, list[NextEpisode]] = {}
        for episode in next_episodes:
            by_instance.setdefault(id(episode.prepared.instance), []).append(episode)
        new_cohorts = [members for episodes in by_instance.values() for members in self._new_cohorts(episodes)]
        for members in self._cohorts:
            members.slots[np.isin(members.slots, [episode.slot for episode in next_episodes])] = NONE
        self._cohorts = [members for members in self._cohorts if members.slots.max() != NONE] + new_cohorts

    def _new_cohorts(self, episodes: Sequence[NextEpisode]) -> list[_Members]:
        """Return the cohorts for these episodes on one instance: one for each thread, if they are large enough."""
        prepared = episodes[0].prepared
        slots = np.array([episode.slot for episode in episodes])
        first_construction = PricedConstruction(prepared.instance)
        count = max(1, min(self._threads, len(slots) // _COPIES_WORTH_A_THREAD))
        if first_construction.copies_share_a_cache:  # Their routes could then differ from a single environment's.
            count = len(slots)
        return [
            _Members(Cohort(prepared, len(part), self._template._options, None if index else first_construction), part)
            for index, part in enumerate(np.array_split(slots, count))
        ]

    def _begin(self, slots: IntArray, in_same_step: bool = False) -> None:
        """Do nothing, since a new cohort already has its first observations."""

    def _advance(self, actions: FloatArray, has_acted: BoolArray) -> Records:
        def step(members: _Members) -> None:
            members.cohort.step(actions[members.slots])  # A copy without a slot takes the last action, unseen.

        stepping = [members for members in self._cohorts if has_acted[members.slots.max()]]
        # Threads gain only where a step is mostly compiled code, which releases the GIL.
        long_steps = [not cohort.instance.online or cohort.copies >= _COPIES_WORTH_A_THREAD for cohort, _ in stepping]
        if self._threads > 1 and sum(long_steps) > 1:
            with ThreadPoolExecutor(self._threads) as executor:
                list(executor.map(step, stepping))  # Reading the results raises any thread's exception here.
        else:
            for members in stepping:
                step(members)

        results = np.zeros(self.num_envs, _RESULT)
        for members in self._cohorts:
            own_results = np.zeros(members.cohort.copies, _RESULT)
            own_results["scale"] = members.cohort.scale
            own_results["dropped"] = members.cohort.has_dropped
            own_results["terminated"] = members.cohort.is_over
            members.scatter(own_results, results)
        return results

    def _observe(self) -> Observation:
        spaces: Any = self.observation_space
        observations = {key: np.empty(space.shape, space.dtype) for key, space in spaces.items()}
        for members in self._cohorts:
            for key, array in members.cohort.observe().items():
                members.scatter(array, observations[key])
        return observations

    def _rewards(self) -> FloatArray:
        rewards = np.zeros(self.num_envs)
        for members in self._cohorts:
            members.scatter(members.cohort.rewards(), rewards)
        return rewards

    def _final_info(self, slot: int) -> Info:
        cohort, copy = self._episode_in(slot)
        return cohort.final_info(copy, self._template._has_numeric_info)
