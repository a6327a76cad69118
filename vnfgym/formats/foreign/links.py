"""Complete and merge the links of an imported network.

A problem instance has at most one *arc*, or direction of a link, for each ordered pair of nodes. Real files also have
self-loops, parallel links, links listed once in each direction, and links without a latency. Each repair adds a
sentence for the user to `notes`.

A link is a `Part`: its `place` in the file, and a dict of the `fields` that the file gives. Those are "source" and
"target", and perhaps "directed", "capacity", "reverse_capacity" (from target to source), "latency" in ms, "length"
in km, "cost" and "shared".
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import asin, cos, fsum, radians, sin, sqrt
from statistics import median
from typing import Any

from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.problem import InputError

EARTH_RADIUS_KM = 6371.0
MS_PER_KM = 0.01
"""The latency of a link per km of its length, where none is given. It is about twice the delay of light in fibre."""

Position = tuple[float, float]  # longitude and latitude, in degrees
_Arc = dict[str, Any]  # the "capacity", "latency", "cost" and "shared" of one direction, as far as they are given

# The note on each case that merging meets: what is counted, and what is said of it, as in "2 self-loops left out". The
# notes appear in this order, so "one of those" in the fourth means one of the parallel links of the third.
_NOTES = {
    "loop": ("self-loop", "left out"),
    "mirrored": ("link", "listed in both directions, and kept once"),
    "parallel": ("pair", "with parallel links, which are merged: capacities add, and the longest latency counts"),
    "partly limited": ("pair", "where one of those has no capacity, so that the merged link has no limit"),
    "unequal costs": ("pair", "where those differ in cost, so that the highest counts"),
    "asymmetric": ("link", "with other values in each direction, and so two one-way links"),
    "one-way": ("link", "one-way"),
}


def great_circle(start: Position, end: Position) -> float:
    """Return the distance in km between two places on the earth, by the haversine formula."""
    lon1, lat1 = map(radians, start)
    lon2, lat2 = map(radians, end)
    haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(sqrt(min(1.0, haversine)))


def fill_latencies(links: Sequence[Part], positions: Mapping[str, Position], notes: list[str]) -> None:
    """Give a latency to each link that has none, and remove the links' "length" fields.

    The latency comes from the link's length, else from the positions of its ends, else it is the median of the other
    links' latencies. Afterwards either all links have a latency or none has. `positions` is by node id, and is empty
    unless the network's coordinates are in degrees.
    """
    counts = {"length": 0, "great circle": 0}  # the links that got their latency from each kind of distance
    for link in links:
        length = link.fields.pop("length", None)
        if "latency" in link.fields:
            continue
        start = positions.get(link.fields["source"])
        end = positions.get(link.fields["target"])
        if length is not None:
            link.fields["latency"] = float(f"{length * MS_PER_KM:.12g}")  # 0.35, not 0.35000000000000003
            counts["length"] += 1
        elif start and end:
            link.fields["latency"] = round(great_circle(start, end) * MS_PER_KM, 6)  # to the nanosecond
            counts["great circle"] += 1
    for distance, count in counts.items():
        if count:
            notes.append(f"The latency of {counted(count, 'link')} is {MS_PER_KM} ms for each km of {distance}.")

    known = [link.fields["latency"] for link in links if "latency" in link.fields]
    num_unknown = len(links) - len(known)
    if known and num_unknown:
        notes.append(f"The latency of {counted(num_unknown, 'link')} is unknown, so it is the median of the others.")
        typical = median(known)
        for link in links:
            link.fields.setdefault("latency", typical)


def merge_links(links: Sequence[Part], directed: bool, notes: list[str]) -> list[Part]:
    """Return one undirected link, or one or two directed links, for each linked pair of nodes, in the file's order.

    `directed` is the default for links that have no "directed" field of their own.
    """
    cases: dict[str, list[str]] = defaultdict(list)  # the nodes or pairs that each of `_NOTES` is about
    # For each pair as it first appears, the links that are listed that way round and those listed the other way.
    pairs: dict[tuple[str, str], tuple[list[Part], list[Part]]] = {}
    for link in links:
        source, target = link.fields["source"], link.fields["target"]
        if source == target:
            cases["loop"].append(source)
        elif (target, source) in pairs:
            _, backward = pairs[target, source]
            backward.append(link)
        else:
            forward, _ = pairs.setdefault((source, target), ([], []))
            forward.append(link)

    merged = []
    for forward, backward in pairs.values():
        merged += _merge_pair(forward, backward, directed, cases)

    for case, (noun, remark) in _NOTES.items():
        if cases[case]:
            notes.append(f"{counted(len(cases[case]), noun)} {remark}: {first_few(cases[case])}.")
    unlimited = [link for link in merged if "capacity" not in link.fields]
    if 0 < len(unlimited) < len(merged):
        notes.append(f"{counted(len(unlimited), 'link')} without a capacity, and so with no limit.")
    return merged


def _merge_pair(
    forward: Sequence[Part], backward: Sequence[Part], directed: bool, cases: dict[str, list[str]]
) -> list[Part]:
    """Merge all links between two nodes, and add the pair's name to the `cases` that apply to it.

    `forward` has the links that are listed the same way round as the pair's first link, and `backward` the others.
    """
    place, fields = forward[0]
    source, target = fields["source"], fields["target"]
    name = f"{source} - {target}"
    forward_arcs, backward_arcs = _arcs(forward, backward, directed)
    if len(forward_arcs) > 1 or len(backward_arcs) > 1:
        cases["parallel"].append(name)
        limited = ["capacity" in arc for arc in forward_arcs + backward_arcs]
        if any(limited) and not all(limited):
            cases["partly limited"].append(name)
        if any(len({arc.get("cost", 1) for arc in arcs}) > 1 for arcs in (forward_arcs, backward_arcs)):
            cases["unequal costs"].append(name)
    are_shared = ["shared" in arc for arc in forward_arcs + backward_arcs]
    if any(are_shared):
        is_symmetric = bool(backward_arcs) and _merge_parallel(forward_arcs) == _merge_parallel(backward_arcs)
        if not (all(are_shared) and is_symmetric):
            raise InputError(
                f"{place}: {name} is shared, so it must go both ways with the same values, and be shared in every row"
            )

    def one_way(tail: str, head: str, arc: _Arc) -> Part:
        return Part(place, {"source": tail, "target": head, "directed": True, **arc})

    forward_arc = _merge_parallel(forward_arcs)
    if not backward_arcs:
        cases["one-way"].append(name)
        return [one_way(source, target, forward_arc)]
    backward_arc = _merge_parallel(backward_arcs)
    if forward_arc != backward_arc:
        cases["asymmetric"].append(name)
        return [one_way(source, target, forward_arc), one_way(target, source, backward_arc)]
    if backward:
        cases["mirrored"].append(name)
    return [Part(place, {"source": source, "target": target, **forward_arc})]


def _arcs(forward: Sequence[Part], backward: Sequence[Part], directed: bool) -> tuple[list[_Arc], list[_Arc]]:
    """Return the forward and the backward arcs that the links between two nodes make.

    A directed link makes one arc, and an undirected link makes an arc each way. But two undirected links that are
    listed as A-B and as B-A are taken to be the two directions of a single link, so each makes only its own arc. A link
    with a "reverse_capacity" always makes both arcs, and is not paired with another in that way.
    """

    def is_undirected(link: Part) -> bool:
        return not link.fields.get("directed", directed) and "reverse_capacity" not in link.fields

    # The first `num_mirrored` undirected links on each side have such a partner on the other side.
    num_mirrored = min(sum(map(is_undirected, forward)), sum(map(is_undirected, backward)))
    forward_arcs: list[_Arc] = []
    backward_arcs: list[_Arc] = []
    for links, along, against in ((forward, forward_arcs, backward_arcs), (backward, backward_arcs, forward_arcs)):
        num_undirected = 0
        for link in links:
            arc: _Arc = {name: link.fields[name] for name in ("capacity", "latency") if name in link.fields}
            if link.fields.get("cost", 1) != 1:  # Defaults are left out, so that equal arcs compare equal.
                arc["cost"] = link.fields["cost"]
            if link.fields.get("shared"):
                arc["shared"] = True
            along.append(arc)
            if "reverse_capacity" in link.fields:
                against.append({**arc, "capacity": link.fields["reverse_capacity"]})
            elif is_undirected(link):
                num_undirected += 1
                if num_undirected > num_mirrored:
                    against.append(arc)
    return forward_arcs, backward_arcs


def _merge_parallel(arcs: Sequence[_Arc]) -> _Arc:
    """Return one arc with the sum of the capacities, or no limit if any has none, and the highest latency and cost."""
    if len(arcs) == 1:
        return arcs[0]
    merged = {}
    if all("capacity" in arc for arc in arcs):
        merged["capacity"] = fsum(arc["capacity"] for arc in arcs)
    if "latency" in arcs[0]:  # `fill_latencies` has run, so all arcs have one or none has
        merged["latency"] = max(arc["latency"] for arc in arcs)
    if (cost := max(arc.get("cost", 1) for arc in arcs)) != 1:
        merged["cost"] = cost
    if "shared" in arcs[0]:  # `_merge_pair` refuses a mixture
        merged["shared"] = True
    return merged
