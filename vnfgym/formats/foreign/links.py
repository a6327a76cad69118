"""From the links that a file lists to at most one arc for each ordered pair."""

from collections.abc import Mapping, Sequence
from math import asin, cos, fsum, radians, sin, sqrt
from statistics import median
from typing import Any

from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.parsed import counted, some

EARTH_RADIUS_KM = 6371.0
MS_PER_KM = 0.01

Position = tuple[float, float]
Values = dict[str, Any]


def great_circle(one: Position, other: Position) -> float:
    """In km, between two pairs of longitude and latitude."""
    (x1, y1), (x2, y2) = map(radians, one), map(radians, other)
    haversine = sin((y2 - y1) / 2) ** 2 + cos(y1) * cos(y2) * sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(sqrt(min(1.0, haversine)))


def time_links(links: Sequence[Part], on_earth: Mapping[str, Position], notes: list[str]) -> None:
    """Give each a latency: its own, or by its length, or by its ends' degrees, or the median. Or give none any."""
    by_length = by_place = 0
    for fields in (link.fields for link in links):
        length, ends = fields.pop("length", None), [on_earth.get(fields[end]) for end in ("source", "target")]
        if "latency" not in fields and length is not None:
            fields["latency"], by_length = float(f"{length * MS_PER_KM:.12g}"), by_length + 1
        elif "latency" not in fields and ends[0] and ends[1]:
            fields["latency"], by_place = round(great_circle(ends[0], ends[1]) * MS_PER_KM, 6), by_place + 1
    for count, how in ((by_length, "length"), (by_place, "great circle")):
        notes += [f"The latency of {counted(count, 'link')} is {MS_PER_KM} ms for each km of {how}."] * bool(count)
    known = [link.fields["latency"] for link in links if "latency" in link.fields]
    if 0 < len(known) < len(links):
        notes.append(
            f"The latency of {counted(len(links) - len(known), 'link')} is unknown, so it is the median of the others."
        )
        typical = median(known)
        for link in links:
            link.fields.setdefault("latency", typical)


def merge_links(links: Sequence[Part], directed: bool, notes: list[str]) -> list[Part]:
    """In the order in which their pairs first appear."""
    pairs: dict[tuple[str, str], tuple[list[Part], list[Part]]] = {}
    loops = [link.fields["source"] for link in links if link.fields["source"] == link.fields["target"]]
    for link in links:
        source, target = link.fields["source"], link.fields["target"]
        if source != target:
            is_reverse = (target, source) in pairs
            pairs.setdefault((target, source) if is_reverse else (source, target), ([], []))[is_reverse].append(link)

    merged, parallel, mirrored, uneven, one_way, partly = list[Part](), *(list[str]() for _ in range(5))
    for (source, target), (forward, backward) in pairs.items():
        there, back = _arcs(forward, backward, directed)
        name, place = f"{source} - {target}", forward[0].place
        parallel += [name] * (max(len(there), len(back)) > 1)
        partly += [name] * (len({"capacity" in arc for arc in (*there, *back)}) > 1 and max(len(there), len(back)) > 1)
        if back and _summed(there) == _summed(back):
            mirrored += [name] * bool(backward)
            merged.append(Part(place, {"source": source, "target": target, **_summed(there)}))
            continue
        (uneven if back else one_way).append(name)
        for tail, head, arcs in ((source, target, there), (target, source, back)):
            merged += [Part(place, {"source": tail, "target": head, "directed": True, **_summed(arcs)})] if arcs else []

    told = (
        (loops, "self-loop", "left out"),
        (mirrored, "link", "listed in both directions, and kept once"),
        (parallel, "pair", "with parallel links, which are merged: capacities add, and the longest latency counts"),
        (partly, "pair", "where one of those has no capacity, so that the merged link has no limit"),
        (uneven, "link", "with other values in each direction, and so two one-way links"),
        (one_way, "link", "one-way"),
    )
    notes += [f"{counted(len(names), noun)} {what}: {some(names)}." for names, noun, what in told if names]
    if 0 < (unlimited := sum("capacity" not in link.fields for link in merged)) < len(merged):
        notes.append(f"{counted(unlimited, 'link')} without a capacity, and so with no limit.")
    return merged


def _arcs(forward: Sequence[Part], backward: Sequence[Part], directed: bool) -> tuple[list[Values], list[Values]]:
    """The arcs that a pair's records make, each way. Two-way records in opposite directions pair off into one link."""

    def is_one_way(link: Part) -> bool:
        return bool(link.fields.get("directed", directed)) and "reverse_capacity" not in link.fields

    def may_pair(link: Part) -> bool:
        return not is_one_way(link) and "reverse_capacity" not in link.fields

    arcs: tuple[list[Values], list[Values]] = ([], [])
    paired = min(sum(map(may_pair, side)) for side in (forward, backward)) if backward else 0
    for way, side in enumerate((forward, backward)):
        left = paired
        for link in side:
            values: Values = {name: link.fields[name] for name in ("capacity", "latency") if name in link.fields}
            arcs[way].append(values)
            if left and may_pair(link):
                left -= 1
            elif "reverse_capacity" in link.fields:
                arcs[1 - way].append({**values, "capacity": link.fields["reverse_capacity"]})
            elif not is_one_way(link):
                arcs[1 - way].append(values)
    return arcs


def _summed(arcs: Sequence[Values]) -> Values:
    if len(arcs) == 1:
        return arcs[0]
    values = {"capacity": fsum(arc["capacity"] for arc in arcs)} if all("capacity" in arc for arc in arcs) else {}
    return values | ({"latency": max(arc["latency"] for arc in arcs)} if "latency" in arcs[0] else {})
