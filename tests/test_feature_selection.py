"""SelectCompoundFdr, against discover, SciPy and scikit-learn."""

import inspect
import pickle
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import false_discovery_control
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFdr, SelectKBest, f_classif, f_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedGroupKFold,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from skcompound import AssumptionWarning, SelectCompoundFdr, discover, guarantee
from tests.simulation import METHODS

TWO, THREE = np.arange(12) % 2, np.arange(12) % 3
DOSE = np.linspace(0, 1.7, 12)


def study(y, seed=0, n_features=400, effect=4.0):
    """Features of unequal variances, of which the first 40 follow y."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(len(y), n_features))
    X[:, :40] += effect * (y[:, None] / y.max())
    return X * np.sqrt(8 / rng.chisquare(8, n_features))


X = study(TWO)
FRAME = pd.DataFrame(X).add_prefix("g")
# The checks feed a few features that are noise, or copies of y.
feeds_toys = pytest.mark.filterwarnings(
    "ignore::skcompound.AssumptionWarning",
    "ignore:No features were selected",
    "ignore:X (has|does not have valid) feature names",
)


@feeds_toys
@estimator_checks.parametrize_with_checks([SelectCompoundFdr()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@feeds_toys
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
    ],
)
def test_column_names(check):
    check("SelectCompoundFdr", SelectCompoundFdr())


@pytest.mark.parametrize(
    ("y", "test"), [(TWO, f_classif), (THREE, f_classif), (DOSE, f_regression)]
)
def test_ordinary_tests_match_scikit_learn(y, test):
    data = study(y)
    statistics, pvalues = test(data, y)
    selector = SelectCompoundFdr(method="t-calibrated").fit(data, y)
    assert_allclose(selector.q_values_, false_discovery_control(pvalues, method="by"), rtol=1e-8)
    assert_allclose(np.median(selector.scores_ / statistics), 1, atol=0.15)


@pytest.mark.parametrize(
    ("y", "method"),
    [(THREE, "auto"), (DOSE, "auto"), *((TWO, name) for name in ("auto", *METHODS))],
)
def test_it_is_the_analysis_of_discover(y, method):
    frame = pd.DataFrame(study(y, n_features=150), [f"s{at}" for at in range(12)]).add_prefix("g")
    frame.iloc[0, 45] = np.nan if method == "auto" else 0
    sheet = pd.DataFrame({"sample": frame.index, "y": y if y is DOSE else [f"c{v}" for v in y]})
    result = discover(frame.T, samples=sheet, test="y", method=method, alpha=0.2, seed=3)
    selector = SelectCompoundFdr(0.2, method, random_state=3)
    beforehand = guarantee(selector)
    selector.fit(frame, y)
    assert_allclose(selector.q_values_, result.table["q_value"], rtol=1e-6)
    assert list(selector.get_feature_names_out()) == list(result.table.query("discovery").index)
    assert_allclose(selector.scores_, result.table["statistic"] ** (1 if y is THREE else 2))
    assert selector.method_ == result.method
    assert guarantee(selector) == selector.guarantee_
    # That 150 rows are too few for ODP shows only in the data.
    for found in (beforehand, selector.guarantee_)[method == "odp" :]:
        assert (found.kind, found.fdr_bound) == (result.guarantee.kind, result.guarantee.fdr_bound)
        assert set(found.assumptions) == set(result.guarantee.assumptions)


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize("y", [TWO[:6], THREE[:6], DOSE[:6]])
def test_it_keeps_its_bound_and_finds_more_than_select_fdr(y):
    shares, ours, theirs = [], 0, 0
    for seed in range(100):
        data = study(y, seed)
        found = SelectCompoundFdr(0.1).fit(data, y).get_support()
        shares.append(found[40:].sum() / max(found.sum(), 1))
        ours += found[:40].sum()
        plain = SelectFdr(f_regression if y.dtype == float else f_classif, alpha=0.1)
        theirs += plain.fit(data, y).get_support()[:40].sum()
    assert np.mean(shares) < 0.1 + 2 * np.std(shares) / 10
    assert ours > 1.2 * theirs


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (["NA", "", "?"] * 4, "classes"),
        (TWO > 0, "classes"),
        (TWO / 3, "classes"),
        (2.0**THREE, "classes"),
        (np.arange(60) % 30, "classes"),
        (pd.Series(THREE / 3, dtype="category"), "classes"),
        (THREE / 3, "numeric"),
        (np.arange(12), "numeric"),
        (np.arange(12).astype(object), "numeric"),
        (20 + np.arange(60) % 30, "numeric"),
    ],
)
def test_how_the_target_is_read(y, expected):
    data = study(np.arange(len(y)), n_features=40, effect=0)
    selector = SelectCompoundFdr(method="t-calibrated").fit(data, y)
    assert selector.target_ == expected
    if expected == "classes":
        same = clone(selector).set_params(target="classes").fit(data, pd.factorize(np.array(y))[0])
    else:
        same = clone(selector).set_params(target="numeric").fit(data, np.array(y, dtype=float))
    assert_allclose(selector.scores_, same.scores_)


def test_the_user_settles_the_target():
    data = study(THREE)
    for target, y, test in [("numeric", THREE, f_regression), ("classes", THREE / 3, f_classif)]:
        selector = SelectCompoundFdr(method="t-calibrated", target=target).fit(data, y)
        expected = false_discovery_control(test(data, y)[1], method="by")
        assert_allclose(selector.q_values_, expected, rtol=1e-8)


def test_every_container_gives_the_same_features():
    fitted = SelectCompoundFdr().fit(X, TWO)
    kept = fitted.get_support(indices=True)
    assert 35 < len(kept) < 50
    for form in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array, np.ndarray.tolist):
        assert_allclose(clone(fitted).fit(form(X), TWO).q_values_, fitted.q_values_)
    assert sparse.issparse(fitted.transform(sparse.csr_array(X)))
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X), X[:, kept])


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_a_frame_keeps_its_kind_and_its_names(output):
    library, kept = pytest.importorskip(output), SelectCompoundFdr().fit(X, TWO).get_support(True)
    frame = library.DataFrame(FRAME.to_dict("list"))
    selected = (
        SelectCompoundFdr().set_output(transform=output).fit_transform(frame, library.Series(TWO))
    )
    assert type(selected) is type(frame)
    assert list(selected.columns) == [f"g{at}" for at in kept]
    assert_array_equal(selected.to_numpy(), X[:, kept])


@pytest.mark.parametrize("y", [TWO, THREE, DOSE])
def test_missing_values_and_constant_features(y):
    data = study(y, effect=10)
    data[0, 0] = data[:, 1] = data[1:, 2] = np.nan
    data[:, 3], data[:, 4] = 0.0, 0.7
    selector = SelectCompoundFdr().fit(data, y)
    assert selector.get_support()[:6].tolist() == [True, False, False, False, False, True]
    assert np.flatnonzero(np.isnan(selector.q_values_)).tolist() == [1, 2, 3, 4]
    assert np.isnan(selector.transform(data)[0, 0])
    masked = np.ma.array(np.nan_to_num(data, nan=99), mask=np.isnan(data))
    assert_array_equal(clone(selector).fit(masked, y).q_values_, selector.q_values_)


def test_features_that_are_all_constant_are_refused():
    with pytest.raises(ValueError, match=r"no variance.*a row means a feature"):
        SelectCompoundFdr().fit(np.ones((12, 3)), TWO)


def test_a_class_may_have_one_sample():
    y = np.array([0, 0, 0, 1, 1, 1, 2])
    data = study(y, effect=12)
    selector = SelectCompoundFdr(method="t-calibrated").fit(data, y)
    assert_allclose(selector.q_values_, false_discovery_control(f_classif(data, y)[1], method="by"))
    assert SelectCompoundFdr().fit(data, y).get_support()[:40].all()


@pytest.mark.parametrize("y", [TWO, THREE, DOSE])
def test_a_feature_that_follows_y_exactly_is_not_dropped_in_silence(y):
    with pytest.warns(AssumptionWarning, match="'g7' follow y exactly"):
        SelectCompoundFdr().fit(pd.DataFrame(study(y)).add_prefix("g").assign(g7=y), y)


@pytest.mark.parametrize(
    ("selector", "y", "message"),
    [
        (SelectCompoundFdr(f_classif), TWO, "no score function"),
        (SelectCompoundFdr(1.5), TWO, "alpha"),
        (SelectCompoundFdr(method="stepwis"), TWO, "Closest: 'stepwise'"),
        (SelectCompoundFdr(method="cui"), THREE, "F-test"),
        (SelectCompoundFdr(method="permutation"), DOSE, "two groups"),
        (SelectCompoundFdr(target="number"), TWO, "'numeric'"),
        (SelectCompoundFdr(target="numeric"), list("ab") * 6, "must hold numbers"),
        (SelectCompoundFdr(target="classes"), DOSE, "has one sample"),
        (SelectCompoundFdr(min_features=-1), TWO, "min_features must be a whole number"),
        (SelectCompoundFdr(min_features=0.5), TWO, "min_features must be a whole number"),
        (SelectCompoundFdr(min_effect=-1), TWO, "min_effect must be a size"),
        (SelectCompoundFdr(min_effect=1), THREE, "F-test"),
        (SelectCompoundFdr(method="cui", min_effect=1), TWO, r"no proof for min_effect\. Use"),
        (SelectCompoundFdr(trend="level"), TWO, "trend"),
        (SelectCompoundFdr(), np.ones(12), "nothing to test"),
        (SelectCompoundFdr(), ["a", "b", None] * 4, "missing value"),
    ],
)
def test_bad_input(selector, y, message):
    with pytest.raises(ValueError, match=message):
        selector.fit(X, y)


def test_the_checks_of_the_data_reach_the_guarantee_of_a_pipeline():
    y = (np.arange(12) < 3).astype(int)
    automatic = SelectCompoundFdr().fit(study(y) * (1 + y[:, None]), y)
    assert automatic.guarantee_.kind == "approximate"
    pipeline = make_pipeline(SelectCompoundFdr(), LogisticRegression())
    assert guarantee(pipeline).kind == "exact"
    shifted = pipeline.fit(study(y) + 2 * y[:, None], y)[0]
    assert (shifted.guarantee_.kind, shifted.get_support()[40:].sum() < 5) == ("approximate", True)
    with pytest.raises(ValueError, match=r"as_is.*a row means a feature"):
        SelectCompoundFdr().fit(study(THREE) + 2 * THREE[:, None], THREE)
    with pytest.warns(AssumptionWarning, match="lies near.*a row means a feature"):
        pipeline.set_params(selectcompoundfdr__as_is=True).fit(study(y) + 2 * y[:, None], y)
    assert guarantee(pipeline).kind == pipeline[0].guarantee_.kind == "unproven"


def test_only_what_comes_before_the_selection_bears_on_the_guarantee():
    pipeline = make_pipeline(SelectCompoundFdr(0.2), SelectKBest(k=3), LogisticRegression())
    found = guarantee(pipeline)
    assert (found.kind, found.fdr_bound) == ("exact", 0.2)
    assert "one fit, not on what later steps keep" in str(found)
    for grid, kind in [
        ({"logisticregression__C": [0.1, 1]}, "exact"),
        ({"selectcompoundfdr__alpha": [0.1, 0.2]}, "unproven"),
    ]:
        search = GridSearchCV(pipeline, grid, cv=2)
        assert guarantee(search).kind == guarantee(search.fit(X, TWO)).kind == kind
    for first in (SelectKBest(), FunctionTransformer(np.exp)):
        assert guarantee(make_pipeline(first, SelectCompoundFdr())).kind == "unproven"
    assert guarantee(type("Mine", (SelectCompoundFdr,), {})()).kind == "unproven"


@pytest.mark.filterwarnings("ignore:No features were selected")
def test_min_features_keeps_cross_validation_running():
    noise = study(TWO, effect=0)
    pipeline = make_pipeline(SelectCompoundFdr(), LogisticRegression())
    with pytest.raises(ValueError, match="0 feature"):
        cross_val_score(pipeline, noise, TWO, cv=3, error_score="raise")
    pipeline.set_params(selectcompoundfdr__min_features=5)
    assert np.isfinite(cross_val_score(pipeline, noise, TWO, cv=3, error_score="raise")).all()


def test_added_features_are_the_next_strongest_and_have_no_guarantee():
    data = np.column_stack([X, np.ones(12)])
    plain = SelectCompoundFdr().fit(data, TWO)
    n_found = plain.get_support().sum()
    enough, more, every = (
        SelectCompoundFdr(min_features=size).fit(data, TWO) for size in (5, n_found + 7, 999)
    )
    assert_array_equal(enough.get_support(), plain.get_support())
    assert enough.guarantee_.kind == guarantee(clone(more)).kind == "exact"
    assert "not any that min_features adds" in str(guarantee(clone(more)))

    kept = more.get_support()
    assert (kept.sum(), more.n_discoveries_) == (n_found + 7, n_found)
    assert more.q_values_[kept].max() <= np.nanmin(more.q_values_[~kept])
    assert guarantee(more).kind == "unproven"
    assert f"added 7 of the {n_found + 7}" in str(more.guarantee_)
    assert np.flatnonzero(~every.get_support()).tolist() == [400]


@pytest.mark.parametrize(("y", "effect", "size"), [(TWO, 3, 0.8), (10 + 30 * DOSE, 5, 0.02)])
@pytest.mark.parametrize("method", ["auto", "learned"])
def test_min_effect_and_trend_are_those_of_discover_in_the_units_of_y(y, effect, size, method):
    data = study(y - y.min(), effect=effect) * np.linspace(1, 3, 400) + np.linspace(0, 20, 400)
    sheet = pd.DataFrame({"y": y if y is not TWO else [f"c{each}" for each in y]})
    options = {"method": method, "min_effect": size, "trend": True}
    expected = discover(data.T, sheet, test="y", alpha=0.05, **options)
    selector = SelectCompoundFdr(**options)
    assert set(guarantee(selector).assumptions) == set(expected.guarantee.assumptions)
    assert_allclose(selector.fit(data, y).q_values_, expected.table["q_value"], rtol=1e-6)
    assert selector.n_discoveries_ > 10
    for change in ({"min_effect": 0}, {"trend": False}):
        other = clone(selector).set_params(**change).fit(data, y)
        assert not np.allclose(other.q_values_, selector.q_values_)


@pytest.mark.parametrize(
    ("data", "warns"),
    [
        pytest.param(X * (1 + 2 * TWO[:, None]), False, id="a noisy class"),
        pytest.param(X * np.where(np.arange(12) == 3, 6, 1)[:, None], True, id="a noisy sample"),
        pytest.param(X + 2 * TWO[:, None], True, id="a shift"),
        pytest.param(np.exp(X / 3 + np.linspace(0, 9, 400)).round(), True, id="counts"),
        pytest.param(np.exp(X / 3 + np.linspace(9, 19, 400)), True, id="intensities"),
        pytest.param(np.where(X < -2, 0, X + 25), True, id="zeros"),
    ],
)
def test_warnings_name_no_option_that_it_lacks(data, warns):
    foreign = set(inspect.signature(discover).parameters) - set(SelectCompoundFdr().get_params())
    assert {"log2", "sample_weights"} <= foreign
    with pytest.warns(AssumptionWarning) if warns else nullcontext([]) as caught:
        selector = SelectCompoundFdr(as_is=warns).fit(data, TWO)
    assert selector.guarantee_.kind != "exact"
    for text in [*(str(each.message) for each in caught), str(selector.guarantee_)]:
        assert "--" not in text
        assert not foreign.intersection(re.findall(r"(\w+)=", text))


def test_a_name_with_dashes_is_not_taken_for_an_option():
    with pytest.warns(AssumptionWarning, match="'a--b' follow y exactly"):
        SelectCompoundFdr().fit(FRAME.assign(**{"a--b": TWO}), TWO)


def test_counts_are_tested_as_in_discover_and_passed_on_as_they_are():
    counts = np.random.default_rng(0).poisson(np.exp(X / 4 + np.linspace(7, 3, 400)))
    sheet = pd.DataFrame({"y": [f"c{each}" for each in TWO]})
    expected = discover(counts.T, sheet, test="y", counts=True).table["q_value"]
    for selector in (SelectCompoundFdr(counts=True), SelectCompoundFdr()):
        assert_allclose(selector.fit(counts, TWO).q_values_, expected, rtol=1e-6)
        assert_array_equal(selector.transform(counts), counts[:, selector.get_support()])
    assert guarantee(SelectCompoundFdr(counts=True)).kind == "approximate"


@pytest.mark.parametrize("form", [pd.DataFrame, lambda columns: pd.DataFrame(columns).to_numpy()])
def test_covariates_are_adjusted_for(form):
    columns = {"age": DOSE**2, "site": list("uuuuvvvvwwww")}
    data = X + np.outer(DOSE**2, np.random.default_rng(1).normal(size=400))
    sheet = pd.DataFrame({"y": [f"c{each}" for each in TWO], **columns})
    expected = discover(data.T, sheet, test="y", adjust=["age", "site"]).table["q_value"]
    selector = SelectCompoundFdr().fit(data, TWO, covariates=form(columns))
    assert_allclose(selector.q_values_, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="each of the 12 samples, but has 11"):
        selector.fit(data, TWO, covariates=DOSE[1:])


def test_groups_are_routed_and_keep_subjects_from_passing_for_effects():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    data = (study(TWO) + rng.normal(size=(12, 400)))[groups] + 0.3 * rng.normal(size=(48, 400))
    with pytest.warns(AssumptionWarning, match="copies"):
        assert SelectCompoundFdr(as_is=True).fit(data, TWO[groups]).get_support()[40:].sum() > 50
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(SelectCompoundFdr(), LogisticRegression())
        done = cross_validate(
            pipeline,
            data,
            TWO[groups],
            cv=StratifiedGroupKFold(6),
            params={"groups": groups},
            return_estimator=True,
            error_score="raise",
        )
    assert max(each[0].get_support()[40:].sum() for each in done["estimator"]) < 6
    assert done["test_score"].mean() > 0.8


@pytest.mark.parametrize("sizes", [(5, 45), (4, 16)])
def test_rare_binary_features_are_relabelled(sizes):
    y, found = np.repeat([0, 1], sizes), 0
    for seed in range(10):
        data = 1.0 * (np.random.default_rng(seed).random((len(y), 1000)) < 0.05)
        selector = SelectCompoundFdr().fit(data, y)
        found += selector.get_support().any()
    assert (selector.method_, found <= 2) == ("permutation", True)
    with pytest.raises(ValueError, match="only 0 and 1"):
        SelectCompoundFdr().fit(data, np.arange(len(y)) % 3)
