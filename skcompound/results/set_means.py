"""Turn each set of rows into one new row, and fit it as the others were."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.model.fit import MatrixFit
from skcompound.model.frames import values_of
from skcompound.model.summarize import summarize
from skcompound.model.unevenness import survey
from skcompound.numerics.arrays import Mask
from skcompound.pvalues.t import table_pvalues
from skcompound.summary.margin import Margin
from skcompound.summary.table import Rows
from skcompound.summary.trend import fit_trend, null_log_variances

_MOST_CENTRING_ROWS, _FEWEST_FOR_A_TYPICAL_SET = 50_000, 20
# In a row's standard errors: the bias from a tenth of the rows whose effects are too weak to find.
_LARGEST_BIAS = 0.25


def complete_rows(fit: MatrixFit) -> Mask:
    """The rows with no missing value."""
    return fit.study.n_missing == 0


def set_summary(fit: MatrixFit, members: Any, usable: Mask, unchanged: Mask) -> pd.DataFrame:
    """The summary table of the sets' mean rows. `members` is sparse, with a line for each set."""
    # The trend of the totals does not use the labels.
    logs = np.where(usable, null_log_variances(Rows.of(fit.summary, f_tests=True)), np.nan)
    scales = fit_trend(fit.summary, log_variances=logs).factors(fit.summary)
    # A mean of many rows magnifies any bias of the normalisation, so each sample is centred on the
    # rows that show no effect.
    quiet = np.flatnonzero(unchanged if unchanged.sum() >= 0.05 * usable.sum() else usable)
    quiet = quiet[:: len(quiet) // _MOST_CENTRING_ROWS + 1]
    rows = np.union1d(members.indices, quiet)
    values = values_of(fit.study, rows, weighted_counts=fit.noise.counts is not None)
    values /= scales[rows, None]
    means = members[:, rows] @ values / np.diff(members.indptr)[:, None]
    background = values[np.searchsorted(rows, quiet)]
    means -= background.mean(axis=0)
    # A set has no one count or level, so each sample weighs as it does on average.
    weights = np.atleast_2d(survey(fit.study, fit.noise).known).mean(axis=0)
    noise = replace(fit.noise, weights=weights, counts=None, by_level=None)
    model = noise.row_model(fit.hypothesis.contrast)
    if len(means) < _FEWEST_FOR_A_TYPICAL_SET:
        return summarize(means, model)
    # Effects too weak to find bias that centre, which shifts every idle set alike. If most sets
    # agree with the median one, zero may lie anywhere between the two, so take the nearest point.
    design = noise.design
    estimator = np.atleast_2d(fit.hypothesis.contrast) @ np.linalg.pinv(design)
    estimates, as_samples = means @ estimator.T, np.linalg.pinv(estimator).T
    limit = _LARGEST_BIAS * (background @ estimator.T).std(axis=0)
    typical = np.clip(np.median(estimates, axis=0), -limit, limit)
    pvalues = table_pvalues(summarize(means - typical @ as_samples, model), Margin())
    if 2 * np.mean(pvalues > 0.5) >= 0.5:
        means -= np.clip(estimates, np.minimum(typical, 0), np.maximum(typical, 0)) @ as_samples
    return summarize(means, model)
