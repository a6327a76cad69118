"""The instance and solution files."""

import functools
from dataclasses import fields, is_dataclass
from typing import Any

from vnfgym.formats.documents import read_document, write_document
from vnfgym.formats.files import PathLike, blaming
from vnfgym.formats.limits import most, require_within
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import from_fields

VERSION = 1


def load_instance(path: PathLike) -> Instance:
    """Read an instance file."""
    with blaming(path):
        document = read_document(path, "instance", VERSION)
        _require_limits(document)
        return from_fields(Instance, document)


def _require_limits(document: dict[str, Any]) -> None:
    lists = {
        name: document[name]
        for name in ("nodes", "links", "functions", "demands")
        if isinstance(document.get(name), list)
    }
    for name, items in lists.items():
        require_within(name, len(items))
    longest = most("functions in a chain")
    for index, demand in enumerate(lists.get("demands", ())):
        if isinstance(demand, dict) and isinstance(chain := demand.get("chain"), list) and len(chain) > longest:
            require_within("functions in a chain", len(chain), f"demands[{index}].chain")


def load_solution(path: PathLike) -> Solution:
    """Read a solution file. Whether it solves an instance is for `check` to say."""
    with blaming(path):
        return from_fields(Solution, read_document(path, "solution", VERSION))


def save(item: Instance | Solution, path: PathLike) -> None:
    """Write an instance or a solution as JSON, atomically."""
    if not isinstance(item, Instance | Solution):
        raise InputError(f"save takes an Instance or a Solution and then a path, not {type(item).__name__}")
    document = {
        field.name: item.meta if field.name == "meta" else plain(getattr(item, field.name)) for field in fields(item)
    }
    if isinstance(item, Instance):
        # An empty objective would be read as the default one, not as weights of 0.
        document["objective"] = document["objective"] or {"install": 0}
    if not item.meta:
        del document["meta"]
    write_document(path, "instance" if isinstance(item, Instance) else "solution", VERSION, document)


@functools.cache
def _defaults(kind: Any) -> list[tuple[str, Any]]:
    return [(field.name, field.default) for field in fields(kind)] if is_dataclass(kind) else []


def plain(value: Any) -> Any:
    """JSON values for a part, without the fields that are at their default and with whole numbers as integers."""
    if isinstance(value, str):
        return value
    if defaults := _defaults(value.__class__):
        return {name: plain(item) for name, default in defaults if (item := getattr(value, name)) != default}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
