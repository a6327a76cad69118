"""SB3's `MaskablePPO`, on the native vector environment and the graph network."""

from collections.abc import Generator
from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer, MaskableDictRolloutBufferSamples
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from torch import Tensor

from ..networks.network import GraphNetwork
from ..sb3 import make_sb3_env
from .context import Apprenticeship

_STATIC = ("edge_index", "node_mask", "arc_mask", "function_mask")


def train(run: Apprenticeship) -> None:
    settings = run.settings
    envs = make_sb3_env(
        settings.env, settings.envs, instances=run.source, threads=torch.get_num_threads(), **run.options
    )
    model = new_model(run, VecMonitor(envs))
    try:
        model.learn(settings.steps - run.steps, _Reporter(run), log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    finally:
        envs.close()


def new_model(run: Apprenticeship, envs: VecEnv, **changes: Any) -> MaskablePPO:
    settings = run.settings
    model = MaskablePPO(
        GraphPolicy,
        envs,
        learning_rate=lambda remaining: run.learning_rate((1 - remaining) * settings.steps),
        n_steps=settings.rollout,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip,
        ent_coef=settings.entropy,
        vf_coef=settings.value_weight,
        policy_kwargs={"network": run.network, "optimiser": run.optimiser},
        seed=run.seed,
        device=run.network.device,
        **{"rollout_buffer_class": GraphBuffer, **changes},
    )
    model.num_timesteps = run.steps
    model.set_logger(Logger(None, []))
    return model


class GraphPolicy(MaskableMultiInputActorCriticPolicy):
    """SB3's own layers have a weight for each action, so they are all replaced. Masks come from the observation."""

    def __init__(self, *args: Any, network: GraphNetwork, optimiser: torch.optim.Optimizer, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.network, self.optimizer = network, optimiser

    def _build(self, lr_schedule: Schedule) -> None:
        pass

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        choice, values = self.network(obs)
        actions = choice.action(None if deterministic else choice.noise(None))
        return actions, values, choice.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        choice, values = self.network(obs)
        return values, choice.log_prob(actions), choice.entropy()

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        return cast(Tensor, self.network(obs)[1])


class GraphBuffer(MaskableDictRolloutBuffer):
    """It keeps an episode's graph once, and never copies the rollout to lay it out again."""

    def __init__(self, buffer_size: int, observation_space: spaces.Dict, *args: Any, **kwargs: Any) -> None:
        self._stored = {
            name: np.zeros((buffer_size, kwargs["n_envs"], *(space.shape or ())), space.dtype)
            for name, space in observation_space.items()
            if name not in _STATIC
        }
        super().__init__(buffer_size, spaces.Dict({"action_mask": observation_space["action_mask"]}), *args, **kwargs)

    def reset(self) -> None:
        super().reset()
        self._graphs: dict[str, list[Any]] = {name: [] for name in _STATIC}
        self._graph_of = np.zeros((self.buffer_size, self.n_envs), np.int64)

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        new = np.flatnonzero(np.asarray(episode_start, bool) | (self.pos == 0))
        self._graph_of[self.pos] = self._graph_of[self.pos - 1]
        self._graph_of[self.pos, new] = len(self._graphs["edge_index"]) + np.arange(len(new))
        for name, graphs in self._graphs.items():
            graphs.extend(obs[name][new])
        for name, array in self._stored.items():
            array[self.pos] = obs[name]
        super().add(obs, action, reward, episode_start, *args, **kwargs)

    def get(self, batch_size: int | None = None) -> Generator[MaskableDictRolloutBufferSamples, None, None]:  # type: ignore[override]
        order, graphs = np.random.permutation(self._graph_of.size), {n: np.stack(g) for n, g in self._graphs.items()}
        for first in range(0, len(order), batch_size or len(order)):
            rows = np.unravel_index(order[first:][:batch_size], self._graph_of.shape)
            seen: dict[str, Any] = {name: array[rows] for name, array in self._stored.items()}
            seen |= {name: array[self._graph_of[rows]] for name, array in graphs.items()}
            parts = (self.actions, self.values, self.log_probs, self.advantages, self.returns, self.action_masks)
            yield MaskableDictRolloutBufferSamples(seen, *(self.to_torch(part[rows], copy=False) for part in parts))


class _Reporter(BaseCallback):
    def __init__(self, run: Apprenticeship) -> None:
        super().__init__()
        self.run = run

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps > self.run.steps:
            returns = [episode["r"] for episode in self.model.ep_info_buffer or ()]
            self.run.steps, figures = self.model.num_timesteps, dict(self.logger.name_to_value)
            self.run.report(
                self.run.steps, {**figures, **({"rollout/ep_rew_mean": np.mean(returns)} if returns else {})}
            )

    def _on_training_end(self) -> None:
        self._on_rollout_start()
