import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.linalg import null_space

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
    found = LinearContrast(design, as_is=True).fit_transform(X)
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
    found = LinearContrast(
        ["b"] * 9 + ["a"] * 4, ("a", "b"), variance=variance, as_is=True
    ).fit_transform(X)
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


@pytest.mark.filterwarnings("ignore:The values are far from normal")
def test_constant_rows_have_no_variance_at_any_magnitude():
    X = np.outer([0.1, 1e-30, 7e20, 0], np.ones(7))
    X[1, 0] = np.nan
    for variance in ("pooled", "welch"):
        found = LinearContrast([0, 0, 0, 1, 1, 1, 1], variance=variance, as_is=True).fit_transform(
            X
        )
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
        ({"sample_weights": [1, 1, 1, -1]}, "4 finite numbers"),
        ({"sample_weights": [1, 1, 1, 2], "variance": "welch"}, "one or the other"),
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


def weighted_f_test(y, design, contrasts, weights):
    """By comparing two fits: F, its two df, and the weighted mean under the null."""
    has = ~np.isnan(y) & (weights > 0)
    roots, fits = np.sqrt(weights[has]), []
    for matrix in (design[has], design[has] @ null_space(contrasts)):
        coefficients, _, rank, _ = np.linalg.lstsq(matrix * roots[:, None], y[has] * roots, 1e-10)
        fitted = matrix @ coefficients
        fits.append((fitted, rank))
    (full, rank), (null, null_rank) = fits
    df, q = has.sum() - rank, rank - null_rank
    if not (df and q):
        return [np.nan] * 4
    between, within = weights[has] @ (full - null) ** 2, weights[has] @ (y[has] - full) ** 2
    return between / q / (within / df), q, df, np.average(fitted, weights=weights[has])


@pytest.mark.parametrize("n_tested", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_blocks", [1, 6])
def test_f_tests_and_weights_match_two_fits_to_each_row(n_tested, weighted, n_blocks):
    rng = np.random.default_rng(4)
    blocks = np.repeat(np.eye(n_blocks), 24 // n_blocks, axis=0)
    design = np.column_stack([blocks, rng.normal(size=24), np.tile(np.eye(4), (6, 1))])
    contrasts = np.zeros((n_tested, design.shape[1]))
    contrasts[:, -1], contrasts[:, -1 - n_tested : -1] = -1, np.eye(n_tested)
    weights = rng.uniform(0.1, 3, 24) * (np.arange(24) != 5) if weighted else np.ones(24)
    X = rng.normal(3, 1, (200, 24))
    X[rng.random(X.shape) < np.linspace(-0.1, 0.8, 200)[:, None]] = np.nan
    step = LinearContrast(design, contrasts, sample_weights=weights if weighted else None)
    found = step.fit_transform(X)
    expected = np.array([weighted_f_test(y, design, contrasts, weights) for y in X])
    assert ("numerator_df" in found) == (n_tested > 1)
    q = found.get("numerator_df", np.ones(200))
    statistic = (found.estimate / found.std_error) ** 2 / q
    assert_allclose(statistic, expected[:, 0], rtol=1e-8)
    tested = statistic.notna()
    assert_allclose(np.c_[q, found.df, found.level][tested], expected[tested, 1:], rtol=1e-8)
    assert set(expected[tested, 1]) >= {n_tested, max(n_tested - 1, 1)}


def test_ways_to_ask_for_an_f_test():
    X = np.random.default_rng(5).normal(size=(20, 9))
    labels = list("aaabbbccc")
    expected = stats.f_oneway(*np.split(X, 3, axis=1), axis=1).statistic
    dummies = pd.get_dummies(labels, drop_first=True).assign(one=1)
    for design, contrast in [
        (labels, [("b", "a"), ("c", "a"), ("c", "b")]),
        (labels, [{"a": 1, "b": -1}, {"a": 1, "b": 1, "c": -2}]),
        (dummies, ["b", "c"]),
        (dummies, pd.DataFrame({"c": [1, 1], "b": [0, 1]})),
    ]:
        found = LinearContrast(design, contrast).fit_transform(X)
        assert_allclose((found.estimate / found.std_error) ** 2 / found.numerator_df, expected)


@pytest.mark.parametrize("size", [1e200, 1e-200])
@pytest.mark.parametrize("variance", ["pooled", "welch"])
def test_values_too_extreme_to_square_are_not_called_constant(size, variance):
    X = pd.DataFrame([[7, 8, 7, 6], np.array([1, 2, 5, 7]) * size], index=["g1", "g2"])
    with pytest.raises(ValueError, match=r"Row 'g2'.*too extreme"):
        LinearContrast(list("aabb"), variance=variance).fit(X)


def test_raw_counts_warn_if_taken_as_they_are():
    rng = np.random.default_rng(6)
    with pytest.warns(AssumptionWarning, match="raw counts.*--counts"):
        LinearContrast(list("aabb"), as_is=True).fit(
            rng.poisson(rng.lognormal(4, 2, (300, 1)), (300, 4))
        )
