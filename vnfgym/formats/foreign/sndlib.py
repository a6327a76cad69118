"""Read the network and demand-matrix files of SNDlib, the Survivable Network Design Library, as text or as XML.

The native text has sections of lines in brackets:

    NODES ( ... )      Bern ( 7.45 46.95 )
    LINKS ( ... )      L1 ( Bern Basel ) 40.00 0.00 0.00 0.00 ( 160.00 3290.00 )
    DEMANDS ( ... )    D1 ( Bern Basel ) 1 195.00 UNLIMITED

A link has its pre-installed capacity, three costs, and a list of *modules*: amounts of capacity that can be bought,
each with its cost. A demand has a *routing unit*, a *value* and a limit on its hops. Its rate is unit times value.

SNDlib's problem is to buy link capacity, so its modules, costs, hop limits and admissible paths have no meaning here.
Notes tell the user that they are not used. Each item becomes a `Record` of its place in the file and its raw values,
and a later step converts those. `require_within(name, count)` refuses a count that is over the size limit of that name.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from vnfgym.formats.foreign.numbers import parse_number
from vnfgym.formats.foreign.parsed import Coordinates, Kind, ParsedFile, Record, Table
from vnfgym.formats.foreign.wording import counted
from vnfgym.formats.foreign.xml_tree import Element
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

# The line that opens a section, as in "NODES (".
SECTION = re.compile(r"^[^\S\n]*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)[^\S\n]*\(", re.MULTILINE | re.IGNORECASE)

_VALUES_PER_LINE = 8  # an estimate, for the limit on a file's size


class _LineFormat(NamedTuple):
    """The form of the lines in one section of the native text."""

    kind: Kind  # what each line describes: "node", "link" or "demand"
    description: str  # for an error message
    pattern: re.Pattern[str]  # its named groups become the record's values


# The patterns match lines like those in the module's docstring. `[^\s()]+` is one word or number. `_ENDS` is the start
# of a link or demand, as in "L1 ( Bern Basel )".
_ENDS = r"(?P<id>[^\s()]+)\s*\(\s*(?P<source>[^\s()]+)\s+(?P<target>[^\s()]+)\s*\)"
_RESERVED = r"(?:\s*\(\s*\))*"  # empty lists that the specification keeps for a later version
_LINE_FORMATS = {
    "NODES": _LineFormat(
        "node",
        "NAME ( LONGITUDE LATITUDE )",
        re.compile(r"(?P<id>[^\s()]+)(?:\s*\(\s*(?:(?P<x>[^\s()]+)\s+(?P<y>[^\s()]+)\s*)?\))?" + _RESERVED),
    ),
    "LINKS": _LineFormat(
        "link",
        "ID ( SOURCE TARGET ) CAPACITY and three costs ( MODULES )",
        re.compile(_ENDS + r"\s*(?P<capacity>[^\s()]+)(?:\s+[^\s()]+){3}\s*(?:\([^()]*\))?" + _RESERVED),
    ),
    "DEMANDS": _LineFormat(
        "demand",
        "ID ( SOURCE TARGET ) UNIT VALUE HOPS",
        re.compile(_ENDS + r"\s*(?P<unit>[^\s()]+)\s+(?P<rate>[^\s()]+)\s+(?P<hops>[^\s()]+)" + _RESERVED),
    ),
}

# In XML: the path of tags to the elements of each kind, and from such an element to each of its values.
_XML_ELEMENTS: dict[Kind, str] = {
    "node": "networkStructure/nodes/node",
    "link": "networkStructure/links/link",
    "demand": "demands/demand",
}
_XML_VALUES: dict[Kind, dict[str, str]] = {
    "node": {"x": "coordinates/x", "y": "coordinates/y"},
    "link": {"source": "source", "target": "target", "capacity": "preInstalledModule/capacity"},
    "demand": {
        "source": "source",
        "target": "target",
        "unit": "routingUnit",
        "rate": "demandValue",
        "hops": "maxPathLength",
    },
}
# What each value of the attribute coordinatesType says that the nodes' positions are.
_XML_COORDINATES: Mapping[str, Coordinates] = {"geographical": "degrees", "pixel": "plane"}


def read_native(file: str, text: str) -> ParsedFile:
    """Read a file in SNDlib's native text format."""
    parsed = _with_empty_tables(file, "SNDlib native text")
    has_paths = False
    for section, lines in _sections(text):
        if section == "ADMISSIBLE_PATHS" and lines:
            has_paths = True
        if section not in _LINE_FORMATS:
            continue
        kind, description, pattern = _LINE_FORMATS[section]
        require_within(f"{kind}s", len(lines))
        for line_number, line in lines:
            found = pattern.fullmatch(line)
            if found is None:
                raise InputError(f"line {line_number}: expected {description}, got {shown(line)}")
            values = {name: value for name, value in found.groupdict().items() if value is not None}
            parsed.tables[kind].records.append(Record(f"line {line_number}", values))
    _interpret(parsed, has_paths)
    return parsed


def _sections(text: str) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """Yield the name of each section with its lines, which are numbered and have no comments."""
    require_within("values", _VALUES_PER_LINE * text.count("\n"))
    section = ""  # the name of the open section
    opening_line = 0
    lines: list[tuple[int, str]] = []
    depth = 0  # of brackets inside the section; only those of admissible paths span several lines
    for line_number, raw_line in enumerate(text.split("\n"), 1):
        line = raw_line.partition("#")[0].strip()
        if not section:
            if not line or line.startswith("?"):  # "?SNDlib native format" heads a file
                continue
            found = SECTION.match(line)
            if found is None:
                raise InputError(f"line {line_number}: expected a section such as NODES (, got {shown(line)}")
            section = found[1].upper()
            opening_line = line_number
            lines = []
            depth = 0
            line = line[found.end() :].strip()

        if line == ")" and depth <= 0:
            yield section, lines
            section = ""
        elif line:
            if section == "ADMISSIBLE_PATHS":
                depth += line.count("(") - line.count(")")
            lines.append((line_number, line))
    if section:
        raise InputError(f"line {opening_line}: the section {section} has no closing ). The file may be cut short.")


def read_xml(file: str, root: Element) -> ParsedFile:
    """Read a file in SNDlib's XML format, whose root is <network>. `parse_xml` has checked the size limits."""
    parsed = _with_empty_tables(file, "SNDlib XML")
    for nodes in root.find_all("networkStructure", "nodes"):
        parsed.coordinates = _XML_COORDINATES.get(nodes.attributes.get("coordinatesType", "").lower())
    for kind, element_path in _XML_ELEMENTS.items():
        for element in root.find_all(*element_path.split("/")):
            values = {"id": element.attributes.get("id")}
            for name, value_path in _XML_VALUES[kind].items():
                for found in element.find_all(*value_path.split("/")):
                    values[name] = found.text
            parsed.tables[kind].records.append(Record(element.place, values))
    _interpret(parsed, has_paths=bool(root.find_all("demands", "demand", "admissiblePaths")))
    return parsed


def _with_empty_tables(file: str, format_name: str) -> ParsedFile:
    return ParsedFile(format_name, {"node": Table(file), "link": Table(file), "demand": Table(file)})


def _interpret(parsed: ParsedFile, has_paths: bool) -> None:
    """Replace SNDlib's own conventions by those that all formats share, and note what is not used."""
    links = parsed.tables["link"].records
    demands = parsed.tables["demand"].records
    _interpret_links(links, parsed.notes)
    _interpret_demands(demands, parsed.notes)
    if has_paths:
        parsed.notes.append("The admissible paths are not used: a demand may take any route.")
    if demands:
        parsed.notes.append("Each demand goes one way, from its source to its target.")


def _interpret_links(links: list[Record], notes: list[str]) -> None:
    """Remove the links' ids, which vnfgym does not use, and their capacities of 0.

    In SNDlib 0 means that the capacity is yet to be bought. Kept as a limit, it would make the link unusable.
    """
    num_unbuilt = 0
    for index, link in enumerate(links):
        values = _values_without(link, "id")
        if _number_in(link, "capacity", default=0.0) == 0:
            values.pop("capacity", None)
            num_unbuilt += 1
        links[index] = Record(link.place, values)
    if num_unbuilt:
        notes.append(f"{counted(num_unbuilt, 'link')} with no pre-installed capacity: not built yet, so no limit.")
    if links:
        notes.append("The modules that could be added to links, and the links' costs, are not used.")


def _interpret_demands(demands: list[Record], notes: list[str]) -> None:
    """Multiply each demand's value by its routing unit, and remove the hop limits."""
    num_scaled = 0
    num_hop_limited = 0
    for index, demand in enumerate(demands):
        values = _values_without(demand, "unit", "hops")
        unit = _number_in(demand, "unit", default=1.0)
        if unit != 1:
            values["rate"] = unit * _number_in(demand, "rate", default=0.0)
            num_scaled += 1
        if _number_in(demand, "hops", default=0.0) > 0:
            num_hop_limited += 1
        demands[index] = Record(demand.place, values)
    if num_scaled:
        notes.append(f"{counted(num_scaled, 'demand')} with a routing unit: the rate is the unit times the value.")
    if num_hop_limited:
        count = counted(num_hop_limited, "demand")
        notes.append(f"{count} with a hop limit, which is not used: a route may be longer.")


def _number_in(record: Record, name: str, default: float) -> float:
    """Return the record's number of this name, or the default if it is missing or UNLIMITED."""
    try:
        number = parse_number(record.values.get(name), decimal=".")
    except InputError as error:
        raise InputError(f"{record.place}: {name}: {error}") from None
    return default if number is None else number


def _values_without(record: Record, *names: str) -> dict[str, Any]:
    return {name: value for name, value in record.values.items() if name not in names}
