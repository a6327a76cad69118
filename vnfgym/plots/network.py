"""Draw a network, with a solution's link loads and its *sites*, the nodes that run functions.

`plot_network` is for users and reports, and `picture` renders a frame for the Gymnasium environments. Invalid and
partial solutions can be drawn too. Names come from users' files, so text has `parse_math=False`, which keeps a $ from
starting a formula.

A demand must pass a `chain` of network functions. Its `Route` has a `path` of nodes, and in `stages` the index into
that path at which each function runs. A node may run several *copies* of a function. The legend calls those copies
"instances", while an `Instance` is the whole problem.

`check` evaluates a solution. Its `Report` has the `counts` of copies by (node, function), the `arc_loads` by (tail,
head), and the `violations` of rules.
"""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from math import isinf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.plots.figures import own_axes, pyplot_axes
from vnfgym.plots.labels import Label, Point, draw_labels
from vnfgym.problem import Demand, Instance, Report, Route, Solution, check
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.shares import fullest_resources

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Width and height in inches, for `plot_network` and for `picture`.
SIZE = (9.0, 7.0)
_RENDER_SIZE = (8, 6)

_SITE_COLOUR = "#f5b342"
_ROUTE_COLOUR = "#c2185b"
_SOURCE_COLOUR = "#1b7837"
_TARGET_COLOUR = "#40004b"
_LOAD_COLOUR = "#5b8db8"
_OVERLOAD_COLOUR = "#d62728"
_IDLE_COLOUR = "#b5b5b5"  # a link with no load

# The width of a link, in points, grows with its load divided by the highest load of any link.
_IDLE_WIDTH = 0.8
_FULL_LOAD_WIDTH = 6  # added at the highest load

# The area of a node, in square points. That of a site grows with its count of copies, divided by the highest count.
_PLAIN_AREA = 45  # a node that is not a site
_SITE_AREA = 260
_FULL_COUNT_AREA = 640  # added at the highest count
_MAX_FULL_SIZE_NODES = 24  # with more nodes all areas shrink in proportion
_MIN_AREA_SCALE = 0.2  # but to no less than this share of their full size
_MAX_LABELLED_NODES = 60  # with more nodes their names and counts are left out
_END_MARK_GAP = 5  # in points; the mark of a demand's source or target is this much wider than its node
_LEAST_DISTANCE = 0.08  # between full-size nodes, as a share of the map's longer side
_SPREADING_ROUNDS = 20

Points = dict[str, Point]  # by node id


def plot_network(
    instance: Instance, solution: Solution | None = None, *, demand: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the network. With a solution, a link's width shows its load, and a node's size its function instances.

    For an instance of version 2, a node's label also gives its fullest resource, and shared links are dashed if there
    are others too. On a map of up to 60 nodes, nodes that would cover each other are moved apart.

    Args:
        instance: The problem.
        solution: A solution of it.
        demand: The id of a demand whose route and functions are drawn on top. A square marks its source, and a diamond
            its target.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.

    Raises:
        InputError: If `demand` is unknown, or has no route in the solution.
    """
    highlighted = None
    if demand is not None:
        highlighted = _find_route(instance, solution, demand)
    ax = ax or pyplot_axes(SIZE)  # on a new pyplot figure, which a notebook displays
    _draw(ax, instance, solution, highlighted)
    return ax


def picture(
    instance: Instance,
    solution: Solution | None,
    highlighted: tuple[Demand, Route] | None,
    open_nodes: Collection[str] = (),
) -> NDArray[np.uint8]:
    """Render an episode's solution so far as an RGB array of shape (height, width, 3).

    `highlighted` is the demand that is being decided, with as much of its route as is known, or else `None`.
    `open_nodes` are drawn as sites, although no route uses them yet.
    """
    ax = own_axes(_RENDER_SIZE)  # on a figure that opens no window
    _draw(ax, instance, solution, highlighted, in_progress=highlighted is not None, open_nodes=open_nodes)
    canvas: Any = ax.figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _find_route(instance: Instance, solution: Solution | None, demand_id: str) -> tuple[Demand, Route]:
    demands = {demand.id: demand for demand in instance.demands}
    if demand_id not in demands:
        raise InputError(f"demand: {unknown('demand', demand_id, demands)}")
    route = None if solution is None else (solution.routes or {}).get(demand_id)
    if route is None:
        raise InputError(f'demand: there is no route for "{demand_id}" to draw')
    return demands[demand_id], route


def _draw(
    ax: "Axes",
    instance: Instance,
    solution: Solution | None,
    highlighted: tuple[Demand, Route] | None,
    in_progress: bool = False,
    open_nodes: Collection[str] = (),
) -> None:
    points = _spread(_layout(instance))
    report = None if solution is None else check(instance, solution)
    _draw_links(ax, instance, points, report)
    radii = _draw_nodes(ax, points, report, open_nodes)
    labels = [] if highlighted is None else _draw_route(ax, points, radii, *highlighted)
    if len(points) <= _MAX_LABELLED_NODES:
        labels = _node_labels(ax, instance, points, radii, report) + labels

    ax.set_title(_title(instance, solution, report, in_progress), parse_math=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.set_axis_off()
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        legend = ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if labels:
        draw_labels(ax, labels)


def _node_labels(
    ax: "Axes", instance: Instance, points: Points, radii: dict[str, float], report: Report | None
) -> list[Label]:
    """Return each node's name. In version 2 it has the node's fullest resource below it, and is red if overloaded."""
    texts = {node: node for node in points}
    overloaded = set()
    if report is not None and instance.version > 1:
        fullest = fullest_resources(instance, report)
        for node, (resource, share) in fullest.items():
            texts[node] += f"\nhas no {resource}" if isinf(share) else f"\n{resource} {100 * share:.0f} %"
        if fullest:
            ax.plot([], [], linestyle="none", label="%: the peak use of a node's fullest resource")
        overloaded = {each.place for each in report.violations if each.rule == "cpu"}
        overloaded |= {each.place[0] for each in report.violations if each.rule == "resources"}
    return [
        Label(texts[node], point, radii[node], _OVERLOAD_COLOUR if node in overloaded else "0.15")
        for node, point in points.items()
    ]


def _layout(instance: Instance) -> Points:
    """Return a point for each node. Given positions are kept, and a spring layout puts the other nodes among them."""
    import networkx as nx

    given = {node.id: node.position for node in instance.nodes if node.position is not None}
    if len(given) == len(instance.nodes):
        return given
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(node.id for node in instance.nodes)
    graph.add_edges_from((link.source, link.target) for link in instance.links)
    spacing = None
    if len(given) > 1:  # NetworkX's default spacing, 1 / sqrt(nodes), suits the unit square, so scale it
        extent = max(1e-9, np.ptp(list(given.values())))  # the range of the coordinates, kept above 0
        spacing = extent / len(graph) ** 0.5
    layout = nx.spring_layout(graph, k=spacing, pos=given or None, fixed=list(given) or None, seed=0)
    return {node: (float(x), float(y)) for node, (x, y) in layout.items()}


def _area_scale(points: Points) -> float:
    return min(1, max(_MIN_AREA_SCALE, _MAX_FULL_SIZE_NODES / len(points)))


def _spread(points: Points) -> Points:
    """On a labelled map, push apart the nodes that would cover each other, such as two routers in one city."""
    positions = np.array(list(points.values()), float)
    least = _LEAST_DISTANCE * _area_scale(points) * np.ptp(positions, axis=0).max()
    if len(points) > _MAX_LABELLED_NODES or least == 0:
        return points
    positions[:, 0] += 1e-6 * least * np.arange(len(points))  # so that equal positions have a direction to part in
    for _ in range(_SPREADING_ROUNDS):
        offsets = positions[:, None] - positions  # (nodes, nodes, 2)
        distances = np.linalg.norm(offsets, axis=2)
        np.fill_diagonal(distances, least)  # A node does not push itself.
        pushes = np.maximum(0, least - distances) / 2  # Each node of a pair moves by half of what is missing.
        positions += (offsets / distances[..., None] * pushes[..., None]).sum(axis=1)
    return {node: (x, y) for node, (x, y) in zip(points, positions.tolist(), strict=True)}


def _draw_links(ax: "Axes", instance: Instance, points: Points, report: Report | None) -> None:
    """Draw each link with the load of its busier direction, or of both together if it is shared."""
    from matplotlib.collections import LineCollection

    loads = {} if report is None else report.arc_loads
    violations = () if report is None else report.violations
    # The place of a "capacity" violation is the overloaded arc, as (tail, head).
    overloaded_arcs = {violation.place for violation in violations if violation.rule == "capacity"}
    max_load = max(loads.values(), default=0)

    lines = []
    widths = []
    colours = []
    for link in instance.links:
        arcs = {(link.source, link.target), (link.target, link.source)}
        load = max(loads.get(arc, 0) for arc in arcs)
        lines.append([points[link.source], points[link.target]])
        widths.append(_IDLE_WIDTH + _FULL_LOAD_WIDTH * load / (max_load or 1))
        if arcs & overloaded_arcs:
            colours.append(_OVERLOAD_COLOUR)
        else:
            colours.append(_LOAD_COLOUR if load else _IDLE_COLOUR)
        if link.directed:
            _draw_arrow(ax, points[link.source], points[link.target], colour="0.5", width=_IDLE_WIDTH)
    num_shared = sum(link.shared for link in instance.links)
    is_mixed = 0 < num_shared < len(instance.links)
    styles = ["dashed" if link.shared else "solid" for link in instance.links] if is_mixed else "solid"
    ax.add_collection(LineCollection(lines, linewidths=widths, colors=colours, linestyles=styles, zorder=1))

    # Empty lines make the legend's entries.
    if max_load:
        direction = "both directions" if num_shared == len(instance.links) else "the busier direction"
        ax.plot([], [], color=_LOAD_COLOUR, linewidth=5, label=f"load in {direction}, up to {max_load:,.8g}")
    if is_mixed:
        ax.plot([], [], color="0.4", linewidth=2, linestyle="dashed", label="shared: both directions count together")
    if overloaded_arcs:
        ax.plot([], [], color=_OVERLOAD_COLOUR, linewidth=5, label="over capacity")


def _draw_nodes(ax: "Axes", points: Points, report: Report | None, open_nodes: Collection[str]) -> dict[str, float]:
    """Draw the nodes, and return the radius of each in points."""
    counts: Counter[str] = Counter()  # the running copies of all functions, by node
    if report is not None:
        for (node, _), count in report.counts.items():
            counts[node] += count
    max_count = max(counts.values(), default=1)
    scale = _area_scale(points)

    def area(node: str) -> float:
        if counts[node] == 0 and node not in open_nodes:
            return scale * _PLAIN_AREA
        return scale * (_SITE_AREA + _FULL_COUNT_AREA * counts[node] / max_count)

    colours = [_SITE_COLOUR if counts[node] or node in open_nodes else "white" for node in points]
    x, y = zip(*points.values(), strict=True)
    ax.scatter(x, y, s=[area(node) for node in points], c=colours, edgecolors="0.25", zorder=3, clip_on=False)
    if counts:
        ax.scatter([], [], s=120, c=_SITE_COLOUR, edgecolors="0.25", label="site, with its number of instances")

    for node, point in points.items():
        if counts[node] and len(points) <= _MAX_LABELLED_NODES:
            ax.text(*point, str(counts[node]), ha="center", va="center", fontsize=8, weight="bold", zorder=7)
    return {node: area(node) ** 0.5 / 2 for node in points}  # matplotlib's "area" is the square of the diameter


def _draw_route(ax: "Axes", points: Points, radii: dict[str, float], demand: Demand, route: Route) -> list[Label]:
    """Draw the route's hops, a square around its source and a diamond around its target. Return its functions' labels.

    The `radii` of those two nodes grow to include their marks. The route may be unfinished or invalid, so nodes and
    stages that do not exist are skipped. A free end has no mark.
    """
    for tail, head in pairwise(route.path):
        if tail in points and head in points:
            _draw_arrow(ax, points[tail], points[head], _ROUTE_COLOUR, width=1.8, bend=0.15)

    functions_by_node: dict[str, list[str]] = {}
    for function, stage in zip(demand.chain, route.stages, strict=False):
        if 0 <= stage < len(route.path) and route.path[stage] in points:
            functions_by_node.setdefault(route.path[stage], []).append(function)

    ax.plot([], [], color=_ROUTE_COLOUR, linewidth=1.8, label=f"demand {demand.id}")
    for role, node, marker, colour in (
        ("source", demand.source, "s", _SOURCE_COLOUR),
        ("target", demand.target, "D", _TARGET_COLOUR),
    ):
        if node is None:
            ax.plot([], [], linestyle="none", label=f"{role}: free")
            continue
        side = 2 * radii[node] + _END_MARK_GAP
        style: dict[str, Any] = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linewidths": 1.8}
        ax.scatter(*points[node], s=side**2, zorder=4, clip_on=False, **style)
        ax.scatter([], [], s=50, label=f"{role}: {node}", **style)
        radii[node] = side / 2 * (2**0.5 if marker == "D" else 1)
    return [
        Label(", ".join(functions), points[node], radii[node], _ROUTE_COLOUR)
        for node, functions in functions_by_node.items()
    ]


def _draw_arrow(ax: "Axes", tail: Point, head: Point, colour: str, width: float, bend: float = 0) -> None:
    """Draw an arrow that stops short of both nodes. A `bend` curves it, so that it does not hide the link below."""
    style = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 8, "shrinkB": 8}
    ax.annotate("", head, tail, arrowprops={**style, "connectionstyle": f"arc3,rad={bend}"}, zorder=4)


def _title(instance: Instance, solution: Solution | None, report: Report | None, in_progress: bool) -> str:
    if solution is None or report is None:
        counts = (f"{len(getattr(instance, part))} {part}" for part in ("nodes", "links", "demands"))
        return f"{instance.name}: {', '.join(counts)}"
    name = instance.name if solution.method is None else f"{instance.name} by {solution.method}"
    if in_progress:
        return f"{name}: {len(solution.routes or ())} of {len(instance.demands)} demands decided"
    if solution.routes is None:
        return f"{name}: no solution"
    if not report.valid:
        return f"{name}: {len(report.violations)} violations"
    return f"{name}: objective {report.objective:,.8g}"
