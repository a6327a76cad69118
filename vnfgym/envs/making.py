"""Look up and make environments from a user's id and options, with errors that suggest the right spelling.

An id is one of ours, or that of a *wrapped* environment: one of ours inside a user's wrappers, which the user has
registered with Gymnasium. Its entry point must take `instances`, and pass that on.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvCreator, EnvSpec, load_env_creator
from numpy.typing import NDArray

from vnfgym.catalogue.sources import Episodic
from vnfgym.envs.common import GymEnv
from vnfgym.envs.infos import InfoKind
from vnfgym.envs.observations import Observation
from vnfgym.problem import Instance, Node
from vnfgym.problem.errors import InputError, unknown

# These options change only what an environment reports. `all_options` refuses them, because the solution methods and
# trainers that pass users' options on need the full `info` dict. `make_env` takes them as arguments of their own.
_OUTPUT_OPTIONS = ("info", "render_mode")
_GRAPH_KEYS = {"nodes", "pools", "arcs", "edge_index", "node_mask", "arc_mask", "function_mask", "action_mask"}

# An environment made on this instance shows its class and the names of its features, and checks the options.
EMPTY_INSTANCE = Instance(nodes=[Node("A")], links=[], functions=[], demands=[])


def full_id(name: str) -> str:
    """Look up an environment's id as Gymnasium has it.

    Args:
        name: An id, with or without its `vnfgym/`.

    Returns:
        The id, such as "vnfgym/Route-v0". One that you have registered is returned as it is.

    Raises:
        InputError: If no such environment is registered.
    """
    for env_id in (f"vnfgym/{name}", name):
        if env_id in gym.registry:
            return env_id
    if "/" in str(name) and not str(name).startswith("vnfgym/"):
        namespaced = [env_id for env_id in gym.registry if "/" in env_id]
        raise InputError(
            f"env: {unknown('registered environment', name, namespaced)} Import the module that registers it first."
        )
    short_ids = [env_id.removeprefix("vnfgym/") for env_id in _own_ids()]
    # `unknown` words a message such as: no environment "Rout-v0". Did you mean "Route-v0"?
    raise InputError(f"env: {unknown('environment', str(name).removeprefix('vnfgym/'), short_ids)}")


def all_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Complete an environment's options with their defaults, to record them beside a trained policy.

    Args:
        name: An id such as "Route-v0", or that of a wrapper which you have registered.
        options: The options that were given.

    Returns:
        All options. A wrapped environment's are returned as they are, since only its own entry point knows them.

    Raises:
        InputError: If the environment or an option is unknown.
    """
    if full_id(name) not in _own_ids():
        return dict(options)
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
    """Return one of our own environments, bare, without Gymnasium's wrappers.

    `instances` is what its episodes play: instances or their names, streams of requests, or a sampler of them.
    """
    return _env_class(name)(instances, **all_options(name, options), render_mode=render_mode, info=info)


def _own_ids() -> list[str]:
    return [env_id for env_id, spec in gym.registry.items() if spec.namespace == "vnfgym" and spec.vector_entry_point]


def _env_class(name: str) -> type[GymEnv]:
    return cast(type[GymEnv], load_env_creator(str(gym.spec(full_id(name)).entry_point)))


@dataclass(frozen=True)
class EnvMaker:
    """Makes the environments of one id, ours or wrapped. Get one from `env_maker`.

    It holds the user's code, so it also works in a process where the id is not registered.
    """

    env_id: str
    """The registered id."""
    base_id: str
    """Our own id, which is `env_id` or lies inside its wrappers."""
    _spec: EnvSpec | None = None
    _wrappers: tuple[Callable[..., Any], ...] = ()  # kept so that an evaluation notices a change in their code

    @property
    def is_wrapped(self) -> bool:
        """Whether the id is that of a user's wrapper."""
        return self._spec is not None

    def __call__(self, instances: Episodic, **options: Any) -> gym.Env[Observation, Any]:
        """Return an environment whose observations are padded to fit `instances`."""
        if self._spec is None:
            return make_env(self.env_id, instances, options)
        try:
            env = gym.make(self._spec, instances=instances, disable_env_checker=True, **options)
        except TypeError as error:
            raise InputError(
                f"env: {self.env_id} must take `instances` and the options, and pass them to one of ours: {error}"
            ) from error
        keys = getattr(env.observation_space, "spaces", {})
        if not isinstance(env.unwrapped, GymEnv):
            raise InputError(f"env: {self.env_id} does not wrap one of {', '.join(_own_ids())}")
        return _OneMask(env) if isinstance(keys, Mapping) and "action_mask" in keys else env

    def columns(self, **options: Any) -> dict[str, list[str]]:
        """Name the features that the environment observes.

        Args:
            **options: The environment's options.

        Returns:
            The names in each group of the observation. If a wrapper has added some to a group, its features are
            numbered.

        Raises:
            InputError: If a wrapper has removed a key that a graph policy needs.
        """
        env = self(EMPTY_INSTANCE, **options)
        spaces = getattr(env.observation_space, "spaces", {})
        if missing := sorted(_GRAPH_KEYS - set(spaces)):
            raise InputError(f"env: the observations of {self.env_id} lack {missing[0]}, which a graph policy needs")
        columns = {}
        for group, names in env.get_wrapper_attr("columns").items():
            width = spaces[group].shape[-1]
            columns[group] = list(names) if len(names) == width else [f"column {index}" for index in range(width)]
        return columns


def env_maker(name: str, options: Mapping[str, Any] | None = None) -> EnvMaker:
    """Return an object that makes the environments of one id, also in another process.

    Args:
        name: An id such as "Route-v0", or that of a wrapper which you have registered.
        options: Options to check now. They are not stored.

    Returns:
        The maker.

    Raises:
        InputError: If the environment or an option is unknown, or a wrapper does not wrap one of vnfgym's environments.
    """
    env_id = full_id(name)
    if env_id in _own_ids():
        all_options(env_id, options or {})
        return EnvMaker(env_id, env_id)
    spec = gym.spec(env_id)
    if isinstance(spec.entry_point, str):
        spec = replace(spec, entry_point=cast(EnvCreator, load_env_creator(spec.entry_point)))
    wrappers = tuple(load_env_creator(wrapper.entry_point) for wrapper in spec.additional_wrappers)
    maker = EnvMaker(env_id, env_id, spec, wrappers)
    base = maker(EMPTY_INSTANCE, **(options or {})).unwrapped
    return replace(maker, base_id=next(own for own in _own_ids() if isinstance(base, _env_class(own))))


def require_playing(env: gym.Env[Any, Any], instance: Instance) -> None:
    """Raise an error unless an environment's `reset` has taken the instance that it was given."""
    if cast(GymEnv, env.unwrapped).instance is not instance:
        raise InputError(f"env: {env} was reset to {instance.name} and plays another. Pass on the options of reset().")


class _OneMask(gym.ObservationWrapper[Observation, Any, Observation]):
    """Makes a wrapper's rule hold whether it narrows the observation's mask, `action_masks()`, or both."""

    def observation(self, observation: Observation) -> Observation:
        mask = observation["action_mask"]
        by_method = np.asarray(self.env.get_wrapper_attr("action_masks")(), bool)
        if by_method.shape == mask.shape:  # A wrapper with other actions may have left the method as it was.
            mask = mask * by_method
        if isinstance(self.action_space, gym.spaces.Discrete) and not mask.any():
            mask = (np.arange(len(mask)) == len(mask) - 1).astype(mask.dtype)  # the last action rejects or finishes
        self._mask = mask
        return {**observation, "action_mask": mask}

    def action_masks(self) -> NDArray[np.bool_]:
        return self._mask.astype(bool)
