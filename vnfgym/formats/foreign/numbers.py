"""Parse the numbers of imported files as people write them: "1,234.5", "1.234,5", "2,5 Gbit/s", "NA", "unlimited".

Only a number such as 1.234 or 1,234 is ambiguous: its mark may be a decimal mark or may group thousands. The argument
`decimal` settles that, and if it is `None` such a number is refused.

Positive infinity is read as `None`, like an empty cell, because a problem instance takes `None` for no limit.
"""

import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from math import inf, isnan
from typing import Literal

from vnfgym.formats.foreign.parsed import DecimalMark
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

Dimension = Literal["rate", "time", "length"]

# The factor from bit/s with each prefix to Mbit/s. Units are looked up in lower case, so "m" is mega.
_RATE_PREFIXES = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
_RATE_SUFFIXES = ("bit/s", "bits/s", "bps", "b/s", "bit", "be")  # "be" as in 10 GbE
_RATE_UNITS = {prefix + suffix: factor for prefix, factor in _RATE_PREFIXES.items() for suffix in _RATE_SUFFIXES}
_RATE_UNITS |= {prefix: factor for prefix, factor in _RATE_PREFIXES.items() if prefix}  # as in 10G

UNITS: dict[Dimension, dict[str, str]] = {
    "rate": _RATE_UNITS,
    "time": {
        "s": "1e3",
        "sec": "1e3",
        "ms": "1",
        "us": "1e-3",
        "\N{MICRO SIGN}s": "1e-3",
        "\N{GREEK SMALL LETTER MU}s": "1e-3",
        "ns": "1e-6",
    },
    "length": {"m": "1e-3", "km": "1", "mi": "1.609344", "miles": "1.609344"},
}
"""The factor from each unit, in lower case, to Mbit/s, ms or km. It is text, so that `Decimal` multiplies exactly."""

_EXAMPLE_UNITS = {"rate": "Mbit/s or G", "time": "ms", "length": "km"}  # for error messages

DASHES = "-\N{EN DASH}\N{EM DASH}"
_WORDS_FOR_INFINITY = {"unlimited", "inf", "+inf", "infinity", "\N{INFINITY}"}
_WORDS_FOR_NONE = {"", *DASHES, "na", "n/a", "nan", "null", "none", *_WORDS_FOR_INFINITY}

# East Asian keyboards type full-width digits and signs, which stand at a fixed distance from the ASCII ones.
_FULL_WIDTH_OFFSET = 0xFEE0
_TO_ASCII = {_FULL_WIDTH_OFFSET + code: code for code in b"0123456789+-.,"} | {ord("\N{MINUS SIGN}"): ord("-")}

# As in 1234.5 or 1e-3. Here and below, the bounds on lengths keep a huge cell from making a match slow.
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][-+]?[0-9]{1,3})?")
# As in 1.234 or 12,345.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# As in 1,234,567 or 1 234,5. The same separator stands between all groups, and the decimal mark differs from it.
# The separator may also be a straight or curly apostrophe, as in the Swiss 1'234.
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9][0-9]{0,2}(?P<separator>[., '\u2019])[0-9]{3}(?:(?P=separator)[0-9]{3})*)"
    r"(?:(?!(?P=separator))[.,](?P<fraction>[0-9]+))?"
)
# As in 2.5 Gbit/s or 3ms. A unit starts with a letter, and has no digits or spaces.
_WITH_UNIT = re.compile(r"(?P<number>.{0,99}[0-9.])\s*(?P<unit>[^\W\d_][^\s\d]{0,7})")
# What may stand between the numbers of a list, the surest first. A space before a unit separates nothing.
_LIST_SEPARATORS = [re.compile(r"->|[;|>\N{RIGHTWARDS ARROW}]"), re.compile(", "), re.compile(r" (?=[-+.0-9])")]


def parse_number(value: object, decimal: DecimalMark | None) -> float | None:
    """Return text or a number as a float. Return `None` for an empty value, NaN, infinity, or a word for those."""
    if isinstance(value, str):
        value = _parse_text(_tidied(value), decimal)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number, got {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError("this number is too large") from None
    return None if isnan(number) or number == inf else number


def parse_quantity(
    value: object, decimal: DecimalMark | None, dimension: Dimension, column_unit: str
) -> tuple[float | None, bool]:
    """Return the amount in Mbit/s, ms or km, and whether it had a unit. Without one it is returned as written.

    A unit in the value itself overrides `column_unit`, the unit in its column's name, which may be "".
    """
    unit = column_unit
    if isinstance(value, str) and (found := _WITH_UNIT.fullmatch(value.strip())):
        value, unit = found.groups()
    amount = parse_number(value, decimal)
    if amount is None or not unit:
        return amount, False

    # A capital B, as in MB/s, may mean bytes, so the first test refuses it. That test lets through MBit/s, and any unit
    # that is all capitals, such as GBPS. Of the latter, the second test still refuses those that end in B/S.
    if dimension == "rate" and "B" in unit and not unit.isupper() and "bit" not in unit.lower():
        raise InputError(f'"{unit}" may mean bytes. Give the rate in bits, as in Mbit/s.')
    if unit.lower() not in UNITS[dimension] or (dimension == "rate" and unit.endswith("B/S")):
        raise InputError(f"{shown(unit)} is not a unit of {dimension}, such as {_EXAMPLE_UNITS[dimension]}")
    factor = UNITS[dimension][unit.lower()]
    return float(Decimal(repr(amount)) * Decimal(factor)), True


def split_numbers(given: object, count: int) -> list[object]:
    """Return the items of a list, or of text such as "4 2 0", "4; 2,5", "[4, 2]" or "1 Gbit/s > 500 Mbit/s".

    A comma with no space after it separates items only if nothing else does, and the expected `count` is not 1.
    """
    if not isinstance(given, str):
        return list(given) if isinstance(given, list | tuple) else [given]
    text = _tidied(given).strip("[]() ")
    for separator in _LIST_SEPARATORS:
        if separator.search(text):
            return list(separator.split(text))
    return [text] if count == 1 else list(text.split(","))


def is_number(cell: str) -> bool:
    """Return whether the cell is a finite number without a unit."""
    try:
        return parse_number(cell, ".") is not None
    except InputError:
        return False


def is_unit(cell: str) -> bool:
    """Return whether the cell is only a unit, as in `ms` or `[Gbit/s]`."""
    return any(cell.strip("()[] ").lower() in units for units in UNITS.values())


def is_infinite(value: object) -> bool:
    """Return whether the value is infinity or a word for it."""
    if isinstance(value, str):
        return value.strip().casefold() in _WORDS_FOR_INFINITY
    return value == inf


def decimal_marks(cells: Iterable[str]) -> set[DecimalMark]:
    """Return the decimal marks for which these cells give evidence: none, one, or in an inconsistent file both."""
    marks = {_evident_mark(cell) for cell in cells if "." in cell or "," in cell}
    return {mark for mark in marks if mark is not None}


def _evident_mark(cell: str) -> DecimalMark | None:
    """Return the decimal mark that the cell proves: a comma for "2,5" or "1.234.567", and `None` for "1,234".

    The cell must have a point or a comma.
    """
    with_unit = _WITH_UNIT.fullmatch(cell)
    text = _tidied(with_unit["number"] if with_unit else cell)
    if _AMBIGUOUS.fullmatch(text):
        return None
    grouped = _GROUPED.fullmatch(text)
    if grouped and not grouped["fraction"]:  # the mark that groups thousands is not the decimal one
        other_mark: dict[str, DecimalMark] = {".": ",", ",": "."}
        return other_mark.get(grouped["separator"])
    if grouped or _PLAIN.fullmatch(text.replace(",", ".")):
        # With both marks, as in 1.234,5, the last is the decimal one.
        return "," if text.rfind(",") > text.rfind(".") else "."
    return None


def _tidied(text: str) -> str:
    """Return the text with ASCII digits and signs, and with single spaces."""
    return " ".join(text.translate(_TO_ASCII).split())


def _parse_text(text: str, decimal: DecimalMark | None) -> float | None:
    if text.casefold() in _WORDS_FOR_NONE:
        return None
    plain = _without_grouping(text, decimal).replace(",", ".")
    if not _PLAIN.fullmatch(plain):
        raise InputError(f"expected a number, got {shown(text)}")
    number = float(plain)
    if abs(number) == inf:
        raise InputError(f"{shown(text)} is too large")
    return number


def _without_grouping(text: str, decimal: DecimalMark | None) -> str:
    """Remove the separators between groups of thousands. A whole number may gain a final point, as in "1234567."."""
    if _AMBIGUOUS.fullmatch(text):
        mark = "," if "," in text else "."
        as_fraction = text.replace(mark, ".")
        as_thousands = text.replace(mark, "")
        if decimal is None:
            raise InputError(
                f'"{text}" may be {as_fraction} or {as_thousands}, and no other number tells. '
                'Name the decimal mark: --decimal "." or --decimal ",".'
            )
        return as_fraction if mark == decimal else as_thousands
    if grouped := _GROUPED.fullmatch(text):
        whole = grouped["whole"].replace(grouped["separator"], "")
        return f"{whole}.{grouped['fraction'] or ''}"
    return text
