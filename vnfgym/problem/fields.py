"""Field types shared by instances, solutions and settings, and pydantic's errors put into plain words."""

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


def _digits_as_text(value: object) -> object:
    return str(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else value


def _whole(value: object) -> object:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    return value


Id = Annotated[
    str,
    Field(min_length=1),
    BeforeValidator(_digits_as_text),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1}),
]
Flag = Annotated[bool, Field(strict=True)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
LARGEST = 1e50  # so that no product or quotient of a few amounts overflows
Total = Annotated[Real, Field(ge=0)]
Amount = Annotated[Real, Field(ge=0, le=LARGEST)]
Positive = Annotated[Real, Field(gt=0, le=LARGEST)]
Share = Annotated[Real, Field(ge=0, le=1)]
Integer = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]
Size = Annotated[int, Field(strict=True, ge=1, lt=2**63), BeforeValidator(_whole)]
# Any sequence on the way in, a tuple once checked.
Many = Annotated[
    Sequence[T],
    GetPydanticSchema(lambda given, schema: schema(tuple[typing.get_args(given)[0], ...])),  # type: ignore[misc]
]
# The tags of a union are in angle brackets so that they can be left out of an error's place.
ByNode = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[Mapping[Id, Amount], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, Mapping) else "<number>"),
]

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
    "too_long": "a list of {max_length} items",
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
        if name not in fields and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{name}: this field is required")
    return kind(**fields)


def checked(hint: Any, value: object, name: str) -> Any:
    """The value as the type hint wants it, or an `InputError` that names the place within `name`."""
    try:
        return _adapter(hint).validate_python(value)
    except ValidationError as failure:
        # A misspelt field is also a missing one, and the spelling is the cause.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "unexpected_keyword_argument")
        raise InputError(f"{_place(name, errors[0]['loc'])}: {_cause(errors[0], hint)}") from None


def shown(value: object) -> str:
    """A value as a file would spell it, cut short if it is long."""
    try:
        text = json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    return {field.name: field.type for field in dataclasses.fields(kind)}


@functools.cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint)


def _place(name: str, steps: Sequence[int | str]) -> str:
    for step in steps:
        if isinstance(step, int):
            name += f"[{step}]"
        elif step not in ("<number>", "<map>", "<word>", "<pairs>", "[key]"):
            name += f".{step}"
    return name


def _cause(error: Mapping[str, Any], hint: Any) -> str:
    if error["type"] == "unexpected_keyword_argument":
        return unknown("field", error["loc"][-1], _field_names(hint))
    if error["type"] == "missing":
        return "this field is required" if isinstance(error["loc"][-1], str) else "this item is required"
    if expected := _EXPECTED.get(error["type"]):
        return f"expected {expected.format(**error.get('ctx', {}))}, got {shown(error['input'])}"
    return f"{error['msg']}, got {shown(error['input'])}"


def _field_names(hint: Any) -> Iterator[str]:
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        yield from _hints(hint)
    for argument in typing.get_args(hint):
        yield from _field_names(argument)
