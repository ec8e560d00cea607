import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from skcompound import (
    AssumptionWarning,
    CUIEValues,
    FixedVariancePrior,
    NPMLEEffect,
    NPMLEVariancePrior,
    TTestEValues,
    UIEValues,
)
from tests.simulation import null_table, replicates, table


def logs(step, X):
    return step.fit(X).score_samples(X)


def test_solvers_agree():
    pytest.importorskip("cvxpy")
    pytest.importorskip("ecos")
    X = replicates(n_rows=200)
    assert_allclose(logs(CUIEValues(solver="ecos"), X), logs(CUIEValues(), X), atol=0.01)


@pytest.mark.parametrize("grid", [30, 60])
def test_a_coarse_grid_only_lowers_the_evalues(grid):
    X = replicates()
    assert (logs(CUIEValues(grid=grid), X) <= logs(CUIEValues(), X) + 0.01).all()


def test_an_empty_localization_falls_back_on_ui():
    data = table(np.linspace(-4, 4, 500), np.linspace(0.99, 1.01, 500), 4)
    with pytest.warns(AssumptionWarning, match="does not fit"):
        assert_array_equal(logs(CUIEValues(cv=None), data), logs(UIEValues(), data))


def test_a_folds_numerator_ignores_its_own_rows():
    X = replicates()
    # A band with a point for each row shows which rows are in its fold.
    fold = CUIEValues(band="ks", band_points=len(X), cv=2).fit(X).folds_[0]
    points = fold.localizations[4].band.points
    own = np.isclose(X.var(axis=1, ddof=1)[:, None], points, rtol=1e-12, atol=0).any(axis=1)
    changed = np.where(own[:, None], 3 * X + 1, X)
    before, after = (CUIEValues(NPMLEEffect(), cv=2).fit(each).folds_ for each in (X, changed))
    assert 0.45 < own.mean() < 0.55
    assert_array_equal(before[0].numerator.strata[4].atoms, after[0].numerator.strata[4].atoms)
    assert_array_equal(before[0].numerator.effect.weights, after[0].numerator.effect.weights)
    assert_array_equal(
        before[1].localizations[4].band.points, after[1].localizations[4].band.points
    )
    assert before[0].localizations[4].band.n_rows == own.sum()
    assert after[1].numerator.strata[4].atoms.max() > 5


def test_delta_is_shared_and_small_strata_get_t_evalues():
    rng = np.random.default_rng(0)
    df = np.repeat([4, 6, 5, np.inf], [1000, 1100, 300, 10])
    data = null_table(rng, np.ones(len(df)), np.minimum(df, 1e9)).assign(df=df)
    step = CUIEValues(delta=0.02, cv=2).fit(data)
    assert [each.delta for fold in step.folds_ for each in fold.localizations.values()] == [
        0.005
    ] * 4
    assert_array_equal(step.score_samples(data)[2100:], logs(TTestEValues(), data[2100:]))


def test_seed_decides_the_folds():
    X = replicates()
    assert_array_equal(CUIEValues(cv=2).fit_transform(X), CUIEValues(cv=2).fit(X).transform(X))
    assert not np.allclose(logs(CUIEValues(cv=2), X), logs(CUIEValues(cv=2, random_state=1), X))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (CUIEValues(delta=0), "delta must lie"),
        (CUIEValues(band="dkw"), "'kl' or 'ks'"),
        (CUIEValues(solver="glpk"), "'highs' or 'ecos'"),
        (CUIEValues(cv=1), "2 or more"),
        (
            make_pipeline(NPMLEVariancePrior(), CUIEValues(None, NPMLEVariancePrior(), cv=2)),
            "one of the two",
        ),
    ],
)
def test_bad_settings_are_named(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(replicates(n_rows=30))


@pytest.mark.parametrize("prior", [NPMLEVariancePrior(), FixedVariancePrior([0.7, 1.6])], ids=repr)
def test_an_earlier_prior_with_cv_gives_what_the_nested_prior_does(prior):
    X = replicates()
    nested = logs(CUIEValues(variance_prior=prior, cv=2), X)
    assert_allclose(logs(make_pipeline(prior, CUIEValues(cv=2)), X), nested, rtol=0, atol=1e-9)


def test_settings_of_an_earlier_prior_are_not_lost_in_silence():
    X = replicates()
    with pytest.warns(AssumptionWarning, match="variance_prior=NPMLEVariancePrior"):
        found = logs(make_pipeline(NPMLEVariancePrior(grid=9), CUIEValues(cv=2)), X)
    assert_allclose(found, logs(CUIEValues(cv=2), X), rtol=0, atol=1e-9)
