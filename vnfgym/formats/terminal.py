"""Print text that may hold names from users' files, without letting those names control the terminal."""

import sys
from typing import TextIO


def say(line: str = "", stream: TextIO | None = None) -> None:
    """Print one line, by default to standard output.

    Control characters, and characters that the stream cannot encode, appear as backslash escapes.
    """
    stream = stream or sys.stdout
    printable = "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in line)
    encoding = stream.encoding or "utf-8"
    encodable = printable.encode(encoding, "backslashreplace").decode(encoding)
    print(encodable, file=stream, flush=True)
