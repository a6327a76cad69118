"""Read a network from node-link JSON or from a NetworkX graph, and demands from JSON.

Node-link JSON is what NetworkX and D3 write: {"nodes": [...], "links": [...]}. A vnfgym instance file has that shape
too. A document, or a graph's own attributes, may also hold `demands`, network `functions`, routing `rules` and the
weights of the `objective`.

The result has a `Table` for each kind of item, with a `Record` for each item: its place, such as "links[3]", and its
raw values. `file` is the file's name, for messages. `require_within` refuses a count that is over a size limit.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx

from vnfgym.formats.foreign.parsed import ParsedFile, Record, Table
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown


def read_node_link(file: str, document: Any) -> ParsedFile:
    """Read a parsed JSON document that has "nodes", and "links" or "edges"."""
    if not isinstance(document, dict) or "nodes" not in document:
        raise InputError(f'expected an object with "nodes", and "links" or "edges", got {shown(document)}')
    link_keys = [key for key in ("links", "edges") if key in document]
    if len(link_keys) != 1:
        found = "both" if link_keys else "neither"
        raise InputError(f'expected the links under "links" or under "edges", but it has {found}')
    [link_key] = link_keys
    directed = document.get("directed", False)
    if not isinstance(directed, bool):
        raise InputError(f"directed: expected true or false, got {shown(directed)}")

    nodes = _read_list(file, "nodes", _with_ids(document["nodes"]), limit_name="nodes")
    links = _read_list(file, link_key, document[link_key], limit_name="links")
    # A later step estimates missing latencies from distances. But in vnfgym's own files a missing latency means 0.
    if document.get("format") == "vnfgym.instance":
        links.records = [Record(place, {"latency": 0, **values}) for place, values in links.records]

    # The first argument is the format's name, which is shown to the user.
    parsed = ParsedFile("node-link JSON", {"node": nodes, "link": links}, directed)
    if isinstance(document.get("graph"), dict):  # where NetworkX writes a graph's own attributes
        _read_other_parts(parsed, file, document["graph"], prefix="graph.")
    _read_other_parts(parsed, file, document)
    return parsed


def read_json_demands(file: str, document: Any) -> ParsedFile:
    """Read a list of demands, a map of rates by source and target, or a document that has either under "demands"."""
    if isinstance(document, dict) and "nodes" in document:
        return read_node_link(file, document)
    if not isinstance(document, dict) or "demands" not in document:
        document = {"demands": document}
    parsed = ParsedFile("JSON")
    _read_other_parts(parsed, file, document)
    return parsed


def read_networkx(graph: "nx.Graph[Any]") -> ParsedFile:
    """Read a NetworkX graph as if it were a file named "graph"."""
    file = "graph"
    require_within("nodes", len(graph), file)
    require_within("links", graph.number_of_edges(), file)
    nodes = [Record(f"node {node!r}", {**_with_text_keys(data), "id": node}) for node, data in graph.nodes(data=True)]
    links = [
        Record(f"edge {source!r} to {target!r}", {**_with_text_keys(data), "source": source, "target": target})
        for source, target, data in graph.edges(data=True)
    ]
    parsed = ParsedFile("a NetworkX graph", {"node": Table(file, nodes), "link": Table(file, links)})
    parsed.directed = graph.is_directed()
    _read_other_parts(parsed, file, graph.graph)
    return parsed


def _with_ids(nodes: Any) -> Any:
    """Turn bare ids into objects. If no node has an id, number the nodes, as D3's links refer to them by index.

    Anything of the wrong type is left for `_read_list` to refuse.
    """
    if not isinstance(nodes, list):
        return nodes
    nodes = [node if isinstance(node, dict | list) else {"id": node} for node in nodes]
    if any(isinstance(node, dict) and "id" in node for node in nodes):
        return nodes
    return [{"id": index, **node} if isinstance(node, dict) else node for index, node in enumerate(nodes)]


def _with_text_keys(data: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): value for name, value in data.items()}


def _read_list(file: str, key: str, items: Any, limit_name: str) -> Table:
    """Return a record for each object of the list that the document has at `key`.

    `limit_name` says which size limit applies to the list's length, such as "links".
    """
    if not isinstance(items, list | tuple):
        raise InputError(f"{key}: expected a list, got {shown(items)}")
    require_within(limit_name, len(items))
    table = Table(file)
    for index, item in enumerate(items):
        if not isinstance(item, Mapping):
            raise InputError(f"{key}[{index}]: expected an object, got {shown(item)}")
        table.records.append(Record(f"{key}[{index}]", _with_text_keys(item)))
    return table


def _read_other_parts(parsed: ParsedFile, file: str, fields: Mapping[str, Any], prefix: str = "") -> None:
    """Add to `parsed` any demands, functions, rules and objective that `fields` has.

    `prefix` is the place of `fields` in the document, such as "graph.", for messages.
    """
    demands = fields.get("demands")
    if isinstance(demands, Mapping):
        parsed.tables["demand"] = Table(file, list(_read_rates(demands, f"{prefix}demands")))
    elif demands is not None:
        parsed.tables["demand"] = _read_list(file, f"{prefix}demands", demands, limit_name="demands")
    if fields.get("functions") is not None:
        parsed.tables["function"] = _read_list(file, f"{prefix}functions", fields["functions"], limit_name="functions")
    parsed.settings |= {name: fields[name] for name in ("rules", "objective") if name in fields}
    if isinstance(fields.get("geographic"), bool):  # whether the nodes' positions are longitude and latitude
        parsed.coordinates = "degrees" if fields["geographic"] else "plane"
    if (fields.get("format"), fields.get("version")) == ("vnfgym.instance", 2):
        for table in parsed.tables.values():
            table.is_version_2 = True


def _read_rates(rates: Mapping[Any, Any], key: str) -> Iterator[Record]:
    """Yield a demand for each entry of a map such as {"A": {"B": 5}}, which the document has at `key`."""
    require_within("demands", sum(len(row) for row in rates.values() if isinstance(row, Mapping)))
    for source, row in rates.items():
        if not isinstance(row, Mapping):
            raise InputError(f"{key}.{source}: expected a rate for each target, got {shown(row)}")
        for target, rate in row.items():
            yield Record(f"{key}.{source}.{target}", {"source": source, "target": target, "rate": rate})
