"""What a training run is told."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

import torch
from pydantic import Field

from vnfgym.formats.documents import read_toml
from vnfgym.formats.files import PathLike, blaming
from vnfgym.problem import InputError
from vnfgym.problem.fields import Amount, Count, Flag, Positive, Share, Size, check_fields, checked, from_fields

from .environments import SEARCH, full_env_name, options_with_defaults
from .networks.heads import PRICES

_REUSE = 12  # drawing an instance takes as long as training on an episode does

Several = Annotated[Count, Field(ge=2)]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of `train`. A TOML configuration has the same names."""

    trainer: Literal["ppo", "rollouts", "imitation"] = "ppo"
    env: str = "vnfgym/Route-v0"  # or `prices`
    env_options: dict[str, Any] = field(default_factory=dict)  # two defaults are other here: `reward` and `reuse`
    instances: Any = "cost-train"  # whatever an environment takes
    validation: Any = None  # fixed instances; by default the family's validation suite, or else some of `instances`
    start: Any = None  # a run or a checkpoint whose weights to begin with
    seed: Count = 0  # of the weights, the actions and the instances drawn
    device: str = "auto"
    mixed_precision: Flag = False
    threads: Size | None = None  # of torch and of the environments; by default torch's own number
    steps: Size = 100_000  # in all, rounded up to whole rollouts
    validate_every: Size = 20_000  # steps; each validation writes a checkpoint
    encoder: Any = "messages"  # or `attention`, `mlp`, or a function that makes a module
    hidden: Size = 32  # width of the node embeddings
    layers: Count = 2  # rounds of message passing
    envs: Size = 32  # episodes played side by side
    rollout: Several = 64  # steps of each of them between updates
    batch_size: Several = 256  # steps in a gradient update
    epochs: Size = 3  # passes over each rollout
    learning_rate: Positive = 3e-3  # Adam's at the start; it falls to a tenth of that
    discount: Share = 1.0  # at 1 the return is the objective
    gae_lambda: Share = 0.95  # how far advantages look ahead
    clip: Positive = 0.2  # PPO's clipping range
    entropy: Amount = 0.001  # weight of the entropy bonus
    value_weight: Amount = 0.5  # weight of the critic's loss
    copies: Several = 16  # rollouts of one instance; `envs` over this many instances make an update
    teacher: Any = "search"  # the method to imitate
    teacher_seconds: Positive = 0.5  # for each instance
    lessons: Size = 200  # instances that it solves
    scheduler: str | None = None  # a dask.distributed cluster to solve them on

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "env", full_env_name(self.env))
        if self.env == PRICES and self.trainer == "ppo":
            raise InputError('trainer: MaskablePPO picks one of a list of actions. For prices, use "rollouts".')
        defaults = {PRICES: {}, SEARCH: {"reuse": 4}}.get(self.env, {"reward": "amortised", "reuse": _REUSE})
        object.__setattr__(self, "env_options", {**defaults, **self.env_options})
        options_with_defaults(self.env, self.env_options)
        if self.trainer == "ppo" and self.envs * self.rollout % self.batch_size == 1:
            raise InputError("batch_size: it leaves one step of envs * rollout over, whose advantage has no spread")


def merged_settings(base: Mapping[str, Any], config: PathLike | None, changes: Mapping[str, Any]) -> Settings:
    """`base`, then a TOML file, then `changes`. `env_options` merge one by one, also as `env_options.NAME`."""
    if config is not None:
        with blaming(config):
            base = _merged(base, read_toml(config))
            from_fields(Settings, {**base, **{name: changes[name] for name in ("env", "trainer") if name in changes}})
    return from_fields(Settings, _merged(base, changes))


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**base, "env_options": dict(base.get("env_options", {}))}
    for name, value in changes.items():
        if name.startswith("env_options."):
            merged["env_options"][name.removeprefix("env_options.")] = value
        elif name == "env_options":
            merged[name].update(checked(dict[str, Any], value, name))
        else:
            merged[name] = value
    return merged


def setting_values(settings: Settings) -> dict[str, Any]:
    return {setting.name: getattr(settings, setting.name) for setting in fields(settings)}


def function_settings(settings: Settings) -> dict[str, Any]:
    """The settings that may hold a user's function."""
    return {"encoder": settings.encoder, "teacher": settings.teacher, **settings.env_options}


def choose_device(name: str) -> torch.device:
    """The device of this name, which must be present."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    present = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]
    present += [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    if name not in present:
        raise InputError(f'device: there is no "{name}" here. Choose from: auto, {", ".join(present)}.')
    return torch.device(name)
