"""Learning curves."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from vnfgym.formats.files import PathLike, blaming, read_text
from vnfgym.plots.figures import pyplot_axes
from vnfgym.problem import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (7.5, 4.5)


def plot_learning_curve(run: PathLike, ax: "Axes | None" = None) -> "Axes":
    """The validation cost of a training run against its steps, beside that of random choice in its environment."""
    path = Path(run) / "curve.csv"
    with blaming(path):
        rows = list(csv.DictReader(read_text(path).splitlines()))
        try:
            steps, costs, solved = ([float(row[name]) for row in rows] for name in ("steps", "cost", "solved"))
        except (KeyError, TypeError, ValueError):
            raise InputError("expected the numeric columns steps, cost and solved") from None
    ax = ax or pyplot_axes(SIZE)
    ax.axhline(1, color="0.5", linestyle="--", label="random choice")
    ax.plot(steps, costs, marker="o", color="tab:blue", label="policy, best action")
    short = [(step, cost) for step, cost, share in zip(steps, costs, solved, strict=True) if share < 1]
    if short:
        ax.plot(*zip(*short, strict=True), "x", color="tab:red", markersize=10, label="some instances unsolved")
    ax.set(xlabel="training steps", ylabel="validation cost, as a ratio to random choice", title="Learning curve")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax
