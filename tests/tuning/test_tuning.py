import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks import tuning
from tests.simulation import replicates

FOLDS = KFold(2, shuffle=True, random_state=0)


def test_search_comes_near_the_effect_size_and_keeps_the_fdr():
    results = tuning.run([(3, 0.02), (4, 0.1), (5, 0.02)], 1)
    assert ((results["chosen size"] - results.xi).abs() <= 1).all()
    assert results.fdr.mean() <= 0.1


@pytest.mark.parametrize("scoring", [None, sk.likelihood_scorer])
def test_search_over_a_cui_pipeline(scoring):
    pipeline = make_pipeline(sk.CUIEValues(sk.PointEffect()), sk.EBHSelector(delta=0.01))
    grid = {"cuievalues__effect_prior__size": [2, 5, 8]}
    assert (
        GridSearchCV(pipeline, grid, scoring=scoring, cv=FOLDS).fit(replicates()).best_index_ == 1
    )


def test_cross_validation_prefers_a_finer_variance_grid():
    coarse, fine = (
        cross_val_score(sk.NPMLEVariancePrior(grid), replicates(), cv=FOLDS).mean()
        for grid in (3, 100)
    )
    assert fine > coarse + 0.05


def test_cross_fitting_scores_each_fold_with_the_others():
    X = pd.DataFrame(replicates(), index=[f"g{i}" for i in range(1500)])
    inner = GridSearchCV(sk.UIEValues(), {"effect_prior__scale": [1, 5]}, cv=FOLDS)
    fitted = sk.CrossFitEValues(inner, cv=3, random_state=7).fit(X)
    found, table = fitted.score_samples(X), sk.LinearContrast().fit_transform(X)
    folds = np.argmin([abs(each.score_samples(table) - found) for each in fitted.estimators_], 0)
    assert np.bincount(folds).min() > 450
    for fold in range(3):
        step = sk.UIEValues(sk.HeavyTailedEffect(5)).fit(X[folds != fold])
        assert_allclose(found[folds == fold], step.score_samples(X[folds == fold]))
    assert_allclose(fitted.score_samples(X[::-1]), found[::-1])


def test_the_scorer_needs_a_step_with_priors():
    pipeline = make_pipeline(sk.TTestPValues(), sk.BHSelector()).fit(replicates())
    with pytest.raises(ValueError, match="takes priors"):
        sk.likelihood_scorer(pipeline, replicates())
