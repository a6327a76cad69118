"""Match the attribute or column names of an imported file to the fields of an instance.

Files call a link's capacity "cap", "Bandwidth (Gbit/s)" or "LinkSpeed". `ALIASES` lists the names that are understood,
and the user can name any other with `--map link.capacity=NAME`. A `Kind` is the kind of record that a table holds: a
node, a link, a network function, or a demand. `vnfgym.problem.parts` defines the fields of each, and an
*instance* is the whole problem that they make up.

The fields of version 2 are read only in an *extended* import. Other programs' files often have attributes with such
names, as a link's "cost", and must go on giving the instance that they always gave.
"""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from vnfgym.formats.foreign.numbers import DASHES, UNITS
from vnfgym.formats.foreign.parsed import Kind
from vnfgym.formats.foreign.resources import KNOWN_RESOURCES, ResourceField, resource_fields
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
# The same for the fields of version 2. `resources.py` adds the columns of single resources, such as "memory".
EXTENDED_ALIASES: dict[Kind, dict[str, str]] = {
    "node": {"running_cost": "", "resources": ""},
    "link": {"shared": "halfduplex", "cost": "unitcost"},
    "function": {
        "rate_factor": "factor",
        "running_cost": "",
        "per_rate": "",
        "per_use": "",
        "per_instance": "",
    },
    "demand": {"rates": "bandwidths", "needs": "", "value": "revenue profit"},
}
# The fields without which a table cannot be of that kind.
_REQUIRED: dict[Kind, tuple[str, ...]] = {
    "node": ("id",),
    "link": ("source", "target"),
    "function": ("id",),
    "demand": ("source", "target", "rate"),
}

# A name with a unit in brackets, as in "Capacity (in Gbit/s)", or at its end, as in "delay_ms". The two groups are
# the bare name and the unit. Their lengths are bounded so that a very long name cannot make matching slow.
_BRACKETED_UNIT = re.compile(r"(.{1,200}?)\s*[(\[]\s*(?:in\s+)?([^()\[\]]{0,40}?)\s*[)\]]")
_SUFFIXED_UNIT = re.compile(r"(.{1,200}?)(?:\s+in)?[\s_]+([^\s_]{1,8})")


class Column(NamedTuple):
    """The attribute or column that holds a field."""

    name: str  # as in the file
    unit: str  # the unit that the name includes, or ""


class Renaming:
    """Which fields are read, and under which names. `renamed[kind]` has the user's own --map entries.

    Args:
        entries: By kind and field, the file's name for the field, or "" to leave the field unread.
        extended: Whether to read all fields of version 2. One that has an entry is read in any case.
        own_resources: The names of resources besides `KNOWN_RESOURCES`.
    """

    def __init__(
        self, entries: Mapping[Kind, Mapping[str, str]], extended: bool, own_resources: Sequence[str] = ()
    ) -> None:
        self._entries = entries
        self._own_resources = own_resources
        self.extended = extended
        self.resource_fields: dict[Kind, dict[str, ResourceField]] = {
            kind: {
                field: column
                for field, column in resource_fields(kind, own_resources).items()
                if field not in ALIASES[kind]  # Version 1 has a node's cpu, and a function's cpu_per_rate.
            }
            for kind in ALIASES
        }
        # By kind, the normalised names that each field accepts, the likeliest first.
        self.spellings = {kind: self._accepted_spellings(kind) for kind in ALIASES}

    def __getitem__(self, kind: Kind) -> Mapping[str, str]:
        return self._entries.get(kind, {})

    def as_extended(self) -> "Renaming":
        """Return the same names for an extended import."""
        return self if self.extended else Renaming(self._entries, True, self._own_resources)

    def free_ends(self, kind: Kind) -> list[str]:
        """Return the ends that are free for every demand, as `--map demand.source=` asks."""
        return [end for end in ("source", "target") if kind == "demand" and self[kind].get(end) == ""]

    def required(self, kind: Kind) -> list[str]:
        """Return the fields that a table must have."""
        return [field for field in _REQUIRED[kind] if field not in self.free_ends(kind)]

    def _accepted_spellings(self, kind: Kind) -> dict[str, list[str]]:
        aliases = {field: names.split() for field, names in ALIASES[kind].items()}
        if self.extended:  # These come last, so they take only the columns that version 1 leaves.
            aliases |= {field: names.split() for field, names in EXTENDED_ALIASES[kind].items()}
            for field, column in resource_fields(kind, self._own_resources).items():
                aliases[field] = [*aliases.get(field, []), *column.aliases]
        accepted = {field: [_normalised(name)] if name else [] for field, name in self[kind].items()}
        for field, names in aliases.items():
            accepted.setdefault(field, [_normalised(name) for name in (field, *names)])
        return accepted


def renaming(names: Mapping[str, str] | None, extended: bool = False, resources: Sequence[str] = ()) -> Renaming:
    """Validate entries such as `{"link.capacity": "Speed"}`, and the names of the user's own `resources`."""
    entries = names or {}
    if not isinstance(entries, Mapping):
        raise InputError('names: expected a dict such as {"link.capacity": "Speed"}')
    own_resources = _own_resources(resources)
    known = {
        f"{kind}.{field}": (kind, field)
        for kind in ALIASES
        for field in (*ALIASES[kind], *EXTENDED_ALIASES[kind], *resource_fields(kind, own_resources))
    }
    by_kind: dict[Kind, dict[str, str]] = {kind: {} for kind in ALIASES}
    for key, name in entries.items():
        singular = str(key).replace("s.", ".", 1)  # "links.capacity" is accepted too
        if singular not in known:
            raise InputError(f"names: {unknown('field', key, known)}")
        kind, field = known[singular]
        by_kind[kind][field] = str(name or "")
    return Renaming(by_kind, extended or bool(resources), own_resources)


def _own_resources(resources: Sequence[str]) -> list[str]:
    """Return those of the resources that are not known already. Refuse one that has the name of another field."""
    known = {name for resource, aliases in KNOWN_RESOURCES.items() for name in (resource, *aliases.split())}
    fields = {_normalised(field) for kind in ALIASES for field in (*ALIASES[kind], *EXTENDED_ALIASES[kind])}
    own = [name for name in resources if _normalised(name) not in known]
    for name in own:
        if _normalised(name) in fields or not _normalised(name):
            raise InputError(
                f'resources: "{name}" cannot be told from other fields. Choose another name for the resource, and name '
                "its column with --map."
            )
    return own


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
    for field, spellings in renamed.spellings[kind].items():
        taken = {column.name for column in chosen.values()}
        matches = [column for spelling in spellings for column in by_spelling.get(spelling, [])]
        free = [column for column in matches if column.name not in taken]
        if free:
            chosen[field] = free[0]
    return chosen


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
