"""The list of sweeps that `vnfgym study` can run, and their tables.

A sweep is an experiment that varies one quantity, such as the number of nodes, and measures curves against it. They
rerun the experiments of Huin, Jaumard and Giroire (`bandwidth_sweeps.py`), and of Sasabe and Hara (`tour_sweeps.py`).

The first paper minimises bandwidth, which is rate times hops. Its hosts are the nodes that may run functions, and a
function's licences are the number of nodes on which it may run. It compares the compact model, which is one ILP for the
whole problem, with column generation, whose pricing is the subproblem that finds new routes. A dive, which we add,
rounds the LP solution demand by demand.

The second paper routes one request as a shortest path tour, which passes the functions of its chain in order.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vnfgym.evaluation import bandwidth_sweeps, tour_sweeps
from vnfgym.evaluation.points import Point, Solve
from vnfgym.evaluation.table_formats import markdown_lines


class Sweep(NamedTuple):
    """An experiment that gives curves."""

    about: str  # a few words for the heading of its tables and its plot
    networks: tuple[str, ...]  # those that it runs on unless the user names others; empty if it draws its own
    # Runs it and yields its measurements. It takes a function `solve(instance, method name)`, and the networks' names.
    points: Callable[[Solve, Sequence[str]], Iterator[Point]]
    logarithmic: bool = False  # whether its values are plotted on a logarithmic axis


SWEEPS: Mapping[str, Sweep] = {
    "integer-step": Sweep(
        about="the gap and time of column generation, with and without dives",
        networks=("abilene", "atlanta", "germany50"),
        points=bandwidth_sweeps.integer_step,
    ),
    "pricing": Sweep(
        about="solve time of the compact model, and of column generation with each pricing",
        networks=("atlanta",),
        points=bandwidth_sweeps.pricing,
        logarithmic=True,
    ),
    "hosts": Sweep(
        about="bandwidth and hops against the number of hosts",
        networks=("abilene", "atlanta", "germany50"),
        points=bandwidth_sweeps.hosts,
    ),
    "licences": Sweep(
        about="bandwidth against the number of licences",
        networks=("abilene", "atlanta"),
        points=bandwidth_sweeps.licences,
    ),
    "licence-times": Sweep(
        about="solve time against the number of licences",
        networks=("abilene",),
        points=bandwidth_sweeps.licence_times,
        logarithmic=True,
    ),
    "critical-licences": Sweep(
        about="the licences needed against size, density, traffic and chains",
        networks=(),
        points=bandwidth_sweeps.critical_licences,
    ),
    "tour-times": Sweep(
        about="solve time against nodes and chain length",
        networks=(),
        points=tour_sweeps.tour_times,
        logarithmic=True,
    ),
    "tour-sizes": Sweep(
        about="the largest network that is solved in a given time",
        networks=(),
        points=tour_sweeps.tour_sizes,
    ),
}


def sweep_tables(points: pd.DataFrame) -> list[str]:
    """Return the lines of one Markdown table for each plot.

    `points` has a row for each `Point` of a sweep. Its `panel` is the plot's title, `varied` is the label of the x
    axis, and `series` is the curve's name. A table has a row for each curve and a column for each `x`.
    """
    lines = []
    for (panel, varied), panel_points in points.groupby(["panel", "varied"], sort=False):
        x_values = list(panel_points["x"].unique())
        rows = [[f"{panel}, by {varied}", *(f"{x:g}" for x in x_values)]]
        for series, curve in panel_points.groupby("series", sort=False):
            values = curve.set_index("x")["value"].reindex(x_values)
            rows.append([str(series), *(_format_value(value) for value in values)])
        lines += [*markdown_lines(rows), ""]
    return lines


def _format_value(value: float) -> str:
    """Return the value with one decimal from 100 up, and otherwise with two significant digits. NaN gives "?"."""
    if np.isnan(value):
        return "?"
    return f"{value:,.1f}" if value >= 100 else f"{value:.2g}"
