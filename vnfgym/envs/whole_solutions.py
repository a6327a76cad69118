"""`WholeSolutionEnv`, the base class of Search-v0 and Site-v0, whose episodes are about all the demands at once.

Both are offline only. Their rewards charge the change in the terms of one objective, and a penalty if the episode ends
with no valid solution. The *scale* is a rough estimate of the objective.
"""

from abc import abstractmethod

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source
from vnfgym.catalogue.stream import Stream
from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.search import refuse_online
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.model import Problem
from vnfgym.envs.episode_object import Episode, EpisodeObjectEnv
from vnfgym.envs.infos import Info, InfoKind
from vnfgym.envs.masking import MaskRule, require_mask_rule
from vnfgym.envs.rewards import Reward, change_of_terms, compute_rewards, require_reward
from vnfgym.envs.supply import PreparedInstance
from vnfgym.problem import InputError, Instance, Unsupported
from vnfgym.problem.fields import Amount, checked


class WholeSolutionEnv(EpisodeObjectEnv[Episode]):
    """An environment whose answer is a whole solution of an offline instance. Its subclasses describe the options."""

    _masked_action_effect = "wastes its step"

    def __init__(
        self,
        instances: Source | Sampler,
        reward: str | Reward,
        mask: MaskRule | None,
        penalty: float | None,
        reuse: int,
        info: InfoKind,
        render_mode: str | None,
    ) -> None:
        # These two built-in rewards belong to the other environments.
        if reward in ("acceptance", "amortised"):
            raise InputError(f'reward: "{reward}" is for serving demands one by one. Use dense, sparse or a function.')
        require_reward(reward)
        require_mask_rule(mask)
        self._reward = reward
        self._mask_rule = mask
        self._penalty = checked(Amount | None, penalty, "penalty")
        # This sets `_supply`, the source of instances, and `_sizes`, to which observations and actions are padded.
        super().__init__(instances, reuse, render_mode, info)
        if not isinstance(self._supply.source, Sampler):
            for instance in self._supply.source:
                offline_instance(instance)

    @abstractmethod
    def _check_reset(self, seed: int | None, options: Info) -> object:
        """Raise an error if a `reset` with these arguments would be refused. This changes nothing."""

    def _reward_for(self, problem: Problem, paid_terms: FloatArray, terms: FloatArray, has_failed: bool) -> float:
        """Return the reward of a step that has brought the objective's terms from `paid_terms` to `terms`."""
        penalty = 0.0
        if has_failed:  # No solution costs more than `worst_objective`, so by default failing never pays.
            default_penalty = 1 + worst_objective(problem) / float(problem.header["scale"])
            penalty = default_penalty if self._penalty is None else self._penalty
        change = change_of_terms(
            problem,
            paid_terms[None],
            terms[None],
            self.view,
            served=False,
            dropped=has_failed,
            done=self._is_over,
            penalty=penalty,
            total_penalty=penalty,
        )
        return float(compute_rewards(self._reward, change).item())


def offline_instance(given: PreparedInstance | Instance | Stream) -> Instance:
    """Return the plain instance, or raise `Unsupported` if its demands arrive over time."""
    instance = given.instance if isinstance(given, PreparedInstance) else given
    if isinstance(instance, Stream):
        raise Unsupported(f"arrival (the stream {instance.name}): it changes whole solutions, and a stream has none")
    refuse_online(instance)
    return instance
