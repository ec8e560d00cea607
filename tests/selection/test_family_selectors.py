"""The selectors that read the data themselves, as members of scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import skcompound as sk
from tests.simulation import replicates

SELECTORS = [sk.StepwiseSelector(), sk.PermutationSelector(), sk.LearnedSelector()]
X = pd.DataFrame(replicates(n_rows=400, n=8, n_real=60), [f"g{i}" for i in range(400)])
X = X.add_prefix("x")
GROUPS = list("aaaabbbb")
TWO_GROUPS = X * np.repeat([-1, 1], 4)


def expected_failures(selector):
    return {"check_methods_subset_invariance": "Each call is one family of hypotheses."}


# The checks feed small, uncentred matrices.
@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@estimator_checks.parametrize_with_checks(SELECTORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize("selector", SELECTORS, ids=repr)
def test_column_names(selector):
    estimator_checks.check_dataframe_column_names_consistency(type(selector).__name__, selector)


every_pipeline = pytest.mark.parametrize(
    ("steps", "data"),
    [
        ([sk.StepwiseSelector()], X),
        ([sk.LinearContrast(GROUPS), sk.StepwiseSelector(trend=True)], TWO_GROUPS),
        ([sk.LearnedSelector()], X),
        ([sk.LinearContrast(GROUPS), sk.LearnedSelector(trend=True)], TWO_GROUPS),
        ([sk.PermutationSelector()], X),
        ([sk.PermutationSelector(design=GROUPS, trend=True)], TWO_GROUPS),
    ],
)


@every_pipeline
def test_pipelines_survive_the_usual_handling(steps, data, tmp_path):
    fitted = clone(make_pipeline(*steps))
    expected = fitted.fit_predict(data)
    assert 40 < expected[:60].sum() <= expected.sum() < 75
    assert_array_equal(clone(fitted).fit_predict(data), expected)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(data), expected)
    assert_array_equal(clone(fitted).set_params(memory=str(tmp_path)).fit_predict(data), expected)
    assert_array_equal(clone(fitted).set_output(transform="pandas").fit_predict(data), expected)
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        assert_array_equal(clone(fitted).fit_predict(data), expected)


@every_pipeline
@pytest.mark.parametrize("output", ["default", "polars"])
def test_frames_without_ids_and_sparse_matrices_are_as_arrays(steps, data, output):
    others = [sparse.csr_array(data.to_numpy())]
    if output == "polars":
        others.append(pytest.importorskip("polars").from_pandas(data))
    # Without ids, the permutation rule draws by position.
    by_position = clone(make_pipeline(*steps)).fit(data.to_numpy())
    for other in others:
        again = clone(by_position).set_output(transform=output).fit(other)
        assert_array_equal(again[-1].q_values_, by_position[-1].q_values_)
        assert_array_equal(
            again.decision_function(other), by_position.decision_function(data.to_numpy())
        )


@pytest.mark.parametrize("selector", SELECTORS, ids=repr)
def test_rows_with_ids_may_come_in_any_order(selector):
    shuffled = X.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        clone(selector).fit(shuffled).to_frame().loc[X.index], clone(selector).fit(X).to_frame()
    )


def test_polars_nulls_are_missing_values():
    pl, data = pytest.importorskip("polars"), X.copy()
    data.iloc[5, 0] = np.nan
    for selector in SELECTORS:
        expected = clone(selector).fit(data.to_numpy()).q_values_
        assert_array_equal(clone(selector).fit(pl.from_pandas(data)).q_values_, expected)
