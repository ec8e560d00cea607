"""Which searches over the learned rule keep its guarantee."""

import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import replicates

X, TRUTH = replicates(n_rows=400, n=6), np.arange(400) < 100
FOLDS = KFold(2, shuffle=True, random_state=0)
SMOOTHNESS = {"penalty": [1, 10]}
SCORERS = {"masked": sk.likelihood_scorer, "auc": "roc_auc"}


def search(grid, estimator=None, **settings):
    return GridSearchCV(estimator or sk.LearnedSelector(), grid, cv=FOLDS, **settings)


def n_found(selector, X, y=None):
    return selector.fit_predict(X).sum()


def steps(*before, **settings):
    return make_pipeline(*before, sk.LearnedSelector(**settings))


@pytest.mark.parametrize(
    ("tuned", "kind"),
    [
        (search({"spreads": [[4], [1, 16]], "n_knots": [2, 5]}), "exact"),
        (search({**SMOOTHNESS, "min_effect": [0.3]}, scoring=sk.likelihood_scorer), "exact"),
        (search(SMOOTHNESS, scoring=SCORERS, refit="masked"), "exact"),
        (search({"learnedselector__penalty": [1, 9]}, steps(sk.LinearContrast())), "exact"),
        (make_pipeline(sk.LinearContrast(), search(SMOOTHNESS)), "exact"),
        (RandomizedSearchCV(sk.LearnedSelector(), {"penalty": stats.expon(1)}, n_iter=2), "exact"),
        (search(SMOOTHNESS, scoring=n_found), "unproven"),
        (search(SMOOTHNESS, scoring=SCORERS, refit="auc"), "unproven"),
        (search(SMOOTHNESS, refit=lambda results: 0), "unproven"),
        (search({**SMOOTHNESS, "min_effect": [0, 0.3]}), "unproven"),
        (search([SMOOTHNESS, {"min_effect": [0.3]}]), "unproven"),
        (search({"alternative": ["less", "greater"]}), "unproven"),
        (search({"alpha": [0.05, 0.1]}), "unproven"),
        (
            search(
                {"linearcontrast__sample_weights": [None, np.arange(6)]}, steps(sk.LinearContrast())
            ),
            "unproven",
        ),
    ],
)
def test_only_a_search_of_the_order_by_masked_values_is_exact(tuned, kind):
    assert sk.guarantee(tuned).kind == kind
    found = sk.guarantee(tuned.fit(X, TRUTH))
    assert found.kind == kind
    assert ("folds do not follow" in str(found)) == (kind == "exact")
    assert ("The search" in str(found)) == (kind == "unproven")


def test_a_search_selects_as_its_choice_does_alone():
    tuned = search({"spreads": [[0.1], [25]]}).fit(X)
    assert tuned.best_params_ == {"spreads": [25]}
    assert np.array_equal(tuned.predict(X), sk.LearnedSelector(spreads=[25]).fit_predict(X))


def test_a_search_on_rounded_replicates_sees_several_masks():
    assert sk.guarantee(sk.LearnedSelector().fit(X.round(1))).kind == "approximate"
    assert "another mask" in str(sk.guarantee(search(SMOOTHNESS).fit(X.round(1))))


def test_a_trend_before_a_minimum_effect_uses_the_unshrunken_totals():
    before = sk.LinearContrast(list("aaabbb")), sk.VarianceTrend()
    assert sk.guarantee(steps(*before)).kind == "exact"
    assert sk.guarantee(steps(*before, min_effect=1)).kind == "unproven"
    assert sk.guarantee(steps(before[0], min_effect=1, trend=True)).kind == "exact"
