"""Eight float32 values that one instruction adds, multiplies or compares. An array of them is flat."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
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
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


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


load: Any = intrinsic(_load)  # (array, index)
store: Any = intrinsic(_store)  # (array, index, lanes)
each: Any = intrinsic(_each)  # (number) in every lane
least: Any = intrinsic(_least)  # (lanes, lanes)
below: Any = intrinsic(_below)  # (lanes, lanes) a bit for each lane in which the first is less
