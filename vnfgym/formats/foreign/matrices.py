"""Square traffic matrices, with or without labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import is_number
from vnfgym.formats.foreign.parsed import Decimal, Listing, Record, Table, counted, some
from vnfgym.formats.foreign.rows import (
    COMMENT_MARKS,
    MOST_ABOVE,
    TOTAL,
    Row,
    first_rows,
    is_comment,
    is_total,
    likely_decimal_mark,
    read_rows,
)
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError

_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})")


class NetworkNodes(NamedTuple):
    """The nodes that a matrix refers to."""

    ids: Sequence[str]
    known: set[str]  # every name by which they go
    are_listed: bool  # whether a file lists them; if not, they are the links' ends in order of appearance


class Matrix(NamedTuple):
    table: Table  # a record for each cell that is not 0, whose source and target are indices
    sources: list[str] | None  # the labels of the rows
    targets: list[str] | None
    size: int
    notes: list[str]


def matrix_delimiter(text: str) -> str | None:
    """If the file looks like a square of numbers, with or without labels."""
    for delimiter in ";\t|, ":
        rows = _first_wide_rows(text, delimiter)
        cells = [cell for row in rows[-2:] for cell in row.cells[1:] if cell not in ("", "-")]
        if len(rows) > 1 and cells and all(map(is_number, cells)):
            return delimiter
    return None


def read_matrix(file: str, text: str, delimiter: str, decimal: Decimal | None, nodes: int, known: set[str]) -> Matrix:
    """For a network of so many nodes. `known` holds every name by which they go."""
    require_within("values", text.count(delimiter) + text.count("\n"))
    require_within(
        "demands",
        text.count(delimiter) - text.count(f"{delimiter}0") - text.count(delimiter * 2) * 2 - text.count("\n"),
    )
    notes: list[str] = []
    rows = _without_comments(list(read_rows(text, delimiter)), delimiter, known, notes)
    if is_total(rows[-1].cells, True):
        notes.append(f"Line {rows.pop().line} has totals, and is skipped.")
    if heading := next((row for row in rows[:MOST_ABOVE] if row.cells[1:] and TOTAL.fullmatch(row.cells[-1])), None):
        notes.append("The last column has totals, and is skipped.")
        rows = [row._replace(cells=row.cells[: len(heading.cells) - 1]) for row in rows]
    width = max(len(row.cells) for row in rows)
    wide = (len(row.cells) > 1 and (len(row.cells) >= width - 1 or is_number(row.cells[-1])) for row in rows)
    first = next((index for index, is_wide in enumerate(wide) if is_wide), 0)
    if first:
        notes.append(f"Lines above the matrix are skipped: {some(row.line for row in rows[:first])}.")
    rows, top = rows[first:], rows[first].cells
    width, left = max(len(row.cells) for row in rows), {row.cells[0] for row in rows[1:]}
    words = [cell not in ("", "-") and not is_number(cell) for cell in top]
    # Numbers can be labels too. In a symmetric matrix only the size tells them from its first row and column.
    is_framed = words[0] or (width == nodes + 1 and set(top[-nodes:]) == left)
    has_top = any(words[1:]) or len(rows) == width + 1 or (len(rows) == width and is_framed)
    has_left = len(rows) - has_top == width - 1
    body, size = rows[has_top:], width - has_left
    if len(body) != size:
        raise InputError(
            f"a traffic matrix is square, but this has {counted(len(rows), 'row')} and {counted(width, 'column')}"
        )
    sources, targets = [row.cells[0] for row in body] if has_left else None, top[-size:] if has_top else None
    table = Table(
        file, [], decimal or likely_decimal_mark([cell for row in body for cell in row.cells[has_left:]], delimiter)
    )
    for source, row in enumerate(body):
        table.records += [
            Record(
                f"line {row.line}, column {target + has_left + 1}", {"source": source, "target": target, "rate": cell}
            )
            for target, cell in enumerate(row.cells[has_left:])
            if cell.strip("0.,-")
        ]
    require_within("demands", len(table.records))
    if short := [row.line for row in body if len(row.cells) < width - (row is body[-1])]:
        notes.append(f"Lines that end early are filled with 0: {some(short)}.")
    if empty := size * size - len(table.records):
        notes.append(f"{counted(empty, 'cell')} of the matrix with 0 or nothing: no demand.")
    return Matrix(table, sources or targets, targets or sources, size, notes)


def _without_comments(rows: Sequence[Row], delimiter: str, known: set[str], notes: list[str]) -> list[Row]:
    """A comment above the numbers that holds only names of nodes is kept: `numpy.savetxt` writes labels so."""
    kept: list[Row] = []
    comments: list[int] = []
    widest = max(row.width for row in rows if not is_comment(row, delimiter))
    for row in rows:
        is_corner = delimiter == "\t" and row.cells[0] in COMMENT_MARKS  # as a spreadsheet heads its first column
        if not is_comment(row, delimiter) or (is_corner and not kept and row.width == widest):
            kept.append(row)
            continue
        cells = [row.cells[0][1:].strip(), *row.cells[1:]]
        labels = cells if cells[0] else cells[1:]
        if not kept and len(labels) > 1 and known.issuperset(labels[1:]):
            kept.append(row._replace(cells=labels))
        elif not kept and len(labels) == widest > 1 and len(labels[0].split()) == 1:
            raise InputError(
                f"line {row.line}: this comment has a word for each column, but they are not all nodes: "
                f"{some(labels)}. Correct them if they are labels, or else remove the line."
            )
        else:
            comments.append(row.line)
    if comments:
        notes.append(f"Lines that are comments are skipped: {some(comments)}.")
    return kept


def _first_wide_rows(text: str, delimiter: str) -> list[Row]:
    return [row for row in first_rows(text, delimiter) if len(row.cells) > 1 and not is_comment(row, delimiter)]


def is_square(text: str, loosely: bool = False) -> bool:
    """Whether it looks like a matrix. `loosely`, it is enough that it does not look like a list of pairs."""
    if (delimiter := matrix_delimiter(text)) is None:
        return False
    rows = _first_wide_rows(text, delimiter)
    width = max(len(row.cells) for row in rows)
    return abs(len(rows) - min(width, MOST_ABOVE)) <= 1 + (width > 4) * (MOST_ABOVE if loosely else 2) and (
        loosely or width > 4
    )


def demands_of(matrix: Matrix, nodes: NetworkNodes) -> Listing:
    if matrix.size != len(nodes.ids):
        raise InputError(f"this matrix is for {counted(matrix.size, 'node')}, but the network has {len(nodes.ids):,}")
    sources, targets, notes = matrix.sources, matrix.targets, matrix.notes
    counts = [[str(first + place) for place in range(matrix.size)] for first in (0, 1)]
    labels_only_count = sources == targets and sources in counts and not nodes.known.issuperset(sources)
    if sources is None or targets is None or labels_only_count:
        sources = targets = _in_matrix_order(nodes)
        order = "the network's order" if sources == list(nodes.ids) else "the order of their numbers"
        notes.append(f"Its rows and columns are taken to be the nodes in {order}: {some(sources)}.")
    for side, labels in (("rows", sources), ("columns", targets)):
        if len(set(labels)) != matrix.size:
            raise InputError(f"the {side} of this matrix do not have {matrix.size} different labels: {some(labels)}")
    matrix.table.records = [
        Record(place, {"source": sources[cell["source"]], "target": targets[cell["target"]], "rate": cell["rate"]})
        for place, cell in matrix.table.records
    ]
    notes.append("Each value is the rate from the node of its row to that of its column.")
    return Listing("a traffic matrix", {"demand": matrix.table}, notes=notes)


def _in_matrix_order(nodes: NetworkNodes) -> list[str]:
    """The order that a matrix without labels follows. The order in which links mention nodes is only an accident."""
    if nodes.are_listed:
        return list(nodes.ids)
    matches = [_NUMBERED.fullmatch(node) for node in nodes.ids]
    numbered = [found for found in matches if found]
    if len(numbered) == len(nodes.ids) and len({found[1] for found in numbered}) == 1:
        return [found[0] for found in sorted(numbered, key=lambda found: int(found[2]))]
    alphabetical = sorted(nodes.ids, key=str.casefold)
    if alphabetical != list(nodes.ids):
        raise InputError(
            "this matrix does not name its nodes, and the network's file does not list them, so their order is "
            f"unknown. It may be {some(nodes.ids)}, as in the links, or {some(alphabetical)}. "
            "Add labels to the matrix, or list the nodes in its order with --nodes."
        )
    return alphabetical
