"""The scale-invariant e-value: the likelihood ratio of a row's t statistic.

The paper uses it as the baseline of its section 7.
"""

import numpy as np

from skcompound.claims import NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.numerics.interpolation import Curve
from skcompound.priors.effect import EffectPrior
from skcompound.summary.table import Rows

T_EVALUES = Claim("e-values", "exact", NORMAL_MODEL, survives=(TREND,))

_CURVE_FROM = 20_000
_REACH = 8.0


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
    t, logs = rows.t, np.full(len(rows), np.nan)
    for df, members in rows.strata(rows.df_counts.index[rows.df_counts >= _CURVE_FROM]):
        logs[members] = _look_up(t[members], df, effect, n_jobs)
    rest = np.flatnonzero(np.isnan(logs) & rows.testable)
    logs[rest] = direct_log_t_evalues(t[rest], rows.df[rest], effect, n_jobs)
    return logs


def _look_up(t: Floats, df: float, effect: EffectPrior, n_jobs: int | None) -> Floats:
    curve = Curve(
        lambda x: direct_log_t_evalues(np.sinh(x), np.full(len(x), df), effect), -_REACH, _REACH
    )
    return apply_in_blocks(lambda block: curve(np.arcsinh(block)), t, width=4, n_jobs=n_jobs)
