"""Running kernels as plain Python under `NUMBA_DISABLE_JIT=1`, so that a debugger can step through them.

NumPy differs from compiled code in three ways that kernels rely on. A record's fields are not attributes, arithmetic on
a narrow integer stays narrow, and dividing by zero warns or raises. This module removes those differences.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class RecordView:
    """One record of an array, with its fields as attributes. `_record` is NumPy's own."""

    __slots__ = ("_record",)
    _record: np.void

    def __init__(self, record: np.void) -> None:
        object.__setattr__(self, "_record", record)

    def __getattr__(self, name: str) -> Any:
        if name not in (self._record.dtype.fields or ()):
            raise AttributeError(name)
        return as_compiled(self._record[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value

    def __dir__(self) -> tuple[str, ...]:
        return self._record.dtype.names or ()

    def __repr__(self) -> str:
        return "record(" + ", ".join(f"{name}={self._record[name]}" for name in self.__dir__()) + ")"


class ArrayView(np.ndarray[Any, Any]):
    """An array whose elements behave as they do in compiled code."""

    def __getitem__(self, index: Any) -> Any:
        return as_compiled(super().__getitem__(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    __str__ = __repr__


def as_compiled(value: Any) -> Any:
    """A value as a kernel must see it. Arrays and records still share their memory with the original."""
    convert = _CONVERSIONS.get(type(value))
    if convert is not None:
        return convert(value)
    return _map_tuple(as_compiled, value) if isinstance(value, tuple) else value


_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    np.ndarray: lambda array: array.view(ArrayView),
    np.void: RecordView,
    np.bool_: bool,  # NumPy's sum of two booleans is a boolean
    float: np.float64,
    **dict.fromkeys((int, np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32), np.int64),
}


def interpreted_routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function itself, with NumPy's floats for its literals. `x / max(0.0, y)` then never raises."""
    code = function.__code__
    constants = tuple(np.float64(value) if type(value) is float else value for value in code.co_consts)
    function.__code__ = code.replace(co_consts=constants)
    return function


def interpreted_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A routine that Python calls, with ordinary arrays."""
    function = interpreted_routine(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_python(function(*as_compiled(arguments)))

    return call


def _as_python(result: Any) -> Any:
    if isinstance(result, tuple):
        return _map_tuple(_as_python, result)
    return result.item() if isinstance(result, np.generic) else result


def _map_tuple(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A named tuple keeps its class."""
    make = getattr(values, "_make", tuple)
    converted: tuple[Any, ...] = make(map(convert, values))
    return converted
