"""GraphML, node-link JSON and NetworkX graphs."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from vnfgym.formats.foreign.parsed import Kind, Listing, Record, Table, counted
from vnfgym.formats.foreign.xml_tree import Element
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown


def read_graphml(file: str, root: Element) -> Listing:
    graphs = root.at("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, got {len(graphs)}")
    keys = {key.attributes.get("id"): key for key in root.at("key")}
    names = {given: key.attributes.get("attr.name") or str(given) for given, key in keys.items()}
    defaults = {
        tag: {
            names[k]: d.text
            for k, key in keys.items()
            if key.attributes.get("for", "all") in (tag, "all")
            for d in key.at("default")
        }
        for tag in ("node", "edge")
    }
    nodes, links = Table(file), Table(file)
    listing = Listing("GraphML", {"node": nodes, "link": links}, graphs[0].attributes.get("edgedefault") == "directed")
    nested = 0
    for element in graphs[0].descendants():
        nested += element.tag == "graph"
        if element.tag == "hyperedge":
            raise InputError(f"{element.place}: a hyperedge joins more than two nodes. Make it a node with links.")
        if element.tag in defaults:
            values: dict[str, Any] = dict(defaults[element.tag])
            for data in element.at("data"):
                key = data.attributes.get("key")
                values.update(_drawn(data) if data.children else {names.get(key, str(key)): data.text})
            own = ("id",) if element.tag == "node" else ("source", "target", "directed")
            values.update(
                {name: element.attributes.get(name) for name in own if name != "directed" or name in element.attributes}
            )
            (nodes if element.tag == "node" else links).records.append(Record(element.place, values))
    if nested:
        listing.notes.append(f"{counted(nested, 'nested graph')}: their nodes and links join the one network.")
    return listing


def _drawn(data: Element) -> dict[str, Any]:
    """yEd keeps a node's label and position inside its drawing."""
    values: dict[str, Any] = {}
    for element in data.descendants():
        if element.tag == "NodeLabel" and element.text:
            values.setdefault("label", element.text)
        elif element.tag == "Geometry":
            values["graphics"] = element.attributes
    return values


def read_node_link(file: str, document: Any) -> Listing:
    """An instance file is one too."""
    if not isinstance(document, dict) or "nodes" not in document:
        raise InputError(f'expected an object with "nodes", and "links" or "edges", got {shown(document)}')
    present = [key for key in ("links", "edges") if key in document]
    if len(present) != 1:
        raise InputError(
            f'expected the links under "links" or under "edges", but it has {"both" if present else "neither"}'
        )
    if not isinstance(directed := document.get("directed", False), bool):
        raise InputError(f"directed: expected true or false, got {shown(directed)}")
    items = document["nodes"]
    if isinstance(items, list):
        items = [item if isinstance(item, dict | list) else {"id": item} for item in items]
        if not any(
            isinstance(item, dict) and "id" in item for item in items
        ):  # D3's links then give places in the list
            items = [{"id": index, **item} if isinstance(item, dict) else item for index, item in enumerate(items)]
    tables: dict[Kind, Table] = {
        "node": _table(file, "nodes", items),
        "link": _table(file, present[0], document[present[0]], "links"),
    }
    listing = Listing("node-link JSON", tables, directed)
    if document.get("format") == "vnfgym.instance":  # which leaves out a latency of 0
        tables["link"].records = [Record(place, {"latency": 0, **values}) for place, values in tables["link"].records]
    if isinstance(document.get("graph"), dict):
        _add_extras(listing, file, document["graph"], "graph.")
    _add_extras(listing, file, document, "")
    return listing


def read_json_demands(file: str, document: Any) -> Listing:
    """A list of demands, rates by source and target, or a document that has either."""
    if isinstance(document, dict) and "nodes" in document:
        return read_node_link(file, document)
    listing = Listing("JSON")
    _add_extras(
        listing, file, document if isinstance(document, dict) and "demands" in document else {"demands": document}, ""
    )
    return listing


def read_graph(graph: "nx.Graph[Any]") -> Listing:
    require_within("nodes", len(graph), "graph")
    require_within("links", graph.number_of_edges(), "graph")
    nodes = [Record(f"node {node!r}", {**_named(data), "id": node}) for node, data in graph.nodes(data=True)]
    links = [
        Record(f"edge {u!r} to {v!r}", {**_named(data), "source": u, "target": v})
        for u, v, data in graph.edges(data=True)
    ]
    listing = Listing(
        "a NetworkX graph", {"node": Table("graph", nodes), "link": Table("graph", links)}, graph.is_directed()
    )
    _add_extras(listing, "graph", graph.graph, "")
    return listing


def _named(data: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): value for name, value in data.items()}


def _table(file: str, key: str, items: Any, what: str = "") -> Table:
    if not isinstance(items, list | tuple):
        raise InputError(f"{key}: expected a list, got {shown(items)}")
    require_within(what or key.rpartition(".")[2], len(items))
    for index, item in enumerate(items):
        if not isinstance(item, Mapping):
            raise InputError(f"{key}[{index}]: expected an object, got {shown(item)}")
    return Table(file, [Record(f"{key}[{index}]", _named(item)) for index, item in enumerate(items)])


def _add_extras(listing: Listing, file: str, fields: Mapping[str, Any], prefix: str) -> None:
    if isinstance(demands := fields.get("demands"), Mapping):
        listing.tables["demand"] = Table(file, list(_by_ends(demands, f"{prefix}demands")))
    elif demands is not None:
        listing.tables["demand"] = _table(file, f"{prefix}demands", demands)
    if fields.get("functions") is not None:
        listing.tables["function"] = _table(file, f"{prefix}functions", fields["functions"])
    listing.settings |= {name: fields[name] for name in ("rules", "objective") if name in fields}
    if isinstance(fields.get("geographic"), bool):
        listing.coordinates = "degrees" if fields["geographic"] else "plane"


def _by_ends(demands: Mapping[Any, Any], key: str) -> Iterable[Record]:
    require_within("demands", sum(len(row) for row in demands.values() if isinstance(row, Mapping)))
    for source, row in demands.items():
        if not isinstance(row, Mapping):
            raise InputError(f"{key}.{source}: expected a rate for each target, got {shown(row)}")
        yield from (
            Record(f"{key}.{source}.{to}", {"source": source, "target": to, "rate": rate}) for to, rate in row.items()
        )
