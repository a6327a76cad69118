"""Read a CSV table of links, nodes, functions or demands that has a header row.

Spreadsheets and people add titles, comments, rules of dashes, a row of units and a row of totals. Such lines are
recognised, and a note tells the user which were skipped. `headers.py` finds the header and the delimiter.

A `Header` has the `names` of all columns, and in `known` the column of each recognised field, such as "capacity". A
`Row` has its `line` number, its `cells` without the empty ones at the end, and a `width` that counts those too.

`kind` says which of the four the table lists. Each row of data becomes a `Record` of its place in the file and its raw
values. `require_within(name, count)` refuses a count that is over the size limit of that name, `limit_on(name)`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from vnfgym.formats.foreign.attributes import Renaming, match_columns
from vnfgym.formats.foreign.headers import Header, find_header, require_aligned, why_no_header
from vnfgym.formats.foreign.numbers import DASHES, is_number, is_unit
from vnfgym.formats.foreign.parsed import DecimalMark, Kind, ParsedFile, Record, Table
from vnfgym.formats.foreign.resources import is_size_unit
from vnfgym.formats.foreign.rows import Row, is_comment, is_total, likely_decimal_mark, read_rows
from vnfgym.formats.foreign.wording import first_few
from vnfgym.formats.limits import limit_on, require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

# The start of a line that is neither a comment, such as "# links", nor only delimiters, such as ",,,".
_LINE_WITH_DATA = re.compile(r'(?m)^(?!# )[ \t,;|"]*+([^\s,;|"])')
# The fields whose cells are names or lists, so that a point or comma in them says nothing of the decimal mark.
_TEXT_FIELDS = ("id", "label", "source", "target", "chain", "hosts", "conflicts", "order", "rates")


def read_table(file: str, text: str, kind: Kind, renamed: Renaming, decimal: DecimalMark | None) -> ParsedFile:
    """Read each row of data as a record.

    `renamed` has the column names that the user gave with --map, by kind and field. `decimal` is the decimal mark that
    the user gave, if any. Otherwise the mark is guessed from the numbers.
    """
    # Refuse a file that is over the size limit. The commonest delimiter gives an estimate of the number of cells.
    require_within("values", max(map(text.count, ",;\t|")) + text.count("\n"))
    header = find_header(text, kind, renamed)
    if header is None:
        raise InputError(why_no_header(text, kind, renamed))
    if text.count("\n") >= limit_on(f"{kind}s"):
        # Estimate the records before any is built: the lines with data, less the header and all lines above it.
        require_within(f"{kind}s", len(_LINE_WITH_DATA.findall(text)) - header.row.line)

    reader = _TableReader(header, kind, renamed)
    for row in read_rows(text, header.delimiter):
        reader.read(row)
    # Where spaces are the delimiter, a name such as `link id` splits in two and shifts the columns. That is refused.
    require_aligned(header, reader.widest_row)
    reader.drop_totals()
    require_within(f"{kind}s", len(reader.records))

    decimal = decimal or likely_decimal_mark(reader.numeric_cells(), header.delimiter)
    return ParsedFile("CSV", {kind: Table(file, reader.records, decimal)}, notes=reader.notes())


class _TableReader:
    """Sorts the rows of one table into records and skipped lines."""

    def __init__(self, header: Header, kind: Kind, renamed: Renaming) -> None:
        self.header = header
        self.kind = kind
        self.renamed = renamed
        self.names = _unique_names(header)
        self.columns = header.known  # by field, each with its `name` in the file
        # A demand's "chain" lists functions, and a function's "hosts" lists nodes. In the last column such a list may
        # spill into further cells, as in NAT,FW without quotation marks.
        list_columns = [self.columns[field].name for field in ("chain", "hosts") if field in self.columns]
        self.ends_in_list = self.names[-1] in list_columns

        self.records: list[Record] = []
        self.widest_row = 0  # the most cells in a row of data
        self.last_line = 0  # the line number of the latest record, whose cells are in `last_cells`
        self.last_cells: list[str] = []
        self.skipped: dict[str, list[int]] = defaultdict(list)  # line numbers, by how the note describes them
        self.lines_with_hash: list[int] = []  # the line numbers of data that could be mistaken for comments

    def read(self, row: Row) -> None:
        if row.line == self.header.row.line:
            return
        if row.line < self.header.row.line:
            self.skipped["above the header"].append(row.line)
        elif row.cells == self.header.row.cells or is_comment(row, self.header.delimiter):
            self.skipped["that repeat the header or are comments"].append(row.line)
        elif all(map(_is_placeholder, row.cells)):
            self.skipped["of dashes"].append(row.line)
        elif not self.records and _are_units(row.cells, self.kind):
            self.names = _with_units(self.names, row.cells)
            # Match the columns again, so that each has its new name and its unit.
            self.columns = match_columns(self.kind, self.names, self.renamed)
        else:
            self.add_record(row)

    def add_record(self, row: Row) -> None:
        if len(row.cells) > len(self.names) and not self.ends_in_list:
            message = f"line {row.line}: {len(row.cells)} cells, but the header has {len(self.names)}."
            if self.header.delimiter == ",":
                message += " A number with a decimal comma, or a list, needs quotation marks."
            raise InputError(message)
        last_column = len(self.names) - 1
        # Cells past the last column are a list that has spilled, and are joined again. A short row gains one empty
        # cell at its end, by which `drop_totals` can tell that it is not full.
        cells = [*row.cells[:last_column], ",".join(row.cells[last_column:])]
        self.records.append(Record(f"line {row.line}", dict(zip(self.names, cells, strict=False))))

        self.last_line = row.line
        self.last_cells = cells
        self.widest_row = max(self.widest_row, row.width)
        if row.cells[0].startswith("#"):
            self.lines_with_hash.append(row.line)

    def drop_totals(self) -> None:
        """Remove the last record if it is a row of totals."""
        # A full row such as "Total,7,100" could be a link or demand from a node named Total to node 7. So in those
        # tables a row of totals must have an empty cell.
        if self.records and is_total(self.last_cells, may_fill_row=self.kind in ("node", "function")):
            self.records.pop()
            self.skipped["of totals"].append(self.last_line)

    def numeric_cells(self) -> list[str]:
        """Return the cells of the columns that will be read as numbers."""
        # A demand's need of a resource is a list too.
        lists = self.renamed.resource_fields["demand"] if self.kind == "demand" else {}
        names = [column.name for field, column in self.columns.items() if field not in (*_TEXT_FIELDS, *lists)]
        return [record.values.get(name, "") for record in self.records for name in names]

    def notes(self) -> list[str]:
        notes = [f"Lines {description} are skipped: {first_few(lines)}." for description, lines in self.skipped.items()]
        if self.lines_with_hash:
            lines = first_few(self.lines_with_hash)
            notes.append(f"Lines that start with # and no space are read as data, not as comments: {lines}.")
        return notes


def _unique_names(header: Header) -> list[str]:
    """Return the column names, with a blank one called "column 3" or the like. Refuse a name that is used twice."""
    for name, count in Counter(map(str.casefold, header.names)).items():
        if name and count > 1:
            raise InputError(f"line {header.row.line}: there are two columns named {shown(name)}")
    return [name or f"column {index}" for index, name in enumerate(header.names, 1)]


def _is_placeholder(cell: str) -> bool:
    """Return whether the cell is empty or only dashes, as in a rule below a header, or for a column with no unit."""
    return not cell.strip(f"{DASHES}()[] ")


def _are_units(cells: Sequence[str], kind: Kind) -> bool:
    """Return whether a row such as `,,Gbit/s,ms` gives the units of the header above it.

    Its first cell must be empty or dashes. Otherwise it could be data, such as a link from a node named "ms".
    """
    has_size = kind in ("node", "function") and any(map(is_size_unit, cells))  # As an end, "GB" may be a country.
    return _is_placeholder(cells[0]) and (has_size or any(map(is_unit, cells))) and not any(map(is_number, cells))


def _with_units(names: Sequence[str], cells: Sequence[str]) -> list[str]:
    """Join a row of units to the column names, as in "Capacity (Gbit/s)"."""
    units = {index: cell.strip("()[] ") for index, cell in enumerate(cells) if not _is_placeholder(cell)}
    return [f"{name} ({units[index]})" if index in units else name for index, name in enumerate(names)]
