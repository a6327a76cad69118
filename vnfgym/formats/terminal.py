"""Printing. Names come from users' files, so nothing in them is read as markup or as a terminal's command."""

import sys
from typing import TextIO


def say(line: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    printable = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = stream.encoding or "utf-8"
    print(printable.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
