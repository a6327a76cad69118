"""The columns of imported tables that are about node resources, such as memory.

An instance keeps such amounts in maps by the resource's name, while a table has a column for each. A column
`memory_per_rate` of functions, for example, fills `per_rate["memory"]`. Sizes such as "512 MB" are converted to GB.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from vnfgym.formats.foreign.parsed import Kind

KNOWN_RESOURCES = {"cpu": "cpus cores vcpu vcpus", "memory": "ram mem", "storage": "disk", "gpu": "gpus"}
"""The resources that need no introduction, each with its other names."""

# The factor from each unit, in lower case, to GB. The steps are of 1,024, so that 4096 MB fit on a node with 4 GB.
_GB_PER_UNIT = {
    prefix + suffix: 1024.0**power for power, prefix in enumerate("kmgt", -2) for suffix in ("b", "ib", "i")
}
_WITH_SIZE_UNIT = re.compile(rf"(.{{1,200}}?)[\s_]*({'|'.join(_GB_PER_UNIT)})", re.IGNORECASE)
# What may follow a unit in a header, as in "RAM [MB] per instance".
_HEADER_ENDING = re.compile(r"[\W_]{0,9}(per[\W_]?(use|rate|instance)|needs|capacity)?$", re.IGNORECASE)

# For each map of an instance: the kind of part that has it, the name of the column for a resource, and what may follow
# the resource's name in a header.
_MAPS: list[tuple[Kind, str, str, list[str]]] = [
    ("node", "resources", "{}", ["", "capacity"]),
    ("function", "per_use", "{}_per_use", ["peruse", ""]),
    ("function", "per_rate", "{}_per_rate", ["perrate"]),
    ("function", "per_instance", "{}_per_instance", ["perinstance"]),
    ("demand", "needs", "{}_needs", ["needs", ""]),
]


class ResourceField(NamedTuple):
    """A column that gives one resource's entry in a map."""

    resource: str  # such as "memory"
    map_name: str  # the field of the instance, such as "per_rate"
    aliases: list[str]  # the headers that it may have


def resource_fields(kind: Kind, own_resources: Iterable[str]) -> dict[str, ResourceField]:
    """Return the columns that a table may have for the known resources and the user's own, by their names in --map."""
    fields = {}
    for resource in dict.fromkeys([*KNOWN_RESOURCES, *own_resources]):
        names = [resource, *KNOWN_RESOURCES.get(resource, "").split()]
        for owner, map_name, column, endings in _MAPS:
            if owner == kind:
                # A unit in brackets is understood for any field. These are for headers such as "memory_gb".
                units = [""] if resource == "cpu" else ["", *_GB_PER_UNIT]
                aliases = [name + ending + unit for ending in endings for name in names for unit in units]
                aliases += [name + unit + ending for ending in endings for name in names for unit in units]
                fields[column.format(resource)] = ResourceField(resource, map_name, list(dict.fromkeys(aliases)))
    return fields


def is_size_unit(text: str) -> bool:
    """Return whether the text is only a unit of size, as in `GB` or `[MiB]`."""
    return text.strip("()[] ").lower() in _GB_PER_UNIT


def unit_in_header(header: str, resource: str) -> str:
    """Return the unit of size in a header such as "memory_gb" or "RAM MB per instance", or else ""."""
    name = _HEADER_ENDING.sub("", header, count=1)
    found = _WITH_SIZE_UNIT.fullmatch(name)
    is_part_of_name = name.casefold().endswith(resource.casefold())  # as in a resource named "tlb_kb"
    return found[2] if found and not is_part_of_name else ""


def split_size(cell: object, column_unit: str) -> tuple[object, float | None]:
    """Return the number of a cell such as "512 MB", and the factor from its unit, or else its column's, to GB.

    The factor is `None` if neither has a unit of size.
    """
    found = _WITH_SIZE_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    if found and found[1][-1].isdigit():
        return found[1], _GB_PER_UNIT[found[2].lower()]
    return cell, _GB_PER_UNIT.get(column_unit.lower())
