"""What the first lines suggest must hold for all of them."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.inputs.reading import (
    annotation,
    any_result,
    read_matrix,
    read_study,
    read_table,
    save_rows,
)

WHOLE = [("56", "800")] * 400
THREE_DECIMALS = [("7.597", "8.120")] * 400


@pytest.fixture
def read(tmp_path):
    """The numbers in some rows."""

    def read(rows, separator="\t"):
        lines = [("id", "a", "b"), *((f"g.{at}", *row) for at, row in enumerate(rows))]
        values = values_of(save_rows(tmp_path / "m.txt", lines, separator))
        assert values.index.tolist() == [line[0] for line in lines[1:]]
        return values.to_numpy()

    return read


def values_of(source):
    return read_matrix(source, ["a", "b"])


@pytest.mark.parametrize("separator", "\t;, ")
@pytest.mark.parametrize("odd", ["1.200", "2.000", "1.234", "1,200"])
def test_one_number_that_reads_both_ways_among_whole_ones(read, separator, odd):
    for rows in ([*WHOLE, (odd, "5")], [(odd, "5"), *WHOLE]):
        with pytest.raises(ValueError, match=f"'{odd}'.*ambiguous"):
            read(rows, separator)


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ([("1.200", "5"), *WHOLE, ("1.200.000", "7")], 1200),
        ([("1.200", "5"), *WHOLE, ("1,5", "7")], 1200),
        ([("1.200", "5"), *WHOLE, ("1.5", "7")], 1.2),
        ([("1,200", "5"), *WHOLE, ("1,5", "7")], 1.2),
        ([("1,200", "5"), *WHOLE, ("3", "0.5")], 1200),
        ([("1,200", "2,091"), *WHOLE[:39]] * 60, 1200),
        ([("1.200", "2.091"), *WHOLE[:39]] * 60, 1200),
        ([*THREE_DECIMALS, ("7.000", "0")], 7.597),
        ([*THREE_DECIMALS, ("7", "NA")], 7.597),
        ([*THREE_DECIMALS, ("1.200.000", "7")], 7597),
        ([("7,597", "8,120")] * 400 + [("800", "56")], 7597),
    ],
)
def test_late_cells_settle_early_ones(read, rows, first):
    assert read(rows)[0, 0] == first


def test_late_hundreds_put_early_decimals_in_doubt(read):
    with pytest.raises(ValueError, match="ambiguous"):
        read([*THREE_DECIMALS, ("800", "950")])


def test_a_late_contradiction_is_named(read):
    with pytest.raises(ValueError, match=r"Row 401 \('g.400'\).*'1,5' in column 'b'"):
        read([("0.5", "1.25")] * 400 + [("2", "1,5")])


def test_late_small_numbers_keep_their_digits(read):
    values = read([("0.5", ""), ("0.5", "1")] * 200 + [("0.000000000000000000123", "n/a")])
    assert_array_equal(values[-1], [1.23e-19, np.nan])


def test_columns_of_text_in_a_frame():
    def parse(*cells):
        return values_of(pd.DataFrame({"a": pd.Series(cells, dtype=object), "b": -1.0}))["a"]

    for whole in ("800", 800):
        with pytest.raises(ValueError, match="ambiguous"):
            parse(*[whole] * 3000, "1.200")
    assert parse("1.200", *["800"] * 3000, "1,5")[0] == 1200
    assert parse("1.234", "5", "2.345").tolist() == [1.234, 5, 2.345]


def test_parquet_columns_share_their_mark(tmp_path):
    pd.DataFrame({"a": ["1.200", "1.300"], "b": ["1,5", "2"]}).to_parquet(tmp_path / "m")
    assert values_of(tmp_path / "m")["a"].tolist() == [1200, 1300]


@pytest.mark.parametrize("other", ";\t ")
def test_rows_with_another_separator_are_not_taken_for_notes(tmp_path, other):
    (tmp_path / "m.csv").write_text("id,a,b\n" + "x,1,2\n" * 400 + "y,3,4\n".replace(",", other))
    with pytest.raises(ValueError, match=r"Line 402 .* one separator"):
        values_of(tmp_path / "m.csv")


def test_a_column_that_begins_empty(tmp_path):
    early = "".join(f"x{at},{at - 200.5},1,,,\n" for at in range(400))
    (tmp_path / "m.csv").write_text("id,a,b,late,mark,empty\n" + early + "y,2,1,3.5,+,\n")
    result = any_result(read_study(tmp_path / "m.csv", ["a", "b"]))
    assert "not in the sample sheet (1): 'late'" in " ".join(result.description)
    assert annotation(result).iloc[-1].to_dict() == {"mark": "+", "empty": ""}


def workbook(path, rows, **far):
    book = openpyxl.Workbook()
    for row in [("id", "a", "b"), *(("g", *row) for row in rows)]:
        book.active.append(row)
    for cell, value in far.items():
        book.active[cell] = value
    book.save(path / "m.xlsx")
    return read_table(path / "m.xlsx", "a")


def test_stored_numbers_are_never_in_doubt(tmp_path):
    whole = [(800, 1)] * 400
    assert workbook(tmp_path, [(1.234, 1), *whole])["a"][0] == 1.234
    frame = workbook(tmp_path, [(1.234, 2.5), *whole, ("1,5", "3.10")])
    assert frame["a"].iloc[[0, -1]].tolist() == [1.234, 1.5]
    assert frame["b"].iloc[[0, -1]].tolist() == ["2.5", "3.10"]
    with pytest.raises(ValueError, match="ambiguous"):
        workbook(tmp_path, [*whole, ("1.200", 1)])


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD2", "B5000"])
def test_a_stray_cell_is_named(tmp_path, cell):
    with pytest.raises(ValueError, match=f"Cell {cell} "):
        workbook(tmp_path, [(1, 2)], **{cell: "x"})


def test_gzip_of_many_members(tmp_path):
    parts = [b"id,a\n", *(f"g,{at}.5\n".encode() * 2000 for at in range(90))]
    (tmp_path / "m").write_bytes(b"".join(map(gzip.compress, parts)))
    assert_array_equal(read_table(tmp_path / "m", "a")["a"], np.repeat(np.arange(90) + 0.5, 2000))
