"""Training the graph policy with `MaskablePPO`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import load_all, load_source
from vnfgym.catalogue.suites import SAMPLERS
from vnfgym.envs.making import all_options, make_env
from vnfgym.formats.files import PathLike, prepare_output
from vnfgym.plots.curves import SIZE, plot_learning_curve
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.problem import InputError, Instance, clock

from .checkpoints import load_checkpoint, save_checkpoint
from .network import Architecture
from .policy import GraphPolicy
from .references import imported, named
from .runs import INDEX, Run, Validation, checkpoint_path, read_run, write_run
from .settings import Settings, choose_device, merged_settings, setting_values
from .threaded import ThreadedVecEnv
from .validation import Validator

_OWN_VALIDATION = 16
_FREE_ON_RESUME = ("steps", "validate_every", "device")
_UNNAMED = "<in memory>"


def train(
    output: PathLike,
    config: PathLike | None = None,
    *,
    resume: bool = False,
    allow_imports: bool = False,
    progress: bool = True,
    **changes: Any,
) -> Path:
    """Train a policy into a run folder, which then works as a method.

    Other keywords are settings, and override those of the TOML file `config`. With `resume`, go on from the
    folder's last checkpoint. `allow_imports` lets options name functions as `module:name`.
    """
    folder = Path(output).expanduser()
    earlier = _earlier_run(folder, resume)
    settings = merged_settings(earlier.settings if earlier else {}, config, changes)
    recorded = _recorded(settings, earlier, folder)
    device = choose_device(settings.device)
    options = imported(settings.env_options, allow_imports)
    source = load_source(settings.instances)
    validation = _validation_instances(settings, source)

    envs = [make_env(settings.env, source, options) for _ in range(settings.envs)]
    architecture = Architecture(settings.env, dict(envs[0].columns), settings.hidden, settings.layers)
    prepare_output(folder / INDEX)
    done = earlier.history[-1].steps if earlier else 0
    vector = VecMonitor(ThreadedVecEnv(envs, torch.get_num_threads()))
    model = _model(settings, vector, architecture, str(device), done)
    if earlier:
        _restore(model, checkpoint_path(folder, done), done)
    model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))

    columns = (
        TextColumn("training"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=Console(stderr=True, quiet=not progress), disable=not progress) as bar:
        supervisor = _Supervisor(folder, settings, recorded, Validator(settings.env, options, validation), bar, earlier)
        try:
            if settings.steps > done:
                model.learn(settings.steps - done, supervisor, reset_num_timesteps=False)
        finally:
            model.logger.close()
            vector.close()
    return folder


def _model(settings: Settings, envs: VecEnv, architecture: Architecture, device: str, done: int) -> MaskablePPO:
    return MaskablePPO(
        GraphPolicy,
        envs,
        learning_rate=lambda remaining: settings.learning_rate * (0.1 + 0.9 * max(0, remaining)),
        n_steps=settings.rollout,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip,
        ent_coef=settings.entropy,
        vf_coef=settings.value_weight,
        policy_kwargs={"architecture": architecture},
        # SB3 seeds its environments with seed, seed + 1, ..., so neighbouring seeds would share most instances.
        seed=int(np.random.default_rng([settings.seed, done]).integers(2**31)),
        device=device,
    )


def _policy(model: Any) -> GraphPolicy:
    policy: GraphPolicy = model.policy
    return policy


def _restore(model: MaskablePPO, path: Path, steps: int) -> None:
    checkpoint, policy = load_checkpoint(path), _policy(model)
    policy.network.load_state_dict(checkpoint.network.state_dict())
    policy.optimizer.load_state_dict({**policy.optimizer.state_dict(), "state": checkpoint.optimiser_state})
    model.num_timesteps = steps


def _earlier_run(folder: Path, resume: bool) -> Run | None:
    if (folder / INDEX).exists():
        if not resume:
            raise InputError(f"{folder}: this folder holds a run already. Resume it (--resume), or choose another.")
        return read_run(folder)
    if resume:
        raise InputError(f"{folder}: there is no run to resume here")
    return None


def _recorded(settings: Settings, earlier: Run | None, folder: Path) -> dict[str, Any]:
    """The settings as JSON. A resumed run must have those that it started with."""

    def described(source: Any) -> Any:
        if source is None or isinstance(source, str | os.PathLike):
            return source and os.fspath(source)
        if isinstance(source, list | tuple):
            return [described(item) for item in source]
        return f"{_UNNAMED} {getattr(source, 'name', type(source).__name__)}"

    recorded = setting_values(replace(settings, env_options=named(all_options(settings.env, settings.env_options))))
    for name in ("instances", "validation"):
        if _UNNAMED in str(recorded[name]):
            raise InputError(f"{name}: this run was given them as Python objects, so give them again to resume it")
        recorded[name] = described(recorded[name])
    for name, value in earlier.settings.items() if earlier else ():
        if name not in _FREE_ON_RESUME and recorded.get(name) != value:
            raise InputError(f"{folder}: the run has {name} = {value!r}, and cannot resume with {recorded.get(name)!r}")
    return recorded


def _validation_instances(settings: Settings, source: Sampler | list[Instance]) -> list[Instance]:
    if settings.validation is not None:
        return load_all(settings.validation)
    if isinstance(settings.instances, str) and settings.instances in SAMPLERS:
        return load_all(settings.instances.replace("-train", "-validation"))
    if isinstance(source, Sampler):
        rng = np.random.default_rng(2**32)  # above any seed that training gives an environment
        return [source.draw(rng) for _ in range(_OWN_VALIDATION)]
    return source[:: -(-len(source) // _OWN_VALIDATION)]


class _Supervisor(BaseCallback):
    """Moves the progress bar, and between rollouts validates and writes a checkpoint."""

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        recorded: dict[str, Any],
        validator: Validator,
        bar: Progress,
        earlier: Run | None,
    ) -> None:
        super().__init__()
        self.folder, self.settings, self.recorded, self.validator, self.bar = folder, settings, recorded, validator, bar
        self.history = list(earlier.history) if earlier else []
        self.started = clock.now() - (self.history[-1].seconds if self.history else 0)
        self.task = bar.add_task("training", total=settings.steps)

    def _on_step(self) -> bool:
        self.bar.update(self.task, completed=min(self.num_timesteps, self.settings.steps))
        return True

    def _on_rollout_start(self) -> None:
        every = self.settings.validate_every
        if not self.history or self.model.num_timesteps // every > self.history[-1].steps // every:
            self._validate()

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        policy, steps = _policy(self.model), self.model.num_timesteps
        solved, cost = self.validator(policy.network)
        facts = {"env_options": self.recorded["env_options"], "training": self.recorded, "steps": steps}
        save_checkpoint(
            checkpoint_path(self.folder, steps), policy.architecture, policy.network, policy.optimizer, facts
        )
        self.history.append(Validation(steps, round(clock.now() - self.started, 1), solved, cost))
        write_run(self.folder, Run(settings=self.recorded, history=self.history))
        save_figure(plot_learning_curve(self.folder, own_axes(SIZE)), self.folder / "curve.png")
        self.logger.record("validation/solved", solved)
        self.logger.record("validation/cost", np.nan if cost is None else cost)
        self.logger.dump(steps)
        verdict = "" if cost is None else f", cost {cost:.3f} of random choice's"
        self.bar.console.print(f"step {steps:>9,}: validation {solved:.0%} solved{verdict}", highlight=False)
