"""From a network to solutions: its likeliest actions, or the best of many samples."""

from collections.abc import Callable, Sequence
from math import inf
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs import RolloutEnv, Stopped
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.reasons import no_route_left, with_reason

from .networks.distributions import Adjust, Choice, Pick
from .networks.network import GraphNetwork

Decoding = Literal["greedy", "sample", "refine"]
Noise = Callable[[Choice, int], Tensor | None]  # for the choice at this step

_MOST_COPIES, _BATCHES = 64, 40  # a batch grows until it takes this part of the time limit
_RENEWED = 0.12  # the share of its noise that a refinement draws again


@torch.inference_mode()
def play_out(
    network: GraphNetwork,
    arena: RolloutEnv,
    instances: Sequence[Instance],
    copies: int = 1,
    seed: int = 0,
    noise: Noise = lambda choice, step: None,
    stop: Callable[[], bool] = lambda: False,
) -> FloatArray:
    """Each episode's objective; `inf` if it met a dead end or was stopped."""
    try:
        observation, step = arena.begin(instances, copies, seed, stop), 0
        while len(arena.playing) and not stop():
            choice = network(observation)[0]
            observation = arena.step(choice.action(noise(choice, step)).cpu().numpy())[0]
            step += 1
    except Stopped:
        return np.full(len(instances) * copies, inf)
    return arena.objectives()


def failure_of(arena: RolloutEnv, episode: int) -> str:
    """Why an episode that was played to its end has no solution."""
    # An episode of Search-v0 routes every demand from the start, and fails by overloading.
    return no_route_left(arena.solution(episode)) or "every routing within the episode's limit of steps was overloaded"


def at_random(generator: torch.Generator) -> Noise:
    """Noise that cancels the network: each allowed action is as likely, and prices move as a new policy's would."""

    def noise(choice: Choice, step: int) -> Tensor:
        own = choice.logits if isinstance(choice, Pick) else choice.mean / choice.log_spread.exp()
        return choice.noise(generator) - own

    return noise


class _Sampler:
    """Noise for batch after batch. To refine, a batch keeps most of the noise of the best episode so far."""

    def __init__(self, generator: torch.Generator, temperature: float, refines: bool) -> None:
        self.generator, self.temperature, self.refines = generator, temperature, refines
        self.drawn: list[Tensor] = []
        self.best: list[Tensor] = []

    def __call__(self, choice: Choice, step: int) -> Tensor:
        noise = self.temperature * choice.noise(self.generator)
        if self.refines and isinstance(choice, Adjust):
            kept = self.best[step] if self.best else torch.zeros_like(noise)
            renewed = torch.rand(noise.shape, generator=self.generator, device=noise.device) < _RENEWED
            noise = torch.where(renewed, 1.5 * noise, kept)
            self.drawn[step:] = [noise]
        return noise

    def keep(self, episode: int) -> None:
        self.best = [noise[episode] for noise in self.drawn]


def decode(
    network: GraphNetwork,
    arena: RolloutEnv,
    instance: Instance,
    budget: Budget,
    how: Decoding,
    samples: float,
    temperature: float,
) -> Solution:
    """One greedy pass, then up to so many samples. `greedy` samples only while it has no solution."""
    generator = torch.Generator(network.device).manual_seed(budget.seed)
    objective = float(play_out(network, arena, [instance], seed=budget.seed, stop=lambda: budget.spent)[0])
    best, sampler = arena.solution(0) if objective < inf else None, _Sampler(generator, temperature, how == "refine")
    dead_end = failure_of(arena, 0) if best is None and not budget.spent else None
    trace, passes, copies = [[round(budget.elapsed, 4), objective]] * (objective < inf), 1, 4
    while passes <= samples and not budget.spent and (best is None or how != "greedy"):
        started, copies = budget.elapsed, int(min(copies, samples + 1 - passes))
        objectives = play_out(network, arena, [instance], copies, budget.seed + passes, sampler, lambda: budget.spent)
        if objectives[winner := int(np.argmin(objectives))] < objective:
            objective, best = float(objectives[winner]), arena.solution(winner)
            trace.append([round(budget.elapsed, 4), objective])
            sampler.keep(winner)
        passes += copies
        is_brief = samples < inf or budget.elapsed - started < (budget.time_limit or inf) / _BATCHES / 2
        copies = min(_MOST_COPIES // (4 if how == "refine" else 1), copies * 2 if is_brief else copies)
    meta = {"passes": passes, "trace": trace, **({"saw_future": passes > 1} if instance.online else {})}
    if best is None:
        return with_reason(Solution(status="unknown", routes=None, meta=meta), dead_end)
    return Solution(status="feasible", routes=best.routes, meta=meta)
