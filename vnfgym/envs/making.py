"""Making an environment from an id and options that came from a user."""

import inspect
from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from vnfgym.catalogue.sources import Episodic
from vnfgym.envs.common import GymEnv
from vnfgym.envs.infos import InfoKind
from vnfgym.problem.errors import InputError, unknown

# These change no episode. Methods and trainers read the full `info`, so they do not take them.
_PRESENTATION = ("info", "render_mode")


def full_id(name: str) -> str:
    """Return the registered id, such as `vnfgym/Route-v0`, of a name with or without the `vnfgym/`."""
    ids = [env_id for env_id, spec in gym.registry.items() if spec.namespace == "vnfgym"]
    for env_id in (name, f"vnfgym/{name}"):
        if env_id in ids:
            return env_id
    raise InputError(
        f"env: {unknown('environment', str(name).removeprefix('vnfgym/'), [i.removeprefix('vnfgym/') for i in ids])}"
    )


def all_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return these options of an environment with the defaults of all its others. An unknown option is an error."""
    parameters = inspect.signature(_creator(name)).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in _PRESENTATION}
    for option in options:
        if option not in defaults:
            raise InputError(f"{full_id(name)}: {unknown('option', option, defaults)}")
    return {**defaults, **options}


def make_env(
    name: str, instances: Episodic, options: Mapping[str, Any], render_mode: str | None = None, info: InfoKind = "full"
) -> GymEnv:
    """The bare environment, without Gymnasium's wrappers."""
    return _creator(name)(instances, **all_options(name, options), render_mode=render_mode, info=info)


def _creator(name: str) -> type[GymEnv]:
    return cast(type[GymEnv], load_env_creator(str(gym.spec(full_id(name)).entry_point)))
