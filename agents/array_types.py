"""Names for the NumPy types that pass between the environments and the agents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

Observation = dict[str, NDArray[Any]]
"""One observation of an environment, or a batch of them in which every array has a leading batch axis."""
