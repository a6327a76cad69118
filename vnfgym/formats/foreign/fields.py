"""Convert the records of an imported file to the fields of an instance's nodes, links, functions and demands.

A record has the file's own attribute names, and often text for its values: {"Speed": "2,5 Gbit/s"}. The result is a
`Part`, with the instance's names and plain numbers: {"capacity": 2500.0}. Notes tell the user how each column was read.

A table's `kind` is "node", "link", "function" or "demand". `vnfgym.problem.parts` defines the fields of each. A
demand's *chain* lists the network functions that its traffic must pass, such as NAT and FW (a firewall). An *instance*
is the whole problem that these parts make up. It validates them later.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from vnfgym.formats.foreign.attributes import Column, Renaming, match_columns
from vnfgym.formats.foreign.numbers import Dimension, is_infinite, parse_number, parse_quantity, split_numbers
from vnfgym.formats.foreign.parsed import DecimalMark, Kind, Record, Table
from vnfgym.formats.foreign.resources import split_size, unit_in_header
from vnfgym.formats.foreign.wording import counted
from vnfgym.formats.limits import require_within
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import LARGEST, shown

# The fields that may have a unit, with what each measures. Such a value is converted to the base unit below.
_DIMENSIONS: dict[str, Dimension] = {
    "capacity": "rate",
    "reverse_capacity": "rate",
    "rate": "rate",
    "rates": "rate",
    "latency": "time",
    "delay": "time",
    "max_latency": "time",
    "length": "length",
}
_BASE_UNITS = {"rate": "Mbit/s", "time": "ms", "length": "km"}

_NAME_FIELDS = ("id", "label", "source", "target")  # read as text, even if they look like numbers
# The fields that are upper limits. Only these may be infinite, which leaves the field unset and so means no limit.
_LIMIT_FIELDS = ("capacity", "reverse_capacity", "cpu", "slots", "max_per_node", "max_sites", "max_latency", "duration")
_SIGNED_FIELDS = ("longitude", "latitude", "x", "y")  # the only numbers that may be negative

_TRUE_WORDS = ("true", "yes", "y", "1", "wahr")  # the last is what a German spreadsheet writes
_FALSE_WORDS = ("false", "no", "n", "0", "falsch")
_SAVETXT_NUMBER = re.compile(r"[0-9]\.[0-9]{18}e\+[0-9]{2}")  # numpy.savetxt writes 7 as 7.000000000000000000e+00
# What may stand between the names of a list: a comma, a semicolon, a bar or an arrow.
_NAME_SEPARATOR = re.compile(r"\s*(?:[,;|>\N{RIGHTWARDS ARROW}]|->)\s*")
_MAX_POSITION_DIGITS = 8  # of an index into a chain; a longer one stays text, which the instance later refuses
_MAX_UNUSED_LISTED = 30  # the attribute names that one note lists


class Part(NamedTuple):
    """A node, link, function or demand that is not validated yet."""

    place: str  # where it was read, as in "links.csv: line 7"
    fields: dict[str, Any]  # only those that the file gives


class ConvertedTable(NamedTuple):
    parts: list[Part]  # one for each record
    notes: list[str]  # sentences for the user on how the columns were read
    in_mbits: bool  # whether its rates or capacities came with units, and so were converted to Mbit/s
    resource_units: list["ResourceUnit"]  # of each column of a resource that has an amount above 0


class ResourceUnit(NamedTuple):
    resource: str
    column: str  # in words, as in "RAM of nodes"
    unit: str  # "GB" for any size, since those are converted; any other unit as its header gives it; or ""


def convert_table(kind: Kind, table: Table, renamed: Renaming, decimal: DecimalMark | None) -> ConvertedTable:
    """Convert every record of a table.

    `renamed` has the column names that the user gave with --map, by kind and field. `decimal` is the decimal mark that
    the user gave, if any.
    """
    converter = _Converter(kind, table, renamed.as_extended() if table.is_version_2 else renamed, decimal)
    parts = [converter.convert(record) for record in table.records]
    converter.refuse_mixed_units()
    in_mbits = any(_DIMENSIONS.get(field) == "rate" for field in converter.with_unit)
    return ConvertedTable(parts, converter.notes(), in_mbits, converter.resource_units())


class _Converter:
    """Converts the records of one table, and remembers what the notes will need."""

    def __init__(self, kind: Kind, table: Table, renamed: Renaming, decimal: DecimalMark | None) -> None:
        self.kind = kind
        self.table = table
        self.renamed = renamed
        self.resource_fields = renamed.resource_fields[kind]  # those such as "memory_per_rate", which fill a map
        self.decimal = decimal or table.decimal
        # The file's own names of all the columns, in order of appearance.
        self.names = list(dict.fromkeys(name for record in table.records for name in record.values))
        # For each field that the file has, its column: the `name` there, and any `unit` in it, as in "Delay (ms)".
        self.columns = match_columns(kind, self.names, renamed)
        # Lists have an item for each position of the chain, and a resource adds to its map, so those are read last.
        self.reading_order = sorted(self.columns, key=lambda field: field == "rates" or field in self.resource_fields)
        # Refuse a --map option that names a column which the file lacks.
        for field, name in renamed[kind].items():
            if name and table.records and field not in self.columns:
                raise InputError(f"{table.file}: {kind}.{field}: {unknown(f'attribute of {kind}s', name, self.names)}")

        # For each field, the place of its first value that has a unit, and of its first that has none.
        self.with_unit: dict[str, str] = {}
        self.without_unit: dict[str, str] = {}
        self.words_for_none: Counter[str] = Counter()  # counts cells such as "NA" or "unlimited", by column name

    def convert(self, record: Record) -> Part:
        part = Part(self.table.place(record), dict.fromkeys(self.renamed.free_ends(self.kind)))
        for field in self.reading_order:
            column = self.columns[field]
            given = record.values.get(column.name)
            if self.kind == "demand" and field in ("source", "target") and given is None:
                if column.name in record.values:  # JSON's null is a free end, while a missing cell is a fault.
                    part.fields[field] = None
                continue
            try:
                value, has_unit = self.convert_cell(field, given, column, part)
            except InputError as error:
                raise InputError(f"{part.place}: {column.name}: {error}") from None
            if value is not None:
                self.store(field, value, part)
                if any(value) if isinstance(value, list) else value:  # 0 is the same in any unit
                    first_places = self.with_unit if has_unit else self.without_unit
                    first_places.setdefault(field, part.place)
            elif isinstance(given, str) and given.strip():
                self.words_for_none[column.name] += 1

        for field in self.renamed.required(self.kind):  # such as a link's source and target
            may_be_empty = field == "rate" and field in self.columns  # a demand with a blank rate is left out later
            if field not in part.fields and not may_be_empty:
                may_be_free = self.kind == "demand" and field != "rate"
                hint = ". To leave it free, write *." if may_be_free else ""
                raise InputError(f"{part.place}: this {self.kind} has no {field}{hint}")
        return part

    def convert_cell(self, field: str, given: Any, column: Column, part: Part) -> tuple[Any, bool]:
        """Return the cell's value, or `None` if it is not given, and whether it had a unit."""
        if field == "rates":
            return _convert_rates(given, self.decimal, column.unit, part)
        if field not in self.resource_fields:
            return _convert_value(field, given, self.decimal, column.unit)
        unit = column.unit or unit_in_header(column.name, self.resource_fields[field].resource)
        if self.kind == "demand":
            return _convert_needs(given, self.decimal, unit, part)
        return _convert_resource(given, self.decimal, unit, is_limit=self.kind == "node")

    def store(self, field: str, value: Any, part: Part) -> None:
        """Set the part's field, or its entry in a map by resource. A need of 0 gets no entry."""
        if field not in self.resource_fields:
            part.fields[field] = value
            return
        resource, map_name, _ = self.resource_fields[field]
        try:
            if self.kind == "demand" and any(value):
                needs = part.fields.get(map_name, [{}] * len(value))
                part.fields[map_name] = [
                    {**others, resource: amount} if amount else others
                    for others, amount in zip(needs, value, strict=True)
                ]
            elif self.kind == "node" or (self.kind == "function" and value):
                part.fields[map_name] = {**part.fields.get(map_name, {}), resource: value}
        except (TypeError, ValueError):  # The file also has the whole map, in some wrong form.
            name = self.columns[field].name
            raise InputError(f"{part.place}: {name} cannot be added to {shown(part.fields[map_name])}") from None

    def refuse_mixed_units(self) -> None:
        """Refuse a column of rates or sizes in which only some cells have a unit.

        A bare time or length is taken to be in ms or km, but a bare rate could be in any unit.
        """
        for field, place in self.with_unit.items():
            if field in self.without_unit and _DIMENSIONS.get(field) not in ("time", "length"):
                name = self.columns[field].name
                raise InputError(f"{self.without_unit[field]}: {name} has no unit here, but has one at {place}")
        for bare, other in (("rate", "rates"), ("rates", "rate")):
            if bare in self.without_unit and other in self.with_unit:
                names = self.columns[bare].name, self.columns[other].name
                raise InputError(f"{self.without_unit[bare]}: {names[0]} has no unit, but {names[1]} has one")

    def resource_units(self) -> list[ResourceUnit]:
        """Return the unit of each column of a resource, since those of all tables must agree."""
        resources = {field: column.resource for field, column in self.resource_fields.items()}
        if self.kind == "node":
            resources["cpu"] = "cpu"
        return [
            ResourceUnit(
                resources[field], f"{column.name} of {self.kind}s", "GB" if field in self.with_unit else column.unit
            )
            for field, column in self.columns.items()
            if field in resources and (field in self.with_unit or field in self.without_unit)
        ]

    def notes(self) -> list[str]:
        """Say which column became which field, in which unit, and which columns were not used."""
        kind = self.kind
        notes = []
        for field, column in self.columns.items():
            if column.name.lower() != field:
                notes.append(f"{column.name} of {kind}s is read as {field}.")
        for field in self.with_unit:
            unit = "GB, of 1,024 MB each" if field in self.resource_fields else _BASE_UNITS[_DIMENSIONS[field]]
            notes.append(f"{self.columns[field].name} of {kind}s is converted to {unit}.")
        for field in self.without_unit:
            if _DIMENSIONS.get(field) in ("time", "length"):
                unit = _BASE_UNITS[_DIMENSIONS[field]]
                notes.append(f"{self.columns[field].name} of {kind}s has no unit, and is taken to be in {unit}.")
        for name, count in self.words_for_none.items():
            notes.append(f"{name} of {counted(count, kind)} is a word for none, and so is not set.")

        used = {column.name for column in self.columns.values()}
        unused = [name for name in self.names if name not in used]
        if unused:
            listed = [shown(name) for name in unused[:_MAX_UNUSED_LISTED]]
            if len(unused) > _MAX_UNUSED_LISTED:
                listed.append("...")
            notes.append(f"Not used, of {kind}s: {', '.join(listed)}.")
            if_extended = match_columns(kind, self.names, self.renamed.as_extended()).values()
            if readable := [shown(column.name) for column in if_extended if column.name in unused]:
                notes.append(f"To read {', '.join(readable)} of {kind}s, give --extended.")
        return notes


def _convert_value(field: str, given: Any, decimal: DecimalMark | None, column_unit: str) -> tuple[Any, bool]:
    """Return the field's value, or `None` if it is not given, and whether it had a unit.

    `decimal` is the decimal mark, or `None` if it is unknown. `column_unit` is the unit in the column's name, or "".
    """
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if given is None:
        return None, False
    if isinstance(given, str) and not given.strip():
        blank = () if field == "chain" else None  # a blank chain is not missing: the demand needs no functions
        return blank, False
    if field in _NAME_FIELDS:
        return _parse_name(given) or None, False
    if field in _PARSERS:
        return _PARSERS[field](given), False
    # A function's cost and delay may differ by node, as in {"Bern": 2, "Basel": 3}.
    if field in ("install_cost", "delay") and isinstance(given, Mapping):
        return {_parse_name(node): amount for node, amount in given.items()}, False
    return _convert_amount(field, given, decimal, column_unit)


def _convert_amount(field: str, given: Any, decimal: DecimalMark | None, column_unit: str) -> tuple[float | None, bool]:
    """Return a numeric field's value in its base unit, and whether it had a unit."""
    if field not in _LIMIT_FIELDS and is_infinite(given):
        raise InputError(f"expected a finite number, got {shown(given)}")
    if field in _DIMENSIONS:
        amount, has_unit = parse_quantity(given, decimal, _DIMENSIONS[field], column_unit)
    else:
        amount = parse_number(given, decimal)
        has_unit = False
    if amount is not None and abs(amount) > LARGEST:  # a cap that keeps products of amounts from overflowing
        raise InputError(f"expected a number of at most {LARGEST:g}, got {shown(given)}")
    if amount is not None and amount < 0 and field not in _SIGNED_FIELDS:
        raise InputError(f"expected a number of at least 0, got {shown(given)}")
    return amount, has_unit


def _convert_resource(
    given: Any, decimal: DecimalMark | None, column_unit: str, is_limit: bool = False
) -> tuple[float | None, bool]:
    """Return an amount of a resource, in GB if it has a unit of size, and whether it has."""
    number, factor = split_size(given, column_unit)
    # Like a node's cpu, a limit may be infinite.
    amount, _ = _convert_value("cpu" if is_limit else "need", number, decimal, column_unit="")
    if amount is None or factor is None:
        return amount, False
    return amount * factor, True


def _convert_needs(given: Any, decimal: DecimalMark | None, column_unit: str, demand: Part) -> tuple[Any, bool]:
    """Return a demand's need of one resource at each position of its chain, and whether the needs have a unit."""
    length = len(demand.fields.get("chain", ()))
    needs, has_unit = _convert_list(given, length, lambda item: _convert_resource(item, decimal, column_unit))
    if needs is not None and any(needs) and len(needs) != length:
        raise InputError(
            f"expected {counted(length, 'amount')}, one for each function of the chain, got {shown(given)}. "
            "Separate them by spaces."
        )
    return needs, has_unit


def _convert_rates(given: Any, decimal: DecimalMark | None, column_unit: str, demand: Part) -> tuple[Any, bool]:
    """Return a demand's rates along its chain, and whether they have a unit. The instance checks their number."""
    count = len(demand.fields.get("chain", ())) + 1
    return _convert_list(given, count, lambda item: _convert_value("rates", item, decimal, column_unit))


def _convert_list(
    given: Any, count: int, convert: Callable[[Any], tuple[float | None, bool]]
) -> tuple[list[float] | None, bool]:
    """Return a cell's amounts, of which `count` are expected, or `None` for none, and whether they have a unit."""
    items = [convert(item) for item in split_numbers(given.tolist() if isinstance(given, np.ndarray) else given, count)]
    amounts = [amount for amount, _ in items if amount is not None]
    if not amounts:
        return None, False
    if len(amounts) < len(items):
        raise InputError(f"expected a number in each place of the list, got {shown(given)}")
    have_units = {has_unit for amount, has_unit in items if amount}
    if len(have_units) > 1:
        raise InputError(f"only some numbers of {shown(given)} have a unit")
    return amounts, any(have_units)


def _parse_name(value: object) -> str:
    """Return an id as text, the same however it was typed or stored: 7, 7.0 and " 7" give "7". No value gives ""."""
    if value is None or (isinstance(value, float) and isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list | Mapping):  # such as the id [0, 1] of a grid's node, which becomes its JSON text
        return shown(value)
    text = str(value).strip().replace("\N{NO-BREAK SPACE}", " ").replace("\N{ZERO WIDTH SPACE}", "")
    if _SAVETXT_NUMBER.fullmatch(text) and float(text).is_integer():
        return _parse_name(float(text))
    if text.isascii():
        return text
    # An accented letter may be one code point or two, and NFC makes those equal. Encoding first turns half of a
    # surrogate pair, which JSON can hold but UTF-8 cannot, into "?".
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def _parse_flag(given: object) -> bool:
    word = _parse_name(given).lower()
    if word not in _TRUE_WORDS + _FALSE_WORDS:
        raise InputError(f"expected true or false, got {shown(given)}")
    return word in _TRUE_WORDS


def _parse_names(given: object) -> tuple[str, ...]:
    """Read a list of names, or text such as "NAT, FW" or "NAT > FW". Spaces separate only if nothing else does."""
    items: Sequence[object]
    if isinstance(given, str):
        text = " ".join(given.split()).strip("[]() ")
        words = _NAME_SEPARATOR.split(text) if _NAME_SEPARATOR.search(text) else text.split()
        items = [word.strip("'\" ") for word in words]
    elif isinstance(given, list | tuple):
        items = given
    else:
        items = [given]
    return tuple(name for name in map(_parse_name, items) if name)


def _parse_chain(given: object) -> tuple[str, ...]:
    names = _parse_names(given)
    require_within("functions in a chain", len(names))
    return names


def _parse_pairs(given: Any) -> Any:
    """Split text such as "NAT:FW FW:FW" into pairs. Leave any other value for the instance to validate.

    A demand's "conflicts" are such pairs: functions that it may not use on the same node.
    """
    if not isinstance(given, str):
        return given
    return [list(map(_parse_name, pair.split(":"))) for pair in _parse_names(given)]


def _parse_order(given: Any) -> Any:
    """Read the order in which a demand must pass its chain. Leave a value that is not text as it is.

    "total" is the order as listed, and "none" is any order. Pairs such as "0:2 1:2" say that the functions at
    positions 0 and 1 of the chain run no later than the one at position 2.
    """
    if not isinstance(given, str):
        return given
    if ":" not in given:
        return given.strip().lower()
    return [list(map(_parse_chain_position, pair)) for pair in _parse_pairs(given)]


def _parse_chain_position(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) <= _MAX_POSITION_DIGITS else text


def _parse_point(given: object) -> tuple[float, float] | None:
    """Read a node's position from a map with x and y, or from a list or text of two numbers. A third is ignored."""
    coordinates: Sequence[object]
    if isinstance(given, Mapping):
        coordinates = [given.get("x"), given.get("y")]
    elif isinstance(given, str):
        coordinates = _parse_names(given)
    elif isinstance(given, list | tuple):
        coordinates = given
    else:
        coordinates = [given]
    if len(coordinates) not in (2, 3):
        raise InputError(f"expected x and y, got {shown(given)}")
    x, _ = _convert_value("x", coordinates[0], decimal=".", column_unit="")
    y, _ = _convert_value("y", coordinates[1], decimal=".", column_unit="")
    return None if x is None or y is None else (x, y)


# The fields that are neither a name nor a number.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    # Maps by resource, as JSON and NetworkX hold them. The instance validates them.
    **dict.fromkeys(("resources", "per_rate", "per_use", "per_instance", "needs"), lambda given: given),
    "directed": _parse_flag,
    "shared": _parse_flag,
    "chain": _parse_chain,
    "hosts": _parse_names,  # the nodes that may run a function
    "conflicts": _parse_pairs,
    "order": _parse_order,
    "position": _parse_point,
}
