"""Read a square traffic matrix as demands: the cell in row i and column j is the rate from node i to node j.

The file is delimited text. It may have labels above the columns, beside the rows, both or neither, and the labels may
be numbers. It may also have a title, comments and totals. Notes tell the user what was skipped or assumed.

A `Row` has its `line` number, its `cells` without the empty ones at the end, and a `width` that counts those too.
`first_rows` returns the *sample*: the first `SAMPLE_ROWS` rows, from which the layout is recognised.
`require_within(name, count)` refuses a file that is over the size limit of that name.

The result is a `ParsedFile` with a `Table` of demands, each a `Record` of its place in the file and its raw values.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import is_number
from vnfgym.formats.foreign.parsed import DecimalMark, ParsedFile, Record, Table
from vnfgym.formats.foreign.rows import (
    COMMENT_MARKS,
    SAMPLE_ROWS,
    TOTAL,
    Row,
    first_rows,
    is_comment,
    is_total,
    likely_decimal_mark,
    read_rows,
)
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError

_BLANK_CELLS = ("", "-")
_MAX_LIST_WIDTH = 4  # rows with no more cells than this could also be a list of links or demands
_MAX_SIZE_MISMATCH = 3  # between the numbers of rows and columns: labels, a title and totals may each add one
_NUMBERED_NAME = re.compile(r"(?P<prefix>\D*)(?P<number>[0-9]{1,18})")  # as in 7 or n7


class NetworkNodes(NamedTuple):
    """The nodes of the network that the matrix belongs to."""

    ids: Sequence[str]  # one for each node, in the network's order
    known_names: set[str]  # every id and label that refers to one of them
    are_listed: bool  # whether a file lists them; if not, they are the links' ends in order of appearance


class _Matrix(NamedTuple):
    rows: list[Row]  # those of numbers, each still with its label if it has one
    first_column: int  # the index of a row's first number: 1 after a label, else 0
    row_labels: list[str] | None  # None if the file has none, and likewise for the columns
    column_labels: list[str] | None


class _Entry(NamedTuple):
    """A cell of the matrix that is not 0 or blank."""

    place: str  # as in "line 3, column 5"
    row: int  # from 0, and not counting labels, like `column`
    column: int
    rate: str  # as written


def matrix_delimiter(text: str) -> str | None:
    """Return the delimiter that splits the text into rows of numbers, apart from labels. Return `None` if none does."""
    for delimiter in ";\t|, ":  # commas and spaces come last, since numbers and labels may hold them too
        rows = _sample_rows(text, delimiter)
        # The last rows of the sample are the least likely to be a title or labels.
        cells = [cell for row in rows[-2:] for cell in row.cells[1:] if cell not in _BLANK_CELLS]
        if len(rows) > 1 and cells and all(map(is_number, cells)):
            return delimiter
    return None


def is_square(text: str, loosely: bool = False) -> bool:
    """Return whether the text looks like a matrix, rather than a list of links or demands.

    It does if its rows of numbers are too wide for a list, and there are about as many rows as columns. `loosely` is
    for a file that is expected to be a matrix. Then any number of wide rows will do, and so will narrow rows if their
    number is within one of their width.
    """
    delimiter = matrix_delimiter(text)
    if delimiter is None:
        return False
    rows = _sample_rows(text, delimiter)
    width = max(len(row.cells) for row in rows)
    mismatch = abs(len(rows) - min(width, SAMPLE_ROWS))  # the sample caps the rows, so cap the columns too
    if width <= _MAX_LIST_WIDTH:
        return loosely and mismatch <= 1
    any_mismatch = SAMPLE_ROWS + 1  # more than a sample of that many rows can show
    return mismatch <= (any_mismatch if loosely else _MAX_SIZE_MISMATCH)


def _sample_rows(text: str, delimiter: str) -> list[Row]:
    """Return the first rows that have several cells and are not comments."""
    return [row for row in first_rows(text, delimiter) if len(row.cells) > 1 and not is_comment(row, delimiter)]


def read_matrix(file: str, text: str, delimiter: str, decimal: DecimalMark | None, nodes: NetworkNodes) -> ParsedFile:
    """Return a demand for each cell that is not 0 or blank, even on the diagonal.

    `decimal` is the user's --decimal option.
    """
    _require_within_limits(text, delimiter)
    notes: list[str] = []
    rows = list(read_rows(text, delimiter))
    rows = _without_comments(rows, delimiter, nodes.known_names, notes)
    rows = _without_totals(rows, notes)
    rows = _without_title(rows, notes)
    matrix = _split_off_labels(rows, len(nodes.ids))

    numbers = [cell for row in matrix.rows for cell in row.cells[matrix.first_column :]]
    # The table starts with no records. Its decimal mark decides how a later step reads "1,234".
    table = Table(file, [], decimal or likely_decimal_mark(numbers, delimiter))
    entries = _entries(matrix, notes)
    sources, targets = _row_and_column_nodes(matrix, nodes, notes)
    for entry in entries:
        values = {"source": sources[entry.row], "target": targets[entry.column], "rate": entry.rate}
        table.records.append(Record(entry.place, values))
    notes.append("Each value is the rate from the node of its row to that of its column.")
    return ParsedFile("a traffic matrix", {"demand": table}, notes=notes)


def _require_within_limits(text: str, delimiter: str) -> None:
    """Refuse a file that is too large by counting characters, before it is split into cells."""
    num_delimiters = text.count(delimiter)
    num_lines = text.count("\n")
    require_within("values", num_delimiters + num_lines)
    # A low estimate of the demands: it leaves out cells that start with 0, empty cells, and one cell per line.
    # An empty cell is two adjacent delimiters. `count` finds no overlapping matches, so in ",,,," it sees only every
    # other pair. Its result is therefore doubled.
    num_zero_or_empty = text.count(f"{delimiter}0") + 2 * text.count(delimiter * 2)
    require_within("demands", num_delimiters - num_zero_or_empty - num_lines)


def _without_comments(rows: Sequence[Row], delimiter: str, node_names: set[str], notes: list[str]) -> list[Row]:
    """Drop the comments, except a first one that holds the columns' labels, as in `numpy.savetxt`'s "# A B C"."""
    kept: list[Row] = []
    comment_lines: list[int] = []
    widest = max(row.width for row in rows if not is_comment(row, delimiter))
    for row in rows:
        is_at_top = not kept
        # A spreadsheet may head its column of labels with "#". Before a tab, `is_comment` takes that for a comment.
        starts_with_corner = delimiter == "\t" and row.cells[0] in COMMENT_MARKS and is_at_top and row.width == widest
        if not is_comment(row, delimiter) or starts_with_corner:
            kept.append(row)
            continue
        after_mark = row.cells[0][1:].strip()
        words = [after_mark, *row.cells[1:]] if after_mark else row.cells[1:]
        # The first word need not be a node, since it may head the column of row labels.
        if is_at_top and len(words) > 1 and node_names.issuperset(words[1:]):
            kept.append(row._replace(cells=words))
        # One word for each column looks like labels with a misspelt node, and skipping those could misorder the nodes.
        # If the first cell has several words, the line is prose that happens to hold the delimiter.
        elif is_at_top and len(words) == widest > 1 and len(words[0].split()) == 1:
            raise InputError(
                f"line {row.line}: this comment has a word for each column, but they are not all nodes: "
                f"{first_few(words)}. Correct them if they are labels, or else remove the line."
            )
        else:
            comment_lines.append(row.line)
    if comment_lines:
        notes.append(f"Lines that are comments are skipped: {first_few(comment_lines)}.")
    return kept


def _without_totals(rows: list[Row], notes: list[str]) -> list[Row]:
    """Drop a last row and a last column that are labelled "Total" or the like."""
    if is_total(rows[-1].cells, may_fill_row=True):  # the row need not have an empty cell
        notes.append(f"Line {rows[-1].line} has totals, and is skipped.")
        rows = rows[:-1]
    for heading in rows[:SAMPLE_ROWS]:
        if len(heading.cells) > 1 and TOTAL.fullmatch(heading.cells[-1]):  # a word such as "Total" or "Sum"
            notes.append("The last column has totals, and is skipped.")
            return [row._replace(cells=row.cells[: len(heading.cells) - 1]) for row in rows]
    return rows


def _without_title(rows: list[Row], notes: list[str]) -> list[Row]:
    """Drop the rows above the matrix.

    The matrix starts at the first row of several cells that ends in a number or has the full width. One cell less will
    do, because the row of column labels may have no cell above the row labels.
    """
    width = max(len(row.cells) for row in rows)
    for index, row in enumerate(rows):
        if len(row.cells) > 1 and (len(row.cells) >= width - 1 or is_number(row.cells[-1])):
            if index > 0:
                notes.append(f"Lines above the matrix are skipped: {first_few(title.line for title in rows[:index])}.")
            return rows[index:]
    return rows


def _split_off_labels(rows: list[Row], num_nodes: int) -> _Matrix:
    """Decide whether the first row and the first column are labels, and require the rest to be square."""
    width = max(len(row.cells) for row in rows)
    top = rows[0].cells
    is_word = [cell not in _BLANK_CELLS and not is_number(cell) for cell in top]
    # A matrix with labels on both sides has a corner: a top left cell that belongs to no node. A word in that cell
    # shows this. So does a first row that repeats the first column, as when the labels are numbers. But a symmetric
    # matrix without labels repeats it too, so there must also be one column more than the network has nodes.
    first_cells = {row.cells[0] for row in rows[1:]}
    has_corner = is_word[0] or (width == num_nodes + 1 and set(top[-num_nodes:]) == first_cells)
    # The top row is labels if it has words, if it is the one row too many for a square, or if it starts with a corner.
    has_column_labels = any(is_word[1:]) or len(rows) == width + 1 or (len(rows) == width and has_corner)

    body = rows[1:] if has_column_labels else rows
    size = len(body)
    if width not in (size, size + 1):
        raise InputError(
            f"a traffic matrix is square, but this has {counted(len(rows), 'row')} and {counted(width, 'column')}"
        )
    return _Matrix(
        rows=body,
        first_column=width - size,
        row_labels=[row.cells[0] for row in body] if width > size else None,
        column_labels=top[-size:] if has_column_labels else None,
    )


def _entries(matrix: _Matrix, notes: list[str]) -> list[_Entry]:
    """Return the cells that are not 0 or blank, and note the others."""
    size = len(matrix.rows)
    entries = []
    short_lines = []
    for index, row in enumerate(matrix.rows):
        cells = row.cells[matrix.first_column :]
        for column, cell in enumerate(cells):
            if cell.strip("0.,-"):  # nothing is left of "", "-", "0", "0.00" or "0,0"
                place = f"line {row.line}, column {matrix.first_column + column + 1}"
                entries.append(_Entry(place, index, column, cell))
        # The last row ends on the diagonal, which is often blank.
        expected = size - 1 if index == size - 1 else size
        if len(cells) < expected:
            short_lines.append(row.line)
    require_within("demands", len(entries))

    if short_lines:
        notes.append(f"Lines that end early are filled with 0: {first_few(short_lines)}.")
    num_empty = size * size - len(entries)
    if num_empty:
        notes.append(f"{counted(num_empty, 'cell')} of the matrix with 0 or nothing: no demand.")
    return entries


def _row_and_column_nodes(matrix: _Matrix, nodes: NetworkNodes, notes: list[str]) -> tuple[list[str], list[str]]:
    """Return the name of the node of each row, and of each column.

    If only the rows or only the columns have labels, those serve for both.
    """
    size = len(matrix.rows)
    if size != len(nodes.ids):
        raise InputError(f"this matrix is for {counted(size, 'node')}, but the network has {len(nodes.ids):,}")
    sources = matrix.row_labels or matrix.column_labels
    targets = matrix.column_labels or matrix.row_labels
    if sources is None or targets is None or (sources == targets and _are_mere_indices(sources, nodes)):
        sources = targets = _order_without_labels(nodes)
        order = "the network's order" if sources == list(nodes.ids) else "the order of their numbers"
        notes.append(f"Its rows and columns are taken to be the nodes in {order}: {first_few(sources)}.")
    for side, labels in (("rows", sources), ("columns", targets)):
        if len(set(labels)) != size:
            raise InputError(f"the {side} of this matrix do not have {size} different labels: {first_few(labels)}")
    return sources, targets


def _are_mere_indices(labels: list[str], nodes: NetworkNodes) -> bool:
    """Return whether the labels count from 0 or from 1, as pandas writes them, and are not the names of nodes."""
    indices = [str(index) for index in range(len(nodes.ids) + 1)]
    return labels in (indices[:-1], indices[1:]) and not nodes.known_names.issuperset(labels)


def _order_without_labels(nodes: NetworkNodes) -> list[str]:
    """Return the nodes in the order that a matrix without labels follows.

    That is the order in which a file lists them. The order in which links mention them is only an accident, so without
    a list they go by their numbers. Other names are accepted only if the links mention them in alphabetical order.
    """
    if nodes.are_listed:
        return list(nodes.ids)
    numbered = {node: found for node in nodes.ids if (found := _NUMBERED_NAME.fullmatch(node))}
    prefixes = {found["prefix"] for found in numbered.values()}
    if len(numbered) == len(nodes.ids) and len(prefixes) == 1:
        return sorted(nodes.ids, key=lambda node: int(numbered[node]["number"]))
    alphabetical = sorted(nodes.ids, key=str.casefold)
    if alphabetical != list(nodes.ids):
        raise InputError(
            "this matrix does not name its nodes, and the network's file does not list them, so their order is "
            f"unknown. It may be {first_few(nodes.ids)}, as in the links, or {first_few(alphabetical)}. "
            "Add labels to the matrix, or list the nodes in its order with --nodes."
        )
    return alphabetical
