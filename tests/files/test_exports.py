"""Tables as particular programs write them, and as people add to them."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import discover
from skcompound.exceptions import AssumptionWarning
from skcompound.files.tables import open_table, read_table

SAMPLES = list("ABCD")
VALUES = np.random.default_rng(0).normal(8, 2, (60, 4)).round(2)
ROWS = [[f"g{at}", *row] for at, row in enumerate(VALUES.tolist())]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def save(path, rows, form="\t"):
    """Write rows as they are, or padded, as a spreadsheet saves them with another separator."""
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    width = 0 if form == "\t" else max(map(len, rows))
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=form).writerows(
            [*row, *[""] * (width - len(row))] for row in rows
        )
    return path


def matrix(path):
    return read_table(path, number_columns=SAMPLES)[SAMPLES].to_numpy()


@pytest.mark.parametrize("form", ["\t", ",", ";", "xlsx"])
@pytest.mark.parametrize("count", [1, 400])
def test_gct_metadata_that_looks_like_data(path, form, count):
    top = [["#1.3"], [60, 4, 0, count], ["id", *SAMPLES]]
    save(path, top + [["dose", 1, 1, 10, 10]] * count + ROWS, form)
    with pytest.warns(AssumptionWarning, match="describe the samples.*'dose'"):
        assert_array_equal(matrix(path), VALUES)
    # With those lines deleted, and their count left as it was, no row is lost.
    assert_array_equal(matrix(save(path, top + ROWS, form)), VALUES)


@pytest.mark.parametrize("form", ["\t", ";", "xlsx"])
def test_perseus(path, form):
    notes = [["#!{Type}E", "E", "E", "E", "T"], ["#!{N:Time}1", 2, 3, 4, ""]]
    save(path, [[*SAMPLES, "Protein"], *notes, *([*row[1:], row[0]] for row in ROWS)], form)
    with pytest.warns(AssumptionWarning, match="describe the samples"):
        assert_array_equal(matrix(path), VALUES)


def test_a_long_preamble(path):
    comments = [["# made with a, b, and c"]] * 1000
    assert_array_equal(matrix(save(path, [*comments, ["id", *SAMPLES], *ROWS])), VALUES)


SUM, MEAN = VALUES.sum(axis=0), VALUES.mean(axis=0)
FEET = {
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


@pytest.mark.parametrize("form", [",", "xlsx"])
@pytest.mark.parametrize("foot", FEET)
def test_summaries_at_the_foot(path, foot, form):
    save(path, [["id", *SAMPLES], *ROWS, *FEET[foot]], form)
    with pytest.warns(AssumptionWarning, match="Left out the last"):
        assert_array_equal(matrix(path), VALUES)


@pytest.mark.parametrize("name", ["MAX", "Total", "mean", "", "SUM1"])
def test_a_name_does_not_make_a_summary(path, name):
    save(path, [["id", *SAMPLES], *ROWS[:-1], [name, *VALUES[-1]]])
    assert_array_equal(matrix(path), VALUES)


def test_one_value_without_a_name_is_not_taken_for_an_average(path):
    save(path, [["id", "p"], *([f"g{at}", at / 20] for at in range(21)), ["", 0.5]])
    assert len(read_table(path, number_columns=["p"])) == 22


@pytest.mark.parametrize("rows", [3, 8, 200])
def test_rows_of_small_counts_are_not_taken_for_summaries(path, rows):
    for counts in np.random.default_rng(rows).poisson(1, (40, rows, 4)):
        save(path, [["id", *SAMPLES], *([f"g{at}", *row] for at, row in enumerate(counts))])
        assert_array_equal(matrix(path), counts)


def test_parquet_totals_and_stale_row_numbers(path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame([*ROWS, ["Total", *SUM]], columns=["gene", *SAMPLES])
    sheet = pd.DataFrame({"sample": SAMPLES, "group": list("aabb")})
    frame.set_axis(np.arange(61) ** 2).to_parquet(path)
    with pytest.warns(AssumptionWarning, match="totals"):
        result = discover(path, sheet, compare=("group", "b", "a"))
    assert result.table["id"].tolist() == [row[0] for row in ROWS]
    assert_allclose(result.table["estimate"], VALUES @ [-0.5, -0.5, 0.5, 0.5], atol=1e-12)


@pytest.mark.parametrize("separator", [", ", " , ", "; ", "\t"])
@pytest.mark.parametrize("text", ["protein kinase 1", "1 2 3 4 5 6 7 x"])
def test_spaces_in_annotation(path, separator, text):
    rows = [["id", "about", *SAMPLES], *([row[0], text, *row[1:]] for row in ROWS)]
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    assert open_table(path, []).columns == rows[0]
    assert_array_equal(matrix(path), VALUES)


@pytest.mark.parametrize("separator", " \t,")
def test_quotation_marks_as_r_and_as_excel_write_them(path, separator):
    texts = ["plain, text"] * 400 + ['B" of it', 'the "long" form', 'ends in "', "a\\b"]
    fields = ['"' + text.replace('"', '\\"') + '"' for text in texts]
    path.write_text(
        "".join(f"{field}{separator}1\n" for field in ['"about"', *fields]).replace("1", "a", 1)
    )
    assert read_table(path, number_columns=["a"])["about"].tolist() == texts
    texts = ["C:\\my data\\", 'a\\"b', "C:\\"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_ALL)
        writer.writerows([("about", "a"), *((text, 1) for text in texts)])
    assert read_table(path, number_columns=["a"])["about"].tolist() == texts


def test_maxquant_long_fields_and_short_lines(path):
    limit = csv.field_size_limit()
    rows = [[*row, "", at, "1;2", *[at] * (at % 3 == 0)] for at, row in enumerate(ROWS)]
    rows[1][7] = "1;" * 100_000
    rows[2] = rows[2][:5]
    header = ["Protein IDs", *SAMPLES, "Reverse", "id", "MS/MS IDs", "Site IDs"]
    assert_array_equal(matrix(save(path, [header, *rows])), VALUES)
    assert read_table(path, number_columns=SAMPLES)["MS/MS IDs"][1] == rows[1][7]
    assert csv.field_size_limit() == limit
    del rows[4][2]
    with pytest.raises(ValueError, match="Line 6"):
        matrix(save(path, [header, *rows]))


@pytest.mark.parametrize("form", ["\t", ";", "xlsx"])
def test_geo_characteristics(path, form):
    lines = [
        *[["!Series_summary", "text"]] * 400,
        ["!Sample_geo_accession", "GSM1", "GSM2"],
        ["!Sample_source_name_ch1", "pool", "pool"],
        ["!Sample_characteristics_ch1", "treatment: drug", "treatment: none"],
        ["!Sample_characteristics_ch1", "treatment: 24 h", "age: 3"],
        ["!Sample_characteristics_ch1", "", "benign"],
        ["!Sample_characteristics_ch1", "12:30", "14:00"],
        ["!Sample_source_name_ch2", "skin", "gut"],
        ["!Sample_characteristics_ch2", "state: a", "state: b"],
        ["!Sample_characteristics_ch2", "age: 50", "age: 60"],
        ["!series_matrix_table_begin"],
        *[["ID_REF", "GSM1", "GSM2"], ["p1", 1.5, 2], ["p2", 3, 4]],
        ["!series_matrix_table_end"],
    ]
    table = open_table(save(path, lines, form), [], as_sheet=True)
    assert table.read([], range(len(table.columns)), exact=True).to_dict("list") == {
        "sample": ["GSM1", "GSM2"],
        "source": ["pool", "pool"],
        "treatment": ["drug", "none"],
        "treatment 2": ["24 h", ""],
        "age": ["", "3"],
        "characteristics": ["", "benign"],
        "characteristics 2": ["12:30", "14:00"],
        "source (channel 2)": ["skin", "gut"],
        "state": ["a", "b"],
        "age (channel 2)": ["50", "60"],
    }
    assert read_table(path, number_columns=["GSM1"])["GSM1"].tolist() == [1.5, 3]
