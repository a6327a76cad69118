"""Mapping a ratio of any size into [0, 1], for the features that are computed with NumPy."""

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import FloatArray


def squashed(ratio: ArrayLike) -> FloatArray:
    """Return x / (1 + x), with 0 for a negative x and 1 for `inf`."""
    return np.asarray(1 - 1 / (1 + np.maximum(ratio, 0)))
