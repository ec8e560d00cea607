"""Every selector's decision_function and to_frame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import mannwhitneyu, ttest_1samp
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import replicates

X = pd.DataFrame(replicates(n_rows=600, n=6, xi=4), np.arange(600)[::-1] * 7).add_prefix("x")
X.iloc[:50] += 4
X.iloc[300] = np.nan
TRUTH = np.arange(600) < 100
WEIGHTED = pd.DataFrame({"p": ttest_1samp(X, 0, axis=1).pvalue, "w": [0.2, 1.8] * 300}, X.index)
FOLDS = KFold(2, shuffle=True, random_state=0)
every_selector = pytest.mark.parametrize(
    ("pipeline", "data"),
    [
        pytest.param(make_pipeline(*steps), data, id=type(steps[-1]).__name__)
        for steps, data in [
            ([sk.TTestEValues(), sk.EBHSelector(0.3)], X),
            ([sk.TTestPValues(), sk.BHSelector()], X),
            ([sk.WeightedBHSelector(weights="e-values")], WEIGHTED),
            ([sk.LinearContrast(), sk.StepwiseSelector()], X),
            ([sk.StepwiseSelector(min_effect=0.2, alternative="greater")], X),
            ([sk.PermutationSelector()], X),
            ([sk.LearnedSelector()], X),
        ]
    ],
)


@every_selector
def test_the_decision_function_follows_the_qvalues_and_breaks_their_ties(pipeline, data):
    pipeline = clone(pipeline).fit(data)
    strength, qvalues = pipeline.decision_function(data), pipeline[-1].q_values_
    assert np.isfinite(strength).all()
    order = np.argsort(-strength)
    assert order[-1] == 300
    assert np.all(np.diff(qvalues[order[:-1]]) >= 0)
    assert len(np.unique(qvalues)) < len(np.unique(strength)) == 600


@every_selector
def test_roc_auc_scores_a_pipeline_against_the_truth(pipeline, data):
    scores = cross_val_score(
        pipeline, data, TRUTH, cv=FOLDS, scoring="roc_auc", error_score="raise"
    )
    for score, (train, test) in zip(scores, FOLDS.split(data), strict=True):
        strength = clone(pipeline).fit(data.iloc[train]).decision_function(data.iloc[test])
        real, null = strength[TRUTH[test]], strength[~TRUTH[test]]
        assert_allclose(score, mannwhitneyu(real, null).statistic / real.size / null.size)
        assert score > 0.9


def test_a_search_by_roc_auc_finds_the_side_of_the_effects():
    grid = {"alternative": ["less", "two-sided", "greater"]}
    search = GridSearchCV(sk.StepwiseSelector(), grid, cv=FOLDS, scoring="roc_auc").fit(X, TRUTH)
    assert search.cv_results_["rank_test_score"].tolist() == [3, 2, 1]
    assert search.score(X, TRUTH) > 0.95


def test_extreme_evidence_stays_finite_and_in_order():
    for selector, values in [
        (sk.EBHSelector(), [np.nan, 0, 5e-324, 1, 1.7e308, np.inf]),
        (sk.BHSelector(), [np.nan, 1, 0.5, 5e-324, 0]),
        (
            sk.WeightedBHSelector(weights="e-values"),
            [[0.5, np.nan], [0.5, 0], [0.5, 0.1], [0.5, 0.5], [0.5, 2], [0, 0]],
        ),
    ]:
        strength = selector.fit(values).decision_function(values)
        assert np.isfinite(strength).all()
        assert np.all(np.diff(strength) > 0)


@pytest.mark.parametrize("selector", [sk.StepwiseSelector(), sk.PermutationSelector()], ids=repr)
def test_equal_rows_tie_and_untested_rows_get_zero(selector):
    data = X.to_numpy()[[0, 0, 300, 500]]
    assert selector.fit(data).decision_function(data).tolist() == [1, 1, 0, 1 / 3]
    assert selector.decision_function(data[[2, 2]]).tolist() == [0, 0]


@every_selector
def test_results_by_row_id(pipeline, data):
    plain = clone(pipeline)
    found = plain.fit_predict(data)
    assert found.any()
    expected = pd.DataFrame({"q_value": plain[-1].q_values_, "discovery": found}, data.index)
    frame = plain[-1].to_frame(data.index)
    pd.testing.assert_frame_equal(frame.iloc[:, -2:], expected)
    labelled = clone(pipeline).set_output(transform="pandas").fit(data)
    pd.testing.assert_frame_equal(labelled[-1].to_frame(), frame)


def test_positions_never_pass_for_ids():
    with pytest.raises(NotFittedError):
        sk.BHSelector().to_frame()
    selector = make_pipeline(sk.TTestPValues(), sk.BHSelector()).fit(X.to_numpy())[-1]
    with pytest.raises(ValueError, match=r"to_frame\(X.index\)"):
        selector.to_frame()
    with pytest.raises(ValueError, match="599 ids, but 600 rows"):
        selector.to_frame(X.index[1:])
    assert selector.to_frame(X).index.equals(X.index)
    pipeline = make_pipeline(sk.LinearContrast(), sk.StepwiseSelector()).fit(X)
    assert pipeline[-1].to_frame().index.equals(X.index)
    assert list(sk.BHSelector().fit(pd.Series({"a": 0.01, "b": 1})).to_frame().index) == ["a", "b"]


def test_the_frame_holds_the_one_random_draw_of_fit():
    selector = sk.EBHSelector(randomization="r", random_state=np.random.default_rng(0))
    found = selector.fit_predict(pd.Series(np.linspace(0, 50, 300)))
    assert found.sum() > (selector.q_values_ <= 0.1).sum()
    assert_array_equal(selector.to_frame()["discovery"], found)
