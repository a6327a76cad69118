"""The studies of the `bandwidth` and `online` papers: each varies one thing, and gives curves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vnfgym.evaluation import bandwidth_sweeps, tour_sweeps
from vnfgym.evaluation.points import Point, Solve
from vnfgym.evaluation.report_tables import markdown_lines


class Sweep(NamedTuple):
    about: str
    networks: tuple[str, ...]  # by default; none if it draws its own
    points: Callable[[Solve, Sequence[str]], Iterator[Point]]
    logarithmic: bool = False


SWEEPS: Mapping[str, Sweep] = {
    "integer-step": Sweep(
        "the gap and time of column generation, with and without dives",
        ("abilene", "atlanta", "germany50"),
        bandwidth_sweeps.integer_step,
    ),
    "pricing": Sweep(
        "solve time of the compact model, and of column generation with each pricing",
        ("atlanta",),
        bandwidth_sweeps.pricing,
        logarithmic=True,
    ),
    "hosts": Sweep(
        "bandwidth and hops against the number of hosts", ("abilene", "atlanta", "germany50"), bandwidth_sweeps.hosts
    ),
    "licences": Sweep("bandwidth against the number of licences", ("abilene", "atlanta"), bandwidth_sweeps.licences),
    "licence-times": Sweep(
        "solve time against the number of licences", ("abilene",), bandwidth_sweeps.licence_times, logarithmic=True
    ),
    "critical-licences": Sweep(
        "the licences needed against size, density, traffic and chains", (), bandwidth_sweeps.critical_licences
    ),
    "tour-times": Sweep("solve time against nodes and chain length", (), tour_sweeps.tour_times, logarithmic=True),
    "tour-sizes": Sweep("the largest network that is solved in a given time", (), tour_sweeps.tour_sizes),
}


def sweep_tables(points: pd.DataFrame) -> list[str]:
    """The lines of a Markdown table for each panel."""
    lines = []
    for (panel, varied), part in points.groupby(["panel", "varied"], sort=False):
        xs = list(part["x"].unique())
        rows = [[f"{panel}, by {varied}", *(f"{x:g}" for x in xs)]]
        for series, row in part.groupby("series", sort=False):
            values = row.set_index("x")["value"].reindex(xs)
            rows.append(
                [str(series), *("?" if np.isnan(v) else f"{v:,.1f}" if v >= 100 else f"{v:.2g}" for v in values)]
            )
        lines += [*markdown_lines(rows), ""]
    return lines
