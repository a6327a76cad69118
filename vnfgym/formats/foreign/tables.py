"""CSV tables with a header, as spreadsheets and people write them."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from vnfgym.formats.foreign.attributes import Renaming, columns
from vnfgym.formats.foreign.headers import find_header, require_aligned, why_no_header
from vnfgym.formats.foreign.numbers import DASHES, is_number, is_unit
from vnfgym.formats.foreign.parsed import Decimal, Kind, Listing, Record, Table, some
from vnfgym.formats.foreign.rows import is_comment, is_total, likely_decimal_mark, read_rows
from vnfgym.formats.limits import most, require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

_FILLED_LINE = re.compile(r'(?m)^(?!# )[ \t,;|"]*+([^\s,;|"])')
_TEXT_FIELDS = ("id", "label", "source", "target", "chain", "hosts", "conflicts", "order")


def read_table(file: str, text: str, kind: Kind, renamed: Renaming, decimal: Decimal | None) -> Listing:
    require_within("values", max(map(text.count, ",;\t|")) + text.count("\n"))
    header = find_header(text, kind, renamed)
    if header is None:
        raise InputError(why_no_header(text, kind, renamed))
    delimiter, known = header.delimiter, header.known
    if text.count("\n") >= most(f"{kind}s"):
        require_within(f"{kind}s", len(_FILLED_LINE.findall(text)) - header.row.line)
    if repeated := [name for name, count in Counter(map(str.casefold, header.names)).items() if name and count > 1]:
        raise InputError(f"line {header.row.line}: there are two columns named {shown(repeated[0])}")
    names = [name or f"column {index}" for index, name in enumerate(header.names, 1)]
    ends_in_list = any(field in known and known[field].name == names[-1] for field in ("chain", "hosts"))

    table = Table(file)
    skipped: dict[str, list[int]] = defaultdict(list)
    marked: list[int] = []
    last_values: list[str] = []
    last_line = widest_row = 0
    for row in read_rows(text, delimiter):
        line, cells = row.line, row.cells
        if line < header.row.line:
            skipped["above the header"].append(line)
        elif line == header.row.line:
            continue
        elif cells == header.row.cells or is_comment(row, delimiter):
            skipped["that repeat the header or are comments"].append(line)
        elif all(map(_is_placeholder, cells)):
            skipped["of dashes"].append(line)
        elif not table.records and _are_units(cells):
            names = _with_units(names, cells)
            known = columns(kind, names, renamed)
        elif len(cells) > len(names) and not ends_in_list:
            way_out = " A number with a decimal comma, or a list, needs quotation marks." if delimiter == "," else ""
            raise InputError(f"line {line}: {len(cells)} cells, but the header has {len(names)}.{way_out}")
        else:
            last_line = line
            last_values = [*cells[: len(names) - 1], ",".join(cells[len(names) - 1 :])]
            table.records.append(Record(f"line {line}", dict(zip(names, last_values, strict=False))))
            widest_row = max(widest_row, row.width)
            if cells[0].startswith("#"):
                marked.append(line)
    require_aligned(header, widest_row)
    if table.records and is_total(last_values, may_be_alone=kind in ("node", "function")):
        table.records.pop()
        skipped["of totals"].append(last_line)
    require_within(f"{kind}s", len(table.records))

    numeric = [column.name for field, column in known.items() if field not in _TEXT_FIELDS]
    numbers = [record.values.get(name, "") for record in table.records for name in numeric]
    table.decimal = decimal or likely_decimal_mark(numbers, delimiter)
    notes = [f"Lines {what} are skipped: {some(lines)}." for what, lines in skipped.items()]
    if marked:
        notes.append(f"Lines that start with # and no space are read as data, not as comments: {some(marked)}.")
    return Listing("CSV", {kind: table}, notes=notes)


def _is_placeholder(cell: str) -> bool:
    """Whether it is empty or only dashes, as in a rule below a header, or for a column that has no unit."""
    return not cell.strip(f"{DASHES}()[] ")


def _are_units(cells: Sequence[str]) -> bool:
    """Whether a row gives the units of the header above it. One that starts with a name could be data."""
    return _is_placeholder(cells[0]) and any(map(is_unit, cells)) and not any(map(is_number, cells))


def _with_units(names: Sequence[str], cells: Sequence[str]) -> list[str]:
    units = {index: cell.strip("()[] ") for index, cell in enumerate(cells) if not _is_placeholder(cell)}
    return [f"{name} ({units[index]})" if index in units else name for index, name in enumerate(names)]
