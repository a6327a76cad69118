"""The environments that an agent can train in, by the names that settings and checkpoints give them.

Four are registered with Gymnasium. The fifth, `prices`, is not: in it the agent sets the prices of nodes and links, and
each demand then takes its cheapest route. The functions here treat all five alike.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from vnfgym.envs import PriceEpisodes, PriceOptions, RolloutEnv, all_options, full_id, make_rollout_env
from vnfgym.problem.fields import from_fields

HOP = "vnfgym/Hop-v0"  # an action moves a demand by one hop, or runs one of its functions
PLACE = "vnfgym/Place-v0"  # an action picks the node for a demand's next function
ROUTE = "vnfgym/Route-v0"  # an action picks one of a demand's candidate routes
SEARCH = "vnfgym/Search-v0"  # an action edits a whole solution
PRICES = "prices"


def full_env_name(env_name: str) -> str:
    """Return one of the names above, given it with or without its `vnfgym/`."""
    return env_name if env_name == PRICES else full_id(env_name)


def options_with_defaults(env_name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return these options of the environment with the defaults of all its others. An unknown option is an error."""
    if env_name == PRICES:
        return asdict(from_fields(PriceOptions, options))  # builds that dataclass, which has the defaults
    return all_options(env_name, options)


def rollout_env_for(env_name: str, options: Mapping[str, Any], threads: int = 1) -> RolloutEnv:
    """Return the environment in the form that plays a batch of episodes side by side, each to its end.

    `threads` share the work of a step in Hop-v0, Place-v0 and Route-v0. The other two ignore it.
    """
    if env_name == PRICES:
        return PriceEpisodes(**options_with_defaults(env_name, options))
    return make_rollout_env(env_name, options, threads)
