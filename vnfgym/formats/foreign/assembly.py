"""From the user's files to the parts of an instance, with a note on all that is merged, dropped or assumed."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from vnfgym.formats.files import PathLike
from vnfgym.formats.foreign.fields import Part, parts_of
from vnfgym.formats.foreign.links import merge_links, time_links
from vnfgym.formats.foreign.matrices import NetworkNodes
from vnfgym.formats.foreign.node_link import read_graph
from vnfgym.formats.foreign.nodes import Coordinates, Directory, nodes_of, place_nodes
from vnfgym.formats.foreign.parsed import Kind, Listing, counted, some
from vnfgym.formats.foreign.reading import ReadOptions, read_demands, read_network, read_part
from vnfgym.formats.foreign.zoo import with_speeds
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError, Instance


@dataclass(frozen=True)
class Sources:
    network: "PathLike | nx.Graph[Any]"
    nodes: PathLike | None
    functions: PathLike | None
    demands: PathLike | None
    options: ReadOptions
    directed: bool | None
    coordinates: Coordinates | None


@dataclass
class Draft:
    """Each part has only the fields that were given."""

    parts: dict[Kind, list[Part]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    in_mbits: set[Kind] = field(default_factory=set)

    def instance(self, name: str) -> Instance:
        """An error names the place in the user's file."""
        fields: dict[str, Any] = {f"{kind}s": [part.fields for part in parts] for kind, parts in self.parts.items()}
        fields["demands"] = [{"chain": (), **demand} for demand in fields["demands"]]
        try:
            return Instance(name=name, **fields, **self.settings)
        except InputError as error:

            def place(found: re.Match[str]) -> str:
                return self.parts[found[1]][int(found[2])].place + ": " * bool(found[3])  # type: ignore[index]

            message = re.sub(r"^(node|link|function|demand)s\[(\d+)\](\.?)", place, str(error))
            raise InputError(
                message if message != str(error) else f"{self.parts['link'][0].place.rpartition(': ')[0]}: {error}"
            ) from None


def assemble(sources: Sources) -> Draft:
    draft, is_graph = Draft(), isinstance(sources.network, nx.Graph)
    file = "graph" if is_graph else str(sources.network)
    network = sources.network
    listing = read_graph(network) if isinstance(network, nx.Graph) else read_network(network, sources.options)
    draft.settings = listing.settings
    if sources.demands is not None:
        listing.notes = [note for note in listing.notes if "demand" not in note]
    _note_reading(draft, file, listing)
    if not listing.tables["link"].records:
        hint = " If it is a demand matrix, give it as --demands, after its network." * ("demand" in listing.tables)
        raise InputError(f"{file}: it has no links.{hint}")
    extras: tuple[tuple[Kind, PathLike | None], ...] = (("node", sources.nodes), ("function", sources.functions))
    for kind, path in extras:
        if path is not None:
            _replace(draft, listing, kind, path, read_part(path, kind, sources.options))

    listing.tables["link"] = with_speeds(listing.tables["link"], sources.options.renamed, draft.notes)
    links = _parts(draft, listing, "link", sources)
    listed_nodes = _parts(draft, listing, "node", sources)
    nodes = listed_nodes or nodes_of(links)
    directory = Directory(nodes, draft.notes)
    _resolve_ends(links, directory, own_ids_first=True)
    coordinates = place_nodes(nodes, sources.coordinates or listing.coordinates, draft.notes)
    placed = {node.fields["id"]: node.fields["position"] for node in nodes if "position" in node.fields}
    time_links(links, placed if coordinates == "degrees" else {}, draft.notes)
    links = merge_links(links, listing.directed if sources.directed is None else sources.directed, draft.notes)
    if not links:
        raise InputError(f"{file}: it has no links but self-loops")

    ends_are_ids = True
    if sources.demands is not None:
        network_nodes = NetworkNodes(directory.ids, directory.known, are_listed=bool(listed_nodes))
        found = read_demands(sources.demands, sources.options, network_nodes)
        ends_are_ids = found.ends_are_ids
        _replace(draft, listing, "demand", sources.demands, found)
    demands = _parts(draft, listing, "demand", sources)
    _resolve_ends(demands, directory, own_ids_first=ends_are_ids)
    demands, functions = _demands(demands, draft.notes), _parts(draft, listing, "function", sources)
    _resolve_hosts(functions, directory)
    if not functions:
        functions = _functions_of(demands, draft.notes)
    if (
        draft.in_mbits
        and (plain := {"link", "demand"} - draft.in_mbits)
        and demands
        and any("capacity" in k.fields for k in links)
    ):
        draft.notes.append(
            f"The {'rates' if 'demand' in plain else 'capacities'} have no unit, and are taken to be in Mbit/s too."
        )
    draft.parts = {"node": nodes, "link": links, "function": functions, "demand": demands}
    _note_parts(draft)
    return draft


def _note_reading(
    draft: Draft, file: str, listing: Listing, kinds: Sequence[Kind] = ("node", "link", "function", "demand")
) -> None:
    counts = [counted(len(listing.tables[kind].records), kind) for kind in kinds if kind in listing.tables]
    draft.notes.append(f"Read {file} as {listing.about}: {', '.join(counts)}.")
    if listing.encoding_note is not None:
        draft.notes.append(listing.encoding_note)
    draft.notes += listing.notes


def _replace(draft: Draft, listing: Listing, kind: Kind, path: PathLike, found: Listing) -> None:
    found.notes = [note for note in found.notes if "SNDlib" not in found.about or kind in note]
    _note_reading(draft, str(path), found, [kind])
    if kind in listing.tables and listing.tables[kind].records:
        draft.notes.append(f"These replace the network's own {counted(len(listing.tables[kind].records), kind)}.")
    listing.tables[kind] = found.tables[kind]


def _parts(draft: Draft, listing: Listing, kind: Kind, sources: Sources) -> list[Part]:
    if kind not in listing.tables:
        return []
    require_within(f"{kind}s", len(listing.tables[kind].records), listing.tables[kind].file)
    parts, notes, in_mbits = parts_of(kind, listing.tables[kind], sources.options.renamed, sources.options.decimal)
    draft.notes += notes
    draft.in_mbits |= {kind} if in_mbits else set()
    return parts


def _resolve_ends(parts: Sequence[Part], directory: Directory, own_ids_first: bool) -> None:
    ends = ("source", "target")
    ids = directory.resolve([(part.place, part.fields[end]) for part in parts for end in ends], own_ids_first)
    for part in parts:
        part.fields.update({end: ids[part.fields[end]] for end in ends})


def _resolve_hosts(functions: Sequence[Part], directory: Directory) -> None:
    listed = [
        (f, name)
        for f in functions
        for name in ("hosts", "install_cost", "delay")
        if isinstance(f.fields.get(name), tuple | Mapping)
    ]
    ids = directory.resolve([(f.place, node) for f, name in listed for node in f.fields[name]], True)
    for function, name in listed:
        given = function.fields[name]
        function.fields[name] = (
            {ids[n]: given[n] for n in given} if isinstance(given, Mapping) else [ids[n] for n in given]
        )


def _demands(listed: Sequence[Part], notes: list[str]) -> list[Part]:
    demands = [demand for demand in listed if demand.fields.get("rate")]
    if idle := [demand.place for demand in listed if not demand.fields.get("rate")]:
        if not demands:
            raise InputError(f"{idle[0]}: neither this demand nor any other has a rate above 0")
        notes.append(f"{counted(len(idle), 'demand')} with a rate of 0 or none left out, the first at {idle[0]}.")
    taken, seen, renamed = {demand.fields.get("id") for demand in demands}, set[str](), list[str]()
    for index, fields in enumerate(demand.fields for demand in demands):
        if (given := fields.get("id")) is None or given in seen:
            renamed += [given] if given else []
            fields["id"] = f"{given}#{index}" if given else f"d{index}"
            while fields["id"] in taken:
                fields["id"] += "#"
            taken.add(fields["id"])
        seen.add(fields["id"])
    notes += [f"Demands that repeat an id get a number after it: {some(renamed)}."] * bool(renamed)
    pairs = Counter((demand.fields["source"], demand.fields["target"]) for demand in demands)
    if repeated := sum(count > 1 for count in pairs.values()):
        notes.append(f"{counted(repeated, 'pair')} of nodes with several demands, which stay separate.")
    if local := sum(count for (source, target), count in pairs.items() if source == target):
        notes.append(f"{counted(local, 'demand')} from a node to itself.")
    return demands


def _functions_of(demands: Sequence[Part], notes: list[str]) -> list[Part]:
    places = {name: demand.place for demand in demands for name in demand.fields.get("chain", ())}
    require_within("functions", len(places), next(iter(places.values()), ""))
    notes += [f"No table describes the chains' functions, so they have no limits: {some(places)}."] * bool(places)
    return [Part(place, {"id": name}) for name, place in places.items()]


def _note_parts(draft: Draft) -> None:
    groups = nx.utils.UnionFind(node.fields["id"] for node in draft.parts["node"])
    for link in draft.parts["link"]:
        groups.union(link.fields["source"], link.fields["target"])
    if len(sizes := Counter(groups[node.fields["id"]] for node in draft.parts["node"])) > 1:
        alone = [node for node, size in sizes.items() if size == 1]
        draft.notes.append(
            f"The network is in {len(sizes):,} parts, and all are kept."
            + f" With no link: {some(alone)}." * bool(alone)
        )
    demands = [demand.fields for demand in draft.parts["demand"]]
    if cut_off := [demand["id"] for demand in demands if groups[demand["source"]] != groups[demand["target"]]]:
        draft.notes.append(
            f"{counted(len(cut_off), 'demand')} between different parts, which no route can serve: {some(cut_off)}."
        )
