"""The features that the published agents observe, as functions of the view of the state.

Amounts are divided by the mean limit of a node, or of an arc, so that a policy can move between networks. *Storage* is
the first resource after cpu, such as memory, and is 0 where there is none. A limit that is absent counts as the mean.
"""

import numpy as np
from numpy.typing import NDArray

from vnfgym.envs import StateView

Array = NDArray[np.float64]

_CPU, _STORAGE = range(2)
_TYPICAL_DEGREE = 4  # divides the sums over a node's links


# Of each node


def free_cpu(view: StateView) -> Array:
    return _free(view, _CPU)


def free_storage(view: StateView) -> Array:
    return _free(view, _STORAGE)


def full_cpu(view: StateView) -> Array:
    return _relative(_of_kind(view.resource_limits, _CPU))


def full_storage(view: StateView) -> Array:
    return _relative(_of_kind(view.resource_limits, _STORAGE))


def free_bandwidth(view: StateView) -> Array:
    return _summed_by_tail(view, _relative(view.capacity) * (1 - view.arc_fullness))


def full_bandwidth(view: StateView) -> Array:
    return _summed_by_tail(view, _relative(view.capacity))


def hosts_request(view: StateView) -> Array:
    """1 on the nodes that the current request already uses."""
    return view.hosts_route.astype(float)


def is_running(view: StateView) -> Array:
    return np.asarray(view.slots_used > 0, float)


# Of each position of the chain


def cpu_need(view: StateView) -> Array:
    return _need(view, _CPU)


def storage_need(view: StateView) -> Array:
    return _need(view, _STORAGE)


def entering_rate(view: StateView) -> Array:
    return np.asarray(view.chain_rates / _mean_limit(view.capacity))


def _free(view: StateView, kind: int) -> Array:
    limits = _of_kind(view.resource_limits, kind)
    used_shares = np.where(limits > 0, _of_kind(view.resources_with_route, kind) / limits, 0)
    return np.asarray(_relative(limits) * (1 - used_shares))


def _need(view: StateView, kind: int) -> Array:
    return np.asarray(_of_kind(view.chain_needs, kind) / _mean_limit(_of_kind(view.resource_limits, kind)))


def _of_kind(amounts: Array, kind: int) -> Array:
    return amounts[..., kind] if kind < amounts.shape[-1] else np.zeros(amounts.shape[:-1])


def _relative(limits: Array) -> Array:
    return np.where(np.isfinite(limits), limits / _mean_limit(limits), 1.0)


def _mean_limit(limits: Array) -> Array:
    """Return the (batch, 1) mean of the limits that are given and above 0, or `inf` if there are none."""
    is_given = np.isfinite(limits) & (limits > 0)
    counts = is_given.sum(axis=1, keepdims=True)
    return np.where(
        counts > 0, np.where(is_given, limits, 0).sum(axis=1, keepdims=True) / np.maximum(1, counts), np.inf
    )


def _summed_by_tail(view: StateView, amounts: Array) -> Array:
    batch, nodes = view.slots.shape
    rows = view.tail + nodes * np.arange(batch)[:, None]
    return np.bincount(rows.ravel(), amounts.ravel(), batch * nodes).reshape(batch, nodes) / _TYPICAL_DEGREE
