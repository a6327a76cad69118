"""Numbers as people write them: with either decimal mark, groups of thousands, and units."""

import numbers
import re
from collections.abc import Iterable
from decimal import Decimal as Exact
from math import inf, isnan
from typing import Literal

from vnfgym.formats.foreign.parsed import Decimal
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

Dimension = Literal["rate", "time", "length"]

_PREFIXES = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
# In Mbit/s, ms and km.
UNITS: dict[Dimension, dict[str, str]] = {
    "rate": {
        p + unit: factor for p, factor in _PREFIXES.items() for unit in ("bit/s", "bits/s", "bps", "b/s", "bit", "be")
    }
    | {prefix: factor for prefix, factor in _PREFIXES.items() if prefix},
    "time": {"s": "1e3", "sec": "1e3", "ms": "1", "us": "1e-3", "\u00b5s": "1e-3", "\u03bcs": "1e-3", "ns": "1e-6"},
    "length": {"m": "1e-3", "km": "1", "mi": "1.609344", "miles": "1.609344"},
}

DASHES = "-\u2013\u2014"
_ENDLESS = {"unlimited", "inf", "+inf", "infinity", "\u221e"}
_NOTHING = {"", *DASHES, "na", "n/a", "nan", "null", "none", *_ENDLESS}
_WIDE = {0x2212: ord("-"), **{0xFF00 + code - 0x20: code for code in b"0123456789+-.,"}}  # as typed in East Asia
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][-+]?[0-9]{1,3})?")
_DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"([-+]?[1-9][0-9]{0,2}(?P<gap>[., '\u2019])[0-9]{3}(?:(?P=gap)[0-9]{3})*)(?:(?!(?P=gap))[.,]([0-9]+))?"
)
_WITH_UNIT = re.compile(r"(.{0,99}[0-9.])\s*([^\W\d_][^\s\d]{0,7})")


def _tidy(text: str) -> str:
    return " ".join(text.translate(_WIDE).split())


def number(value: object, decimal: Decimal | None) -> float | None:
    """`None` for an empty value, or a word for none or for no limit."""
    if isinstance(value, str):
        value = _parsed(_tidy(value), decimal)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Exact):
        raise InputError(f"expected a number, got {shown(value)}")
    try:
        return None if isnan(real := float(value)) or real == inf else real
    except OverflowError:
        raise InputError("this number is too large") from None


def is_number(cell: str) -> bool:
    try:
        return number(cell, ".") is not None
    except InputError:
        return False


def is_unit(cell: str) -> bool:
    """Whether it is only a unit, as in `ms` or `[Gbit/s]`."""
    return any(cell.strip("()[] ").lower() in units for units in UNITS.values())


def is_endless(value: object) -> bool:
    return value.strip().casefold() in _ENDLESS if isinstance(value, str) else value == inf


def _parsed(text: str, decimal: Decimal | None) -> float | None:
    if text.casefold() in _NOTHING:
        return None
    plain = text
    if _DOUBTFUL.fullmatch(text):
        mark = text[-4]
        if decimal is None:
            raise InputError(
                f'"{text}" may be {text.replace(",", ".")} or {text.replace(mark, "")}, and no other number tells. '
                'Name the decimal mark: --decimal "." or --decimal ",".'
            )
        plain = text.replace(mark, "." if mark == decimal else "")
    elif grouped := _GROUPED.fullmatch(text):
        plain = f"{grouped[1].replace(grouped['gap'], '')}.{grouped[3] or ''}"
    if not _PLAIN.fullmatch(plain := plain.replace(",", ".")):
        raise InputError(f"expected a number, got {shown(text)}")
    if abs(parsed := float(plain)) == inf:
        raise InputError(f"{shown(text)} is too large")
    return parsed


def quantity(value: object, decimal: Decimal | None, dimension: Dimension, unit: str) -> tuple[float | None, bool]:
    """The amount, converted if it or its column has a unit; and whether one has."""
    if isinstance(value, str) and (found := _WITH_UNIT.fullmatch(value.strip())):
        value, unit = found.groups()
    if (amount := number(value, decimal)) is None or not unit:
        return amount, False
    if dimension == "rate" and "B" in unit and not unit.isupper() and "bit" not in unit.lower():
        raise InputError(f'"{unit}" may mean bytes. Give the rate in bits, as in Mbit/s.')
    if unit.lower() not in UNITS[dimension] or (dimension == "rate" and unit.endswith("B/S")):
        examples = {"rate": "Mbit/s or G", "time": "ms", "length": "km"}
        raise InputError(f"{shown(unit)} is not a unit of {dimension}, such as {examples[dimension]}")
    return float(Exact(repr(amount)) * Exact(UNITS[dimension][unit.lower()])), True


def decimal_mark(cells: Iterable[str]) -> set[Decimal]:
    """The marks that these cells show to be decimal ones."""
    marks: set[Decimal] = set()
    for cell in cells:
        if "." in cell or "," in cell:
            text = _tidy(found[1] if (found := _WITH_UNIT.fullmatch(cell)) else cell)
            if _DOUBTFUL.fullmatch(text):
                continue
            if (grouped := _GROUPED.fullmatch(text)) and not grouped[3]:
                marks |= {"," if grouped["gap"] == "." else "."} if grouped["gap"] in ".," else set()
            elif grouped or _PLAIN.fullmatch(text.replace(",", ".")):
                marks.add("," if text.rfind(",") > text.rfind(".") else ".")
    return marks
