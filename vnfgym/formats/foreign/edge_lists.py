"""Lists of links without a header, as NetworkX's `write_edgelist` and `numpy.savetxt` write them."""

import ast
import re
from collections.abc import Sequence
from typing import Any

from vnfgym.formats.foreign.attributes import Renaming
from vnfgym.formats.foreign.numbers import is_number, number
from vnfgym.formats.foreign.parsed import Decimal, Listing, Record, Table, some
from vnfgym.formats.foreign.rows import (
    COMMENT_MARKS,
    DELIMITERS,
    Row,
    first_rows,
    likely_decimal_mark,
    read_rows,
)
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

# NetworkX's default: the two ends, and then the attributes as a Python dict.
WITH_ATTRIBUTES = re.compile(r"([^\s,;{]++)[ \t,;]++([^\s,;{]++)[ \t,;]++(\{[^\n]*\})")

_LONGEST_ATTRIBUTES = 10_000  # characters
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")  # NumPy 2 writes 1.5 as np.float64(1.5)
_COLUMN_NUMBER = re.compile(r"column ?[1-9][0-9]{0,2}", re.IGNORECASE)
_BY_NUMBER = "--map link.source=column1 --map link.target=column2"


def read_with_attributes(file: str, text: str) -> Listing:
    require_within("links", text.count("}\n"))
    require_within("values", text.count(":") + text.count(","))
    table = Table(file)
    for line_number, whole in enumerate(text.split("\n"), 1):
        line = whole.strip()
        if not line or line.startswith(COMMENT_MARKS):
            continue
        found = WITH_ATTRIBUTES.fullmatch(line)
        attributes = _attributes(found[3]) if found else None
        if found is None or attributes is None:
            raise InputError(f"line {line_number}: expected SOURCE TARGET {{'name': value, ...}}, got {shown(line)}")
        table.records.append(Record(f"line {line_number}", {**attributes, "source": found[1], "target": found[2]}))
    return Listing("an edge list", {"link": table})


def _attributes(text: str) -> dict[str, Any] | None:
    if len(text) > _LONGEST_ATTRIBUTES:
        return None
    try:
        value = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text))
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return {str(name): item for name, item in value.items()} if isinstance(value, dict) else None


def has_numbered_ends(renamed: Renaming) -> bool:
    """Whether the user has given the columns of a link's ends by number."""
    return all(_COLUMN_NUMBER.fullmatch(renamed["link"].get(end, "")) for end in ("source", "target"))


def read_columns(file: str, text: str, renamed: Renaming, decimal: Decimal | None) -> Listing | None:
    """Two ends and then numbers, with whitespace between them. `None` if the file is not like that.

    If the user has numbered the columns of the ends, any delimiter and any other cells will do.
    """
    ends_are_mapped = has_numbered_ends(renamed)
    delimiter = _delimiter(text, DELIMITERS if ends_are_mapped else "\t ")
    if delimiter is None:
        return None
    require_within("values", text.count(delimiter) + text.count("\n"))
    rows = [row for row in read_rows(text, delimiter) if not row.cells[0].startswith(COMMENT_MARKS)]
    require_within("links", len(rows))
    if not ends_are_mapped:
        if "source" in renamed["link"] or "target" in renamed["link"] or not _starts_with_a_link(rows):
            return None
        _require_only_links(rows)

    width = max(len(row.cells) for row in rows)
    names = [f"column {place}" for place in range(1, width + 1)]
    if not ends_are_mapped:
        names[:2] = ["source", "target"]
    records = [Record(f"line {row.line}", dict(zip(names, row.cells, strict=False))) for row in rows]
    numbers = [cell for row in rows for cell in row.cells[2:]]
    table = Table(file, records, decimal or likely_decimal_mark(numbers, delimiter))
    notes = ["It has no header, so every line is a link."]
    if width > 2 and not any(renamed["link"].values()):
        notes.append("To use a further column, say what it is, as in --map link.capacity=column3.")
    return Listing("an edge list", {"link": table}, notes=notes)


def _delimiter(text: str, candidates: str) -> str | None:
    """The first that splits the first line of data."""
    for delimiter in candidates:
        rows = [row for row in first_rows(text, delimiter) if not row.cells[0].startswith(COMMENT_MARKS)]
        if rows and len(rows[0].cells) > 1:
            return delimiter
    return None


def _is_link(cells: Sequence[str]) -> bool:
    """Two names or whole numbers, and then only numbers."""
    for end in cells[:2]:
        is_fraction = is_number(end) and (number(end, ".") or 0) % 1 != 0
        if is_fraction or not end or ";" in end or end.endswith(","):
            return False
    return len(cells) > 1 and all(map(is_number, cells[2:]))


def _starts_with_a_link(rows: Sequence[Row]) -> bool:
    """Two words alone could be a header. They are a link if another link shares an end with them."""
    first = rows[0].cells
    if not _is_link(first):
        return False
    return any(map(is_number, first)) or any(end in first for row in rows[1:] for end in row.cells[:2])


def _require_only_links(rows: Sequence[Row]) -> None:
    """Other files are lines of numbers too. Refuse those that would make a wrong network."""
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells) or not _is_link(row.cells):
            raise InputError(
                f"line {row.line}: without a header, each line must be like line {first.line}: two nodes, and then "
                f"as many numbers. This has {some(row.cells)}. Add a header, or number the columns: {_BY_NUMBER}."
            )
    if len(rows) == len(first.cells) and all(is_number(cell) for row in rows for cell in row.cells):
        diagonal_is_empty = not any(number(row.cells[index], ".") for index, row in enumerate(rows))
        if diagonal_is_empty or len(rows) > 3:
            raise InputError(
                "this square of numbers may be a matrix or a list of links. "
                f"A traffic matrix goes after its network, as --demands. For links, give {_BY_NUMBER}."
            )
    nodes = {end for row in rows[1:] for end in row.cells[:2]}
    if first.cells == [str(len(nodes)), str(len(rows) - 1)]:
        raise InputError(
            f"line {first.line}: this may be a link, or the numbers of nodes and links. "
            f"Remove the line if it counts them, or else give {_BY_NUMBER}."
        )
