"""Tables as particular programs write them, and as people add to them."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.inputs.reading import (
    annotation,
    any_result,
    read_matrix,
    read_study,
    read_table,
    save_rows,
    told,
)

SAMPLES = list("ABCD")
VALUES = np.random.default_rng(0).normal(8, 2, (60, 4)).round(2)
ROWS = [[f"g{at}", *row] for at, row in enumerate(VALUES.tolist())]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def about(path):
    return annotation(any_result(read_study(path, SAMPLES)))


def matrix(path):
    return read_matrix(path, SAMPLES)


@pytest.mark.parametrize("form", ["\t", ",", ";", "xlsx"])
@pytest.mark.parametrize("count", [1, 400])
def test_gct_metadata_that_looks_like_data(path, form, count):
    top = [["#1.3"], [60, 4, 0, count], ["id", *SAMPLES]]
    save_rows(path, top + [["dose", 1, 1, 10, 10]] * count + ROWS, form)
    assert_array_equal(matrix(path), VALUES)
    assert "describe the samples ('dose'" in told(read_study(path, SAMPLES))
    # With those lines deleted, and their count left as it was, no row is lost.
    assert_array_equal(matrix(save_rows(path, top + ROWS, form)), VALUES)


@pytest.mark.parametrize("form", ["\t", ";", "xlsx"])
def test_perseus(path, form):
    notes = [["#!{Type}E", "E", "E", "E", "T"], ["#!{N:Time}1", 2, 3, 4, ""]]
    save_rows(path, [[*SAMPLES, "Protein"], *notes, *([*row[1:], row[0]] for row in ROWS)], form)
    assert_array_equal(matrix(path), VALUES)
    assert "describe the samples" in told(read_study(path, SAMPLES))


def test_a_long_preamble(path):
    comments = [["# made with a, b, and c"]] * 1000
    assert_array_equal(matrix(save_rows(path, [*comments, ["id", *SAMPLES], *ROWS])), VALUES)


@pytest.mark.parametrize("separator", [", ", " , ", "; ", "\t"])
@pytest.mark.parametrize("text", ["protein kinase 1", "1 2 3 4 5 6 7 x"])
def test_spaces_in_annotation(path, separator, text):
    rows = [["id", "about", *SAMPLES], *([row[0], text, *row[1:]] for row in ROWS)]
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    assert about(path).to_dict("list") == {"about": [text] * 60}
    assert_array_equal(matrix(path), VALUES)


@pytest.mark.parametrize("separator", " \t,")
def test_quotation_marks_as_r_and_as_excel_write_them(path, separator):
    texts = ["plain, text"] * 400 + ['B" of it', 'the "long" form', 'ends in "', "a\\b"]
    fields = ['"' + text.replace('"', '\\"') + '"' for text in texts]
    path.write_text(
        "".join(f"{field}{separator}1\n" for field in ['"about"', *fields]).replace("1", "a", 1)
    )
    assert read_table(path, "a")["about"].tolist() == texts
    texts = ["C:\\my data\\", 'a\\"b', "C:\\"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_ALL)
        writer.writerows([("about", "a"), *((text, 1) for text in texts)])
    assert read_table(path, "a")["about"].tolist() == texts


def test_maxquant_long_fields_and_short_lines(path):
    limit = csv.field_size_limit()
    rows = [[*row, "", at, "1;2", *[at] * (at % 3 == 0)] for at, row in enumerate(ROWS)]
    rows[1][7] = "1;" * 100_000
    rows[2] = rows[2][:5]
    header = ["Protein IDs", *SAMPLES, "Reverse", "id", "MS/MS IDs", "Site IDs"]
    assert_array_equal(matrix(save_rows(path, [header, *rows])), VALUES)
    assert about(path)["MS/MS IDs"][1] == rows[1][7]
    assert csv.field_size_limit() == limit
    del rows[4][2]
    with pytest.raises(ValueError, match="Line 6"):
        matrix(save_rows(path, [header, *rows]))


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
    study = read_study(save_rows(path, lines, form), path)
    assert study.samples.to_dict("list") == {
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
    assert study.values["GSM1"].tolist() == [1.5, 3]
