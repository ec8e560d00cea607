"""Universal inference (UI) for normal rows: plain, localized (LUI) and compound (CUI).

Each divides by the largest null density: over all variances, over an interval for the row's own,
or over a confidence set of distributions.
"""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv
from sklearn.utils import check_scalar

from skcompound.evidence.bands import VarianceWatch, kl_band, ks_band
from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.likelihood_ratios import Numerator, log_likelihood_parts
from skcompound.evidence.localization import (
    DensityBound,
    Localization,
    localize,
    log_largest_kernel,
)
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.steps import EValueStep, fold_seed, hashed_folds
from skcompound.evidence.summary import Rows, Selection
from skcompound.evidence.variance_mixture import Strata, log_normal_kernel
from skcompound.evidence.variance_priors import is_fixed
from skcompound.exceptions import caution
from skcompound.guarantees.claims import INDEPENDENT, NORMAL_MODEL, SAME_ROWS, Claim, Setting
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blocks import apply_in_blocks, map_threads, one_blas_thread
from skcompound.numerics.linear_programs import PROGRAMS

# The midpoint that passes this test becomes a knot too, which quarters the error.
_MIDPOINT_ERROR = 0.008
_MOST_HALVINGS = 9

_BANDS = {"kl": kl_band, "ks": ks_band}


def check_delta(delta: float) -> None:
    """Refuse a chance of missing that is not strictly between 0 and 1."""
    if not isinstance(delta, Real) or not 0 < delta < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1; got {delta!r}.")


def log_ui_evalues(rows: Rows, numerator: Numerator, n_jobs: int | None = None) -> Floats:
    """Log of the numerator over the null density at its best variance (the paper's equation 11)."""
    return numerator.log_ratios(rows, lambda total, df, _: log_largest_kernel(total, df), n_jobs)


class UIEValues(PriorStep, EValueStep):
    """Universal inference (UI) e-values: the denominator is the largest null density.

    They are valid one by one if the priors are fixed or learned from independent rows. With the
    default variance prior, fitted to the same rows, that is not proven.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        For the numerator, as in :class:`ODPEValues`.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_, variance_prior_, strata_
        As in :class:`ODPEValues`.

    See Also
    --------
    CUIEValues : Gains by learning which variances are common.
    CrossFitEValues : Learns the priors from other rows.
    ui_evalues : For any family of distributions.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 11.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import FixedVariancePrior, UIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 10
    >>> evalues = UIEValues(variance_prior=FixedVariancePrior(1.0)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return log_ui_evalues(Rows.of(table), self._numerator, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", NORMAL_MODEL, one_by_one=True)
        return self._with_numerator(claim, setting)


def log_lui_gain(total: Floats, s2: Floats, df: float, miss: float) -> Floats:
    """Log of LUI (the paper's equation 12) over UI (equation 11).

    The interval for the variance is equal-tailed, and misses with probability `miss`.
    """
    low = s2 * (df / 2 / gammainccinv(df / 2, miss / 2))
    high = s2 * (df / 2 / max(gammaincinv(df / 2, miss / 2), 1e-150))
    worst = np.clip(total / (df + 1), low, high)
    return log_largest_kernel(total, df) - log_normal_kernel(total, df + 1, worst)


class LUIEValues(PriorStep, EValueStep):
    """Localized universal inference (LUI) e-values.

    The denominator is the largest null density over a chi-square interval for the row's variance.
    Each of the K transformed rows gets delta / K, so that all intervals hold together with
    probability 1 - delta. Pass the same `delta` to :class:`EBHSelector`. As for
    :class:`UIEValues`, the proof needs priors that are fixed or learned from independent rows.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        For the numerator, as in :class:`ODPEValues`.
    delta : float, default=0.01
        The chance that any interval misses.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_, variance_prior_, strata_
        As in :class:`ODPEValues`.

    See Also
    --------
    CUIEValues : Uses one confidence set for all rows, and usually finds more.
    CrossFitEValues : Learns the priors from other rows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 12 and Proposition 5.5.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import FixedVariancePrior, LUIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 10
    >>> evalues = LUIEValues(variance_prior=FixedVariancePrior(1.0)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1, delta=0.01))
    array([0, 1, 2])
    """

    def __init__(
        self,
        effect_prior: EffectPrior | None = None,
        variance_prior: Any = None,
        *,
        delta: float = 0.01,
        n_jobs: int | None = None,
    ) -> None:
        self.effect_prior = effect_prior
        self.variance_prior = variance_prior
        self.delta = delta
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        check_delta(self.delta)
        super()._fit(table)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        logs = log_ui_evalues(rows, self._numerator, self.n_jobs)
        for df, members in rows.strata(self.strata_):
            stratum = rows[members]
            logs[members] += log_lui_gain(stratum.total, stratum.s2, df, self.delta / len(rows))
        return logs

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", NORMAL_MODEL, risk=self.delta)
        return self._with_numerator(claim, setting)


@one_blas_thread()
def _knots(localization: Localization, totals: Floats) -> tuple[Floats, Floats]:
    """Totals on either side of each of these, in order, and the log bound at each."""
    bound = DensityBound(localization)
    # A fixed lattice, halved as needed, so that a row's value does not depend on the other rows.
    anchor, width = localization.band.points[0], 2 / np.sqrt(localization.df + 1)
    totals = np.sort(totals)
    first, last = np.log(totals[[0, -1]] / anchor) / width
    lattice = anchor * np.exp(width * np.arange(np.floor(first) - 1, np.floor(last) + 3))

    def holds_a_row(ends: Floats) -> Mask:
        return np.searchsorted(totals, ends[:, 1], "right") > np.searchsorted(totals, ends[:, 0])

    ends = np.column_stack([lattice[:-1], lattice[1:]])
    ends = ends[holds_a_row(ends)]
    knots = np.unique(ends)
    values = bound(knots)
    for _ in range(_MOST_HALVINGS):
        middles = np.sqrt(ends[:, 0]) * np.sqrt(ends[:, 1])
        found = bound(middles)
        bent = np.interp(middles, knots, values) - found > _MIDPOINT_ERROR
        places = np.searchsorted(knots, middles)
        knots, values = np.insert(knots, places, middles), np.insert(values, places, found)
        ends = np.column_stack([ends[:, 0], middles, middles, ends[:, 1]])[bent].reshape(-1, 2)
        ends = ends[holds_a_row(ends)]
        if not len(ends):
            break
    return knots, values


def log_cui_gain(total: Floats, localization: Localization) -> Floats:
    """Log of CUI (the paper's equation 13) over UI (equation 11) at each total, never too high."""
    if localization.empty or not len(total):
        return np.zeros(len(total))
    df = localization.df
    # Beyond the grid the true gain only grows, so the gain at its end is safe.
    total = np.clip(total, *((df + 1) * localization.grid[[0, -1]]))
    positions, values = _knots(localization, total)

    def gain(total: Floats) -> Floats:
        # The log denominator is convex in the total, so its chords lie above it.
        return np.maximum(log_largest_kernel(total, df) - np.interp(total, positions, values), 0)

    return apply_in_blocks(gain, total)


@dataclass(frozen=True, eq=False)
class Fold:
    """The numerator for a fold's rows, and their localization at each df."""

    numerator: Numerator
    localizations: dict[float, Localization]

    def without(self, dfs: list[float | None]) -> "Fold":
        """The same, but that rows at these df get t e-values."""
        strata = {df: each for df, each in self.numerator.strata.items() if df not in dfs}
        kept = {df: each for df, each in self.localizations.items() if df not in dfs}
        return Fold(Numerator(self.numerator.effect, strata), kept)

    def log_evalues(self, rows: Rows, n_jobs: int | None = None) -> Floats:
        """Log CUI e-values of the fold's rows."""
        logs = log_ui_evalues(rows, self.numerator, n_jobs)
        for df, members in rows.strata(self.localizations):
            logs[members] += log_cui_gain(rows[members].total, self.localizations[df])
        return logs


class CUIEValues(PriorStep, EValueStep):
    """Compound universal inference (CUI) e-values, which can hold in finite samples.

    `fit` learns a confidence set for the distribution of variances, which the paper calls the
    localization. `transform` divides each row's numerator by its largest null density over that
    set. With `cv`, or with fixed priors, these are compound e-values except with probability
    `delta`, for independent normal rows, on the rows that were fitted. :class:`EBHSelector` takes
    `delta` out of its alpha.

    To new rows whose variances differ from the fitted ones, `transform` gives the e-values of
    :class:`TTestEValues`, with a warning.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``. With `cv`, its scale is then 4, 6 or 9, whichever finds
        most in the other folds.
    variance_prior : variance prior, optional
        For the numerator, as in :class:`ODPEValues`.
    delta : float, default=0.001
        The chance that a confidence set misses the truth. Each fold, at each number of degrees
        of freedom (df), has a set of its own and an equal share of this.
    band : {"kl", "ks"}, default="kl"
        The confidence band for the sample variances: Kullback-Leibler (KL), which is narrow in the
        tails, or the paper's Kolmogorov-Smirnov (KS).
    band_points : int, optional
        Most sample variances at which the band is enforced: by default 40 for KL and 500 for KS.
    grid : int or array-like, optional
        How many variances the linear programs use, or the variances themselves. Giving the
        variances asserts, as the paper does, that every row's lies within their range. The default
        asserts nothing and does not depend on units.
    cv : int or None, default=2
        Number of folds. Each has its own confidence set and takes its priors from the others.
        Rows are split by a hash of their index, or of their position in an array. After an
        :class:`NPMLEVariancePrior` step, each fold learns that prior again, with the default
        settings; for other settings, pass it as `variance_prior` instead. None is the paper's
        form, which fits the priors to the tested rows and so has no proof unless they are fixed.
    random_state : int, RandomState or None, default=0
        Seed of that hash.
    solver : {"highs", "ecos"}, default="highs"
        The solver of the linear programs: the simplex method of HiGHS, or the much slower
        interior-point method of ECOS, through cvxpy.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    localization_ : Localization or None
        The largest localization, with its ``band``, ``delta``, ``grid`` and whether it is
        ``empty``. None if every row gets a t e-value.
    folds_ : list
        Each fold's ``numerator``, and its ``localizations`` by df.
    effect_prior_, variance_prior_, strata_
        With ``cv=None``, as in :class:`ODPEValues`.

    See Also
    --------
    ODPEValues : Finds more rows, with no proof in finite samples.
    UIEValues : The same numerator, with no confidence set.
    LocalizationDisplay : Draws the confidence set.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equations 13 and 20, Propositions 5.6 and 6.1,
    and Remark 6.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import CUIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 8
    >>> evalues = CUIEValues(cv=2, delta=0.01).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1, delta=0.01))
    array([0, 1, 2])
    """

    def __init__(
        self,
        effect_prior: EffectPrior | None = None,
        variance_prior: Any = None,
        *,
        delta: float = 0.001,
        band: str = "kl",
        band_points: int | None = None,
        grid: Any = None,
        cv: int | None = 2,
        random_state: Any = 0,
        solver: str = "highs",
        n_jobs: int | None = None,
    ) -> None:
        self.effect_prior = effect_prior
        self.variance_prior = variance_prior
        self.delta = delta
        self.band = band
        self.band_points = band_points
        self.grid = grid
        self.cv = cv
        self.random_state = random_state
        self.solver = solver
        self.n_jobs = n_jobs

    def _solver_jobs(self) -> int | None:
        # cvxpy is not safe in threads.
        return self.n_jobs if self.solver == "highs" else None

    def _members(self, table: pd.DataFrame) -> list[Selection]:
        if self.cv is None:
            return [slice(None)]
        ids, folds = getattr(self, "_split", (None, None))
        if folds is None or not table.index.identical(ids):
            folds = hashed_folds(table.index, self.cv, self._seed)
        return [np.flatnonzero(folds == fold) for fold in range(self.cv)]

    def _fit(self, table: pd.DataFrame) -> None:
        check_delta(self.delta)
        if self.band not in _BANDS:
            raise ValueError(f"band must be 'kl' or 'ks'; got {self.band!r}.")
        if self.solver not in PROGRAMS:
            raise ValueError(f"solver must be 'highs' or 'ecos'; got {self.solver!r}.")
        if self.band_points is not None:
            check_scalar(self.band_points, "band_points", Integral, min_val=2)
        self._seed = fold_seed(self.random_state)
        if self.cv is not None:
            # The fitted rows are usually the ones transformed, and hashing them again is slow.
            folds = hashed_folds(table.index, self.cv, self._seed)
            self._split = table.index, folds.astype(np.min_scalar_type(self.cv))
        rows = Rows.of(table)
        dfs, members = rows.borrowing_dfs(), self._members(table)
        if self.cv is None:
            super()._fit(table)
            strata = {df: self.strata_[df] for df in dfs if df in self.strata_}
            numerators = [Numerator(self.effect_prior_, strata)]
        else:
            known = self._known_strata(table, rows)
            # The default prior uses no cvxpy, which is not safe in threads.
            n_jobs = self.n_jobs if self.variance_prior is None else None
            numerators = map_threads(
                lambda fold: self._numerator_without(fold, rows, dfs, known), members, n_jobs
            )

        delta = self.delta / (max(len(dfs), 1) * len(members))
        self.folds_ = map_threads(
            lambda pair: self._fit_fold(rows[pair[0]], pair[1], delta),
            zip(members, numerators, strict=True),
            self._solver_jobs(),
        )
        self._watch = VarianceWatch(rows, {df for each in numerators for df in each.strata})
        every = [each for fold in self.folds_ for each in fold.localizations.values()]
        self.localization_ = max(every, key=lambda each: each.band.n_rows, default=None)
        self._contradicted = any(each.empty for each in every)
        if self._contradicted:
            caution(
                "No distribution on the grid of variances agrees with the sample variances, so the "
                "model of independent normal rows, or the grid, does not fit. The e-values fall "
                "back on universal inference's denominator, which finds fewer rows."
            )

    def _known_strata(self, table: pd.DataFrame, rows: Rows) -> Strata | None:
        """An earlier step's prior, if it is fixed. One fitted to all rows is learned again."""
        received = self._received
        if received is None or all(each.known for each in received.values()):
            return received
        default = self._fit_variances(table, rows)[1]
        if not all(df in default and default[df].is_close(each) for df, each in received.items()):
            caution(
                "With cv, each fold learns its variance prior again from the other folds. The "
                "settings of the earlier prior do not reach this step, so the folds use the "
                "defaults. To keep yours, drop that step and write "
                "CUIEValues(variance_prior=NPMLEVariancePrior(...), cv=2)."
            )
        return None

    def _numerator_without(
        self, fold: Selection, rows: Rows, dfs: list[float], known: Strata | None
    ) -> Numerator:
        rows, strata = rows[np.delete(np.arange(len(rows)), fold)], {}
        for df, members in rows.strata(dfs):
            if known is None:
                stratum = rows[members]
                strata.update(self._fit_variances(stratum.to_table(), stratum)[1])
            elif df in known:
                strata[df] = known[df]
        return Numerator(self._fit_effect(rows, strata, held_out=True), strata)

    def _fit_fold(self, rows: Rows, numerator: Numerator, delta: float) -> Fold:
        size, localizations = () if self.band_points is None else (self.band_points,), {}
        for df, members in rows.strata(numerator.strata):
            band = _BANDS[self.band](rows.s2[members], delta, *size)
            localizations[df] = localize(band, df, delta, self.grid, self.solver)
        return Fold(numerator, localizations)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows, logs = Rows.of(table), np.empty(len(table))
        inner_jobs = self.n_jobs if self.cv is None else None

        def fill(pair: tuple[Fold, Selection]) -> None:
            fold, members = pair
            logs[members] = fold.log_evalues(rows[members], inner_jobs)

        map_threads(fill, zip(self.folds_, self._members(table), strict=True), self._solver_jobs())
        return logs

    def _forget(self, dfs: list[float | None], rows: Rows) -> None:
        self.folds_ = [each.without(dfs) for each in self.folds_]

    def _likelihood_parts(self, table: pd.DataFrame) -> Floats:
        rows, parts = Rows.of(table), np.empty((2, len(table)))
        for fold, members in zip(self.folds_, self._members(table), strict=True):
            parts[:, members] = log_likelihood_parts(rows[members], fold.numerator)
        return parts

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", (*NORMAL_MODEL, INDEPENDENT, SAME_ROWS), risk=self.delta)
        if setting.frozen or setting.cross_fitted:
            return claim.unproven(
                "CUI holds only on the rows that it was fitted to, and frozen or wrapped it may "
                "be given others. Use CUIEValues(cv=2) directly."
            )
        if not (self.grid is None or isinstance(self.grid, Integral)):
            claim = claim.assuming("every variance lies within the range of the grid")
        if self.cv is not None:
            # The folds learn their own variance prior, unless it is fixed.
            earlier = setting.earlier_prior if is_fixed(setting.earlier_prior) else None
            setting = replace(setting, earlier_prior=earlier, cross_fitted=True)
        remedy = "With the default cv=2 it comes from other rows, and this is exact."
        claim = self._with_numerator(claim, setting, remedy)
        if getattr(self, "_contradicted", False):
            claim = claim.noting("The sample variances contradict these assumptions.")
        return claim
