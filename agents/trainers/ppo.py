"""Proximal policy optimisation (Schulman et al., 2017) with action masks. It is `trainer = "ppo"`.

The algorithm is `MaskablePPO` of sb3-contrib, an extension of Stable-Baselines3 (SB3), or for the continuous actions
of Price-v0 SB3's own `PPO`. This module fits it with the graph network as its policy, a leaner rollout buffer, the
update of `ppo_update.py`, and a callback that reports to the training run.

The `context` has the run's settings, network, optimiser, training instances (`source`) and count of steps so far. The
network maps a batch of observations to a distribution over the allowed actions, and the critic's values.
"""

from collections.abc import Generator
from typing import Any, ClassVar, cast

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer, MaskableDictRolloutBufferSamples
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import BaseBuffer, DictRolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples, PyTorchObs, Schedule
from stable_baselines3.common.utils import explained_variance
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn
from torch import Tensor

from ..batching import real_rows
from ..environments import id_of, is_wrapped
from ..networks.base import PolicyNetwork
from ..sb3 import make_sb3_env
from .context import TrainerContext
from .ppo_update import update

_GRAPH_KEYS = ("edge_index", "node_mask", "arc_mask", "function_mask")  # of an observation; constant in an episode
_SAMPLED_FIELDS = ("actions", "values", "log_probs", "advantages", "returns")
# An action has hundreds of prices, so a small change in each makes old actions very unlikely. An update stops here.
_CONTINUOUS_TARGET_KL = 0.1


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    settings = context.settings
    # `settings.env` is the environment's id, and `settings.envs` the number of episodes played side by side.
    options = {"instances": context.source, "threads": torch.get_num_threads(), **context.env_options}
    envs = make_sb3_env(id_of(settings.env), settings.envs, **options)  # It reports its episodes' returns.
    model = new_model(context, _WithRealRows(envs))
    try:
        model.learn(
            settings.steps - context.steps,
            _ProgressCallback(context),
            log_interval=None,  # type: ignore[arg-type]  # SB3 then keeps its metrics for the callback to read
            reset_num_timesteps=False,
        )
    finally:
        envs.close()


def new_model(context: TrainerContext, envs: VecEnv, **overrides: Any) -> MaskablePPO | PPO:
    """Return a model that goes on from the context's network, optimiser and steps.

    `overrides` are further arguments of `MaskablePPO`, such as another `rollout_buffer_class`.
    """
    settings = context.settings
    is_discrete = isinstance(envs.action_space, spaces.Discrete)
    if "rollout_buffer_class" not in overrides:
        overrides["rollout_buffer_class"] = GraphBuffer if is_discrete else ContinuousGraphBuffer
        # A user's wrapper might change the graph within an episode, say by failing a link.
        overrides["rollout_buffer_kwargs"] = {"constant_keys": () if is_wrapped(settings.env) else _GRAPH_KEYS}
    if not is_discrete:
        overrides.setdefault("target_kl", _CONTINUOUS_TARGET_KL)
    algorithm: Any = _MaskablePPO if is_discrete else _PPO
    model: MaskablePPO | PPO = algorithm(
        GraphPolicy if is_discrete else ContinuousGraphPolicy,
        envs,
        # SB3 passes the share of the steps that is left, and the run's schedule takes the steps so far. That is a share
        # of the whole run even after a resume, since `num_timesteps` is set below and `learn` does not reset it.
        learning_rate=lambda share_left: context.learning_rate((1 - share_left) * settings.steps),
        n_steps=settings.rollout,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip,
        ent_coef=settings.entropy,
        vf_coef=settings.value_weight,
        policy_kwargs={"network": context.network, "optimiser": context.optimiser},
        seed=context.seed,
        device=context.network.device,
        **overrides,
    )
    model.num_timesteps = context.steps
    model.set_logger(Logger(folder=None, output_formats=[]))  # it only collects the metrics; the run writes them
    return model


class _WithRealRows(VecEnvWrapper):
    """Adds `node_row` and `arc_row`. SB3 moves an observation to the device, where finding them would mean a wait."""

    def reset(self) -> VecEnvObs:
        return self._with_rows(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return self._with_rows(observations), rewards, dones, infos

    @staticmethod
    def _with_rows(observations: Any) -> VecEnvObs:
        rows = real_rows({name: torch.as_tensor(observations[name]) for name in ("node_mask", "arc_mask")})
        return {**observations, **{name: indices.numpy() for name, indices in rows.items()}}


class _OwnUpdate:
    """A mixin that replaces the update of an SB3 algorithm by that of `ppo_update.py`."""

    def train(self: Any) -> None:
        self._update_learning_rate(self.policy.optimizer)
        for name, value in update(self, self.clip_range(self._current_progress_remaining)).items():
            self.logger.record(name, value)
        buffer = self.rollout_buffer  # Its arrays are on the CPU.
        self.logger.record(
            "train/explained_variance", explained_variance(buffer.values.ravel(), buffer.returns.ravel())
        )


class _MaskablePPO(_OwnUpdate, MaskablePPO):
    pass


class _PPO(_OwnUpdate, PPO):
    pass


class _NetworkAsPolicy(torch.nn.Module):
    """A `PolicyNetwork` as an SB3 policy. It ignores `action_masks`, since the observation holds the same mask."""

    def __init__(self, *args: Any, network: PolicyNetwork, optimiser: torch.optim.Optimizer, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.network = network
        self.optimizer = optimiser

    def _build(self, lr_schedule: Schedule) -> None:
        """Build none of SB3's own layers. They have weights for each action, which ties them to one size of graph."""

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self.network(obs)
        # `action` returns the likeliest action if `noise` is `None`, and otherwise a sample. The noise comes from
        # torch's global generator, which SB3 seeds.
        noise = None if deterministic else distribution.noise(generator=None)
        actions = distribution.action(noise)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self.network(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        _, values = self.network(obs)
        return cast(Tensor, values)


class GraphPolicy(_NetworkAsPolicy, MaskableMultiInputActorCriticPolicy):
    """The policy of `MaskablePPO`."""


class ContinuousGraphPolicy(_NetworkAsPolicy, MultiInputActorCriticPolicy):
    """The policy of `PPO`."""


class _GraphOnceBuffer(BaseBuffer):
    """A rollout buffer that stores each episode's graph once, and not at every step.

    The *graph* is an observation's `_GRAPH_KEYS`. Its other arrays are stored at every step, also by this class and not
    by SB3's, which would copy the whole rollout to flatten the axes (step, environment). Here those two stay apart.
    """

    _samples: ClassVar[Any]  # SB3's type of a minibatch
    _sampled: ClassVar[tuple[str, ...]] = _SAMPLED_FIELDS  # the buffer's arrays that follow the observations there

    def __init__(
        self,
        buffer_size: int,
        observation_space: spaces.Dict,
        *args: Any,
        constant_keys: tuple[str, ...] = _GRAPH_KEYS,
        **kwargs: Any,
    ) -> None:
        self._constant_keys = constant_keys
        self._features = {  # each (steps, environments, ...)
            name: np.zeros((buffer_size, kwargs["n_envs"], *(space.shape or ())), space.dtype)
            for name, space in observation_space.items()
            if name not in constant_keys
        }
        # The base class stores every key of its observation space. We give it one small key, whose copy is never read.
        small_space = spaces.Dict({"action_mask": observation_space["action_mask"]})
        super().__init__(buffer_size, small_space, *args, **kwargs)

    def reset(self) -> None:
        super().reset()
        self._graphs: dict[str, list[Any]] = {name: [] for name in self._constant_keys}  # one for each episode
        self._graph_of_step = np.zeros((self.buffer_size, self.n_envs), np.int64)  # an index into those lists

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, *args: Any, **kwargs: Any) -> None:
        """Store one step of every environment, with the graphs of those whose episode is new to this rollout."""
        if self.pos == 0:  # `pos` is SB3's index of the step within the rollout
            new_envs = np.arange(self.n_envs)
        else:
            new_envs = np.flatnonzero(episode_start)
            self._graph_of_step[self.pos] = self._graph_of_step[self.pos - 1]
        stored_graphs = len(self._graphs.get("edge_index", ()))
        self._graph_of_step[self.pos, new_envs] = stored_graphs + np.arange(len(new_envs))
        for name, arrays in self._graphs.items():
            arrays.extend(obs[name][new_envs])
        for name, array in self._features.items():
            array[self.pos] = obs[name]
        super().add(obs, action, reward, episode_start, *args, **kwargs)

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        """Yield the rollout in shuffled minibatches, or in one if there is no `batch_size`."""
        order = np.random.permutation(self._graph_of_step.size)
        batch_size = batch_size or len(order)
        graphs = {name: np.stack(arrays) for name, arrays in self._graphs.items()}
        others = [getattr(self, name) for name in self._sampled]
        for start in range(0, len(order), batch_size):
            # `rows` is a pair of index arrays: the step and the environment of each sample.
            rows = np.unravel_index(order[start : start + batch_size], self._graph_of_step.shape)
            # Observations stay NumPy arrays, since the network does some work on the CPU before it moves them.
            observations: dict[str, Any] = {name: array[rows] for name, array in self._features.items()}
            for name, array in graphs.items():
                observations[name] = array[self._graph_of_step[rows]]
            tensors = [self.to_torch(array[rows], copy=False) for array in others]
            yield self._samples(observations, *tensors)


class GraphBuffer(_GraphOnceBuffer, MaskableDictRolloutBuffer):  # type: ignore[misc]
    """The buffer of `MaskablePPO`."""

    _samples = MaskableDictRolloutBufferSamples
    _sampled = (*_SAMPLED_FIELDS, "action_masks")


class ContinuousGraphBuffer(_GraphOnceBuffer, DictRolloutBuffer):
    """The buffer of `PPO`."""

    _samples = DictRolloutBufferSamples


class _ProgressCallback(BaseCallback):
    """Reports each update. SB3 has no hook after one, so this waits for the next rollout or the end of training."""

    def __init__(self, context: TrainerContext) -> None:
        super().__init__()
        self.context = context

    def _on_step(self) -> bool:
        return True  # go on training

    def _on_rollout_start(self) -> None:
        self._report()

    def _on_training_end(self) -> None:
        self._report()

    def _report(self) -> None:
        if self.model.num_timesteps <= self.context.steps:  # the first rollout follows no update
            return
        self.context.steps = self.model.num_timesteps
        metrics = dict(self.logger.name_to_value)
        returns = [episode["r"] for episode in self.model.ep_info_buffer or ()]  # of the latest episodes
        if returns:
            metrics["rollout/ep_rew_mean"] = float(np.mean(returns))
        self.context.on_progress(self.context.steps, metrics)  # logs, and validates when that is due
