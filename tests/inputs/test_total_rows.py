"""Rows of totals and averages are never tested, and rows that are only named so always are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import discover
from tests.inputs.reading import read_matrix, read_table, save_rows

SAMPLES = list("ABCD")
SHEET = pd.DataFrame({"sample": SAMPLES, "group": list("aabb")})
VALUES = np.random.default_rng(0).normal(8, 2, (60, 4)).round(2)
HEADER, ROWS = ["id", *SAMPLES], [[f"g{at}", *row] for at, row in enumerate(VALUES.tolist())]
SUM, MEAN = VALUES.sum(axis=0), VALUES.mean(axis=0)
FEET = {
    "total": [["Total", *SUM]],
    "sum without a name": [["", *SUM]],
    "average without a name": [["", *MEAN]],
    "rounded average": [["Average", *MEAN.round(1)]],
    "another name": [["Library size", *SUM]],
    "another language": [["Keskiarvo", *MEAN]],
    "several": [[], ["Total", *SUM], ["Mean", *MEAN], ["SD", *VALUES.std(axis=0, ddof=1).round(3)]],
    "several without names": [["", *SUM], ["", *MEAN]],
    "median first": [["median", *np.median(VALUES, axis=0)], ["Sum", *SUM]],
    "some columns": [["", SUM[0], SUM[1], "", ""]],
    "then a note": [["Total", *SUM], ["Checked on Monday", "", "", "", ""]],
}


def run(data, sheet=SHEET):
    return discover(data, sheet, test="group")


def assert_set_aside(data, clean, analyse=run):
    """Only the clean rows are tested, as they would be alone, and the user hears of the others."""
    result, expected = analyse(data), analyse(clean).table
    table = result.table
    is_data = table["id"].isin(expected["id"])
    kept, others = table[is_data], table[~is_data]
    assert kept["id"].tolist() == expected["id"].tolist()
    columns = ["estimate", "std_error", "df", "p_value", "q_value", "family_size"]
    assert_allclose(kept[columns], expected[columns], rtol=1e-9)
    assert kept["discovery"].tolist() == expected["discovery"].tolist()
    assert others[["estimate", "q_value"]].isna().all(axis=None)
    assert not others["discovery"].any()
    assert any("average" in text for text in [*result.description, *others["note"]])
    assert (others["note"] != "").all()


@pytest.mark.parametrize("form", [",", "xlsx"])
@pytest.mark.parametrize("foot", FEET)
def test_summaries_at_the_foot_of_a_file(tmp_path, foot, form):
    clean = save_rows(tmp_path / "clean", [HEADER, *ROWS], form)
    assert_set_aside(save_rows(tmp_path / "table", [HEADER, *ROWS, *FEET[foot]], form), clean)


@pytest.mark.parametrize(
    "footers",
    [
        {"Total": "sum"},
        {"": "sum"},
        {"g40": "sum"},
        {np.nan: "mean"},
        {"Average": "mean"},
        {"Sum": "sum", "Mean": "mean", "SD": "std", "median": "median"},
    ],
)
@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("saved", [False, True])
def test_summaries_added_to_a_frame(tmp_path, matrix, sheet, footers, in_turn, saved):
    matrix.iloc[3, 4] = np.nan
    data = matrix.copy()
    for name, statistic in footers.items():
        data.loc[name] = (data if in_turn else matrix).agg(statistic).round(4)
    if saved:
        data.to_csv(data := tmp_path / "table.csv")
    assert_set_aside(data, matrix, lambda data: run(data, sheet))


@pytest.mark.parametrize("saved", [False, True])
def test_a_total_at_the_head(tmp_path, matrix, sheet, saved):
    data = pd.concat([matrix.sum().to_frame("Total").T, matrix])
    if saved:
        data.to_csv(data := tmp_path / "table.csv")
    assert_set_aside(data, matrix, lambda data: run(data, sheet))


def test_a_total_of_a_few_estimates_with_a_gap(tmp_path):
    text = "id,se,beta\n01005,1.5,-2\nNA,1234.25,\n1-Mar,0.001,4\nx,7,8\n"
    (tmp_path / "clean.csv").write_text(text)
    (tmp_path / "table.csv").write_text(text + "Total,1242.751,10\n")

    def analyse(path):
        return discover(path, estimate="beta", std_error="se", df=4)

    assert_set_aside(tmp_path / "table.csv", tmp_path / "clean.csv", analyse)


def test_a_total_in_parquet_with_stale_row_numbers(tmp_path):
    frame = pd.DataFrame([*ROWS, ["Total", *SUM]], columns=["gene", *SAMPLES])
    frame.set_axis(np.arange(61) ** 2).to_parquet(tmp_path / "table")
    assert_set_aside(tmp_path / "table", frame[:60])


def test_a_total_below_megabytes_of_rows(tmp_path):
    values = np.random.default_rng(0).normal(8, 2, (100_000, 4)).round(4)
    clean = pd.DataFrame(values, columns=SAMPLES).add_prefix("g", axis=0)
    pd.concat([clean, clean.sum().to_frame("Total").T]).to_csv(tmp_path / "table.csv")
    assert_set_aside(tmp_path / "table.csv", clean)


@pytest.mark.parametrize("name", ["MAX", "Total", "total", "mean", "", "SUM1"])
@pytest.mark.parametrize("at", [0, 1, 59])
def test_a_name_does_not_make_a_summary(analyse, name, at):
    data = pd.DataFrame(ROWS, columns=HEADER).replace(f"g{at}", name)
    result = analyse(data, SHEET, test="group")
    assert_array_equal(result.study.values, VALUES)
    assert result.table["q_value"].notna().all()
    assert set(result.table["note"]) == {""}


def test_one_of_a_few_metrics_may_be_named_total(tmp_path):
    (tmp_path / "m.csv").write_text("id,a,b\nw,1.5,-2\nx,1234.25,\ny,0.001,4\nz,7,8\ntotal,3,3\n")
    assert read_matrix(tmp_path / "m.csv", ["a", "b"]).loc["total"].tolist() == [3, 3]


def test_one_value_without_a_name_is_not_taken_for_an_average(tmp_path):
    rows = [["id", "e"], *([f"g{at}", at / 20] for at in range(21)), ["", 0.5]]
    table = read_table(save_rows(tmp_path / "table", rows), "e")
    assert table["e"].tolist() == [row[1] for row in rows[1:]]


@pytest.mark.parametrize("size", [3, 8, 200])
def test_rows_of_small_counts_are_not_taken_for_summaries(tmp_path, size):
    for counts in np.random.default_rng(size).poisson(1, (40, size, 4)):
        rows = [HEADER, *([f"g{at}", *row] for at, row in enumerate(counts))]
        assert_array_equal(read_matrix(save_rows(tmp_path / "table", rows), SAMPLES), counts)
