"""What Numba lacks: bundles that cross a call as one address, copying bytes, and a counter that threads share.

Numba takes a microsecond for each array that Python hands to a kernel, and copies seven words for each that one routine
hands to another. A step has sixty arrays. So their addresses and shapes are written once to a *pointer table*, and a
routine opens the bundles that it needs from that. Whoever makes a table must keep its arrays alive.

Each operation is written twice: in LLVM, and in Python for `NUMBA_DISABLE_JIT=1`.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from vnfgym.engine.arrays import IntArray
from vnfgym.engine.interpreter import RecordView, as_compiled
from vnfgym.engine.jit import intrinsic

_WORD = ir.IntType(64)


class EnvHandle(NamedTuple):
    """One slot of a pointer table."""

    pointer_table: int  # its address
    slot: int


def arrays_of(bundle: Any) -> Iterator[Any]:
    """Of nested tuples, in order."""
    for part in bundle:
        yield from arrays_of(part) if isinstance(part, tuple) else (part,)


def pointer_table_of(world: Any) -> IntArray:
    """For each array, which must be C-contiguous: its address, shape and strides."""
    return np.array([word for array in arrays_of(world) for word in (array.ctypes.data, *array.shape, *array.strides)])


def make_accessor(example: Callable[[], Any], name: str, batched: bool) -> Any:
    """Return a function from a handle to the named field of a world: the handle's slot of it, if it is batched."""

    @functools.cache
    def words_in_table() -> range:
        world = example()
        index = world._fields.index(name)
        return range(len(pointer_table_of(world[:index])), len(pointer_table_of(world[: index + 1])))

    def open_bundle(_: Any, handle: Any) -> Any:
        kind = numba.typeof(getattr(example(), name))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer_table, slot = cgutils.unpack_tuple(builder, arguments[0])
            first = builder.inttoptr(pointer_table, _WORD.as_pointer())
            words = (builder.load(builder.gep(first, [_WORD(index)])) for index in words_in_table())
            return _build(context, builder, kind, words, slot if batched else None)

        return (_one_slot(kind) if batched else kind)(handle), generate

    def open_in_python(handle: EnvHandle) -> Any:
        pointer_table = ctypes.cast(int(handle.pointer_table), ctypes.POINTER(ctypes.c_int64))
        words = tuple(pointer_table[index] for index in words_in_table())
        return views_of(words, handle.slot if batched else ...)

    @functools.lru_cache
    def views_of(words: tuple[int, ...], slot: Any) -> Any:
        return _build_in_python(getattr(example(), name), iter(words), slot)

    return intrinsic(open_bundle, open_in_python)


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


def _build_in_python(example: Any, words: Iterator[int], slot: Any) -> Any:
    if isinstance(example, tuple):
        return type(example)(*(_build_in_python(part, words, slot) for part in example))
    start = next(words)
    shape = [next(words) for _ in range(example.ndim)]
    strides = [next(words) for _ in range(example.ndim)]
    memory = (ctypes.c_char * (shape[0] * strides[0])).from_address(start)
    return as_compiled(np.ndarray(shape, example.dtype, memoryview(memory))[slot])


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data


def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(_data(context, builder, array, arguments[0]), _WORD)

    return types.int64(array), generate


def _address_in_python(array: Any) -> int:
    return int(array.ctypes.data)


def _copy_bytes(_: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        ends = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *ends, arguments[2], 1)

    return types.none(types.int64, types.int64, types.int64), generate


def _copy_bytes_in_python(target: int, source: int, count: int) -> None:
    ctypes.memmove(int(target), int(source), int(count))


def _copy_items(_: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        ends = [context.make_array(target)(context, builder, array) for array in arguments[:2]]
        if context.enable_boundscheck:
            for end in ends:
                cgutils.do_boundscheck(context, builder, arguments[2], builder.add(end.nitems, _WORD(1)))
        item_size = context.get_abi_sizeof(context.get_data_type(target.dtype))
        cgutils.raw_memcpy(builder, ends[0].data, ends[1].data, arguments[2], item_size)

    return types.none(target, target, types.int64), generate


def _copy_items_in_python(target: Any, source: Any, count: int) -> None:
    if count > min(len(target), len(source)):
        raise IndexError(f"cannot copy {count} items from an array of {len(source)} to one of {len(target)}")
    target[:count] = source[:count]


def _erase(_: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if isinstance(part, types.Record):
            cgutils.memset(builder, arguments[0], _WORD(part.size), 0)
        else:
            array = context.make_array(part)(context, builder, arguments[0])
            cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)

    return types.none(part), generate


def _erase_in_python(part: Any) -> None:
    if isinstance(part, RecordView):
        for field in dir(part):
            setattr(part, field, 0)
    else:
        part[...] = 0


def _fetch_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.gep(_data(context, builder, counters, arguments[0]), [arguments[1]])
        return builder.atomic_rmw("add", place, arguments[2], "acq_rel")

    return types.int64(counters, types.int64, types.int64), generate


def _fetch_add_in_python(counters: Any, index: int, amount: int) -> Any:
    """It need not be atomic, since a batch that is being debugged has one thread."""
    before = counters[index]
    counters[index] = before + amount
    return before


def _prefetch(_: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), *map(cgutils.int32_t, (0, 2, 1))])

    return types.none(types.int64), generate


def _whole(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, __, ___, arguments: arguments[0]


# (an unsigned index) as the int64 that routines take; `int` would keep its type
whole = intrinsic(_whole, np.int64)
# (address) it need not be a valid one
prefetch = intrinsic(_prefetch, lambda _: None)
# (array)
address = intrinsic(_address, _address_in_python)
# (target address, source address, count) with no check of bounds
copy_bytes = intrinsic(_copy_bytes, _copy_bytes_in_python)
# (target, source, count) the first items of one contiguous array to another of its type
copy_items = intrinsic(_copy_items, _copy_items_in_python)
# (a record or a contiguous array)
erase = intrinsic(_erase, _erase_in_python)
# (array, index, amount) atomically; returns what was there
fetch_add = intrinsic(_fetch_add, _fetch_add_in_python)
