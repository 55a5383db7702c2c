"""Labels beside points, each on the side where it hides the least."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skopf._typing import Array
from skopf.plot import _axes
from skopf.plot._axes import Axes

_SIDES = np.array([(-1, -1), (1, 1), (0, -1), (0, 1), (-1, 0), (1, 0), (-1, 1), (1, -1)])
# In points. A label that must move beyond the first gets a line to its point.
_DISTANCES = (4, 14, 26)
_CROWDED = 9


class Label(NamedTuple):
    point: Array
    text: str
    style: dict[str, Any]
    is_optional: bool  # Left out where it would not be clear whose it is.


def label_points(ax: Axes, labels: Iterable[Label]) -> None:
    """Place the labels in turn, on axes that have their final scale."""
    ax.figure.canvas.figure.draw_without_rendering()  # The layout decides what is near.
    per_point = ax.figure.dpi / 72
    corners = [ax.transData.transform(line.get_xydata()) for line in ax.lines]
    dots = np.vstack(corners)
    strokes = np.vstack([np.linspace(c[:-1], c[1:], 30).reshape(-1, 2) for c in corners])
    taken = [] if (legend := ax.get_legend()) is None else [legend.get_window_extent()]
    labelled = np.empty((0, 2))
    for point, text, style, is_optional in labels:
        here = ax.transData.transform(point)
        if is_optional and (np.hypot(*(labelled - here).T) < _CROWDED * per_point).any():
            continue
        labelled = np.vstack([labelled, here])
        note = ax.annotate(text, tuple(point), ha="center", va="center", **style, **_axes.PLAIN)
        box = note.get_window_extent().padded(per_point)
        note.remove()
        places = []
        for distance, side in product(_DISTANCES, _SIDES):
            shift = side * (np.array(box.size) / 2 + distance * per_point / np.hypot(*side))
            moved = box.translated(*shift)
            is_inside = ax.bbox.contains(*moved.p0) and ax.bbox.contains(*moved.p1)
            hidden = 10 * (moved.count_overlaps(taken) + (not is_inside))
            hidden += 5 * moved.padded(2 * per_point).count_contains(dots)
            hidden += min(moved.count_contains(strokes) / 2, 4) + distance / 8
            places.append((hidden, distance, shift, moved))
        _, distance, shift, moved = min(places, key=lambda place: place[0])
        taken.append(moved)
        leader = {"arrowstyle": "-", "color": style["color"], "linewidth": 0.5, "shrinkA": 0}
        ax.annotate(
            text,
            tuple(point),
            tuple(shift / per_point),
            textcoords="offset points",
            arrowprops=leader if distance > _DISTANCES[0] else None,
            ha="center",
            va="center",
            **style,
            **_axes.PLAIN,
        ).set_in_layout(False)
