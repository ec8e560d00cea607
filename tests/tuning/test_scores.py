import numpy as np
import pytest
import sklearn
from scipy.optimize import minimize_scalar
from scipy.stats import false_discovery_control, nct, t
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks import tuning
from benchmarks.comparisons import analyse
from tests.simulation import replicates

FOLDS = KFold(2, shuffle=True, random_state=0)
PVALUES = np.random.default_rng(0).random(300) ** np.repeat([1, 12], [250, 50])
PIPELINES = {
    "e-BH": (sk.TTestEValues(), sk.EBHSelector()),
    "BH": (sk.TTestPValues(), sk.BHSelector()),
    "stepwise": (sk.LinearContrast(), sk.StepwiseSelector()),
    "learned": (sk.LinearContrast(), sk.LearnedSelector()),
    "permutation": (sk.PermutationSelector(),),
}


def score(evalues, **weights):
    return sk.EBHSelector().fit(evalues).score(evalues, **weights)


@pytest.mark.parametrize(
    ("selector", "X", "method"),
    [
        (sk.EBHSelector(0.06, delta=0.01), 1 / PVALUES, "bh"),
        (sk.BHSelector(0.05), PVALUES, "bh"),
        (sk.BHSelector(0.05, method="by"), PVALUES, "by"),
        (sk.WeightedBHSelector(0.05), np.c_[PVALUES, np.ones(300)], "bh"),
    ],
)
def test_a_score_is_a_soft_share_of_discoveries(selector, X, method):
    qvalues = false_discovery_control(PVALUES, method=method)
    assert selector.fit(X).score(X) == pytest.approx(np.mean(1 / (1 + (qvalues / 0.05) ** 8)))
    assert sk.discovery_scorer(selector, X) == np.mean(qvalues <= 0.05)


def test_a_score_chooses_where_nothing_is_found_at_any_alpha():
    assert score([0.9, 0.1, 0.1]) > score([0.8, 0.1, 0.1]) > 0


def test_extreme_values():
    assert score([0, np.inf, np.nan]) == pytest.approx(1 / 3)
    assert score([0.0]) == score([np.nan]) == 0


def test_rows_can_be_weighted():
    assert score([1e9, 0, 1e9], sample_weight=[1, 4, 0]) == pytest.approx(0.2)
    with pytest.raises(ValueError, match="sample_weight"):
        score([1.0], sample_weight=[1, 2])


@pytest.mark.parametrize("name", PIPELINES)
def test_every_selector_is_scored_alike_with_metadata_routing(name):
    pipeline, X = make_pipeline(*PIPELINES[name]), replicates()
    plain = cross_val_score(pipeline, X, cv=FOLDS, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(pipeline, X, cv=FOLDS, params={}, error_score="raise")
    assert plain.tolist() == routed.tolist()
    assert plain.min() > 0


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_a_step_scores_the_likelihood_at_the_best_share(share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 9)) + (rng.random((2000, 1)) < share)
    statistics = 3 * X.mean(axis=1) / X.std(axis=1, ddof=1)
    null, real = t.pdf(statistics, 8), nct.pdf(statistics, 8, 3)
    best = minimize_scalar(
        lambda pi: -np.log((1 - pi) * null + pi * real).mean(),
        bounds=(0, 1),
        options={"xatol": 1e-12},
    )
    step = sk.TTestEValues(sk.PointEffect(3, "greater")).fit(X)
    assert step.score(X) == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.parametrize("scoring", [None, sk.discovery_scorer])
def test_a_search_serves_the_tail_and_not_the_many_weak_effects(scoring):
    rng = np.random.default_rng(0)
    sizes = np.repeat([0, 1.5, 5], [2000, 1900, 100]) * rng.choice([-1, 1], 4000)
    X = rng.normal(size=(4000, 9)) + sizes[:, None] / 3
    pipeline = make_pipeline(sk.ODPEValues(sk.PointEffect()), sk.EBHSelector())
    grid = {"odpevalues__effect_prior__size": [1.5, 4]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=FOLDS).fit(X)
    by_likelihood = GridSearchCV(pipeline, grid, scoring=sk.likelihood_scorer, cv=FOLDS).fit(X)
    assert search.predict(X).sum() > 2 * by_likelihood.predict(X).sum()
    assert sk.guarantee(search).kind == "asymptotic"


def test_a_search_keeps_its_discoveries_on_real_data(shared):
    found = tuning.on_real_data("bcr_abl")[0]
    assert found["searched"] >= 1.2 * found["untuned"]


def test_cross_fitting_scores_only_effect_priors_by_their_discoveries():
    X = np.random.default_rng(0).normal(size=(4000, 9))
    X[:2000] += np.repeat([1.5, 5], [1900, 100])[:, None] / 3
    for step, name, values, best in (
        (sk.TTestEValues(sk.PointEffect()), "effect_prior__size", [1.5, 4], 1),
        (
            sk.UIEValues(None, sk.FixedVariancePrior(1.0)),
            "variance_prior",
            list(map(sk.FixedVariancePrior, (1.0, 0.2))),
            0,
        ),
    ):
        crossed = sk.CrossFitEValues(GridSearchCV(step, {name: values}, cv=FOLDS)).fit(X)
        assert [each.best_index_ for each in crossed.estimators_] == [best, best]


def test_the_folds_of_cui_choose_a_prior_that_finds_more(shared):
    table = analyse("lineage_5v5")[0].summary
    fixed, chosen = (
        make_pipeline(sk.CUIEValues(prior), sk.EBHSelector()).fit_predict(table).sum()
        for prior in (sk.HeavyTailedEffect(), None)
    )
    assert chosen > 1.5 * fixed > 0
