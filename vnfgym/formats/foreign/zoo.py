"""Find the link capacities of networks from the Internet Topology Zoo (Knight and others, 2011).

The Zoo gives a speed in `LinkSpeedRaw`, or in `LinkSpeed` with `LinkSpeedUnits`. Many links have only a `LinkLabel`,
copied from the operator's map, such as "2x10G", "OC-48" or "34-155 Mbps". This module puts whichever there is into
`LinkSpeed`, with its unit, and that is later read as the capacity.

A `Table` has a `Record` for each link: its place in the file, and its values by attribute name. `notes` collects
sentences that tell the user how the file was read.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vnfgym.formats.foreign.attributes import Renaming, match_columns
from vnfgym.formats.foreign.numbers import parse_quantity
from vnfgym.formats.foreign.parsed import Record, Table
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.problem import InputError

# Line rates in Mbit/s. SONET's OC-n and SDH's STM-n are n times the rate of their first level.
_FIRST_LEVELS = {"oc": 51.84, "stm": 155.52}
# The line rates of the T-carrier and E-carrier systems, and of Gigabit Ethernet.
_CARRIERS = {"t1": 1.544, "ds1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736, "ds3": 44.736, "ge": 1e3, "gige": 1e3}

_NUMBER = r"[0-9]{1,9}(?:[.,][0-9]{1,9})?"
_TIMES = r"\s*[x*\N{MULTIPLICATION SIGN}]\s*"
# One mention of a speed, which may not start or end inside a word. A count of parallel lines may precede or follow it.
_SPEED = re.compile(
    rf"(?<![\w.,])(?:(?P<count_before>[0-9]{{1,3}}){_TIMES})?"  # 2 x
    rf"(?:(?P<amount>{_NUMBER})\s*(?P<unit>[kmgt](?:bits?/s|bits?|bps|b/s|be|b|e)?)"  # 2.5 Gbps
    r"|(?P<hierarchy>oc|stm)[ -]?(?P<level>[0-9]{1,3})c?"  # or OC-48
    r"|(?P<carrier>(?:t|ds|e)-?[13]|ge|gige))"  # or T1
    rf"(?:{_TIMES}(?P<count_after>[0-9]{{1,3}}))?(?!\w)",  # x 2
    re.IGNORECASE,
)
# The "34-" of "34-155 Mbps".
_RANGE_START = re.compile(
    rf"(?<![\w.,-]){_NUMBER}\s*(?:[kmgt](?:bits?/s|bps|b/s)?)?\s*(?:[-\N{{EN DASH}}]|to)\s*(?=[0-9])", re.IGNORECASE
)
# Words and signs that make the speed an upper limit, as in "< 155 Mbps" or "up to 1G".
_AT_MOST = re.compile(r"[<\N{LESS-THAN OR EQUAL TO}]|\b(?:up to|below|less|under)\b", re.IGNORECASE)
# What makes a label unclear, if it is left once the speeds are cut out: a further number, or a sign that the link may
# be faster, as in "> 10G", "at least 10G" or "n x 10G". "over" counts only as the last word left, as in "over 10G" or
# "10G and over", since in "10G over DWDM" it names the medium.
_UNCLEAR = re.compile(
    r"[0-9>\N{GREATER-THAN OR EQUAL TO}+]|\b(?:above|over(?=\s*$)|more|greater|least|multiple|n\s*x?)\b", re.IGNORECASE
)
_SAME_SPEED_RATIO = 1.05  # speeds within this ratio count as one: "45 Mbps DS-3" names 44.736 twice, once rounded
_MAX_LABEL_LENGTH = 200  # the characters of a label that are read


class _Speed(NamedTuple):
    mbits: float | None  # in Mbit/s; None if the label speaks of a speed, but is too unclear to give a capacity
    is_upper_end: bool = False  # whether the label gives a range, or says "up to"


def with_speeds(links: Table, renamed: Renaming, notes: list[str]) -> Table:
    """Return the links with each speed in `LinkSpeed`. A table without the Zoo's attributes is returned as it is.

    Labels are read only if no other attribute gives the capacity. `renamed` has the attribute names that the user gave
    with --map, as in {"link": {"capacity": "Speed"}}.
    """
    names = dict.fromkeys(name for record in links.records for name in record.values)
    has_zoo_speeds = "LinkSpeedRaw" in names or "LinkSpeedUnits" in names
    if not has_zoo_speeds and "LinkLabel" not in names:
        return links
    records = [Record(place, _with_unit(values)) for place, values in links.records]
    capacity = match_columns("link", names, renamed).get("capacity")  # the attribute that will be read as the capacity
    # In a file with `LinkSpeedRaw` or `LinkSpeedUnits`, `LinkSpeed` is the Zoo's, and labels may fill its gaps. In any
    # other file it is an ordinary column of capacities.
    has_other_capacity = capacity is not None and not (capacity.name == "LinkSpeed" and has_zoo_speeds)
    if "capacity" not in renamed["link"] and not has_other_capacity:
        records = _with_labelled_speeds(records, notes)
    return Table(links.file, records, links.decimal)


def _with_unit(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Merge `LinkSpeedRaw`, which is in bit/s, or else `LinkSpeedUnits`, into `LinkSpeed`."""
    merged = dict(values)
    raw = merged.pop("LinkSpeedRaw", None)
    unit = merged.pop("LinkSpeedUnits", None)
    if raw not in (None, ""):
        merged["LinkSpeed"] = f"{raw} bit/s"
    elif unit is not None and merged.get("LinkSpeed") not in (None, ""):
        merged["LinkSpeed"] = f"{merged['LinkSpeed']} {unit}"
    return merged


def _with_labelled_speeds(links: Sequence[Record], notes: list[str]) -> list[Record]:
    """Give each link without a `LinkSpeed` the speed in its label, and note how the labels were read."""
    exact: list[str] = []
    ranges: list[str] = []
    unclear: list[str] = []
    copies = [(place, dict(values)) for place, values in links]
    for _, values in copies:
        label = values.get("LinkLabel")
        if values.get("LinkSpeed") not in (None, "") or not isinstance(label, str):
            continue
        speed = _speed_in(label[:_MAX_LABEL_LENGTH])
        if speed is None:
            continue
        if speed.mbits is None:
            unclear.append(label)
            continue
        # The text is parsed again later. Ten digits drop any rounding error of the multiplications, and the
        # exponent keeps 1.544 from looking like 1544 with a separator of thousands.
        values["LinkSpeed"] = f"{speed.mbits:.9e} Mbit/s"
        if speed.is_upper_end:
            ranges.append(label)
        else:
            exact.append(label)

    for labels, treatment in (
        (exact, "gives the speed"),
        (ranges, "gives a range of speeds, and its upper end is the capacity"),
        (unclear, "gives no single speed in bits and no upper end, so there is no limit"),
    ):
        if labels:
            examples = first_few(dict.fromkeys(labels))
            notes.append(f"LinkLabel of {counted(len(labels), 'link')} {treatment}: {examples}.")
    if exact or ranges:  # the labels were used, so keep a later note from listing them as unused
        for _, values in copies:
            values.pop("LinkLabel", None)
    return [Record(place, values) for place, values in copies]


def _speed_in(label: str) -> _Speed | None:
    """Return the speed that a label gives, or `None` if it says nothing of speed, as in "Dark Fibre"."""
    label, num_ranges = _RANGE_START.subn(" ", label)  # leaves only the upper end of a range
    mentions = list(_SPEED.finditer(label))
    if not mentions:
        return None
    try:
        speeds = [_mbits(mention) for mention in mentions]
    except InputError:  # "100 MB" may mean bytes, and "2,488 Mbps" may mean 2488 or 2.488
        return _Speed(None)
    other_words = _SPEED.sub(" ", label)
    speeds_agree = 0 < max(speeds) <= _SAME_SPEED_RATIO * min(speeds)
    if _UNCLEAR.search(other_words) or not speeds_agree:
        return _Speed(None)
    return _Speed(speeds[0], is_upper_end=num_ranges > 0 or bool(_AT_MOST.search(other_words)))


def _mbits(mention: re.Match[str]) -> float:
    """Return the speed in Mbit/s of one match of `_SPEED`. The caller treats a speed of 0 as unclear."""
    if mention["hierarchy"]:
        line_rate = _FIRST_LEVELS[mention["hierarchy"].lower()] * int(mention["level"])
    elif mention["carrier"]:
        # `_CARRIERS` has every carrier that the pattern matches in ASCII. But ignoring case also lets in a few other
        # letters, such as the Turkish dotless i in "gige". Such a name gives 0.
        line_rate = _CARRIERS.get(mention["carrier"].lower().replace("-", ""), 0.0)
    else:
        unit = mention["unit"]
        if unit[1:] in ("b", "E", "e", "bE", "BE"):  # 10Gb, 10GE and 10GbE all mean 10G
            unit = unit[0]
        # This returns the amount in Mbit/s, and whether it had a unit. `decimal=None` refuses a number like 2,488.
        amount, _ = parse_quantity(mention["amount"], decimal=None, dimension="rate", column_unit=unit)
        line_rate = amount or 0.0
    return line_rate * int(mention["count_before"] or 1) * int(mention["count_after"] or 1)
