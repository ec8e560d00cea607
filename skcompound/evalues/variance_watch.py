"""Notice when a step is given rows whose variances are unlike those that it was fitted to."""

from collections.abc import Iterable, Iterator

from skcompound.claims import Claim
from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats
from skcompound.priors.bands import misfits
from skcompound.priors.drift import VarianceQuantiles
from skcompound.priors.mixture import Strata
from skcompound.summary.table import Rows

_PROBLEM = "The step was given rows whose variances differ from those that it was fitted to."
_REFIT = "Fit to the rows that you test: use fit_predict(X), or fit_transform(X)."


class VarianceWatch:
    """What a step remembers of the fitted rows' variances, for a denominator that rests on them.

    Parameters
    ----------
    rows : Rows
        The fitted rows.
    dfs : iterable of float, or None
        The df to watch, each by itself. None watches all rows together.
    known : dict, optional
        From df to a distribution that is given as the truth. New rows are held to it, and not to
        the fitted rows.

    Attributes
    ----------
    has_fired : bool
        Whether any rows since `fit` differed. It is kept here because scikit-learn forbids
        `transform` to set an attribute of the step itself. It changes no e-value.
    """

    def __init__(
        self, rows: Rows, dfs: Iterable[float] | None, known: Strata | None = None
    ) -> None:
        self.dfs = None if dfs is None else list(dfs)
        self.known = known or {}
        self.fitted = {df: VarianceQuantiles.of(s2) for df, s2 in self._groups(rows)}
        self.has_fired = False

    def check(self, rows: Rows) -> None:
        """Warn if these rows' variances differ, and remember it."""
        differing = [df for df, s2 in self._groups(rows) if self._differs(df, s2)]
        if not differing:
            return
        self.has_fired = True
        remedy = _REFIT
        if differing[0] in self.known:
            remedy = "The fixed variance prior does not fit them; use NPMLEVariancePrior and refit."
        caution(f"{_PROBLEM} The false discovery rate may be far above alpha. {remedy}")

    def _groups(self, rows: Rows) -> Iterator[tuple[float | None, Floats]]:
        if self.dfs is not None:
            yield from ((df, rows.s2[members]) for df, members in rows.strata(self.dfs))
        elif rows.testable.any():
            yield None, rows.s2[rows.testable]

    def _differs(self, df: float | None, s2: Floats) -> bool:
        fitted = self.fitted.get(df)
        if df is not None and df in self.known:
            # `fit` has already judged its own rows.
            is_new = fitted is None or not fitted.are_those_of(s2)
            return is_new and misfits(self.known[df], s2, df)
        return fitted is not None and fitted.differ_from(s2, len(self.fitted))


def unless_fired(step: object, claim: Claim) -> Claim:
    """The claim, or none if the step has been given rows whose variances differ."""
    watch = getattr(step, "_watch", None)
    if watch is not None and watch.has_fired:
        return claim.weakened("unproven", f"{_PROBLEM} {_REFIT}")
    return claim
