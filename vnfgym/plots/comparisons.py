"""Line plots that compare solving methods, for an evaluation's report and for notebooks."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vnfgym.plots.figures import pyplot_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SIZE = (7.5, 4.5)  # inches

_NUM_COLOURS = 10  # in matplotlib's default cycle
_LINE_STYLES = ("-", "--", "-.", ":")
_MAX_NAME_LENGTH = 30  # the legend shows only the end of a longer name

Curves = Mapping[str, Sequence[tuple[Sequence[float], Sequence[float]]]]
"""For each name in the legend, one or more lines, each as its x values and its y values."""


def plot_profile(profile: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draw a performance profile: for each gap to the best known objective, each method's share of runs within it.

    Args:
        profile: The table that `vnfgym.evaluation.profile` returns. Its gaps and shares are fractions, and are drawn as
            percentages.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.
    """
    gaps = [100 * gap for gap in profile.index]
    # The lines stay level for a while past the largest gap, so that their last step is visible. The axis reaches at
    # least 1 %.
    right_edge = max(1.0, 1.3 * gaps[-1])
    curves = {}
    for method, shares in profile.items():
        percentages = list(100 * shares)
        curves[str(method)] = [([*gaps, right_edge], [*percentages, percentages[-1]])]

    ax = draw_curves(curves, ax or pyplot_axes(SIZE), steps=True)
    ax.set_xscale("symlog", linthresh=1)  # linear up to a gap of 1 %, and logarithmic beyond
    ax.xaxis.set_major_formatter("{x:g}")
    # The limits leave a small margin, so that lines at 0 % and 100 % are not hidden by the frame.
    ax.set(xlabel="gap to the best known, %", ylabel="runs within it, %", xlim=(-0.03, right_edge), ylim=(-3, 103))
    return ax


def draw_curves(curves: Curves, ax: "Axes", steps: bool) -> "Axes":
    """Draw the lines of each name in one colour and style, with a legend. `steps` draws them as step functions."""
    draw_style = "steps-post" if steps else "default"
    handles = {}
    for index, (name, lines) in enumerate(curves.items()):
        handles[name], *_ = [ax.plot(x, y, drawstyle=draw_style, **line_style(index))[0] for x, y in lines]
    add_legend(ax, handles)
    ax.grid(alpha=0.3)
    return ax


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of the method with this index."""
    return {"color": f"C{index % _NUM_COLOURS}", "linestyle": _LINE_STYLES[index % len(_LINE_STYLES)]}


def add_legend(owner: Any, handles: Mapping[str, Any]) -> None:
    """Put a legend of these lines, by name, to the right of some axes or of a whole figure."""
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if owner.figure is owner:  # Only a constrained layout can make room beside a figure's axes.
        place = {"loc": "outside right center" if owner.get_constrained_layout() else "center right"}
    # The names are put in afterwards, since matplotlib may drop a label that starts with _, and reads $ as a formula.
    legend = owner.legend(list(handles.values()), ["name"] * len(handles), frameon=False, **place)
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text=_shortened(name), parse_math=False)


def _shortened(name: str) -> str:
    if len(name) <= _MAX_NAME_LENGTH:
        return name
    return "\N{HORIZONTAL ELLIPSIS}" + name[-(_MAX_NAME_LENGTH - 1) :]
