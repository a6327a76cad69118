"""Pass all the arrays of a batch of environments to compiled code as one table of addresses.

A step uses about sixty arrays, grouped in *bundles*, which are named tuples of arrays. Numba unpacks every array that
Python passes to it, and copies seven words or more for every array that one compiled function passes to another.
Passing the arrays in the usual way costs 26 microseconds a call, which is twice a whole step of Hop-v0.

So Python writes the address, the shape and the strides of every array once, into an int64 array: the *pointer table*.
Its entries are called *words*. Compiled functions pass each other only an `EnvHandle`, and rebuild the bundles that
they need with *accessors*:

    state_in = make_accessor(example_buffers, "state", batched=True)

    @routine  # compiles the function with Numba
    def current_node(handle: EnvHandle) -> int:
        return state_in(handle).header.node

The table does not own the arrays. Whoever makes one must keep them alive, and make it again after replacing any.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.interpreter import as_compiled
from vnfgym.engine.intrinsics import TableEntry, define_accessor, intrinsic
from vnfgym.engine.jit import inlined, to_int64


class EnvHandle(NamedTuple):
    """Identifies one environment of a batch to compiled code."""

    table_address: int  # of the batch's pointer table
    slot: int  # the environment's index in the batch


@inlined
def address(array: NDArray[Any]) -> int:
    """Return the address of the array's first element."""
    return to_int64(array.ctypes.data)


def arrays_of(bundle: tuple[Any, ...]) -> Iterator[Any]:
    """Yield the arrays of a bundle in order, including those of the bundles inside it."""
    for member in bundle:
        if isinstance(member, tuple):
            yield from arrays_of(member)
        else:
            yield member


def pointer_table_of(bundle: tuple[Any, ...]) -> NDArray[np.int64]:
    """Return the pointer table of a bundle, whose arrays must be C-contiguous."""
    words: list[int] = []
    for array in arrays_of(bundle):
        words += (array.ctypes.data, *array.shape, *array.strides)
    return np.array(words, np.int64)


def make_accessor(example_buffers: Callable[[], Any], name: str, batched: bool) -> Callable[[EnvHandle], Any]:
    """Return a function with which compiled code gets one bundle from a handle.

    Args:
        example_buffers: Returns a named tuple of all the bundles, like those from which the pointer tables are made.
            Only its dtypes and numbers of dimensions matter. It is first called when the accessor is needed.
        name: The field of that named tuple which the accessor returns.
        batched: Whether the first axis of the bundle's arrays is the batch. If so, the accessor indexes each array
            by the handle's slot. An array with no other axis must then hold records, since a record can be written
            through, and a plain number is a copy. If not batched, the accessor returns whole arrays.
    """

    @functools.cache
    def find_entry() -> TableEntry:
        # Find an example of the bundle, and the indices of its words in the table.
        buffers = example_buffers()
        field = buffers._fields.index(name)
        # The bundle's words follow those of the bundles before it.
        start = len(pointer_table_of(buffers[:field]))
        stop = len(pointer_table_of(buffers[: field + 1]))
        return TableEntry(example=buffers[field], words=range(start, stop))

    # The bodies of the next two functions run only under `NUMBA_DISABLE_JIT=1`. Otherwise `intrinsic` replaces
    # `accessor` by code from `define_accessor`, which reads the same words and builds the same views.
    @functools.lru_cache
    def cached_views(words: tuple[int, ...], slot: int | None) -> Any:
        return _build_views(find_entry().example, iter(words), slot)

    @intrinsic(define_accessor(find_entry, batched))
    def accessor(handle: EnvHandle) -> Any:
        table = ctypes.cast(int(handle.table_address), ctypes.POINTER(ctypes.c_int64))
        words = tuple(table[index] for index in find_entry().words)
        return cached_views(words, handle.slot if batched else None)

    return accessor


def _build_views(example: Any, words: Iterator[int], slot: int | None) -> Any:
    """Return a bundle like the example, over the memory that the next words describe: all of it, or one slot."""
    if isinstance(example, tuple):
        members = [_build_views(member, words, slot) for member in example]
        return type(example)(*members)
    start = next(words)
    shape = [next(words) for _ in range(example.ndim)]
    strides = [next(words) for _ in range(example.ndim)]
    byte_count = shape[0] * strides[0]
    memory = (ctypes.c_char * byte_count).from_address(start)
    array = np.ndarray(shape, example.dtype, memoryview(memory))
    # `as_compiled` wraps the view, without copying, so that it behaves in Python as it does in compiled code.
    return as_compiled(array if slot is None else array[slot])
