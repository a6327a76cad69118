"""Combine observations of instances that differ in size into one batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def concatenate_observations(batches: Sequence[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """Join batches of observations along their first axis, and pad every other axis with zeros to the longest.

    An observation's masks, such as `node_mask`, are padded with false, so they still mark only the real rows.

    Args:
        batches: Observations with the same keys, each with a leading batch axis.

    Returns:
        One batch, or an empty dictionary if there were none.
    """
    if not batches:
        return {}
    if len(batches) == 1:
        return dict(batches[0])
    return {name: _concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _concatenate(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    shapes = np.array([array.shape for array in arrays])
    whole = np.zeros((shapes[:, 0].sum(), *shapes.max(axis=0)[1:]), arrays[0].dtype)
    first_row = 0
    for array in arrays:
        rows = slice(first_row, first_row + len(array))
        whole[(rows, *map(slice, array.shape[1:]))] = array
        first_row = rows.stop
    return whole
