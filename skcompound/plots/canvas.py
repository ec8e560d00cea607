"""From a drawing to an image that a page can hold."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Matplotlib's settings are the whole process's.
_STYLE_LOCK = Lock()
_MOST_VECTOR_POINTS = 300


@dataclass(frozen=True)
class Picture:
    """A plot as SVG in base 64, with its words."""

    title: str
    caption: str
    svg: str


def picture(
    title: str,
    caption: str,
    draw: Callable[[Axes], object],
    left: float = 0.14,
    bottom: float = 0.13,
) -> Picture:
    """Draw on new axes, whatever style the caller's own plots have."""
    with _STYLE_LOCK, style.context(["default", {"svg.hashsalt": "skcompound"}]):
        figure, image = Figure(figsize=(5.2, 3.8)), io.BytesIO()
        FigureCanvasAgg(figure)
        # Fixed margins line the plots up, and take half the time of a computed layout.
        figure.subplots_adjust(
            left, bottom, 0.96 if left < 0.15 else 0.89, 0.91 if left < 0.15 else 0.97
        )
        draw(ax := figure.add_subplot())
        # Lines and letters stay sharp at any size. Thousands of points are kept as one image.
        for line in ax.lines:
            many = np.shape(line.get_xydata())[0] > _MOST_VECTOR_POINTS
            line.set_rasterized(many and line.get_linestyle() == "None")
        figure.savefig(image, format="svg", dpi=300, metadata={"Date": None, "Creator": None})
    return Picture(title, caption, base64.b64encode(image.getvalue()).decode())


def legend_above(ax: Axes) -> None:
    """Put the legend in one line, where it hides no point."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.4,
        markerscale=1.5,
    )
