"""Combine the user's network, node, function and demand files into the parts of an instance.

This is the last step of reading foreign files, and `vnfgym.import_network` calls it. Real files are untidy, so it
resolves node names, merges links and fills in latencies. Everything that it merges, drops or assumes gets a *note*: a
sentence that is shown to the user and kept in the instance's `meta["notes"]`.

A file's reader returns a `ParsedFile`, with a table of raw records for each `Kind`: "node", "link", "function" or
"demand". Each record is converted to a `Part`, which has its `place`, such as "links.csv: line 5", and a dict of its
`fields` under the instance's names. A demand's *chain* lists the network functions that its traffic must pass.
An *instance* is a whole problem: a network with its functions and demands. `require_within(name, count, place)` refuses
a count that is over the size limit of that name. `counted` and `first_few` word a note's counts and examples.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import networkx as nx

from vnfgym.formats.files import PathLike
from vnfgym.formats.foreign.coordinates import set_positions
from vnfgym.formats.foreign.fields import Part, ResourceUnit, convert_table
from vnfgym.formats.foreign.links import fill_latencies, merge_links
from vnfgym.formats.foreign.matrices import NetworkNodes
from vnfgym.formats.foreign.node_link import read_networkx
from vnfgym.formats.foreign.nodes import NodeDirectory, nodes_from_links
from vnfgym.formats.foreign.parsed import Coordinates, Kind, ParsedFile
from vnfgym.formats.foreign.reading import ReadOptions, read_demands, read_network, read_nodes_or_functions
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.formats.foreign.zoo import with_speeds
from vnfgym.formats.limits import require_within
from vnfgym.problem import InputError, Instance

_ENDS = ("source", "target")
_WORDS_FOR_FREE_END = ("*", "any")
_PLACE_IN_INSTANCE = re.compile(r"^(node|link|function|demand)s\[(\d+)\](\.?)")  # as in "links[3].capacity: ..."


@dataclass(frozen=True)
class Sources:
    """What the user asked to import. A file of nodes, functions or demands replaces the network file's own."""

    network: "PathLike | nx.Graph[Any]"
    nodes: PathLike | None  # None if there is no separate file, and likewise for the next two
    functions: PathLike | None
    demands: PathLike | None
    options: ReadOptions  # the column names (`renamed`), decimal mark and encoding that the user gave
    directed: bool | None  # overrides what the network file says, unless it is None
    coordinates: Coordinates | None  # "degrees" or "plane"; overrides the file in the same way


@dataclass
class Draft:
    """An instance before validation. Its parts have only the fields that were given, so others can be filled in."""

    parts: dict[Kind, list[Part]] = field(default_factory=dict)  # the nodes, links, functions and demands
    settings: dict[str, Any] = field(default_factory=dict)  # the network file's routing `rules` and `objective`
    notes: list[str] = field(default_factory=list)
    in_mbits: set[Kind] = field(default_factory=set)  # the kinds whose rates had units, and were converted to Mbit/s

    def instance(self, name: str) -> Instance:
        """Make and validate the instance. An error names the place in the user's file."""
        fields: dict[str, Any] = {}
        for kind, parts in self.parts.items():
            fields[f"{kind}s"] = [part.fields for part in parts]
        fields["demands"] = [{"chain": (), **demand} for demand in fields["demands"]]
        try:
            return Instance(name=name, **fields, **self.settings)
        except InputError as error:
            raise InputError(self._with_place_in_file(str(error))) from None

    def _with_place_in_file(self, message: str) -> str:
        """Turn "links[3].capacity: ..." into "links.csv: line 5: capacity: ..."."""
        found = _PLACE_IN_INSTANCE.match(message)
        if found is None:  # the fault is in no single part, so name the network's file, taken from a link's place
            network_file = self.parts["link"][0].place.rpartition(": ")[0]
            return f"{network_file}: {message}"
        kind, index, dot = found.groups()
        place = self.parts[kind][int(index)].place  # type: ignore[index]
        separator = ": " if dot else ""
        return place + separator + message[found.end() :]


def assemble(sources: Sources) -> Draft:
    """Read all the files, and return the parts of an instance with the notes on how they were read."""
    return _Assembler(sources).run()


class _Assembler:
    """Carries out one import. The notes appear in the order of the steps in `run`."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        if isinstance(sources.network, nx.Graph):
            self.network_file = "graph"
            self.network = read_networkx(sources.network)
        else:
            self.network_file = str(sources.network)
            self.network = read_network(sources.network, sources.options)
        self.tables = self.network.tables  # by kind; `replace_table` puts in those of separate files
        self.notes: list[str] = []
        self.in_mbits: set[Kind] = set()  # as in `Draft`
        self.resource_units: list[ResourceUnit] = []

    def run(self) -> Draft:
        self.read_tables()
        # Files of the Internet Topology Zoo spread a link's speed over several attributes, which this gathers into one.
        self.tables["link"] = with_speeds(self.tables["link"], self.sources.options.renamed, self.notes)
        links = self.convert("link")
        listed_nodes = self.convert("node")
        nodes = listed_nodes or nodes_from_links(links)

        # The directory finds a node by its id or its label in the file, such as 7 or "Berlin". Making it also settles
        # each node's id in the instance: if the file's ids are mere numbers, labels replace them.
        directory = NodeDirectory(nodes, self.notes)
        _resolve_ends(links, directory, prefer_file_ids=True)
        links = self.finish_network(nodes, links)

        demands = self.read_demands(directory, nodes_are_listed=bool(listed_nodes))
        functions = self.convert("function")
        _resolve_hosts(functions, directory)
        if not functions:
            functions = _functions_from_chains(demands, self.notes)

        self.note_missing_units(links, demands)
        _check_resource_units(self.resource_units, self.notes)
        _note_components(nodes, links, demands, self.notes)
        parts: dict[Kind, list[Part]] = {"node": nodes, "link": links, "function": functions, "demand": demands}
        return Draft(parts, self.network.settings, self.notes, self.in_mbits)

    def read_tables(self) -> None:
        """Require links of the network file, and replace its nodes and functions by those of separate files."""
        if self.sources.demands is not None:
            # The network file's own demands will not be used, so drop the notes that mention demands.
            self.network.notes = [note for note in self.network.notes if "demand" not in note]
        self.note_reading(self.network_file, self.network, ("node", "link", "function", "demand"))
        if not self.tables["link"].records:
            message = f"{self.network_file}: it has no links."
            if "demand" in self.tables:
                message += " If it is a demand matrix, give it as --demands, after its network."
            raise InputError(message)

        paths: dict[Kind, PathLike | None] = {"node": self.sources.nodes, "function": self.sources.functions}
        for kind, path in paths.items():
            if path is not None:
                self.replace_table(kind, path, read_nodes_or_functions(path, kind, self.sources.options))

    def finish_network(self, nodes: Sequence[Part], links: Sequence[Part]) -> list[Part]:
        """Give the nodes their positions and the links their latencies, and return the merged links."""
        # This returns what the positions are: "degrees", "plane", or None if no node has one.
        coordinates = set_positions(nodes, self.sources.coordinates or self.network.coordinates, self.notes)
        degrees = {}  # longitude and latitude by node id, from which missing latencies are estimated
        if coordinates == "degrees":
            degrees = {node.fields["id"]: node.fields["position"] for node in nodes if "position" in node.fields}
        fill_latencies(links, degrees, self.notes)

        directed = self.network.directed if self.sources.directed is None else self.sources.directed
        merged = merge_links(links, directed, self.notes)  # joins parallel links, and drops self-loops
        if not merged:
            raise InputError(f"{self.network_file}: it has no links but self-loops")
        return merged

    def read_demands(self, directory: NodeDirectory, nodes_are_listed: bool) -> list[Part]:
        """Return the demands of the demand file, or else of the network file, each with a rate and a unique id."""
        # Whether demands refer to nodes by id, rather than by label. Those in the network's own file do, as its links.
        ends_are_ids = True
        if self.sources.demands is not None:
            # A traffic matrix without labels takes the order of its rows and columns from the network's nodes.
            nodes = NetworkNodes(directory.ids, directory.known_names, nodes_are_listed)
            parsed = read_demands(self.sources.demands, self.sources.options, nodes)
            ends_are_ids = parsed.ends_are_ids
            self.replace_table("demand", self.sources.demands, parsed)
        demands = self.convert("demand")
        _free_ends(demands, directory)
        _resolve_ends(demands, directory, prefer_file_ids=ends_are_ids)
        demands = _with_positive_rate(demands, self.notes)
        _make_ids_unique(demands, self.notes)
        _complete_rates(demands, self.notes)
        _note_unusual_ends(demands, self.notes)
        return demands

    def replace_table(self, kind: Kind, path: PathLike, parsed: ParsedFile) -> None:
        """Use another file's records of this kind in place of the network file's."""
        if "SNDlib" in parsed.format_name:  # such a file may hold a whole network; keep the notes on this kind
            parsed.notes = [note for note in parsed.notes if kind in note]
        self.note_reading(str(path), parsed, [kind])
        if kind in self.tables and self.tables[kind].records:
            self.notes.append(f"These replace the network's own {counted(len(self.tables[kind].records), kind)}.")
        self.tables[kind] = parsed.tables[kind]

    def convert(self, kind: Kind) -> list[Part]:
        """Return the records of this kind, converted to the fields of an instance."""
        if kind not in self.tables:
            return []
        table = self.tables[kind]
        require_within(f"{kind}s", len(table.records), table.file)
        converted = convert_table(kind, table, self.sources.options.renamed, self.sources.options.decimal)
        self.notes += converted.notes
        self.resource_units += converted.resource_units
        if converted.in_mbits:
            self.in_mbits.add(kind)
        return converted.parts

    def note_reading(self, file: str, parsed: ParsedFile, kinds: Sequence[Kind]) -> None:
        """Note the file's format and how many records of these kinds it has, followed by its reader's notes."""
        counts = [counted(len(parsed.tables[kind].records), kind) for kind in kinds if kind in parsed.tables]
        self.notes.append(f"Read {file} as {parsed.format_name}: {', '.join(counts)}.")
        if parsed.encoding_note is not None:
            self.notes.append(parsed.encoding_note)
        self.notes += parsed.notes

    def note_missing_units(self, links: Sequence[Part], demands: Sequence[Part]) -> None:
        """Note if some rates were converted to Mbit/s, while the demands' rates or the capacities had no unit."""
        has_capacities = any("capacity" in link.fields for link in links)
        if not (self.in_mbits and demands and has_capacities):
            return
        if "demand" not in self.in_mbits:
            self.notes.append("The rates have no unit, and are taken to be in Mbit/s too.")
        elif "link" not in self.in_mbits:
            self.notes.append("The capacities have no unit, and are taken to be in Mbit/s too.")


def _check_resource_units(columns: Sequence[ResourceUnit], notes: list[str]) -> None:
    """Refuse a size with no unit beside one that was converted to GB, and note other units that differ."""
    for first, second in permutations(columns, 2):
        if first.resource != second.resource:
            continue
        if first.unit == "GB" and second.unit != "GB":
            raise InputError(
                f"{first.column} has a unit of size, but {second.column} has none. "
                f'Give it one, as in the header "{first.resource} (GB)".'
            )
        # Each pair comes in both orders, and is noted only in the alphabetical one.
        is_other_unit = first.unit.casefold() < second.unit.casefold()
        if first.unit and is_other_unit and second.unit != "GB":
            notes.append(f"{first.column} and {second.column} have different units, which are not converted.")


def _free_ends(demands: Sequence[Part], directory: NodeDirectory) -> None:
    """Set each end that is written as * or "any" to `None`, unless a node has that name."""
    words = set(_WORDS_FOR_FREE_END) - {name.casefold() for name in directory.known_names}
    for demand in demands:
        for end in _ENDS:
            if (demand.fields[end] or "").casefold() in words:
                demand.fields[end] = None


def _complete_rates(demands: Sequence[Part], notes: list[str]) -> None:
    """Let a demand with two free ends list only the rates between its functions, as a virtual network request does."""
    count = 0
    for _, fields in demands:
        has_no_ends = fields["source"] is None and fields["target"] is None
        if has_no_ends and "rates" in fields and len(fields["rates"]) == len(fields.get("chain", ())) - 1:
            fields["rates"] = [0.0, *fields["rates"], 0.0]
            count += 1
    if count:
        notes.append(
            f"{counted(count, 'demand')} with rates only between the functions. "
            "The rates into the first and out of the last are 0."
        )


def _resolve_ends(parts: Sequence[Part], directory: NodeDirectory, prefer_file_ids: bool) -> None:
    """Replace the source and target of each link or demand by the node's id in the instance.

    If the ends fit the nodes' ids in the file as well as they fit their labels, `prefer_file_ids` decides.
    """
    fixed_ends = [(part, end) for part in parts for end in _ENDS if part.fields[end] is not None]
    ids = directory.resolve([(part.place, part.fields[end]) for part, end in fixed_ends], prefer_file_ids)
    for part, end in fixed_ends:
        part.fields[end] = ids[part.fields[end]]


def _with_both_ends(demands: Sequence[Part]) -> list[Part]:
    return [demand for demand in demands if all(demand.fields[end] is not None for end in _ENDS)]


def _resolve_hosts(functions: Sequence[Part], directory: NodeDirectory) -> None:
    """Replace the node names in the functions' fields by the nodes' ids in the instance.

    "hosts" lists the nodes that may run a function. "install_cost" and "delay" are each a number, or a map by node.
    """
    fields_with_nodes = []
    mentions = []
    for function in functions:
        for name in ("hosts", "install_cost", "delay"):
            if isinstance(function.fields.get(name), tuple | Mapping):
                fields_with_nodes.append((function, name))
                mentions += [(function.place, node) for node in function.fields[name]]

    ids = directory.resolve(mentions, prefer_file_ids=True)
    for function, name in fields_with_nodes:
        given = function.fields[name]
        if isinstance(given, Mapping):
            function.fields[name] = {ids[node]: amount for node, amount in given.items()}
        else:
            function.fields[name] = [ids[node] for node in given]


def _with_positive_rate(demands: Sequence[Part], notes: list[str]) -> list[Part]:
    """Return the demands that have a rate above 0. Raise an error if there are demands, but none has such a rate."""
    # `convert_table` has refused negative rates, so the others are 0 or missing.
    kept = [demand for demand in demands if demand.fields.get("rate")]
    dropped = [demand for demand in demands if not demand.fields.get("rate")]
    if dropped:
        place = dropped[0].place
        if not kept:
            raise InputError(f"{place}: neither this demand nor any other has a rate above 0")
        notes.append(f"{counted(len(dropped), 'demand')} with a rate of 0 or none left out, the first at {place}.")
    return kept


def _make_ids_unique(demands: Sequence[Part], notes: list[str]) -> None:
    """Give a demand without an id one such as "d7", and a demand that repeats an id one such as "web#7".

    The number is the demand's index in the list.
    """
    taken = {demand.fields.get("id") for demand in demands}
    seen: set[str] = set()
    repeated: list[str] = []
    for index, demand in enumerate(demands):
        given = demand.fields.get("id")
        if given is None or given in seen:
            new_id = f"d{index}"
            if given:
                repeated.append(given)
                new_id = f"{given}#{index}"
            while new_id in taken:
                new_id += "#"
            taken.add(new_id)
            demand.fields["id"] = new_id
        seen.add(demand.fields["id"])
    if repeated:
        notes.append(f"Demands that repeat an id get a number after it: {first_few(repeated)}.")


def _note_unusual_ends(demands: Sequence[Part], notes: list[str]) -> None:
    """Note demands that share both ends with another, whose source is their target, or that have a free end."""
    pairs = Counter((demand.fields["source"], demand.fields["target"]) for demand in _with_both_ends(demands))
    if num_free := len(demands) - pairs.total():
        notes.append(f"{counted(num_free, 'demand')} with a free end, which is wherever the chain starts or stops.")
    shared_pairs = [pair for pair, count in pairs.items() if count > 1]
    if shared_pairs:
        notes.append(f"{counted(len(shared_pairs), 'pair')} of nodes with several demands, which stay separate.")
    num_local = sum(count for (source, target), count in pairs.items() if source == target)
    if num_local:
        notes.append(f"{counted(num_local, 'demand')} from a node to itself.")


def _functions_from_chains(demands: Sequence[Part], notes: list[str]) -> list[Part]:
    """Return a function with default fields for each name in the demands' chains."""
    places = {name: demand.place for demand in demands for name in demand.fields.get("chain", ())}
    # An error is reported at the place of a demand that uses the first function.
    require_within("functions", len(places), next(iter(places.values()), ""))
    if places:
        notes.append(f"No table describes the chains' functions, so they have no limits: {first_few(places)}.")
    return [Part(place, {"id": name}) for name, place in places.items()]


def _note_components(nodes: Sequence[Part], links: Sequence[Part], demands: Sequence[Part], notes: list[str]) -> None:
    """Note if the network is not connected, and which demands that leaves without a route.

    The notes call its connected components "parts". The links' directions are ignored.
    """
    component_of = nx.utils.UnionFind(node.fields["id"] for node in nodes)
    for link in links:
        component_of.union(link.fields["source"], link.fields["target"])

    sizes = Counter(component_of[node.fields["id"]] for node in nodes)
    if len(sizes) > 1:
        note = f"The network is in {len(sizes):,} parts, and all are kept."
        isolated = [node for node, size in sizes.items() if size == 1]  # a component's key is one of its nodes
        if isolated:
            note += f" With no link: {first_few(isolated)}."
        notes.append(note)

    cut_off = [
        demand.fields["id"]
        for demand in _with_both_ends(demands)
        if component_of[demand.fields["source"]] != component_of[demand.fields["target"]]
    ]
    if cut_off:
        count = counted(len(cut_off), "demand")
        notes.append(f"{count} between different parts, which no route can serve: {first_few(cut_off)}.")
