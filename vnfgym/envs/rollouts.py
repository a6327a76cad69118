"""Rollout environments, which play each of several instances several times, side by side, to the end.

A vector environment starts a new episode as soon as one ends. A rollout environment does not: its batch shrinks until
every episode has ended. REINFORCE with a shared baseline, validation and best-of-N sampling all need that.

Hop-v0, Place-v0 and Route-v0 keep a whole batch in one `Episodes`, which a compiled function, the *kernel*, steps. Its
`control` has the results of the latest step, its `tables` the latest observations, and its `engine` the routes.
A demand is *dropped* if it must be served and is not, which leaves the episode without a complete solution.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import Any, Protocol, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, FloatArray, IntArray
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.batch_arguments import require_in_range, whole_numbers
from vnfgym.envs.common import GymEnv
from vnfgym.envs.episodes import Episodes
from vnfgym.envs.infos import Info
from vnfgym.envs.making import EMPTY_INSTANCE, EnvMaker, env_maker, make_env, require_playing
from vnfgym.envs.observations import Observation
from vnfgym.envs.padding import concatenate_observations
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.prices.rollouts import PriceRolloutEnv
from vnfgym.envs.rewards import compute_rewards
from vnfgym.envs.stopping import never
from vnfgym.envs.supply import PreparedInstance
from vnfgym.problem import InputError, Instance, Solution


class RolloutEnv(Protocol):
    """A batch of episodes that begin together and are each played to their end.

    Episode `i * copies + c` is copy c of instance i. Observations, actions and rewards have one row for each episode
    that is still playing.
    """

    playing: IntArray
    """The numbers of the episodes that are still playing, in rising order."""

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""

    def begin(
        self,
        instances: Sequence[Instance],
        copies: int,
        seed: int,
        stop: Callable[[], bool] = never,
        same_seed: bool = False,
    ) -> Observation:
        """Start the episodes.

        Args:
            instances: The instances to play.
            copies: The number of episodes on each.
            seed: Copy c has the seed `seed + c`.
            stop: An environment whose steps are long calls this now and then, here and in later steps.
            same_seed: Give all copies `seed`. Such common random numbers make them differ only by their actions.

        Returns:
            Their first observations.

        Raises:
            Stopped: Once `stop` returns true. Site-v0 instead ends its episode with what it has.
        """

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        """Take one step in every episode that is still playing.

        Args:
            actions: A row for each episode in `playing`.

        Returns:
            The observations of the episodes that go on, and the rewards of all that took an action.

        Raises:
            Stopped: If the `stop` of `begin` returns true.
        """

    def objectives(self) -> FloatArray:
        """Return the objective of every episode, or `inf` where it has no complete solution yet."""

    def solution(self, episode: int) -> Solution:
        """Return what an episode has built.

        Args:
            episode: The number of an episode that has ended.

        Returns:
            Its solution, which lacks some routes if the episode dropped demands.
        """


def make_rollout_env(env_id: str | EnvMaker, options: Mapping[str, Any], threads: int = 1) -> RolloutEnv:
    """Return an environment that plays a batch of episodes to their ends, and starts no new ones.

    Args:
        env_id: An id such as "Route-v0", or that of a wrapper which you have registered.
        options: The environment's options, without `instances`.
        threads: The threads that share a step. A wrapped environment uses one.

    Returns:
        The batch. Call its `begin` to start the episodes.

    Raises:
        InputError: If the environment or an option is unknown.
    """
    maker = env_id if isinstance(env_id, EnvMaker) else env_maker(env_id, options)
    columns = maker.columns(**options)
    if maker.is_wrapped:  # A user's wrappers may not be safe on several threads.
        return _SequentialRolloutEnv(maker, options, columns, threads=1)
    example = maker(EMPTY_INSTANCE, **options)
    if isinstance(example, ServiceChainEnv):
        return _CompiledRolloutEnv(maker.env_id, options, columns, threads)
    if isinstance(example, PriceEnv):
        return PriceRolloutEnv(options, columns)
    return _SequentialRolloutEnv(maker, options, columns, threads)


class _CompiledRolloutEnv:
    """Hop-v0, Place-v0 or Route-v0. One compiled call steps the whole batch, and skips the episodes that have ended."""

    def __init__(self, env_id: str, options: Mapping[str, Any], columns: dict[str, list[str]], threads: int) -> None:
        self.columns = columns
        self.playing = np.zeros(0, np.int64)
        self._env_id = env_id
        self._options = options
        self._threads = threads

    def begin(
        self,
        instances: Sequence[Instance],
        copies: int,
        seed: int,
        stop: Callable[[], bool] = never,
        same_seed: bool = False,
    ) -> Observation:
        # This environment is never stepped. It supplies the padded sizes, the checked options and the step kernel.
        template = make_env(self._env_id, instances, self._options)
        assert isinstance(template, ServiceChainEnv)
        self._template = template

        count = len(instances) * copies
        self._episodes = Episodes(count, template._observer, template._options, self._threads)
        self._layout = template._observer.layout(count)  # where each key's array lies in the bytes below
        self._observation_bytes = np.empty(self._episodes.observation_bytes, np.int8)
        for index, instance in enumerate(instances):
            prepared = PreparedInstance(instance)  # converts it to arrays once, for all its copies
            for copy in range(copies):
                self._episodes.load(
                    index * copies + copy, prepared, np.random.default_rng(seed if same_seed else seed + copy)
                )
        self.playing = np.arange(count)
        self._run_kernel(NONE)  # with no action it only writes the first observations
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        actions = whole_numbers(actions, len(self.playing))
        require_in_range(actions, self._template._observer.actions)
        self._run_kernel(actions)
        results = self._episodes.control.result
        reward = self._template._options.reward  # a user's function, or the name of one that the kernel computes
        rewards = compute_rewards(reward, self._episodes.last_change()) if callable(reward) else results["reward"]
        rewards = rewards[self.playing]
        self.playing = self.playing[~results["terminated"][self.playing]]
        if results["needs_maintenance"].any():  # some episode's buffers must grow before its next step
            self._episodes.maintain()
        return self._observe(), rewards

    def objectives(self) -> FloatArray:
        # `change["total"]` is each episode's objective so far, and the header's `dropped` is 0 if it dropped nothing.
        has_ended = self._episodes.control.result["terminated"]
        dropped_nothing = self._episodes.engine.state.header["dropped"] == 0
        return np.where(has_ended & dropped_nothing, self._episodes.control.change["total"], inf)

    def solution(self, episode: int) -> Solution:
        solution: Solution = self._episodes.final_info(episode)["solution"]
        return solution

    def _run_kernel(self, actions: IntArray | int) -> None:
        job = self._episodes.new_job(self.playing, actions)  # pairs each playing episode with its action
        self._episodes.run(type(self._template)._kernel, job, self._observation_bytes)
        self._episodes.apply_mask_rule(self.playing, self._observation_bytes)

    def _observe(self) -> Observation:
        episodes = self._episodes
        observer = self._template._observer
        batch = observer.read_batch(self._layout, self._observation_bytes, episodes.engine, episodes.tables)
        # Indexing by an array copies, so the next step can reuse the bytes.
        return {name: array[self.playing] for name, array in batch.items()}


class _SequentialRolloutEnv:
    """An environment with no batched kernel. Each episode has an environment of its own."""

    def __init__(
        self, maker: EnvMaker, options: Mapping[str, Any], columns: dict[str, list[str]], threads: int
    ) -> None:
        self.columns = columns
        self.playing = np.zeros(0, np.int64)
        self._maker = maker
        self._options = options
        self._threads = threads
        self._envs: list[gym.Env[Observation, Any]] = []
        self._last_infos: dict[int, Info] = {}  # of the episodes that have ended

    def begin(
        self,
        instances: Sequence[Instance],
        copies: int,
        seed: int,
        stop: Callable[[], bool] = never,
        same_seed: bool = False,
    ) -> Observation:
        self._envs = []
        self._last_infos = {}
        observations = []
        for instance in instances:
            # Our own environments share the work of preparing an instance. A wrapper gets the plain one.
            shared = instance if self._maker.is_wrapped else PreparedInstance(instance)
            for copy in range(copies):
                env = self._maker(instances, **self._options)  # padded to the largest of all the instances
                cast(GymEnv, env.unwrapped).stop = stop
                observation, _ = env.reset(seed=seed if same_seed else seed + copy, options={"instance": shared})
                require_playing(env, instance)
                self._envs.append(env)
                observations.append(observation)
        self.playing = np.arange(len(self._envs))
        return _stack(observations)

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        if len(actions) != len(self.playing):
            raise InputError(f"actions: expected one for each of the {len(self.playing)} episodes, got {len(actions)}")

        def step_one(episode: int, action: Any) -> Any:
            return self._envs[episode].step(action)

        if self._threads > 1 and len(actions) > 1:  # A repair of routes releases the GIL.
            with ThreadPoolExecutor(self._threads) as executor:
                results = list(executor.map(step_one, self.playing.tolist(), actions))
        else:
            results = list(map(step_one, self.playing.tolist(), actions))

        observations = []
        for episode, (observation, _, terminated, truncated, info) in zip(self.playing.tolist(), results, strict=True):
            if terminated or truncated:
                self._last_infos[episode] = info
            else:
                observations.append(observation)
        self.playing = self.playing[~np.isin(self.playing, list(self._last_infos))]
        return _stack(observations), np.array([reward for _, reward, *_ in results], float)

    def objectives(self) -> FloatArray:
        objectives = [self.solution(episode).objective for episode in range(len(self._envs))]
        return np.array([inf if objective is None else objective for objective in objectives])

    def solution(self, episode: int) -> Solution:
        env = cast(GymEnv, self._envs[episode].unwrapped)
        solution: Solution | None = self._last_infos.get(episode, {}).get("solution")
        return solution or env.best_solution or Solution(status="unknown", routes=None)


def _stack(observations: Sequence[Observation]) -> Observation:
    """Return single observations as a batch."""
    batches = []
    for observation in observations:
        batches.append({name: array[None] for name, array in observation.items()})
    return concatenate_observations(batches)
