"""The environments. Make them with `gymnasium.make`; the names here are for type hints and for users' own functions."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vnfgym.envs.rewards import Change
    from vnfgym.envs.search.view import SearchView
    from vnfgym.envs.view import StateView

__all__ = ["Change", "SearchView", "StateView"]
_HOMES = {"Change": "rewards", "SearchView": "search.view", "StateView": "view"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"vnfgym.envs.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vnfgym.envs' has no attribute {name!r}")
