"""From a drawing to an image that a page can hold."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Matplotlib's settings are the whole process's.
_STYLE_LOCK = Lock()


@dataclass(frozen=True)
class Picture:
    """A plot as a PNG in base 64, with its words."""

    title: str
    caption: str
    png: str


def picture(title: str, caption: str, draw: Callable[[Axes], object]) -> Picture:
    """Draw on new axes, whatever style the caller's own plots have."""
    with _STYLE_LOCK, style.context("default"):
        figure, image = Figure(figsize=(5.2, 3.8), dpi=150), io.BytesIO()
        FigureCanvasAgg(figure)
        # Fixed margins line the plots up, and take half the time of a computed layout.
        draw(figure.add_axes((0.14, 0.13, 0.82, 0.78)))
        figure.savefig(image, format="png", metadata={"Software": None})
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
