import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound import odp_evalues


def test_the_null_means_sum_to_k_though_some_exceed_one():
    x, step = np.linspace(-30, 30, 1200, retstep=True)
    nulls = [stats.norm(0, 1), stats.norm(0, 1), stats.t(4)]
    evalues = odp_evalues(x, nulls * 400, stats.norm([-3, 3], 1))
    means = [evalues @ null.pdf(x) * step for null in nulls]
    assert sum(means) == pytest.approx(3, abs=1e-9)
    assert means[2] > 1.5


def test_discrete_null_means_sum_to_k():
    counts, rates = np.arange(100), np.linspace(0.5, 20, 100)
    evalues = odp_evalues(counts, stats.poisson(rates), stats.binom(60, 0.5))
    assert np.sum(stats.poisson.pmf(counts, rates[:, None]) @ evalues) == pytest.approx(100)


def test_every_way_to_give_the_distributions_agrees():
    x, scales = np.array([0.3, -2, 4]), np.array([1.0, 2, 3])
    expected = stats.norm.pdf(x, 3) / stats.norm.pdf(x[:, None], 0, scales).mean(axis=1)
    forms = [stats.norm(0, scales), [stats.norm(0, s) for s in scales], stats.Normal(sigma=scales)]
    for null in forms:
        assert_allclose(odp_evalues(x, null, stats.norm(3)), expected)


def test_observations_with_several_dimensions():
    x = np.array([[1.0, 2.0], [0.0, np.nan], [-1.0, 0.5]])
    null, alternative = stats.multivariate_normal([0, 0]), stats.multivariate_normal([1, 1])
    assert_allclose(odp_evalues(x, null, alternative, log=True), x.sum(axis=1) - 1)


def test_extreme_observations():
    assert odp_evalues([1e4], stats.norm(), stats.norm(1), log=True) == pytest.approx(9999.5)
    evalues = odp_evalues([0.2, 1.2, 9, np.nan], stats.uniform(), stats.uniform(0.5))
    assert_array_equal(evalues, [0, np.inf, 0, np.nan])


@pytest.mark.parametrize(
    ("x", "null", "cause"),
    [
        ([1, 2, 3], stats.norm(0, [1, 2]), "one for each of the 3"),
        ([1], stats.poisson(1), "both discrete"),
        ([1], stats.norm(0, -1), "Check its parameters"),
        ([1], "norm", "logpdf"),
        ([1, np.inf], stats.norm(), "position 1 is infinite"),
    ],
)
def test_bad_input(x, null, cause):
    with pytest.raises(ValueError, match=cause):
        odp_evalues(x, null, stats.norm(3))
