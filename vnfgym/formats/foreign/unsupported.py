"""Formats that we know and do not read. Naming them keeps their lines from being taken for a table."""

import re

from vnfgym.problem import InputError

_C_COMMENTS = r"(?:\s|(?://|#)[^\n]*|/\*(?s:.*?)\*/)*+"
_HASH_COMMENTS = r"(?:\s|#[^\n]*)*+"
# How each starts.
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
_YAML_LINE = re.compile(rf"\s*(?:---|%YAML|-(?:\s|$)|{_YAML_KEY})")
_SAMPLE = 20_000  # characters


def refuse_unsupported(text: str) -> None:
    sample = text[:_SAMPLE]
    name = next((name for name, start in _STARTS.items() if re.match(start, sample)), None)
    if name is None and _is_yaml(sample):
        name = "YAML"
    if name is not None:
        raise InputError(
            f"this is in the {name} format, which vnfgym does not read. "
            "Convert it to GraphML, GML, node-link JSON or a CSV table."
        )


def _is_yaml(sample: str) -> bool:
    """Whether it is all keys and list items, or what continues them. A table may have a few such lines above it."""
    whole_lines = sample.split("\n")[: -1 if len(sample) == _SAMPLE else None]
    lines = [line for line in whole_lines if line.strip() and not line.lstrip().startswith("#")]
    others = [line for line in lines if not _YAML_LINE.match(line)]
    if not lines or not _YAML_LINE.match(lines[0]) or 2 * len(others) >= len(lines):
        return False
    return all(line[0] in " ]}" for line in others)
