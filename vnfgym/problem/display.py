"""The HTML that a Jupyter notebook shows for an `Instance` or a `Solution`."""

from collections.abc import Iterable, Sequence
from html import escape

MAX_ROWS = 8
"""How many demands or routes the table shows."""


def html_card(
    title: str, facts: Iterable[str], header: Sequence[str], rows: Sequence[Sequence[object]], total_rows: int
) -> str:
    """Return a title and a line of facts, above a table of `rows`, which are the first of `total_rows`.

    All text is escaped.
    """
    content = f"<p><b>{escape(title)}</b>: {escape(', '.join(facts))}</p>"
    if rows:
        body = "".join(_table_row("td", row) for row in rows)
        content += f"<table>{_table_row('th', header)}{body}</table>"
    if total_rows > len(rows):
        content += f"<p>and {total_rows - len(rows):,} more</p>"
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _table_row(tag: str, cells: Sequence[object]) -> str:
    content = "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>"
