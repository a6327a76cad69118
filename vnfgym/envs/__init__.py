"""The environments. Make them with `gymnasium.make`; the names here are for type hints and for users' own functions."""

from vnfgym.envs.rewards import Change
from vnfgym.envs.search.view import SearchView
from vnfgym.envs.view import StateView

__all__ = ["Change", "SearchView", "StateView"]
