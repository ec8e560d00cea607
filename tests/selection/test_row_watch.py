"""The family selectors notice a part of the rows that they were fitted to."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks.misuse_cases import top_of_the_fitted_rows
from tests.simulation import replicates

GROUPS = list("aaabbb")
X = pd.DataFrame(replicates(n_rows=600, n=6, xi=0), [f"g{at}" for at in range(600)]).add_prefix("x")
NEW = X * 0 + replicates(seed=1, n_rows=600, n=6, xi=0)
STEPWISE = make_pipeline(sk.LinearContrast(GROUPS), sk.StepwiseSelector())
PERMUTATION = make_pipeline(sk.PermutationSelector(design=GROUPS))
LEARNED = make_pipeline(sk.LinearContrast(GROUPS), sk.LearnedSelector())


def test_the_top_rows_are_not_taken_for_a_family():
    with pytest.warns(sk.AssumptionWarning, match="a part of the rows"):
        result, real = top_of_the_fitted_rows(np.random.default_rng(0))
    assert (result.table["discovery"] & ~real).sum() == 0
    assert result.guarantee.kind == "unproven"


@pytest.mark.parametrize("pipeline", [STEPWISE, PERMUTATION, LEARNED], ids=lambda p: repr(p[-1]))
@pytest.mark.parametrize(
    ("whole", "part"),
    [
        pytest.param(X, X[::12], id="ids"),
        pytest.param(X, X[::12].reset_index(drop=True), id="ids lost"),
        pytest.param(X.to_numpy(), X.to_numpy()[::-12], id="arrays"),
        pytest.param(X, X[:1], id="one row"),
        pytest.param(X, X[1:], id="all but one"),
        pytest.param(X, pd.concat([X[:50], NEW[:5]]), id="with a few new rows"),
    ],
)
def test_a_part_is_noticed_until_the_next_fit(pipeline, whole, part):
    pipeline = clone(pipeline).fit(whole)
    pipeline.predict(whole[::-1])
    pipeline.decision_function(part)
    assert sk.guarantee(pipeline).kind == "exact"
    with pytest.warns(sk.AssumptionWarning, match="a part of the rows"):
        pipeline.predict(part)
    assert sk.guarantee(pipeline).kind == "unproven"
    assert sk.guarantee(pipeline.fit(whole)).kind == "exact"


@pytest.mark.parametrize("pipeline", [STEPWISE, PERMUTATION], ids=lambda p: repr(p[-1]))
def test_other_rows_stay_quiet(pipeline):
    fitted = clone(pipeline).fit(X[:400])
    for rows in (X[400:], NEW[:400], NEW[:50], X):
        fitted.predict(rows)
    assert sk.guarantee(fitted).kind == "exact"
    # In these, held-out rows equal fitted ones by chance. A warning would be an error.
    pipeline = clone(pipeline).set_params(
        **{k: True for k in pipeline.get_params() if "as_is" in k}
    )
    rng, folds = np.random.default_rng(0), KFold(5, shuffle=True, random_state=0)
    for data in (X, pd.concat([X, X]), rng.poisson(1, (600, 6)), rng.integers(2, size=(600, 6))):
        assert len(cross_val_predict(pipeline, data, cv=folds)) == len(data)


@pytest.mark.parametrize("pipeline", [STEPWISE, PERMUTATION, LEARNED], ids=lambda p: repr(p[-1]))
def test_a_part_gets_its_results_in_the_whole_family(pipeline):
    whole = X + np.outer(np.arange(600) < 100, np.repeat([0, 9], 3))
    whole.iloc[3] = np.nan
    pipeline = clone(pipeline)
    found = pipeline.fit_predict(whole)
    with pytest.warns(sk.AssumptionWarning, match="a part of the rows"):
        assert pipeline.predict(whole[::3]).tolist() == found[::3].tolist()
    assert found[::3].sum() > 10


def test_the_learned_selector_warns_of_any_other_rows():
    fitted = clone(LEARNED).fit(X[:400])
    assert "no sample in common" not in str(sk.guarantee(fitted))
    assert "no sample in common" in str(sk.guarantee(FrozenEstimator(fitted)))
    with pytest.warns(sk.AssumptionWarning, match="not the rows that LearnedSelector was fitted"):
        fitted.predict(NEW[:400])
    assert sk.guarantee(fitted).kind == "exact"
    assert "no sample in common" in str(sk.guarantee(fitted))
    with pytest.warns(sk.AssumptionWarning, match="but not those alone"):
        fitted.predict(X)
    assert sk.guarantee(fitted).kind == "unproven"


def test_the_learned_selector_predicts_in_the_order_that_it_learned():
    rng = np.random.default_rng(0)

    def table(real):
        estimate = rng.normal(size=2000) + 2.5 * real * (rng.random(2000) < 0.5)
        columns = {"std_error": 1.0, "df": np.inf, "covariate_x": np.arange(2000)}
        return pd.DataFrame({"estimate": estimate, **columns})

    first, last = np.arange(2000) < 400, np.arange(2000) >= 1600
    new = table(first)
    with pytest.warns(sk.AssumptionWarning, match="not the rows"):
        alike, unlike = (sk.LearnedSelector().fit(table(x)).predict(new) for x in (first, last))
    assert alike.sum() > 2 * unlike.sum()
