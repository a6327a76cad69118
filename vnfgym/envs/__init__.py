"""The reinforcement-learning environments. Make one with `gymnasium.make`, or a batch with `gymnasium.make_vec`.

| Id                 | The agent chooses                         | Described in    |
|--------------------|-------------------------------------------|-----------------|
| `vnfgym/Hop-v0`    | each hop of each demand's route           | `hop.py`        |
| `vnfgym/Place-v0`  | the node for each function of each demand | `place.py`      |
| `vnfgym/Route-v0`  | one of a few whole routes for each demand | `route.py`      |
| `vnfgym/Search-v0` | the next move of a local search           | `search/env.py` |

The names here are for users' own rewards, features and trainers. Each is imported when it is first used, because most
of them load Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vnfgym.envs.making import all_options, full_id
    from vnfgym.envs.padding import concatenate_observations
    from vnfgym.envs.prices.construction import Stopped
    from vnfgym.envs.prices.episodes import PriceEpisodes
    from vnfgym.envs.prices.options import PriceOptions
    from vnfgym.envs.rewards import Change
    from vnfgym.envs.rollouts import RolloutEnv, make_rollout_env
    from vnfgym.envs.scale import objective_scale
    from vnfgym.envs.search.view import SearchView
    from vnfgym.envs.search_guide import make_search_guide
    from vnfgym.envs.view import StateView

__all__ = [
    "Change",
    "PriceEpisodes",
    "PriceOptions",
    "RolloutEnv",
    "SearchView",
    "StateView",
    "Stopped",
    "all_options",
    "concatenate_observations",
    "full_id",
    "make_rollout_env",
    "make_search_guide",
    "objective_scale",
]
# The module from which each name is imported.
_MODULES = {
    "Change": "vnfgym.envs.rewards",
    "PriceEpisodes": "vnfgym.envs.prices.episodes",
    "PriceOptions": "vnfgym.envs.prices.options",
    "RolloutEnv": "vnfgym.envs.rollouts",
    "SearchView": "vnfgym.envs.search.view",
    "StateView": "vnfgym.envs.view",
    "Stopped": "vnfgym.envs.prices.construction",
    "all_options": "vnfgym.envs.making",
    "concatenate_observations": "vnfgym.envs.padding",
    "full_id": "vnfgym.envs.making",
    "make_rollout_env": "vnfgym.envs.rollouts",
    "make_search_guide": "vnfgym.envs.search_guide",
    "objective_scale": "vnfgym.envs.scale",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(_MODULES[name]), name)
    raise AttributeError(f"module 'vnfgym.envs' has no attribute {name!r}")
