"""Place the labels of a map so that they cover neither each other nor the nodes.

Each label in turn takes the first free place around its node: below, above, at a side or at a corner, and then the same
further out. Sizes are in typographic points.
"""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]

_DIRECTIONS = ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))
_GAPS = (1.5, 10.0, 20.0)  # between a label and its node. Beyond the first, a thin line joins the two.
_MARGIN = 1.5  # around a label's text
_CORNER_REACH = 0.7  # about 1 / sqrt(2)


class Label(NamedTuple):
    text: str
    point: Point  # in the map's coordinates
    radius: float  # of the marker there
    colour: str


def draw_labels(ax: "Axes", labels: Sequence[Label]) -> None:
    """Draw the labels on a finished map. Every node must have one, so that its marker is avoided."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    # Distances on the page are known only once the axes have their final size.
    ax.autoscale_view()
    if (layout := figure.get_layout_engine()) is not None:
        layout.execute(figure)
    ax.apply_aspect()
    points_per_pixel = 72 / figure.dpi
    centres = ax.transData.transform([label.point for label in labels]) * points_per_pixel
    page = np.array(ax.bbox.extents) * points_per_pixel
    taken = [_box(centre, np.full(2, label.radius)) for centre, label in zip(centres, labels, strict=True)]

    for centre, label in zip(centres, labels, strict=True):
        text = ax.annotate(
            label.text,
            label.point,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color=label.colour,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.8},
            parse_math=False,
            zorder=6,
            in_layout=False,
            annotation_clip=False,
        )
        half_size = np.array(text.get_window_extent().size) * points_per_pixel / 2 + _MARGIN
        offsets = []
        for gap, direction in product(_GAPS, np.array(_DIRECTIONS)):
            reach = (label.radius + gap) * (_CORNER_REACH if direction.all() else 1)
            offsets.append(direction * (reach + half_size))
        boxes = np.array([_box(centre + offset, half_size) for offset in offsets])
        off_page = 4 * half_size.prod() - _overlaps(boxes, page[None])
        best = int(np.argmin(np.round(_overlaps(boxes, np.array(taken)) + off_page, 6)))
        text.set_position(tuple(offsets[best]))
        taken.append(boxes[best])
        if best >= len(_DIRECTIONS):
            line = {"arrowstyle": "-", "color": "0.5", "lw": 0.5, "shrinkB": label.radius}
            ax.annotate("", label.point, offsets[best], textcoords="offset points", arrowprops=line, zorder=5)


def _box(centre: NDArray[np.float64], half_size: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a box as its left, bottom, right and top."""
    return np.concatenate([centre - half_size, centre + half_size])


def _overlaps(boxes: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the area that each box shares with the others, summed over those."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return np.asarray(sides.clip(0).prod(axis=2).sum(axis=1))
