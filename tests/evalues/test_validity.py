"""Null means by quadrature: the e-values are too heavy-tailed to simulate."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from skcompound import (
    CLTEValues,
    CUIEValues,
    DiscreteEffect,
    FixedVariancePrior,
    HeavyTailedEffect,
    JointPrior,
    LUIEValues,
    NormalEffect,
    ODPEValues,
    PointEffect,
    SumOfSquaresEValues,
    TTestEValues,
    UIEValues,
)
from tests.simulation import null_table, table

# The rows of a quadrature are nothing like the fitted ones.
pytestmark = pytest.mark.filterwarnings("ignore:The step was given rows whose variances differ")
ATOMS, DF = np.array([0.5, 2.0]), 4
ROWS = null_table(np.random.default_rng(0), np.tile(ATOMS, 2000), DF)
PRIORS = [
    PointEffect(4, "greater"),
    DiscreteEffect([2, 6]),
    NormalEffect(3, "less"),
    HeavyTailedEffect(),
]


def null_mean(step, atoms=ATOMS, delta=0.0):
    """Mean e-value under the null, averaged over the variances; on a grid in asinh z and log s2."""
    x, y = np.meshgrid(np.linspace(-9, 9, 361), np.linspace(-12, 5.5, 120))
    z, s2 = np.sinh(x).ravel(), np.exp(y).ravel()
    variance = atoms[:, None]
    density = stats.norm.logpdf(z, scale=np.sqrt(variance))
    density += stats.gamma.logpdf(s2, DF / 2, scale=2 * variance / DF)
    # LUI only promises a mean on the event that the row's interval covers its variance.
    low, high = stats.chi2.interval(1 - delta / len(z), DF)
    density[(DF * s2 < low * variance) | (DF * s2 > high * variance)] = -np.inf
    log_area = np.log(np.cosh(x).ravel() * s2 * (18 / 360) * (17.5 / 119) / len(atoms))
    return np.exp(logsumexp(density + log_area + step.score_samples(table(z, s2, DF))))


@pytest.mark.parametrize("prior", [*PRIORS, JointPrior([3, -4], [1, 3])], ids=repr)
def test_odp_with_the_true_variances_has_mean_one(prior):
    assert null_mean(ODPEValues(prior, FixedVariancePrior(ATOMS)).fit(ROWS)) == pytest.approx(
        1, abs=2e-4
    )


def test_odp_with_the_npmle_has_mean_near_one():
    assert null_mean(ODPEValues(PointEffect(2)).fit(ROWS)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("df", [1, 4, 50])
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_t_has_mean_one(prior, df):
    x = np.linspace(-25, 25, 5001)
    data = table(np.sinh(x), 1.0, df)
    logs = TTestEValues(prior).fit(data).score_samples(data) + stats.t.logpdf(np.sinh(x), df)
    assert np.exp(logs) @ np.cosh(x) * 0.01 == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize("prior", [PointEffect(1), HeavyTailedEffect()], ids=repr)
@pytest.mark.parametrize("band", ["kl", "ks"])
def test_cui_lies_between_ui_and_one(band, prior):
    cui = null_mean(CUIEValues(prior, band=band, band_points=40).fit(ROWS))
    assert 1.5 * null_mean(UIEValues(prior).fit(ROWS)) < cui <= 1


@pytest.mark.parametrize("variance", [0.1, 1.0, 10.0])
def test_ui_and_lui_are_valid_at_every_variance(variance):
    priors, atom = (PointEffect(1), FixedVariancePrior(1)), np.array([variance])
    ui = null_mean(UIEValues(*priors).fit(ROWS), atom)
    assert 0 < ui <= 1
    assert 0.99 * ui < null_mean(LUIEValues(*priors).fit(ROWS), atom, delta=0.01) <= 1


def test_asymptotic_evalues_need_no_normality():
    rng = np.random.default_rng(0)
    for step, shape in (
        (CLTEValues(PointEffect(1)), (20_000, 200)),
        (CLTEValues(PointEffect(1), normalization="sd"), (20_000, 200)),
        (SumOfSquaresEValues(), (100_000, 2)),
    ):
        X = rng.uniform(-1, 1, shape) * rng.uniform(1, 2, (shape[0], 1))
        assert step.fit_transform(X).mean() == pytest.approx(1, abs=0.025)
