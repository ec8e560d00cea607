"""Tail probabilities of the ODP statistic under the fitted average null."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, chdtri, stdtr

from skcompound.claims import Claim
from skcompound.evalues.odp import average_null
from skcompound.evalues.plug_in_step import PlugInStep
from skcompound.evalues.ratio import StratumRatio
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.priors.variance import is_fixed
from skcompound.pvalues.step import PValueStep
from skcompound.pvalues.t import t_pvalues
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows

# The quadrature leaves out totals this improbable, and no p-value is smaller.
_FLOOR = 1e-30


def _total_nodes(ratio: StratumRatio) -> tuple[Floats, Floats]:
    """Midpoints and probabilities of cells that divide the law of the total."""
    count, atoms = ratio.df + 1, ratio.mixture.atoms
    step = min(0.01, 0.15 / np.sqrt(count))
    low, far, high = np.rint(np.log(chdtri(count, [1 - 1e-6, 1e-3, _FLOOR])) / step)
    centres = np.rint(np.log(atoms / atoms[0]) / step)[:, None]
    # The density falls steeply only in each atom's upper tail; elsewhere wider cells do.
    wide = int(np.clip(0.15 / np.sqrt(count) / step, 1, 3))
    lattice = np.union1d(
        (centres + np.arange(low, far)) // wide * wide, centres + np.arange(far, high + 2)
    )
    edges = atoms[0] * np.exp(step * lattice)
    survival = ratio.mixture.weights @ chdtrc(count, edges / atoms[:, None])
    survival[0] = 1
    return np.sqrt(edges[1:] * edges[:-1]), np.maximum(-np.diff(survival), 0)


def null_tail(ratio: StratumRatio) -> Callable[[Floats], Floats]:
    """The function from a log ODP statistic to its tail probability.

    Under the average null, the total and t are independent. At a fixed total the statistic is
    convex in z, so it exceeds a threshold in at most two tails of t.
    """
    df = ratio.df
    totals, weights = _total_nodes(ratio)
    # Roughly the normal scores of t, out to the floor, and closer together near zero.
    normal = np.sinh(np.linspace(-1, 1, 161) * np.arcsinh(np.sqrt(-2 * np.log(_FLOOR))))
    t = np.sign(normal) * np.sqrt(df * np.expm1(normal**2 / df))
    s2 = totals[:, None] / (df + t**2)
    statistics = ratio.direct((t * np.sqrt(s2)).ravel(), s2.ravel()).reshape(s2.shape)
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
    """Tail probabilities of the ODP statistic under the fitted average null.

    They are compound p-values if the variance prior is the truth. With an estimated prior nothing
    is proven. Calibrated, they kept the FDR in simulations from 1,000 rows and df 4, and `fit`
    warns below that; with plain BH they do not keep it.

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
    """

    _trusted_df = 4

    def _pvalues(self, rows: Rows) -> Floats:
        pvalues = np.full(len(rows), np.nan)
        for df, members in rows.strata(self.strata_):
            ratio = StratumRatio(
                df, self.strata_[df], self.effect_prior_, average_null, self.n_jobs
            )
            statistics = ratio(rows.z[members], rows.s2[members])
            pvalues[members] = apply_in_blocks(null_tail(ratio), statistics, n_jobs=self.n_jobs)
        rest = rows.outside(self.strata_)
        pvalues[rest] = t_pvalues(rows[rest], self.effect_prior_.side(), self.n_jobs)
        return pvalues

    def _claim(self, setting: Setting) -> Claim:
        claim = self._if_variances_are_known("p-values")
        if is_fixed(self._prior_in(setting)) and not self._learns_effect:
            claim = claim.weakened("approximate", "The p-values come from a numerical quadrature.")
            return self._if_prior_fits(claim)
        return claim.weakened(
            "unproven",
            "No theorem covers ODP p-values with estimated priors. Calibrated, they kept the "
            "FDR in "
            "simulations from 1,000 rows and df 4.",
        )
