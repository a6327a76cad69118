"""Read the `.graph` and `.demands` files of REPETITA, a traffic-engineering benchmark (Gay and others, 2017).

A section is its name and count, a line of column names, and a line for each item. Links are one-way. Links and demands
give their ends as positions in the list of nodes, from 0. `bw` is a link's capacity or a demand's rate, in kbit/s.
Delays are in microseconds.

    NODES 2
    label x y
    Bern 7.45 46.95
    Basel 7.59 47.56

    EDGES 1
    label src dest weight bw delay
    edge_0 0 1 10 40000 350

A `.demands` file has the section DEMANDS, with the columns label, src, dest and bw. Each item becomes a `Record` of its
place in the file and its raw values, and a later step converts those. `require_within(name, count)` refuses a count
that is over the size limit of that name.
"""

import re
from dataclasses import dataclass, field

from vnfgym.formats.foreign.parsed import Kind, ParsedFile, Record, Table
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError

# `reading.py` recognises a file by a line such as "NODES 2", followed after any comments by "label x" or "label src".
START = re.compile(
    r"^[^\S\n]*(?:NODES|EDGES|DEMANDS)(?:[^\S\n]+[0-9]+)?(?:\s|#[^\n]*)++label\s+(?:x|src)\s", re.MULTILINE
)

_SECTION = re.compile(r"(NODES|EDGES|DEMANDS)(?:\s+([0-9]{1,18}))?")
_KINDS: dict[str, Kind] = {"NODES": "node", "EDGES": "link", "DEMANDS": "demand"}
_WITH_UNIT = {"bw": "bw (kbit/s)", "delay": "delay (us)"}  # a later step takes a column's unit from its name
_VALUES_PER_LINE = 6  # the cells in a line of EDGES, from which the number of values in a file is estimated


@dataclass
class _Section:
    name: str  # NODES, EDGES or DEMANDS
    line: int  # the number of the line that has that name
    count: int | None  # the number of items that the file announces, if it does
    # The line number and the cells of each line. The first has the names of the columns.
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_repetita(file: str, text: str) -> ParsedFile:
    """Return the nodes and links of a `.graph` file, or the demands of a `.demands` file."""
    require_within("values", _VALUES_PER_LINE * text.count("\n"))
    # Every network file must give a table of links, if only an empty one. `ends_are_ids` says that demands refer to
    # nodes by their ids, which here are their positions, and not by their labels.
    parsed = ParsedFile("REPETITA", {"link": Table(file)}, directed=True, ends_are_ids=True)
    for section in _sections(text):
        parsed.tables[_KINDS[section.name]] = Table(file, _records(section))
    return parsed


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line_number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if found := _SECTION.fullmatch(line):
            name, count = found.groups()
            if any(section.name == name for section in sections):
                raise InputError(f"line {line_number}: there is a second section {name}")
            sections.append(_Section(name, line_number, int(count) if count else None))
        elif line and not line.startswith("#"):
            if not sections:
                raise InputError(f"line {line_number}: expected NODES, EDGES or DEMANDS, got {first_few([line])}")
            sections[-1].rows.append((line_number, line.split()))
    return sections


def _records(section: _Section) -> list[Record]:
    """Return the section's items. A node's id is its position, by which links and demands refer to it."""
    kind = _KINDS[section.name]
    _, header = section.rows[0] if section.rows else (0, [])
    if header[:1] != ["label"]:
        raise InputError(f"line {section.line}: expected the names of the columns after {section.name}, from label on")
    rows = section.rows[1:]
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
