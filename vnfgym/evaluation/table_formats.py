"""Writes a DataFrame as CSV, Markdown or LaTeX, for use in a paper.

Cells may hold names from a user's files, so every character with a special meaning in the format is escaped.
"""

import re
from collections.abc import Callable
from math import isnan
from typing import Literal

import pandas as pd

from vnfgym.evaluation.results import as_csv
from vnfgym.problem.fields import checked

TableFormat = Literal["csv", "markdown", "latex"]

_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{DAGGER}": r"\dag{}",  # A report marks with this the means that leave out failed runs.
    # At the start of a row, LaTeX would read these two as an option of the `\\` that ends the row before.
    "[": "{[}",
    "*": "{*}",
}


def format_table(table: pd.DataFrame, kind: TableFormat = "markdown") -> str:
    """Format a table for a paper or a spreadsheet.

    Args:
        table: Any DataFrame. An index that has a name becomes the first column.
        kind: "markdown", "csv" or "latex". The LaTeX needs the booktabs package.

    Returns:
        The text of the table.

    Raises:
        InputError: For any other kind.
    """
    kind = checked(TableFormat, kind, "kind")
    index_is_unnamed = table.index.names == [None]
    table = table.reset_index(drop=index_is_unnamed)
    if kind == "csv":
        return as_csv(table)  # This also escapes text that a spreadsheet would run as a formula.
    if kind == "markdown":
        return "".join(f"{line}\n" for line in markdown_lines(_escaped_rows(table, _escape_markdown)))

    header, *body = (" & ".join(row) + r" \\" for row in _escaped_rows(table, _escape_latex))
    alignment = "l" + "r" * (len(table.columns) - 1)
    opening = rf"\begin{{tabular}}{{{alignment}}}"  # such as \begin{tabular}{lrr}
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def markdown_lines(rows: list[list[str]]) -> list[str]:
    """Return the lines of a Markdown table whose header is the first row. Nothing is escaped."""
    header, *body = rows
    separator = ["---"] * len(header)
    return [f"| {' | '.join(row)} |" for row in (header, separator, *body)]


def _escaped_rows(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    """Return the header and the rows as escaped text."""
    rows = []
    for row in [list(table.columns), *table.to_numpy(object).tolist()]:
        rows.append([escape(_cell_text(cell)) for cell in row])
    return rows


def _cell_text(cell: object) -> str:
    """Return a float to four significant digits, or whole from 1,000 up. NaN is empty. Other cells fit one line."""
    if not isinstance(cell, float):
        return " ".join(str(cell).split())
    if isnan(cell):
        return ""
    return f"{cell:.4g}" if abs(cell) < 1000 else f"{cell:,.0f}"


def _escape_markdown(text: str) -> str:
    """Return the text with a backslash before each character that Markdown could read as markup, such as `_`."""
    return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", text)


def _escape_latex(text: str) -> str:
    printable = (character if character.isprintable() else "?" for character in text)
    return "".join(_LATEX_ESCAPES.get(character, character) for character in printable)
