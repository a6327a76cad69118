"""A table's records as the fields of an instance's parts."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from vnfgym.formats.foreign.attributes import REQUIRED, Column, Renaming, columns
from vnfgym.formats.foreign.numbers import Dimension, is_endless, number, quantity
from vnfgym.formats.foreign.parsed import Decimal, Kind, Table, counted
from vnfgym.formats.limits import require_within
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import LARGEST, shown

_DIMENSIONS: dict[str, Dimension] = {
    **dict.fromkeys(("capacity", "reverse_capacity", "rate"), "rate"),
    **dict.fromkeys(("latency", "delay", "max_latency"), "time"),
    "length": "length",
}
_BASE_UNITS = {"rate": "Mbit/s", "time": "ms", "length": "km"}
_LIMITS = ("capacity", "reverse_capacity", "cpu", "slots", "max_per_node", "max_sites", "max_latency", "duration")
_SIGNED = ("longitude", "latitude", "x", "y")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "wahr"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch"), False),
}
_SAVETXT_NUMBER = re.compile(r"[0-9]\.[0-9]{18}e\+[0-9]{2}")  # how numpy.savetxt writes even a whole number
_BETWEEN_NAMES = re.compile(r"\s*(?:[,;|>\u2192]|->)\s*")


class Part(NamedTuple):
    place: str  # with its file
    fields: dict[str, Any]  # only those that are given


class Parts(NamedTuple):
    parts: list[Part]
    notes: list[str]
    in_mbits: bool  # whether its rates or capacities came with units


def name_of(value: object) -> str:
    """An id as text, the same however it was typed or stored."""
    if isinstance(value, float) and (isnan(value) or value.is_integer()):
        return "" if isnan(value) else str(int(value))
    if value is None or isinstance(value, list | Mapping):
        return "" if value is None else shown(value)
    text = str(value).strip().replace("\xa0", " ").replace("\u200b", "")
    if _SAVETXT_NUMBER.fullmatch(text) and float(text).is_integer():
        return name_of(float(text))
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def parts_of(kind: Kind, table: Table, renamed: Renaming, decimal: Decimal | None) -> Parts:
    records = [record.values for record in table.records]
    names = list(dict.fromkeys(name for values in records for name in values))
    chosen, mark = columns(kind, names, renamed), decimal or table.decimal
    for field, name in renamed[kind].items():
        if name and records and field not in chosen:
            raise InputError(f"{table.file}: {kind}.{field}: {unknown(f'attribute of {kind}s', name, names)}")
    parts, with_unit, without_unit, wordy = [], dict[str, str](), dict[str, str](), Counter[str]()
    for record, values in zip(table.records, records, strict=True):
        part = Part(table.place(record), {})
        for field, column in chosen.items():
            given = values.get(column.name)
            try:
                value, has_unit = _value(field, given, mark, column)
            except InputError as error:
                raise InputError(f"{part.place}: {column.name}: {error}") from None
            if value is not None:
                part.fields[field] = value
                if value:  # 0 is the same in any unit
                    (with_unit if has_unit else without_unit).setdefault(field, part.place)
            elif isinstance(given, str) and given.strip():
                wordy[column.name] += 1
        for field in REQUIRED[kind]:
            if field not in part.fields and (field != "rate" or field not in chosen):
                raise InputError(f"{part.place}: this {kind} has no {field}")
        parts.append(part)
    for field in (field for field in with_unit if field in without_unit and _DIMENSIONS[field] == "rate"):
        raise InputError(
            f"{without_unit[field]}: {chosen[field].name} has no unit here, but has one at {with_unit[field]}"
        )

    notes = [
        f"{column.name} of {kind}s is read as {field}."
        for field, column in chosen.items()
        if column.name.lower() != field
    ]
    notes += [
        f"{chosen[field].name} of {kind}s is converted to {_BASE_UNITS[_DIMENSIONS[field]]}." for field in with_unit
    ]
    notes += [
        f"{chosen[field].name} of {kind}s has no unit, and is taken to be in {_BASE_UNITS[_DIMENSIONS[field]]}."
        for field in without_unit
        if _DIMENSIONS.get(field) in ("time", "length")
    ]
    notes += [
        f"{name} of {counted(count, kind)} is a word for none, and so is not set." for name, count in wordy.items()
    ]
    if unused := [name for name in names if name not in {column.name for column in chosen.values()}]:
        notes.append(f"Not used, of {kind}s: {', '.join(map(shown, unused[:30]))}{', ...' * bool(unused[30:])}.")
    return Parts(parts, notes, any(_DIMENSIONS[field] == "rate" for field in with_unit))


def _value(field: str, given: Any, decimal: Decimal | None, column: Column) -> tuple[Any, bool]:
    """`None` if it is not given; and whether it had a unit."""
    given = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
    if given is None or (isinstance(given, str) and not given.strip()):
        return () if field == "chain" and given is not None else None, False
    if field in ("id", "label", "source", "target"):
        return name_of(given) or None, False
    if field in _STRUCTURED:
        return _STRUCTURED[field](given), False
    if field in ("install_cost", "delay") and isinstance(given, Mapping):
        return {name_of(node): amount for node, amount in given.items()}, False
    if field not in _LIMITS and is_endless(given):
        raise InputError(f"expected a finite number, got {shown(given)}")
    dimension = _DIMENSIONS.get(field)
    amount, has_unit = (
        quantity(given, decimal, dimension, column.unit) if dimension else (number(given, decimal), False)
    )
    if abs(amount or 0) > LARGEST:
        raise InputError(f"expected a number of at most {LARGEST:g}, got {shown(given)}")
    if amount is not None and amount < 0 and field not in _SIGNED:
        raise InputError(f"expected a number of at least 0, got {shown(given)}")
    return amount, has_unit


def _flag(given: object) -> bool:
    if (word := name_of(given).lower()) not in _FLAGS:
        raise InputError(f"expected true or false, got {shown(given)}")
    return _FLAGS[word]


def _names(given: Any) -> tuple[str, ...]:
    """A list, or text with commas or the like between the names; failing those, spaces."""
    if isinstance(given, str):
        text = " ".join(given.split()).strip("[]() ")
        given = [
            name.strip("'\" ") for name in (_BETWEEN_NAMES.split(text) if _BETWEEN_NAMES.search(text) else text.split())
        ]
    return tuple(filter(None, map(name_of, given if isinstance(given, list | tuple) else [given])))


def _chain(given: object) -> tuple[str, ...]:
    require_within("functions in a chain", len(names := _names(given)))
    return names


def _pairs(given: Any) -> Any:
    """As text, `NAT:FW FW:FW`."""
    return [[name_of(side) for side in pair.split(":")] for pair in _names(given)] if isinstance(given, str) else given


def _order(given: Any) -> Any:
    if isinstance(given, str) and ":" in given:
        return [[int(side) if side.isdecimal() and len(side) < 9 else side for side in pair] for pair in _pairs(given)]
    return given.strip().lower() if isinstance(given, str) else given


def _position(given: Any) -> tuple[float, float] | None:
    if isinstance(given, Mapping):
        pair = [given.get("x"), given.get("y")]
    else:
        pair = list(_names(given) if isinstance(given, str) else given if isinstance(given, list | tuple) else [given])
    if len(pair) not in (2, 3):
        raise InputError(f"expected x and y, got {shown(given)}")
    x, y = (_value("x", each, ".", Column("", ""))[0] for each in pair[:2])
    return None if x is None or y is None else (x, y)


_STRUCTURED: dict[str, Any] = {
    "directed": _flag,
    "chain": _chain,
    "hosts": _names,
    "conflicts": _pairs,
    "order": _order,
    "position": _position,
}
