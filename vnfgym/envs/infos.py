"""The environments' option `info="numeric"`, which makes every `info` hold only numbers, always under the same keys.

RL libraries such as Tianshou and TorchRL keep `info` in arrays, which cannot hold a name or a solution. The keys are:

- `scale`: a rough estimate of the objective, or online of one demand's part of it. Rewards divide costs by it.
- `masked`: whether the action was one that the mask does not allow.
- `dropped`: whether the step gave up a demand that must be served. In Search-v0 and Site-v0, whether the
  episode ended with no solution.
- `complete`: whether the episode has ended with a valid solution.
- `requests` and `objective`: at the end, the number of demands decided and the objective.
- `blocked` and `blocked_rate`: at the end, the share of the demands that were not served, by number and by rate.
- `best`: in Search-v0, the best objective so far.
- `added`: in Site-v0, the number of nodes on which the engine opened sites of its own.
"""

from collections.abc import Mapping
from math import inf
from typing import Any, Literal

import numpy as np

from vnfgym.engine.arrays import Record

Info = dict[str, Any]
InfoKind = Literal["full", "numeric"]

# Each key, with its value where a step has nothing to say. Tianshou refuses `None` and NaN.
_EVERY_ENVIRONMENT = {"scale": 0.0, "masked": False, "dropped": False, "complete": False}
# For Hop-v0, Place-v0, Route-v0 and Price-v0, which serve one service chain after another.
CHAIN_DEFAULTS = {**_EVERY_ENVIRONMENT, "requests": 0, "objective": 0.0, "blocked": 0.0, "blocked_rate": 0.0}
SEARCH_DEFAULTS = {**_EVERY_ENVIRONMENT, "best": inf}
SITE_DEFAULTS = {**_EVERY_ENVIRONMENT, "objective": 0.0, "added": 0}


def episode_totals(header: Record, objective: float) -> Info:
    """Return the numbers that stand in for a solution, given the header of the engine's state at an episode's end."""
    # The header's `decided`, `served` and `dropped` count demands. `decided_rate` sums the decided ones' rates.
    requests = int(header["decided"])
    return {
        "complete": not header["dropped"],
        "requests": requests,
        "objective": objective,
        "blocked": 1 - int(header["served"]) / requests if requests else 0.0,
        "blocked_rate": float(header["unserved_rate"] / (header["decided_rate"] or 1)),
    }


def numeric_info(info: Info, defaults: Mapping[str, float]) -> Info:
    """Return one environment's `info` with exactly the keys of `defaults`, which replace what is missing or None."""
    return {name: default if info.get(name) is None else info[name] for name, default in defaults.items()}


def numeric_infos(infos: Info, defaults: Mapping[str, float]) -> Info:
    """Return a batch's `info` with the keys of `defaults`, and with what Gymnasium adds when an episode restarts.

    A batch has an array under each key, and under "_key" a mask of the environments that have a value there.
    """
    if not infos:
        return {}
    has_info = infos["_scale"]  # Every `info` has a scale.
    # If an episode restarts in the step that ends it, Gymnasium puts its last observation and `info` under these keys.
    numeric: Info = {name: infos[name] for name in ("final_obs", "_final_obs", "_final_info") if name in infos}
    if "final_info" in infos:
        numeric["final_info"] = numeric_infos(infos["final_info"], defaults)
    for name, default in defaults.items():
        numeric[name] = infos[name] if name in infos else np.full(len(has_info), default)
        numeric[f"_{name}"] = has_info.copy()
    return numeric
