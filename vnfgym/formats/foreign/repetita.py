"""REPETITA's `.graph` and `.demands` files (Gay, Schaus and Vissicchio, 2017).

A section is its name and count, a line of column names, and a line for each item. Links are one-way. Links and demands
give their ends as positions in the list of nodes, from 0. Rates are in kbit/s and delays in microseconds.
"""

import re
from dataclasses import dataclass, field

from vnfgym.formats.foreign.parsed import Kind, Listing, Record, Table, counted, some
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError

START = re.compile(
    r"^[^\S\n]*(?:NODES|EDGES|DEMANDS)(?:[^\S\n]+[0-9]+)?(?:\s|#[^\n]*)++label\s+(?:x|src)\s", re.MULTILINE
)

_SECTION = re.compile(r"(NODES|EDGES|DEMANDS)(?:\s+([0-9]{1,18}))?")
_KINDS: dict[str, Kind] = {"NODES": "node", "EDGES": "link", "DEMANDS": "demand"}
_WITH_UNIT = {"bw": "bw (kbit/s)", "delay": "delay (us)"}


@dataclass
class _Section:
    name: str
    line: int
    count: int | None  # if the file says
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # each with its line; the first names the columns


def read_repetita(file: str, text: str) -> Listing:
    require_within("values", 6 * text.count("\n"))
    listing = Listing("REPETITA", {"link": Table(file)}, directed=True, ends_are_ids=True)
    for section in _sections(text):
        listing.tables[_KINDS[section.name]] = Table(file, _records(section))
    return listing


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line_number, whole in enumerate(text.split("\n"), 1):
        line = whole.strip()
        if found := _SECTION.fullmatch(line):
            if any(section.name == found[1] for section in sections):
                raise InputError(f"line {line_number}: there is a second section {found[1]}")
            sections.append(_Section(found[1], line_number, int(found[2]) if found[2] else None))
        elif line and not line.startswith("#"):
            if not sections:
                raise InputError(f"line {line_number}: expected NODES, EDGES or DEMANDS, got {some([line])}")
            sections[-1].rows.append((line_number, line.split()))
    return sections


def _records(section: _Section) -> list[Record]:
    kind = _KINDS[section.name]
    if not section.rows or section.rows[0][1][0] != "label":
        raise InputError(f"line {section.line}: expected the names of the columns after {section.name}, from label on")
    (_, header), *rows = section.rows
    require_within(f"{kind}s", len(rows))
    if section.count not in (None, len(rows)):
        raise InputError(
            f"line {section.line}: {section.name} announces {section.count}, but has {counted(len(rows), 'line')}. "
            "The file may be cut short."
        )
    names = [_WITH_UNIT.get(name, name) for name in header]
    records = []
    for index, (line, cells) in enumerate(rows):
        if len(cells) != len(names):
            raise InputError(f"line {line}: expected {' '.join(header)}, got {counted(len(cells), 'value')}")
        values = dict(zip(names, cells, strict=True))
        if kind == "node":
            values["id"] = str(index)
        elif kind == "demand":
            values["id"] = values.pop("label")
        records.append(Record(f"line {line}", values))
    return records
