"""Operations that compiled code needs and Numba does not offer, written as LLVM instructions.

Numba calls such an operation an *intrinsic*. Compiled functions (see `jit.py`) call one like any other function. There
are three groups: bits and raw memory, SIMD vectors of eight floats, and reading arrays from a table of addresses.

How an intrinsic is built
-------------------------
Each is written twice. To learn what one does, read its Python function, which runs under `NUMBA_DISABLE_JIT=1`. Its
*definition*, just above that, is for compiled code:

    def _define_double(typing_context, number_type):            # 1
        def generate(context, builder, signature, arguments):   # 2
            return builder.add(arguments[0], arguments[0])

        return types.int64(types.int64), generate

    @intrinsic(_define_double)
    def double(number):
        return number + number

1. Numba calls the definition while it infers the caller's types, with the *types* of the arguments. The definition
   returns a signature, written `result_type(argument_types)`, and a code generator. Numba casts the arguments to fit.
2. Numba calls the generator while it emits the caller's code. The generator computes nothing: it appends instructions
   with `builder`, an `llvmlite.ir.IRBuilder`, and its `arguments` and its result stand for values at run time.
   `context` knows how Numba lays out arrays and tuples in memory, and `cgutils` has helpers for common instructions.

The chapter "Extending Numba" of Numba's manual has more. Only this module and `jit.py` use Numba's private interface.
In the timings below, Hop-v0, Place-v0 and Route-v0 are RL environments, and cost/nobel-eu-0 is a benchmark instance.
"""

import ctypes
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from vnfgym.engine.interpreter import RecordView
from vnfgym.engine.jit import IS_INTERPRETED, Function

NumbaType = Any  # such as `types.int64`, or the type of an array
Value = Any  # an LLVM value: the result of an instruction, known only at run time
Overload = tuple[Any, Callable[..., Value]]  # a signature and its code generator

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


def intrinsic(definition: Callable[..., Overload]) -> Callable[[Function], Function]:
    """Return a decorator that replaces a Python function by the intrinsic with this definition, if Numba is on."""

    def choose(python_function: Function) -> Function:
        if IS_INTERPRETED:
            return python_function
        return cast(Function, numba.extending.intrinsic(definition))

    return choose


def _array_struct(context: Any, builder: Any, array_type: NumbaType, array: Value) -> Any:
    """Return a view of an array's LLVM structure, with fields such as `data`, `nitems` and `itemsize`."""
    return context.make_array(array_type)(context, builder, array)


# Bits and raw memory


def _define_trailing_zeros(typing_context: Any, mask_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        is_undefined_for_zero = cgutils.false_bit
        return builder.cttz(arguments[0], is_undefined_for_zero)

    return types.int64(types.int64), generate


@intrinsic(_define_trailing_zeros)
def trailing_zeros(mask: int) -> int:
    """Return the index of the lowest set bit of a 64-bit integer, or 64 if no bit is set."""
    bits = int(mask)
    if bits == 0:
        return 64
    lowest_bit = bits & -bits
    return lowest_bit.bit_length() - 1


def _define_copy_bytes(
    typing_context: Any, target_type: NumbaType, source_type: NumbaType, count_type: NumbaType
) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target_address, source_address, count = arguments
        target = builder.inttoptr(target_address, cgutils.voidptr_t)
        source = builder.inttoptr(source_address, cgutils.voidptr_t)
        cgutils.raw_memcpy(builder, target, source, count, itemsize=1)

    return types.none(types.int64, types.int64, types.int64), generate


# The environments copy their observations with this. With a loop over each array, a step of Hop-v0 takes 1.1 times as
# long on cost/nobel-eu-0, alone or in a batch of 256.
@intrinsic(_define_copy_bytes)
def copy_bytes(target_address: int, source_address: int, count: int) -> None:
    """Copy bytes between two regions that do not overlap. No bounds are checked, even with `NUMBA_BOUNDSCHECK=1`."""
    ctypes.memmove(int(target_address), int(source_address), int(count))


def _define_erase(typing_context: Any, target_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if isinstance(target_type, types.Record):
            start = arguments[0]  # Numba represents a record by a pointer to its bytes.
            size = _INT64(target_type.size)
        else:
            array = _array_struct(context, builder, target_type, arguments[0])
            start = array.data
            size = builder.mul(array.nitems, array.itemsize)
        cgutils.memset(builder, start, size, 0)

    return types.none(target_type), generate


# Numba has no plain way to zero a whole record. A loop over an array's bytes runs as fast as this, but with such
# loops the kernels of Hop-v0 or Route-v0 take 1.3 times as long to compile.
@intrinsic(_define_erase)
def erase(target: Any) -> None:
    """Set a contiguous array, or one record of a structured array, to zero."""
    if isinstance(target, RecordView):  # what stands for a record when Numba is off
        for field in dir(target):
            setattr(target, field, 0)
    else:
        target[...] = 0


def _define_fetch_add(
    typing_context: Any, counters_type: NumbaType, index_type: NumbaType, amount_type: NumbaType
) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        counters, index, amount = arguments
        first_counter = _array_struct(context, builder, counters_type, counters).data
        counter = builder.gep(first_counter, [index])  # "get element pointer": the address of counters[index]
        # With acquire-release ordering, a thread that sees the new count also sees what this one wrote before it.
        return builder.atomic_rmw("add", counter, amount, "acq_rel")

    return types.int64(counters_type, types.int64, types.int64), generate


@intrinsic(_define_fetch_add)
def fetch_add(counters: NDArray[np.int64], index: int, amount: int) -> int:
    """Add `amount` to `counters[index]` atomically, and return the value from before.

    The Python version is not atomic. It need not be, since environments use one thread when Numba is off.
    """
    previous: int = counters[index]
    counters[index] = previous + amount
    return previous


def _define_prefetch(typing_context: Any, address_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        for_reading = _INT32(0)
        locality = _INT32(2)  # from 0, used once, to 3, kept in the nearest cache
        into_data_cache = _INT32(1)
        builder.call(function, [pointer, for_reading, locality, into_data_cache])

    return types.none(types.int64), generate


# A batch prefetches the next environment's arrays. Without that, a step of 256 environments of Hop-v0 or Place-v0
# takes 1.1 times as long on cost/nobel-eu-0. Route-v0 gains nothing.
@intrinsic(_define_prefetch)
def prefetch(address: int) -> None:
    """Ask the processor to start loading the cache line at this address. An invalid address does no harm."""


# SIMD vectors
#
# A vector is eight float32 values, its *lanes*, which one instruction adds, multiplies or compares. Route-v0 uses them
# to search under eight sets of prices at once. With named tuples of eight floats in their place, a step of Route-v0
# takes 1.5 times as long on cost/nobel-eu-0. With `NUMBA_SLP_VECTORIZE=1`, LLVM vectorises such tuples and the ratio
# falls to 1.0 alone and 1.1 in a batch. But that setting is off by default, and applies to the user's whole process.
#
# Vectors support `+` and `*`. They are stored in flat float32 arrays, where vector i is `array[8 * i : 8 * i + 8]`.

LANES = 8
Vector = NDArray[np.float32]  # (LANES,) what stands for a vector when Numba is off

_LANE_INDICES = np.arange(LANES)
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    """The type that Numba infers for a vector."""


_VECTOR = _VectorType("Float32x8")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to represent a vector by LLVM's own vector type."""

    def __init__(self, manager: Any, numba_type: NumbaType) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _register_vector_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Make a binary operator work on two vectors, lane by lane, through the LLVM instruction with this name."""

    def result_type(left_type: NumbaType, right_type: NumbaType) -> NumbaType:
        return _VECTOR if left_type == right_type == _VECTOR else None  # None leaves other types to Numba.

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        return getattr(builder, instruction)(*arguments)

    type_callable(operation)(lambda typing_context: result_type)
    lower_builtin(operation, _VectorType, _VectorType)(generate)


_register_vector_operator(operator.add, "fadd")
_register_vector_operator(operator.mul, "fmul")

_FLOAT_ALIGNMENT = 4  # in bytes. LLVM would otherwise assume that a vector's address is a multiple of 32.


def _vector_pointer(context: Any, builder: Any, array_type: NumbaType, array: Value, index: Value) -> Value:
    """Emit the address of the vector with this index in a flat array, and a bounds check if those are on."""
    floats = _array_struct(context, builder, array_type, array)
    if context.enable_boundscheck:
        vector_count = builder.sdiv(floats.nitems, _INT64(LANES))
        cgutils.do_boundscheck(context, builder, index, vector_count)
    first_vector = builder.bitcast(floats.data, _LLVM_VECTOR.as_pointer())
    return builder.gep(first_vector, [index])


def _define_load_vector(typing_context: Any, array_type: NumbaType, index_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        array, index = arguments
        pointer = _vector_pointer(context, builder, array_type, array, index)
        return builder.load(pointer, align=_FLOAT_ALIGNMENT)

    return _VECTOR(array_type, types.int64), generate


@intrinsic(_define_load_vector)
def load_vector(array: NDArray[np.float32], index: int) -> Vector:
    """Return the vector with this index in a flat array."""
    return np.asarray(array)[LANES * index + _LANE_INDICES]


def _define_store_vector(
    typing_context: Any, array_type: NumbaType, index_type: NumbaType, vector_type: NumbaType
) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, vector = arguments
        pointer = _vector_pointer(context, builder, array_type, array, index)
        builder.store(vector, pointer, align=_FLOAT_ALIGNMENT)

    return types.none(array_type, types.int64, _VECTOR), generate


@intrinsic(_define_store_vector)
def store_vector(array: NDArray[np.float32], index: int, vector: Vector) -> None:
    """Overwrite the vector with this index in a flat array."""
    array[LANES * index + _LANE_INDICES] = vector


def _define_broadcast(typing_context: Any, number_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        # LLVM's idiom: put the number in lane 0, then shuffle with every lane taken from lane 0.
        in_first_lane = builder.insert_element(_LLVM_VECTOR(None), arguments[0], _INT32(0))
        source_lanes = ir.VectorType(_INT32, LANES)(None)  # all zeros
        return builder.shuffle_vector(in_first_lane, in_first_lane, source_lanes)

    return _VECTOR(types.float32), generate


@intrinsic(_define_broadcast)
def broadcast(number: float) -> Vector:
    """Return a vector with this number in every lane."""
    return np.full(LANES, number, np.float32)


def _define_minimum(typing_context: Any, left_type: NumbaType, right_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        left, right = arguments
        is_less = builder.fcmp_ordered("<", left, right)
        return builder.select(is_less, left, right)

    return _VECTOR(_VECTOR, _VECTOR), generate


@intrinsic(_define_minimum)
def minimum(left: Vector, right: Vector) -> Vector:
    """Return the smaller value in each lane. Where either is `nan`, the result has the value of `right`."""
    return np.where(left < right, left, right)


def _define_less_than_mask(typing_context: Any, left_type: NumbaType, right_type: NumbaType) -> Overload:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        left, right = arguments
        is_less = builder.fcmp_ordered("<", left, right)  # a vector of single bits
        mask = builder.bitcast(is_less, ir.IntType(LANES))
        return builder.zext(mask, _INT64)

    return types.int64(_VECTOR, _VECTOR), generate


@intrinsic(_define_less_than_mask)
def less_than_mask(left: Vector, right: Vector) -> int:
    """Return an integer whose bit i is set if `left` is less than `right` in lane i."""
    return int(np.sum((left < right) << _LANE_INDICES))


# Reading arrays from a pointer table
#
# A *pointer table* is an int64 array that lists the address, the shape and the strides of each of many arrays.
# `vnfgym.envs.kernels.pointer_table` explains why, writes the tables, and has the Python version of this intrinsic.


class TableEntry(NamedTuple):
    """The part of a pointer table that describes one bundle: an array, or a named tuple of bundles."""

    example: Any  # a bundle with the same dtypes and numbers of dimensions
    words: range  # the indices in the table


def define_accessor(find_entry: Callable[[], TableEntry], batched: bool) -> Callable[..., Overload]:
    """Return the definition of an intrinsic that rebuilds one bundle from a pointer table.

    The intrinsic takes a pair: the table's address, and an index, the *slot*. If the bundle is `batched`, its arrays
    are indexed by the slot on their first axis. `find_entry` is not called until a caller is compiled.
    """

    def define(typing_context: Any, handle_type: NumbaType) -> Overload:
        entry = find_entry()
        bundle_type = numba.typeof(entry.example)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
            table_address, slot = cgutils.unpack_tuple(builder, arguments[0])
            table = builder.inttoptr(table_address, _INT64.as_pointer())
            # LLVM removes the loads for arrays that the caller does not use.
            words = [builder.load(builder.gep(table, [_INT64(index)])) for index in entry.words]
            return _build_bundle(context, builder, bundle_type, iter(words), slot if batched else None)

        result_type = _type_of_one_slot(bundle_type) if batched else bundle_type
        return result_type(handle_type), generate

    return define


def _type_of_one_slot(bundle_type: NumbaType) -> NumbaType:
    """Return the type that a bundle has after each of its arrays is indexed along the first axis."""
    if not isinstance(bundle_type, types.Array):
        member_types = [_type_of_one_slot(member_type) for member_type in bundle_type]
        return numba.types.NamedTuple(member_types, bundle_type.instance_class)
    if bundle_type.ndim == 1:
        return bundle_type.dtype
    return bundle_type.copy(ndim=bundle_type.ndim - 1)


def _build_bundle(
    context: Any, builder: Any, bundle_type: NumbaType, words: Iterator[Value], slot: Value | None
) -> Value:
    """Emit the bundle that the next words describe: the whole of it if `slot` is None, or else that slot."""
    result_type = bundle_type if slot is None else _type_of_one_slot(bundle_type)
    if not isinstance(bundle_type, types.Array):
        members = [_build_bundle(context, builder, member_type, words, slot) for member_type in bundle_type]
        return context.make_tuple(builder, result_type, members)

    address = next(words)
    shape = [next(words) for _ in range(bundle_type.ndim)]
    strides = [next(words) for _ in range(bundle_type.ndim)]
    if slot is not None:
        address = builder.add(address, builder.mul(slot, strides[0]))
        shape = shape[1:]
        strides = strides[1:]
    if not shape:  # One record is left, which Numba represents by a pointer to its bytes.
        return builder.inttoptr(address, context.get_value_type(result_type))

    array = context.make_array(result_type)(context, builder)
    data = builder.inttoptr(address, array.data.type)
    item_size = context.get_abi_sizeof(context.get_data_type(bundle_type.dtype))
    # With no `meminfo`, the array does not own its memory.
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()
