"""Policy gradient, with the other rollouts of the same instance as each one's baseline. It needs no critic."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs import RolloutEnv
from vnfgym.problem import Instance

from ..environments import rollout_env_for
from ..networks.network import GraphNetwork
from ..settings import Settings
from .context import Apprenticeship, draw


def train(run: Apprenticeship) -> None:
    settings, rng = run.settings, np.random.default_rng(run.seed)
    arena = rollout_env_for(settings.env, run.options, torch.get_num_threads())
    generator = torch.Generator(run.network.device).manual_seed(run.seed)
    count, instances = max(1, settings.envs // settings.copies), list[Instance]()
    while run.steps < settings.steps:
        kept = instances[-(-count // 2) :]  # each is played twice, since drawing one takes as long as several rollouts
        instances = kept + [draw(run.source, rng) for _ in range(count - len(kept))]
        loss, steps, earned = policy_gradient(
            run.network, arena, instances, settings, generator, int(rng.integers(2**31))
        )
        run.update(loss)
        run.steps += run.team.total(steps)
        run.report(run.steps, {"train/loss": loss.detach(), "rollout/ep_rew_mean": earned})


def policy_gradient(
    network: GraphNetwork,
    arena: RolloutEnv,
    instances: Sequence[Instance],
    settings: Settings,
    generator: torch.Generator,
    seed: int,
) -> tuple[Tensor, int, float]:
    """Play every instance `copies` times. Returns the loss, the steps taken and the mean return."""
    observation, episodes = arena.begin(instances, settings.copies, seed), len(instances) * settings.copies
    played, rewards, log_probs, entropies = [], [], [], []
    while len(playing := arena.playing):
        choice = network(observation)[0]
        actions = choice.action(choice.noise(generator, settings.copies))
        observation, reward = arena.step(actions.cpu().numpy())
        played.append(playing)
        rewards.append(np.bincount(playing, reward, episodes))
        log_probs.append(choice.log_prob(actions))
        entropies.append(choice.entropy())
    gains = advantages(np.array(rewards), settings.copies, settings.discount)
    weights = np.concatenate([gain[playing] for gain, playing in zip(gains, played, strict=True)])
    log_prob = torch.cat(log_probs)
    loss = -(log_prob * torch.as_tensor(weights, dtype=log_prob.dtype).to(log_prob.device)).mean()
    return loss - settings.entropy * torch.cat(entropies).mean(), len(weights), float(np.sum(rewards) / episodes)


def advantages(rewards: FloatArray, copies: int, discount: float) -> FloatArray:
    """(steps, episodes) in deviations from the instance's mean.

    Without a discount a step is credited with its whole episode, since what was paid before it is what makes the rest
    cheap. With one, it is credited with what follows.
    """
    returns = rewards.copy()
    for step in range(len(returns) - 2, -1, -1):
        returns[step] += discount * returns[step + 1]
    grouped = (returns[:1] if discount == 1 else returns).reshape(-1, rewards.shape[1] // copies, copies)
    deviations = grouped - grouped.mean(axis=2, keepdims=True)
    spread = np.sqrt((deviations**2).mean(axis=(0, 2), keepdims=True)) + 1e-9 * abs(grouped).max() + 1e-300
    return np.broadcast_to((deviations / spread).reshape(len(grouped), -1), rewards.shape)
