"""How instances and solutions look in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

MOST_ROWS = 8


def html_card(
    title: str, facts: Iterable[str], header: Sequence[str], rows: Sequence[Sequence[object]], count: int
) -> str:
    """A line of facts over the first of `count` rows. Everything is escaped."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    table = f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>" if rows else ""
    more = f"<p>and {count - len(rows):,} more</p>" if count > len(rows) else ""
    # The classes keep MathJax from reading a name with dollars as a formula.
    heading = f"<p><b>{escape(title)}</b>: {escape(', '.join(facts))}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{more}</div>'
