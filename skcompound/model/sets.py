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
from skcompound.summary.table import Rows
from skcompound.summary.trend import fit_trend, null_log_variances

_MOST_CENTRING_ROWS = 50_000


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
    means -= values[np.searchsorted(rows, quiet)].mean(axis=0)
    # A set has no one count or level, so each sample weighs as it does on average.
    weights = np.atleast_2d(survey(fit.study, fit.noise).known).mean(axis=0)
    noise = replace(fit.noise, weights=weights, counts=None, by_level=None)
    return summarize(means, noise.row_model(fit.hypothesis.contrast))
