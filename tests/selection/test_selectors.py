import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import false_discovery_control, norm
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcompound import (
    AssumptionWarning,
    BHSelector,
    Calibrator,
    EBHSelector,
    WeightedBHSelector,
    randomized_ebh,
)


class TakesAnyMatrix:
    """The common checks feed any number of columns with values above 1, which a step on p-values
    must refuse. This maps numbers into its domain, and leaves all else to its own validation."""

    def mapped(self, X):
        if isinstance(X, pd.DataFrame):
            return self.narrow(np.tanh(X) ** 3)
        if sparse.issparse(X) or np.asarray(X).dtype.kind == "c":
            return X
        values = np.tanh(np.asarray(X, dtype=float)) ** 3
        return self.narrow(values) if values.ndim == 2 and values.size else values

    def narrow(self, matrix):
        return matrix

    def fit(self, X, y=None):
        return super().fit(self.mapped(X), y)


class CheckedCalibrator(TakesAnyMatrix, Calibrator):
    def transform(self, X):
        return super().transform(self.mapped(X))


class SelectsFromAnyMatrix(TakesAnyMatrix):
    def predict(self, X):
        return super().predict(self.mapped(X))

    def fit_predict(self, X, y=None):
        return super().fit_predict(self.mapped(X), y)

    def score(self, X, y=None):
        return super().score(self.mapped(X), y)

    def decision_function(self, X):
        return super().decision_function(self.mapped(X))


class CheckedBHSelector(SelectsFromAnyMatrix, BHSelector):
    def narrow(self, matrix):
        return matrix.min(axis=1, keepdims=True)


class CheckedWeightedBHSelector(SelectsFromAnyMatrix, WeightedBHSelector):
    def narrow(self, matrix):
        return matrix[:, [0, -1]]


def expected_failures(estimator):
    failures = {}
    if getattr(estimator, "kind", None) != "sqrt":
        failures["check_methods_subset_invariance"] = "each call is one family of hypotheses"
    if getattr(estimator, "randomization", None):
        failures["check_methods_sample_order_invariance"] = "each position has its own draw"
    if isinstance(estimator, SelectsFromAnyMatrix):
        counting = "check_n_features_in", "check_n_features_in_after_fitting"
        failures |= dict.fromkeys(counting, "the number of columns is fixed")
    if isinstance(estimator, CheckedBHSelector | CheckedCalibrator):
        failures["check_fit1d"] = "a vector is one column"
    if isinstance(estimator, CheckedBHSelector):
        failures["check_fit2d_predict1d"] = "a vector is one column"
    return failures


@parametrize_with_checks(
    [
        EBHSelector(merge="mean"),
        EBHSelector(merge="mean", randomization="r", random_state=0),
        CheckedBHSelector(),
        CheckedWeightedBHSelector(),
        CheckedCalibrator(),
        CheckedCalibrator(kind="sqrt"),
    ],
    expected_failed_checks=expected_failures,
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
    ],
)
def test_feature_name_checks(check):
    check("Calibrator", CheckedCalibrator())


@pytest.mark.parametrize(("selector", "width"), [(BHSelector(), 1), (WeightedBHSelector(), 2)])
def test_the_columns_are_counted(selector, width):
    fitted = clone(selector).fit(np.full((5, width), 0.5))
    assert fitted.n_features_in_ == width
    for method in (fitted.predict, fitted.decision_function):
        with pytest.raises(ValueError, match=f"X has 3 features, but .* expecting {width}"):
            method(np.full((5, 3), 0.5))


@pytest.fixture
def pvalues():
    rng = np.random.default_rng(0)
    return norm.sf(rng.normal(size=(500, 1)) + 4 * (rng.random((500, 1)) < 0.2))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("cached", [False, True])
def test_a_pipeline_equals_by_and_warns_of_another_level(pvalues, output, cached, tmp_path):
    if output == "polars":
        pytest.importorskip("polars")
    pipeline = make_pipeline(
        Calibrator("by", alpha=0.09),
        EBHSelector(0.1, delta=0.01),
        memory=str(tmp_path) if cached else None,
    ).set_output(transform=output)
    expected = false_discovery_control(pvalues[:, 0], method="by") <= 0.09
    assert expected.sum() > 50
    assert_array_equal(clone(pipeline).fit_predict(pvalues), expected)
    assert_array_equal(pickle.loads(pickle.dumps(pipeline.fit(pvalues))).predict(pvalues), expected)
    with pytest.warns(AssumptionWarning, match=r"alpha = 0\.09, but e-BH runs at 0\.1"):
        pipeline.set_params(ebhselector__delta=0).fit(pvalues)


def test_calibrated_values_behave_as_an_ordinary_array(pvalues):
    evalues = Calibrator().fit_transform(pvalues[:, 0])
    assert evalues.shape == (500, 1)
    assert type(evalues.max()) is np.float64
    assert type(evalues * 2) is np.ndarray
    assert Calibrator("sqrt").fit_transform([0.0])[0, 0] == np.finfo(float).max


def test_a_union_is_averaged_only_on_request(pvalues):
    union = make_union(Calibrator("sqrt"), Calibrator("log"))
    with pytest.raises(ValueError, match="one column"):
        make_pipeline(union, EBHSelector()).fit(pvalues)
    merged = make_pipeline(union, EBHSelector(merge="mean")).fit(pvalues)[-1]
    by_hand = EBHSelector().fit((pvalues**-0.5 - 1 - np.log(pvalues)) / 2)
    assert_allclose(merged.q_values_, by_hand.q_values_)


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_finds_the_calibrator_that_made_the_data(routing):
    rng = np.random.default_rng(0)
    pvalues = rng.random((3000, 1)) ** np.where(rng.random((3000, 1)) < 0.3, 5, 1)
    search = GridSearchCV(
        make_pipeline(Calibrator("power"), EBHSelector()),
        {"calibrator__kappa": [0.02, 0.2, 0.7]},
        cv=KFold(3, shuffle=True, random_state=0),
    )
    with config_context(enable_metadata_routing=routing):
        assert search.fit(pvalues).best_params_ == {"calibrator__kappa": 0.2}


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.DataFrame])
def test_fitted_attributes(form):
    selector = EBHSelector(delta=0.01, missing="drop").fit(form([30, np.nan, 0, 20]))
    assert (selector.n_discoveries_, selector.threshold_) == (2, 20)
    assert_allclose(selector.q_values_, [0.085, np.nan, 1, 0.085])
    selector = BHSelector().fit(form([0.01, np.nan, 0.9, 0.04]))
    assert (selector.n_discoveries_, selector.threshold_) == (2, 0.04)
    assert_allclose(selector.q_values_, [0.04, np.nan, 1, 0.08])


def test_predict_takes_its_input_as_the_family():
    selector = EBHSelector().fit([15.0, 0.0])
    assert selector.n_discoveries_ == 0
    assert selector.predict([15.0]).all()


def test_randomization_follows_the_seed(pvalues):
    evalues = pvalues**-0.5 - 1
    found = EBHSelector(randomization="r", random_state=3).fit_predict(evalues)
    assert_array_equal(found, randomized_ebh(evalues, randomization="r", random_state=3))
    assert found.sum() > EBHSelector().fit(evalues).n_discoveries_


def test_weighted_selector(pvalues):
    X = np.column_stack([pvalues, np.tile([3.0, 1.0], 250)])
    pipeline = make_pipeline("passthrough", WeightedBHSelector(weights="e-values"))
    expected = false_discovery_control(X[:, 0] / X[:, 1])
    assert_array_equal(pipeline.fit_predict(X), expected <= 0.1)
    assert_allclose(pipeline[-1].q_values_, expected)
    with pytest.raises(ValueError, match="exceed their budget"):
        WeightedBHSelector().fit(X)
    with pytest.raises(ValueError, match="two columns"):
        WeightedBHSelector().fit(pvalues)


@pytest.mark.parametrize("step", [BHSelector(), Calibrator()])
def test_pvalues_above_one_are_refused(step):
    with pytest.raises(ValueError, match="between 0 and 1"):
        step.fit([0.5, 7.0])
