"""The steps that read data, as members of scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import skcompound as sk
from tests.simulation import replicates

STEPS = [
    sk.LinearContrast(),
    sk.VarianceTrend(),
    sk.NPMLEVariancePrior(),
    sk.FixedVariancePrior([0.5, 2]),
    sk.ODPEValues(),
    sk.CUIEValues(),
    sk.CUIEValues(cv=2),
    sk.UIEValues(),
    sk.LUIEValues(),
    sk.TTestEValues(),
    sk.CLTEValues(),
    sk.SumOfSquaresEValues(),
    sk.CrossFitEValues(sk.TTestEValues()),
    sk.RotationPValues(),
    sk.ODPPValues(),
    sk.TTestPValues(),
]
# The checks feed small, uncentred matrices.
ignore_assumptions = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")


def expected_failures(step):
    subset, order = "check_methods_subset_invariance", "check_methods_sample_order_invariance"
    if isinstance(step, sk.CUIEValues) and step.cv:
        return dict.fromkeys([subset, order], "An array's rows are put in folds by position.")
    if isinstance(step, sk.RotationPValues):
        return {subset: "A p-value is an average over the family that is transformed."}
    return {}


@ignore_assumptions
@estimator_checks.parametrize_with_checks(STEPS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@ignore_assumptions
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("step", STEPS, ids=repr)
def test_column_names(step):
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ):
        check(type(step).__name__, clone(step))


X = pd.DataFrame(replicates(n_rows=2100), index=[f"g{i}" for i in range(2100)]).add_prefix("x")


def two_steps(kind=sk.ODPEValues):
    return make_pipeline(kind(variance_prior=sk.NPMLEVariancePrior()), sk.EBHSelector())


def three_steps(kind=sk.ODPEValues):
    return make_pipeline(sk.NPMLEVariancePrior(), kind(), sk.EBHSelector())


@pytest.mark.parametrize("kind", [sk.ODPEValues, sk.CUIEValues, sk.UIEValues])
def test_both_forms_agree(kind):
    data = replicates(n_rows=3200, n=7)
    data[:1100, 0] = data[:50, 1] = np.nan
    data[60], data[61] = 1.0, 1e4 + data[61]
    flat, nested = (
        form(kind)[:-1].fit(data).score_samples(data) for form in (three_steps, two_steps)
    )
    assert_allclose(flat, nested, rtol=0, atol=1e-9)
    assert np.flatnonzero(np.isnan(flat)).tolist() == [60]


@pytest.mark.parametrize("form", [two_steps, three_steps])
def test_pipelines_survive_the_usual_handling(form, tmp_path):
    expected = form().fit_predict(X)
    assert 50 < expected[:100].sum() <= expected.sum() < 110
    assert_array_equal(clone(form()).fit_predict(X), expected)
    assert_array_equal(pickle.loads(pickle.dumps(form().fit(X))).predict(X), expected)
    for _ in range(2):
        assert_array_equal(form().set_params(memory=str(tmp_path)).fit_predict(X), expected)
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        assert_array_equal(form().fit_predict(X), expected)
        assert form()[:-1].fit_transform(X)["e_value"].index.equals(X.index)
        assert form().fit(X).score(X) > 0
    frozen = [FrozenEstimator(step) for step in form().fit(X)[:-1]]
    assert_array_equal(make_pipeline(*frozen, sk.EBHSelector()).fit_predict(X), expected)

    grid = {"odpevalues__effect_prior__scale": [1, 5, 25]}
    search = GridSearchCV(form(), grid, cv=KFold(2, shuffle=True, random_state=0), n_jobs=2).fit(X)
    assert search.best_params_ == {"odpevalues__effect_prior__scale": 5}
    assert search.predict(X)[:100].sum() > 50


@pytest.mark.parametrize("form", [two_steps, three_steps])
def test_pipelines_pass_polars_frames_along(form):
    frame = pytest.importorskip("polars").from_pandas(X)
    assert_array_equal(
        form().set_output(transform="polars").fit_predict(frame), form().fit_predict(X)
    )


def test_a_frozen_prior_serves_another_number_of_replicates():
    prior = sk.NPMLEVariancePrior().fit(sk.LinearContrast().fit_transform(X))
    other = replicates(seed=1, n_rows=1000, n=4)
    found = sk.ODPEValues(variance_prior=FrozenEstimator(prior)).fit_transform(other)
    fixed = sk.FixedVariancePrior(prior.atoms_, prior.weights_)
    assert_allclose(found, sk.ODPEValues(variance_prior=fixed).fit_transform(other))


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ([sk.ODPEValues(variance_prior=sk.NPMLEVariancePrior())], "one of the two"),
        ([FunctionTransformer(lambda X: X.iloc[:, :-1]), sk.ODPEValues()], "missing"),
        ([FunctionTransformer(lambda X: X.assign(scale=9.0)), sk.ODPEValues()], "do not match"),
        ([sk.VarianceTrend(), sk.ODPEValues()], "before the variance prior"),
        ([sk.CrossFitEValues(sk.UIEValues())], "defeats cross-fitting"),
    ],
)
def test_misused_posterior_columns_are_errors(rest, message):
    with pytest.raises(ValueError, match=message):
        make_pipeline(sk.NPMLEVariancePrior(), *rest).fit(X)


@pytest.mark.parametrize("shape", [(999, 5), (1000, 3)])
def test_odp_falls_back_on_few_rows_or_df(shape):
    data = replicates(n_rows=shape[0], n=shape[1])
    pipeline = three_steps().fit(data)
    assert_allclose(pipeline[:-1].transform(data), sk.TTestEValues().fit_transform(data))
    assert sk.guarantee(pipeline).kind == "exact"
    assert_allclose(sk.ODPPValues().fit_transform(data), sk.TTestPValues().fit_transform(data))


@pytest.mark.parametrize("alpha", [0.1, 0.01])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_plain_pipeline_is_exact_at_alpha(alpha, output, tmp_path):
    pipeline = three_steps(sk.CUIEValues).set_params(ebhselector__alpha=alpha)
    pipeline.set_output(transform=output).set_params(memory=str(tmp_path))
    for proven in (sk.guarantee(pipeline), sk.guarantee(pipeline.fit(X))):
        assert (proven.kind, proven.fdr_bound) == ("exact", alpha)
    frame, evalues = pipeline[-1].to_frame(), pipeline[:-1].transform(X)
    assert frame.columns.tolist() == ["estimate", "e_value", "q_value", "discovery"]
    assert frame.index.equals(X.index)
    assert_allclose(frame["estimate"], X.mean(axis=1))
    assert_allclose(frame["q_value"], sk.ebh_qvalues(evalues, delta=0.001))
    pd.DataFrame(evalues).rename(columns=str).to_parquet(tmp_path / "evalues.parquet")


def test_a_delta_that_does_not_reach_the_selector_is_in_the_bound():
    pytest.importorskip("polars")
    pipeline = two_steps(sk.CUIEValues).set_output(transform="polars").fit(X)
    assert sk.guarantee(pipeline).fdr_bound == 0.101


def test_a_sorted_frame_does_not_get_other_rows_estimates():
    evalues = sk.TTestEValues().set_output(transform="pandas").fit_transform(X)
    assert "estimate" not in sk.EBHSelector().fit(evalues.sort_values("e_value")).to_frame()
