"""Phrases for the notes and error messages that an import shows to the user."""

from collections.abc import Iterable

from vnfgym.problem.fields import shown

_MAX_NAMED = 4  # the most items that `first_few` spells out


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 link" or "2,500 links"."""
    plural = "" if count == 1 else "s"
    return f"{count:,} {noun}{plural}"


def first_few(items: Iterable[object]) -> str:
    """Return a phrase such as `"A", "B", "C", "D" and 7 more`. Text is quoted, and numbers are not."""
    names = [shown(item) if isinstance(item, str) else str(item) for item in items]
    phrase = ", ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        phrase += f" and {len(names) - _MAX_NAMED:,} more"
    return phrase
