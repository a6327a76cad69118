"""Read one of the user's network, node, function or demand files into a `ParsedFile`.

This module decodes the text, recognises the format and calls that format's reader. The content decides the format,
never the file's name. Formats with a syntax of their own are tried first. What remains is delimited text: a table with
a header, an edge list or a traffic matrix.

A `ParsedFile` has a table of raw records for each `Kind` that the file holds: "node", "link", "function" or "demand".
The readers take the file's name, `file`, for their messages.
"""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from vnfgym.formats.documents import parse_json
from vnfgym.formats.files import DEFAULT_CODE_PAGE, PathLike, blaming, decode, detect_encoding, read_bytes
from vnfgym.formats.foreign import edge_lists, gml, graphml, matrices, node_link, repetita, sndlib
from vnfgym.formats.foreign.attributes import Renaming
from vnfgym.formats.foreign.headers import find_header
from vnfgym.formats.foreign.parsed import DecimalMark, Kind, ParsedFile
from vnfgym.formats.foreign.tables import read_table
from vnfgym.formats.foreign.unsupported import refuse_unsupported
from vnfgym.formats.foreign.xml_tree import declared_code_page, parse_xml
from vnfgym.problem import InputError
from vnfgym.problem.fields import shown

_LEADING_COMMENTS = re.compile(r"(?:\s|#[^\n]*)*+")  # any run of whitespace and # comments
# An object, or a list that is empty or starts with a list or an object. JSON has no // or /* comments, but they match
# too, so that the JSON parser can tell the user so.
_JSON_START = re.compile(r"\{|\[\s*[\[{\]]|//|/\*")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_WORD_BREAK = re.compile(r"""[\s,;|"<>]""")  # what ends the word that a note on the encoding quotes
_SAMPLE_LENGTH = 2000  # the characters, after leading comments, from which a format is recognised
_QUOTED_LENGTH = 20  # the most characters that a note quotes on each side of a non-ASCII one


@dataclass(frozen=True)
class ReadOptions:
    """The user's options that apply to all the files. `None` leaves the choice to the reader."""

    renamed: Renaming  # which attribute holds which field, from --map
    decimal: DecimalMark | None  # "." or ","
    encoding: str | None  # such as "cp1250"


def read_network(path: PathLike, options: ReadOptions) -> ParsedFile:
    """Read the file that has the links. Some formats also hold nodes, functions and demands."""

    def parse(file: str, text: str) -> ParsedFile:
        parsed = _read_structured(file, text, for_demands=False)
        if parsed is not None:
            return parsed
        # Demands have a source and a target too, and would pass for links. A column for the chain of functions that
        # each must pass shows that they are not.
        # A header's `known` holds the fields for which it has a column.
        demand_header = find_header(text, "demand", options.renamed)
        if demand_header is not None and "chain" in demand_header.known:
            raise InputError("this is a table of demands. Give it as --demands, after a file that has the links.")
        if find_header(text, "link", options.renamed) is None:
            # `has_numbered_ends` means that the user has said which columns are the links' ends, so it is no matrix.
            if matrices.is_square(text) and not edge_lists.has_numbered_ends(options.renamed):
                raise InputError(
                    "this is a traffic matrix, which has no links. Give it as --demands, after its network."
                )
            parsed = edge_lists.read_columns(file, text, options.renamed, options.decimal)
        # If the text is no edge list and has no header either, `read_table` raises the error that explains it.
        return parsed or read_table(file, text, "link", options.renamed, options.decimal)

    return _read(path, options.encoding, parse)


def read_nodes_or_functions(path: PathLike, kind: Kind, options: ReadOptions) -> ParsedFile:
    """Read a file that must hold at least one record of this kind."""

    def parse(file: str, text: str) -> ParsedFile:
        parsed = _read_structured(file, text, for_demands=False)
        if parsed is None:
            parsed = read_table(file, text, kind, options.renamed, options.decimal)
        if kind not in parsed.tables or not parsed.tables[kind].records:
            raise InputError(f"it holds no {kind}s")
        return parsed

    return _read(path, options.encoding, parse)


def read_demands(path: PathLike, options: ReadOptions, nodes: matrices.NetworkNodes) -> ParsedFile:
    """Read a file of demands. A traffic matrix needs `nodes` to interpret its rows and columns."""

    def parse(file: str, text: str) -> ParsedFile:
        parsed = _read_structured(file, text, for_demands=True)
        if parsed is None and find_header(text, "demand", options.renamed) is None:
            delimiter = matrices.matrix_delimiter(text)
            # A matrix is expected here, so a roughly square one will do. Its reader reports any wrong shape.
            if delimiter and matrices.is_square(text, loosely=True):
                parsed = matrices.read_matrix(file, text, delimiter, options.decimal, nodes)
        if parsed is None:
            parsed = read_table(file, text, "demand", options.renamed, options.decimal)
        if "demand" not in parsed.tables or not parsed.tables["demand"].records:
            # The option --family generates random demands, like those of the package's benchmark instances.
            raise InputError("it holds no demands. To have some drawn, leave out --demands and give --family.")
        return parsed

    return _read(path, options.encoding, parse)


def _read(path: PathLike, given_encoding: str | None, parse: Callable[[str, str], ParsedFile]) -> ParsedFile:
    """Decode the file, and hand its name and text to `parse`. Any error starts with the file's name."""
    with blaming(path):
        data = read_bytes(path)
        # Text that is not Unicode is read in the code page that its XML declaration names, or else in Windows-1252.
        encoding = given_encoding or detect_encoding(data, declared_code_page(data) or DEFAULT_CODE_PAGE)
        try:
            text = decode(data, encoding)
        except InputError as error:
            raise InputError(f"{error} If it has another encoding, name that, as in --encoding cp1250.") from None
        parsed = parse(str(path), text)
    parsed.encoding_note = _encoding_note(text, encoding, is_given=given_encoding is not None)
    return parsed


def _encoding_note(text: str, encoding: str, is_given: bool) -> str | None:
    """Return a note that quotes the first non-ASCII word, so that the user can see whether the encoding is right.

    ASCII text and detected UTF-8 need no note.
    """
    name = codecs.lookup(encoding).name
    special = _NOT_ASCII.search(text)
    if special is None or (name.startswith("utf-8") and not is_given):
        return None
    before = text[max(0, special.start() - _QUOTED_LENGTH) : special.start()]
    after = text[special.end() : special.end() + _QUOTED_LENGTH]
    word = _WORD_BREAK.split(before)[-1] + special[0] + _WORD_BREAK.split(after)[0]
    note = f"Its text is read as {name}, which gives {shown(word)}."
    if is_given or name.startswith("utf"):
        return note
    return f"{note} If that is wrong, name the encoding, as in --encoding cp1250."


def _read_structured(file: str, text: str, for_demands: bool) -> ParsedFile | None:
    """Read a format that its syntax identifies, such as XML, JSON or GML. Return `None` for any other text.

    With `for_demands`, JSON may also be just demands, with no network.
    """
    if not text.strip():
        raise InputError("the file is empty")
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    sample = text[start : start + _SAMPLE_LENGTH]
    if sample.startswith("```"):
        raise InputError("remove the Markdown fence (```) around its content")
    refuse_unsupported(text)  # known formats that have no reader, such as Graphviz DOT and YAML

    if sample.startswith("<"):
        return _read_xml(file, text)
    if _JSON_START.match(sample):
        read_json = node_link.read_json_demands if for_demands else node_link.read_node_link
        return read_json(file, parse_json(text))
    # SNDlib and REPETITA are benchmarks with text formats of their own. Each pattern matches how its format starts.
    if sample.startswith("?SNDlib") or sndlib.SECTION.match(sample):
        return sndlib.read_native(file, text)
    if repetita.START.search(sample):
        return repetita.read_repetita(file, text)
    if edge_lists.WITH_ATTRIBUTES.match(sample):  # as in: a b {'capacity': 3}
        return edge_lists.read_with_attributes(file, text)
    if gml.START.search(sample):
        return gml.read_gml(file, text)
    return None


def _read_xml(file: str, text: str) -> ParsedFile:
    root = parse_xml(text)
    if root.tag == "graphml":
        return graphml.read_graphml(file, root)
    if root.tag == "network":
        return sndlib.read_xml(file, root)
    raise InputError(f"expected GraphML's <graphml> or SNDlib's <network>, got <{root.tag}>")
