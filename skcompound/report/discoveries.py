"""How many rows are found at each level, in each comparison and at each size, and where."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from skcompound.analysis.comparison import Comparison
from skcompound.analysis.planning import ENOUGH_POWER
from skcompound.evidence.steps import PValueStep
from skcompound.evidence.summary import COVARIATE_PREFIX
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.report.display import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Display,
    EstimatorDisplay,
    ResultDisplay,
)
from skcompound.report.labels import distinct, legend_text, shortened
from skcompound.report.volcano import E_VALUE, P_VALUE, pvalue_measure, pvalue_strength
from skcompound.selection.family_selector import FamilySelector
from skcompound.selection.learned import LearnedSelector
from skcompound.selection.learned_order import EffectProfile
from skcompound.selection.selectors import BHSelector, EBHSelector

_MOST_NUMBERED = 14
_NAMES = {"total": "total variation", "level": "average"}


class ThresholdDisplay(EstimatorDisplay):
    """Where a selector's list of discoveries ends, and why.

    For e-BH and BH, this is the ranked evidence with the threshold at each rank: the discoveries
    are all rows up to the last that reaches it. For :class:`StepwiseSelector` and
    :class:`PermutationSelector`, it is the q-value against the number of rows found, which also
    shows how many another alpha would find.

    Parameters
    ----------
    evidence : ndarray of shape (n_rows,)
        log10 e or minus log10 p of each row in the family; NaN if it was not tested.
    discovery : ndarray of bool, shape (n_rows,)
        Which rows were found.
    level : float
        The level that the selector ran at.
    from_pvalues : bool, default=False
        Which of the two the evidence is.
    from_qvalues : bool, default=False
        The evidence is neither, but the q-values themselves.

    See Also
    --------
    VolcanoDisplay : Shows the evidence against the estimates.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import StepwiseSelector, ThresholdDisplay
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50] += 4
    >>> selector = StepwiseSelector(alpha=0.05).fit(X)
    >>> display = ThresholdDisplay.from_estimator(selector, X)
    >>> display.level, int(display.discovery.sum()) == selector.n_discoveries_
    (0.05, True)
    """

    def __init__(
        self,
        evidence: Floats,
        discovery: Mask,
        level: float,
        *,
        from_pvalues: bool = False,
        from_qvalues: bool = False,
    ) -> None:
        self.evidence = evidence
        self.discovery = discovery
        self.level = level
        self.from_pvalues = from_pvalues
        self.from_qvalues = from_qvalues
        self._measure = P_VALUE if from_pvalues else E_VALUE

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        *earlier, (selector, X) = stages
        if isinstance(selector, FamilySelector):
            qvalues = selector._apply(X).qvalues
            return cls(qvalues, qvalues <= selector.alpha, selector.alpha, from_qvalues=True)
        if not isinstance(selector, EBHSelector | BHSelector):
            raise ValueError(
                "A threshold plot needs a StepwiseSelector, a PermutationSelector, an EBHSelector "
                "or a BHSelector as the last step."
            )
        found = selector.predict(X)
        values = np.asarray(X, dtype=float).reshape(len(found), -1)
        values = (values / values.shape[1]).sum(axis=1)
        if selector.missing == "drop":
            found, values = found[~np.isnan(values)], values[~np.isnan(values)]
        level = selector._level(len(values))
        if isinstance(selector, BHSelector):
            display = cls(pvalue_strength(values), found, level, from_pvalues=True)
            if earlier and isinstance(source := earlier[-1][0], PValueStep):
                display._measure = pvalue_measure(source)
            return display
        with np.errstate(divide="ignore"):
            return cls(np.log10(values), found, level)

    def _draw(self, ax: Axes) -> None:
        (self._draw_qvalues if self.from_qvalues else self._draw_ranks)(ax)

    def _draw_qvalues(self, ax: Axes) -> None:
        # Rows with the same q-value are found together.
        levels, counts = np.unique(self.evidence[self.evidence < 1], return_counts=True)
        found, size = np.cumsum(counts), int(self.discovery.sum())
        ax.step(
            np.append(0, found),
            np.append(levels[:1], levels) if len(found) else [1],
            color=BLUE,
            label="q-value",
        )
        ax.axhline(self.level, color=GREY, ls="--", lw=1, label=f"alpha = {self.level:.3g}")
        if size:
            last = self.evidence[self.discovery].max()
            ax.plot(size, last, "o", color=ORANGE, label=f"discoveries ({size:,})", clip_on=False)
        # With nothing near alpha, show how far off the first rows are.
        top = min(1.0, max(3 * self.level, 1.3 * levels.min(initial=1)))
        width = 1.05 * max(counts[levels <= top].sum(), 10)
        ax.set(xlim=(0, width), ylim=(0, top), xlabel="Number of rows found")
        ax.set_ylabel("Smallest alpha that finds them")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:,.0f}")

    def _draw_ranks(self, ax: Axes) -> None:
        size = len(self.evidence)
        order = np.argsort(-self.evidence)
        ranks = np.unique(np.geomspace(1, size, 3000).round()).astype(np.intp)
        evidence, found = self.evidence[order[ranks - 1]], self.discovery[order[ranks - 1]]
        threshold = np.log10(size / (self.level * ranks))
        procedure = "BH" if self.from_pvalues else "e-BH"
        ax.plot(
            ranks, threshold, color=BLUE, lw=1, label=f"{procedure} threshold at {self.level:.3g}"
        )
        ax.plot(ranks[~found], evidence[~found], ".", ms=3, color=GREY, label="not found")
        label = f"discoveries ({self.discovery.sum():,})"
        ax.plot(ranks[found], evidence[found], ".", ms=4, color=ORANGE, label=label)
        # Far above the threshold, the height no longer matters.
        top = np.clip(np.nanmax(evidence, initial=0), threshold[0], 3 * threshold[0])
        ax.set(xscale="log", xlabel="Rank", ylabel=self._measure, ylim=(-0.2, top + 0.5))


class OverlapDisplay(Display):
    """For each two comparisons, how many rows both found.

    Above the diagonal are those that move the same way, and below it those that move opposite ways.
    A row that one finds and another does not need not differ between them: test an interaction.

    Parameters
    ----------
    counts : ndarray of shape (n_comparisons, n_comparisons)
        The shared discoveries, with each comparison's own number on the diagonal.
    names : sequence of str
        The comparisons.
    opposite : ndarray of shape (n_comparisons, n_comparisons), optional
        How many of the shared ones are up in one and down in the other.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import OverlapDisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 9))
    >>> X[:30, 3:] += 9
    >>> sheet = pd.DataFrame({"g": list("aaabbbccc")})
    >>> result = discover(X, sheet, compare=[("g", "b", "a"), ("g", "c", "a")])
    >>> bool(OverlapDisplay.from_result(result).counts[0, 1] >= 30)
    True
    """

    def __init__(
        self, counts: Integers, names: Sequence[str], opposite: Integers | None = None
    ) -> None:
        self.counts = counts
        self.opposite = opposite
        self.names = names

    @classmethod
    def from_result(cls, result: Any, *, ax: Axes | None = None) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            Of several comparisons.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        OverlapDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._of(result._run.parts).plot(ax)

    @classmethod
    def _of(cls, parts: Sequence[Comparison]) -> Self:
        if len(parts) < 2:
            raise ValueError("An overlap needs a result with at least two comparisons.")
        found = np.array([part.table["discovery"].to_numpy() for part in parts], dtype=float)
        up, down = (
            np.array([part.table["direction"] == way for part in parts], dtype=float)
            for way in ("up", "down")
        )
        counts, opposite = (
            each.astype(np.intp) for each in (found @ found.T, up @ down.T + down @ up.T)
        )
        return cls(counts, [part.name for part in parts], opposite)

    def _draw(self, ax: Axes) -> None:
        sizes, places = np.diag(self.counts), range(len(self.names))
        counts = self.counts
        if self.opposite is not None:
            counts = np.triu(counts - self.opposite) - np.tril(self.opposite)
        shares = counts / np.maximum(np.minimum.outer(sizes, sizes), 1)
        image = ax.imshow(shares, "RdBu", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
        bar = ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02, ticks=[-1, -0.5, 0, 0.5, 1])
        bar.set_ticklabels(["1", "0.5", "0", "0.5", "1"], fontsize=8)
        bar.set_label("Share of the shorter list: opposite ways, same way", fontsize=8)
        font: dict[str, Any] = {"fontsize": 8 if len(sizes) < 8 else 6, "parse_math": False}
        for (row, column), count in (
            np.ndenumerate(abs(counts)) if len(sizes) <= _MOST_NUMBERED else ()
        ):
            colour = "white" if abs(shares[row, column]) > 0.55 else "black"
            ax.text(column, row, f"{count:,}", font, ha="center", va="center", color=colour)
        names = distinct(self.names, 20)
        ax.set_xticks(places, names, rotation=30, ha="right", **font)
        ax.set_yticks(places, names, **font)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)


class EffectChanceDisplay(EstimatorDisplay, ResultDisplay):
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
    def _of(cls, part: Comparison) -> Self:
        return cls._from_stages(iter([(part.estimator, None)]))

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        for step, _ in stages:
            if isinstance(step, LearnedSelector):
                return cls(list(step.profiles_.values()))
        raise ValueError(
            "Only the method 'learned', or LearnedSelector, learns where effects are likely."
        )

    def _draw(self, ax: Axes) -> None:
        for at, profile in enumerate(self.profiles):
            name = _NAMES.get(profile.name) or profile.name.removeprefix(COVARIATE_PREFIX)
            label, colour = legend_text(shortened(name, 18)), COLOURS[at % len(COLOURS)]
            ax.plot(profile.ranks, profile.chances, ".-", color=colour, label=label)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.set(xlim=(-0.02, 1.02), xlabel="Rank of the row, from lowest to highest")
        ax.set(ylim=(0, 1.02), ylabel="Learned chance of an effect")


class PowerDisplay(Display):
    """The power of a planned study against its size, with a line at 80%.

    Parameters
    ----------
    plan : DataFrame
        From :meth:`FittedStudy.plan`, with the columns ``size`` and ``power``.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import PowerDisplay, fit_study
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> pilot = fit_study(X, pd.DataFrame({"g": list("aaabbb")}), design="g")
    >>> plan = pilot.plan(compare=("g", "b", "a"), effect=2, sizes=[3, 5, 10])
    >>> PowerDisplay.from_plan(plan).ax_.get_xlabel()
    'Samples a group'
    """

    def __init__(self, plan: pd.DataFrame) -> None:
        self.plan = plan

    @classmethod
    def from_plan(cls, plan: pd.DataFrame, *, ax: Axes | None = None) -> Self:
        """Draw the plot for a plan.

        Parameters
        ----------
        plan : DataFrame
            From :meth:`FittedStudy.plan`.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        PowerDisplay
            With ``plan``, ``ax_`` and ``figure_``.
        """
        return cls(plan).plot(ax)

    def _draw(self, ax: Axes) -> None:
        ax.plot(self.plan["size"], self.plan["power"], "o-", color=BLUE, clip_on=False)
        ax.axhline(ENOUGH_POWER, color=GREY, ls="--", lw=1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.set(ylim=(0, 1), ylabel="Power: real effects that are found")
        ax.set_xlabel(self.plan.attrs.get("unit", "size").capitalize())
        ax.set_title(self.plan.attrs.get("goal", ""), fontsize="medium")
