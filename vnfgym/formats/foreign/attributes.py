"""Which of a file's attributes or columns is which field."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import DASHES, UNITS
from vnfgym.formats.foreign.parsed import Kind
from vnfgym.problem.errors import InputError, unknown

_SOURCE = "src from origin tail start sourcenode fromnode node1 nodea u a"
_TARGET = "dst dest destination to head end targetnode tonode node2 nodeb v b"
# Each field's other names, the likeliest first. Case, spaces and punctuation do not count.
ALIASES: dict[Kind, dict[str, str]] = {
    "node": {
        "id": "nodeid node index name label",
        "label": "name city",
        "longitude": "lon long lng",
        "latitude": "lat",
        "position": "pos graphics",
        "x": "",
        "y": "",
        "cpu": "nodecap capacity cap",
        "slots": "",
        "activation_cost": "",
        "delay": "",
    },
    "link": {
        "source": _SOURCE,
        "target": _TARGET,
        "directed": "",
        "capacity": "cap bandwidth bw linkfwdcap linkspeed speed slices",
        "reverse_capacity": "linkbkwdcap",
        "latency": "delay linkdelay",
        "length": "dist distance km",
    },
    "function": {
        "id": "name function vnf",
        "capacity": "",
        "install_cost": "cost",
        "delay": "latency",
        "cpu_per_rate": "consumption",
        "hosts": "",
        "max_per_node": "",
        "max_sites": "licences licenses",
    },
    "demand": {
        "source": _SOURCE,
        "target": _TARGET,
        "rate": "demandvalue traffic volume bandwidth bw amount value demand slots",
        "id": "demandid name index demand",
        "chain": "vnflist vnfs functions sfc",
        "order": "",
        "max_latency": "maxdelay latency delay",
        "conflicts": "",
        "transit_cpu": "",
        "arrival": "arrivaltime",
        "duration": "holdingtime lifetime",
    },
}
REQUIRED: dict[Kind, tuple[str, ...]] = {
    "node": ("id",),
    "link": ("source", "target"),
    "function": ("id",),
    "demand": ("source", "target", "rate"),
}

Renaming = Mapping[Kind, Mapping[str, str]]  # for a field, the file's name for it; or "" to leave it out

_BRACKETED = re.compile(r"(.{1,200}?)\s*[(\[]\s*(?:in\s+)?([^()\[\]]{0,40}?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.{1,200}?)(?:\s+in)?[\s_]+([^\s_]{1,8})")


class Column(NamedTuple):
    name: str  # as in the file
    unit: str


def renaming(names: Mapping[str, str] | None) -> Renaming:
    """From entries such as `"link.capacity": "Speed"`."""
    by_kind: dict[Kind, dict[str, str]] = {kind: {} for kind in ALIASES}
    known = {f"{kind}.{field}": (kind, field) for kind, fields in ALIASES.items() for field in fields}
    if not isinstance(names or {}, Mapping):
        raise InputError('names: expected a dict such as {"link.capacity": "Speed"}')
    for key, name in (names or {}).items():
        if (found := known.get(str(key).replace("s.", ".", 1))) is None:
            raise InputError(f"names: {unknown('field', key, known)}")
        by_kind[found[0]][found[1]] = str(name or "")
    return by_kind


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


@functools.lru_cache(maxsize=4096)
def _readings(name: str) -> list[tuple[str, str]]:
    """The name as it is, and without what may be a unit."""
    readings, name = [(_folded(name), "")], " ".join(name.split())
    if (found := _BRACKETED.fullmatch(name)) or (
        (found := _SUFFIXED.fullmatch(name)) and any(found[2].lower() in units for units in UNITS.values())
    ):
        unit = found[2].strip(DASHES)  # `[-]` says that there is none
        readings.append((_folded(found[1]), unit))
    return readings


def columns(kind: Kind, names: Iterable[str], renamed: Renaming) -> dict[str, Column]:
    """For each field that one of these names stands for, that name. A renamed field that is not there is left out."""
    offered: dict[str, list[Column]] = {}
    for name in sorted(names, key=lambda name: not name.islower()):
        for folded, unit in _readings(name):
            offered.setdefault(folded, []).append(Column(name, _readings(name)[-1][1] or unit))
    chosen: dict[str, Column] = {}
    wanted = {field: [_folded(name)] * bool(name) for field, name in renamed[kind].items()}
    wanted |= {
        field: [_folded(field), *aliases.split()] for field, aliases in ALIASES[kind].items() if field not in wanted
    }
    for field, candidates in wanted.items():
        taken = {column.name for column in chosen.values()}
        free = (column for folded in candidates for column in offered.get(folded, []) if column.name not in taken)
        if (column := next(free, None)) is not None:
            chosen[field] = column
    return chosen
