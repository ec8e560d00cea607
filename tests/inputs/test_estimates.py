import numpy as np
import pandas as pd
import pytest

from skcompound import discover
from tests.inputs.reading import annotation, ids_of


@pytest.fixture
def table():
    return pd.DataFrame(
        {"gene": list("abc"), "estimate": [1, -2, np.nan], "std_error": [0.5, 0, 1], "df": 4}
    )


def test_standard_names_are_recognised(table):
    result = discover(table.assign(level=7, scale=2, p=0.5), trend=True)
    expected = table.drop(columns="gene").assign(scale=2, level=7).astype(float)
    pd.testing.assert_frame_equal(result.summary.reset_index(drop=True), expected)
    assert ids_of(result) == list("abc")
    assert list(annotation(result)) == ["p"]


@pytest.mark.parametrize(("df", "expected"), [("dof", 4), (7.5, 7.5), ("12", 12), ("inf", np.inf)])
def test_named_columns_and_forms_of_df(table, df, expected):
    table.columns = ["gene", "logFC", "Std. Err", "dof"]
    result = discover(table, None, estimate="logfc", std_error="std_err", df=df)
    assert result.summary.iloc[0].tolist() == [1, 0.5, expected]


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"std_error": [1, -1, 1]}, {}, "Row 'b' has -1 in column 'std_error'"),
        ({"df": [1, 1, 0]}, {}, "Row 'c' has 0 in column 'df'"),
        ({"estimate": [np.inf, 1, 1]}, {}, "Row 'a' has inf in column 'estimate'"),
        ({"estimate": [1, "<0.1", 1]}, {}, "Row 'b' has '<0.1'"),
        ({"scale": 0}, {}, "column 'scale'"),
        ({}, {"trend": True}, "'level'"),
        ({}, {"log2": True}, "--log2 can only"),
        ({}, {"estimate": "estimat"}, "Closest: 'estimate'"),
        ({}, {"estimate": "std_error"}, "different columns"),
        ({}, {"id": "estimate"}, "--id"),
    ],
)
def test_bad_tables(table, columns, options, cause):
    with pytest.raises(ValueError, match=cause):
        discover(table.assign(**columns), None, **options)


def test_df_is_never_assumed(table):
    with pytest.raises(ValueError, match="never assumed"):
        discover(table.drop(columns="df"))


def test_a_row_that_was_never_fitted_is_left_untested(table):
    result = discover(table.assign(std_error=[1, np.nan, 1], df=[4, 0, 4]))
    assert result.summary["df"].isna().tolist() == [False, True, False]
    assert result.table["q_value"].isna().tolist() == [False, True, True]


def test_one_decimal_mark_serves_all_text_columns_of_a_frame():
    table = pd.DataFrame({"estimate": ["1.200", "1.300"], "std_error": ["1,5", "2,25"], "df": 4})
    assert discover(table).table["estimate"].tolist() == [1200, 1300]
    matrix = pd.DataFrame({"a": ["1.200", "-1.300"], "b": ["1,5", "2,25"]})
    assert discover(matrix).study.values["a"].tolist() == [1200, -1300]
