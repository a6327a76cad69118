"""Load and save vnfgym's own JSON files for instances and solutions.

Their fields are those of `Instance` and `Solution`, after a format and a version.
`docs/reference/problem.md` describes both.
Within `blaming(path)`, any error in the input is reported with the file's name.
`require_within(name, count, place)` refuses a count that is over the size limit of that name, `limit_on(name)`.
"""

import functools
from dataclasses import fields, is_dataclass
from typing import Any

from vnfgym.formats.documents import read_document, write_document
from vnfgym.formats.files import PathLike, blaming
from vnfgym.formats.limits import limit_on, require_within
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import from_fields

NEWEST_VERSIONS = {"instance": 2, "solution": 1}
"""The newest version of each format. An instance is written in the first version that can hold it."""


def load_instance(path: PathLike) -> Instance:
    """Read an instance file."""
    with blaming(path):
        document = read_document(path, "instance", NEWEST_VERSIONS["instance"])  # without its format and version
        _require_limits(document)
        return from_fields(Instance, document)  # refuses unknown and missing fields


def _require_limits(document: dict[str, Any]) -> None:
    """Refuse lists that are over the size limits, before the slower validation of the instance.

    A value of the wrong type is skipped here, because that validation reports it.
    """
    for name in ("nodes", "links", "functions", "demands"):
        if isinstance(document.get(name), list):
            require_within(name, len(document[name]))
    if not isinstance(document.get("demands"), list):
        return
    max_length = limit_on("functions in a chain")
    for index, demand in enumerate(document["demands"]):
        chain = demand.get("chain") if isinstance(demand, dict) else None
        if isinstance(chain, list) and len(chain) > max_length:
            require_within("functions in a chain", len(chain), f"demands[{index}].chain")


def load_solution(path: PathLike) -> Solution:
    """Read a solution file. Use `check` to learn whether it solves an instance.

    Args:
        path: A JSON file, as `save` writes it.

    Returns:
        The solution, with its claims as they were saved.

    Raises:
        InputError: If the file cannot be read, or is not a solution file.
    """
    with blaming(path):
        return from_fields(Solution, read_document(path, "solution", NEWEST_VERSIONS["solution"]))


def save(item: Instance | Solution, path: PathLike) -> None:
    """Write an instance or a solution as JSON. The file is written whole or not at all.

    Args:
        item: The instance or the solution.
        path: The file. Its folder is made if it is missing. A name that ends in `.xz` is compressed.

    Raises:
        InputError: If `item` is neither of the two, or the file cannot be written.
    """
    if not isinstance(item, Instance | Solution):
        raise InputError(f"save takes an Instance or a Solution and then a path, not {type(item).__name__}")
    document: dict[str, Any] = {}
    for field in fields(item):
        if field.name != "meta":
            document[field.name] = plain(getattr(item, field.name))
        elif item.meta:  # free-form notes, which are written as they are, and only if there are any
            document["meta"] = item.meta
    if isinstance(item, Instance):
        # If all the objective's weights are 0, `plain` leaves them all out. An empty objective would be read back as
        # the default one, so one weight, that of the installation cost, is written as 0.
        document["objective"] = document["objective"] or {"install": 0}
        write_document(path, "instance", item.version, document)
    else:
        write_document(path, "solution", NEWEST_VERSIONS["solution"], document)


@functools.cache
def _defaults(kind: Any) -> list[tuple[str, Any]]:
    """Return the name and default of each field of a dataclass, or nothing for any other type."""
    if not is_dataclass(kind):
        return []
    return [(field.name, {} if field.default_factory is dict else field.default) for field in fields(kind)]


def plain(value: Any) -> Any:
    """Convert nodes, routes and the like, alone or in tuples and dicts, to the dicts and lists that JSON can hold.

    Fields that have their default value are left out, and whole numbers become integers.
    """
    if isinstance(value, str):
        return value
    defaults = _defaults(value.__class__)
    if defaults:
        return {name: plain(getattr(value, name)) for name, default in defaults if getattr(value, name) != default}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:  # larger ones stay short, as in 1e+50
        return int(value)
    return value
