import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skcompound import (
    DiscreteEffect,
    HeavyTailedEffect,
    JointPrior,
    NormalEffect,
    NPMLEEffect,
    ODPEValues,
    PointEffect,
    TTestEValues,
)
from tests.simulation import null_table, replicates, table

SIDES = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}
SIZE_DENSITIES = {
    NormalEffect: lambda size: stats.halfnorm.pdf(size, scale=3),
    HeavyTailedEffect: lambda size: stats.t.pdf(np.log(size), 3, np.log(3), 0.25) / size,
}


def mixed(kind, side, density):
    """The average of `density` over the prior, by the trapezoidal rule in log size."""
    logs = np.linspace(-30, 8, 6000)
    size = np.exp(logs)[:, None]
    weight = SIZE_DENSITIES[kind](size) * size
    at_zero = (
        stats.t.cdf(-30, 3, np.log(3), 0.25) * density(0.0) if kind is HeavyTailedEffect else 0
    )
    parts = [
        integrate.trapezoid(weight * density(sign * size), logs, axis=0) for sign in SIDES[side]
    ]
    return np.mean(parts, axis=0) + at_zero


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("kind", SIZE_DENSITIES)
def test_density_of_the_standardised_estimate(kind, side):
    u = np.array([-25, -6, -1.3, 0, 0.4, 3, 9.9, 10.1, 30])
    expected = mixed(kind, side, lambda xi: stats.norm.pdf(u - xi))
    assert_allclose(kind(3, side).log_density(u), np.log(expected), atol=1e-4)


@pytest.mark.parametrize("df", [1, 4.5, 60, 5000])
@pytest.mark.parametrize(
    "prior",
    [
        PointEffect(4, "greater"),
        DiscreteEffect([1, 30], [3, 1]),
        NormalEffect(3),
        NormalEffect(3, "less"),
        HeavyTailedEffect(),
        HeavyTailedEffect(2, "greater"),
    ],
    ids=repr,
)
def test_t_evalue_is_a_ratio_of_densities_of_t(prior, df):
    t = np.array([-7, -1, 0, 2, 6, 25])
    log_s = np.linspace(
        *np.log(stats.chi.ppf([1e-60, 1 - 1e-15], df) / np.sqrt(df)) + np.array([0, 0.5]), 40_000
    )
    s = np.exp(log_s)[:, None]
    log_weight = stats.chi.logpdf(s * np.sqrt(df), df) + np.log(s**2 * np.sqrt(df))
    density = integrate.trapezoid(np.exp(log_weight + prior.log_density(t * s)), log_s, axis=0)
    data = table(t, 1.0, df)
    found = TTestEValues(prior).fit(data).score_samples(data)
    assert_allclose(found, np.log(density) - stats.t.logpdf(t, df), atol=2e-5)


def test_t_evalue_matches_scipy_and_its_limit():
    t = np.linspace(-3, 8, 12)
    step = TTestEValues(PointEffect(2.5, "greater")).fit(table(t, 1, 6))
    assert_allclose(
        step.transform(table(t, 1, 6)).ravel(),
        stats.nct.pdf(t, 6, 2.5) / stats.t.pdf(t, 6),
        rtol=1e-6,
    )
    for df in (1e13, np.inf):
        assert_allclose(step.score_samples(table(t, 1, df)), 2.5 * t - 2.5**2 / 2, atol=1e-7)


@pytest.mark.parametrize("kind", [PointEffect, NormalEffect, HeavyTailedEffect])
@pytest.mark.filterwarnings("ignore:The step was given rows whose variances differ")
def test_a_one_sided_prior_never_favours_the_other_side(kind):
    wild = table(-np.geomspace(1, 1e30, 60), 1.0, 4)
    data = null_table(np.random.default_rng(0), np.ones(1000), 4)
    for step in (ODPEValues, TTestEValues):
        assert step(kind(4, "greater")).fit(data).score_samples(wild).max() < 0


def test_npmle_effect_finds_size_and_asymmetry():
    xi = np.repeat([6.0, -3.5, 0], [600, 200, 4200])
    data = null_table(np.random.default_rng(0), np.ones(5000), 8, xi)
    effects, weights = ODPEValues(NPMLEEffect()).fit(data).effect_prior_.support()
    assert 2.5 <= np.abs(effects).min() < np.abs(effects).max() <= 50
    assert weights[np.abs(effects - 6) < 1].sum() == pytest.approx(0.75, abs=0.07)
    assert weights[np.abs(effects + 3.5) < 1].sum() == pytest.approx(0.25, abs=0.07)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (PointEffect(-4), "size must be positive"),
        (NormalEffect(0), "scale must be positive"),
        (HeavyTailedEffect(alternative="both"), "'two-sided', 'greater' or 'less'"),
        (DiscreteEffect([-1, 2]), "alternative='signed'"),
        (JointPrior([1, 2], [1]), "equally long"),
        (NPMLEEffect(5, 3), "must not exceed"),
        (4, "such as PointEffect"),
    ],
)
def test_bad_settings_are_named(prior, message):
    with pytest.raises(ValueError, match=message):
        TTestEValues(prior).fit(replicates(n_rows=20))
