"""The features of one node resource, which the option `features` can name for the group "nodes".

A name is the resource, a dot and a measure, as in "memory.used". The default columns never change, so they have only
`cpu_used` and `cpu_needed`, which show each node's tightest resource.
"""

from collections.abc import Sequence

import numpy as np

from vnfgym.envs.squashing import squashed
from vnfgym.envs.view import Array, StateView, View

MEASURES = {
    "used": "share of the resource in use, with the route under way",
    "free": "what is free over the mean limit of a node, squashed; 1 with no limit",
    "limit": "the node's limit over the mean limit of a node, squashed; 1 with no limit",
    "needed": "what the rest of the current chain needs over what is free, squashed; 0 without a current demand",
}


class ResourceFeature:
    """A feature function for one measure of one resource. Its values lie in [0, 1]."""

    def __init__(self, name: str) -> None:
        self.__name__ = name
        self._resource, _, self._measure = name.rpartition(".")

    def __call__(self, view: View) -> Array:
        limit, used = view.resource(self._resource)
        if isinstance(view, StateView):
            used = view.of_resource(self._resource, view.resources_with_route)
        free = np.maximum(0, limit - used)
        is_limited = (limit > 0) & np.isfinite(limit)
        mean_limit = np.where(is_limited, limit, 0).sum(axis=1, keepdims=True) / is_limited.sum(axis=1, keepdims=True)
        if self._measure == "used":
            return np.where(limit > 0, np.minimum(1, used / limit), 1)
        if self._measure == "needed":
            return np.nan_to_num(squashed(self._still_needed(view) / free))
        amount = free if self._measure == "free" else limit
        return np.where(np.isinf(limit), 1, np.nan_to_num(squashed(amount / mean_limit)))

    def _still_needed(self, view: View) -> Array:
        if not isinstance(view, StateView):
            return np.zeros((1, 1))
        needs = view.of_resource(self._resource, view.chain_needs) * ~view.chain_done
        return np.asarray(needs.sum(axis=1, keepdims=True))


def is_resource_feature(group: str, name: object) -> bool:
    return group == "nodes" and isinstance(name, str) and "." in name and name.rpartition(".")[2] in MEASURES


def example_names() -> Sequence[str]:
    """Return some names, to suggest in a message."""
    return [f"{resource}.{measure}" for measure in MEASURES for resource in ("cpu", "memory")]
