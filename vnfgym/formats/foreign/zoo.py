"""The speeds of the Internet Topology Zoo's links, which stand in attributes of their own or only in a label."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vnfgym.formats.foreign.attributes import Renaming, columns
from vnfgym.formats.foreign.numbers import quantity
from vnfgym.formats.foreign.parsed import Record, Table, counted, some
from vnfgym.problem import InputError

# In Mbit/s. OC-n and STM-n are n times their rate here.
_MULTIPLEXED = {"oc": 51.84, "stm": 155.52}
_CARRIERS = {"t1": 1.544, "ds1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736, "ds3": 44.736, "ge": 1e3, "gige": 1e3}

_NUMBER = r"[0-9]{1,9}(?:[.,][0-9]{1,9})?"
_TIMES = r"\s*[x*\u00d7]\s*"
_SPEED = re.compile(
    rf"(?<![\w.,])(?:(?P<before>[0-9]{{1,3}}){_TIMES})?"
    rf"(?:(?P<amount>{_NUMBER})\s*(?P<unit>[kmgt](?:bits?/s|bits?|bps|b/s|be|b|e)?)"
    r"|(?P<hierarchy>oc|stm)[ -]?(?P<level>[0-9]{1,3})c?"
    r"|(?P<carrier>(?:t|ds|e)-?[13]|ge|gige))"
    rf"(?:{_TIMES}(?P<after>[0-9]{{1,3}}))?(?!\w)",
    re.IGNORECASE,
)
_RANGE_START = re.compile(
    rf"(?<![\w.,-]){_NUMBER}\s*(?:[kmgt](?:bits?/s|bps|b/s)?)?\s*(?:[-\u2013]|to)\s*(?=[0-9])", re.IGNORECASE
)
_AT_MOST = re.compile(r"[<\u2264]|\b(?:up to|below|less|under)\b", re.IGNORECASE)
_UNCLEAR = re.compile(r"[0-9>\u2265+]|\b(?:above|over(?=\s*$)|more|greater|least|multiple|n\s*x?)\b", re.IGNORECASE)
_SAME_SPEED = 1.05  # "45 Mbps DS-3" names one speed twice, once rounded
_LONGEST_LABEL = 200  # characters


class _Speed(NamedTuple):
    mbits: float | None  # `None` if the label speaks of a speed, but gives no single upper limit
    is_upper_end: bool = False


def with_speeds(table: Table, renamed: Renaming, notes: list[str]) -> Table:
    """The links, each with all that is known of its speed in `LinkSpeed`."""
    names = dict.fromkeys(name for record in table.records for name in record.values)
    if not names.keys() & {"LinkSpeedRaw", "LinkSpeedUnits", "LinkLabel"}:
        return table
    records = [Record(place, _with_unit(values)) for place, values in table.records]
    capacity = columns("link", names, renamed).get("capacity")
    has_zoo_speeds = "LinkSpeedRaw" in names or "LinkSpeedUnits" in names
    has_other_capacity = capacity is not None and not (capacity.name == "LinkSpeed" and has_zoo_speeds)
    if "capacity" not in renamed["link"] and not has_other_capacity:
        records = _with_labelled_speeds(records, notes)
    return Table(table.file, records, table.decimal)


def _with_unit(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The Zoo gives a speed apart from its unit, and again in bit/s."""
    rest = dict(values)
    raw, unit = rest.pop("LinkSpeedRaw", None), rest.pop("LinkSpeedUnits", None)
    if raw not in (None, ""):
        rest["LinkSpeed"] = f"{raw} bit/s"
    elif unit is not None and rest.get("LinkSpeed") not in (None, ""):
        rest["LinkSpeed"] = f"{rest['LinkSpeed']} {unit}"
    return rest


def _with_labelled_speeds(records: Sequence[Record], notes: list[str]) -> list[Record]:
    exact, ranges, unclear = list[str](), list[str](), list[str]()
    changed = []
    for place, values in records:
        label = values.get("LinkLabel")
        has_speed = values.get("LinkSpeed") not in (None, "")
        if not has_speed and isinstance(label, str) and (speed := _speed_in(label[:_LONGEST_LABEL])):
            if speed.mbits is None:
                unclear.append(label)
            else:
                (ranges if speed.is_upper_end else exact).append(label)
                values = {**values, "LinkSpeed": f"{speed.mbits:.9e} Mbit/s"}
        changed.append(Record(place, values))
    for labels, treatment in (
        (exact, "gives the speed"),
        (ranges, "gives a range of speeds, and its upper end is the capacity"),
        (unclear, "gives no single speed in bits and no upper end, so there is no limit"),
    ):
        if labels:
            notes.append(f"LinkLabel of {counted(len(labels), 'link')} {treatment}: {some(dict.fromkeys(labels))}.")
    if exact or ranges:  # so that it is not listed as unused
        changed = [Record(place, {k: v for k, v in values.items() if k != "LinkLabel"}) for place, values in changed]
    return changed


def _speed_in(label: str) -> _Speed | None:
    """`None` if the label says nothing of speed, as in "Dark Fibre"."""
    label, range_starts = _RANGE_START.subn(" ", label)
    mentions = list(_SPEED.finditer(label))
    if not mentions:
        return None
    rest = _SPEED.sub(" ", label)
    try:
        speeds = [_mbits(mention) for mention in mentions]
    except InputError:  # the unit may be bytes, or the number may have either decimal mark
        return _Speed(None)
    if _UNCLEAR.search(rest) or not 0 < max(speeds) <= _SAME_SPEED * min(speeds):
        return _Speed(None)
    return _Speed(speeds[0], is_upper_end=bool(range_starts or _AT_MOST.search(rest)))


def _mbits(mention: re.Match[str]) -> float:
    if mention["hierarchy"]:
        one = _MULTIPLEXED[mention["hierarchy"].lower()] * int(mention["level"])
    elif mention["carrier"]:
        one = _CARRIERS.get(mention["carrier"].lower().replace("-", ""), 0.0)
    else:
        unit = mention["unit"]
        is_short = unit[1:] in ("b", "E", "e", "bE", "BE")  # as in 10Gb and 10GE
        one = quantity(mention["amount"], None, "rate", unit[0] if is_short else unit)[0] or 0.0
    return one * int(mention["before"] or 1) * int(mention["after"] or 1)
