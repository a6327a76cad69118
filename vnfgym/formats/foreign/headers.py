"""Find the header row and the delimiter of an imported table, or explain why there is none.

A header is a row that names the required columns, such as source and target. Other lines can look like one: the title
"Links from A to B" has the column names "from" and "to", and the link `a b 3` has "a" and "b". Most of this module
tells such lines from real headers.

`kind` says what the table lists: nodes, links, functions or demands. `renamed` holds the column names that the user
gave with --map. `match_columns` uses both to return the column of each field that it recognises, as in
{"source": Column("From", unit="")}. A `Row` has its `line` number, its `cells` without the empty ones at the end, and
a `width` that counts those too. The delimiter " " stands for any run of spaces and tabs.

`first_rows` splits only the start of the text into rows, and `read_rows` all of it. `renamed.required(kind)` lists the
fields that must have a column. `COMMENT_MARKS` are # and %.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vnfgym.formats.foreign.attributes import Column, Renaming, match_columns
from vnfgym.formats.foreign.numbers import is_number, is_unit
from vnfgym.formats.foreign.parsed import Kind
from vnfgym.formats.foreign.rows import COMMENT_MARKS, DELIMITERS, WHITESPACE, Row, first_rows, is_comment, read_rows
from vnfgym.formats.foreign.wording import first_few
from vnfgym.problem import InputError

_MAX_COLUMNS = 1000  # only this many cells of a row are searched for known names
_MAX_UNKNOWN_WORDS = 2  # a space-separated line with more words that name no field may be a sentence
_DELIMITERS_BUT_SPACE = DELIMITERS.replace(" ", "")
# Column names for a link's ends that are also common names of nodes.
_ALSO_NODE_NAMES = {"a", "b", "u", "v", "node1", "node2", "nodea", "nodeb"}
# What else the user may have meant, if a file has no header.
_HINTS: dict[Kind, str] = {
    "link": " With no header, number the columns: --map link.source=column1 --map link.target=column2.",
    "demand": " A matrix must be square, and all numbers.",
}


class Header(NamedTuple):
    delimiter: str  # the character between the cells
    row: Row  # as written
    names: list[str]  # one for each column
    known: dict[str, Column]  # the recognised columns, by the field that each holds


def find_header(text: str, kind: Kind, renamed: Renaming) -> Header | None:
    """Try each delimiter, and return the header with the most known columns, or `None` if there is no header.

    Spaces are tried last, since names and titles have them too.
    """
    candidates = [_first_header(text, delimiter, kind, renamed) for delimiter in _DELIMITERS_BUT_SPACE]
    headers = [header for header in candidates if header is not None]
    if headers:
        return max(headers, key=lambda header: len(header.known))
    return _first_header(text, " ", kind, renamed)


def _first_header(text: str, delimiter: str, kind: Kind, renamed: Renaming) -> Header | None:
    """Return the first row that is a header when the text is split at this delimiter."""
    rows = first_rows(text, delimiter)
    for index, row in enumerate(rows):
        below = [later for later in rows[index + 1 :] if not is_comment(later, delimiter)]
        names = _column_names(row, below, delimiter)
        header = Header(delimiter, row, names, match_columns(kind, names[:_MAX_COLUMNS], renamed))
        if not all(field in header.known for field in renamed.required(kind)):
            continue
        if delimiter == " " and _is_sentence(header, below):
            continue
        if kind == "link" and _is_a_link(header, text, rows[:index], renamed):
            continue
        return header
    return None


def _column_names(row: Row, below: Sequence[Row], delimiter: str) -> list[str]:
    """Return the row's cells as column names.

    Splitting `# from to delay (ms)` at spaces makes a cell of the comment mark, and another of the unit. Neither is a
    column, so the mark is dropped and the unit is joined to its name. With tabs, only the mark needs this care.
    """
    if delimiter not in WHITESPACE:
        return row.cells
    names = row.cells
    if delimiter == " ":
        names = _with_units_rejoined(_split_at_no_break_spaces(names, below))
    if names[0] in COMMENT_MARKS and not _have_serial_numbers(below, len(names)):
        return names[1:]
    return names


def _split_at_no_break_spaces(cells: list[str], below: Sequence[Row]) -> list[str]:
    """Split the cells at no-break spaces, which look like any others, if that gives the width of the next row."""
    words = [word for cell in cells for word in cell.split("\N{NO-BREAK SPACE}")]
    num_columns = len(words)
    if words[0] in COMMENT_MARKS:
        num_columns -= 1
    return words if below and below[0].width == num_columns else cells


def _with_units_rejoined(cells: Sequence[str]) -> list[str]:
    """Join a cell in brackets to the one before it, as in "delay (ms)"."""
    names: list[str] = []
    for cell in cells:
        if names and cell.startswith(("(", "[")) and cell.endswith((")", "]")):
            names[-1] = f"{names[-1]} {cell}"
        else:
            names.append(cell)
    return names


def _have_serial_numbers(rows: Sequence[Row], width: int) -> bool:
    """Return whether a header's leading # is the name of a column of row numbers, rather than a comment mark.

    `width` is the header's number of cells, including the #. If the # were a comment mark, the rows would have fewer.
    So the # names a column if some row is as wide as the header, and no two rows start with the same cell.
    """
    first_cells = {row.cells[0] for row in rows}
    return any(row.width >= width for row in rows) and len(first_cells) == len(rows)


def _is_sentence(header: Header, below: Sequence[Row]) -> bool:
    """Return whether a line of words is prose that happens to hold the required column names.

    It is if it has many unknown words, and either the rows below do not fit it or it is worded like "from A to B".
    """
    if len(header.names) - len(header.known) <= _MAX_UNKNOWN_WORDS:
        return False
    # Only the next two rows must fit, so that a later row which leaves out cells does not rule out a real header.
    if not below or any(row.width != len(header.names) for row in below[:2]):
        return True
    if "source" not in header.known or "target" not in header.known:  # as with nodes, functions and free ends
        return False
    source_column = header.names.index(header.known["source"].name)
    target_column = header.names.index(header.known["target"].name)
    # A header has "from" and "to" side by side, while a sentence has a word between them.
    return header.names[source_column].casefold() == "from" and target_column != source_column + 1


def _is_a_link(header: Header, text: str, above: Sequence[Row], renamed: Renaming) -> bool:
    """Return whether a supposed header such as `a b 3` is really a link between nodes a and b.

    `above` has the rows that come before it.
    """
    ends = {header.known["source"].name, header.known["target"].name}
    is_mapped = "source" in renamed["link"] or "target" in renamed["link"]
    # It is a header if the user named its columns, if it names a further field, or if it is written as a comment.
    if is_mapped or len(header.known) > len(ends) or is_comment(header.row, header.delimiter):
        return False
    if not _ALSO_NODE_NAMES & {end.casefold() for end in ends}:
        return False
    if any(map(is_number, header.names)):  # no column is named by a number
        return True

    # It is a link if another row has one of the same ends, or if a row of the same shape comes before it.
    end_columns = [header.names.index(end) for end in ends]
    for row in read_rows(text, header.delimiter):
        row_ends = [row.cells[column] for column in end_columns if column < len(row.cells)]
        if row.cells != header.row.cells and ends.intersection(row_ends):
            return True
    data_above = [row for row in above if row.width == header.row.width and not is_comment(row, header.delimiter)]
    return any(len(row.cells) > 1 for row in data_above)


def require_aligned(header: Header, widest_row: int) -> None:
    """Refuse a space-separated header that is wider than every row, if the extra word may come before a used column.

    A name with a space in it would shift the later columns, and their values might still look right: in the header
    `source target link type capacity`, "link type" is one column. An unknown word is harmless after the last used
    column, unless it is a unit, as in `delay us`, which would be lost. `widest_row` is the most cells in a row of data.
    """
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
    """Return the error message for text in which `find_header` found nothing.

    The message is about the row that is most like a header, which is the one with the most known column names.
    """

    def known(row: Row) -> Mapping[str, Column]:
        return match_columns(kind, row.cells[:_MAX_COLUMNS], renamed)

    def likelihood(row: Row) -> tuple[int, bool]:
        return len(known(row)), len(row.cells) > 1

    # Each line is here once for each delimiter. None of those is a space, so the line `a b 3` is always a single cell.
    rows = [row for delimiter in _DELIMITERS_BUT_SPACE for row in first_rows(text, delimiter)]
    if not rows:
        return "the file is empty"

    # If only spaces split the lines, the first may be a header with spaces in its names, so that it has too many cells.
    space_separated = first_rows(text, " ")
    if len(space_separated) > 1 and all(len(row.cells) == 1 for row in rows):
        first, second = space_separated[:2]
        if first.width != second.width and all(field in known(first) for field in renamed.required(kind)):
            return (
                f"line {first.line}: this may be the header of a table of {kind}s, but the lines below do not have its "
                f"{len(first.cells)} cells. Put names that have spaces in quotation marks, or separate the columns by "
                "commas."
            )

    likeliest = max(rows, key=likelihood)
    missing = [field for field in renamed.required(kind) if field not in known(likeliest)]
    if missing:
        wanted = " or ".join(renamed[kind].get(field) or field for field in missing)
        fault = (
            f"has no column for {wanted}: {first_few(likeliest.cells)}. "
            f"Add one, or name the column: --map {kind}.{missing[0]}=NAME."
        )
    else:  # it has the required names, so `find_header` took it for a link, as it does the row `a,b,3`
        fault = f"may be a {kind} itself: {first_few(likeliest.cells)}. Head the columns source and target."
    return f"line {likeliest.line}: a table of {kind}s needs a header, and this {fault}{_HINTS.get(kind, '')}"
