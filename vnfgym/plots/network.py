"""A network on its map, with a solution's loads and sites."""

from collections import Counter
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.plots.figures import own_axes, pyplot_axes
from vnfgym.problem import Demand, Instance, Report, Route, Solution, check
from vnfgym.problem.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 7.0)
_MOST_LABELS = 60
_SITE, _ROUTE, _LOAD, _OVERLOAD, _IDLE = "#f5b342", "#c2185b", "#5b8db8", "#d62728", "#b5b5b5"

Points = dict[str, tuple[float, float]]


def plot_network(
    instance: Instance, solution: Solution | None = None, *, demand: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the network. With a solution, links are as wide as their load and sites as large as their instances.

    `demand` is the id of one whose route and functions are drawn on top.
    """
    featured = None
    if demand is not None:
        demands = {d.id: d for d in instance.demands}
        if demand not in demands:
            raise InputError(f"demand: {unknown('demand', demand, demands)}")
        if solution is None or (route := (solution.routes or {}).get(demand)) is None:
            raise InputError(f'demand: there is no route for "{demand}" to draw')
        featured = (demands[demand], route)
    ax = ax or pyplot_axes(SIZE)
    _draw(ax, instance, solution, featured)
    return ax


def picture(instance: Instance, solution: Solution, featured: tuple[Demand, Route] | None) -> NDArray[np.uint8]:
    """An episode so far as an RGB array."""
    ax = own_axes((8, 6))
    _draw(ax, instance, solution, featured, under_way=featured is not None)
    canvas: Any = ax.figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _draw(
    ax: "Axes",
    instance: Instance,
    solution: Solution | None,
    featured: tuple[Demand, Route] | None,
    under_way: bool = False,
) -> None:
    points = _layout(instance)
    report = None if solution is None else check(instance, solution)
    _draw_links(ax, instance, points, report)
    _draw_nodes(ax, points, report)
    if featured is not None:
        _draw_route(ax, points, *featured)
    ax.set_title(_title(instance, solution, report, under_way), parse_math=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _layout(instance: Instance) -> Points:
    """Given positions are kept, and the other nodes are laid out among them."""
    import networkx as nx

    given = {node.id: node.position for node in instance.nodes if node.position is not None}
    if len(given) == len(instance.nodes):
        return given
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(node.id for node in instance.nodes)
    graph.add_edges_from((link.source, link.target) for link in instance.links)
    spacing = max(1e-9, np.ptp(list(given.values()))) / len(graph) ** 0.5 if len(given) > 1 else None
    laid = nx.spring_layout(graph, k=spacing, pos=given or None, fixed=list(given) or None, seed=0)
    return {node: (float(x), float(y)) for node, (x, y) in laid.items()}


def _draw_links(ax: "Axes", instance: Instance, points: Points, report: Report | None) -> None:
    from matplotlib.collections import LineCollection

    loads = {} if report is None else report.arc_loads
    over = set() if report is None else {v.place for v in report.violations if v.rule == "capacity"}
    most = max(loads.values(), default=0)
    lines, widths, colours = [], [], []
    for link in instance.links:
        arcs = {(link.source, link.target), (link.target, link.source)}
        load = max(loads.get(arc, 0) for arc in arcs)
        lines.append([points[link.source], points[link.target]])
        widths.append(0.8 + 6 * load / (most or 1))
        colours.append(_OVERLOAD if arcs & over else _LOAD if load else _IDLE)
        if link.directed:
            _arrow(ax, points[link.source], points[link.target], "0.5", 0.8)
    ax.add_collection(LineCollection(lines, linewidths=widths, colors=colours, zorder=1))
    if most:
        ax.plot([], [], color=_LOAD, linewidth=5, label=f"load in the busier direction, up to {most:,.8g}")
    if over:
        ax.plot([], [], color=_OVERLOAD, linewidth=5, label="over capacity")


def _draw_nodes(ax: "Axes", points: Points, report: Report | None) -> None:
    counts: Counter[str] = Counter()
    for (node, _), count in ({} if report is None else report.counts).items():
        counts[node] += count
    most, labelled = max(counts.values(), default=1), len(points) <= _MOST_LABELS
    base = min(1, max(0.2, 24 / len(points)))
    sizes = {node: base * (260 + 640 * counts[node] / most if counts[node] else 45) for node in points}
    colours = [_SITE if counts[node] else "white" for node in points]
    x, y = zip(*points.values(), strict=True)
    ax.scatter(x, y, s=list(sizes.values()), c=colours, edgecolors="0.25", zorder=3)
    if counts:
        ax.scatter([], [], s=120, c=_SITE, edgecolors="0.25", label="site, with its number of instances")
    for node, point in points.items() if labelled else ():
        _label(ax, node, point, -(sizes[node] ** 0.5 / 2 + 7), "0.15")
        if counts[node]:
            ax.text(*point, str(counts[node]), ha="center", va="center", fontsize=8, weight="bold", zorder=7)


def _draw_route(ax: "Axes", points: Points, demand: Demand, route: Route) -> None:
    for tail, head in pairwise(route.path):
        if tail in points and head in points:
            _arrow(ax, points[tail], points[head], _ROUTE, 1.8, bend=0.15)
    runs: dict[str, list[str]] = {}
    for function, stage in zip(demand.chain, route.stages, strict=False):
        if 0 <= stage < len(route.path) and route.path[stage] in points:
            runs.setdefault(route.path[stage], []).append(function)
    for node, functions in runs.items():
        _label(ax, ", ".join(functions), points[node], 22, _ROUTE)
    x, y = zip(points[demand.source], points[demand.target], strict=True)
    ax.scatter(x, y, s=170, marker="s", facecolors="none", edgecolors=_ROUTE, linewidths=1.5, zorder=4)
    ax.plot([], [], color=_ROUTE, linewidth=1.8, label=f"demand {demand.id}: {demand.source} to {demand.target}")


def _arrow(
    ax: "Axes", tail: tuple[float, float], head: tuple[float, float], colour: str, width: float, bend: float = 0
) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 8, "shrinkB": 8}
    ax.annotate("", head, tail, arrowprops={**style, "connectionstyle": f"arc3,rad={bend}"}, zorder=4)


def _label(ax: "Axes", text: str, point: tuple[float, float], rise: float, colour: str) -> None:
    ax.annotate(
        text,
        point,
        (0, rise),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=8,
        color=colour,
        bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.8},
        parse_math=False,
        zorder=6,
    )


def _title(instance: Instance, solution: Solution | None, report: Report | None, under_way: bool) -> str:
    if solution is None or report is None:
        counts = (f"{len(getattr(instance, part))} {part}" for part in ("nodes", "links", "demands"))
        return f"{instance.name}: {', '.join(counts)}"
    name = instance.name if solution.method is None else f"{instance.name} by {solution.method}"
    if under_way:
        return f"{name}: {len(solution.routes or ())} of {len(instance.demands)} demands decided"
    if solution.routes is None:
        return f"{name}: no solution"
    return (
        f"{name}: objective {report.objective:,.8g}" if report.valid else f"{name}: {len(report.violations)} violations"
    )
