"""Read a list of links that has no header, as NetworkX's `write_edgelist` and `numpy.savetxt` write it.

Each line has the two ends of a link, and then either a Python dict (`a b {'capacity': 3}`) or numbers (`a b 3`). Many
other files are lines of numbers too, so a doubtful one is refused. The user can settle the doubt by numbering the
columns with --map, whose entries arrive here as `renamed`, as in {"link": {"source": "column1"}}.

`file` is the file's name, for messages. `require_within(name, count)` refuses a file that is over the size limit of
that name. Links and values are first estimated by counting separators, so a huge file is refused before it is parsed.

The result is a `ParsedFile`, which holds the format's name and a `Table` of links. Each link is a `Record` of its place
in the file and its raw values. A `Row` is a line of the file, with its `line` number and its `cells`.
"""

import ast
import re
from collections.abc import Sequence
from typing import Any

from vnfgym.formats.foreign.attributes import Renaming
from vnfgym.formats.foreign.numbers import is_number, parse_number
from vnfgym.formats.foreign.parsed import DecimalMark, ParsedFile, Record, Table
from vnfgym.formats.foreign.rows import COMMENT_MARKS, DELIMITERS, Row, first_rows, likely_decimal_mark, read_rows
from vnfgym.formats.foreign.wording import first_few
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

# NetworkX's default: the two ends, and then the attributes as a Python dict.
WITH_ATTRIBUTES = re.compile(r"(?P<source>[^\s,;{]++)[ \t,;]++(?P<target>[^\s,;{]++)[ \t,;]++(?P<dict>\{[^\n]*\})")

_MAX_DICT_LENGTH = 10_000  # characters
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")  # NumPy 2 writes 1.5 as np.float64(1.5)
_COLUMN_NUMBER = re.compile(r"column ?[1-9][0-9]{0,2}", re.IGNORECASE)  # as in column3 or "column 3"
_NUMBERED_ENDS = "--map link.source=column1 --map link.target=column2"  # the remedy that messages suggest
_MAX_SQUARE_LIST = 3  # a square of numbers with more rows is more likely a matrix than a list of links


def read_with_attributes(file: str, text: str) -> ParsedFile:
    """Read lines such as `a b {'capacity': 3}`."""
    require_within("links", text.count("}\n"))
    require_within("values", text.count(":") + text.count(","))
    table = Table(file)
    for line_number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(COMMENT_MARKS):
            continue
        found = WITH_ATTRIBUTES.fullmatch(line)
        attributes = _parse_dict(found["dict"]) if found else None
        if found is None or attributes is None:
            raise InputError(f"line {line_number}: expected SOURCE TARGET {{'name': value, ...}}, got {shown(line)}")
        values = {**attributes, "source": found["source"], "target": found["target"]}
        table.records.append(Record(f"line {line_number}", values))
    return ParsedFile("an edge list", {"link": table})


def _parse_dict(text: str) -> dict[str, Any] | None:
    """Return the dict that the text spells as a Python literal, or `None` if it spells none. No code is run."""
    if len(text) > _MAX_DICT_LENGTH:
        return None
    try:
        value = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text))
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    if not isinstance(value, dict):
        return None
    return {str(name): item for name, item in value.items()}


def has_numbered_ends(renamed: Renaming) -> bool:
    """Return whether the user has given the columns of both ends by number, as in --map link.source=column1."""
    return all(_COLUMN_NUMBER.fullmatch(renamed["link"].get(end, "")) for end in ("source", "target"))


def read_columns(file: str, text: str, renamed: Renaming, decimal: DecimalMark | None) -> ParsedFile | None:
    """Read lines such as `a b 3`, with whitespace between the cells. Return `None` if the file is not like that.

    If the user has numbered the columns of the ends, any delimiter and any other cells will do. `decimal` is the
    decimal mark that the user gave, if any. The columns are named "column 1" and so on, for --map to refer to.
    """
    ends_are_numbered = has_numbered_ends(renamed)
    delimiter = _find_delimiter(text, DELIMITERS if ends_are_numbered else "\t ")
    if delimiter is None:
        return None
    require_within("values", text.count(delimiter) + text.count("\n"))
    rows = [row for row in read_rows(text, delimiter) if not row.cells[0].startswith(COMMENT_MARKS)]
    require_within("links", len(rows))

    width = max(len(row.cells) for row in rows)
    names = [f"column {number}" for number in range(1, width + 1)]
    if not ends_are_numbered:
        # The user has given an end's column by name, which only a header could match.
        expects_header = "source" in renamed["link"] or "target" in renamed["link"]
        if expects_header or not _starts_with_a_link(rows):
            return None
        _require_only_links(rows)
        _refuse_matrix(rows)
        _refuse_line_of_counts(rows)
        names[:2] = ["source", "target"]

    records = [Record(f"line {row.line}", dict(zip(names, row.cells, strict=False))) for row in rows]
    numbers = [cell for row in rows for cell in row.cells[2:]]
    # The decimal mark decides how a later step reads "1,234". Unless the user gave it, it is guessed.
    table = Table(file, records, decimal or likely_decimal_mark(numbers, delimiter))
    notes = ["It has no header, so every line is a link."]
    if width > 2 and not any(renamed["link"].values()):
        notes.append("To use a further column, say what it is, as in --map link.capacity=column3.")
    return ParsedFile("an edge list", {"link": table}, notes=notes)


def _find_delimiter(text: str, candidates: str) -> str | None:
    """Return the first of the candidates that splits the first line of data."""
    for delimiter in candidates:
        rows = [row for row in first_rows(text, delimiter) if not row.cells[0].startswith(COMMENT_MARKS)]
        if rows and len(rows[0].cells) > 1:
            return delimiter
    return None


def _is_link(cells: Sequence[str]) -> bool:
    """Return whether the cells are two ends, each a name or a whole number, followed by nothing but numbers."""
    for end in cells[:2]:
        is_fraction = is_number(end) and (parse_number(end, decimal=".") or 0) % 1 != 0
        has_other_delimiter = ";" in end or end.endswith(",")
        if not end or is_fraction or has_other_delimiter:
            return False
    return len(cells) > 1 and all(map(is_number, cells[2:]))


def _starts_with_a_link(rows: Sequence[Row]) -> bool:
    """Return whether the first row is a link.

    Two words without a number could be a header instead. They count as a link only if one is also a later link's end.
    """
    first = rows[0].cells
    if not _is_link(first):
        return False
    return any(map(is_number, first)) or any(end in first for row in rows[1:] for end in row.cells[:2])


def _require_only_links(rows: Sequence[Row]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells) or not _is_link(row.cells):
            raise InputError(
                f"line {row.line}: without a header, each line must be like line {first.line}: two nodes, and then "
                f"as many numbers. This has {first_few(row.cells)}. "
                f"Add a header, or number the columns: {_NUMBERED_ENDS}."
            )


def _refuse_matrix(rows: Sequence[Row]) -> None:
    """Refuse a square of numbers that could be a traffic matrix: it is large, or its whole diagonal is 0."""
    if len(rows) != len(rows[0].cells) or not all(is_number(cell) for row in rows for cell in row.cells):
        return
    diagonal = [parse_number(row.cells[index], decimal=".") for index, row in enumerate(rows)]
    if not any(diagonal) or len(rows) > _MAX_SQUARE_LIST:
        raise InputError(
            "this square of numbers may be a matrix or a list of links. "
            f"A traffic matrix goes after its network, as --demands. For links, give {_NUMBERED_ENDS}."
        )


def _refuse_line_of_counts(rows: Sequence[Row]) -> None:
    """Refuse a first line that equals the numbers of nodes and links below it, as some formats begin."""
    first, *links = rows
    nodes = {end for link in links for end in link.cells[:2]}
    if first.cells == [str(len(nodes)), str(len(links))]:
        raise InputError(
            f"line {first.line}: this may be a link, or the numbers of nodes and links. "
            f"Remove the line if it counts them, or else give {_NUMBERED_ENDS}."
        )
