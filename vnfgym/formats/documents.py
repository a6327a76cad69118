"""JSON documents that begin with their format and version, and TOML configurations."""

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

_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_CHUNK = 1 << 18  # bytes


class NewerVersion(InputError):
    """A file that a later vnfgym wrote."""


class NotJson(InputError):
    """A value that JSON cannot hold."""


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """The fields of a `vnfgym.<kind>` file, without its format and version."""
    document = parse_json(read_text(path))
    expected = f"vnfgym.{kind}"
    if not isinstance(document, dict):
        raise InputError(f"expected a JSON object, got {shown(document)}")
    if "format" not in document:
        raise InputError(f'format: this field is required, and must be "{expected}"')
    if (found := document.pop("format")) != expected:
        raise InputError(f'format: expected "{expected}", got {shown(found)}')
    if "version" not in document:
        raise InputError(f"version: this field is required; the current version is {newest}")
    version = document.pop("version")
    if type(version) not in (int, float) or version % 1 != 0 or version < 1:
        raise InputError(f"version: expected a whole number of at least 1, got {shown(version)}")
    if version > newest:
        raise NewerVersion(f"version: {version} is newer than {newest}, the newest that this vnfgym reads. Upgrade it.")
    return document


def write_document(path: PathLike, kind: str, version: int, fields: Mapping[str, Any]) -> None:
    """Write a `vnfgym.<kind>` file, with a line for each item of a list or map of objects."""
    document = {"format": f"vnfgym.{kind}", "version": version, **fields}
    lines = []
    for name, value in document.items():
        try:
            lines.append(f"  {_dump(name)}: {_spread(value)}")
        except (TypeError, ValueError) as error:
            raise NotJson(f"{path}: {name}: cannot be written as JSON: {error}") from None
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    """A configuration. An error quotes its line, with characters such as a no-break space made visible."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1][:60]!a}" if place else ""
        raise InputError(f"not valid TOML: {error}{line}") from None


def parse_json(text: str) -> Any:
    if not text.strip():
        raise InputError("the file is empty")
    _require_plain(text)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {_fault(error)}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _require_plain(text: str) -> None:
    """Count the values and the nesting outside strings, before the parser builds anything."""
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    quotes = values = depth = 0
    for first in range(0, len(data), _CHUNK):
        marks = np.frombuffer(data[first : first + _CHUNK].translate(None, _NO_STRUCTURE), np.uint8)
        is_quote = marks == ord('"')
        marks = marks[np.cumsum(is_quote, dtype=np.uint8) % 2 == quotes % 2]
        opens, closes = ((marks == ord(one)) | (marks == ord(other)) for one, other in ("[{", "]}"))
        depths = depth + np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)
        quotes, values = quotes + int(is_quote.sum()), values + int(np.count_nonzero(opens | (marks == ord(","))))
        depth = int(depths[-1]) if len(depths) else depth
        require_within("values", values)
        require_within("levels of nesting", int(depths.max(initial=0)))


def _fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if not rest.strip():
        return "the file ends too early"
    if error.msg.startswith("Illegal trailing comma"):  # from Python 3.13 on, the error is at the comma itself
        before, rest = ",", rest[1:].lstrip()
    if before.endswith(",") and rest[0] in "]}":
        return f"remove the comma before {rest[0]}"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed; notes can go in meta"
    if rest.startswith("```"):
        return "remove the Markdown fence (```)"
    if rest[0] == "\xa0":
        return "this is a no-break space; use a plain one"
    if rest[0] in "'\u2018\u2019\u201c\u201d":
        return 'text goes in straight double quotes, "like this"'
    return f"{error.msg.removesuffix(' at')} at {shown(rest.splitlines()[0][:20])}"


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f'the key "{key}" appears twice in the object {shown(fields)}')
    return fields


def _spread(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return "[\n" + ",\n".join(f"    {_dump(item)}" for item in value) + "\n  ]"
    if isinstance(value, dict) and any(isinstance(item, dict) for item in value.values()):
        return "{\n" + ",\n".join(f"    {_dump({key: item})[1:-1]}" for key, item in value.items()) + "\n  }"
    return _dump(value)


def _dump(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_builtin)


def _builtin(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, PurePath):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
