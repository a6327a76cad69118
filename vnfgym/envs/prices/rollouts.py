"""Price-v0 as a `RolloutEnv`. The copies of each instance are one *cohort*, which one call steps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.cohort import Cohort
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.stopping import never
from vnfgym.envs.supply import PreparedInstance
from vnfgym.problem import Instance, Solution


class PriceRolloutEnv:
    """Nothing in Price-v0 is random, so copies differ only by their actions, and `begin` does not use its seed."""

    def __init__(self, options: Mapping[str, Any], columns: dict[str, list[str]]) -> None:
        self.columns = columns
        self.playing = np.zeros(0, np.int64)
        self._options = options
        self._cohorts: list[Cohort] = []

    def begin(
        self,
        instances: Sequence[Instance],
        copies: int,
        seed: int,
        stop: Callable[[], bool] = never,
        same_seed: bool = False,
    ) -> Observation:
        template = PriceEnv(instances, **self._options)  # It supplies the padded sizes and the checked options.
        self._layout = template._layout
        self._copies = copies
        self._cohorts = [Cohort(PreparedInstance(each), copies, template._options, stop=stop) for each in instances]
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        actions = self._layout.checked(actions, "actions", len(self.playing))
        rewards = []
        actions_by_cohort = actions.reshape(-1, self._copies, self._layout.size)
        for cohort, own_actions in zip(self._unfinished(), actions_by_cohort, strict=True):
            cohort.step(own_actions)
            rewards.append(cohort.rewards())
        return self._observe(), np.concatenate(rewards)

    def objectives(self) -> FloatArray:
        return np.concatenate([cohort.objectives() for cohort in self._cohorts])

    def solution(self, episode: int) -> Solution:
        index, copy = divmod(episode, self._copies)
        solution: Solution = self._cohorts[index].final_info(copy, is_numeric=False)["solution"]
        return solution

    def _unfinished(self) -> list[Cohort]:
        return [cohort for cohort in self._cohorts if not cohort.is_over]

    def _observe(self) -> Observation:
        self.playing = np.flatnonzero(np.repeat([not cohort.is_over for cohort in self._cohorts], self._copies))
        batches = [cohort.observe() for cohort in self._unfinished()]
        # The next step overwrites a cohort's arrays. `concatenate_observations` would not copy those of a single one.
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]} if batches else {}
