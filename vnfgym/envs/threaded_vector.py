"""The vector environments that `gymnasium.make_vec` gives for Search-v0 and Site-v0.

Each is Gymnasium's `SyncVectorEnv`, which steps its environments one after another, made parallel. A repair of routes
spends its time in compiled code that releases the GIL. So threads first take all the steps, and `SyncVectorEnv` then
collects the stored results and does its usual batching and automatic resets.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from vnfgym.catalogue.sources import load_source
from vnfgym.envs.batch_arguments import autoreset_mode_of, require_in_range, split_reset, whole_numbers
from vnfgym.envs.infos import Info, InfoKind
from vnfgym.envs.making import make_env
from vnfgym.envs.whole_solutions import WholeSolutionEnv
from vnfgym.problem.fields import Flag, Size, checked
from vnfgym.workers import cores


class _SteppedInAdvance(gym.Wrapper[Any, Any, Any, Any]):
    """An environment whose `step` only returns the result of an earlier `step_in_advance`."""

    env: WholeSolutionEnv[Any]

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.metadata = dict(env.metadata)  # a copy, because `SyncVectorEnv` writes to it
        # `SyncVectorEnv` passes the same options to every `reset`, so this environment's own options wait here.
        self.reset_options = Info()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Any:
        return self.env.reset(seed=seed, options={**(options or {}), **self.reset_options})

    def step_in_advance(self, action: Any) -> None:
        self._step_result = self.env.step(action)

    def step(self, action: Any) -> Any:
        return self._step_result


class ThreadedVectorEnv(SyncVectorEnv):
    """A batch of environments that `threads` threads step, by default one for each core.

    `instances` is by default a built-in sampler of training instances. `autoreset_mode` and `copy` are Gymnasium's.
    `info` is "full", or "numeric" for `info` dicts that hold only numbers. Other options are a single environment's.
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
        source = load_source(instances)  # Names and files are loaded once, for all the environments.

        def make_one() -> _SteppedInAdvance:
            return _SteppedInAdvance(make_env(self._env_id, source, options, render_mode, info))

        makers = [make_one] * checked(Size, num_envs, "num_envs")  # `checked` validates; a `Size` is at least 1
        self._threads = checked(Size | None, threads, "threads") or cores()
        super().__init__(makers, checked(Flag, copy, "copy"), autoreset_mode=autoreset_mode_of(autoreset_mode))
        self._wrappers = cast(list[_SteppedInAdvance], self.envs)
        self._is_started = False  # whether `reset` has been called

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        return dict(self.get_attr("columns")[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed, with the shape (environments, actions)."""
        return np.stack(self.call("action_masks"))

    def attribute_of(self, slot: int, name: str) -> Any:
        """Return an attribute of environment number `slot`, or that of the batch if the environment has none."""
        env = self._wrappers[slot].env
        if hasattr(env, name) and name != "spec":  # Only the batch was made by Gymnasium, so only its spec is set.
            return getattr(env, name)
        return getattr(self, name)

    def reset(self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None) -> Any:
        """Start new episodes in all environments, or in those of `options["reset_mask"]`.

        Any other option, such as `instance`, is one value for all, or a list with a value for each environment.
        """
        # There is one item for each environment to reset, with its index (`slot`), its seed and its own options.
        resets = split_reset(self.num_envs, seed, options, self._is_started)
        seeds: list[int | None] = [None] * self.num_envs
        reset_mask = np.zeros(self.num_envs, bool)
        for reset in resets:
            # Every environment's arguments are checked first, so that a refused call changes none of them.
            self._wrappers[reset.slot].env._check_reset(reset.seed, reset.options)
            seeds[reset.slot] = reset.seed
            reset_mask[reset.slot] = True
        try:
            for reset in resets:
                self._wrappers[reset.slot].reset_options = reset.options
            result = super().reset(seed=seeds, options={"reset_mask": reset_mask})
        finally:
            for wrapper in self._wrappers:
                wrapper.reset_options = Info()
        self._is_started = True
        return result

    def step(self, actions: Any) -> Any:
        """Take one action in each environment. An environment that restarts at this step ignores its action."""
        # `SyncVectorEnv` marks in `_autoreset_envs` the environments whose episodes ended at the previous step.
        restarts = self._autoreset_envs & (self.autoreset_mode == AutoresetMode.NEXT_STEP)
        stepping_slots = np.flatnonzero(~restarts)
        if any(self._wrappers[slot].env._is_over for slot in stepping_slots):
            raise gym.error.ResetNeeded("some environments have no episode under way: call reset()")
        # An ignored action becomes 0, so that it passes the check of the range.
        actions = np.where(restarts, 0, whole_numbers(actions, self.num_envs))
        require_in_range(actions, int(cast("gym.spaces.Discrete[Any]", self.single_action_space).n))

        def step_one(slot: int) -> None:
            self._wrappers[slot].step_in_advance(actions[slot])

        with ThreadPoolExecutor(self._threads) as executor:
            list(executor.map(step_one, stepping_slots))  # Reading the results raises any thread's exception here.
        return super().step(actions)


class SearchVectorEnv(ThreadedVectorEnv):
    _env_id = "Search-v0"


class SiteVectorEnv(ThreadedVectorEnv):
    _env_id = "Site-v0"
