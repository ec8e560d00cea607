import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skcompound import discover, guarantee
from tests.simulation import null_table, table

SHEET = pd.DataFrame({"sample": list("abcdefgh"), "group": list("uuuutttt")})
COMPARE = ("group", "t", "u")
# Each method, and the column that its last step selects from, if any.
EVIDENCE = {
    **dict.fromkeys(["auto", "stepwise", "permutation", "learned"]),
    **dict.fromkeys(["rotation", "t-calibrated", "t", "cui", "odp", "odp-calibrated"], "e_value"),
    "rotation-bh": "compound_p_value",
}
NAMES = list(EVIDENCE)


@pytest.fixture(scope="module")
def matrix():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 8))
    X[:150, 4:] += rng.uniform(2, 12, (150, 1))
    X = X * rng.uniform(0.7, 1.4, (1500, 1)) + rng.uniform(4, 12, (1500, 1))
    X[200:260, 0] = X[300, 1:] = np.nan
    return pd.DataFrame(X, index=[f"g{i}" for i in range(1500)], columns=list("abcdefgh"))


def run(matrix, method, **options):
    return discover(matrix, SHEET, compare=COMPARE, method=method, **options)


@pytest.mark.parametrize("options", [{}, {"trend": True}, {"unequal_variances": True}], ids=str)
@pytest.mark.parametrize("method", NAMES)
def test_the_pipeline_is_the_analysis(matrix, method, options):
    if method == "permutation" and "unequal_variances" in options:
        with pytest.raises(ValueError, match=r"cannot take .* unequal variances"):
            run(matrix, method, **options)
        return
    result = run(matrix, method, alpha=0.2, **options)
    found, pipeline = result.table, clone(result.pipeline)
    assert_array_equal(pipeline.fit_predict(matrix), found.discovery)
    # A clone has forgotten the run, so this guarantee is the estimators' own.
    assert guarantee(pipeline) == guarantee(result.pipeline) == result.guarantee
    assert_array_equal(result.pipeline.predict(matrix.to_numpy()), found.discovery)
    if column := EVIDENCE[result.method]:
        assert_allclose(pipeline[:-1].transform(matrix).ravel(), found[column], rtol=1e-6)
    else:
        assert_allclose(pipeline[-1].q_values_, found.q_value)
    assert_array_equal(found.q_value <= 0.2, found.discovery)
    assert found.discovery.sum() > 10


@pytest.mark.filterwarnings("ignore:.*--log2")
@pytest.mark.parametrize("method", NAMES[1:])
def test_units_order_and_constant_rows_change_nothing(matrix, method):
    expected = run(matrix, method).table
    assert expected.equals(run(matrix, method, n_jobs=2).table)
    shuffled = matrix.sample(frac=1, random_state=0)
    constant = pd.concat([matrix, pd.DataFrame(0.1, ["flat"], matrix.columns)])
    for changed in (matrix * 1e-8, matrix * 1e8, shuffled, constant):
        found = run(changed, method).table
        assert found.discovery[expected.index].equals(expected.discovery)
    missing = "permutation needs every value" if method == "permutation" else "too few values"
    assert found.note[["flat", "g300", "g0"]].tolist() == ["no variance", missing, ""]
    assert not found.discovery["flat"]


@pytest.mark.parametrize(("method", "df"), [("odp", 4), ("cui", 4), ("t", 10), ("auto", 10)])
def test_one_overwhelming_row_among_ten_thousand_nulls(method, df):
    data = null_table(np.random.default_rng(0), np.ones(10_001), df)
    data.loc[0, ["estimate", "std_error"]] = 1000.0, 1.0
    found = discover(data, method=method).table
    assert np.isfinite(found.log10_e_value[0])
    assert found.discovery[0]


@pytest.mark.parametrize(
    ("n_rows", "df", "method", "kind"),
    [
        (10, 4, "stepwise", "exact"),
        (9, 4, "t-calibrated", "exact"),
        (500, np.inf, "stepwise", "exact"),
        (500, np.linspace(3, 6, 500), "t-calibrated", "approximate"),
    ],
)
def test_auto(n_rows, df, method, kind):
    rng = np.random.default_rng(0)
    s2 = 4 / rng.chisquare(4, n_rows) * rng.chisquare(4, n_rows) / 4
    result = discover(table(rng.normal(size=n_rows), s2, df))
    assert (result.method, result.guarantee.kind) == (method, kind)


def test_columns_and_annotations(matrix):
    found = run(matrix.assign(symbol="TP53", note="mine"), "cui").table
    assert set(found) == {
        *("id", "symbol", "input_note", "estimate", "std_error", "df", "e_value", "log10_e_value"),
        *("q_value", "discovery", "note", "method", "alpha", "delta", "guarantee"),
        *("statistic", "ci_low", "ci_high", "average", "direction", "fdr_bound", "family_size"),
        *("p_value", "shrunken_estimate", "mean_tested", "mean_reference"),
    }
    assert found.iloc[0][["id", "input_note", "method", "delta"]].tolist() == [
        "g0",
        "mine",
        "cui",
        0.01,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rotaton"}, "Closest: 'rotation'"),
        ({"method": "t", "alpha": 1}, "alpha must be a number between"),
        ({"method": "t", "delta": 0.01}, "only to the method 'cui'"),
        ({"method": "cui", "delta": 0.1}, "between 0 and alpha"),
        ({"method": "cui", "seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        run(matrix, **options)


def test_nothing_to_test_is_an_error():
    with pytest.raises(ValueError, match="No row can be tested: 'no variance'"):
        discover(np.zeros((5, 3)))
