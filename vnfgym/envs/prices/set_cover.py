"""Which nodes it takes for every demand to have an open one within its reach."""

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray

_ROUNDS, _FADING = 64, 0.5


def fractional_cover(reach: NDArray[np.bool_], costs: FloatArray) -> FloatArray:
    """(nodes,) how far each is open in a cheap cover of the rows, by multiplicative weights."""
    rows = reach[reach.any(axis=1) & ~reach.all(axis=1)].astype(np.float32)
    taken, covered = np.zeros(len(costs)), np.zeros(len(rows), np.float32)
    if not len(rows):
        return taken
    costs = costs / costs.max() + 1e-3 if costs.any() else costs + 1
    for _ in range(_ROUNDS):
        node = int(np.argmax(_FADING ** (covered - covered.min()) @ rows / costs))
        taken[node] += 1
        covered += rows[:, node]
    return np.asarray(taken / max(1, covered.min()))


def dependants(reach: NDArray[np.bool_], used: NDArray[np.bool_]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(copies, nodes) how many demands that reach each node have none, one and two of the used nodes in reach."""
    rows = reach.astype(np.float32)
    counts = used.astype(np.float32) @ rows.T
    none, one, two = (np.asarray((counts == count) @ rows) for count in range(3))
    return none, one, two
