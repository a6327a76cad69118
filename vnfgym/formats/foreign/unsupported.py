"""Recognise the graph formats that the importer does not read, and refuse them by name.

Otherwise their lines could be taken for a table or an edge list, and give a wrong network or a confusing error.
"""

import re

from vnfgym.problem import InputError

# Any run of whitespace and comments: //, # and /* */ in the first pattern, and only # in the second.
_C_COMMENTS = r"(?:\s|(?://|#)[^\n]*|/\*(?s:.*?)\*/)*+"
_HASH_COMMENTS = r"(?:\s|#[^\n]*)*+"
# A pattern for how a file in each format starts, after any comments. For example:
#
#     Graphviz DOT    digraph backbone {
#     BRITE           Topology: ( 20 Nodes, 37 Edges )
#     Rocketfuel      12 @Paris,+France bb (2) -> <13> <14>
#     Pajek           *Vertices 20
#     Matrix Market   %%MatrixMarket matrix coordinate real general
#     DIMACS          p edge 20 37
#     GT-ITM          GRAPH (#nodes #edges id uu vv ww xx yy zz):
_STARTS = {
    "Graphviz DOT": _C_COMMENTS + r"""(?i:(?:strict\s+)?(?:di)?graph)\b\s*(?:"[^"]*"|[\w.]+)?\s*\{""",
    "BRITE": r"\s*Topology:\s*\(\s*\d+\s+Nodes",
    "Rocketfuel": _HASH_COMMENTS + r"-?\d+[ \t]+@\S+[^\n]*->",
    "Pajek": r"(?:\s|%[^\n]*)*+\*(?i:vertices|network)\b",
    "Matrix Market": r"\s*%%MatrixMarket",
    "DIMACS": r"(?:\s|c(?:[ \t][^\n]*)?\n)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n",
    "GT-ITM": r"\s*GRAPH \(#nodes",
}
_YAML_KEY = r"""[\w"'./ -]+:(?:\s|$)"""
# A line such as "---", "%YAML 1.2", "- item" or "name: value".
_YAML_LINE = re.compile(rf"\s*(?:---|%YAML|-(?:\s|$)|{_YAML_KEY})")
_SAMPLE_LENGTH = 20_000  # the characters that are looked at


def refuse_unsupported(text: str) -> None:
    """Raise an `InputError` if the text is in one of these formats."""
    name = _format_of(text[:_SAMPLE_LENGTH])
    if name is not None:
        raise InputError(
            f"this is in the {name} format, which vnfgym does not read. "
            "Convert it to GraphML, GML, node-link JSON or a CSV table."
        )


def _format_of(sample: str) -> str | None:
    for name, start in _STARTS.items():
        if re.match(start, sample):
            return name
    return "YAML" if _is_yaml(sample) else None


def _is_yaml(sample: str) -> bool:
    """Return whether most lines are YAML keys or list items, and the others continue them.

    A few such lines are not enough, because a table may have some above its header.
    """
    lines = sample.split("\n")
    if len(sample) == _SAMPLE_LENGTH:
        lines.pop()  # it may be cut short
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    other_lines = [line for line in lines if not _YAML_LINE.match(line)]
    if not lines or not _YAML_LINE.match(lines[0]) or 2 * len(other_lines) >= len(lines):
        return False
    # A line continues a value if it is indented, or closes a list or map.
    return all(line.startswith((" ", "]", "}")) for line in other_lines)
