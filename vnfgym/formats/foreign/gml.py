"""GML. NetworkX's reader refuses repeated or missing labels and undeclared parallel links, which real files have."""

import html
import html.entities
import re
from typing import Any

from vnfgym.formats.foreign.parsed import Listing, Record, Table
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

START = re.compile(r"(?<![^\s\]])graph\s*\[", re.IGNORECASE)

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[^\s\[\]"]+|[\[\]"]|\n')
_ENTITY = re.compile(r"&(#[0-9]{1,8};|#[xX][0-9a-fA-F]{1,8};|\w+;)")
_KEY = re.compile(r"[^\W\d][\w.-]*")

Block = list[tuple[str, Any, int]]  # each key with its text or its block, and its line


def read_gml(file: str, text: str) -> Listing:
    require_within("values", text.count("[") + text.count("\n"))
    for key, what in (("node", "nodes"), ("edge", "links")):
        require_within(what, sum(text.count(f"{key}{gap}[") for gap in ("", " ", "\n", "\n  ")))
    graphs = [value for key, value, _ in _parse(text) if key.lower() == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"expected one graph [ ... ], got {len(graphs)}")
    listing = Listing("GML", {"node": Table(file), "link": Table(file)})
    for key, value, line in graphs[0]:
        if key.lower() == "directed":
            listing.directed = value not in ("0", "false", "False")
        elif key.lower() in ("node", "edge"):
            if not isinstance(value, list):
                raise InputError(f"line {line}: expected [ after {key}, got {shown(value)}")
            listing.tables["node" if key.lower() == "node" else "link"].records.append(
                Record(f"line {line}", _values(value))
            )
    return listing


def _values(block: Block) -> dict[str, Any]:
    """A key that is written several times holds a list."""
    gathered: dict[str, list[Any]] = {}
    for key, value, _ in block:
        gathered.setdefault(key, []).append(_values(value) if isinstance(value, list) else value)
    return {key: values[0] if len(values) == 1 else values for key, values in gathered.items()}


def _unescaped(text: str) -> str:
    """Only a whole entity counts. HTML's own rules would also find `&not` in `AT&T&notes`."""

    def character(entity: re.Match[str]) -> str:
        name = entity[1]
        return html.unescape(entity[0]) if name.startswith("#") else html.entities.html5.get(name, entity[0])

    return _ENTITY.sub(character, text)


def _parse(text: str) -> Block:
    path: list[tuple[Block, int]] = [([], 0)]
    key, line = "", 1
    for found in _TOKEN.finditer(text):
        if (token := found[0]) == "\n" or token[0] == "#":
            line += token == "\n"
        elif token == '"':
            raise InputError(f"line {line}: this quotation mark is never closed")
        elif key and token != "]":
            value: Any = [] if token == "[" else _unescaped(token[1:-1]) if token[0] == '"' else token
            path[-1][0].append((key, value, line))
            key, line = "", line + token.count("\n")
            if token == "[":
                path.append((value, line))
                require_within("levels of nesting", len(path) - 1, f"line {line}")
        elif key:
            raise InputError(f'line {line}: the key "{key}" has no value')
        elif token == "]" and len(path) > 1:
            path.pop()
        elif _KEY.fullmatch(token):
            key = token
        else:
            raise InputError(f"line {line}: expected a key, got {shown(token)}")
    if len(path) > 1:
        raise InputError(f"line {path[-1][1]}: this [ is never closed. The file may be cut short.")
    if key:
        raise InputError(f'line {line}: the key "{key}" has no value')
    return path[0][0]
