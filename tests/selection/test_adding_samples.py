"""Priors in standard deviations, and closed e-BH."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import nct, t, ttest_ind
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks import adding_samples
from tests.simulation import replicates


def by_brute_force(evalues, alpha):
    subsets = np.array(list(product([False, True], repeat=len(evalues))))[1:]
    means = subsets @ evalues / subsets.sum(axis=1)
    for least in np.unique(evalues):
        reported = evalues >= least
        if np.all(means >= (subsets & reported).sum(axis=1) / (alpha * reported.sum())):
            return reported
    return np.zeros(len(evalues), dtype=bool)


def test_closed_ebh_is_its_definition():
    rng, gains = np.random.default_rng(0), 0
    for _ in range(400):
        evalues = rng.choice(np.append(0, np.exp(rng.normal(2, 1.5, 12))), rng.integers(1, 10))
        found = sk.EBHSelector(0.2, closed=True).fit_predict(evalues)
        assert_array_equal(found, by_brute_force(evalues, 0.2))
        gains += found.sum() > sk.ebh(evalues, 0.2).sum()
    assert gains > 50


def test_closed_ebh_with_missing_and_infinite_values():
    evalues = np.array([np.inf, 16, 7, np.nan, np.nan])
    dropped = sk.EBHSelector(closed=True, missing="drop").fit_predict(evalues)
    assert_array_equal(dropped, [True, True, True, False, False])
    counted = sk.EBHSelector(closed=True).fit_predict(evalues)
    assert_array_equal(counted, by_brute_force(np.array([1e9, 16, 7, 0, 0]), 0.1))
    assert not sk.EBHSelector(closed=True, missing="drop").fit_predict([np.nan]).any()


@pytest.mark.parametrize("step", [sk.ODPEValues(), sk.CUIEValues(cv=2), sk.SumOfSquaresEValues()])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_closed_ebh_refuses_compound_evalues(step, output):
    pipeline = make_pipeline(step, sk.EBHSelector(closed=True)).set_output(transform=output)
    assert "valid one by one" in str(sk.guarantee(pipeline))
    with pytest.raises(ValueError, match="valid one by one"):
        pipeline.fit(replicates())


@pytest.mark.parametrize(
    ("steps", "kind"),
    [
        ([sk.TTestEValues()], "exact"),
        ([sk.CrossFitEValues(sk.UIEValues())], "exact"),
        ([sk.TTestPValues(), sk.Calibrator()], "exact"),
        ([sk.RotationPValues(), sk.Calibrator()], "unproven"),
        ([sk.VarianceTrend(), sk.TTestEValues(sk.NormalEffect(units="sd"))], "unproven"),
    ],
)
def test_what_is_proven_of_closed_ebh(steps, kind):
    assert sk.guarantee(make_pipeline(*steps, sk.EBHSelector(closed=True))).kind == kind


def test_closed_ebh_is_not_randomized():
    with pytest.raises(ValueError, match="no randomized form"):
        sk.EBHSelector(closed=True, randomization="u").fit([1.0])


def test_a_prior_in_standard_deviations_follows_each_rows_samples():
    X = np.random.default_rng(0).normal(size=(30, 10))
    X[:10, :2] = np.nan
    step = sk.TTestEValues(sk.PointEffect(1.5, "greater", units="sd"))
    found = make_pipeline(sk.LinearContrast(list("aaaaabbbbb")), step).fit_transform(X)
    statistics, n = (
        ttest_ind(X[:, 5:], X[:, :5], axis=1, nan_policy="omit")[0],
        np.repeat([3, 5], [10, 20]),
    )
    expected = nct.pdf(statistics, n + 3, 1.5 / np.sqrt(1 / n + 1 / 5)) / t.pdf(statistics, n + 3)
    assert_allclose(found[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("step", [sk.TTestEValues, sk.UIEValues, sk.ODPEValues])
@pytest.mark.parametrize(
    "prior",
    [
        sk.NormalEffect,
        sk.HeavyTailedEffect,
        lambda size, **units: sk.DiscreteEffect([size, 2 * size], **units),
        lambda size, **units: sk.JointPrior([size], [1.0], **units),
    ],
)
def test_four_replicates_make_a_standard_deviation_two_standard_errors(step, prior):
    X = np.random.default_rng(0).normal(size=(1000, 4))
    assert_allclose(step(prior(2, units="sd")).fit_transform(X), step(prior(4)).fit_transform(X))


def test_units_are_checked():
    table = pd.DataFrame({"estimate": [1.0, 2.0], "std_error": 1.0, "df": 4})
    for units, text in (("sd", "column 'scale'"), ("cm", "'se' or 'sd'")):
        with pytest.raises(ValueError, match=text):
            sk.TTestEValues(sk.NormalEffect(units=units)).fit(table)


@pytest.mark.parametrize(("units", "is_martingale"), [("sd", True), ("se", False)])
def test_the_next_evalue_is_on_average_the_present_one(units, is_martingale):
    # Under the null, given the direction of the first four values, the fifth is a scaled t.
    first = np.array([1.0, 1.4, 0.7, 1.2])
    fifth = t.ppf((np.arange(100_000) + 0.5) / 100_000, 4) * np.sqrt(np.mean(first**2))
    step = sk.TTestEValues(sk.NormalEffect(2, units=units))
    tables = [
        sk.LinearContrast(np.ones((X.shape[1], 1)), as_is=True).fit_transform(X)
        for X in (first[None], np.c_[np.tile(first, (len(fifth), 1)), fifth])
    ]
    now, later = (step.fit_transform(table).mean() for table in tables)
    assert (later == pytest.approx(now, rel=2e-3)) == is_martingale


def test_stopping_at_the_first_discovery_keeps_alpha():
    found = pd.DataFrame(
        record for seed in range(40) for record in adding_samples.looks("simulated", False, seed)
    )
    fdr = found[found.alpha == 0.1].groupby("analysis").fdr.mean()
    assert fdr["t e-values"] <= fdr["t e-values, closed"] <= 0.1 < fdr["stepwise, rerun"]
