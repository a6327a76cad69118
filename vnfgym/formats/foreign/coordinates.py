"""Give the nodes of an imported network their positions, and decide whether those are degrees or points in a plane.

The difference matters because a link without a latency gets one from its great-circle length, if its ends are in
degrees. Each guess adds a sentence for the user to `notes`. A node is a `Part`, whose `fields` is a dict of what the
file gives. A position is (x, y), which in degrees is (longitude, latitude).
"""

from collections.abc import Sequence

from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.parsed import Coordinates
from vnfgym.formats.foreign.wording import counted, first_few


def set_positions(nodes: Sequence[Part], stated: Coordinates | None, notes: list[str]) -> Coordinates | None:
    """Give a "position" field to each node that has coordinates. Return their kind, or `None` if no node has any.

    The kind is "degrees" or "plane". `stated` is the kind according to the user or the file, if either says. A stated
    "plane" always holds, but coordinates that are too large for degrees overrule a stated "degrees".
    """
    named_as_degrees = _gather_positions(nodes)
    placed = [node for node in nodes if "position" in node.fields]
    missing = [node.fields["id"] for node in nodes if "position" not in node.fields]
    if not placed:
        notes.append("No node has coordinates.")
        return None
    if missing:
        notes.append(f"{counted(len(missing), 'node')} without coordinates: {first_few(missing)}.")

    xs, ys = zip(*(node.fields["position"] for node in placed), strict=True)
    max_x = max(map(abs, xs))
    max_y = max(map(abs, ys))
    claimed = stated
    if claimed is None and named_as_degrees:
        claimed = "degrees"

    if claimed == "degrees" and max_x <= 90 < max_y <= 180:  # the file has the two the wrong way round
        notes.append("Latitudes go beyond 90 degrees and longitudes do not, so the two are swapped.")
        for node in placed:
            x, y = node.fields["position"]
            node.fields["position"] = (y, x)
        return "degrees"
    if max_x > 360 or max_y > 90:  # longitudes may run from 0 to 360, as well as from -180 to 180
        if claimed != "plane":
            notes.append("The coordinates are too large for degrees, so they are points in a plane.")
        return "plane"
    if claimed is not None:
        return claimed

    # Layout algorithms give coordinates within 1, and grids give whole numbers.
    if max(max_x, max_y) <= 1 or all(value % 1 == 0 for value in (*xs, *ys)):
        notes.append("The coordinates are taken to be points in a plane. If they are not, give --coordinates degrees.")
        return "plane"
    notes.append("The coordinates are taken to be longitude and latitude. If they are not, give --coordinates plane.")
    return "degrees"


def _gather_positions(nodes: Sequence[Part]) -> bool:
    """Replace the nodes' longitude and latitude, or x and y, by a "position". Return whether any had the former.

    A node with neither pair keeps the "position" that the file may have given as a single value.
    """
    named_as_degrees = False
    for node in nodes:
        geographic = (node.fields.pop("longitude", None), node.fields.pop("latitude", None))
        planar = (node.fields.pop("x", None), node.fields.pop("y", None))
        if None not in geographic:
            node.fields["position"] = geographic
            named_as_degrees = True
        elif None not in planar:
            node.fields["position"] = planar
    return named_as_degrees
