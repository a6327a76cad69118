"""The reinforcement-learning environments. Make one with `gymnasium.make`, or a batch with `gymnasium.make_vec`.

| Id                 | The agent chooses                         | Described in    |
|--------------------|-------------------------------------------|-----------------|
| `vnfgym/Hop-v0`    | each hop of each demand's route           | `hop.py`        |
| `vnfgym/Place-v0`  | the node for each function of each demand | `place.py`      |
| `vnfgym/Route-v0`  | one of a few whole routes for each demand | `route.py`      |
| `vnfgym/Search-v0` | the next move of a local search           | `search/env.py` |
| `vnfgym/Site-v0`   | the nodes that run functions              | `site/env.py`   |
| `vnfgym/Price-v0`  | the prices at which demands are routed    | `prices/env.py` |

The names here are for users' own rewards, features and trainers. Each is imported when it is first used, because most
of them load Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vnfgym.envs.experts import Expert, actions_of, make_expert
    from vnfgym.envs.making import EnvMaker, all_options, env_maker, full_id
    from vnfgym.envs.padding import concatenate_observations
    from vnfgym.envs.prices.episodes import PriceEpisodes
    from vnfgym.envs.prices.options import PriceOptions
    from vnfgym.envs.rewards import Change
    from vnfgym.envs.rollouts import RolloutEnv, make_rollout_env
    from vnfgym.envs.scale import objective_scale
    from vnfgym.envs.search.view import SearchView
    from vnfgym.envs.search_guide import make_search_guide
    from vnfgym.envs.site.prediction import predict_sites
    from vnfgym.envs.site.view import SiteView
    from vnfgym.envs.stopping import Stopped
    from vnfgym.envs.view import StateView

__all__ = [
    "Change",
    "EnvMaker",
    "Expert",
    "PriceEpisodes",
    "PriceOptions",
    "RolloutEnv",
    "SearchView",
    "SiteView",
    "StateView",
    "Stopped",
    "actions_of",
    "all_options",
    "concatenate_observations",
    "env_maker",
    "full_id",
    "make_expert",
    "make_rollout_env",
    "make_search_guide",
    "objective_scale",
    "predict_sites",
]
# The module from which each name is imported.
_MODULES = {
    "Change": "vnfgym.envs.rewards",
    "EnvMaker": "vnfgym.envs.making",
    "Expert": "vnfgym.envs.experts",
    "PriceEpisodes": "vnfgym.envs.prices.episodes",
    "PriceOptions": "vnfgym.envs.prices.options",
    "RolloutEnv": "vnfgym.envs.rollouts",
    "SearchView": "vnfgym.envs.search.view",
    "SiteView": "vnfgym.envs.site.view",
    "StateView": "vnfgym.envs.view",
    "Stopped": "vnfgym.envs.stopping",
    "actions_of": "vnfgym.envs.experts",
    "all_options": "vnfgym.envs.making",
    "concatenate_observations": "vnfgym.envs.padding",
    "env_maker": "vnfgym.envs.making",
    "full_id": "vnfgym.envs.making",
    "make_expert": "vnfgym.envs.experts",
    "make_rollout_env": "vnfgym.envs.rollouts",
    "make_search_guide": "vnfgym.envs.search_guide",
    "objective_scale": "vnfgym.envs.scale",
    "predict_sites": "vnfgym.envs.site.prediction",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(_MODULES[name]), name)
    raise AttributeError(f"module 'vnfgym.envs' has no attribute {name!r}")
