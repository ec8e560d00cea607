"""Likelihood ratios of a row's t statistic, and of the whole row under a prior on its variance.

The first is the baseline of the paper's section 7. The second has the numerator of its equation 21,
and each construction supplies its own denominator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri, stdtrit
from scipy.stats import t as student

from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.summary import Rows
from skcompound.evidence.variance_mixture import Strata, VarianceMixture, log_sample_variance_factor
from skcompound.numerics.arrays import LOG_SQRT_TWO_PI, Floats, log_sum_exp
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.numerics.interpolation import Table

# The rows at one df from which a table pays: for t e-values, and for the ratios of whole rows.
_CURVE_FROM, _TABLE_FROM = 20_000, 50_000
# The table of t e-values runs this far in asinh t.
_REACH = 8.0

# The log null kernel of totals, given their df and the variance prior at that df.
Denominator = Callable[[Floats, float, VarianceMixture], Floats]


def direct_log_t_evalues(
    t: Floats, df: Floats, effect: EffectPrior, n_jobs: int | None = None
) -> Floats:
    """Log t e-values of testable rows, by quadrature for each."""
    logs = np.empty(len(t))
    known = np.isinf(df)
    logs[known] = apply_in_blocks(effect.log_ratio, t[known], width=8)
    logs[~known] = apply_in_blocks(
        effect.log_t_ratio, t[~known], df[~known], width=64, n_jobs=n_jobs
    )
    return logs


def log_t_evalues(rows: Rows, effect: EffectPrior, n_jobs: int | None = None) -> Floats:
    """Log t e-values; from a table that errs low where many rows share a df."""

    def exact(df: float, x: Floats) -> Floats:
        return direct_log_t_evalues(np.sinh(x), np.full(len(x), df), effect)

    t, logs = rows.t, np.full(len(rows), np.nan)
    for df, members in rows.strata(rows.df_counts.index[rows.df_counts >= _CURVE_FROM]):
        curve = Table(partial(exact, df), (-_REACH, _REACH))
        logs[members] = apply_in_blocks(curve, np.arcsinh(t[members]), width=4, n_jobs=n_jobs)
    rest = np.flatnonzero(np.isnan(logs) & rows.testable)
    logs[rest] = direct_log_t_evalues(t[rest], rows.df[rest], effect, n_jobs)
    return logs


@dataclass(frozen=True, eq=False)
class Numerator:
    """The alternative: an effect prior, and a variance prior for each df that has one."""

    effect: EffectPrior
    strata: Strata

    def log_ratios(self, rows: Rows, denominator: Denominator, n_jobs: int | None = None) -> Floats:
        """Log likelihood ratios; t e-values for the rows that have no variance prior."""
        logs = np.full(len(rows), np.nan)
        for df, members in rows.strata(self.strata):
            ratio = StratumRatio(df, self.strata[df], self.effect, denominator, n_jobs)
            logs[members] = ratio(rows.z[members], rows.s2[members])
        rest = rows.outside(self.strata)
        logs[rest] = log_t_evalues(rows[rest], self.effect, n_jobs)
        return logs


@dataclass(frozen=True, eq=False)
class StratumRatio:
    """The log likelihood ratio as a function of z and s2, at one df."""

    df: float
    mixture: VarianceMixture
    effect: EffectPrior
    denominator: Denominator
    n_jobs: int | None = None

    def __call__(self, z: Floats, s2: Floats) -> Floats:
        """Evaluate directly, or for many rows from a table that errs low."""
        if len(z) < _TABLE_FROM:
            return self.direct(z, s2)
        surface = self._surface(int(np.clip(np.sqrt(len(z) / 6), 150, 700)))

        def look_up(z: Floats, s2: Floats) -> Floats:
            return surface(np.arcsinh(z / np.sqrt(s2)), np.log(s2))

        logs = apply_in_blocks(look_up, z, s2, width=4, n_jobs=self.n_jobs)
        rest = np.flatnonzero(np.isnan(logs))
        logs[rest] = self.direct(z[rest], s2[rest])
        return logs

    def direct(self, z: Floats, s2: Floats) -> Floats:
        """Evaluate the sums over the atoms."""
        alternative, log_density = self.effect.with_variances(self.mixture)
        sigma = np.sqrt(alternative.atoms)[:, None]

        def ratio(z: Floats, s2: Floats) -> Floats:
            terms = alternative.log_terms(self.df * s2, self.df) + log_density(z / sigma)
            terms += LOG_SQRT_TWO_PI - np.log(sigma)
            null = self.denominator(z**2 + self.df * s2, self.df, self.mixture)
            # Both logs are huge for a wild row; the last term keeps their rounding on the low side.
            return log_sum_exp(terms) - null - 2e-15 * np.abs(null)

        return apply_in_blocks(ratio, z, s2, width=2 * len(sigma), n_jobs=self.n_jobs)

    def _surface(self, n_cells: int) -> Table:
        """A table over (asinh t, log s2) that covers nearly all rows the prior expects."""
        reach = np.arcsinh(max(stdtrit(self.df, 0.999), 8))
        ends = np.searchsorted(np.cumsum(self.mixture.weights), [0.002, 0.998])
        low, high = np.log(self.mixture.atoms[ends] * chdtri(self.df, [0.999, 0.001]) / self.df)
        return Table(
            lambda x, y: self.direct(np.sinh(x) * np.exp(y / 2), np.exp(y)),
            (-reach, reach),
            (low, high),
            n_cells=n_cells,
        )


def average_null(total: Floats, df: float, mixture: VarianceMixture) -> Floats:
    """ODP's denominator in the paper's equation 21: the null kernel, averaged over variances."""
    return mixture.log_kernel(total, df + 1)


def log_odp_evalues(rows: Rows, numerator: Numerator, n_jobs: int | None = None) -> Floats:
    """Log of the paper's equation 22: the same variance prior above and below the line."""
    return numerator.log_ratios(rows, average_null, n_jobs)


def log_likelihood_parts(rows: Rows, numerator: Numerator) -> Floats:
    """Log null density and log likelihood ratio of each row, shape (2, n_rows).

    The density is that of (z, s2), or of t for a row that has no variance prior.
    """
    null = np.full(len(rows), np.nan)
    for df, members in rows.strata(numerator.strata):
        stratum = rows[members]
        null[members] = average_null(stratum.total, df, numerator.strata[df])
        null[members] += log_sample_variance_factor(stratum.s2, df) - LOG_SQRT_TWO_PI
    rest = rows.outside(numerator.strata)
    null[rest] = student.logpdf(rows[rest].t, rows.df[rest])
    return np.array([null, log_odp_evalues(rows, numerator)])
