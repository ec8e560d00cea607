"""What is done with a result afterwards harms neither its inputs nor its own plots."""

import gc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcompound as sk

SHEET = pd.DataFrame(
    {"sample": list("stuvwxyz"), "group": list("aaaabbbb"), "batch": list("pq") * 4}
)
VALUES = pd.DataFrame(
    np.random.default_rng(0).normal(8, 0.3, (200, 8)),
    [f"g{at}" for at in range(200)],
    list("stuvwxyz"),
)
VALUES.iloc[150, 4:] += 5
COMPARE = ("group", "b", "a")


@pytest.mark.parametrize("name", ["matrix.csv", "samples.csv", "comparisons.csv"])
@pytest.mark.parametrize("how", ["save", "select", "later question"])
def test_an_input_is_known_after_a_change_of_folder(name, how, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    VALUES.to_csv("matrix.csv", index_label="id")
    SHEET.to_csv("samples.csv", index=False)
    (tmp_path / "comparisons.csv").write_text("name,contrast\nx,b - a\n")
    result = sk.discover("matrix.csv", "samples.csv", comparisons="comparisons.csv")
    before = (tmp_path / name).read_bytes()
    (tmp_path / "results").mkdir()
    monkeypatch.chdir("results")
    save = {
        "save": result.save,
        "select": lambda path: sk.select(result, output=path),
        "later question": result.study.test(comparisons="../comparisons.csv").save,
    }[how]
    with pytest.raises(ValueError, match="would overwrite"):
        save(f"../{name}")
    save(name)
    assert (tmp_path / name).read_bytes() == before
    assert len(pd.read_csv(name)) == 200


def test_sorting_the_table_leaves_the_plots_and_the_report(tmp_path):
    result = sk.discover(VALUES, SHEET, compare=COMPARE)
    rows, evidence = (
        sk.HeatmapDisplay.from_result(result).rows,
        sk.VolcanoDisplay.from_result(result).evidence.copy(),
    )
    result.report(tmp_path / "before.html")
    result.table.sort_values("q_value", inplace=True)
    result.report(tmp_path / "after.html")
    assert "g150" in rows
    assert list(sk.HeatmapDisplay.from_result(result).rows) == list(rows)
    assert_allclose(sk.VolcanoDisplay.from_result(result).evidence, evidence)
    assert result.strongest(1)["id"].item() == "g150"
    assert (tmp_path / "before.html").read_text() == (tmp_path / "after.html").read_text()


@pytest.mark.parametrize(
    "question", [{"compare": COMPARE}, {"contrast": "b - a"}, {"contrast": "x=group[T.b]"}]
)
def test_corrected_values_keep_only_what_was_asked_about(question):
    shifted = VALUES + 3 * (SHEET["batch"] == "p").to_numpy()
    values = sk.discover(shifted, SHEET, design="group + batch", **question).study.corrected()
    assert_allclose(values.iloc[:, ::2].mean(axis=1), values.iloc[:, 1::2].mean(axis=1))
    assert_allclose(values @ np.repeat([-1, 1], 4), VALUES @ np.repeat([-1, 1], 4))


def annotated():
    return VALUES.assign(length=np.arange(200.0), kind=pd.Categorical(list("xy") * 100))


def estimates():
    columns = {"estimate": VALUES.mean(axis=1) - 8, "std_error": VALUES.sem(axis=1), "df": 7.0}
    return pd.DataFrame(columns).assign(level=np.arange(200.0))


def two_studies(data):
    other = VALUES + np.random.default_rng(1).normal(size=VALUES.shape)
    return [sk.discover(each, SHEET, compare=COMPARE) for each in (data, other)]


def reverse(frame):
    for at in range(frame.shape[1]):
        frame.iloc[[0, -1], at] = frame.iloc[[-1, 0], at].to_numpy()


@pytest.mark.parametrize(
    ("given", "table_of"),
    [
        (annotated, lambda data: sk.discover(data, SHEET, compare=COMPARE).table),
        (annotated, lambda data: sk.discover(data, SHEET, compare=COMPARE).summary),
        (annotated, lambda data: sk.combine(two_studies(data)).table),
        (annotated, lambda data: sk.combine(two_studies(data), pool=True).table),
        (estimates, lambda data: sk.discover(data).table),
        (estimates, lambda data: sk.discover(data).summary),
        (estimates, lambda data: sk.LinearContrast().fit_transform(data)),
        (estimates, lambda data: sk.StudyContrast().fit_transform(data)),
        (estimates, lambda data: sk.VarianceTrend().fit_transform(data)),
    ],
)
def test_a_table_and_its_input_can_each_be_edited_alone(given, table_of):
    for edited in ("input", "table"):
        # Only renaming gives the ids memory of their own.
        table = table_of(data := given().rename(index=str))
        # While the result lives, pandas may copy for its sake.
        gc.collect()
        first, other = (data, table) if edited == "input" else (table, data)
        before, ids = other.copy(), list(other.index)
        reverse(first)
        pd.testing.assert_frame_equal(other, before)
        assert list(other.index) == ids


def test_editing_the_table_leaves_the_summary():
    result = sk.discover(VALUES, SHEET, compare=COMPARE)
    result.table.loc["g0", "estimate"] = 99
    expected = VALUES.iloc[0, 4:].mean() - VALUES.iloc[0, :4].mean()
    assert result.summary.loc["g0", "estimate"] == pytest.approx(expected)
