"""Draw the learning curve of a training run, from the `curve.csv` that training writes in the run's folder."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from vnfgym.formats.files import PathLike, blaming, read_text
from vnfgym.plots.figures import pyplot_axes
from vnfgym.problem import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (7.5, 4.5)  # inches


def plot_learning_curve(run: PathLike, ax: "Axes | None" = None) -> "Axes":
    """Draw a policy's validation cost against the steps of its training.

    The cost is the mean ratio of its objective to that of random actions in the same environment, so below 1 is better
    than random. The mean is over the instances that the policy solved, and a cross marks a validation in which it left
    some unsolved. In validation it always takes its most probable action, which the legend calls its best action.

    Args:
        run: The run folder of a training.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.

    Raises:
        InputError: If the folder's `curve.csv` is missing or damaged.
    """
    path = Path(run) / "curve.csv"
    with blaming(path):  # starts an error's message with the file's name
        rows = list(csv.DictReader(read_text(path).splitlines()))
        try:
            steps = [float(row["steps"]) for row in rows]
            costs = [float(row["cost"]) for row in rows]
            solved_shares = [float(row["solved"]) for row in rows]
        except (KeyError, TypeError, ValueError):
            raise InputError("expected the numeric columns steps, cost and solved") from None
    ax = ax or pyplot_axes(SIZE)
    ax.axhline(1, color="0.5", linestyle="--", label="random choice")
    ax.plot(steps, costs, marker="o", color="tab:blue", label="policy, best action")
    unsolved = [(step, cost) for step, cost, share in zip(steps, costs, solved_shares, strict=True) if share < 1]
    if unsolved:
        x, y = zip(*unsolved, strict=True)
        ax.plot(x, y, "x", color="tab:red", markersize=10, label="some instances unsolved")
    ax.set(xlabel="training steps", ylabel="validation cost, as a ratio to random choice", title="Learning curve")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax
