"""Delimited text as rows of cells. Tables, edge lists and matrices all start here."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import decimal_mark, is_number
from vnfgym.formats.foreign.parsed import Decimal
from vnfgym.problem import InputError

DELIMITERS = ",;\t| "
WHITESPACE = " \t"
COMMENT_MARKS = ("#", "%")
MOST_ABOVE = 30  # rows above a header
TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|totale):?", re.IGNORECASE)

_AS_TEXT = re.compile(r'="(.*)"')  # how a spreadsheet is told to keep 007


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # the number of cells as written; spaces at the end of a line make none


def read_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that hold something."""
    text = re.sub(r"(?m)^[^\S\n]+", "", text).replace("\t", " ") if delimiter == " " else text
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise InputError(f"line {line}: a quotation mark is never closed")
            cells = [found[1] if (found := _AS_TEXT.fullmatch(cell)) else cell for cell in map(str.strip, cells)]
            written = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.fullmatch(r"sep=.?", cells[0]):
                yield Row(line, cells, len(cells) if delimiter == " " else written)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None


def first_rows(text: str, delimiter: str) -> list[Row]:
    """Enough rows to tell what a file is. A fault in the CSV is left for `read_rows` to report."""
    try:
        return list(islice(read_rows(text[:300_000], delimiter), MOST_ABOVE))
    except InputError:
        if delimiter != ",":
            return []
        lines = [line.split(",") for line in text[:9999].split("\n")]
        return [Row(number, cells, len(cells)) for number, cells in enumerate(lines, 1)]


def is_comment(row: Row, delimiter: str) -> bool:
    """A comment mark and a space start a comment. Without the space it may be a name, such as `#1`."""
    first = row.cells[0]
    if not first.startswith(COMMENT_MARKS):
        return False
    return first[1:2] == " " or (len(first) == 1 and delimiter in WHITESPACE)


def is_total(cells: Sequence[str], may_be_alone: bool) -> bool:
    """A link from a node named Total has another end, and a row of totals has not."""
    filled = [cell for cell in cells if cell]
    return (
        bool(TOTAL.fullmatch(filled[0]))
        and all(map(is_number, filled[1:]))
        and (may_be_alone or len(filled) < len(cells))
    )


def likely_decimal_mark(cells: Sequence[str], delimiter: str) -> Decimal | None:
    """A file with semicolons may have either, and so must show which."""
    marks = decimal_mark(cells)
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None
