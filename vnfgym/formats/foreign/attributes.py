"""Match the attribute or column names of an imported file to the fields of an instance.

Files call a link's capacity "cap", "Bandwidth (Gbit/s)" or "LinkSpeed". `ALIASES` lists the names that are understood,
and the user can name any other with `--map link.capacity=NAME`. A `Kind` is the kind of record that a table holds: a
node, a link, a network function, or a demand. `vnfgym.problem.parts` defines the fields of each, and an
*instance* is the whole problem that they make up.
"""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import DASHES, UNITS
from vnfgym.formats.foreign.parsed import Kind
from vnfgym.problem.errors import InputError, unknown

# The other names of the two ends, which links and demands share.
_SOURCE = "src from origin tail start sourcenode fromnode node1 nodea u a"
_TARGET = "dst dest destination to head end targetnode tonode node2 nodeb v b"
# The other names of each field, separated by spaces, the likeliest first. A field's own name is always accepted, so ""
# means that it has no others. Case, spaces and punctuation in a file's names are ignored: "Link Speed" is "linkspeed".
ALIASES: dict[Kind, dict[str, str]] = {
    "node": {
        "id": "nodeid node index name label",
        "label": "name city",
        "longitude": "lon long lng",
        "latitude": "lat",
        "position": "pos graphics",  # GML and yEd keep x and y in a block that describes the node's drawing
        "x": "",
        "y": "",
        "cpu": "nodecap capacity cap",
        "slots": "",  # the most copies of functions that it runs at once
        "activation_cost": "",  # paid once if it runs any function
        "delay": "",
    },
    "link": {
        "source": _SOURCE,
        "target": _TARGET,
        "directed": "",
        "capacity": "cap bandwidth bw linkfwdcap linkspeed speed slices",
        "reverse_capacity": "linkbkwdcap",  # from target to source
        "latency": "delay linkdelay",
        "length": "dist distance km",
    },
    "function": {
        "id": "name function vnf",
        "capacity": "",  # the rate that one copy of it serves
        "install_cost": "cost",
        "delay": "latency",
        "cpu_per_rate": "consumption",  # the cpu that it takes per unit of traffic
        "hosts": "",  # the nodes that may run it
        "max_per_node": "",  # the most copies of it on one node
        "max_sites": "licences licenses",  # the most nodes that run it at once
    },
    "demand": {
        "source": _SOURCE,
        "target": _TARGET,
        "rate": "demandvalue traffic volume bandwidth bw amount value demand slots",
        "id": "demandid name index demand",
        "chain": "vnflist vnfs functions sfc",  # the functions that its traffic must pass
        "order": "",  # which of those must come before which
        "max_latency": "maxdelay latency delay",
        "conflicts": "",  # pairs of functions that it may not use on the same node
        "transit_cpu": "",  # the cpu that forwarding it takes from a node
        "arrival": "arrivaltime",
        "duration": "holdingtime lifetime",
    },
}
# The fields without which a table cannot be of that kind.
REQUIRED: dict[Kind, tuple[str, ...]] = {
    "node": ("id",),
    "link": ("source", "target"),
    "function": ("id",),
    "demand": ("source", "target", "rate"),
}

Renaming = Mapping[Kind, Mapping[str, str]]
"""The user's --map options: by kind and field, the file's name for the field, or "" to leave the field unread."""

# A name with a unit in brackets, as in "Capacity (in Gbit/s)", or at its end, as in "delay_ms". The two groups are
# the bare name and the unit. Their lengths are bounded so that a very long name cannot make matching slow.
_BRACKETED_UNIT = re.compile(r"(.{1,200}?)\s*[(\[]\s*(?:in\s+)?([^()\[\]]{0,40}?)\s*[)\]]")
_SUFFIXED_UNIT = re.compile(r"(.{1,200}?)(?:\s+in)?[\s_]+([^\s_]{1,8})")


class Column(NamedTuple):
    """The attribute or column that holds a field."""

    name: str  # as in the file
    unit: str  # the unit that the name includes, or ""


def renaming(names: Mapping[str, str] | None) -> Renaming:
    """Validate entries such as `{"link.capacity": "Speed"}`, and group them by kind."""
    entries = names or {}
    if not isinstance(entries, Mapping):
        raise InputError('names: expected a dict such as {"link.capacity": "Speed"}')
    known = {f"{kind}.{field}": (kind, field) for kind, fields in ALIASES.items() for field in fields}
    by_kind: dict[Kind, dict[str, str]] = {kind: {} for kind in ALIASES}
    for key, name in entries.items():
        singular = str(key).replace("s.", ".", 1)  # "links.capacity" is accepted too
        if singular not in known:
            raise InputError(f"names: {unknown('field', key, known)}")
        kind, field = known[singular]
        by_kind[kind][field] = str(name or "")
    return by_kind


def match_columns(kind: Kind, names: Iterable[str], renamed: Renaming) -> dict[str, Column]:
    """Return the column of each field for which one of these names stands. No column serves two fields.

    The fields that the user has mapped choose first, and then the others in the order of `ALIASES`.
    """
    by_spelling: dict[str, list[Column]] = {}
    # Of names that differ only in case, such as "capacity" and "Capacity", the one in lower case wins.
    lower_case_first = sorted(names, key=lambda name: not name.islower())
    for name in lower_case_first:
        spellings, unit = _spellings_and_unit(name)
        for spelling in spellings:
            by_spelling.setdefault(spelling, []).append(Column(name, unit))

    chosen: dict[str, Column] = {}
    for field, spellings in _accepted_spellings(kind, renamed).items():
        taken = {column.name for column in chosen.values()}
        matches = [column for spelling in spellings for column in by_spelling.get(spelling, [])]
        free = [column for column in matches if column.name not in taken]
        if free:
            chosen[field] = free[0]
    return chosen


def _accepted_spellings(kind: Kind, renamed: Renaming) -> dict[str, list[str]]:
    """Return the normalised names that each field accepts, the likeliest first."""
    accepted = {field: [_normalised(name)] if name else [] for field, name in renamed[kind].items()}
    for field, aliases in ALIASES[kind].items():
        if field not in accepted:
            accepted[field] = [_normalised(field), *aliases.split()]
    return accepted


@functools.lru_cache(maxsize=4096)
def _spellings_and_unit(name: str) -> tuple[list[str], str]:
    """Return the normalised name, both whole and without its unit if it has one, and that unit or ""."""
    single_spaced = " ".join(name.split())
    found = _BRACKETED_UNIT.fullmatch(single_spaced)
    if found is None:
        suffixed = _SUFFIXED_UNIT.fullmatch(single_spaced)
        # Any word can end a name, so it counts only if it is a known unit of rate, time or length.
        if suffixed and any(suffixed[2].lower() in units for units in UNITS.values()):
            found = suffixed
    if found is None:
        return [_normalised(name)], ""
    stem, unit = found.groups()
    return [_normalised(name), _normalised(stem)], unit.strip(DASHES)  # "[-]" says that there is no unit


def _normalised(name: str) -> str:
    """Return the name in lower case, with only its letters and digits."""
    return "".join(filter(str.isalnum, name.casefold()))
