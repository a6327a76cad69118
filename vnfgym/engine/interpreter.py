"""Run the functions that Numba would compile as plain Python, so that a debugger can step through them.

The decorators of `jit.py` use this module when `NUMBA_DISABLE_JIT=1` is set. They mark two kinds of compiled
function: a *kernel* is one that Python calls, and a *routine* is one that only compiled functions call.

Both are written for Numba, which differs from Python and NumPy in three ways. This module imitates each, so that the
results are the same:

- The fields of a structured array's element are attributes, as in `nodes[3].cpu`. `RecordView` provides them.
- Arithmetic on narrow integers has 64 bits, and does not wrap around at their own width. So integers become `np.int64`.
- Dividing by zero gives `inf` or `nan` in silence. So floats become `np.float64`, and NumPy's warnings are turned off.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class RecordView:
    """One element of a structured array, whose fields are read and written as attributes."""

    __slots__ = ("_record",)
    _record: np.void  # shares its memory with the array

    def __init__(self, record: np.void) -> None:
        object.__setattr__(self, "_record", record)  # This class's own `__setattr__` would write a field.

    def __getattr__(self, name: str) -> Any:
        if name not in (self._record.dtype.fields or ()):
            raise AttributeError(name)
        return as_compiled(self._record[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value

    def __dir__(self) -> tuple[str, ...]:
        """Return the names of the fields."""
        return self._record.dtype.names or ()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={self._record[name]}" for name in self.__dir__())
        return f"record({fields})"


class ArrayView(np.ndarray[Any, Any]):
    """An array that passes each element which is read from it through `as_compiled`."""

    def __getitem__(self, index: Any) -> Any:
        return as_compiled(super().__getitem__(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    __str__ = __repr__


_INTEGER_TYPES = (int, np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32)
_CONVERSION_BY_TYPE: dict[type, Callable[[Any], Any]] = {
    np.ndarray: lambda array: array.view(ArrayView),
    np.void: RecordView,
    np.bool_: bool,  # In compiled code True + True is 2, as in Python. In NumPy it is True.
    float: np.float64,
    **dict.fromkeys(_INTEGER_TYPES, np.int64),
}


def as_compiled(value: Any) -> Any:
    """Return the value in a type that behaves as it would in compiled code. Arrays and records are not copied."""
    convert = _CONVERSION_BY_TYPE.get(type(value))
    if convert is not None:
        return convert(value)
    if isinstance(value, tuple):
        return _map_tuple(as_compiled, value)
    return value


def interpreted_routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Replace the float literals in the function's code by `np.float64`, and return the function.

    With Python's own floats, an expression such as `1.0 / max(0.0, x)` could raise `ZeroDivisionError`.
    """
    code = function.__code__
    constants = tuple(np.float64(value) if type(value) is float else value for value in code.co_consts)
    function.__code__ = code.replace(co_consts=constants)
    return function


def interpreted_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a wrapper of the function that takes ordinary arrays and returns ordinary numbers, as a kernel does."""
    routine = interpreted_routine(function)

    @functools.wraps(routine)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = routine(*as_compiled(arguments))
        return _as_python(result)

    return call


def _as_python(result: Any) -> Any:
    """Return the result with Python's numbers in place of NumPy's, also inside tuples."""
    if isinstance(result, tuple):
        return _map_tuple(_as_python, result)
    if isinstance(result, np.generic):
        return result.item()
    return result


def _map_tuple(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a tuple of the converted values. A named tuple keeps its class."""
    make = getattr(values, "_make", tuple)
    converted: tuple[Any, ...] = make(map(convert, values))
    return converted
