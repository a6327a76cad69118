"""Making and saving figures."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def own_axes(size: tuple[float, float]) -> "Axes":
    """Axes on a figure that pyplot does not know, so no window opens and nothing needs closing."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def pyplot_axes(size: tuple[float, float]) -> "Axes":
    """Axes that a notebook or `plt.show()` displays."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: {unknown('picture format', kind, FORMATS)}")
    return kind


def save_figure(axes: "Axes", path: PathLike) -> None:
    """Write the axes' figure atomically, in the format that the suffix names."""
    figure, content = axes.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(content, format=picture_format(path), dpi=130)
    write_atomically(path, content.getvalue())
