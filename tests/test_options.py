import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from skcompound import discover

COMPARE = ("group", "KO", "WT")


def test_lone_strings_and_levels_that_are_not_text(matrix, sheet):
    sheet = sheet.assign(dose=np.repeat(["0", "1"], 6)).drop(columns="mouse")
    lone = discover(matrix, sheet, compare=["dose", 1.0, 0], adjust="age", categorical="batch")
    full = discover(
        matrix, sheet, compare=("dose", "1", "0"), adjust=["age"], categorical=["batch"]
    )
    assert_frame_equal(lone.table, full.table)
    assert lone.direction == "dose: 1 (6 samples) minus 0 (6 samples)"
    assert set(lone.table["df"]) == {7}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"adjust": "age"}, "--adjust can only"),
        ({"pair": "mouse"}, "--pair can only"),
        ({"counts": True}, "--counts can only"),
        ({"unequal_variances": True}, "--unequal-variances can only"),
        ({"compare": "abc"}, "tested level"),
        ({"compare": ("group", "KO", "KO")}, "both sides"),
        ({"compare": COMPARE, "adjust": "Group"}, "being compared"),
        ({"compare": COMPARE, "counts": True, "log2": True}, "--log2"),
        ({"compare": COMPARE, "counts": True, "zero_is_missing": True}, "--zero-is-missing"),
        ({"compare": COMPARE, "pair": "mouse", "unequal_variances": True}, "at least 2"),
        ({"compare": COMPARE, "estimate": "b"}, "table of estimates"),
        ({"compare": [COMPARE, ("group", "KO")]}, "or a list of these"),
        ({"compare": 5}, "tested level"),
        ({"design": "group"}, "not what to test"),
        ({"design": [[1, 0]], "test": "group"}, "take text"),
        ({"subject": "mouse"}, "--subject can only"),
        ({"normalize": "median"}, "--normalize can only"),
        ({"compare": COMPARE, "normalize": "mean"}, "'median' or 'quantile'"),
        ({"compare": COMPARE, "normalize": "median", "counts": True}, "Drop --normalize"),
        ({"compare": COMPARE, "pair": "cage", "subject": "mouse"}, "both say"),
        ({"test": "mouse", "subject": "mouse"}, "being tested"),
        ({"compare": COMPARE, "sample_weights": True, "unequal_variances": True}, "one or the"),
        ({"sample_weights": True, "df": 3}, "table of estimates"),
        ({"df": 0}, "positive"),
        ({"df": "-3"}, "positive"),
        ({"df": "nan"}, "positive"),
    ],
)
def test_contradictions(options, cause):
    with pytest.raises(ValueError, match=cause):
        discover("never read.csv", **options)
