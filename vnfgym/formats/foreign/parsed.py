"""What a file says, before any of it is interpreted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from vnfgym.problem.fields import shown

Kind = Literal["node", "link", "function", "demand"]
Decimal = Literal[".", ","]

_MOST_NAMED = 4


class Record(NamedTuple):
    place: str  # within its file, as in `line 7`
    values: Mapping[str, Any]  # by the file's own names: text, numbers, lists or maps


@dataclass
class Table:
    file: str
    records: list[Record] = field(default_factory=list)
    decimal: Decimal | None = "."  # what a number such as 1.234 or 1,234 means; `None` if nothing tells

    def place(self, record: Record) -> str:
        return f"{self.file}: {record.place}"


@dataclass
class Listing:
    about: str  # its format
    tables: dict[Kind, Table] = field(default_factory=dict)
    directed: bool = False
    coordinates: Literal["degrees", "plane"] | None = None  # if the file says
    settings: dict[str, Any] = field(default_factory=dict)  # `rules` and `objective`, as in an instance
    notes: list[str] = field(default_factory=list)
    encoding_note: str | None = None
    ends_are_ids: bool = False  # whether its demands name nodes by the network file's ids, and never by labels


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: Iterable[object]) -> str:
    """The first few, for a note."""
    listed = [shown(name) if isinstance(name, str) else str(name) for name in names]
    return ", ".join(listed[:_MOST_NAMED]) + (
        f" and {len(listed) - _MOST_NAMED:,} more" if listed[_MOST_NAMED:] else ""
    )
