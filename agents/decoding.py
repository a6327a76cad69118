"""Decoding: getting a solution from a trained policy by playing episodes with it.

The first episode always takes the likeliest action at each step. What follows depends on the kind of decoding:

- `greedy` samples further episodes only until one of them has a solution.
- `sample` keeps the best of many independent episodes.
- `refine` is a local search over the sampling noise: each episode keeps most of the noise of the best episode so far.

A policy that sets prices, at which the demands then take their cheapest routes, has continuous actions. It samples
`mean + std * noise`, with standard normal noise. Every other policy has discrete actions, and samples the allowed
action with the highest `logit + noise`, with Gumbel noise. So zero noise gives the likeliest action in both cases.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from vnfgym.envs import RolloutEnv, Stopped
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.reasons import why_incomplete, with_reason

from .array_types import FloatArray
from .networks.base import PolicyNetwork
from .networks.distributions import ActionDistribution, MaskedCategorical

Decoding = Literal["greedy", "sample", "refine"]

NoiseSource = Callable[[ActionDistribution, int], Tensor]
"""Returns the noise with which to sample from a distribution, given the distribution and the index of the step."""

# A *sample* is an episode played with noise. Samples are played in batches, which double in size while they are quick.
# Larger batches play more episodes a second, but lose more work when the time limit interrupts the last one.
_FIRST_BATCH_SIZE = 4
_MAX_BATCH_SIZE = 64
_MAX_REFINING_BATCH_SIZE = 16  # smaller, since refining adopts a better episode only between batches
_BATCHES_PER_TIME_LIMIT = 40  # a batch is not doubled if fewer than this many would then fit in the time limit

# Refining replaces each value of the best episode's noise with this probability. Raising it widens the search.
_REDRAWN_SHARE = 0.12
_REDRAWN_SCALE = 1.5  # multiplies the new values


@torch.inference_mode()
def play_episodes(
    network: PolicyNetwork,
    env: RolloutEnv,
    instances: Sequence[Instance],
    copies: int = 1,
    seed: int = 0,
    noise: NoiseSource | None = None,
    stop: Callable[[], bool] = lambda: False,
    same_seed: bool = False,
) -> FloatArray:
    """Play each instance `copies` times, with the likeliest actions unless there is `noise`, until `stop` says so.

    Return each episode's objective, or `inf` if it was stopped or ended with no valid solution. Copy c of
    instance i is episode `i * copies + c`. `seed` is for the environment's own random choices, and not for the noise.
    Copy c has `seed + c`, unless all have the `same_seed`.
    """
    try:
        observations = env.begin(instances, copies, seed, stop, same_seed)
        step = 0
        while len(env.playing) and not stop():  # `playing` lists the episodes that have not ended
            distribution, _ = network(observations)  # the second result is the critic's value
            actions = distribution.action(None if noise is None else noise(distribution, step))
            observations, _ = env.step(actions.cpu().numpy())  # the second result is the rewards
            step += 1
    except Stopped:  # the environment also calls `stop`, within its long steps
        return np.full(len(instances) * copies, inf)
    return env.objectives()


def failure_reason(env: RolloutEnv, episode: int) -> str:
    """Return why an episode that was played to its end has no solution."""
    return why_incomplete(env.solution(episode))


def random_policy_noise(generator: torch.Generator) -> NoiseSource:
    """Return noise that cancels the network's output: allowed actions are equally likely, price changes average 0."""

    def noise(distribution: ActionDistribution, step: int) -> Tensor:
        if isinstance(distribution, MaskedCategorical):  # discrete actions; prices have a `MaskedNormal`
            return distribution.noise(generator) - distribution.logits
        return distribution.noise(generator) - distribution.mean / distribution.log_std.exp()

    return noise


class _SamplingNoise:
    """The `NoiseSource` for batch after batch of samples of one instance in `env`."""

    def __init__(self, env: RolloutEnv, generator: torch.Generator, temperature: float, refines: bool) -> None:
        self._env = env
        self._generator = generator
        self._temperature = temperature
        self._refines = refines
        # Only refining fills these two lists, which have an entry for each step.
        self._latest_batch: list[dict[int, Tensor]] = []  # the noise of each episode that was still playing
        self._best_episode: list[Tensor] = []  # empty until a sample beats the first episode

    def __call__(self, distribution: ActionDistribution, step: int) -> Tensor:
        noise = self._temperature * distribution.noise(self._generator)
        if self._refines:
            # The greedy episode has the noise 0, and so has the best episode after its last step.
            best_noise = self._best_episode[step] if step < len(self._best_episode) else torch.zeros_like(noise)
            is_redrawn = torch.rand(noise.shape, generator=self._generator, device=noise.device) < _REDRAWN_SHARE
            noise = torch.where(is_redrawn, _REDRAWN_SCALE * noise, best_noise)
            del self._latest_batch[step:]  # step 0 begins a new batch
            self._latest_batch.append(dict(zip(self._env.playing.tolist(), noise, strict=True)))
        return noise

    def keep_as_best(self, episode: int) -> None:
        """Refine from this episode of the latest batch."""
        self._best_episode = [noises[episode] for noises in self._latest_batch if episode in noises]


class _Incumbent:
    """The best solution so far, and when each improvement was found."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.solution: Solution | None = None
        self.objective = inf
        self.trace: list[list[float]] = []  # of [seconds, objective]

    def offer(self, env: RolloutEnv, episode: int, objective: float) -> bool:
        """Keep the episode's solution if it is better, and return whether it was."""
        is_better = objective < self.objective
        if is_better:
            self.objective = objective
            self.solution = env.solution(episode)
            self.trace.append([round(self._budget.elapsed, 4), objective])
        return is_better


def decode(
    network: PolicyNetwork,
    env: RolloutEnv,
    instance: Instance,
    budget: Budget,
    decoding: Decoding,
    max_samples: float,
    temperature: float,
) -> Solution:
    """Return the best solution of one greedy episode and up to `max_samples` sampled ones.

    With `max_samples=inf`, only the budget's time limit ends the sampling. `temperature` multiplies the noise.
    """

    def is_out_of_time() -> bool:
        return budget.spent  # the time limit has passed, or the user has pressed Ctrl-C

    best = _Incumbent(budget)
    objectives = play_episodes(network, env, [instance], seed=budget.seed, stop=is_out_of_time)
    best.offer(env, episode=0, objective=float(objectives[0]))
    greedy_failure = None
    if best.solution is None and not budget.spent:
        greedy_failure = failure_reason(env, episode=0)

    generator = torch.Generator(network.device).manual_seed(budget.seed)
    noise = _SamplingNoise(env, generator, temperature, refines=decoding == "refine")
    max_batch_size = _MAX_REFINING_BATCH_SIZE if decoding == "refine" else _MAX_BATCH_SIZE
    # A batch that is quicker than this is doubled, after which it takes about twice as long.
    quick_batch_seconds = (budget.time_limit or inf) / _BATCHES_PER_TIME_LIMIT / 2
    batch_size = _FIRST_BATCH_SIZE
    samples = 0
    while samples < max_samples and not budget.spent:
        if decoding == "greedy" and best.solution is not None:
            break
        started = budget.elapsed
        batch_size = int(min(batch_size, max_samples - samples))
        seed = budget.seed + 1 + samples  # copy c of a batch gets `seed + c`, so no two episodes share a seed
        objectives = play_episodes(network, env, [instance], batch_size, seed, noise, is_out_of_time)
        winner = int(np.argmin(objectives))
        if best.offer(env, winner, float(objectives[winner])):
            noise.keep_as_best(winner)
        samples += batch_size
        # With a fixed number of samples the batch doubles however long it took, so that timing cannot change the draws.
        if max_samples < inf or budget.elapsed - started < quick_batch_seconds:
            batch_size = min(2 * batch_size, max_batch_size)

    meta: dict[str, Any] = {"passes": 1 + samples, "trace": best.trace}  # `passes` counts the episodes played
    # Online, each demand must be decided as it arrives. Picking the best of several whole episodes uses hindsight.
    if instance.online:
        meta["saw_future"] = samples > 0
    if best.solution is None:  # `with_reason` notes the reason in `meta`, unless it is `None`
        return with_reason(Solution(status="unknown", routes=None, meta=meta), greedy_failure)
    if decoding == "greedy" and samples:  # An evaluation shows this note, since the policy alone would have failed.
        meta["note"] = f"the first episode met a dead end, so {samples} more were sampled"
    return Solution(status="feasible", routes=best.solution.routes, meta=meta)
