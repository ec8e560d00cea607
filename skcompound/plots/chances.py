"""Where the learned rule expects effects."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from skcompound.plots.display import COLOURS, EstimatorDisplay
from skcompound.plots.labels import shortened
from skcompound.plots.layout import one_comparison
from skcompound.selection.effect_profile import EffectProfile
from skcompound.selection.learned_selector import LearnedSelector
from skcompound.summary.table import COVARIATE_PREFIX

_NAMES = {"total": "total variation", "level": "average"}
_NOT_LEARNED = "Only the method 'learned', or LearnedSelector, learns where effects are likely."


class EffectChanceDisplay(EstimatorDisplay):
    """The learned chance that a row has an effect, along each column that the rule used.

    The chances only put the rows in order, and have no guarantee of their own.

    Parameters
    ----------
    profiles : sequence
        The values of a :class:`LearnedSelector`'s ``profiles_``.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import EffectChanceDisplay, LearnedSelector
    >>> X = np.random.default_rng(0).normal(size=(2000, 6))
    >>> X[:200] += 3
    >>> (total,) = EffectChanceDisplay.from_estimator(LearnedSelector().fit(X), X).profiles
    >>> bool(total.chances[-1] > 0.9)
    True
    """

    def __init__(self, profiles: Sequence[EffectProfile]) -> None:
        self.profiles = profiles

    @classmethod
    def from_result(
        cls, result: Any, *, comparison: str | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            From :func:`discover`, with ``method="learned"``.
        comparison : str, optional
            Which one, if there are several.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        EffectChanceDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        if not (profiles := one_comparison(result, comparison).details):
            raise ValueError(_NOT_LEARNED)
        return cls(profiles).plot(ax)

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        for step, _ in stages:
            if isinstance(step, LearnedSelector):
                return cls(list(step.profiles_.values()))
        raise ValueError(_NOT_LEARNED)

    def _draw(self, ax: Axes) -> None:
        for at, profile in enumerate(self.profiles):
            name = _NAMES.get(profile.name) or profile.name.removeprefix(COVARIATE_PREFIX)
            # A legend reads dollar signs as mathematics, and drops a name that starts with "_".
            label = " " + shortened(name, 18).replace("$", r"\$")
            colour = COLOURS[at % len(COLOURS)]
            ax.plot(profile.ranks, profile.chances, ".-", color=colour, label=label)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.set(xlim=(-0.02, 1.02), xlabel="Rank of the row, from lowest to highest")
        ax.set(ylim=(0, 1.02), ylabel="Learned chance of an effect")
