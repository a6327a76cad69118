"""The environments that an agent can train in, by the names that settings and checkpoints give them.

Six are registered with Gymnasium. The seventh, `prices`, is Price-v0 as its released checkpoints see it. A user may
also register a *wrapped* environment: one of the six inside wrappers of their own. Files name that as `module:id`, as
Gymnasium does, where importing the module registers the id.
"""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import gymnasium as gym

from vnfgym.envs import (
    EnvMaker,
    PriceEpisodes,
    PriceOptions,
    RolloutEnv,
    all_options,
    env_maker,
    full_id,
    make_rollout_env,
)
from vnfgym.problem import InputError
from vnfgym.problem.fields import from_fields

from .references import import_module

HOP = "vnfgym/Hop-v0"  # an action moves a demand by one hop, or runs one of its functions
PLACE = "vnfgym/Place-v0"  # an action picks the node for a demand's next function
ROUTE = "vnfgym/Route-v0"  # an action picks one of a demand's candidate routes
SEARCH = "vnfgym/Search-v0"  # an action edits a whole solution
SITE = "vnfgym/Site-v0"  # an action opens a node
PRICE = "vnfgym/Price-v0"  # an action sets the prices at which demands take their cheapest routes
PRICES = "prices"
_OWN_NAMES = (HOP, PLACE, ROUTE, SEARCH, SITE, PRICE, PRICES)


def full_env_name(env_name: str) -> str:
    """Return one of the names above, given it with or without its `vnfgym/`, or a wrapped environment's name."""
    if id_of(env_name) in _OWN_NAMES:
        return id_of(env_name)
    return env_name if ":" in env_name else full_id(env_name)


def id_of(env_name: str) -> str:
    """Return a name without its module."""
    return env_name.rpartition(":")[2]


def is_wrapped(env_name: str) -> bool:
    return env_name not in _OWN_NAMES


def name_with_module(env_name: str) -> str:
    """Return a full name as files record it. A wrapped one gets the module of the code that it is registered with."""
    if ":" in env_name or not is_wrapped(env_name):
        return env_name
    spec = gym.spec(env_name)
    code = spec.additional_wrappers[-1].entry_point if spec.additional_wrappers else spec.entry_point
    module = code.partition(":")[0] if isinstance(code, str) else getattr(code, "func", code).__module__
    return f"{module}:{env_name}"


def find_env(env_name: str, options: Mapping[str, Any], allow_imports: bool) -> EnvMaker | None:
    """Return the maker of the environment that a full name stands for, or `None` for `prices`.

    If a wrapped environment is not registered yet, its module is imported, which needs `allow_imports`.
    """
    if env_name == PRICES:
        return None
    module, _, env_id = env_name.rpartition(":")
    if module and env_id not in gym.registry:
        if not allow_imports:
            raise InputError(
                f'env: "{env_id}" is not registered. Import the module {module}, which registers it. Or if you trust '
                "that module, pass allow_imports=True, or --allow-imports on the command line."
            )
        import_module(module, f'env: cannot import "{module}"')
    return env_maker(env_id, options)


def warn_if_registered_in_script(env_name: str) -> None:
    if name_with_module(env_name).startswith("__main__:"):
        warnings.warn(
            f'env: "{id_of(env_name)}" is defined in the running script or notebook, so the command line and other '
            "programs will not be able to load or resume this run. Define and register it in a module.",
            stacklevel=3,
        )


def options_with_defaults(env_name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return these options of the environment with the defaults of all its others. An unknown option is an error."""
    if env_name == PRICES:
        return asdict(from_fields(PriceOptions, options))  # builds that dataclass, which has the defaults
    return dict(options) if is_wrapped(env_name) else all_options(env_name, options)


def rollout_env_for(env: str | EnvMaker, options: Mapping[str, Any], threads: int = 1) -> RolloutEnv:
    """Return the environment in the form that plays a batch of episodes side by side, each to its end."""
    if env == PRICES:
        return PriceEpisodes(**options_with_defaults(PRICES, options))
    return make_rollout_env(id_of(env) if isinstance(env, str) else env, options, threads)
