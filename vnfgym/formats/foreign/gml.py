"""Read a network in GML, the Graph Modelling Language, as the Internet Topology Zoo and NetworkX write it.

A GML file is a list of keys, each with a value that is a word, quoted text, or a block of more keys in brackets:

    graph [ node [ id 0 label "Bern" ] node [ id 1 ] edge [ source 0 target 1 ] ]

NetworkX's reader is not used, because it refuses repeated or missing labels and undeclared parallel links, which real
files have.

The result is a `ParsedFile`, with a `Table` of nodes and one of links. Each item is a `Record` of its place in the file
and its raw values. `require_within(name, count)` refuses a count that is over the size limit of that name.
"""

import html
import html.entities
import re
from typing import Any, NamedTuple

from vnfgym.formats.foreign.parsed import Kind, ParsedFile, Record, Table
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

# A file is recognised as GML by "graph [", at the start of the text or after whitespace or a ].
START = re.compile(r"(?<![^\s\]])graph\s*\[", re.IGNORECASE)

# Quoted text, a comment, a word, a bracket or an unmatched quotation mark, or a line end.
_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[^\s\[\]"]+|[\[\]"]|\n')
_ENTITY = re.compile(r"&(#[0-9]{1,8};|#[xX][0-9a-fA-F]{1,8};|\w+;)")  # as in &#252; or &#xFC; or &uuml;
_KEY = re.compile(r"[^\W\d][\w.-]*")  # it starts with a letter or an underscore
_KINDS: dict[str, Kind] = {"node": "node", "edge": "link"}  # from GML's key to the name of its table


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"  # text, or a block
    line: int  # the number of the line on which the value starts


def read_gml(file: str, text: str) -> ParsedFile:
    """Return the nodes and links of the file's one graph, as raw records. `file` is its name, for messages."""
    # Quick estimates, so that a file over the size limits is refused before anything is built.
    require_within("values", text.count("[") + text.count("\n"))
    for key, kind in _KINDS.items():
        num_blocks = sum(text.count(f"{key}{gap}[") for gap in ("", " ", "\n", "\n  "))  # the usual ways to open one
        require_within(f"{kind}s", num_blocks)
    graphs = [value for key, value, _ in _parse(text) if key.lower() == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"expected one graph [ ... ], got {len(graphs)}")

    parsed = ParsedFile("GML", {"node": Table(file), "link": Table(file)})
    for key, value, line in graphs[0]:
        if key.lower() == "directed":
            parsed.directed = value not in ("0", "false", "False")
        elif key.lower() in _KINDS:
            if not isinstance(value, list):
                raise InputError(f"line {line}: expected [ after {key}, got {shown(value)}")
            table = parsed.tables[_KINDS[key.lower()]]
            table.records.append(Record(f"line {line}", _as_dict(value)))
    return parsed


def _as_dict(block: list[_Entry]) -> dict[str, Any]:
    """Return a block as a dict, in which a key that is written several times holds a list."""
    gathered: dict[str, list[Any]] = {}
    for key, value, _ in block:
        gathered.setdefault(key, []).append(_as_dict(value) if isinstance(value, list) else value)
    return {key: values[0] if len(values) == 1 else values for key, values in gathered.items()}


def _parse(text: str) -> list[_Entry]:
    """Return the entries at the top level of the file."""
    block: list[_Entry] = []  # the one that is being filled
    enclosing: list[tuple[list[_Entry], int]] = []  # for each open bracket, the block around it and its line
    key = ""  # the key that is waiting for its value
    line = 1
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "\n":
            line += 1
        elif token.startswith("#"):
            continue
        elif token == '"':
            raise InputError(f"line {line}: this quotation mark is never closed")
        elif not key:
            if token == "]" and enclosing:
                block, _ = enclosing.pop()
            elif _KEY.fullmatch(token):
                key = token
            else:
                raise InputError(f"line {line}: expected a key, got {shown(token)}")
        elif token == "]":
            raise InputError(f'line {line}: the key "{key}" has no value')
        elif token == "[":
            inner: list[_Entry] = []
            block.append(_Entry(key, inner, line))
            enclosing.append((block, line))
            require_within("levels of nesting", len(enclosing), f"line {line}")
            block = inner
            key = ""
        else:
            value = _unescaped(token[1:-1]) if token.startswith('"') else token
            block.append(_Entry(key, value, line))
            line += token.count("\n")
            key = ""

    if enclosing:
        _, opening_line = enclosing[-1]
        raise InputError(f"line {opening_line}: this [ is never closed. The file may be cut short.")
    if key:
        raise InputError(f'line {line}: the key "{key}" has no value')
    return block


def _unescaped(text: str) -> str:
    """Replace entities such as `&uuml;`, but only whole ones. `html.unescape` would also find `&not` in `A&notes`."""

    def character(entity: re.Match[str]) -> str:
        name = entity[1]
        return html.unescape(entity[0]) if name.startswith("#") else html.entities.html5.get(name, entity[0])

    return _ENTITY.sub(character, text)
