"""Likelihood ratios whose numerator mixes over effects and variances.

The numerator is that of the paper's equation 21. Each construction supplies its own denominator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri, stdtrit

from skcompound.evalues.t import log_t_evalues
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.numerics.interpolation import Surface
from skcompound.numerics.logs import LOG_SQRT_TWO_PI, log_sum_exp
from skcompound.priors.effect import EffectPrior
from skcompound.priors.mixture import Strata, VarianceMixture
from skcompound.summary.table import Rows

_TABLE_FROM = 50_000
# With this many atoms, rows are put in order of s2 and each block skips the atoms far from it.
_PRUNE_FROM = 32
# The skipped atoms must add less than exp(-_MARGIN) of the sum, or else the row uses more.
_MARGIN = 20.0

# The log null kernel of totals, given their df and the variance prior at that df.
Denominator = Callable[[Floats, float, VarianceMixture], Floats]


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
        logs = apply_in_blocks(
            lambda z, s2: surface(np.arcsinh(z / np.sqrt(s2)), np.log(s2)),
            z,
            s2,
            width=4,
            n_jobs=self.n_jobs,
        )
        rest = np.flatnonzero(np.isnan(logs))
        logs[rest] = self.direct(z[rest], s2[rest])
        return logs

    def direct(self, z: Floats, s2: Floats) -> Floats:
        """Evaluate the sums over the atoms."""
        alternative, log_density = self.effect.with_variances(self.mixture)
        n_atoms = len(alternative.atoms)

        def over(atoms: VarianceMixture, z: Floats, s2: Floats) -> Floats:
            sigma = np.sqrt(atoms.atoms)[:, None]
            terms = atoms.log_terms(self.df * s2, self.df) + log_density(z / sigma)
            terms += LOG_SQRT_TWO_PI - np.log(sigma)
            return log_sum_exp(terms)

        def over_near_atoms(z: Floats, s2: Floats, trailing: float = 36.0) -> Floats:
            near, log_rest = alternative.near(self.df * s2, self.df, trailing)
            logs = over(near, z, s2)
            doubtful = logs < log_rest + _MARGIN
            if doubtful.any() and len(near.atoms) < n_atoms:
                logs[doubtful] = over_near_atoms(z[doubtful], s2[doubtful], 2 * trailing)
            return logs

        # A joint prior's density is tied to its own atoms, so none can be left out.
        pruned = n_atoms >= _PRUNE_FROM and alternative is self.mixture
        numerator = over_near_atoms if pruned else partial(over, alternative)

        def ratio(z: Floats, s2: Floats) -> Floats:
            null = self.denominator(z**2 + self.df * s2, self.df, self.mixture)
            # Both logs are huge for a wild row; the last term keeps their rounding on the low side.
            return numerator(z, s2) - null - 2e-15 * np.abs(null)

        if not pruned:
            return apply_in_blocks(ratio, z, s2, width=2 * n_atoms, n_jobs=self.n_jobs)
        order, logs = np.argsort(s2), np.empty(len(z))
        logs[order] = apply_in_blocks(
            ratio, z[order], s2[order], width=_PRUNE_FROM, n_jobs=self.n_jobs
        )
        return logs

    def _surface(self, n_cells: int) -> Surface:
        """A table over (asinh t, log s2) that covers nearly all rows the prior expects."""
        reach = np.arcsinh(max(stdtrit(self.df, 0.999), 8))
        ends = np.searchsorted(np.cumsum(self.mixture.weights), [0.002, 0.998])
        low, high = np.log(self.mixture.atoms[ends] * chdtri(self.df, [0.999, 0.001]) / self.df)
        return Surface(
            lambda x, y: self.direct(np.sinh(x) * np.exp(y / 2), np.exp(y)),
            (-reach, reach),
            (low, high),
            n_cells,
        )
