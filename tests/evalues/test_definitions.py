"""Each construction against the reference values, or its formula on the replicates themselves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import (
    CLTEValues,
    CUIEValues,
    DiscreteEffect,
    FixedVariancePrior,
    JointPrior,
    LUIEValues,
    NPMLEVariancePrior,
    ODPEValues,
    PointEffect,
    SumOfSquaresEValues,
    TTestEValues,
    UIEValues,
)
from tests.simulation import replicates

GRID = np.geomspace(1e-3, 1e3, 600)
PAPER = PointEffect(4, "greater"), NPMLEVariancePrior(GRID)
X = replicates(n_rows=40, n_real=10, xi=9)
KNOWN = FixedVariancePrior([0.7, 1.6])


@pytest.fixture
def small_case(shared):
    reference = pd.read_csv(shared / "reference/small_case.csv")

    def errors(step, column):
        data = reference.iloc[:, :5]
        return step.fit(data).score_samples(data) - reference[column]

    return errors


def test_reference_odp_ui_and_t(small_case, shared):
    # With only 500 rows, ODP takes an estimated prior only if it is given as the truth.
    prior = NPMLEVariancePrior(GRID).fit(
        pd.read_csv(shared / "reference/small_case.csv").iloc[:, :5]
    )
    fixed = FixedVariancePrior(prior.atoms_, prior.weights_)
    assert small_case(ODPEValues(PAPER[0], fixed), "log_odp").abs().max() < 1e-3
    assert small_case(UIEValues(*PAPER), "log_ui").abs().max() < 1e-3
    assert small_case(TTestEValues(PAPER[0]), "log_t").abs().max() < 1e-5


@pytest.mark.parametrize("grid", [GRID, None])
def test_reference_cui(small_case, grid):
    assert (
        small_case(CUIEValues(*PAPER, band="ks", grid=grid, delta=0.01, cv=None), "log_cui")
        .between(-0.05, 1e-3)
        .all()
    )


def density(xi, variance):
    sigma = np.sqrt(np.reshape(variance, (-1, 1)))
    return stats.norm.pdf(X, xi * sigma / np.sqrt(5), sigma).prod(axis=1)


def evalues(step):
    return step.fit_transform(X).ravel()


def test_joint_prior():
    prior = JointPrior([3, -5, 8], [2.0, 0.4, 1.0], [1, 2, 1])
    numerator = (density(3, 2) + 2 * density(-5, 0.4) + density(8, 1)) / 4
    null = (density(0, 0.7) + density(0, 1.6)) / 2
    assert_allclose(evalues(ODPEValues(prior, KNOWN)), numerator / null)


def test_lui_takes_the_worst_variance_in_a_bonferroni_interval():
    data = replicates(n_rows=40, n=30, n_real=10, xi=20)
    squares = 29 * data.var(axis=1, ddof=1)
    ends = squares / stats.chi2.isf([[0.1 / 80], [1 - 0.1 / 80]], 29)
    sigma = np.sqrt(np.geomspace(*ends, 3000))[:, :, None]
    null = stats.norm.logpdf(data, 0, sigma).sum(axis=2).max(axis=0)
    expected = stats.norm.logpdf(data, 20 / np.sqrt(30)).sum(axis=1) - null
    priors = PointEffect(20, "greater"), FixedVariancePrior(1)
    found = LUIEValues(*priors, delta=0.1).fit(data).score_samples(data)
    assert_allclose(found, expected, atol=1e-5)
    assert (found > UIEValues(*priors).fit(data).score_samples(data) + 1).any()


@pytest.mark.parametrize("normalization", ["rms", "sd"])
def test_clt(normalization):
    spread = np.sqrt((X**2).mean(axis=1)) if normalization == "rms" else X.std(axis=1, ddof=1)
    statistic = np.sqrt(5) * X.mean(axis=1) / spread
    for prior, sizes in (
        (PointEffect(2, "greater"), [2]),
        (PointEffect(2), [2, -2]),
        (DiscreteEffect([1, 3], alternative="less"), [-1, -3]),
    ):
        expected = np.mean([np.exp(size * statistic - size**2 / 2) for size in sizes], axis=0)
        assert_allclose(evalues(CLTEValues(prior, normalization=normalization)), expected)


def test_sum_of_squares():
    expected = (X**2).mean(axis=1) / X.var(axis=1, ddof=1).mean()
    assert_allclose(evalues(SumOfSquaresEValues()), expected)


def test_score_is_the_likelihood_up_to_a_term_free_of_the_priors():
    def likelihood(atoms):
        null = np.mean([density(0, each) for each in atoms], axis=0)
        real = np.mean([density(8, each) for each in atoms], axis=0)
        shares = np.linspace(0, 1, 4001)[:, None]
        return np.log((1 - shares) * null + shares * real).mean(axis=1).max()

    def score(atoms):
        return UIEValues(PointEffect(8, "greater"), FixedVariancePrior(atoms)).fit(X).score(X)

    expected = likelihood([0.7, 1.6]) - likelihood([3.0])
    assert score([0.7, 1.6]) - score([3.0]) == pytest.approx(expected, abs=1e-5)
