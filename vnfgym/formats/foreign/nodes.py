"""Name the nodes of an imported network, and find the node that a link, demand or function refers to.

A file may give a node both an id and a label, such as 7 and "Berlin". If all ids are mere serial numbers, the labels
become the *final ids*, which are the ids in the imported problem instance. Links, demands and functions may refer to a
node by id or by label. Each guess adds a *note*, a sentence for the user, to the list `notes`.

Nodes and links arrive as `Part`s. A part has its `place` in the file, for messages, and a dict of its `fields`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.wording import first_few
from vnfgym.formats.limits import require_within
from vnfgym.problem.errors import InputError, unknown

_SERIAL_NUMBER = re.compile(r"n?-?\d+")  # an id such as 7 or n7


class NodeDirectory:
    """The names by which a network's nodes can be found.

    Making it sets each node's "id" field to the node's id in the instance, and removes its "label" field.
    """

    def __init__(self, nodes: Sequence[Part], notes: list[str]) -> None:
        self._notes = notes
        nodes_by_file_id = _index_by_id(nodes)
        labels = {}  # by file id, for the nodes whose label differs from it
        for file_id, node in nodes_by_file_id.items():
            label = node.fields.pop("label", file_id)
            if label != file_id:
                labels[file_id] = label

        # Two lookups give a node's final id. The keys of `_by_file_id` are the ids that the file gave, and the keys of
        # `_by_name` are the labels and the final ids themselves.
        self._by_file_id = {file_id: file_id for file_id in nodes_by_file_id}
        if labels and all(map(_SERIAL_NUMBER.fullmatch, nodes_by_file_id)):
            self._by_file_id = _ids_from_labels(list(nodes_by_file_id), labels, notes)
        elif labels:
            # The ids are real names, so the labels do not replace them. A label can still be used to refer to a node.
            notes.append("Nodes keep their ids. Their labels are not used.")
        self.ids = list(self._by_file_id.values())  # the final ids, in the file's order
        uses = Counter(labels.values())  # a label that several nodes share identifies none of them
        self._by_name = {label: self._by_file_id[file_id] for file_id, label in labels.items() if uses[label] == 1}
        self._by_name |= {node_id: node_id for node_id in self.ids}

        for file_id, node in nodes_by_file_id.items():
            node.fields["id"] = self._by_file_id[file_id]
        _note_similar_ids(self.ids, notes)

    @property
    def known_names(self) -> set[str]:
        """Every id and label that refers to a node."""
        return {*self._by_file_id, *self._by_name}

    def resolve(self, mentions: Sequence[tuple[str, str]], prefer_file_ids: bool) -> dict[str, str]:
        """Return the id in the instance for each name in `mentions`, which are (place in a file, name) pairs.

        All the names are read in the same way, whichever finds more nodes: either as the ids that the network's file
        gave, or as labels and final ids. `prefer_file_ids` breaks a tie. It is false only for the demands of a separate
        file, whose author probably knew the nodes by their labels.
        """
        names = list(dict.fromkeys(name for _, name in mentions))
        lookup, other_lookup = self._by_name, self._by_file_id
        if prefer_file_ids:
            lookup, other_lookup = other_lookup, lookup
        if _count_found(other_lookup, names) > _count_found(lookup, names):
            lookup, other_lookup = other_lookup, lookup

        resolved = {name: _find(lookup, name) for name in names}
        missing = [name for name in names if not resolved[name]]
        if missing:
            resolved |= self._find_ignoring_case(lookup, missing)
        for place, name in mentions:
            if not resolved[name]:
                message = f"{place}: {unknown('node', name, lookup)}"  # as in: no node "Brn". Did you mean "Bern"?
                if name in self.known_names:
                    # Only the other lookup has it: it is an id in a list that otherwise uses labels, or the reverse.
                    message += f' "{name}" is a node too, but the others here go by id or by label, not both.'
                raise InputError(message)

        # A file of demands may be ambiguous, as when the node with id 1 has the label "2". Say which reading was taken.
        both_fit = all(name in other_lookup for name in names)
        if not prefer_file_ids and both_fit and any(other_lookup[name] != resolved[name] for name in names):
            self._notes.append("The demands' ends fit both the nodes' labels and their ids. They are read as labels.")
        return resolved

    def _find_ignoring_case(self, lookup: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
        """Return the node of each name that matches exactly one key of `lookup` when case is ignored."""
        spellings = Counter(key.casefold() for key in lookup)
        by_folded = {key.casefold(): node for key, node in lookup.items() if spellings[key.casefold()] == 1}
        found = {name: by_folded[name.casefold()] for name in names if name.casefold() in by_folded}
        if found:
            self._notes.append(f"These are read as the nodes that differ only in case: {first_few(found)}.")
        return found


def nodes_from_links(links: Sequence[Part]) -> list[Part]:
    """Return the links' ends in order of first appearance, as the nodes of a network whose file lists none."""
    places: dict[str, str] = {}
    for link in links:
        places.setdefault(link.fields["source"], link.place)
        places.setdefault(link.fields["target"], link.place)
    # Refuse more nodes than the size limit allows. The error is reported at the first link's place.
    require_within("nodes", len(places), links[0].place if links else "")
    return [Part(place, {"id": name}) for name, place in places.items()]


def _find(lookup: Mapping[str, str], name: str) -> str:
    """Return the node of this name, or "" if there is none. A column of floats writes node 7 as "7.0"."""
    return lookup.get(name) or lookup.get(name.removesuffix(".0"), "")


def _count_found(lookup: Mapping[str, str], names: Sequence[str]) -> int:
    return sum(1 for name in names if _find(lookup, name))


def _index_by_id(nodes: Sequence[Part]) -> dict[str, Part]:
    """Return the nodes by their ids in the file, and refuse an id that is used twice."""
    by_id: dict[str, Part] = {}
    for node in nodes:
        file_id = node.fields["id"]
        if file_id in by_id:
            raise InputError(f'{node.place}: the id "{file_id}" is also that of {by_id[file_id].place}')
        by_id[file_id] = node
    return by_id


def _ids_from_labels(file_ids: Sequence[str], labels: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """Return each node's new id, by file id: its label, or LABEL#ID if the label is shared, or else the file id."""
    uses = Counter(labels.get(file_id, file_id) for file_id in file_ids)
    taken = set(uses)
    new_ids = {}
    for file_id in file_ids:
        new_id = labels.get(file_id, file_id)
        if uses[new_id] > 1:
            new_id = f"{new_id}#{file_id}"
            while new_id in taken:
                new_id += "#"
            taken.add(new_id)
        new_ids[file_id] = new_id

    if len(labels) < len(file_ids):
        notes.append("Nodes are named by their labels, or with none by their ids.")
    else:
        notes.append("Nodes are named by their labels.")
    shared = [label for label, count in uses.items() if count > 1]
    if shared:
        notes.append(f"Nodes that share a label stay apart, as LABEL#ID: {first_few(shared)}.")
    return new_ids


def _note_similar_ids(ids: Sequence[str], notes: list[str]) -> None:
    """Note ids that differ only in case or spacing, since they may be one node that was typed in two ways."""
    folded = {node_id: " ".join(node_id.casefold().split()) for node_id in ids}
    uses = Counter(folded.values())
    similar = [node_id for node_id in ids if uses[folded[node_id]] > 1]
    if similar:
        notes.append(f"These differ only in case or spaces, and are separate nodes: {first_few(similar)}.")
