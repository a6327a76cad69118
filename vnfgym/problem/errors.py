"""The errors for wrong input and for unsupported rules, and the wording of a message about an unknown name."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_LISTED = 12  # a message lists the known names only if there are at most this many


class InputError(ValueError):
    """A file, name or argument is wrong. The message names the place and the cause."""


class Unsupported(Exception):
    """A method cannot honour a rule of the instance. The message names the rule."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Return a message such as `no function "FWW". Did you mean "FW"?`, where `kind` is "function".

    If no known name is similar, the message lists them all, provided that they are few.
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    message = f'no {kind} "{name}".'
    similar = get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    if similar:
        return f'{message} Did you mean "{by_folded[similar[0]]}"?'
    if 0 < len(by_folded) <= _MAX_LISTED:
        return f"{message} Choose from: {', '.join(by_folded.values())}."
    return message
