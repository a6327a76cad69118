"""Read a network in GraphML, as the Internet Topology Zoo, NetworkX and the editor yEd write it.

A <key> element declares an attribute, with its name and perhaps a default. A <node> or <edge> gives values in <data>
elements, which refer to the keys by id.
"""

from collections.abc import Mapping
from typing import Any

from vnfgym.formats.foreign.parsed import ParsedFile, Record, Table
from vnfgym.formats.foreign.wording import counted
from vnfgym.formats.foreign.xml_tree import Element
from vnfgym.problem import InputError


def read_graphml(file: str, root: Element) -> ParsedFile:
    """Return the nodes and links of the file's one graph, with those of any graphs nested in it.

    `file` is the file's name, for messages. Each node or link becomes a `Record` of its place, such as "line 7", and
    its raw values. A later step converts those.
    """
    graphs = root.find_all("graph")  # among the root's children only
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, got {len(graphs)}")
    [graph] = graphs
    keys = _Keys(root)

    nodes = Table(file)
    links = Table(file)
    num_nested = 0
    for element in graph.descendants():
        if element.tag == "graph":
            num_nested += 1
        elif element.tag == "hyperedge":
            raise InputError(f"{element.place}: a hyperedge joins more than two nodes. Make it a node with links.")
        elif element.tag == "node":
            values = keys.values_of(element)
            values["id"] = element.attributes.get("id")
            nodes.records.append(Record(element.place, values))
        elif element.tag == "edge":
            values = keys.values_of(element)
            values["source"] = element.attributes.get("source")
            values["target"] = element.attributes.get("target")
            if "directed" in element.attributes:
                values["directed"] = element.attributes["directed"]
            links.records.append(Record(element.place, values))

    directed = graph.attributes.get("edgedefault") == "directed"
    # The result has the format's name, a table of records for each kind of item, and notes for the user.
    parsed = ParsedFile("GraphML", {"node": nodes, "link": links}, directed)
    if num_nested:
        parsed.notes.append(f"{counted(num_nested, 'nested graph')}: their nodes and links join the one network.")
    return parsed


class _Keys:
    """The attributes that a file declares."""

    def __init__(self, root: Element) -> None:
        keys = {key.attributes.get("id"): key for key in root.find_all("key")}
        # Each attribute's name, by the id of its key.
        self.names = {key_id: key.attributes.get("attr.name") or str(key_id) for key_id, key in keys.items()}
        self.defaults: Mapping[str, dict[str, str]] = {"node": {}, "edge": {}}  # by tag, then by attribute name
        for key_id, key in keys.items():
            for tag, defaults in self.defaults.items():
                if key.attributes.get("for", "all") in (tag, "all"):
                    defaults.update((self.names[key_id], default.text) for default in key.find_all("default"))

    def values_of(self, element: Element) -> dict[str, Any]:
        """Return the data of a <node> or <edge> by attribute name, with the defaults for what it leaves out."""
        values: dict[str, Any] = dict(self.defaults[element.tag])
        for data in element.find_all("data"):
            if data.children:
                values.update(_yed_values(data))
            else:
                key_id = data.attributes.get("key")
                values[self.names.get(key_id, str(key_id))] = data.text
        return values


def _yed_values(data: Element) -> dict[str, Any]:
    """Return a node's label and position, which yEd keeps inside the XML that describes its drawing."""
    values: dict[str, Any] = {}
    for element in data.descendants():
        if element.tag == "NodeLabel" and element.text:
            values.setdefault("label", element.text)
        elif element.tag == "Geometry":
            values["graphics"] = element.attributes  # it has x and y, and is later read as the node's position
    return values
