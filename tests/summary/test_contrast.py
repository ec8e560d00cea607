import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skcompound import AssumptionWarning, LinearContrast, ODPEValues, TTestPValues

SUMMARY = ["estimate", "std_error", "df"]


def least_squares(y, design, contrast):
    has = ~np.isnan(y)
    design, y = design[has], y[has]
    rank = np.linalg.matrix_rank(design) if has.any() else 0
    if np.linalg.matrix_rank(np.vstack([design, contrast])) > rank or len(y) == rank:
        return np.nan, np.nan, np.nan
    weights = contrast @ np.linalg.pinv(design)
    residual = y - design @ np.linalg.lstsq(design, y)[0]
    df = len(y) - rank
    return weights @ y, np.sqrt(weights @ weights * (residual @ residual) / df), df


@pytest.mark.parametrize(
    ("case", "covariates"), [("bcr_abl", []), ("bcr_abl_adjusted", ["sex", "age"])]
)
def test_matches_limma(shared, case, covariates):
    X = pd.read_csv(shared / "data/leukemia.csv.gz", index_col=0, nrows=300)
    sheet = pd.read_csv(shared / f"data/comparisons/{case}.csv", dtype={"sample": str}).set_index(
        "sample"
    )
    design = pd.get_dummies(sheet[[*covariates, "subtype"]], dtype=float)
    contrast = {"subtype_BCR/ABL": 1, "subtype_NEG": -1}
    found = LinearContrast(design.iloc[::-1], contrast).fit_transform(X[sheet.index])
    expected = pd.read_csv(shared / f"reference/{case}_lmfit.csv", index_col=0)
    assert list(found.index) == list(expected.index)
    assert_allclose(found[SUMMARY], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["paired", "covariate", "one sample"])
def test_rows_with_gaps_match_a_fit_to_each_row(kind):
    rng = np.random.default_rng(0)
    group = np.tile([0.0, 1.0], 6)
    design = {
        "paired": np.column_stack([np.repeat(np.eye(6), 2, axis=0), group]),
        "covariate": np.column_stack([np.ones(12), rng.normal(5e4, 1e4, 12), group]),
        "one sample": np.ones((12, 1)),
    }[kind]
    X = rng.normal(3, 1, (400, 12))
    X[rng.random(X.shape) < np.linspace(0, 1, 400)[:, None] ** 2] = np.nan
    found = LinearContrast(design).fit_transform(X)
    expected = np.array([least_squares(y, design, np.eye(design.shape[1])[-1]) for y in X])
    testable = ~np.isnan(expected[:, 0])
    assert 0 < testable.sum() < len(X)
    assert_allclose(found[SUMMARY][testable], expected[testable], rtol=1e-8)
    assert found["std_error"][~testable].isna().all()


@pytest.mark.parametrize("variance", ["pooled", "welch"])
def test_two_groups_match_scipy(variance):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 13)) * np.repeat([1, 3], [9, 4])
    X[::3, 2] = X[::5, 11] = np.nan
    found = LinearContrast(["b"] * 9 + ["a"] * 4, ("a", "b"), variance=variance).fit_transform(X)
    expected = stats.ttest_ind(
        X[:, 9:], X[:, :9], axis=1, equal_var=variance == "pooled", nan_policy="omit"
    )
    assert_allclose(found.estimate / found.std_error, expected.statistic)
    assert_allclose(found.df, expected.df)
    assert_allclose(TTestPValues().fit_transform(found).ravel(), expected.pvalue)
    assert_allclose(found.level, np.nanmean(X, axis=1))


def test_level_ignores_the_effect_even_without_an_intercept():
    design = np.column_stack([[1, 2, 3, 4, 5.0], [1, 0, 0, 1, 1.0]])
    y = np.array([0.3, 1.2, -0.4, 2.0, 0.7])
    nuisance = design[:, 0]
    effect = design[:, 1] - nuisance * (nuisance @ design[:, 1]) / (nuisance @ nuisance)
    found = LinearContrast(design).fit_transform([y, y + 3 * effect])
    assert_allclose(found.estimate[1] - found.estimate[0], 3)
    assert_allclose(found.level[1], found.level[0])


def test_containers_and_threads_give_the_same_table(tmp_path):
    X = np.random.default_rng(2).integers(-9, 9, (30_000, 6))
    step = LinearContrast([0, 0, 0, 1, 1, 1])
    expected = step.fit_transform(X.astype(float))
    np.save(tmp_path / "x.npy", X)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for form in (X, X.astype(np.float32), sparse.csc_array(X), pd.DataFrame(X), mapped):
        pd.testing.assert_frame_equal(step.set_params(n_jobs=2).fit_transform(form), expected)


def test_constant_rows_have_no_variance_at_any_magnitude():
    X = np.outer([0.1, 1e-30, 7e20, 0], np.ones(7))
    X[1, 0] = np.nan
    for variance in ("pooled", "welch"):
        found = LinearContrast([0, 0, 0, 1, 1, 1, 1], variance=variance).fit_transform(X)
        assert (found.std_error == 0).all()


FRAME = pd.DataFrame(np.random.default_rng(3).normal(size=(30, 4)), columns=["a", "b", "KO.1", "d"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": [0, 1, 1]}, "describes 3 samples"),
        ({"design": list("xyzz")}, "contrast=\\(tested, reference\\)"),
        ({"design": list("xxyy"), "contrast": ("X", "y")}, "no 'X'. Closest: 'x'"),
        ({"design": ["x", None, "y", "y"]}, "label of sample 1 is missing"),
        ({"design": {"a": 0, "b": 0, "KO-1": 1, "d": 1}}, "'KO.1' is in X.*Closest: 'KO-1'"),
        ({"design": np.eye(4)}, "no replicates"),
        ({"design": [[1, 0, 0], [1, 0, 0], [1, 1, 1], [1, 1, 1]]}, "confounded"),
        ({"design": np.ones((4, 1)), "contrast": [0]}, "not all zero"),
        ({"design": [0, 1, 1, 1], "variance": "welch"}, "at least two samples"),
        ({"variance": "equal"}, "'pooled' or 'welch'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        LinearContrast(**settings).fit(FRAME)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (FRAME.replace(FRAME.iloc[7, 2], np.inf), None, "infinite value in row 7, column 2"),
        (FRAME[["a"]], None, "single replicate"),
        (FRAME, [0, 0, 1, 1], "LinearContrast"),
        (FRAME.T.reset_index(drop=True), [0, 0, 1, 1], "LinearContrast"),
        (pd.DataFrame({"estimate": [1], "std_error": [1], "dof": [3]}), None, "'df' is missing"),
        (pd.DataFrame({"estimate": [1], "std_error": [-1], "df": [3]}), None, "not be negative"),
        (pd.DataFrame({"estimate": ["x"], "std_error": [1], "df": [3]}), None, "hold numbers"),
        (
            pd.DataFrame({"estimate": [1e200], "std_error": [1], "df": [3]}),
            None,
            "change the units",
        ),
    ],
)
def test_bad_data_is_named(X, y, message):
    with pytest.raises(ValueError, match=message):
        ODPEValues().fit(X, y)


def test_fit_fixes_the_form():
    summary = LinearContrast().fit_transform(FRAME)
    with pytest.raises(ValueError, match="fitted on a summary table"):
        TTestPValues().fit(summary).transform(summary.to_numpy())
    with pytest.raises(ValueError, match="fitted on a matrix"):
        TTestPValues().fit(FRAME).transform(summary)


def test_uncentred_data_warns():
    with pytest.warns(AssumptionWarning, match="mean zero"):
        TTestPValues().fit(FRAME + 8)
