"""The nodes' names and places."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.parsed import counted, some
from vnfgym.formats.limits import require_within
from vnfgym.problem.errors import InputError, unknown

Coordinates = Literal["degrees", "plane"]

_SERIAL = re.compile(r"n?-?\d+")  # an id that only counts


class Directory:
    """Gives each node its id in the instance, and finds the node that another record means."""

    def __init__(self, nodes: Sequence[Part], notes: list[str]) -> None:
        self._notes, first = notes, dict[str, Part]()
        for node in nodes:
            if first.setdefault(node.fields["id"], node) is not node:
                raise InputError(
                    f'{node.place}: the id "{node.fields["id"]}" is also that of {first[node.fields["id"]].place}'
                )
        labels = {own: label for own, node in first.items() if (label := node.fields.pop("label", own)) != own}
        self._by_own_id = {own: own for own in first}
        if labels and all(map(_SERIAL.fullmatch, first)):
            self._by_own_id = _by_label(list(first), labels, notes)
        elif labels:
            notes.append("Nodes keep their ids. Their labels are not used.")
        for own, node in first.items():
            node.fields["id"] = self._by_own_id[own]
        uses = Counter(labels.values())
        self.ids = list(self._by_own_id.values())
        self._by_name = {label: self._by_own_id[own] for own, label in labels.items() if uses[label] == 1}
        self._by_name |= {name: name for name in self.ids}
        spellings = Counter(" ".join(name.casefold().split()) for name in self.ids)
        if alike := [name for name in self.ids if spellings[" ".join(name.casefold().split())] > 1]:
            notes.append(f"These differ only in case or spaces, and are separate nodes: {some(alike)}.")

    @property
    def known(self) -> set[str]:
        return {*self._by_own_id, *self._by_name}

    def resolve(self, mentions: Sequence[tuple[str, str]], own_ids_first: bool) -> dict[str, str]:
        """For each name that these places mention, its node. All go by the file's own ids, or all by names."""
        names = dict.fromkeys(name for _, name in mentions)
        ways = [self._by_own_id, self._by_name][:: 1 if own_ids_first else -1]
        way = max(ways, key=lambda each: sum(name in each or name.removesuffix(".0") in each for name in names))
        resolved = {name: way.get(name) or way.get(name.removesuffix(".0"), "") for name in names}
        if not all(resolved.values()):
            spellings = Counter(name.casefold() for name in way)
            folded = {name.casefold(): node for name, node in way.items() if spellings[name.casefold()] == 1}
            respelt = {
                name: folded[name.casefold()] for name in names if not resolved[name] and name.casefold() in folded
            }
            self._notes += [f"These are read as the nodes that differ only in case: {some(respelt)}."] * bool(respelt)
            resolved |= respelt
        for place, name in mentions:
            if not resolved[name]:
                other = f' "{name}" is a node too, but the others here go by id or by label, not both.'
                raise InputError(f"{place}: {unknown('node', name, way)}{other * (name in self.known)}")
        other_way = ways[way is ways[0]]
        if (
            not own_ids_first
            and all(name in other_way for name in names)
            and any(other_way[n] != resolved[n] for n in names)
        ):
            self._notes.append("The demands' ends fit both the nodes' labels and their ids. They are read as labels.")
        return resolved


def _by_label(ids: Sequence[str], labels: dict[str, str], notes: list[str]) -> dict[str, str]:
    uses = Counter(labels.get(own, own) for own in ids)
    names, taken = {}, set(uses)
    for own in ids:
        name = labels.get(own, own)
        if uses[name] > 1:
            name = f"{name}#{own}"
            while name in taken:
                name += "#"
            taken.add(name)
        names[own] = name
    notes.append("Nodes are named by their labels" + ", or with none by their ids" * (len(labels) < len(ids)) + ".")
    if repeated := [name for name, count in uses.items() if count > 1]:
        notes.append(f"Nodes that share a label stay apart, as LABEL#ID: {some(repeated)}.")
    return names


def nodes_of(links: Sequence[Part]) -> list[Part]:
    """Where there is no table of nodes: the links' ends, as they first appear."""
    places: dict[str, str] = {}
    for link in links:
        places.setdefault(link.fields["source"], link.place)
        places.setdefault(link.fields["target"], link.place)
    require_within("nodes", len(places), links[0].place if links else "")
    return [Part(place, {"id": name}) for name, place in places.items()]


def place_nodes(nodes: Sequence[Part], stated: Coordinates | None, notes: list[str]) -> Coordinates | None:
    """Leave each node a `position`, if it has one. Returns what kind these are."""
    is_named = False
    for node in nodes:
        fields = node.fields
        on_earth, on_plane = (
            (fields.pop(x, None), fields.pop(y, None)) for x, y in (("longitude", "latitude"), ("x", "y"))
        )
        if None not in on_earth:
            fields["position"], is_named = on_earth, True
        elif None not in on_plane:
            fields["position"] = on_plane
    placed = [node.fields for node in nodes if "position" in node.fields]
    if len(placed) < len(nodes):
        missing = [node.fields["id"] for node in nodes if "position" not in node.fields]
        notes.append(
            f"{counted(len(missing), 'node')} without coordinates" + f": {some(missing)}."
            if placed
            else "No node has coordinates."
        )
    if not placed:
        return None
    xs, ys = zip(*(fields["position"] for fields in placed), strict=True)
    wide, high = max(map(abs, xs)), max(map(abs, ys))
    if (is_named or stated == "degrees") and stated != "plane" and wide <= 90 < high <= 180:
        notes.append("Latitudes go beyond 90 degrees and longitudes do not, so the two are swapped.")
        for fields in placed:
            fields["position"] = fields["position"][::-1]
        return "degrees"
    if wide > 360 or high > 90:
        notes += (
            [] if stated == "plane" else ["The coordinates are too large for degrees, so they are points in a plane."]
        )
        return "plane"
    if stated is None and not is_named:
        is_drawn = max(wide, high) <= 1 or all(value % 1 == 0 for value in (*xs, *ys))
        guess, other = ("plane", "degrees") if is_drawn else ("degrees", "plane")
        meaning = "points in a plane" if is_drawn else "longitude and latitude"
        notes.append(f"The coordinates are taken to be {meaning}. If they are not, give --coordinates {other}.")
        return "plane" if guess == "plane" else "degrees"
    return stated or "degrees"
