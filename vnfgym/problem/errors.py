"""The two errors that vnfgym raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


class InputError(ValueError):
    """A file, name or argument is wrong. The message names the place and the cause."""


class Unsupported(Exception):
    """A method cannot honour a rule of the instance. The message names the rule."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such name, and offer the nearest one or, if they are few, all of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    message = f'no {kind} "{name}".'
    if near := get_close_matches(str(name).strip().casefold(), by_folded, n=1):
        return f'{message} Did you mean "{by_folded[near[0]]}"?'
    if 0 < len(by_folded) <= _MOST_LISTED:
        return f"{message} Choose from: {', '.join(by_folded.values())}."
    return message
