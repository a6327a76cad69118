"""Type names and helpers for the NumPy arrays that the engine's kernels work on.

Kernels are compiled by Numba, and cannot use Python objects. So the engine keeps its data in *record arrays*, whose
elements have named fields like a C struct, and groups related arrays in named tuples.

A *batched* array holds the data of several problem instances along its first axis, and an index on that axis is a
*slot*.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]
Record = Any  # one element of a record array; kernels read its fields as attributes
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

NONE = -1  # in place of an index: no node, no arc, no label


def record(**fields: Any) -> np.dtype[np.void]:
    """Return an aligned record type with these fields. `int` stands for a 64-bit integer on every platform."""
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in fields.items()], align=True)


def as_opaque(array: NDArray[Any]) -> Records:
    """Return a view whose elements are plain bytes. NumPy copies records field by field, which is many times slower."""
    return array.view(f"V{array.itemsize}")


def copied(records: Records) -> Records:
    """Return a copy of a record array."""
    return as_opaque(records).copy().view(records.dtype)


def grown(batch: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a batched array in which each slot holds this shape: the array itself, or a copy padded with zeros."""
    slot_shape = batch.shape[1:]
    if all(have >= need for have, need in zip(slot_shape, shape, strict=True)):
        return batch
    larger = np.zeros((len(batch), *map(max, slot_shape, shape)), batch.dtype)
    larger[tuple(map(slice, batch.shape))] = batch
    return larger


def clear(batch: NDArray[Any], slot: int) -> None:
    """Set one slot of a batched array to zero."""
    batch[slot : slot + 1].view(np.uint8)[...] = 0
