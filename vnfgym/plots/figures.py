"""Make and save the matplotlib figures that the plots draw on. Sizes are a width and a height in inches."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def own_axes(size: tuple[float, float]) -> "Axes":
    """Return axes on a new figure that pyplot does not manage, so no window opens and nothing needs closing."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=100, layout="constrained")
    FigureCanvasAgg(figure)  # attaches itself to the figure, which can then be rendered to pixels
    return figure.add_subplot()


def pyplot_axes(size: tuple[float, float]) -> "Axes":
    """Return axes on a new pyplot figure, which a notebook or `plt.show()` displays."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def picture_format(path: PathLike) -> str:
    """Return the format that the path's suffix names, or raise an `InputError` if it is not one of `FORMATS`."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        # `unknown` words the message, and suggests a similar format or lists them all.
        raise InputError(f"{path}: {unknown('picture format', kind, FORMATS)}")
    return kind


def save_figure(axes: "Axes", path: PathLike) -> None:
    """Write the axes' figure atomically, in the format that the suffix names."""
    from matplotlib import rc_context

    figure = axes.get_figure(root=True)
    assert figure is not None
    content = io.BytesIO()
    kind = picture_format(path)
    # Publishers refuse matplotlib's default Type 3 fonts. Without its date, the same figure gives the same PDF.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(content, format=kind, dpi=130, metadata={"CreationDate": None} if kind == "pdf" else None)
    write_atomically(path, content.getvalue())
