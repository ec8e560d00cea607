import numpy as np
from numpy.testing import assert_allclose

from skcompound.preprocess.normalization import median_offsets, quantile_normalized

OFFSETS = np.array([0.5, -0.3, 0.1, -0.6, 0.0, 0.3])


def intensities():
    rng = np.random.default_rng(0)
    return rng.normal(20, 2, (5000, 1)) + rng.normal(0, 0.2, (5000, 6)) + OFFSETS


def test_median_ignores_effects_of_one_sign():
    values = intensities()
    values[:1500, 3:] += 1
    assert_allclose(median_offsets(values), OFFSETS, atol=0.02)


def test_median_ignores_which_rows_a_sample_lacks():
    values = intensities()
    values[values.mean(axis=1) < 20, 0] = np.nan
    assert np.nanmedian(values[:, 0]) - np.median(values[:, 1:]) > 1.5
    assert_allclose(median_offsets(values), OFFSETS, atol=0.02)


def test_quantile_by_hand():
    values = np.array([[5, 4, 30], [2, 1, np.nan], [3, 4, 10.0]])
    # Sorted, the samples are (2, 3, 5), (1, 4, 4) and, stretched, (10, 20, 30).
    expected = [[13, 11, 13], [13 / 3, 13 / 3, np.nan], [9, 11, 13 / 3]]
    assert_allclose(quantile_normalized(values), expected)
