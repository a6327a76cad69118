"""From a file to its listing. The format is told by the content, never by the name."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from vnfgym.formats.documents import parse_json
from vnfgym.formats.files import DEFAULT_CODE_PAGE, PathLike, blaming, decode, detect_encoding, read_bytes
from vnfgym.formats.foreign import edge_lists, gml, matrices, node_link, repetita, sndlib
from vnfgym.formats.foreign.attributes import Renaming
from vnfgym.formats.foreign.headers import find_header
from vnfgym.formats.foreign.parsed import Decimal, Kind, Listing
from vnfgym.formats.foreign.tables import read_table
from vnfgym.formats.foreign.unsupported import refuse_unsupported
from vnfgym.formats.foreign.xml_tree import declared_code_page, parse_xml
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

_COMMENTS = re.compile(r"(?:\s|#[^\n]*)*+")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_WORD_BREAK = re.compile(r"""[\s,;|"<>]""")


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about all the files."""

    renamed: Renaming
    decimal: Decimal | None
    encoding: str | None


def read_network(path: PathLike, options: ReadOptions) -> Listing:
    def parse(file: str, text: str) -> Listing:
        if (listing := _structured(file, text, for_demands=False)) is not None:
            return listing
        if (header := find_header(text, "demand", options.renamed)) and "chain" in header.known:
            raise InputError("this is a table of demands. Give it as --demands, after a file that has the links.")
        if not find_header(text, "link", options.renamed):
            if matrices.is_square(text) and not edge_lists.has_numbered_ends(options.renamed):
                raise InputError(
                    "this is a traffic matrix, which has no links. Give it as --demands, after its network."
                )
            listing = edge_lists.read_columns(file, text, options.renamed, options.decimal)
        return listing or read_table(file, text, "link", options.renamed, options.decimal)

    return _read(path, options.encoding, parse)


def read_part(path: PathLike, kind: Kind, options: ReadOptions) -> Listing:
    """A table of nodes or of functions."""

    def parse(file: str, text: str) -> Listing:
        listing = _structured(file, text, for_demands=False)
        listing = listing or read_table(file, text, kind, options.renamed, options.decimal)
        if kind not in listing.tables or not listing.tables[kind].records:
            raise InputError(f"it holds no {kind}s")
        return listing

    return _read(path, options.encoding, parse)


def read_demands(path: PathLike, options: ReadOptions, nodes: matrices.NetworkNodes) -> Listing:
    def parse(file: str, text: str) -> Listing:
        listing = _structured(file, text, for_demands=True)
        if listing is None and not find_header(text, "demand", options.renamed):
            delimiter = matrices.matrix_delimiter(text)
            if delimiter and matrices.is_square(text, loosely=True):
                matrix = matrices.read_matrix(file, text, delimiter, options.decimal, len(nodes.ids), nodes.known)
                listing = matrices.demands_of(matrix, nodes)
        listing = listing or read_table(file, text, "demand", options.renamed, options.decimal)
        if "demand" not in listing.tables or not listing.tables["demand"].records:
            raise InputError("it holds no demands. To have some drawn, leave out --demands and give --family.")
        return listing

    return _read(path, options.encoding, parse)


def _read(path: PathLike, given_encoding: str | None, parse: Callable[[str, str], Listing]) -> Listing:
    """Decode the file, and hand its name and text to `parse`."""
    with blaming(path):
        data = read_bytes(path)
        encoding = given_encoding or detect_encoding(data, declared_code_page(data) or DEFAULT_CODE_PAGE)
        try:
            text = decode(data, encoding)
        except InputError as error:
            raise InputError(f"{error} If it has another encoding, name that, as in --encoding cp1250.") from None
        listing = parse(str(path), text)
    listing.encoding_note = _encoding_note(text, encoding, is_given=given_encoding is not None)
    return listing


def _encoding_note(text: str, encoding: str, is_given: bool) -> str | None:
    """It quotes a word that depends on the encoding, so that a wrong one shows."""
    name = codecs.lookup(encoding).name
    special = _NOT_ASCII.search(text)
    if special is None or (name.startswith("utf-8") and not is_given):
        return None
    before = _WORD_BREAK.split(text[max(0, special.start() - 20) : special.start()])[-1]
    after = _WORD_BREAK.split(text[special.end() : special.end() + 20])[0]
    note = f"Its text is read as {name}, which gives {shown(before + special[0] + after)}."
    if is_given or name.startswith("utf"):
        return note
    return f"{note} If that is wrong, name the encoding, as in --encoding cp1250."


def _structured(file: str, text: str, for_demands: bool) -> Listing | None:
    """`None` if it is in none of the formats that describe themselves."""
    body = text[found.end() if (found := _COMMENTS.match(text)) else 0 :][:2000]
    if not text.strip():
        raise InputError("the file is empty")
    if body.startswith("```"):
        raise InputError("remove the Markdown fence (```) around its content")
    refuse_unsupported(text)
    if body.startswith("<"):
        root = parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InputError(f"expected GraphML's <graphml> or SNDlib's <network>, got <{root.tag}>")
        return node_link.read_graphml(file, root) if root.tag == "graphml" else sndlib.read_xml(file, root)
    if re.match(r"\{|\[\s*[\[{\]]|//|/\*", body):
        return (node_link.read_json_demands if for_demands else node_link.read_node_link)(file, parse_json(text))
    if body.startswith("?SNDlib") or sndlib.SECTION.match(body):
        return sndlib.read_native(file, text)
    if repetita.START.search(body):
        return repetita.read_repetita(file, text)
    if edge_lists.WITH_ATTRIBUTES.match(body):
        return edge_lists.read_with_attributes(file, text)
    return gml.read_gml(file, text) if gml.START.search(body) else None
