"""Eight float32 values that one instruction adds, multiplies or compares. An array of them is flat.

With `NUMBA_DISABLE_JIT=1` they are a NumPy array of eight.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from vnfgym.engine.jit import intrinsic

LANES = 8
_LANE_NUMBERS = np.arange(LANES)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_KIND = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))

for _operator, _instruction in ((operator.add, "fadd"), (operator.mul, "fmul")):
    type_callable(_operator)(lambda _: lambda one, other: _KIND if one == other == _KIND else None)
    lower_builtin(_operator, _LanesType, _LanesType)(
        lambda _, builder, __, arguments, name=_instruction: getattr(builder, name)(*arguments)
    )


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    flat = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.sdiv(flat.nitems, index.type(LANES)))
    return builder.gep(builder.bitcast(flat.data, _VECTOR.as_pointer()), [index])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, array, *arguments), align=4)

    return _KIND(array, types.int64), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _place(context, builder, array, *arguments[:2]), align=4)

    return types.none(array, types.int64, _KIND), generate


def _each(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    return _KIND(types.float32), generate


def _least(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _KIND(_KIND, _KIND), generate


def _below(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_KIND, _KIND), generate


def _load_in_python(array: Any, index: int) -> Any:
    return np.asarray(array)[LANES * index + _LANE_NUMBERS]


def _store_in_python(array: Any, index: int, lanes: Any) -> None:
    array[LANES * index + _LANE_NUMBERS] = lanes


# (array, index)
load = intrinsic(_load, _load_in_python)
# (array, index, lanes)
store = intrinsic(_store, _store_in_python)
# (number) in every lane
each = intrinsic(_each, lambda number: np.full(LANES, number, np.float32))
# (lanes, lanes)
least = intrinsic(_least, lambda one, other: np.where(one < other, one, other))
# (lanes, lanes) a bit for each lane in which the first is less
below = intrinsic(_below, lambda one, other: np.sum((one < other) << _LANE_NUMBERS))
