"""The settings of a training run: their defaults and checks, how they are merged, and how a run records them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field
from torch import nn

from vnfgym.formats.documents import read_toml
from vnfgym.formats.files import PathLike, blaming
from vnfgym.problem import InputError
from vnfgym.problem.fields import Amount, Count, Flag, Positive, Share, Size, check_fields, checked, from_fields

from .environments import (
    PRICE,
    PRICES,
    SEARCH,
    SITE,
    full_env_name,
    is_wrapped,
    name_with_module,
    options_with_defaults,
)
from .networks.resource_network import RESOURCE_ENCODERS
from .references import name_functions

# An environment draws a new problem instance for one episode in `reuse`, and replays recent ones in the others. A draw
# takes as long as training on an episode does, so more reuse trains faster, but on fewer instances.
_REUSE = 12  # training's default of that option
_SEARCH_REUSE = 4  # the same for Search-v0 and Site-v0, whose episodes take longer

_OPTION_SETTINGS = ("env_options", "policy_options")
_FUNCTION_SETTINGS = ("encoder", "policy", "policy_options", "teacher")  # those that may hold a user's function
_IN_MEMORY = "<in memory>"  # is recorded for instances that were given as Python objects

AtLeastTwo = Annotated[Count, Field(ge=2)]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of `train`. A TOML file has the same names, and `docs/reference/training.md` says more of each.

    The types are checked: a `Count` is an integer from 0, a `Size` one from 1, an `Amount` a number from 0, and a
    `Share` one from 0 to 1. A comment that begins with a trainer's name applies to that trainer alone.

    An *instance* is one problem to solve. A *sampler*, such as `cost-train`, draws random instances without end, and a
    *suite*, such as `cost-validation`, is a fixed list of them. Both of these are for the built-in family `cost`.
    """

    # `rollouts` is REINFORCE with a shared baseline.
    trainer: Literal["ppo", "rollouts", "imitation", "self-improvement", "evolution-strategies"] = "ppo"
    env: str = "vnfgym/Route-v0"  # one of our ids, a registered wrapper of one, or `prices`
    env_options: dict[str, Any] = field(default_factory=dict)  # they override those of `_default_env_options`
    instances: Any = "cost-train"  # those to train on: the name of a sampler or suite, a file, or Python objects
    validation: Any = None  # instances to validate on; by default `X-validation` for `X-train`, or some of `instances`
    start: Any = None  # the path of a run's folder or of a checkpoint, whose weights to begin with
    seed: Count = 0  # of the weights, the actions and the instances drawn
    device: str = "auto"  # or `cpu`, `cuda`, `cuda:N`
    mixed_precision: Flag = False  # whether the network computes in bfloat16
    threads: Size | None = None  # of torch and of the environments; by default torch's own number
    workers: Count | None = None  # processes that collect beside the learner, by default one for each core; 0 for none
    steps: Size = 100_000  # actions to play, or demonstrated steps to learn from; rounded up to whole updates
    validate_every: Size = 20_000  # steps between validations, each of which writes a checkpoint
    encoder: Any = "messages"  # the graph layers: `messages`, `attention`, `mlp`, `resources`, or a function
    policy: Any = None  # a class or function that makes a user's whole network, in place of ours
    policy_options: dict[str, Any] = field(default_factory=dict)  # further keywords for `policy`
    hidden: Size = 32  # width of the node embeddings
    layers: Count = 2  # rounds of message passing
    envs: Size = 32  # episodes played side by side
    rollout: AtLeastTwo = 64  # ppo: steps of each environment between updates
    batch_size: AtLeastTwo = 256  # ppo, imitation and self-improvement: steps in a minibatch
    epochs: Size = 3  # ppo: passes over each rollout; self-improvement: how often a step is learned from, on average
    learning_rate: Positive = 3e-3  # Adam's at the start; it falls linearly to a tenth of that by the last step
    discount: Share = 1.0  # at 1, maximising the return minimises the objective
    gae_lambda: Share = 0.95  # ppo: more lets advantages look further ahead, with less bias and more variance
    clip: Positive = 0.2  # ppo: the clipping range; more allows larger changes of the policy
    entropy: Amount = 0.001  # weight of the entropy bonus; more keeps the policy exploring
    value_weight: Amount = 0.5  # ppo: weight of the critic's loss
    copies: AtLeastTwo = 16  # episodes on each instance, where a trainer compares them; `envs // copies` instances
    replay: Size = 8192  # self-improvement: the latest demonstrated steps that are kept to learn from
    sigma: Positive = 0.05  # evolution-strategies: the standard deviation of the noise on each weight
    teacher: Any = "search"  # imitation: the solving method to imitate; by default the built-in local search
    teacher_seconds: Positive = 0.5  # imitation: the teacher's time limit on each instance
    lessons: Size = 200  # imitation: the number of demonstrations, that is of instances that the teacher solves
    scheduler: str | None = None  # imitation: the address of a dask.distributed cluster to solve them on

    def __post_init__(self) -> None:
        check_fields(self)  # checks each field against its type, and converts it
        object.__setattr__(self, "env", full_env_name(self.env))  # adds a missing `vnfgym/`
        self._check_policy()
        self._check_trainer()
        object.__setattr__(self, "env_options", {**_default_env_options(self.env), **self.env_options})
        options_with_defaults(self.env, self.env_options)  # raises for an unknown option
        # PPO divides a minibatch's advantages by their standard deviation, which a single step does not have.
        last_minibatch = (self.envs * self.rollout) % self.batch_size
        if self.trainer == "ppo" and last_minibatch == 1:
            raise InputError("batch_size: it leaves one step of envs * rollout over, whose advantage has no spread")

    def _check_trainer(self) -> None:
        if self.env == PRICES and self.trainer in ("ppo", "self-improvement"):
            name = "PPO" if self.trainer == "ppo" else self.trainer
            raise InputError(f'trainer: {name} needs a Gymnasium environment. For prices, use "rollouts", or Price-v0.')
        if self.trainer == "evolution-strategies" and self.copies % 2:
            raise InputError(
                f"copies: evolution strategies play opposite pairs, so give an even number, not {self.copies}"
            )
        if self.encoder in RESOURCE_ENCODERS and self.trainer == "ppo":
            raise InputError(f'encoder: "{self.encoder}" has no critic, which ppo needs. Use "evolution-strategies".')

    def _check_policy(self) -> None:
        if self.policy is None:
            if self.policy_options:
                raise InputError("policy_options: they are for a `policy` of your own, and none is given")
        elif isinstance(self.policy, nn.Module):
            name = type(self.policy).__name__
            raise InputError(f"policy: give the class, as in policy={name}, so that a checkpoint can build it again")
        elif not (callable(self.policy) or (isinstance(self.policy, str) and ":" in self.policy)):
            raise InputError(f'policy: expected a class, a function or "module:name", got {self.policy!r}')
        elif self.encoder != Settings.encoder:
            raise InputError("encoder: it is a part of our network, which `policy` replaces. Give only one of them.")
        elif self.env == PRICES:
            raise InputError("policy: a policy of your own needs a Gymnasium environment. For prices, use Price-v0.")


def _default_env_options(env_name: str) -> dict[str, Any]:
    """Return the options for which training has other defaults than the environment."""
    if env_name == PRICES or is_wrapped(env_name):
        return {}
    if env_name in (SEARCH, SITE):
        return {"reuse": _SEARCH_REUSE}
    if env_name == PRICE:
        return {"reuse": _REUSE}
    # The reward "amortised" has the same return as the default one. But a step that installs a network function pays
    # only for the share of the function's capacity that it uses, and the rest of the cost is charged later.
    return {"reward": "amortised", "reuse": _REUSE}


def merged_settings(base: Mapping[str, Any], config: PathLike | None, changes: Mapping[str, Any]) -> Settings:
    """Return the settings of `base`, overridden by the TOML file `config` and then by `changes`."""
    if config is not None:
        config = _configuration_file(config)
        with blaming(config):  # an error in this block names the file
            base = _override(base, read_toml(config))
            # Build the settings once here, so that a fault in the file is reported with its name. Whether the file is
            # valid depends on the environment and the trainer, so the changes to those two are applied already.
            deciding = {name: changes[name] for name in ("env", "trainer", "policy") if name in changes}
            from_fields(Settings, {**base, **deciding})  # like `Settings(**...)`, with a message for an unknown name
    return from_fields(Settings, _override(base, changes))


def _configuration_file(config: PathLike) -> PathLike:
    """Return the file of a configuration that ships with the package, if `config` is its name and not a file's."""
    shipped = Path(__file__).parent / "configurations" / f"{config}.toml"
    return shipped if isinstance(config, str) and not Path(config).is_file() and shipped.is_file() else config


def _override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with the changes. Options merge one by one, and one may be given as `env_options.NAME`."""
    merged = {**base, **{name: dict(checked(dict[str, Any], base.get(name, {}), name)) for name in _OPTION_SETTINGS}}
    for name, value in changes.items():
        setting, _, option = name.partition(".")
        if setting not in _OPTION_SETTINGS:
            merged[name] = value
        elif option:
            merged[setting][option] = value
        else:
            merged[name].update(checked(dict[str, Any], value, name))  # raises if the value is no dictionary
    return merged


def function_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings and environment options that may hold a user's function."""
    return {name: getattr(settings, name) for name in _FUNCTION_SETTINGS} | settings.env_options


def recorded_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings as a run's files store them: JSON values, with functions as `module:name`."""
    recorded = {setting.name: getattr(settings, setting.name) for setting in fields(settings)}
    recorded |= name_functions({name: recorded[name] for name in _FUNCTION_SETTINGS})
    recorded["env"] = name_with_module(settings.env)
    recorded["env_options"] = name_functions(options_with_defaults(settings.env, settings.env_options))
    recorded["start"] = _recorded_source(settings.start)
    for name in ("instances", "validation"):
        if _IN_MEMORY in str(recorded[name]):  # the value was read from the files of a run that is being resumed
            raise InputError(f"{name}: this run was given them as Python objects, so give them again to resume it")
        recorded[name] = _recorded_source(recorded[name])
    return recorded


def _recorded_source(source: Any) -> Any:
    """Return a name, a path, an object or a list of those as JSON. An object leaves only a placeholder."""
    if source is None:
        return None
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if isinstance(source, list | tuple):
        return [_recorded_source(item) for item in source]
    return f"{_IN_MEMORY} {getattr(source, 'name', type(source).__name__)}"
