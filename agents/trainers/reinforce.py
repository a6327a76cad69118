"""REINFORCE (Williams, 1992) with a shared baseline, as in POMO (Kwon et al., 2020). It is `trainer = "rollouts"`.

Each instance is played `copies` times, which the settings require to be at least 2. The mean return of those episodes
is the baseline of each, so no critic is needed. An update learns from whole episodes, and no episode is used twice.

An episode's number is `i * copies + c` for copy c of instance i, so the copies of one instance are consecutive.

The `context` has the run's settings, network, training instances (`source`) and count of steps so far. A step is one
action played. A `RolloutEnv` plays a batch of episodes side by side, each to its end.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np
import torch
from torch import Tensor

from vnfgym.envs import RolloutEnv
from vnfgym.problem import Instance

from ..array_types import FloatArray
from ..environments import rollout_env_for
from ..instances import draw_instance
from ..networks.base import PolicyNetwork
from ..settings import Settings
from .context import TrainerContext

# Where all episodes of an instance earn the same, their standard deviation is 0 or rounding noise. So we add these.
_RELATIVE_EPSILON = 1e-9  # times the largest absolute return, so that the noise is not scaled up into advantages
_ABSOLUTE_EPSILON = 1e-300  # for when every return is 0


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    settings = context.settings
    env = rollout_env_for(settings.env, context.env_options, torch.get_num_threads())  # `settings.env` is its name
    rng = np.random.default_rng(context.seed)
    generator = torch.Generator(context.network.device).manual_seed(context.seed)
    instances_per_update = max(1, settings.envs // settings.copies)  # `envs` is the episodes wanted per update
    instances: list[Instance] = []
    while context.steps < settings.steps:
        # Drawing an instance takes as long as several episodes, so each update replaces only the older half of the
        # instances, rounded up.
        instances = instances[ceil(instances_per_update / 2) :]
        while len(instances) < instances_per_update:
            instances.append(draw_instance(context.source, rng))
        env_seed = int(rng.integers(2**31))
        loss, steps, mean_return = policy_gradient(context.network, env, instances, settings, generator, env_seed)
        context.update(loss)  # one step of the optimiser
        context.steps += context.group.total(steps)  # summed over the processes, if several train together
        context.on_progress(context.steps, {"train/loss": loss.detach(), "rollout/ep_rew_mean": mean_return})


def policy_gradient(
    network: PolicyNetwork,
    env: RolloutEnv,
    instances: Sequence[Instance],
    settings: Settings,
    generator: torch.Generator,
    env_seed: int,
) -> tuple[Tensor, int, float]:
    """Play every instance `settings.copies` times. Return the loss, the number of actions and the mean return.

    `generator` samples the actions, and `env_seed` seeds the environment's own random choices. `settings.entropy` is
    the weight of the entropy bonus.
    """
    episodes = len(instances) * settings.copies
    # These lists have an entry for each step. Episodes differ in length, so later steps have fewer of them playing.
    playing_at_step = []
    rewards = []  # each (episodes,), with 0 for an episode that has ended
    log_probs = []
    entropies = []
    observations = env.begin(instances, settings.copies, env_seed)
    while len(env.playing):
        playing = env.playing  # the numbers of the episodes that have not ended, one for each row of the batch
        distribution, _ = network(observations)  # the second result is the critic's value
        # Discrete actions get independent noise. Continuous ones, which set prices, get antithetic noise if `copies` is
        # even: each pair of copies is moved from the mean in opposite directions, which lowers the variance. The pairs
        # stay together in the batch, because all copies of such an episode end at the same step.
        noise = distribution.noise(generator, copies=settings.copies)
        actions = distribution.action(noise)  # turns the noise into a sample from the policy
        observations, step_rewards = env.step(actions.cpu().numpy())
        playing_at_step.append(playing)
        rewards.append(np.bincount(playing, weights=step_rewards, minlength=episodes))
        log_probs.append(distribution.log_prob(actions))
        entropies.append(distribution.entropy())

    by_step = advantages(np.array(rewards), settings.copies, settings.discount)
    # Keep one advantage for each action taken, in the order of `log_probs`.
    by_action = np.concatenate([row[playing] for row, playing in zip(by_step, playing_at_step, strict=True)])
    log_prob = torch.cat(log_probs)
    advantage = torch.as_tensor(by_action, dtype=log_prob.dtype).to(log_prob.device)
    policy_loss = -(log_prob * advantage).mean()
    loss = policy_loss - settings.entropy * torch.cat(entropies).mean()
    return loss, len(by_action), float(np.sum(rewards) / episodes)


def advantages(rewards: FloatArray, copies: int, discount: float) -> FloatArray:
    """Return the (steps, episodes) advantages, given rewards of that shape: the returns, standardised by instance.

    With `discount < 1`, a step's return is the discounted sum of the rewards from that step on. With `discount == 1`,
    every step gets its whole episode's return. Comparing only the remaining rewards would favour the copies that have
    already paid for something, such as opening a node, which makes their later steps cheap.
    """
    returns = rewards.copy()
    for step in reversed(range(len(returns) - 1)):
        returns[step] += discount * returns[step + 1]
    if discount == 1:
        returns = returns[:1]  # broadcast to all steps at the end
    by_instance = returns.reshape(len(returns), -1, copies)  # (steps or 1, instances, copies)
    deviations = by_instance - by_instance.mean(axis=2, keepdims=True)
    std = np.sqrt((deviations**2).mean(axis=(0, 2), keepdims=True))  # one for each instance, over its steps and copies
    safe_std = std + _RELATIVE_EPSILON * abs(by_instance).max() + _ABSOLUTE_EPSILON
    return np.broadcast_to((deviations / safe_std).reshape(returns.shape), rewards.shape)
