"""Curves that compare methods."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from vnfgym.plots.figures import pyplot_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SIZE = (7.5, 4.5)

Curves = Mapping[str, Sequence[tuple[Sequence[float], Sequence[float]]]]  # for each name, lines of x and y


def plot_profile(profile: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """What `vnfgym.evaluation.profile` gives: each method's share of runs within each gap to the best known."""
    gaps = [100 * gap for gap in profile.index]
    gaps.append(max(1.0, 1.3 * gaps[-1]))
    curves = {str(name): [(gaps, [*(100 * shares), 100 * shares.iloc[-1]])] for name, shares in profile.items()}
    ax = draw_curves(curves, ax or pyplot_axes(SIZE), steps=True)
    ax.set_xscale("symlog", linthresh=1)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="gap to the best known, %", ylabel="runs within it, %", xlim=(-0.03, gaps[-1]), ylim=(-3, 103))
    return ax


def draw_curves(curves: Curves, ax: "Axes", steps: bool) -> "Axes":
    """With a legend in which any name is plain text."""
    handles = []
    for index, (lines, style) in enumerate(zip(curves.values(), cycle(("-", "--", "-.", ":")), strict=False)):
        drawing = "steps-post" if steps else "default"
        drawn = [ax.plot(x, y, color=f"C{index % 10}", linestyle=style, drawstyle=drawing)[0] for x, y in lines]
        handles.append(drawn[0])
    legend = ax.legend(handles, ["name"] * len(handles), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for text, name in zip(legend.get_texts(), curves, strict=True):
        text.set(text=name if len(name) <= 30 else f"\u2026{name[-29:]}", parse_math=False)
    ax.grid(alpha=0.3)
    return ax
