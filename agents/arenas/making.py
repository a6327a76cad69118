"""An arena, and its options, by the name that a configuration or a checkpoint gives."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from vnfgym.envs import PriceEpisodes, PriceOptions
from vnfgym.envs.making import all_options, full_id
from vnfgym.problem.fields import from_fields

from ..networks.heads import PRICES
from .arena import Arena
from .stepwise import ChainArena, SingleArena

SEARCH = "vnfgym/Search-v0"


def full_name(env: str) -> str:
    return env if env == PRICES else full_id(env)


def every_option(env: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """These and the defaults of all others. An unknown one is refused."""
    return asdict(from_fields(PriceOptions, options)) if env == PRICES else all_options(env, options)


def make_arena(env: str, options: Mapping[str, Any], threads: int = 1) -> Arena:
    if env == PRICES:
        return PriceEpisodes(**every_option(env, options))
    return SingleArena(env, options) if env == SEARCH else ChainArena(env, options, threads)
