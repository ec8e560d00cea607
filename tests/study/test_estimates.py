import numpy as np
import pandas as pd
import pytest

from skcompound.inputs.prepare import prepare_study
from skcompound.options import StudyOptions


@pytest.fixture
def table():
    return pd.DataFrame(
        {"gene": list("abc"), "estimate": [1, -2, np.nan], "std_error": [0.5, 0, 1], "df": 4}
    )


def test_standard_names_are_recognised(table):
    study = prepare_study(table.assign(level=7, scale=2, p=0.5), None, StudyOptions(trend=True))
    expected = table.drop(columns="gene").assign(scale=2, level=7).astype(float)
    pd.testing.assert_frame_equal(study.data, expected)
    assert study.ids.tolist() == list("abc")
    assert study.annotations.columns.tolist() == ["p"]
    assert (study.design, study.contrast, study.trend) == (None, None, True)


@pytest.mark.parametrize(("df", "expected"), [("dof", 4), (7.5, 7.5), ("12", 12), ("inf", np.inf)])
def test_named_columns_and_forms_of_df(table, df, expected):
    table.columns = ["gene", "logFC", "Std. Err", "dof"]
    study = prepare_study(table, None, StudyOptions(estimate="logfc", std_error="std_err", df=df))
    assert study.data.iloc[0].tolist() == [1, 0.5, expected]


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
        prepare_study(table.assign(**columns), None, StudyOptions(**options))


def test_df_is_never_assumed(table):
    with pytest.raises(ValueError, match="never assumed"):
        prepare_study(table.drop(columns="df"), None, StudyOptions())


def test_a_row_that_was_never_fitted_is_left_untested(table):
    study = prepare_study(
        table.assign(std_error=[1, np.nan, 1], df=[4, 0, 4]), None, StudyOptions()
    )
    assert study.data["df"].isna().tolist() == [False, True, False]


def test_one_decimal_mark_serves_all_text_columns_of_a_frame():
    table = pd.DataFrame({"estimate": ["1.200", "1.300"], "std_error": ["1,5", "2,25"], "df": 4})
    assert prepare_study(table, None, StudyOptions()).data["estimate"].tolist() == [1200, 1300]
    matrix = pd.DataFrame({"a": ["1.200", "-1.300"], "b": ["1,5", "2,25"]})
    assert prepare_study(matrix, None, StudyOptions()).data[:, 0].tolist() == [1200, -1300]
