import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks.pipeline_paths import null_rows, other_rows
from tests.simulation import null_table, table

A, B = (null_rows(np.random.default_rng(seed)) for seed in (0, 1))
DIFFER = "variances differ.*fit_predict"


@pytest.mark.parametrize(("method", "sd_ratio"), [("odp", 1.5), ("cui", 3), ("odp", 0.6)])
def test_other_variances_warn_and_make_no_discoveries(method, sd_ratio):
    for seed in range(5):
        found = other_rows(method, sd_ratio, seed)
        assert found["warned"]
        assert not found["FDR"]


def n_alarms(fitted, *others):
    step = sk.SumOfSquaresEValues().fit(table(1.0, fitted, 4))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for each in others:
            step.transform(table(1.0, each, 4))
    return sum("variances differ" in str(each.message) for each in caught)


@pytest.mark.parametrize("factor", [1, 2, 0.25])
def test_the_fitted_variances_in_other_units_are_not_taken_for_themselves(factor):
    s2 = np.random.default_rng(0).chisquare(4, 4096)
    assert n_alarms(s2, s2 * factor) == (factor != 1)


@pytest.mark.parametrize("sizes", [(2000, 2000), (1000, 20_000), (5000, 20), (5, 3000), (1, 1)])
@pytest.mark.parametrize("decimals", [1, 15])
def test_rows_drawn_alike_seldom_differ(sizes, decimals):
    rng = np.random.default_rng(0)

    def draw(size):
        return (rng.chisquare(4, size) / rng.chisquare(4, size)).round(decimals)

    alarms = [n_alarms(draw(sizes[0]), *(draw(sizes[1]) for _ in range(6))) for _ in range(100)]
    assert sum(alarms) / 600 < 0.002


@pytest.mark.parametrize("step", [sk.ODPEValues(), sk.CUIEValues(cv=2)], ids=repr)
def test_cross_validation_is_quiet(step):
    pipeline = make_pipeline(step, sk.EBHSelector())
    folds = KFold(3, shuffle=True, random_state=0)
    assert np.isfinite(cross_val_score(pipeline, A, cv=folds, error_score="raise")).all()


@pytest.mark.parametrize(
    ("step", "fallback"),
    [
        (sk.ODPEValues(), sk.TTestEValues()),
        (sk.CUIEValues(sk.PointEffect(4, "less")), sk.TTestEValues(sk.PointEffect(4, "less"))),
        (sk.CrossFitEValues(sk.ODPEValues()), sk.TTestEValues()),
        (sk.ODPPValues(), sk.TTestPValues()),
        (sk.SumOfSquaresEValues(), sk.SumOfSquaresEValues()),
    ],
    ids=repr,
)
def test_unlike_rows_are_tested_without_the_fitted_variances(step, fallback):
    before = step.fit(A).transform(B)
    with pytest.warns(sk.AssumptionWarning, match=DIFFER):
        unlike = step.transform(1.5 * B)
    # Each fold interpolates a table of its own.
    assert_allclose(unlike, fallback.fit_transform(1.5 * B), rtol=1e-4)
    assert_array_equal(step.transform(B), before)
    assert not np.allclose(before, fallback.fit_transform(B))


def test_only_the_df_that_differ_lose_their_prior():
    rng, df = np.random.default_rng(0), np.repeat([4, 6], 3000)
    step = sk.ODPEValues().fit(null_table(rng, np.ones(6000), df))
    new = null_table(rng, np.where(df == 4, 1.0, 4.0), df)
    with pytest.warns(sk.AssumptionWarning, match=DIFFER):
        found = step.transform(new)
    assert_allclose(found[:3000], step.transform(new[:3000]))
    assert_allclose(found[3000:], sk.TTestEValues().fit_transform(new[3000:]))


def test_scores_stay_the_fitted_function_of_each_row():
    step = sk.ODPEValues().fit(A)
    with pytest.warns(sk.AssumptionWarning, match="scores are not evidence"):
        together = step.score_samples(np.vstack([B[:100], 3 * B]))
    assert_allclose(together[:100], step.score_samples(B[:100]), atol=1e-3)


@pytest.mark.parametrize("step", [sk.UIEValues(), sk.LUIEValues(), sk.TTestEValues()], ids=repr)
def test_steps_that_stay_valid_are_quiet(step):
    assert step.fit(A).transform(3 * B).max() < len(B) / 0.1


def test_new_rows_are_held_to_a_fixed_prior_however_few_were_fitted():
    rng = np.random.default_rng(0)
    pipeline = make_pipeline(sk.FixedVariancePrior(1), sk.ODPEValues(), sk.EBHSelector())
    pipeline.fit(null_table(rng, np.ones(3), 4)).predict(null_table(rng, np.ones(2000), 4))
    with pytest.warns(sk.AssumptionWarning, match="fixed variance prior does not fit"):
        assert not pipeline.predict(null_table(rng, np.full(2000, 9.0), 4)).any()
    with pytest.warns(sk.AssumptionWarning, match="fixed variance prior does not fit"):
        pipeline.predict(null_table(rng, np.full(2000, 1.3), 4))
