"""Set-cover features for the price-steering environment.

A demand *reaches* the nodes on which some route of it could run a function. To run its functions, it needs an *open*
node, one that runs any, within its reach. Such a node *covers* it. So choosing the nodes to open contains a weighted
set cover. These functions tell the agent, which sets the prices at which demands are routed, about that cover.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray

_ROUNDS = 64  # More gives a finer cover, and takes longer.
_WEIGHT_DECAY = 0.5  # A demand's weight is multiplied by this each time that the demand is covered.
_LEAST_COST = 1e-3  # It is added to each cost, as a share of the largest, so that none is 0.


def fractional_cover(reach: BoolArray, costs: FloatArray) -> FloatArray:
    """Return how far each node is open in a cheap fractional cover of the demands, by multiplicative weights.

    `reach` has the shape (demands, nodes) and `costs` the shape (nodes,). Each round picks the node that covers the
    most weight for its cost. Demands that reach every node or no node favour none, and are left out.
    """
    is_confined = reach.any(axis=1) & ~reach.all(axis=1)
    incidence = reach[is_confined].astype(np.float32)
    times_picked = np.zeros(len(costs))
    if not len(incidence):
        return times_picked

    positive_costs = costs / costs.max() + _LEAST_COST if costs.any() else np.ones(len(costs))
    times_covered = np.zeros(len(incidence), np.float32)
    for _ in range(_ROUNDS):
        # Subtracting the least count scales all weights alike, and keeps them from vanishing.
        weights = _WEIGHT_DECAY ** (times_covered - times_covered.min())
        node = int(np.argmax(weights @ incidence / positive_costs))
        times_picked[node] += 1
        times_covered += incidence[:, node]
    # Scaled so that the least covered demand is covered exactly once.
    return np.asarray(times_picked / max(1, times_covered.min()))


def count_by_coverage(reach: BoolArray, is_open: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Count the demands that reach each node: those with no open node in their reach, with just one, and with just two.

    `reach` has the shape (demands, nodes). `is_open` and the three results have the shape (episodes, nodes).
    """
    incidence = reach.astype(np.float32)
    open_in_reach = is_open.astype(np.float32) @ incidence.T  # (episodes, demands)
    uncovered = (open_in_reach == 0) @ incidence
    covered_once = (open_in_reach == 1) @ incidence
    covered_twice = (open_in_reach == 2) @ incidence
    return uncovered, covered_once, covered_twice
