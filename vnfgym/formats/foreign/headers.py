"""Finding a table's header, and telling it from a title, a comment or a row of data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from vnfgym.formats.foreign.attributes import REQUIRED, Column, Renaming, columns
from vnfgym.formats.foreign.numbers import is_number, is_unit
from vnfgym.formats.foreign.parsed import Kind, some
from vnfgym.formats.foreign.rows import COMMENT_MARKS, DELIMITERS, WHITESPACE, Row, first_rows, is_comment, read_rows
from vnfgym.problem import InputError

_MOST_COLUMNS = 1000  # that are searched for a known name
_MOST_UNKNOWN_WORDS = 2  # a line with more, and only spaces between them, may be a sentence
_ALSO_NODE_NAMES = {"a", "b", "u", "v", "node1", "node2", "nodea", "nodeb"}  # of those for a link's ends


class Header(NamedTuple):
    delimiter: str
    row: Row  # as written
    names: list[str]  # one for each column
    known: dict[str, Column]


def find_header(text: str, kind: Kind, renamed: Renaming) -> Header | None:
    """The delimiter and the row with which the most columns are known, the required ones among them."""
    found = [next(_headers(text, delimiter, kind, renamed), None) for delimiter in DELIMITERS if delimiter != " "]
    if headers := [header for header in found if header is not None]:
        return max(headers, key=lambda header: len(header.known))
    return next(_headers(text, " ", kind, renamed), None)


def _headers(text: str, delimiter: str, kind: Kind, renamed: Renaming) -> Iterator[Header]:
    """The rows that could be the header, from the top."""
    rows = first_rows(text, delimiter)
    for index, row in enumerate(rows):
        below = [other for other in rows[index + 1 :] if not is_comment(other, delimiter)]
        names = _column_names(row, below, delimiter)
        header = Header(delimiter, row, names, columns(kind, names[:_MOST_COLUMNS], renamed))
        if not all(field in header.known for field in REQUIRED[kind]):
            continue
        if delimiter == " " and _is_sentence(header, below, kind):
            continue
        if kind == "link" and _is_a_link(header, text, rows[:index], renamed):
            continue
        yield header


def _column_names(row: Row, below: Sequence[Row], delimiter: str) -> list[str]:
    """Whitespace also splits off a comment mark, and a unit from its name. Neither is a column."""
    if delimiter not in WHITESPACE:
        return row.cells
    cells = row.cells
    words = [word for cell in cells for word in cell.split("\xa0")]  # a no-break space looks like any other
    columns_if_split = len(words) - (words[0] in COMMENT_MARKS)
    if delimiter == " " and below and below[0].width == columns_if_split:
        cells = words
    names: list[str] = []
    for cell in cells:
        if delimiter == " " and names and cell.startswith(("(", "[")) and cell.endswith((")", "]")):
            names[-1] = f"{names[-1]} {cell}"
        else:
            names.append(cell)
    if names[0] in COMMENT_MARKS and not _are_numbered(below, len(names)):
        return names[1:]
    return names


def _are_numbered(rows: Sequence[Row], width: int) -> bool:
    """Whether the rows have a cell to spare, and it is their serial number. `#` then heads that column."""
    serials = {row.cells[0] for row in rows}
    return any(row.width >= width for row in rows) and len(serials) == len(rows)


def _is_sentence(header: Header, below: Sequence[Row], kind: Kind) -> bool:
    """Many unknown words are a header only if the rows below fit it, and it is not worded like "from A to B"."""
    if len(header.names) - len(header.known) <= _MOST_UNKNOWN_WORDS:
        return False
    if not below or any(row.width != len(header.names) for row in below[:2]):
        return True
    if "source" not in REQUIRED[kind]:
        return False
    source, target = (header.names.index(header.known[end].name) for end in ("source", "target"))
    return header.names[source].casefold() == "from" and target != source + 1


def _is_a_link(header: Header, text: str, above: Sequence[Row], renamed: Renaming) -> bool:
    """Whether a row such as `a b 3` is the first link of a list without a header."""
    ends = {header.known[end].name for end in ("source", "target")}
    is_mapped = "source" in renamed["link"] or "target" in renamed["link"]
    if is_mapped or len(header.known) > len(ends) or is_comment(header.row, header.delimiter):
        return False
    if not _ALSO_NODE_NAMES & {end.casefold() for end in ends}:
        return False
    if any(map(is_number, header.names)):
        return True
    data_above = [row for row in above if row.width == header.row.width and not is_comment(row, header.delimiter)]
    others = (row for row in read_rows(text, header.delimiter) if row.cells != header.row.cells)
    places = [header.names.index(end) for end in ends]
    names_recur = any(row.cells[place] in ends for row in others for place in places if place < len(row.cells))
    return names_recur or any(len(row.cells) > 1 for row in data_above)


def require_aligned(header: Header, widest_row: int) -> None:
    """Spaces inside a column's name would shift every later column, which no value need reveal."""
    if header.delimiter != " " or not 0 < widest_row < len(header.names):
        return
    known = {column.name for column in header.known.values()}
    last_known = max(index for index, name in enumerate(header.names) if name in known)
    for index, name in enumerate(header.names):
        if name not in known and (index < last_known or is_unit(name)):
            raise InputError(
                f"line {header.row.line}: the header has {len(header.names)} words, but no row has more than "
                f'{widest_row} cells, so it is unclear whether "{name}" is a column. Put a name that has spaces in '
                "quotation marks, or separate the columns by commas."
            )


def why_no_header(text: str, kind: Kind, renamed: Renaming) -> str:
    def known(row: Row) -> Mapping[str, Column]:
        return columns(kind, row.cells[:_MOST_COLUMNS], renamed)

    rows = [row for delimiter in DELIMITERS if delimiter != " " for row in first_rows(text, delimiter)]
    if not rows:
        return "the file is empty"
    spaced = first_rows(text, " ")
    if len(spaced) > 1 and all(len(row.cells) == 1 for row in rows):
        row = spaced[0]
        if row.width != spaced[1].width and all(field in known(row) for field in REQUIRED[kind]):
            return (
                f"line {row.line}: this may be the header of a table of {kind}s, but the lines below do not have its "
                f"{len(row.cells)} cells. Put names that have spaces in quotation marks, or separate the columns by "
                "commas."
            )
    likeliest = max(rows, key=lambda row: (len(known(row)), min(2, len(row.cells))))
    missing = [field for field in REQUIRED[kind] if field not in known(likeliest)]
    place = f"line {likeliest.line}: a table of {kind}s needs a header, and this"
    if missing:
        wanted = " or ".join(renamed[kind].get(field) or field for field in missing)
        message = (
            f"{place} has no column for {wanted}: {some(likeliest.cells)}. "
            f"Add one, or name the column: --map {kind}.{missing[0]}=NAME."
        )
    else:
        message = f"{place} may be a {kind} itself: {some(likeliest.cells)}. Head the columns source and target."
    hints: dict[Kind, str] = {
        "link": " With no header, number the columns: --map link.source=column1 --map link.target=column2.",
        "demand": " A matrix must be square, and all numbers.",
    }
    return message + hints.get(kind, "")
