"""The option `info="numeric"`, for libraries that keep `info` in arrays: numbers, always under the same keys."""

from collections.abc import Mapping
from math import inf
from typing import Any, Literal

import numpy as np

Info = dict[str, Any]
InfoKind = Literal["full", "numeric"]

# Each key, with its value where a step has nothing to say. Tianshou refuses `None` and NaN.
_EVERY_ENVIRONMENT = {"scale": 0.0, "masked": False, "dropped": False, "complete": False}
CHAIN_DEFAULTS = {**_EVERY_ENVIRONMENT, "requests": 0, "objective": 0.0, "blocked": 0.0, "blocked_rate": 0.0}
SEARCH_DEFAULTS = {**_EVERY_ENVIRONMENT, "best": inf}


def numeric_info(info: Info, defaults: Mapping[str, float]) -> Info:
    """Of one environment."""
    return {name: default if info.get(name) is None else info[name] for name, default in defaults.items()}


def numeric_infos(infos: Info, defaults: Mapping[str, float]) -> Info:
    """The same of a batch, in Gymnasium's form: an array for each key, and a mask of the environments that have it."""
    if not infos:
        return {}
    has_info = infos["_scale"]
    numeric: Info = {name: infos[name] for name in ("final_obs", "_final_obs", "_final_info") if name in infos}
    if "final_info" in infos:
        numeric["final_info"] = numeric_infos(infos["final_info"], defaults)
    for name, default in defaults.items():
        numeric[name] = infos[name] if name in infos else np.full(len(has_info), default)
        numeric[f"_{name}"] = has_info.copy()
    return numeric
