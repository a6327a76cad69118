"""Self-improvement learning (Corsini et al., 2024; Pirnay and Grimm, 2024). It is `trainer = "self-improvement"`.

The policy is its own teacher. It plays an instance `copies` times: once with its likeliest actions, and otherwise by
sampling. The cheapest of those solutions becomes a demonstration, and the network imitates the latest demonstrations.
So it needs no solver, no critic and no reward before the end. In Site-v0 each solution is repaired before it is judged,
and the demonstration leads to the sites that the repaired routes really use.

A step is one action played.
"""

from math import ceil, inf
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vnfgym.problem import Instance

from ..array_types import Observation
from ..decoding import play_episodes
from ..networks.distributions import ActionDistribution
from .collecting import Collector, collecting
from .context import TrainerContext
from .demonstration_buffer import DemonstrationBuffer, imitate
from .demonstrations import demonstrate


class BestEpisode(NamedTuple):
    """What the copies of one instance have shown."""

    demonstration: Observation  # empty if no copy found a solution, or no step had a choice
    steps: int  # that all the copies played
    beats_greedy: bool  # whether a sample was better than the likeliest actions


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    settings = context.settings
    rng = np.random.default_rng(context.seed)
    buffer = DemonstrationBuffer(settings.replay, context.network.device)
    steps_to_learn = 0  # Each demonstrated step is learned from `epochs` times, on average.
    with collecting(context, BestEpisodeCollector(context)) as rounds:
        while context.steps < settings.steps:
            episodes = next(rounds)
            demonstrations = [episode.demonstration for episode in episodes if episode.demonstration]
            for demonstration in demonstrations:
                buffer.add(demonstration)
            # Processes that train together must make the same number of updates, and all need something to learn from.
            new_steps = context.group.total(sum(len(demonstration["target"]) for demonstration in demonstrations))
            steps_to_learn += settings.epochs * ceil(new_steps / context.group.size)
            all_have_data = context.group.total(int(len(buffer) == 0)) == 0

            metrics: dict[str, Tensor | float] = {}
            while all_have_data and steps_to_learn > 0:
                metrics["train/loss"] = imitate(context, buffer, rng)
                steps_to_learn -= settings.batch_size
            metrics["rollout/beats_greedy"] = float(np.mean([episode.beats_greedy for episode in episodes]))
            context.steps += context.group.total(sum(episode.steps for episode in episodes))
            context.on_progress(context.steps, metrics)


class BestEpisodeCollector(Collector[BestEpisode]):
    """Plays the copies of an instance, and turns the best into a demonstration."""

    def collect(self, instance: Instance, seed: int) -> BestEpisode:
        generator = torch.Generator().manual_seed(seed)
        steps = 0

        def noise(distribution: ActionDistribution, step: int) -> Tensor:
            nonlocal steps
            steps += len(self.env.playing)
            is_sampling = torch.from_numpy(self.env.playing > 0)  # Copy 0 takes its likeliest actions.
            return distribution.noise(generator) * is_sampling[:, None]

        # With one seed, the copies differ only by their actions, and the best is not just the luckiest.
        objectives = play_episodes(
            self.network, self.env, [instance], self.settings.copies, seed, noise, same_seed=True
        )
        best = int(objectives.argmin())
        if objectives[best] == inf:
            return BestEpisode({}, steps, beats_greedy=False)
        demonstration = demonstrate(self.maker, self.env_options, self.source, instance, self.env.solution(best), seed)
        return BestEpisode(demonstration, steps, beats_greedy=best > 0)
