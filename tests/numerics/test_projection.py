"""Rows with gaps are fitted as accurately as by an orthogonal factorisation of each."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcompound import LinearContrast


def gapped(n_samples, share, level):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(n_samples), np.arange(n_samples) % 2, rng.normal(size=(n_samples, 3))]
    values = rng.normal(size=(400, n_samples))
    values[rng.random(values.shape) < share] = np.nan
    return design, values[np.isfinite(values).sum(axis=1) > 6] + level


@pytest.mark.parametrize("level", [0, 1e8])
@pytest.mark.parametrize(("n_samples", "share"), [(200, 0.02), (200, 0.001), (12, 0.3)])
def test_gaps_lose_no_digits(n_samples, share, level):
    design, values = gapped(n_samples, share, level)
    found = LinearContrast(design, 1).fit_transform(values)
    for row, y in enumerate(values):
        seen = np.isfinite(y)
        fit, [squares], *_ = np.linalg.lstsq(design[seen], y[seen] - level)
        error = np.sqrt(squares / (seen.sum() - 5)) * np.linalg.norm(
            np.linalg.pinv(design[seen])[1]
        )
        assert_allclose(
            [found["estimate"][row], found["std_error"][row]],
            [fit[1], error],
            atol=1e-12 + 1e-14 * level * max(error, 1),
        )


@pytest.mark.filterwarnings("ignore:.*unlogged intensities")
@pytest.mark.parametrize(("n_samples", "share"), [(200, 0.02), (40, 0.05), (12, 0.3)])
def test_a_constant_row_with_gaps_has_no_variance(n_samples, share):
    design, values = gapped(n_samples, share, 0)
    levels = np.random.default_rng(1).lognormal(0, 5, (len(values), 1))
    found = LinearContrast(design, 1, as_is=True).fit_transform(values * 0 + levels)
    assert np.nanmax(found["std_error"]) == 0
