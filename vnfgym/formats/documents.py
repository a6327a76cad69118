"""Read and write vnfgym's JSON files, and read its TOML configurations.

Instances, solutions, stored runs and checkpoint descriptions are all *documents*: JSON objects that begin with a format
and a version, as in {"format": "vnfgym.instance", "version": 1, ...}. People also write such files by hand, so a syntax
error gets a message that says how to mend it.

`require_within(name, count)` refuses a count that is over the size limit of that name. `shown` quotes a value for a
message.
"""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from vnfgym.formats.files import PathLike, read_text, write_atomically
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

_NON_STRUCTURAL_BYTES = bytes(set(range(256)) - set(b'"[]{},'))  # all but those that the size scan looks at
_CHUNK_BYTES = 2**18  # the size scan takes this much at a time, so that it needs little memory
_WRONG_QUOTES = "'\u2018\u2019\u201c\u201d"  # the apostrophe, and a word processor's curly quotation marks


class NewerVersion(InputError):
    """The file was written by a later version of vnfgym."""


class NotJson(InputError):
    """A value cannot be saved, because JSON cannot hold it."""


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Return the fields of a `vnfgym.<kind>` file without its format and version, which may be at most `newest`."""
    document = parse_json(read_text(path))
    expected = f"vnfgym.{kind}"
    if not isinstance(document, dict):
        raise InputError(f"expected a JSON object, got {shown(document)}")
    if "format" not in document:
        raise InputError(f'format: this field is required, and must be "{expected}"')
    found = document.pop("format")
    if found != expected:
        raise InputError(f'format: expected "{expected}", got {shown(found)}')
    if "version" not in document:
        raise InputError(f"version: this field is required; the current version is {newest}")
    version = document.pop("version")
    # `type` is tested because `isinstance` would take JSON's true for the integer 1.
    if type(version) not in (int, float) or version % 1 != 0 or version < 1:
        raise InputError(f"version: expected a whole number of at least 1, got {shown(version)}")
    if version > newest:
        raise NewerVersion(f"version: {version} is newer than {newest}, the newest that this vnfgym reads. Upgrade it.")
    return document


def write_document(path: PathLike, kind: str, version: int, fields: Mapping[str, Any]) -> None:
    """Write a `vnfgym.<kind>` file, atomically.

    For easy reading, each field is on a line of its own, and so is each object in a field that is a list or map.
    """
    document = {"format": f"vnfgym.{kind}", "version": version, **fields}
    lines = []
    for name, value in document.items():
        try:
            lines.append(f"  {_dump(name)}: {_dump_field(value)}")
        except (TypeError, ValueError) as error:
            raise NotJson(f"{path}: {name}: cannot be written as JSON: {error}") from None
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file. An error quotes its line, with characters such as a no-break space shown."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f"not valid TOML: {error}"
        place = re.search(r"at line (\d+)", str(error))
        if place:
            line = text.split("\n")[int(place[1]) - 1]
            message += f": {line[:60]!a}"  # the start of the line, with anything but ASCII escaped
        raise InputError(message) from None


def parse_json(text: str) -> Any:
    """Parse JSON like `json.loads`, but refuse repeated keys and oversized input, and explain syntax errors."""
    if not text.strip():
        raise InputError("the file is empty")
    _require_within_limits(text)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {_explain(error)}") from None
    except InputError:  # from `_unique_keys`; it is a `ValueError` too, and must not be caught below
        raise
    except ValueError:  # Python refuses to convert an integer of thousands of digits
        raise InputError("a number has too many digits") from None


def _require_within_limits(text: str) -> None:
    """Refuse too many values or too deep nesting, before the parser builds anything.

    The scan looks only at brackets and commas outside strings. It uses NumPy, since a file may have many megabytes.
    """
    # Once escaped backslashes and escaped quotation marks are removed, every quotation mark opens or closes a string.
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    num_quotes = 0
    num_values = 0
    depth = 0
    for start in range(0, len(data), _CHUNK_BYTES):
        chunk = data[start : start + _CHUNK_BYTES]
        marks = np.frombuffer(chunk.translate(None, _NON_STRUCTURAL_BYTES), np.uint8)

        # A mark is outside strings if an even number of quotation marks precede it, counting the `num_quotes`
        # of earlier chunks. The 8-bit sum may overflow, which does not change its parity.
        is_quote = marks == ord('"')
        is_outside = np.cumsum(is_quote, dtype=np.uint8) % 2 == num_quotes % 2
        num_quotes += int(is_quote.sum())
        marks = marks[is_outside]

        opens = (marks == ord("[")) | (marks == ord("{"))
        closes = (marks == ord("]")) | (marks == ord("}"))
        # Each value but the outermost follows an opening bracket or a comma.
        num_values += int(np.count_nonzero(opens | (marks == ord(","))))
        require_within("values", num_values)

        depths = depth + np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)
        require_within("levels of nesting", int(depths.max(initial=0)))
        if len(depths):
            depth = int(depths[-1])


def _explain(error: json.JSONDecodeError) -> str:
    """Return the cause of a syntax error, with the remedy if it is one of the common mistakes."""
    before = error.doc[: error.pos].rstrip()
    rest = error.doc[error.pos :]
    if not rest.strip():
        return "the file ends too early"
    if error.msg.startswith("Illegal trailing comma"):  # from Python 3.13 on, the error is at the comma itself
        before = ","
        rest = rest[1:].lstrip()
    if before.endswith(",") and rest[0] in "]}":
        return f"remove the comma before {rest[0]}"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed; notes can go in meta"  # the free-form field of instances and solutions
    if rest.startswith("```"):
        return "remove the Markdown fence (```)"
    if rest[0] == "\N{NO-BREAK SPACE}":
        return "this is a no-break space; use a plain one"
    if rest[0] in _WRONG_QUOTES:
        return 'text goes in straight double quotes, "like this"'
    # Some of the parser's messages end in "at" already, as in "Unterminated string starting at".
    return f"{error.msg.removesuffix(' at')} at {shown(rest.splitlines()[0][:20])}"


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, of which the parser would silently keep the last."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f'the key "{key}" appears twice in the object {shown(fields)}')
    return fields


def _dump_field(value: Any) -> str:
    """Return the JSON of a document's field, with a line for each item if it is a list or map of objects."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return "[\n" + ",\n".join(f"    {_dump(item)}" for item in value) + "\n  ]"
    if isinstance(value, dict) and any(isinstance(item, dict) for item in value.values()):
        # Each entry is dumped as an object without its braces, so that a key which is not text is converted too.
        entries = [_dump({key: item})[1:-1] for key, item in value.items()]
        return "{\n" + ",\n".join(f"    {entry}" for entry in entries) + "\n  }"
    return _dump(value)


def _dump(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_as_builtin)


def _as_builtin(value: object) -> object:
    """Convert the NumPy values and paths that users often put in the field `meta` to types that `json` knows."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, PurePath):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
