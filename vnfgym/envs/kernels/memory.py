"""What Numba lacks: bundles that cross a call as one address, copying bytes, and a counter that threads share.

Numba takes a microsecond for each array that Python hands to a kernel, and copies seven words for each that one routine
hands to another. A step has sixty arrays. So their addresses and shapes are written once to a *parcel*, and a routine
opens the bundles that it needs from that. Whoever makes a parcel must keep its arrays alive.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from vnfgym.engine.arrays import IntArray

_WORD = ir.IntType(64)


class Seat(NamedTuple):
    """One slot of a parcel."""

    parcel: int  # its address
    slot: int


def arrays_of(bundle: Any) -> Iterator[Any]:
    """Of nested tuples, in order."""
    for part in bundle:
        yield from arrays_of(part) if isinstance(part, tuple) else (part,)


def parcel_of(world: Any) -> IntArray:
    """For each array, which must be C-contiguous: its address, shape and strides."""
    return np.array([word for array in arrays_of(world) for word in (array.ctypes.data, *array.shape, *array.strides)])


def opener(example: Callable[[], Any], name: str, batched: bool) -> Any:
    """A function from a seat to this field of worlds like the example. Of a batched one it gives the seat's slot."""

    def open_bundle(_: Any, seat: Any) -> Any:
        world = example()
        start, kind = len(parcel_of(world[: world._fields.index(name)])), numba.typeof(getattr(world, name))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parcel, slot = cgutils.unpack_tuple(builder, arguments[0])
            first = builder.inttoptr(parcel, _WORD.as_pointer())
            words = (builder.load(builder.gep(first, [_WORD(index)])) for index in range(start, 2**31))
            return _build(context, builder, kind, words, slot if batched else None)

        return (_one_slot(kind) if batched else kind)(seat), generate

    return intrinsic(open_bundle)


def _one_slot(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.dtype if kind.ndim == 1 else kind.copy(ndim=kind.ndim - 1)
    return numba.types.NamedTuple([_one_slot(part) for part in kind], kind.instance_class)


def _build(context: Any, builder: Any, kind: Any, words: Iterator[Any], slot: Any) -> Any:
    result = kind if slot is None else _one_slot(kind)
    if not isinstance(kind, types.Array):
        return context.make_tuple(builder, result, [_build(context, builder, part, words, slot) for part in kind])
    address, shape, strides = next(words), *([next(words) for _ in range(kind.ndim)] for _ in range(2))
    if slot is not None:
        address, shape, strides = builder.add(address, builder.mul(slot, strides[0])), shape[1:], strides[1:]
    if not shape:
        return builder.inttoptr(address, context.get_value_type(result))
    array, size = (
        context.make_array(result)(context, builder),
        context.get_abi_sizeof(context.get_data_type(kind.dtype)),
    )
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data


def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(_data(context, builder, array, arguments[0]), _WORD)

    return types.int64(array), generate


def _copy_bytes(_: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        ends = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *ends, arguments[2], 1)

    return types.none(types.int64, types.int64, types.int64), generate


def _erase(_: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if isinstance(part, types.Record):
            cgutils.memset(builder, arguments[0], _WORD(part.size), 0)
        else:
            array = context.make_array(part)(context, builder, arguments[0])
            cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)

    return types.none(part), generate


def _fetch_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.gep(_data(context, builder, counters, arguments[0]), [arguments[1]])
        return builder.atomic_rmw("add", place, arguments[2], "acq_rel")

    return types.int64(counters, types.int64, types.int64), generate


def _prefetch(_: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), *map(cgutils.int32_t, (0, 2, 1))])

    return types.none(types.int64), generate


def _whole(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, __, ___, arguments: arguments[0]


whole: Any = intrinsic(_whole)  # (an unsigned index) as the int64 that routines take; `int` would keep its type
prefetch: Any = intrinsic(_prefetch)  # (address) it need not be a valid one
address: Any = intrinsic(_address)  # (array)
copy_bytes: Any = intrinsic(_copy_bytes)  # (target address, source address, count)
erase: Any = intrinsic(_erase)  # (a record or a contiguous array)
fetch_add: Any = intrinsic(_fetch_add)  # (array, index, amount) atomically; returns what was there
