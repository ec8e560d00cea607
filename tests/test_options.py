import pytest

from skcompound import discover
from skcompound.options import Model, Question

COMPARE = ("group", "KO", "WT")


def test_lone_strings_and_levels_that_are_not_text():
    options = Model(adjust="age", categorical="batch")
    assert Question(compare=["dose", 1.0, 0]).compare == ("dose", "1", "0")
    assert (options.adjust, options.categorical) == (("age",), ("batch",))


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
