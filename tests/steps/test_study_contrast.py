"""StudyContrast, a result's own pipeline, and the repairs that LinearContrast shares with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import skcompound as sk
from tests.simulation import METHODS

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "sample": [f"s{at}" for at in range(12)],
        "group": np.repeat(["a", "b"], 6),
        "source": list("uvwxyz") * 2,
        "age": RNG.normal(size=12),
    }
)
B, COMPARE = np.repeat([0, 1], 6), ("group", "b", "a")
REAL = np.arange(1500) < 150
LEVELS = RNG.uniform(3, 12, (1500, 1)) + np.outer(REAL * RNG.choice([-1, 1], 1500), B)
NOISE = 0.3 * RNG.normal(size=(1500, 12)) * RNG.lognormal(0, 0.3, (1500, 1))


def frame(values):
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).add_prefix("g", axis=0)


X = frame(LEVELS + NOISE)
COUNTS = frame(RNG.poisson(2 ** X.to_numpy() * np.linspace(0.5, 2, 12)))
CASES = {
    "plain": (X, {}),
    "columns in another order": (X.iloc[:, ::-1], {}),
    "array": (X.to_numpy(), {}),
    "sparse counts": (sparse.csr_array(COUNTS.to_numpy()), {"counts": True}),
    "log2": (2 ** (X + 10), {"log2": True, "normalize": "median"}),
    "counts, repaired": (COUNTS, {}),
    "missing": (X.mask(RNG.random(X.shape) < 0.1), {}),
    "formula": (X, {"design": "group + age"}),
    "pairs": (X, {"pair": "source"}),
    "subjects": (X.iloc[:, 1:], {"subject": "source", "samples": SHEET[1:]}),
    "hidden factors": (X + np.outer(RNG.normal(size=1500), SHEET.age), {"hidden_factors": 1}),
    "sample weights": (X, {"sample_weights": True}),
    "a noisy group": (frame(LEVELS + NOISE * (1 + 2 * B)), {}),
    "Welch": (X, {"unequal_variances": True}),
    "a shifted bulk": (X + 0.3 * B, {}),
    "trend and margin": (COUNTS, {"counts": True, "min_effect": 0.3}),
    "annotation": (X.assign(peptides=RNG.integers(1, 9, 1500)), {"trend_by": "peptides"}),
    "F-test": (X, {"compare": None, "test": "group", "adjust": "age"}),
    "rounded": (X.round(1), {"method": "learned", "seed": 3}),
    **{name: (COUNTS, {"counts": True, "method": name}) for name in METHODS},
}


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_results_pipeline_is_the_same_analysis(case):
    data, options = CASES[case]
    result = sk.discover(data, **{"samples": SHEET, "compare": COMPARE} | options)
    found, again = result.table["discovery"], clone(result.pipeline)
    assert found.sum() > 30
    assert_array_equal(again.fit_predict(data), found)
    assert_array_equal(result.pipeline.predict(data), found)
    for proven in (sk.guarantee(again), sk.guarantee(result.pipeline)):
        assert (proven.kind, proven.fdr_bound) == (
            result.guarantee.kind,
            result.guarantee.fdr_bound,
        )
        assert set(proven.assumptions) == set(result.guarantee.assumptions)


def test_a_results_pipeline_takes_the_file_or_the_bare_values(tmp_path):
    X.iloc[:, ::-1].to_csv(path := tmp_path / "matrix.csv")
    result = sk.discover(path, SHEET, compare=COMPARE)
    for data in (path, X, X.to_numpy()[:, ::-1]):
        assert_array_equal(clone(result.pipeline).fit_predict(data), result.table["discovery"])


def test_each_comparison_has_its_pipeline():
    result = sk.discover(X, SHEET, compare=COMPARE, test="age")
    for each in result.comparisons.values():
        assert_array_equal(clone(each.pipeline).fit_predict(X), each.table["discovery"])
    with pytest.raises(ValueError, match="Set comparison to one of"):
        sk.StudyContrast(SHEET, compare=COMPARE, test="age").fit(X)


def test_single_cells_have_a_pipeline():
    cells = np.repeat(COUNTS.to_numpy() // 10, 10, axis=1)
    sheet = SHEET.loc[SHEET.index.repeat(10), ["group", "sample"]]
    sheet = sheet.rename(columns={"sample": "donor"}).reset_index(drop=True)
    result = sk.discover(cells, sheet, compare=COMPARE, pseudobulk="donor")
    assert result.table["discovery"].sum() > 30
    assert_array_equal(clone(result.pipeline).fit_predict(cells), result.table["discovery"])


@pytest.mark.parametrize("case", ["plain", "counts, repaired", "a noisy group", "pairs", "log2"])
def test_before_the_default_rule_it_is_discover(case):
    data, options = CASES[case]
    step = sk.StudyContrast(SHEET, compare=COMPARE, **options)
    pipeline, result = (
        make_pipeline(step, sk.StepwiseSelector()).fit(data),
        sk.discover(data, SHEET, compare=COMPARE, **options),
    )
    assert_allclose(pipeline[-1].q_values_, result.table["q_value"])
    assert sk.guarantee(pipeline).kind == result.guarantee.kind
    assert all(text in result.description for text in step.findings_)


def test_it_stops_where_later_steps_could_not_repair():
    step = sk.StudyContrast(SHEET, compare=COMPARE)
    with pytest.raises(ValueError, match="--normalize none"):
        step.fit(X + 0.3 * B)
    pipeline = make_pipeline(step.set_params(as_is=True), sk.StepwiseSelector())
    with pytest.warns(sk.AssumptionWarning):
        assert sk.guarantee(pipeline.fit(X + 0.3 * B)).kind == "unproven"


def test_its_options_can_be_searched_and_the_guarantee_follows():
    pipeline = make_pipeline(sk.StudyContrast(SHEET, compare=COMPARE), sk.StepwiseSelector())
    assert sk.guarantee(pipeline).kind == "exact"
    counted = clone(pipeline).set_params(studycontrast__counts=True)
    assert sk.guarantee(counted).kind == "approximate"
    data, folds = CASES["hidden factors"][0], KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"studycontrast__adjust": [(), "age"]}, cv=folds).fit(data)
    assert search.best_index_ == 1
    assert "picks studycontrast__adjust on the tested rows" in str(sk.guarantee(search))


# The checks feed small, uncentred matrices, at which it would rightly stop.
@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@estimator_checks.parametrize_with_checks([sk.StudyContrast(as_is=True)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("case", ["plain", "counts, repaired", "a noisy group"])
@pytest.mark.parametrize("design", [list(SHEET.group), B, np.c_[np.ones(12), B]], ids=type)
def test_linear_contrast_makes_the_repairs_of_discover(case, design):
    data = CASES[case][0]
    pipeline = make_pipeline(sk.LinearContrast(design), sk.StepwiseSelector())
    result = sk.discover(data, SHEET, compare=COMPARE)
    assert np.mean(pipeline.fit_predict(data) != result.table["discovery"]) < 0.005
    assert sk.guarantee(pipeline).kind == result.guarantee.kind
    assert bool(pipeline[0].findings_) == (case != "plain")
    assert pipeline[-1].to_frame().index.equals(data.index)


@pytest.mark.parametrize(
    ("step", "data", "message"),
    [
        (sk.LinearContrast("group + age"), X, "StudyContrast"),
        (sk.LinearContrast(B), X + 0.3 * B, "lies near"),
        (sk.LinearContrast(B, sample_weights=1 + B), COUNTS, "raw counts.*StudyContrast"),
        (sk.LinearContrast(np.arange(12) % 3, [(1, 0), (2, 0)]), COUNTS, "raw counts.*Study"),
    ],
)
def test_linear_contrast_stops(step, data, message):
    with pytest.raises(ValueError, match=message):
        step.fit(data)
