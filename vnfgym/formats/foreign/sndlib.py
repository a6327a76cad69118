"""SNDlib's network and demand-matrix files, as native text and as XML."""

import re
from collections.abc import Iterator
from typing import Any

from vnfgym.formats.foreign.numbers import number
from vnfgym.formats.foreign.parsed import Kind, Listing, Record, Table, counted
from vnfgym.formats.foreign.xml_tree import Element
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

SECTION = re.compile(r"^[^\S\n]*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)[^\S\n]*\(", re.MULTILINE | re.IGNORECASE)

_ENDS = r"(?P<id>[^\s()]+)\s*\(\s*(?P<source>[^\s()]+)\s+(?P<target>[^\s()]+)\s*\)"
_RESERVED = r"(?:\s*\(\s*\))*"  # empty lists that the specification keeps for a later version
_LINES: dict[str, tuple[Kind, str, re.Pattern[str]]] = {
    "NODES": (
        "node",
        "NAME ( LONGITUDE LATITUDE )",
        re.compile(r"(?P<id>[^\s()]+)(?:\s*\(\s*(?:(?P<x>[^\s()]+)\s+(?P<y>[^\s()]+)\s*)?\))?" + _RESERVED),
    ),
    "LINKS": (
        "link",
        "ID ( SOURCE TARGET ) CAPACITY and three costs ( MODULES )",
        re.compile(_ENDS + r"\s*(?P<capacity>[^\s()]+)(?:\s+[^\s()]+){3}\s*(?:\([^()]*\))?" + _RESERVED),
    ),
    "DEMANDS": (
        "demand",
        "ID ( SOURCE TARGET ) UNIT VALUE HOPS",
        re.compile(_ENDS + r"\s*(?P<unit>[^\s()]+)\s+(?P<rate>[^\s()]+)\s+(?P<hops>[^\s()]+)" + _RESERVED),
    ),
}


def read_native(file: str, text: str) -> Listing:
    listing, has_paths = _empty(file, "SNDlib native text"), False
    for section, lines in _sections(text):
        has_paths |= section == "ADMISSIBLE_PATHS" and bool(lines)
        if section in _LINES:
            kind, form, pattern = _LINES[section]
            require_within(f"{kind}s", len(lines))
            for line_number, line in lines:
                if not (found := pattern.fullmatch(line)):
                    raise InputError(f"line {line_number}: expected {form}, got {shown(line)}")
                values = {name: value for name, value in found.groupdict().items() if value is not None}
                listing.tables[kind].records.append(Record(f"line {line_number}", values))
    return _interpreted(listing, has_paths)


def _sections(text: str) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """Each with its lines, numbered and without comments."""
    require_within("values", 8 * text.count("\n"))
    section, lines, depth, opened = "", list[tuple[int, str]](), 0, 0
    for line_number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if not line or (not section and line.startswith("?")):
            continue
        if not section:
            if not (found := SECTION.match(line)):
                raise InputError(f"line {line_number}: expected a section such as NODES (, got {shown(line)}")
            section, lines, depth, opened, line = found[1].upper(), [], 0, line_number, line[found.end() :].strip()
        if line == ")" and depth <= 0:
            yield section, lines
            section = ""
        elif line:
            depth += line.count("(") - line.count(")") if section == "ADMISSIBLE_PATHS" else 0
            lines.append((line_number, line))
    if section:
        raise InputError(f"line {opened}: the section {section} has no closing ). The file may be cut short.")


def read_xml(file: str, root: Element) -> Listing:
    listing = _empty(file, "SNDlib XML")
    for nodes in root.at("networkStructure", "nodes"):
        kind = nodes.attributes.get("coordinatesType", "").lower()
        listing.coordinates = "degrees" if kind == "geographical" else "plane" if kind == "pixel" else None
    ends = {"source": ("source",), "target": ("target",)}
    parts: dict[Kind, tuple[tuple[str, ...], dict[str, tuple[str, ...]]]] = {
        "node": (("networkStructure", "nodes", "node"), {"x": ("coordinates", "x"), "y": ("coordinates", "y")}),
        "link": (("networkStructure", "links", "link"), {**ends, "capacity": ("preInstalledModule", "capacity")}),
        "demand": (
            ("demands", "demand"),
            {**ends, "unit": ("routingUnit",), "rate": ("demandValue",), "hops": ("maxPathLength",)},
        ),
    }
    for part, (path, fields) in parts.items():
        for element in root.at(*path):
            values = {name: found.text for name, tags in fields.items() for found in element.at(*tags)}
            listing.tables[part].records.append(Record(element.place, {"id": element.attributes.get("id"), **values}))
    return _interpreted(listing, bool(root.at("demands", "demand", "admissiblePaths")))


def _empty(file: str, about: str) -> Listing:
    return Listing(about, {"node": Table(file), "link": Table(file), "demand": Table(file)})


def _interpreted(listing: Listing, has_paths: bool) -> Listing:
    """SNDlib's own meanings, put in the terms that all formats share."""
    links, demands = listing.tables["link"].records, listing.tables["demand"].records
    unbuilt = in_units = limited = 0

    def amount(record: Record, name: str, default: float) -> float:
        try:
            return default if (value := number(record.values.get(name), ".")) is None else value
        except InputError as error:
            raise InputError(f"{record.place}: {name}: {error}") from None

    for index, record in enumerate(links):
        is_built = amount(record, "capacity", 0.0) != 0
        unbuilt += not is_built
        links[index] = Record(record.place, _without(record, "id", *() if is_built else ("capacity",)))
    for index, record in enumerate(demands):
        values = _without(record, "unit", "hops")
        if (unit := amount(record, "unit", 1.0)) != 1:
            values["rate"], in_units = unit * amount(record, "rate", 0.0), in_units + 1
        limited += amount(record, "hops", 0.0) > 0
        demands[index] = Record(record.place, values)
    notes = {
        f"{counted(unbuilt, 'link')} with no pre-installed capacity: not built yet, so no limit.": unbuilt,
        "The modules that could be added to links, and the links' costs, are not used.": links,
        f"{counted(in_units, 'demand')} with a routing unit: the rate is the unit times the value.": in_units,
        f"{counted(limited, 'demand')} with a hop limit, which is not used: a route may be longer.": limited,
        "The admissible paths are not used: a demand may take any route.": has_paths,
        "Each demand goes one way, from its source to its target.": demands,
    }
    listing.notes += [note for note, applies in notes.items() if applies]
    return listing


def _without(record: Record, *names: str) -> dict[str, Any]:
    return {name: value for name, value in record.values.items() if name not in names}
