"""Look up and make environments from a user's id and options, with errors that suggest the right spelling."""

import inspect
from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from vnfgym.catalogue.sources import Episodic
from vnfgym.envs.common import GymEnv
from vnfgym.envs.infos import InfoKind
from vnfgym.problem.errors import InputError, unknown

# These options change only what an environment reports. `all_options` refuses them, because the solution methods and
# trainers that pass users' options on need the full `info` dict. `make_env` takes them as arguments of their own.
_OUTPUT_OPTIONS = ("info", "render_mode")


def full_id(name: str) -> str:
    """Return the registered id, such as `vnfgym/Route-v0`, of a name with or without the `vnfgym/`."""
    ids = [env_id for env_id, spec in gym.registry.items() if spec.namespace == "vnfgym"]
    for env_id in (name, f"vnfgym/{name}"):
        if env_id in ids:
            return env_id
    short_name = str(name).removeprefix("vnfgym/")
    short_ids = [env_id.removeprefix("vnfgym/") for env_id in ids]
    # `unknown` words a message such as: no environment "Rout-v0". Did you mean "Route-v0"?
    raise InputError(f"env: {unknown('environment', short_name, short_ids)}")


def all_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return these options of an environment with the defaults of all its others. An unknown option is an error."""
    defaults = {}
    for parameter in inspect.signature(_env_class(name)).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.name not in _OUTPUT_OPTIONS:
            defaults[parameter.name] = parameter.default
    for option in options:
        if option not in defaults:
            raise InputError(f"{full_id(name)}: {unknown('option', option, defaults)}")
    return {**defaults, **options}


def make_env(
    name: str, instances: Episodic, options: Mapping[str, Any], render_mode: str | None = None, info: InfoKind = "full"
) -> GymEnv:
    """Return the bare environment, without Gymnasium's wrappers.

    `instances` is what its episodes play: instances or their names, streams of requests, or a sampler of them.
    """
    return _env_class(name)(instances, **all_options(name, options), render_mode=render_mode, info=info)


def _env_class(name: str) -> type[GymEnv]:
    return cast(type[GymEnv], load_env_creator(str(gym.spec(full_id(name)).entry_point)))
