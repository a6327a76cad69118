"""Draw the results of a parameter sweep, for `vnfgym study`, as a grid of small line plots."""

from math import ceil
from typing import TYPE_CHECKING

from vnfgym.plots.figures import own_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MARKERS = "osD^v"  # matplotlib's circle, square, diamond and two triangles
_MAX_COLUMNS = 2
# In inches.
_PANEL_WIDTH = 5
_PANEL_HEIGHT = 3.3
_TITLE_HEIGHT = 0.3


def plot_panels(points: "pd.DataFrame", title: str, logarithmic: bool) -> "Axes":
    """Draw a new figure with a plot for each pair of `panel` and `varied`, and return the axes of the last plot.

    `points` must not be empty. It has a row for each point, in the order in which a line joins them, and these columns:

        panel, value    the name of the measured quantity, and its value: the y axis
        varied, x       the name of the swept parameter, and its value: the x axis
        series          the name of the line that the point is on

    `logarithmic` applies to the y axes.
    """
    panels = list(points.groupby(["panel", "varied"], sort=False))
    num_columns = min(_MAX_COLUMNS, len(panels))
    num_rows = ceil(len(panels) / _MAX_COLUMNS)
    # `own_axes` makes a figure of this size that opens no window, with one set of axes on it.
    ax = own_axes((_PANEL_WIDTH * num_columns, _PANEL_HEIGHT * num_rows + _TITLE_HEIGHT))
    figure = ax.get_figure(root=True)
    assert figure is not None
    ax.remove()  # only its figure is needed

    for number, ((quantity, parameter), panel) in enumerate(panels, 1):
        ax = figure.add_subplot(num_rows, num_columns, number)
        for index, (series, line) in enumerate(panel.groupby("series", sort=False)):
            marker = _MARKERS[index % len(_MARKERS)]
            ax.plot(line["x"], line["value"], marker=marker, fillstyle="none", label=str(series))
        ax.set(xlabel=str(parameter), xticks=panel["x"].unique(), yscale="log" if logarithmic else "linear")
        ax.set_ylabel(str(quantity), parse_math=False)
        ax.grid(alpha=0.3)
        if panel["series"].nunique() > 1:
            ax.legend(fontsize="small")
    figure.suptitle(title, wrap=True)
    return ax
