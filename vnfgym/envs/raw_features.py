"""The columns of `features="raw"` in Hop-v0, Place-v0 and Route-v0.

They state facts: capacities, loads, costs, the request, and what a candidate route would take. Left out is whatever a
graph network could work out for itself, such as degrees and distances, and whatever a heuristic estimates.
"""

import numpy as np

from vnfgym.envs.features import FeatureLists
from vnfgym.envs.squashing import squashed
from vnfgym.envs.view import Array, StateView

_ARCS_AT_ONE_HALF = 5


def latency_limit(view: StateView) -> Array:
    """Return the current demand's latency limit over the latency of five mean arcs, squashed; 1 with no limit."""
    num_arcs = (view.tail != view.head).sum(axis=1)  # In the padding, both ends are node 0.
    mean_latency = view.latency.sum(axis=1) / np.maximum(1, num_arcs)
    return np.where(mean_latency > 0, squashed(view.max_latency / (_ARCS_AT_ONE_HALF * mean_latency)), 1.0)


RAW_FEATURES: FeatureLists = {
    "nodes": [
        *("is_source", "is_target", "is_current", "visited", "active", "activation_cost"),
        *("slots_used", "slots_free", "cpu_used", "cpu_needed", "later_source", "later_target"),
    ],
    "pools": ["allowed", "running", "install_cost", "spare", "spare_for_demand", "count_used", "delay"],
    "functions": ["sites_used", "needed", "is_next"],
    "arcs": ["load", "demand_share", "fits", "latency", "crossed"],
    "demand": [
        *("rate", "later_demands", "later_traffic", "chain_length", "chain_done", "latency_used", latency_limit),
        *("duration", "rejection_cost", "may_reject", "walk", "online"),
    ],
    "chain": ["done", "is_next", "waits_for", "conflicts", "conflicts_here"],
    "candidates": [
        *("cost", "install", "activation", "hops", "latency", "sites", "new_sites", "new_instances"),
        *("arc_load", "node_load"),
    ],
}
