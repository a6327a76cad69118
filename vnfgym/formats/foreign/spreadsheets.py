"""CSV tables and square traffic matrices, as spreadsheets and people write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from vnfgym.formats.foreign.attributes import REQUIRED, Column, Renaming, columns
from vnfgym.formats.foreign.listing import Decimal, Kind, Listing, Record, Table, counted, some
from vnfgym.formats.foreign.numbers import UNITS, decimal_mark, number
from vnfgym.formats.limits import most, require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

_DELIMITERS = ",;\t| "
_MOST_ABOVE = 30  # rows above a header
_AS_TEXT = re.compile(r'="(.*)"')  # how a spreadsheet is told to keep 007
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|totale):?", re.IGNORECASE)
_FILLED_LINE = re.compile(r'(?m)^(?!# )[ \t,;|"]*+([^\s,;|"])')
_TEXT_FIELDS = ("id", "label", "source", "target", "chain", "hosts", "conflicts", "order")


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


class Matrix(NamedTuple):
    table: Table  # a record for each cell that is not 0, whose source and target are indices
    sources: list[str] | None  # the labels of the rows
    targets: list[str] | None
    size: int
    notes: list[str]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that hold something."""
    text = re.sub(r"(?m)^[^\S\n]+", "", text).replace("\t", " ") if delimiter == " " else text
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise InputError(f"line {line}: a quotation mark is never closed")
            cells = [found[1] if (found := _AS_TEXT.fullmatch(cell)) else cell for cell in map(str.strip, cells)]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.fullmatch(r"sep=.?", cells[0]):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None


def _first_rows(text: str, delimiter: str) -> list[Row]:
    try:
        return list(islice(_rows(text[:300_000], delimiter), _MOST_ABOVE))
    except InputError:
        return (
            [] if delimiter != "," else [Row(n, line.split(",")) for n, line in enumerate(text[:9999].split("\n"), 1)]
        )


def find_header(text: str, kind: Kind, renamed: Renaming) -> tuple[str, Row, dict[str, Column]] | None:
    """The delimiter and the row with which the most columns are known, the required ones among them."""
    best = None
    for delimiter in _DELIMITERS:
        for row in _first_rows(text, delimiter):
            known = columns(kind, row.cells[:1000], renamed)
            is_prose = delimiter == " " and (best is not None or len(known) < len(row.cells) - 2)
            if all(field in known for field in REQUIRED[kind]) and not is_prose:
                best = (delimiter, row, known) if best is None or len(known) > len(best[2]) else best
                break
    return best


def read_table(file: str, text: str, kind: Kind, renamed: Renaming, decimal: Decimal | None) -> Listing:
    require_within("values", max(map(text.count, ",;\t|")) + text.count("\n"))
    if (found := find_header(text, kind, renamed)) is None:
        raise InputError(_no_header(text, kind, renamed))
    delimiter, header, known = found
    if text.count("\n") >= most(f"{kind}s"):
        require_within(f"{kind}s", len(_FILLED_LINE.findall(text)) - header.line)
    if repeated := [name for name, count in Counter(map(str.casefold, header.cells)).items() if name and count > 1]:
        raise InputError(f"line {header.line}: there are two columns named {shown(repeated[0])}")
    names = [name or f"column {index}" for index, name in enumerate(header.cells, 1)]
    table, listing, odd = Table(file), Listing("CSV"), dict[str, list[int]]()
    ends_in_list = any(field in known and known[field].name == names[-1] for field in ("chain", "hosts"))
    for line, cells in _rows(text, delimiter):
        if line <= header.line or cells == header.cells or cells[0].startswith("# "):
            what = "above the header" if line < header.line else "that repeat the header or are comments"
            odd.setdefault(what, []).extend([line] * (line != header.line))
            continue
        if not table.records and _are_units(cells):
            units = [unit.strip("()[] ") for unit in cells] + [""] * len(names)
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
            known = columns(kind, names, renamed)
            continue
        if len(cells) > len(names) and not ends_in_list:
            way_out = " A number with a decimal comma, or a list, needs quotation marks." * (delimiter == ",")
            raise InputError(f"line {line}: {len(cells)} cells, but the header has {len(names)}.{way_out}")
        cells[len(names) - 1 :] = [",".join(cells[len(names) - 1 :])]
        table.records.append(Record(f"line {line}", dict(zip(names, cells, strict=False))))
    if table.records and _is_total(cells, kind in ("node", "function")):
        table.records.pop()
        odd["of totals"] = [line]
    require_within(f"{kind}s", len(table.records))
    numeric = [column.name for field, column in known.items() if field not in _TEXT_FIELDS]
    table.decimal = decimal or _mark(
        [record.values.get(name, "") for record in table.records for name in numeric], delimiter
    )
    listing.tables[kind] = table
    listing.notes += [f"Lines {what} are skipped: {some(lines)}." for what, lines in odd.items() if lines]
    return listing


def _are_units(cells: Sequence[str]) -> bool:
    """Whether a row gives the units of the header above it. One that starts with a name could be data."""
    units = {unit for by_name in UNITS.values() for unit in by_name}
    return (
        not cells[0] and any(cell.strip("()[] ").lower() in units for cell in cells) and not any(map(_is_number, cells))
    )


def _is_total(cells: Sequence[str], may_be_alone: bool) -> bool:
    """A link from a node named Total has another end, and a row of totals has not."""
    filled = [cell for cell in cells if cell]
    return (
        bool(_TOTAL.fullmatch(filled[0]))
        and all(map(_is_number, filled[1:]))
        and (may_be_alone or len(filled) < len(cells))
    )


def _mark(cells: Sequence[str], delimiter: str) -> Decimal | None:
    """A file with semicolons may have either, and so must show which."""
    marks = decimal_mark(cells)
    if not marks and delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _no_header(text: str, kind: Kind, renamed: Renaming) -> str:
    rows = [row for delimiter in _DELIMITERS[:-1] for row in _first_rows(text, delimiter)]
    if not rows:
        return "the file is empty"
    likeliest = max(rows, key=lambda row: (len(columns(kind, row.cells[:1000], renamed)), min(2, len(row.cells))))
    missing = [field for field in REQUIRED[kind] if field not in columns(kind, likeliest.cells[:1000], renamed)]
    wanted = " or ".join(renamed[kind].get(field) or field for field in missing or REQUIRED[kind])
    return (
        f"line {likeliest.line}: a table of {kind}s needs a header, and this has no column for {wanted}: "
        f"{some(likeliest.cells)}. Add one, or name the column: "
        f"--map {kind}.{(missing or REQUIRED[kind])[0]}=NAME."
        + " A matrix must be square, and all numbers."
        * (kind == "demand")
    )


def _is_number(cell: str) -> bool:
    try:
        return number(cell, ".") is not None
    except InputError:
        return False


def matrix_delimiter(text: str) -> str | None:
    """If the file looks like a square of numbers, with or without labels."""
    for delimiter in ";\t|, ":
        rows = [row for row in _first_rows(text, delimiter) if len(row.cells) > 1]
        cells = [cell for row in rows[-2:] for cell in row.cells[1:] if cell not in ("", "-")]
        if len(rows) > 1 and cells and all(map(_is_number, cells)):
            return delimiter
    return None


def read_matrix(file: str, text: str, delimiter: str, decimal: Decimal | None, nodes: int) -> Matrix:
    """For a network of so many nodes."""
    require_within("values", text.count(delimiter) + text.count("\n"))
    require_within(
        "demands",
        text.count(delimiter) - text.count(f"{delimiter}0") - text.count(delimiter * 2) * 2 - text.count("\n"),
    )
    rows, notes = list(_rows(text, delimiter)), []
    if _is_total(rows[-1].cells, True):
        notes.append(f"Line {rows.pop().line} has totals, and is skipped.")
    if heading := next((row for row in rows[:_MOST_ABOVE] if row.cells[1:] and _TOTAL.fullmatch(row.cells[-1])), None):
        notes.append("The last column has totals, and is skipped.")
        rows = [Row(row.line, row.cells[: len(heading.cells) - 1]) for row in rows]
    width = max(len(row.cells) for row in rows)
    wide = (len(row.cells) > 1 and (len(row.cells) >= width - 1 or _is_number(row.cells[-1])) for row in rows)
    first = next((index for index, is_wide in enumerate(wide) if is_wide), 0)
    if first:
        notes.append(f"Lines above the matrix are skipped: {some(row.line for row in rows[:first])}.")
    rows, top = rows[first:], rows[first].cells
    width, left = max(len(row.cells) for row in rows), {row.cells[0] for row in rows[1:]}
    words = [cell not in ("", "-") and not _is_number(cell) for cell in top]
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
    table = Table(file, [], decimal or _mark([cell for row in body for cell in row.cells[has_left:]], delimiter))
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


def is_square(text: str, loosely: bool = False) -> bool:
    """Whether it looks like a matrix. `loosely`, it is enough that it does not look like a list of pairs."""
    if (delimiter := matrix_delimiter(text)) is None:
        return False
    rows = [row for row in _first_rows(text, delimiter) if len(row.cells) > 1]
    width = max(len(row.cells) for row in rows)
    return abs(len(rows) - min(width, _MOST_ABOVE)) <= 1 + (width > 4) * (_MOST_ABOVE if loosely else 2) and (
        loosely or width > 4
    )
