"""Split delimited text into rows of cells. The readers of CSV tables, edge lists and traffic matrices all start here.

The files come from spreadsheets and from people's editors, so this module also recognises comments and rows of totals.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import decimal_marks, is_number
from vnfgym.formats.foreign.parsed import DecimalMark
from vnfgym.problem import InputError

DELIMITERS = ",;\t| "  # a space stands for any run of spaces and tabs
WHITESPACE = " \t"  # the delimiters that are whitespace
COMMENT_MARKS = ("#", "%")
SAMPLE_ROWS = 30  # the rows from which a file's layout is recognised; a header must be among them
# The label of a row or column of totals, in English, German, French or Italian.
TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|totale):?", re.IGNORECASE)

_SAMPLE_LENGTH = 300_000  # only this many characters at the start of a file are searched for those rows
_BROKEN_SAMPLE_LENGTH = 9999  # the characters that `first_rows` splits at commas, if the text is not valid CSV
_INDENT = re.compile(r"(?m)^[^\S\n]+")  # whitespace at the start of a line
_TEXT_FORMULA = re.compile(r'="(.*)"')  # ="007" keeps a spreadsheet from reading 007 as 7
_SEPARATOR_LINE = re.compile(r"sep=.?")  # Excel's way to name the delimiter, as in "sep=;". Such a line is skipped.


class Row(NamedTuple):
    line: int  # the number of the line on which the row starts, from 1
    cells: list[str]  # stripped, and without the empty ones at the end
    width: int  # the number of cells, counting those empty ones too; with spaces as the delimiter, just `len(cells)`


def read_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    if delimiter == " ":
        text = _INDENT.sub("", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for written in reader:
            # The csv module accepts an unclosed quotation mark, and puts the following lines into that one cell.
            if any("\n" in cell for cell in written) and text.count('"') % 2 == 1:
                raise InputError(f"line {line}: a quotation mark is never closed")
            cells = [_cleaned(cell) for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _SEPARATOR_LINE.fullmatch(cells[0]):
                width = len(cells) if delimiter == " " else len(written)
                yield Row(line, cells, width)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None


def _cleaned(cell: str) -> str:
    cell = cell.strip()
    formula = _TEXT_FORMULA.fullmatch(cell)
    return formula[1] if formula else cell


def first_rows(text: str, delimiter: str) -> list[Row]:
    """Return the first `SAMPLE_ROWS` rows, from which the file's layout is recognised.

    This never fails. If the text is not valid CSV, it gives no rows unless the delimiter is a comma. Then its start is
    simply split at commas, so that the header is found and `read_rows` can later report the real fault.
    """
    try:
        return list(islice(read_rows(text[:_SAMPLE_LENGTH], delimiter), SAMPLE_ROWS))
    except InputError:
        if delimiter != ",":
            return []
        lines = [line.split(",") for line in text[:_BROKEN_SAMPLE_LENGTH].split("\n")]
        return [Row(number, cells, len(cells)) for number, cells in enumerate(lines, 1)]


def is_comment(row: Row, delimiter: str) -> bool:
    """Return whether the row starts with a comment mark and a space. Without the space it may be a name, such as #1."""
    first = row.cells[0]
    if not first.startswith(COMMENT_MARKS):
        return False
    if len(first) == 1:  # the space may have been taken as the delimiter
        return delimiter in WHITESPACE
    return first[1] == " "


def is_total(cells: Sequence[str], may_fill_row: bool) -> bool:
    """Return whether the row is a word such as "Total" followed by numbers.

    Unless `may_fill_row`, it must also have an empty cell. In a table of links, that tells the totals `Total,,100` from
    `Total,7,100`, which could be a link between a node named Total and node 7.
    """
    filled = [cell for cell in cells if cell]
    if not TOTAL.fullmatch(filled[0]) or not all(map(is_number, filled[1:])):
        return False
    return may_fill_row or len(filled) < len(cells)


def likely_decimal_mark(cells: Sequence[str], delimiter: str) -> DecimalMark | None:
    """Return the decimal mark of a file with these numeric cells, or `None` if it is in doubt.

    If no cell proves a mark, it is taken to be a point. But it stays in doubt if a cell has a comma or the delimiter is
    a semicolon, since either suggests a spreadsheet that writes decimal commas.
    """
    marks = decimal_marks(cells)  # those that the cells prove: "2,5" proves a comma, but "1,234" proves nothing
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None
