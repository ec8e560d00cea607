"""Every line and column of a table of comparisons is used, or the run stops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skcompound import discover, fit_study

SHEET = pd.DataFrame({"group": list("aaaabbbbcccc"), "batch": [1, 1, 2, 3, 1, 2, 2, 3, 1, 2, 3, 3]})
X = np.random.default_rng(0).normal(8, 0.3, (60, 12))
OURS = pd.DataFrame({"name": ["x", "y"], "column": "group", "tested": ["b", "c"], "reference": "a"})
NF_CORE = OURS.set_axis(["id", "variable", "target", "reference"], axis=1).assign(blocking="batch")
SAVED = {
    "plain": {"index": False},
    "row numbers": {},
    "tabs": {"sep": "\t", "index": False},
    "Excel": {"sep": ";", "index": False, "encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "Unicode text": {"sep": "\t", "index": False, "encoding": "utf-16"},
    "R": {"quoting": 1},
}


def least_squares(level):
    design = pd.get_dummies(SHEET.astype(str), drop_first=True).assign(one=1).astype(float)
    return np.linalg.lstsq(design, X.T)[0][design.columns.get_loc(f"group_{level}")]


@pytest.mark.parametrize("options", SAVED.values(), ids=SAVED)
def test_nf_cores_table_is_adjusted_for_its_blocks(options, tmp_path):
    NF_CORE.to_csv(tmp_path / "contrasts.csv", **options)
    found = discover(X, SHEET, comparisons=tmp_path / "contrasts.csv").comparisons
    assert list(found) == ["x", "y"]
    for result, level in zip(found.values(), "bc", strict=True):
        assert_allclose(result.table["estimate"], least_squares(level))


@pytest.mark.parametrize(
    "model", [{"categorical": "batch"}, {"design": "group + C(batch)"}, {"pair": "batch"}]
)
def test_a_block_that_is_in_the_model_already(model):
    result = discover(X, SHEET, comparisons=NF_CORE[:1], **model)
    assert_allclose(result.table["estimate"], least_squares("b"))


def test_na_is_an_empty_cell_unless_it_names_a_level():
    table = OURS.assign(X=[1, 2], blocking=["NA", ""], contrast="NA", reference="NA")
    result = discover(X, SHEET[["group"]].replace({"a": "NA"}), comparisons=table).comparisons["x"]
    assert_allclose(result.table["estimate"], X[:, 4:8].mean(axis=1) - X[:, :4].mean(axis=1))


def test_a_fitted_study_must_have_the_blocks():
    result = fit_study(X, SHEET, design="group + C(batch)").test(comparisons=NF_CORE[:1])
    assert_allclose(result.table["estimate"], least_squares("b"))
    with pytest.raises(ValueError, match="blocked by 'batch', which the fitted model lacks"):
        fit_study(X, SHEET, design="group").test(comparisons=NF_CORE)


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_columns_and_idle_ones_change_nothing(seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = (NF_CORE if seed % 2 else OURS).assign(description="for the paper", empty="")
    table[rng.permutation(table.columns)].to_csv(tmp_path / "c.csv", index=rng.random() < 0.5)
    expected = discover(X, SHEET, comparisons=NF_CORE if seed % 2 else OURS).table
    assert_frame_equal(discover(X, SHEET, comparisons=tmp_path / "c.csv").table, expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NF_CORE.assign(blocking=["batch", ""]), "differ in their column 'blocking'"),
        (NF_CORE.assign(blocking="lane"), "lane"),
        (NF_CORE.assign(exclude_samples_col=["", "batch"]), "'exclude_samples_col' .* cannot be"),
        (OURS.assign(target="c"), "'target' of the comparisons cannot be used"),
        (OURS.assign(tested=["b", "B"]), "Row 2 of the comparisons repeats"),
        (OURS.assign(tested="b", column=["group", "Group"]), "Row 2 of the comparisons repeats"),
    ],
)
def test_what_cannot_be_used_stops_the_run(table, message):
    with pytest.raises(ValueError, match=message):
        discover(X, SHEET, comparisons=table)


@pytest.mark.parametrize("dash", "\u2013\u2014\u2212")
def test_a_dash_is_a_minus_sign_unless_a_level_has_it(dash):
    expected = X[:, 4:8].mean(axis=1) - X[:, :4].mean(axis=1)
    sheet = SHEET[["group"]]
    assert_allclose(discover(X, sheet, contrast=f"b {dash} a").table["estimate"], expected)
    sheet = sheet.replace({"b": f"b{dash}c"})
    assert_allclose(discover(X, sheet, contrast=f"b{dash}c - a").table["estimate"], expected)
