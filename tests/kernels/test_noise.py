"""The laws behind the weights and the checks, against simulations and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound.evidence.least_squares import PooledContrast
from skcompound.model.counts import counting_variance
from skcompound.model.hidden_factors import calibration
from skcompound.model.noise import pooled_law
from skcompound.model.welch_checks import welch_inflation


def test_a_weight_for_each_value_matches_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    design = np.c_[np.repeat(np.eye(5), 3, axis=0), np.tile(np.eye(3)[:, 1:], (5, 1))]
    values, weights = rng.normal(size=(6, 15)), rng.uniform(0.1, 2, (6, 15))
    samples, contrasts = rng.uniform(0.5, 2, 15), np.eye(7)[5:]
    values[::2, 4] = np.nan
    t, f = PooledContrast(design, contrasts[0], contrasts, sample_weights=samples)(values, weights)
    for row, y in enumerate(values):
        model = sm.WLS(y, design, weights[row] * samples, missing="drop").fit()
        assert_allclose([t["estimate"][row], t["std_error"][row]], [model.params[5], model.bse[5]])
        assert_allclose(
            (f["estimate"] / f["std_error"])[row] ** 2 / 2, model.f_test(contrasts).fvalue
        )


@pytest.mark.parametrize("mean", [2, 10, 100, 5000])
def test_counting_variance(mean):
    expected = np.log2(np.random.default_rng(4).poisson(mean, 200_000) + 0.5).var()
    assert counting_variance(np.log2([mean])) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("size", [8, 70])
def test_the_calibration_is_that_of_a_regression_on_rows(size):
    rng, eigenvalues, ratios = np.random.default_rng(3), 1 / np.arange(1, size + 1), []
    rows = np.diag(np.sqrt(eigenvalues))
    for _ in range(400):
        z, *others = (rows @ np.linalg.qr(rng.normal(size=(size, size))).Q).T
        left, singular, _ = np.linalg.svd(np.transpose(others), full_matrices=False)
        slopes, (error,) = np.linalg.lstsq(left[:, :2] * singular[:2], z)[:2]
        ratios.append(error / (1 + slopes @ slopes) / np.mean(singular[2:] ** 2))
    assert calibration(eigenvalues, 2) == pytest.approx(np.mean(ratios), rel=0.04)


def test_the_law_of_two_groups_is_satterthwaites():
    design = np.repeat(np.eye(2), [3, 5], axis=0)
    factor, q, df = pooled_law(design, np.array([1.0, -1]), np.repeat([4.0, 1], [3, 5]))
    pooled = (2 * 4 + 4 * 1) / 6
    assert_allclose(factor, (4 / 3 + 1 / 5) / (pooled * (1 / 3 + 1 / 5)))
    assert_allclose([q, df], [1, (2 * 4 + 4 * 1) ** 2 / (2 * 4**2 + 4 * 1**2)])


def test_the_law_has_the_moments_of_simulated_sums_of_squares():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.repeat(np.eye(3), [2, 4, 5], axis=0), rng.normal(size=11)])
    variances = np.repeat([6.0, 1, 2], [2, 4, 5])
    values = (rng.normal(size=(400_000, 11)) * np.sqrt(variances)).T
    within = np.linalg.lstsq(design, values)[1]
    between = np.linalg.lstsq(np.column_stack([np.ones(11), design[:, 3]]), values)[1] - within
    found = pooled_law(design, np.array([[1.0, -1, 0, 0], [1, 0, -1, 0]]), variances)
    dfs = [2 * each.mean() ** 2 / each.var() for each in (between, within)]
    assert_allclose(found, [between.mean() / 2 / (within.mean() / 7), *dfs], rtol=0.02)


def test_the_inflation_of_welchs_test_is_that_of_a_simulation():
    rng = np.random.default_rng(6)
    small, large = 2 * rng.normal(size=(400_000, 4)), rng.normal(size=(400_000, 16))
    pvalues = stats.ttest_ind(small, large, axis=1, equal_var=False).pvalue
    assert welch_inflation(4, 16, 4, 1e-3) == pytest.approx(
        np.mean(pvalues < 1e-3) / 1e-3, rel=0.08
    )
