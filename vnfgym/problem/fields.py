"""Validation of the fields of instances, solutions and settings.

Those classes are ordinary dataclasses whose fields are annotated with the pydantic types below. `checked` validates a
value against such a type, and turns pydantic's error into an `InputError` that names the place and the cause, such as
`demands[3].rate: expected a number above 0, got -1`.
"""

import dataclasses
import functools
import json
import numbers
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from vnfgym.problem.errors import InputError, unknown

T = TypeVar("T")

CHECKED = ConfigDict(extra="forbid", revalidate_instances="always")
"""The pydantic settings of a nested dataclass: refuse unknown fields, and validate objects as well as dicts."""

LARGEST = 1e50
"""The largest amount, chosen so that no product or quotient of a few amounts overflows."""

_MAX_SHOWN = 60  # the characters of a wrong value that a message quotes


def _integer_as_text(value: object) -> object:
    if type(value) is str:  # far quicker than the test below, and a large solution has a million ids
        return value
    return str(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else value


def _whole_number_as_int(value: object) -> object:
    """Convert a whole number of any type, such as 3.0, to `int`. Leave other values for pydantic to refuse."""
    if type(value) is not int and isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    return value


# Text that is not empty. An integer is read as its digits.
Id = Annotated[
    str,
    Field(min_length=1),
    BeforeValidator(_integer_as_text),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1}),
]
Flag = Annotated[bool, Field(strict=True)]  # strict: nothing is converted, so 1 and "yes" are refused
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]  # a finite number; an int is accepted too
Total = Annotated[Real, Field(ge=0)]  # a sum of amounts, such as an objective, which may exceed LARGEST
Amount = Annotated[Real, Field(ge=0, le=LARGEST)]  # a quantity such as a cost, a capacity or a latency
Positive = Annotated[Real, Field(gt=0, le=LARGEST)]
Share = Annotated[Real, Field(ge=0, le=1)]
Integer = Annotated[int, Field(strict=True), BeforeValidator(_whole_number_as_int)]
# A Count may be 0, and a Size may not. Both fit in a signed 64-bit integer.
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole_number_as_int)]
Size = Annotated[int, Field(strict=True, ge=1, lt=2**63), BeforeValidator(_whole_number_as_int)]

# `Many[T]` accepts any sequence of T, and stores it as a tuple.
Many = Annotated[
    Sequence[T],
    # `given` is `Sequence[T]` with T filled in. Pydantic is told to validate it as `tuple[T, ...]`.
    GetPydanticSchema(lambda given, schema: schema(tuple[typing.get_args(given)[0], ...])),  # type: ignore[misc]
]

# One amount for all nodes, or a map from node id to amount. The discriminator picks one of the two by its tag, so that
# an error is reported for that one alone.
ByNode = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[Mapping[Id, Amount], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, Mapping) else "<number>"),
]

ByResource = Mapping[Id, Amount]  # amounts by the name of a node resource, such as "memory"

# Steps that pydantic puts in an error's location but the user never wrote: the two tags of `ByNode`, the two
# that tell apart the forms of a chain's order in `parts.py`, and the mark of a dict's key.
_HIDDEN_STEPS = ("<number>", "<map>", "<word>", "<pairs>", "[key]")

# What a message says was expected, by pydantic's type of error. The names in braces come from the error's context.
_EXPECTED = {
    "bool_type": "true or false",
    "dataclass_type": "an object",
    "dict_type": "an object",
    "mapping_type": "an object",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "string_too_short": "text that is not empty",
    "string_type": "text",
    "tuple_type": "a list",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "a number of at least {ge:g}",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "a number of at most {le:g}",
    "literal_error": "{expected}",
    "too_long": "a list of {max_length} items",  # for a tuple of fixed length, such as a pair
}


def check_fields(owner: Any) -> None:
    """Validate and normalise every field of a frozen dataclass, in place."""
    for name, hint in _hints(owner.__class__).items():
        object.__setattr__(owner, name, checked(hint, getattr(owner, name), name))


def from_fields(kind: type[T], fields: Mapping[str, Any]) -> T:
    """Build a dataclass from named values, refusing unknown and missing names."""
    known = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for name in fields:
        if name not in known:
            raise InputError(f"{name}: {unknown('field', name, known)}")
    for name, field in known.items():
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if required and name not in fields:
            raise InputError(f"{name}: this field is required")
    return kind(**fields)


def checked(hint: Any, value: object, name: str) -> Any:
    """Return the value converted to the type `hint`, or raise an `InputError` whose place starts with `name`."""
    try:
        return _adapter(hint).validate_python(value)
    except ValidationError as failure:
        errors = failure.errors()
        # A misspelt field is reported as both unknown and missing. The unknown name is the real cause.
        unknown_fields = [error for error in errors if error["type"] == "unexpected_keyword_argument"]
        error = (unknown_fields or errors)[0]
        raise InputError(f"{_place(name, error['loc'])}: {_cause(error, hint)}") from None


def shown(value: object) -> str:
    """Return a value as a message quotes it: in JSON's spelling, and cut short if it is long."""
    try:
        text = json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        text = repr(value)
    if len(text) > _MAX_SHOWN:
        return text[: _MAX_SHOWN - len("...")] + "..."
    return text


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    """Return the type of each field of a dataclass, by name."""
    return {field.name: field.type for field in dataclasses.fields(kind)}


@functools.cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint)


def _place(name: str, steps: Sequence[int | str]) -> str:
    """Spell pydantic's location of an error as a path, such as `demands[3].rate`."""
    for step in steps:
        if isinstance(step, int):
            name += f"[{step}]"
        elif step not in _HIDDEN_STEPS:
            name += f".{step}"
    return name


def _cause(error: Mapping[str, Any], hint: Any) -> str:
    """Put one of pydantic's errors into plain words."""
    if error["type"] == "unexpected_keyword_argument":
        return unknown("field", error["loc"][-1], _field_names(hint))
    if error["type"] == "missing":
        return "this field is required" if isinstance(error["loc"][-1], str) else "this item is required"
    if expected := _EXPECTED.get(error["type"]):
        return f"expected {expected.format(**error.get('ctx', {}))}, got {shown(error['input'])}"
    return f"{error['msg']}, got {shown(error['input'])}"


def _field_names(hint: Any) -> Iterator[str]:
    """Yield the field names of the dataclasses in a type, such as those of `Node` for `Many[Node]`."""
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        yield from _hints(hint)
    for argument in typing.get_args(hint):
        yield from _field_names(argument)
