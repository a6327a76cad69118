"""From a file to its listing. The format is told by the content, never by the name."""

import re
from collections.abc import Sequence

from vnfgym.formats.documents import parse_json
from vnfgym.formats.files import PathLike, blaming, read_text
from vnfgym.formats.foreign import gml, graphs, sndlib, spreadsheets
from vnfgym.formats.foreign.attributes import Renaming
from vnfgym.formats.foreign.listing import Decimal, Kind, Listing, Record, counted, some
from vnfgym.formats.foreign.markup import parse_xml
from vnfgym.problem import InputError

_COMMENTS = re.compile(r"(?:\s|#[^\n]*)*+")


def _structured(file: str, text: str, for_demands: bool) -> Listing | None:
    """`None` if it is in none of the formats that describe themselves."""
    body = text[found.end() if (found := _COMMENTS.match(text)) else 0 :][:2000]
    if not text.strip():
        raise InputError("the file is empty")
    if body.startswith("```"):
        raise InputError("remove the Markdown fence (```) around its content")
    if body.startswith("<"):
        root = parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InputError(f"expected GraphML's <graphml> or SNDlib's <network>, got <{root.tag}>")
        return graphs.read_graphml(file, root) if root.tag == "graphml" else sndlib.read_xml(file, root)
    if re.match(r"\{|\[\s*[\[{\]]|//|/\*", body):
        return (graphs.read_json_demands if for_demands else graphs.read_node_link)(file, parse_json(text))
    if body.startswith("?SNDlib") or sndlib.SECTION.match(body):
        return sndlib.read_native(file, text)
    return gml.read_gml(file, text) if gml.START.search(body) else None


def read_network(path: PathLike, renamed: Renaming, decimal: Decimal | None) -> Listing:
    with blaming(path):
        file, text = str(path), read_text(path)
        if (listing := _structured(file, text, False)) is not None:
            return listing
        if (header := spreadsheets.find_header(text, "demand", renamed)) and "chain" in header[2]:
            raise InputError("this is a table of demands. Give it as --demands, after a file that has the links.")
        if not spreadsheets.find_header(text, "link", renamed) and spreadsheets.is_square(text):
            raise InputError("this is a traffic matrix, which has no links. Give it as --demands, after its network.")
        return spreadsheets.read_table(file, text, "link", renamed, decimal)


def read_part(path: PathLike, kind: Kind, renamed: Renaming, decimal: Decimal | None) -> Listing:
    """A table of nodes or of functions."""
    with blaming(path):
        file, text = str(path), read_text(path)
        listing = _structured(file, text, False) or spreadsheets.read_table(file, text, kind, renamed, decimal)
        if kind not in listing.tables or not listing.tables[kind].records:
            raise InputError(f"it holds no {kind}s")
        return listing


def read_demands(
    path: PathLike, renamed: Renaming, decimal: Decimal | None, nodes: Sequence[str], known: set[str]
) -> Listing:
    """A matrix without labels follows these nodes. `known` holds every name by which they go."""
    with blaming(path):
        file, text = str(path), read_text(path)
        listing = _structured(file, text, True)
        if listing is None and not spreadsheets.find_header(text, "demand", renamed):
            delimiter = spreadsheets.matrix_delimiter(text)
            if delimiter and spreadsheets.is_square(text, loosely=True):
                listing = _from_matrix(
                    spreadsheets.read_matrix(file, text, delimiter, decimal, len(nodes)), nodes, known
                )
        listing = listing or spreadsheets.read_table(file, text, "demand", renamed, decimal)
        if "demand" not in listing.tables or not listing.tables["demand"].records:
            raise InputError("it holds no demands. To have some drawn, leave out --demands and give --family.")
        return listing


def _from_matrix(matrix: spreadsheets.Matrix, nodes: Sequence[str], known: set[str]) -> Listing:
    if matrix.size != len(nodes):
        raise InputError(f"this matrix is for {counted(matrix.size, 'node')}, but the network has {len(nodes):,}")
    sources, targets, notes = matrix.sources, matrix.targets, matrix.notes
    counts = [[str(first + place) for place in range(matrix.size)] for first in (0, 1)]
    if (
        sources is None
        or targets is None
        or (sources == targets and sources in counts and not known.issuperset(sources))
    ):
        sources = targets = list(nodes)
        notes.append(f"Its rows and columns are taken to be the nodes in the network's order: {some(nodes)}.")
    for side, labels in (("rows", sources), ("columns", targets)):
        if len(set(labels)) != matrix.size:
            raise InputError(f"the {side} of this matrix do not have {matrix.size} different labels: {some(labels)}")
    matrix.table.records = [
        Record(place, {"source": sources[cell["source"]], "target": targets[cell["target"]], "rate": cell["rate"]})
        for place, cell in matrix.table.records
    ]
    notes.append("Each value is the rate from the node of its row to that of its column.")
    return Listing("a traffic matrix", {"demand": matrix.table}, notes=notes)
