"""The two plots that papers on online placement show: the share of requests accepted, against load and against time.

The *load* is the offered traffic in Erlangs: the mean number of requests that would be in service if none were blocked.
"""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from vnfgym.plots.comparisons import SIZE, add_legend, draw_curves, line_style
from vnfgym.plots.figures import pyplot_axes
from vnfgym.problem import InputError, Instance, Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_MOST_COLUMNS = 4
_PANEL_INCHES = (2.5, 2.0)  # where there are several
_LEGEND_INCHES = 2.0
_NUM_TIME_POINTS = 200


def loads_by_network(results: "pd.DataFrame") -> dict[str, "pd.DataFrame"]:
    """Return the solved online runs of each network that was played at two loads or more."""
    if "load" not in results:
        return {}
    solved = results.dropna(subset=["blocked", "load"])
    return {str(name): runs for name, runs in solved.groupby("network", sort=False) if runs["load"].nunique() > 1}


def plot_acceptance_by_load(results: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draw each method's share of requests accepted against the load, from the results of `vnfgym.evaluate`.

    A point is the mean over the runs on one network at one load, after their warm-up. Loads do not compare between
    networks, so each of the first 12 networks gets a panel. Those panels replace `ax`, and the last one is returned.

    Args:
        results: The results on online instances, at two loads or more.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.

    Raises:
        InputError: If no network has solved runs at two loads.
    """
    networks = dict(list(loads_by_network(results).items())[:_MOST_PANELS])
    if not networks:
        raise InputError("results: no network has solved online runs at two loads or more")
    ax = ax or pyplot_axes(SIZE)
    panels = [ax] if len(networks) == 1 else _split(ax, len(networks))
    methods = list(dict.fromkeys(method for runs in networks.values() for method in runs["method"]))

    handles = {}
    for panel, (network, runs) in zip(panels, networks.items(), strict=True):
        for method, rows in runs.groupby("method", sort=False):
            accepted = 100 * (1 - rows.groupby("load")["blocked"].mean())
            [handles[method]] = panel.plot(accepted, marker="o", markersize=4, **line_style(methods.index(method)))
        panel.set_title(network, fontsize="medium", parse_math=False)
        panel.grid(alpha=0.3)
    if len(panels) == 1:
        ax.set(xlabel="offered load, Erlangs", ylabel="requests accepted, %")
    else:
        panels[-1].figure.supxlabel("offered load, Erlangs", fontsize="medium")
        panels[-1].figure.supylabel("requests accepted, %", fontsize="medium")
    add_legend(ax if len(panels) == 1 else panels[-1].figure, {str(method): handles[method] for method in methods})
    return panels[-1]


def _split(ax: "Axes", count: int) -> list["Axes"]:
    """Replace the axes by a grid of this many. A figure that had no others is resized to hold them."""
    num_columns = min(_MOST_COLUMNS, ceil(count**0.5))
    num_rows = ceil(count / num_columns)
    figure = ax.get_figure(root=True)
    place = ax.get_subplotspec()
    assert figure is not None and place is not None
    if len(figure.axes) == 1:
        figure.set_size_inches(_PANEL_INCHES[0] * num_columns + _LEGEND_INCHES, _PANEL_INCHES[1] * num_rows + 0.5)
    ax.remove()
    grid = place.subgridspec(num_rows, num_columns)
    return [figure.add_subplot(grid[index]) for index in range(count)]


def plot_acceptance_over_time(
    instance: Instance, solutions: Mapping[str, Solution], ax: "Axes | None" = None
) -> "Axes":
    """Draw, for each named solution of an online instance, the share of the requests so far that it has accepted.

    Args:
        instance: The problem, whose demands arrive over time.
        solutions: Solutions of it, by their labels in the legend.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.

    Raises:
        InputError: If there is no solution, or the instance is not online.
    """
    return draw_acceptance_over_time({name: [(instance, solution)] for name, solution in solutions.items()}, ax)


def draw_acceptance_over_time(runs: Mapping[str, Sequence[tuple[Instance, Solution]]], ax: "Axes | None") -> "Axes":
    """Draw the mean over each name's runs. If their traces differ in length, time is a percentage of each."""
    ends = {
        max((demand.arrival for demand in instance.demands), default=0)
        for each in runs.values()
        for instance, _ in each
    }
    if not ends or min(ends) == 0:
        raise InputError("solutions: expected at least one, of an instance whose requests arrive over time")
    shares = np.linspace(0, 1, _NUM_TIME_POINTS + 1)[1:]
    times = shares * (max(ends) if len(ends) == 1 else 100)
    curves = {}
    for name, own_runs in runs.items():
        accepted = np.mean([_accepted_so_far(instance, solution, shares) for instance, solution in own_runs], axis=0)
        curves[name] = [(times.tolist(), (100 * accepted).tolist())]
    ax = draw_curves(curves, ax or pyplot_axes(SIZE), steps=False)
    ax.set(xlabel="time" if len(ends) == 1 else "time, % of each trace", ylabel="requests accepted so far, %")
    return ax


def _accepted_so_far(instance: Instance, solution: Solution, shares: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the share of the arrivals that were served, at these shares of the time to the last. It starts at 1."""
    requests = sorted(instance.demands, key=lambda demand: demand.arrival)
    arrivals = np.array([request.arrival for request in requests])
    served = np.cumsum([(solution.routes or {}).get(request.id) is not None for request in requests])
    accepted = np.append(1.0, served / np.arange(1, len(requests) + 1))
    return np.asarray(accepted[np.searchsorted(arrivals, np.multiply(shares, arrivals[-1]), side="right")])
