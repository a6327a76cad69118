"""`BatchedVectorEnv`, the base class of the vector environments that keep their whole batch in shared arrays.

It follows Gymnasium's interface: seeds, the three kinds of automatic reset, and batched `info`. That has an array under
each key, and under "_key" a mask of the environments that have a value there. A subclass holds the episodes, each in a
*slot*, and steps them.

Each environment has its own random generator, and a *cache* of the instances that a sampler drew for it lately, to play
them again. An action is *masked* if the mask does not allow it, and a demand is *dropped* if it must be served and is
not. The *scale* is a rough estimate of the objective.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from vnfgym.engine.arrays import BoolArray, FloatArray, IntArray, Records
from vnfgym.envs.batch_arguments import Reset, autoreset_mode_of, split_reset
from vnfgym.envs.common import warn_of_masked_actions
from vnfgym.envs.infos import CHAIN_DEFAULTS, Info, InfoKind, numeric_infos
from vnfgym.envs.making import make_env
from vnfgym.envs.observations import Observation
from vnfgym.envs.supply import InstanceCache, PreparedInstance
from vnfgym.problem import Demand, Instance
from vnfgym.problem.fields import Flag, Size, checked
from vnfgym.workers import cores

_MASKED_PER_ENV_TO_WARN = 6  # The batch warns once, when it has had this many masked actions per environment.


class NextEpisode(NamedTuple):
    """An episode that is about to begin, with the generator and the cache that its environment will then have."""

    slot: int
    prepared: PreparedInstance  # its instance, converted to the arrays that the kernel reads
    rng: np.random.Generator
    cache: InstanceCache


class BatchedVectorEnv(VectorEnv[Observation, Any, Any], ABC):
    """A batch in which environment i plays exactly the episodes of a single one with the seed `seed + i`.

    `threads` is by default one for each core. `autoreset_mode` is any of Gymnasium's three. With `copy=False` an
    observation may be read-only, and holds only until the next step. All other options are those of a single
    environment.
    """

    _env_id: ClassVar[str]  # the environment that a subclass batches

    def __init__(
        self,
        num_envs: int = 1,
        instances: Any = "cost-train",
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        info: InfoKind = "full",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = checked(Size, num_envs, "num_envs")
        self.autoreset_mode = autoreset_mode_of(autoreset_mode)
        self.render_mode = render_mode

        # This environment is never stepped. It supplies the instances, the spaces and the checked options.
        self._template = template = make_env(self._env_id, instances, options, render_mode, info)
        self.metadata = {**template.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = template.observation_space
        self.single_action_space = template.action_space
        self.observation_space = batch_space(template.observation_space, self.num_envs)
        self.action_space = batch_space(template.action_space, self.num_envs)

        self._generators: list[np.random.Generator | None] = [None] * self.num_envs
        self._instance_caches = [InstanceCache() for _ in range(self.num_envs)]
        self._is_over = np.zeros(self.num_envs, bool)  # whose episodes have ended and not yet restarted
        self._is_started = False  # whether `reset` has been called
        self._num_masked = 0  # the masked actions so far, in all environments
        self._make_episodes(checked(Size | None, threads, "threads") or cores(), checked(Flag, copy, "copy"))

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        return self._template.columns

    def attribute_of(self, slot: int, name: str) -> Any:
        """Return an attribute of environment number `slot`, or that of the batch if it is the same for all."""
        if name in ("observation_space", "action_space"):
            return getattr(self._template, name)
        if name == "action_masks":
            return lambda: self.action_masks()[slot]
        if name == "instance":
            return self._instance(slot)
        if name == "demand":
            return self._demand(slot)
        if name == "np_random":
            return self._generators[slot]
        return getattr(self, name)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """Start new episodes in all environments, or in those of `options["reset_mask"]`.

        `options["instance"]` is one instance for all, or a list with one for each environment.
        """
        resets = split_reset(self.num_envs, seed, options, self._is_started)
        infos = Info()
        self._load_episodes(self._choose_episodes(resets), infos)
        self._begin(np.array([reset.slot for reset in resets], np.int64))
        self._is_started = True
        return self._observe(), self._format_infos(infos)

    def step(self, actions: Any) -> tuple[Observation, FloatArray, BoolArray, BoolArray, Info]:
        """Take one action in each environment. An environment that restarts at this step ignores its action."""
        if not self._is_started or (self.autoreset_mode == AutoresetMode.DISABLED and self._is_over.any()):
            raise gym.error.ResetNeeded("some environments have no episode under way: call reset()")
        actions = self._checked_actions(actions)
        infos = Info()
        has_acted = ~self._is_over
        if not has_acted.all():  # An ended episode gets here only with `AutoresetMode.NEXT_STEP`.
            self._load_random_episodes(np.flatnonzero(self._is_over), infos)
        results = self._advance(actions, has_acted)

        terminated = results["terminated"] & has_acted
        truncated = results["truncated"] & has_acted
        self._is_over = terminated | truncated
        infos["scale"] = results["scale"].copy()
        infos["masked"] = results["masked"].copy()
        infos["dropped"] = results["dropped"].copy()
        infos["_scale"] = np.ones(self.num_envs, bool)
        infos["_masked"] = has_acted
        infos["_dropped"] = has_acted.copy()
        try:
            observations = self._observe()
            rewards = self._rewards() * has_acted  # a new array, with 0 where an episode has only begun
            self._note_masked_actions(int(np.count_nonzero(infos["masked"])))
            ended = np.flatnonzero(self._is_over)
            if len(ended) and self.autoreset_mode == AutoresetMode.SAME_STEP:
                observations = self._restart_in_same_step(ended, observations, infos)
            else:
                for slot in ended.tolist():
                    self._add_info(infos, self._final_info(slot), slot)
        finally:
            self._end_step()
        return observations, rewards, terminated, truncated, self._format_infos(infos)

    def _restart_in_same_step(self, ended: IntArray, observations: Observation, infos: Info) -> Observation:
        """Move the ended episodes' results to `final_obs` and `final_info`, and return observations of new episodes."""
        for slot in ended.tolist():
            final_observation = {key: array[slot].copy() for key, array in observations.items()}
            final_info = {key: infos[key][slot].item() for key in ("scale", "masked", "dropped")}
            final_info.update(self._final_info(slot))
            self._add_info(infos, {"final_obs": final_observation, "final_info": final_info}, slot)
            for key in ("masked", "_masked", "dropped", "_dropped"):
                infos[key][slot] = False
        self._load_random_episodes(ended, infos)
        self._begin(ended, in_same_step=True)
        return self._observe()

    def _load_random_episodes(self, slots: IntArray, infos: Info) -> None:
        resets = [Reset(slot, seed=None, options={}) for slot in slots.tolist()]
        self._load_episodes(self._choose_episodes(resets), infos)

    def _choose_episodes(self, resets: Sequence[Reset]) -> list[NextEpisode]:
        """Return the episodes that these resets ask for.

        Everything that can fail happens here, before any episode under way is replaced.
        """
        supply = self._template._supply  # the source of instances
        # All arguments are checked before the first draw, which advances a generator.
        requests = [supply.requested(reset.options) for reset in resets]  # an instance, or None for a random one
        generators_and_caches = [self._generator_and_cache(reset) for reset in resets]
        next_episodes = []
        for reset, requested, (rng, cache) in zip(resets, requests, generators_and_caches, strict=True):
            chosen = requested or supply.draw(rng, cache)
            next_episodes.append(NextEpisode(reset.slot, self._template._ready_to_play(chosen, rng), rng, cache))
        return next_episodes

    def _generator_and_cache(self, reset: Reset) -> tuple[np.random.Generator, InstanceCache]:
        """Return the environment's own generator and cache, or new ones at its first reset or with a seed."""
        rng = self._generators[reset.slot]
        if rng is None or reset.seed is not None:
            return seeding.np_random(reset.seed)[0], InstanceCache()
        return rng, self._instance_caches[reset.slot]

    def _load_episodes(self, next_episodes: Sequence[NextEpisode], infos: Info) -> None:
        """Put these episodes in their slots, and add the `info` of their resets to `infos`."""
        self._load(next_episodes)
        for slot, prepared, rng, cache in next_episodes:
            self._generators[slot] = rng
            self._instance_caches[slot] = cache
            self._is_over[slot] = False
            self._add_info(infos, prepared.reset_info(), slot)

    def _format_infos(self, infos: Info) -> Info:
        return numeric_infos(infos, CHAIN_DEFAULTS) if self._template._has_numeric_info else infos

    def _note_masked_actions(self, count: int) -> None:
        """Count masked actions, and warn the caller of `step` when their total first reaches the threshold."""
        threshold = _MASKED_PER_ENV_TO_WARN * self.num_envs
        if self._num_masked < threshold <= self._num_masked + count:
            warn_of_masked_actions(self._template._masked_action_effect, stacklevel=3)
        self._num_masked += count

    # What a subclass provides

    @abstractmethod
    def action_masks(self) -> BoolArray:
        """Return which actions are allowed, with the shape (environments, actions)."""

    @abstractmethod
    def _make_episodes(self, threads: int, copies_observations: bool) -> None:
        """Make the empty slots. This ends the constructor."""

    @abstractmethod
    def _instance(self, slot: int) -> Instance: ...

    @abstractmethod
    def _demand(self, slot: int) -> Demand | None: ...

    @abstractmethod
    def _checked_actions(self, given: Any) -> Any:
        """Return the actions as an array, or raise an error that names a wrong one."""

    @abstractmethod
    def _load(self, next_episodes: Sequence[NextEpisode]) -> None:
        """Replace the episodes in these slots. `_begin` or `_advance` follows."""

    @abstractmethod
    def _begin(self, slots: IntArray, in_same_step: bool = False) -> None:
        """Prepare the first observations of the episodes that were loaded, at a reset or at the end of a step."""

    @abstractmethod
    def _advance(self, actions: Any, has_acted: BoolArray) -> Records:
        """Take the actions, and begin the episodes of the other slots. This calls none of the user's functions.

        Return a record for each slot, with the fields `scale`, `masked`, `dropped`, `terminated` and `truncated`.
        """

    @abstractmethod
    def _observe(self) -> Observation: ...

    @abstractmethod
    def _rewards(self) -> FloatArray: ...

    @abstractmethod
    def _final_info(self, slot: int) -> Info:
        """Return what an episode's last step adds to `info`. With `info="numeric"`, totals replace the solution."""

    def _end_step(self) -> None:
        """Do what the next step depends on, even if a user's reward, feature or sampler has raised."""
