import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

from skcompound import AssumptionWarning, combine, select


def result(method, evalues, ids="abcdefgh", **columns):
    """A table as discover writes it."""
    stated = {"method": method, "alpha": 0.1, "delta": 0.01 if method == "cui" else 0.0}
    ids = list(ids)[: len(evalues)]
    return pd.DataFrame({"id": ids, "e_value": evalues, **stated, **columns})


@pytest.fixture
def pvalues():
    return np.random.default_rng(0).random(200) ** 5


def test_delta_is_honoured_and_untested_rows_are_outside_the_family():
    evalues = [23, 0.5, np.nan]
    assert select(result("cui", evalues), e_values="e_value").table["discovery"].sum() == 1
    selection = select(result("cui", evalues, delta=0.02), e_values="e_value")
    assert not selection.table["discovery"].any()
    assert_allclose(selection.table["q_value"], [2 / 23 + 0.02, 1, np.nan])
    assert selection.guarantee.fdr_bound == 0.1


@pytest.mark.parametrize(
    ("column", "stated", "method"),
    [
        ("P.Value", {}, "bh"),
        ("p", {"method": "Welch t-test"}, "bh"),
        ("Compound P value", {}, "by"),
        ("compound_p_value", {"method": "rotation-bh"}, "by"),
        ("renamed", {"method": "rotation"}, "by"),
    ],
)
def test_compound_pvalues_get_by(pvalues, column, stated, method):
    table = pd.DataFrame({column: np.r_[pvalues, np.nan], **stated})
    selected = select(table, p_values=column).table
    expected = np.r_[false_discovery_control(pvalues, method=method), np.nan]
    assert_allclose(selected["q_value"], expected)
    assert_array_equal(selected["discovery"], expected <= 0.1)


def test_weights_are_checked_unless_they_are_evalues(pvalues):
    table = pd.DataFrame({"p": pvalues, "w": np.tile([1.0, 5.0], 100)})
    with pytest.raises(ValueError, match="exceed their budget: their mean is 3,"):
        select(table, p_values="p", weights="w")
    selection = select(table, p_values="p", weights="w", weights_are_e_values=True)
    assert selection.procedure == "ep-BH"
    assert_allclose(selection.table["q_value"], false_discovery_control(pvalues / table["w"]))


def test_epbh_counts_every_row_behind_the_weights_and_their_delta():
    table = result("cui", [4, 0, np.nan, np.nan], p=[0.04, np.nan, 0.03, np.nan])
    selection = select(table, p_values="p", weights="e_value")
    assert_allclose(selection.table["q_value"], [0.04, np.nan, 0.055, np.nan])


def test_weighted_evalues():
    table = result("t", [15, 15], w=[1.5, 0.5])
    assert_allclose(
        select(table, e_values="e_value", weights="w").table["q_value"], [2 / 22.5, 1 / 7.5]
    )


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("odp", {"e_values": "e_value", "weights": "w"}, "valid one by one"),
        ("rotation", {"p_values": "compound_p_value", "weights": "w"}, "valid one by one"),
        ("t-calibrated", {"p_values": "compound_p_value", "weights": "e_value"}, "same data"),
        ("t", {"e_values": "e_value", "weights": "gaps"}, "Row 2 of the table has no weight"),
        ("t", {"e_values": "w", "weights": "e_value"}, "multiplies"),
        ("t", {"e_values": "e_value", "p_values": "w"}, "Name one column"),
        ("t", {"e_values": "log10_e_value"}, "logarithms"),
        ("t", {"p_values": "q_value"}, "already adjusted"),
        ("t", {"p_values": "e_value"}, "holds e-values"),
        ("t", {"p_values": "w"}, "Row 1 of the table has 1.5 .* between 0 and 1"),
        ("cui", {"e_values": "e_value", "alpha": 0.01}, "leaves nothing"),
    ],
)
def test_selections_without_a_bound_are_refused(method, options, cause):
    table = result(method, [1, 0], compound_p_value=0.5, w=[1.5, 0.5], gaps=[1, np.nan])
    with pytest.raises(ValueError, match=cause):
        select(table, **options)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (result("cui", [1, 2]).drop(columns="delta"), "does not give its delta"),
        (result("cui", [1, 2], delta=[0.01, 0.02]), "mixes analyses"),
        (result("t", [1, 2]).assign(method=["t", "odp"]), "mixes analyses"),
        (result("cui", [1, 2], delta="small"), "not a number"),
        (result("t", [1, 2], guarantee="great"), "not one of"),
        (result("t", [np.nan]), "no values"),
    ],
)
def test_damaged_results_are_refused(table, cause):
    with pytest.raises(ValueError, match=cause):
        select(table, e_values="e_value")


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (result("rotation", [40, 0], alpha=0.05), r"calibrated for alpha = 0\.05"),
        (result("t", [40, 0], ids="aa"), "more than once"),
    ],
)
def test_doubtful_results_give_a_warning(table, doubt):
    with pytest.warns(AssumptionWarning, match=doubt):
        select(table, e_values="e_value")


def test_another_programs_columns_are_kept_and_not_misread():
    table = pd.DataFrame({"id": ["a", "b"], "E": [21, 1], "Delta": [0.5, 0.2], "method": "lasso"})
    selection = select(table, e_values="e")
    assert list(selection.table["discovery"]) == [True, False]
    assert list(selection.table["input_delta"]) == [0.5, 0.2]
    assert "holds compound e-values" in str(selection.guarantee)
    assert "result 1' are compound e-values" in str(
        combine(selection.table, result("t", [1])).guarantee
    )


def test_the_average_pads_with_one_and_adds_the_deltas():
    first = result("cui", [100, np.nan, 3, np.nan], "abcz")
    second = result("cui", [7, 5, 60], "dba", delta=0.02)
    table = combine(first, second).table
    assert list(table["id"]) == list("abczd")
    assert_array_equal(table["e_value"], [80, 3, 2, np.nan, 4])
    assert table["q_value"][0] == pytest.approx(4 / 80 + 0.03)
    assert list(table["note"] != "") == [False, False, False, True, False]
    assert not combine(first, second, alpha=0.07).table["discovery"].any()


@pytest.mark.parametrize("product", [False, True])
def test_combining_keeps_the_compound_budget(product):
    # One null row holds the first file's whole budget; the second's e-values have mean 1.
    first = result("rotation", [3, 0, 0, np.nan], "abcd")
    sums = [
        combine(first, result("t", [value] * 3, "ade"), product=product).table["e_value"].sum()
        for value in (0.5, 1.5)
    ]
    assert np.mean(sums) == pytest.approx(5)


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        (result("rotation", [1, 2]), "exact"),
        (result("odp", [1, 2]), "asymptotic"),
        (result("odp-calibrated", [1, 2]), "unproven"),
        (result("t", [1, 2], guarantee="approximate"), "approximate"),
        (result("cui", [1, 2], guarantee="unproven"), "unproven"),
    ],
)
def test_outputs_can_be_read_again_without_a_stronger_claim(table, kind):
    combined = combine(select(table, e_values="e_value").table, result("cui", [30, 0]))
    again = select(combined.table, e_values="e_value")
    assert combined.guarantee.kind == again.guarantee.kind == kind
    assert again.guarantee.fdr_bound == (None if kind == "unproven" else 0.1)
    assert again.table["delta"][0] == table["delta"][0] + 0.01
    assert "rows are independent" in " ".join(again.guarantee.assumptions)
    pd.testing.assert_frame_equal(again.table, combined.table)


def test_a_product_takes_at_most_one_compound_result():
    compound, follow_up = result("odp", [8, 2]), result("t-calibrated", [5, 0])
    selection = combine(follow_up, compound, result("t", [0.5]), product=True)
    assert_array_equal(selection.table["e_value"], [20, 0])
    assert "studies are independent" in str(select(selection.table, e_values="e_value").guarantee)
    foreign = pd.DataFrame({"id": ["a"], "e_value": [3.0]})
    for other in (result("rotation", [3, 1]), selection.table, foreign):
        with pytest.raises(ValueError, match="only known to be compound"):
            combine(compound, other, product=True)


def test_a_product_of_two_analyses_of_the_same_data_is_refused():
    first = result("cui", [8, 2], estimate=[1.25, -0.3])
    with pytest.raises(ValueError, match="same data"):
        combine(first, result("t", [5, 1], estimate=[-1.25, 0.3]), product=True)


@pytest.mark.parametrize(
    ("ids", "cause"),
    [("aa", "more than once in result 2"), ("xy", "do not match"), (["a", ""], "no id")],
)
def test_ids_that_cannot_be_matched(ids, cause):
    with pytest.raises(ValueError, match=cause):
        combine(result("t", [1, 2]), result("t", [3, 4], ids))
