"""Names beside points, placed so that none covers another."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font

from skcompound.numerics.arrays import Floats, Mask

_LONGEST = 22
# In points. A name any further than the first is joined to its point by a line.
_DISTANCES = np.repeat([4.0, 12.0, 22.0, 36.0], 8)
_SIDES = np.tile([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)], (4, 1))


def shortened(text: str, longest: int = _LONGEST) -> str:
    """One line that keeps both ends, since either may be what tells two names apart."""
    font, text = get_font(findfont(FontProperties())), _middle_cut(text, longest)
    # The tables spell out any name that the font cannot.
    return "".join(each if font.get_char_index(ord(each)) else "?" for each in text)


def _middle_cut(text: str, longest: int) -> str:
    text, half = " ".join(text.split()), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def distinct(
    names: Sequence[str], longest: int = _LONGEST, *, any_letter: bool = False
) -> list[str]:
    """The names shortened, but so that those which differ still do."""
    cut = _middle_cut if any_letter else shortened
    alike = defaultdict(list)
    for name in dict.fromkeys(names):
        alike[cut(name, longest)].append(name)
    shown: dict[str, str] = {}
    for short, group in alike.items():
        # They differ in the middle, so the part from just before there is shown.
        differ = (at for at, each in enumerate(zip(*group, strict=False)) if len(set(each)) > 1)
        start = max(next(differ, 0) - 4, 0)
        parts = [
            cut("…" * bool(start) + name[start:][: longest - 2] + "…", longest) for name in group
        ]
        if len(set(parts)) < len(group):
            parts = [f"{short} ({at})" for at in range(1, len(group) + 1)]
        shown |= zip(group, parts if len(group) > 1 else [short], strict=True)
    return [shown[name] for name in names]


def legend_text(name: str) -> str:
    """A legend reads dollar signs as mathematics, and drops a name that starts with "_"."""
    return " " + name.replace("$", r"\$")


def label_points(ax: Axes, x: Floats, y: Floats, names: Sequence[str]) -> None:
    """Name the points in turn, and skip those that there is no room for.

    Call this last: the places depend on the limits and the size of the axes.
    """
    ax.autoscale_view()
    ax.set_autoscale_on(False)
    if (figure := ax.figure.figure).get_layout_engine() is not None:
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    unit = figure.dpi / 72
    points = ax.transData.transform(np.column_stack([x, y]))
    dots = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    others = ax.transData.transform(np.vstack([np.empty((0, 2)), *dots]))
    frame = ax.get_window_extent().get_points()
    steps = _SIDES / np.linalg.norm(_SIDES, axis=1, keepdims=True) * _DISTANCES[:, None]
    taken, kept_clear = np.empty((0, 2, 2)), points

    for point, place, name in zip(points, zip(x, y, strict=True), distinct(names), strict=True):
        if not np.isfinite(point).all():
            continue
        text = ax.annotate(
            name,
            place,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            parse_math=False,
            in_layout=False,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.3},
        )
        half = np.array(text.get_window_extent().size) / 2 + unit
        ends = point + steps * unit
        centres = ends + _SIDES * half
        boxes = np.stack([centres - half, centres + half], axis=1)
        leaders = point + np.linspace(0.2, 1, 8)[:, None, None] * (ends - point)
        free = (boxes[:, 0] >= frame[0]).all(axis=1) & (boxes[:, 1] <= frame[1]).all(axis=1)
        free &= ~_holds(boxes + np.array([[-2], [2]]) * unit, kept_clear).any(axis=1)
        apart = (boxes[:, None, 0] >= taken[:, 1]) | (boxes[:, None, 1] <= taken[:, 0])
        free &= np.all(np.any(apart, axis=2), axis=1)
        free &= ~np.any([_holds(taken, each).any(axis=0) for each in leaders], axis=0)
        if not free.any():
            text.remove()
            continue
        near = others[(np.abs(others - point) < 2 * half + _DISTANCES[-1] * unit).all(axis=1)]
        cost = _DISTANCES + 8 * np.sqrt(_holds(boxes, near).sum(axis=1))
        best = np.where(free, cost, np.inf).argmin()
        text.xyann = tuple((centres[best] - point) / unit)
        taken = np.vstack([taken, boxes[[best]]])
        if _DISTANCES[best] > _DISTANCES[0]:
            line = ax.transData.inverted().transform([point, ends[best]])
            ax.plot(*line.T, color="#4d5863", lw=0.5)
            kept_clear = np.vstack([kept_clear, leaders[:, best]])


def _holds(boxes: Floats, points: Floats) -> Mask:
    """For each box and each point, whether the point is inside."""
    return np.asarray(((boxes[:, :1] <= points) & (points <= boxes[:, 1:])).all(axis=2))
