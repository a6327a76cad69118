"""Several small line plots in one figure."""

from math import ceil
from typing import TYPE_CHECKING

from vnfgym.plots.figures import own_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MARKERS = "osD^v"


def plot_panels(points: "pd.DataFrame", title: str, logarithmic: bool) -> "Axes":
    """A plot of `value` against `x` for each `panel` and `varied`, with a line for each `series`. Returns the last."""
    panels = list(points.groupby(["panel", "varied"], sort=False))
    columns, rows = min(2, len(panels)), ceil(len(panels) / 2)
    ax = own_axes((5 * columns, 3.3 * rows + 0.3))
    figure = ax.get_figure(root=True)
    assert figure is not None
    ax.remove()
    for number, ((panel, varied), part) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        for index, (series, line) in enumerate(part.groupby("series", sort=False)):
            ax.plot(
                line["x"], line["value"], marker=_MARKERS[index % len(_MARKERS)], fillstyle="none", label=str(series)
            )
        ax.set(xlabel=str(varied), xticks=part["x"].unique(), yscale="log" if logarithmic else "linear")
        ax.set_ylabel(str(panel), parse_math=False)
        ax.grid(alpha=0.3)
        if part["series"].nunique() > 1:
            ax.legend(fontsize="small")
    figure.suptitle(title, wrap=True)
    return ax
