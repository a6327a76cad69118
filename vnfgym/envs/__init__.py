"""The environments. Make them with `gymnasium.make`; the names here are for users' own functions and trainers.

Each name is imported when it is first used, because most of them load Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vnfgym.envs.padding import concatenate_observations
    from vnfgym.envs.prices.construction import Stopped
    from vnfgym.envs.prices.episodes import PriceEpisodes, PriceOptions
    from vnfgym.envs.rewards import Change
    from vnfgym.envs.search.view import SearchView
    from vnfgym.envs.view import StateView

__all__ = [
    "Change",
    "PriceEpisodes",
    "PriceOptions",
    "SearchView",
    "StateView",
    "Stopped",
    "concatenate_observations",
]
_MODULES = {
    "Change": "vnfgym.envs.rewards",
    "PriceEpisodes": "vnfgym.envs.prices.episodes",
    "PriceOptions": "vnfgym.envs.prices.episodes",
    "SearchView": "vnfgym.envs.search.view",
    "StateView": "vnfgym.envs.view",
    "Stopped": "vnfgym.envs.prices.construction",
    "concatenate_observations": "vnfgym.envs.padding",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(_MODULES[name]), name)
    raise AttributeError(f"module 'vnfgym.envs' has no attribute {name!r}")
