"""The optimal discovery procedure (ODP): its e-values, and its p-values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, stdtr

from skcompound.evidence.bands import VarianceWatch, misfits
from skcompound.evidence.effect_priors import JointPrior
from skcompound.evidence.likelihood_ratios import StratumRatio, average_null, log_odp_evalues
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.steps import EValueStep, PValueStep
from skcompound.evidence.summary import MIN_STRATUM_ROWS, Rows
from skcompound.evidence.t_tests import t_pvalues
from skcompound.evidence.variance_priors import LOOSEST_GAP, NPMLEVariancePrior, is_fixed
from skcompound.exceptions import caution
from skcompound.guarantees.claims import (
    INDEPENDENT,
    KNOWN_VARIANCES,
    NORMAL_MODEL,
    SAME_ROWS,
    SETTLES,
    Claim,
    Finding,
    Setting,
)
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks

_MANY_ROWS = "the number of rows grows without limit at each df, and df is 2 or more"
_BOUNDED_VARIANCES = "the true and the estimated variances stay between fixed positive bounds"
# No input gives z / sigma above 1e140, so a cut-off at 1e150 changes no number that is computed.
_NO_REAL_BOUND = (
    "The theorem needs a largest possible effect, and this effect prior has one in name only "
    "(1e150 standard errors), so the limit says nothing about any real number of rows. The "
    "methods 'stepwise' and 'cui' hold in finite samples."
)
_OWN_VARIANCES = "The rows cannot share a variance prior, so they have t e-values."
_RISK = (
    "so the false discovery rate may exceed alpha. The methods 'stepwise' (StepwiseSelector) and "
    "'cui' (CUIEValues with cv=2) hold in finite samples."
)

# The quadrature leaves out totals this improbable, and no p-value is smaller.
_FLOOR = 1e-30
# Only variances that span dozens of orders of magnitude need more cells, and those get merged.
_MOST_CELLS = 4000
# Merged cells can err either way, by less than this factor.
_MERGING_ALLOWANCE = 1.005


class PlugInStep(PriorStep):
    """A step that takes its variance prior for the truth, and so checks it."""

    _trusted_df = 3
    _watch: VarianceWatch | None

    def _fit(self, table: pd.DataFrame) -> None:
        super()._fit(table)
        rows = Rows.of(table)
        sizes = rows.df_counts
        untrusted = [
            df
            for df, mixture in self.strata_.items()
            if not mixture.known and (sizes.get(df, 0) < MIN_STRATUM_ROWS or df < self._trusted_df)
        ]
        self._findings = [
            Finding(
                "variance prior",
                f"An estimated variance prior needs {MIN_STRATUM_ROWS:,} rows and df of "
                f"{self._trusted_df} to be trusted, and here are {sizes[df]:,} rows with "
                f"df = {df:g}.",
                "",
                left="exact",
            ).repaired("So each of them is tested on its own variance.")
            for df in untrusted
            if df in sizes
        ]
        if untrusted:
            self._forget([*untrusted], rows)
            self.effect_prior_ = self._fit_effect(rows, self.strata_)
        known = {df: mixture for df, mixture in self.strata_.items() if mixture.known}
        self._watch, self.misfit_ = VarianceWatch(rows, self.strata_, known), False
        for df, members in rows.strata(self.strata_):
            if misfits(self.strata_[df], rows.s2[members], df):
                self.misfit_ = True
                text = (
                    f"The variance prior does not fit the sample variances at df = {df:g}, {_RISK}"
                )
                self._findings.append(Finding("variance prior", text, ""))
                caution(text)

    def _forget(self, dfs: list[float | None], rows: Rows) -> None:
        self.strata_ = {df: each for df, each in self.strata_.items() if df not in dfs}

    def _if_prior_fits(self, claim: Claim) -> Claim:
        if getattr(self, "misfit_", False):
            return claim.unproven("The variance prior does not fit the sample variances.")
        return claim


class ODPEValues(PlugInStep, EValueStep):
    """E-values of the optimal discovery procedure (ODP), with an estimated variance prior.

    A row's e-value is its density averaged over effects and variances, divided by its null density
    averaged over variances. With :class:`NPMLEVariancePrior` they are compound e-values only in the
    limit of many rows, for independent normal rows with 2 or more degrees of freedom (df). That
    theorem needs a largest possible effect. The default effect prior has one in name only, so with
    it the limit says nothing about any real number of rows.

    Below 1,000 rows or df 3 an estimated prior cannot be trusted, so the rows get the e-values of
    :class:`TTestEValues`. `transform` gives those, with a warning, to new rows whose variances
    differ from the fitted ones.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        By default the one whose posterior columns are in X, or else ``NPMLEVariancePrior()``.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_ : effect prior
        The prior in use.
    variance_prior_ : variance prior or None
        The fitted prior; None if it came from an earlier step.
    strata_ : dict
        From df to the ``atoms`` and ``weights`` in use. Rows at other df get t e-values.
    misfit_ : bool
        Whether the sample variances reject the variance prior at level 1e-4.

    See Also
    --------
    CUIEValues : Holds in finite samples, and finds fewer rows.
    ODPPValues : Tail probabilities of the same statistic.
    odp_evalues : For any known distributions.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equations 21 to 23 and Theorem 6.3.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import ODPEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 5))
    >>> X[:3] += 5
    >>> np.flatnonzero(ebh(ODPEValues().fit_transform(X).ravel(), alpha=0.1))
    array([0, 1, 2])
    """

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return log_odp_evalues(Rows.of(table), self._numerator, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        prior = self._prior_in(setting)
        if not getattr(self, "strata_", True) and not self._learns_effect:
            claim = Claim("e-values", "exact", NORMAL_MODEL, reasons=(_OWN_VARIANCES,))
            return self._if_effect_is_ours(claim)
        if is_fixed(prior):
            claim = Claim("e-values", "exact", (*NORMAL_MODEL, KNOWN_VARIANCES))
            if setting.cross_fitted:
                claim = claim.assuming("that prior also holds within each fold")
            return self._if_prior_fits(self._with_numerator(claim, setting))

        return self._if_prior_fits(self._if_effect_is_ours(self._in_the_limit(prior, setting)))

    def _in_the_limit(self, prior: Any, setting: Setting) -> Claim:
        """What the paper's Theorem 6.3 gives."""
        assumptions = (*NORMAL_MODEL, INDEPENDENT, SAME_ROWS, _MANY_ROWS, _BOUNDED_VARIANCES)
        claim = Claim("e-values", "asymptotic", assumptions, survives_tuning=True)
        if setting.frozen or setting.cross_fitted or type(prior) is not NPMLEVariancePrior:
            return claim.unproven(
                "ODP's theorem needs the maximum-likelihood variance prior of the very rows that "
                "are tested."
            )
        if isinstance(self.effect_prior, JointPrior):
            return claim.unproven("ODP's theorem does not cover a joint prior.")
        # A prior that came as posterior columns has left its gaps with the earlier step.
        fitted = getattr(getattr(self, "variance_prior_", None) or prior, "strata_", {})
        if any(each.optimality_gap > LOOSEST_GAP for each in fitted.values()):
            return claim.unproven("The variance prior stopped short of its maximum likelihood.")
        if prior.grid is not None:
            claim = claim.assuming("the variance prior's grid is fine, and covers the variances")
        if self._learns_effect:
            claim = claim.assuming(SETTLES)
        return claim if self._bounds_effect else claim.weakened("asymptotic", _NO_REAL_BOUND)


def _total_edges(ratio: StratumRatio) -> Floats:
    """Edges of cells that divide the law of the total."""
    count, atoms = ratio.df + 1, ratio.mixture.atoms
    step = min(0.01, 0.15 / np.sqrt(count))
    low, far, high = np.rint(np.log(chdtri(count, [1 - 1e-6, 1e-3, _FLOOR])) / step)
    centres = np.rint(np.log(atoms / atoms[0]) / step)[:, None]
    # The density falls steeply only in each atom's upper tail; elsewhere wider cells do.
    wide = int(np.clip(0.15 / np.sqrt(count) / step, 1, 3))
    lattice = np.union1d(
        (centres + np.arange(low, far)) // wide * wide, centres + np.arange(far, high + 2)
    )
    return atoms[0] * np.exp(step * lattice)


def _merged(edges: Floats, ratio: StratumRatio) -> Floats:
    """Fewer edges, left where the null density or the total itself has changed by some amount."""
    count, logs = ratio.df + 1, np.log(edges)
    density = average_null(edges, ratio.df, ratio.mixture) + count / 2 * logs
    change = np.abs(np.diff(density)) + np.sqrt(count) * np.diff(logs)
    # At few df the statistic levels off in t, so its tail probability turns sharply with the total.
    change *= max(1, (4 / ratio.df) ** 1.5)
    first = np.unique(np.append(0, np.cumsum(change)) // 0.4, return_index=True)[1]
    # A cell that is already wide, such as one between two distant atoms, joins no other.
    return edges[np.unique(np.r_[first, np.flatnonzero(change > 0.2), len(edges) - 1])]


def _cell_probabilities(edges: Floats, ratio: StratumRatio) -> Floats:
    count, mixture = ratio.df + 1, ratio.mixture
    squares = edges / mixture.atoms[:, None]
    # The tail probability is slow to compute, and most are 0 or 1 when variances lie far apart.
    least, most = chdtri(count, [1 - 1e-16, 1e-60])
    between, survival = (squares > least) & (squares < most), (squares <= least).astype(float)
    survival[between] = chdtrc(count, squares[between])
    survival = mixture.weights @ survival
    survival[0] = 1
    return np.maximum(-np.diff(survival), 0)


def null_tail(ratio: StratumRatio) -> Callable[[Floats], Floats]:
    """The function from a log ODP statistic to its tail probability.

    Under the average null, the total and t are independent. At a fixed total the statistic is
    convex in z, so it exceeds a threshold in at most two tails of t.
    """
    df = ratio.df
    edges, allowance = _total_edges(ratio), 1.0
    if len(edges) > _MOST_CELLS:
        edges, allowance = _merged(edges, ratio), _MERGING_ALLOWANCE
    totals = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
    weights = allowance * _cell_probabilities(edges, ratio)
    # Roughly the normal scores of t, out to the floor, and closer together near zero.
    normal = np.sinh(np.linspace(-1, 1, 161) * np.arcsinh(np.sqrt(-2 * np.log(_FLOOR))))
    t = np.sign(normal) * np.sqrt(df * np.expm1(normal**2 / df))
    s2 = totals[:, None] / (df + t**2)
    # The denominator is needed once for each total, not once for each t.
    numerator = replace(ratio, denominator=lambda total, *_: np.zeros(len(total)))
    statistics = numerator.direct((t * np.sqrt(s2)).ravel(), s2.ravel()).reshape(s2.shape)
    statistics -= average_null(totals, df, ratio.mixture)[:, None]
    log_upper = np.log(np.maximum(stdtr(df, -t), 1e-300))
    log_lower = log_upper[::-1]

    rises = np.sinh(np.linspace(0, np.arcsinh(np.sqrt(np.ptp(statistics))), 1000)) ** 2
    thresholds = statistics.min() + rises
    tail = np.full(len(thresholds), _FLOOR)
    for weight, row in zip(weights, statistics, strict=True):
        bottom = row.argmin()
        right, left = np.maximum.accumulate(row[bottom:]), np.maximum.accumulate(row[bottom::-1])
        tail += weight * np.exp(np.interp(thresholds, right, log_upper[bottom:]))
        tail += weight * np.exp(np.interp(thresholds, left, log_lower[bottom::-1]))
    log_tail = np.minimum(np.log(tail), 0)
    return lambda statistic: np.exp(np.interp(statistic, thresholds, log_tail))


class ODPPValues(PlugInStep, PValueStep):
    """Tail probabilities of the optimal discovery (ODP) statistic under the fitted null.

    They are compound p-values if the variance prior is the truth. With an estimated prior nothing
    is proven. Calibrated, they kept the false discovery rate in simulations from 1,000 rows and 4
    degrees of freedom, and below that the rows get t p-values. With the plain Benjamini-Hochberg
    procedure they do not keep it.
    New rows whose variances differ from the fitted ones get t p-values, with a warning.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        As in :class:`ODPEValues`.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_, variance_prior_, strata_, misfit_
        As in :class:`ODPEValues`. Rows with no variance prior get t p-values.

    See Also
    --------
    ODPEValues : The statistic itself.
    Calibrator : Turns these into e-values.
    RotationPValues : Compound p-values that hold in finite samples.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import ODPPValues
    >>> X = np.random.default_rng(0).normal(size=(2000, 5))
    >>> X[:3] += 5
    >>> np.flatnonzero(ODPPValues().fit_transform(X) < 1e-6)
    array([0, 1, 2])
    """

    _trusted_df = 4

    def _transform(self, table: pd.DataFrame) -> Floats:
        rows, strata = Rows.of(table), self._suited_to(table).strata_
        pvalues = np.full(len(rows), np.nan)
        for df, members in rows.strata(strata):
            ratio = StratumRatio(df, strata[df], self.effect_prior_, average_null, self.n_jobs)
            statistics = ratio(rows.z[members], rows.s2[members])
            pvalues[members] = apply_in_blocks(null_tail(ratio), statistics, n_jobs=self.n_jobs)
        rest = rows.outside(strata)
        pvalues[rest] = t_pvalues(rows[rest], self.effect_prior_.side(), self.n_jobs)
        return pvalues[:, None]

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("p-values", "exact", (*NORMAL_MODEL, KNOWN_VARIANCES))
        if is_fixed(self._prior_in(setting)) and not self._learns_effect:
            claim = claim.weakened("approximate", "The p-values come from a numerical quadrature.")
            return self._if_prior_fits(self._if_effect_is_ours(claim))
        return claim.unproven(
            "No theorem covers ODP p-values with estimated priors. Calibrated, they kept the "
            "false discovery rate in simulations from 1,000 rows and df 4."
        )
