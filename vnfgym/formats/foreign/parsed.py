"""`ParsedFile`, the form in which the reader of every foreign format returns a file's content.

Attribute names and values are still as the file spells them. `fields.py` converts them to the fields of a problem
instance. A foreign format is one of another program, such as GraphML or CSV. Besides nodes and links, a file may
describe network functions, such as a firewall, and demands: traffic between two nodes that must pass a chain of those
functions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Kind = Literal["node", "link", "function", "demand"]
DecimalMark = Literal[".", ","]
Coordinates = Literal["degrees", "plane"]  # longitude and latitude, or points of a drawing


class Record(NamedTuple):
    """One node, link, function or demand, as the file gives it."""

    place: str  # where it is in its file, as in "line 7"
    values: Mapping[str, Any]  # text, numbers, lists or maps, by the file's own attribute names


@dataclass
class Table:
    """A file's records of one kind."""

    file: str  # its name, for messages
    records: list[Record] = field(default_factory=list)
    decimal: DecimalMark | None = "."  # decides what 1.234 and 1,234 mean; None if the file does not show which
    is_version_2: bool = False  # whether vnfgym wrote it from an instance of that version, so that all its fields count

    def place(self, record: Record) -> str:
        """Return the file and the record's place in it, for a message."""
        return f"{self.file}: {record.place}"


@dataclass
class ParsedFile:
    """All that was read from one file."""

    format_name: str  # completes the note "Read backbone.gml as ..."
    tables: dict[Kind, Table] = field(default_factory=dict)  # a kind that the file lacks may have no table
    directed: bool = False  # whether a link goes one way, unless its own record says otherwise
    coordinates: Coordinates | None = None  # None if the file does not say
    # The routing `rules` and the `objective`'s weights, if the file gives them.
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # sentences for the user on what was skipped or assumed
    encoding_note: str | None = None  # such a sentence on the text's encoding, if that could be wrong
    # For a separate file of demands: whether its format refers to a node by its id in the network's file, such as 7,
    # rather than by its label, such as "Berlin".
    ends_are_ids: bool = False
