"""What the first lines suggest must hold for all of them."""

import csv
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcompound.files import cells, content, limits
from skcompound.files.tables import open_table, read_table
from skcompound.text.numbers import parse_numbers

WHOLE = [("56", "800")] * 400
THREE_DECIMALS = [("7.597", "8.120")] * 400


@pytest.fixture(params=["narrow", "wide"])
def read(request, tmp_path, monkeypatch):
    """The numbers in some rows, by each of the two parsers."""
    if request.param == "wide":
        monkeypatch.setattr(cells, "_WIDE", 1)
    monkeypatch.setattr(cells, "_BLOCK_CELLS", 500)

    def read(rows, separator="\t", exact=False):
        with open(tmp_path / "m.txt", "w", newline="") as file:
            lines = [("id", "a", "b"), *((f"g.{at}", *row) for at, row in enumerate(rows))]
            csv.writer(file, delimiter=separator).writerows(lines)
        frame = open_table(tmp_path / "m.txt", []).read([1, 2], [0], exact=exact)
        assert frame["id"].tolist() == [line[0] for line in lines[1:]]
        return frame[["a", "b"]].to_numpy()

    return read


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("separator", "\t;, ")
@pytest.mark.parametrize("odd", ["1.200", "2.000", "1.234", "1,200"])
def test_one_number_that_reads_both_ways_among_whole_ones(read, separator, odd, exact):
    for rows in ([*WHOLE, (odd, "5")], [(odd, "5"), *WHOLE]):
        with pytest.raises(ValueError, match=f"'{odd}'.*ambiguous"):
            read(rows, separator, exact)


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
    values = read([("0.5", "")] * 400 + [("0.000000000000000000123", "n/a")])
    assert_array_equal(values[-1], [1.23e-19, np.nan])


def test_columns_of_text_in_a_frame():
    def parse(*cells):
        return parse_numbers(pd.Series(cells, dtype=object, name="a"), str)

    for whole in ("800", 800):
        with pytest.raises(ValueError, match="ambiguous"):
            parse(*[whole] * 3000, "1.200")
    assert parse("1.200", *["800"] * 3000, "1,5")[0] == 1200
    assert parse("1.234", "5", "2.345").tolist() == [1.234, 5, 2.345]


def test_parquet_columns_share_their_mark(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"a": ["1.200", "1.300"], "b": ["1,5", "2"]}).to_parquet(tmp_path / "m")
    assert read_table(tmp_path / "m", number_columns=["a", "b"])["a"].tolist() == [1200, 1300]


@pytest.mark.parametrize("other", ";\t ")
def test_rows_with_another_separator_are_not_taken_for_notes(tmp_path, other):
    (tmp_path / "m.csv").write_text("id,a,b\n" + "x,1,2\n" * 400 + "y,3,4\n".replace(",", other))
    with pytest.raises(ValueError, match=r"Line 402 .* one separator"):
        read_table(tmp_path / "m.csv", number_columns=["a", "b"])


def test_a_column_that_begins_empty(tmp_path):
    (tmp_path / "m.csv").write_text("id,a,b,c,d\n" + "x,1,,,\n" * 400 + "y,2,3.5,+,\n")
    table = open_table(tmp_path / "m.csv", [])
    assert list(map(table.holds_numbers, range(5))) == [False, True, True, False, False]


def workbook(path, rows, **far):
    book = openpyxl.Workbook()
    for row in [("id", "a", "b"), *(("g", *row) for row in rows)]:
        book.active.append(row)
    for cell, value in far.items():
        book.active[cell] = value
    book.save(path / "m.xlsx")
    return read_table(path / "m.xlsx", number_columns=["a"])


def test_stored_numbers_are_never_in_doubt(tmp_path):
    whole = [(800, 1)] * 400
    assert workbook(tmp_path, [(1.234, 1), *whole])["a"][0] == 1.234
    frame = workbook(tmp_path, [(1.234, 2.5), *whole, ("1,5", "3.10")])
    assert frame["a"].iloc[[0, -1]].tolist() == [1.234, 1.5]
    assert frame["b"].iloc[[0, -1]].tolist() == ["2.5", "3.10"]
    with pytest.raises(ValueError, match="ambiguous"):
        workbook(tmp_path, [*whole, ("1.200", 1)])


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD2"])
def test_a_stray_cell_is_named(tmp_path, cell):
    with pytest.raises(ValueError, match=f"Cell {cell} "):
        workbook(tmp_path, [(1, 2)], **{cell: "x"})


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_long_line_anywhere(tmp_path, monkeypatch, pack, end):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1000)
    for length in (998, 999):
        text = "a,id\n" + "1,x\n" * 3000 + "2," + "y" * length + "\n3,z"
        (tmp_path / "m").write_bytes(pack(text.replace("\n", end).encode()))
        if length == 998:
            assert len(read_table(tmp_path / "m")) == 3002
    with pytest.raises(ValueError, match="one of its lines"):
        read_table(tmp_path / "m")


def test_gzip_of_many_members(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "_BLOCK", 2**15)
    part = b"g,1.5\n" * 20_000
    (tmp_path / "m").write_bytes((gzip.compress(part) + bytes(100)) * 90)
    assert content.read_bytes(tmp_path / "m") == part * 90
    # Just over the limit, it is still refused from a forecast, with most of it left packed.
    monkeypatch.setattr(limits, "MAX_BYTES", 80 * len(part))
    unpacked = []
    monkeypatch.setattr(limits, "check_line", lambda *_: unpacked.append(1))
    with pytest.raises(ValueError, match="too large"):
        content.read_bytes(tmp_path / "m")
    assert len(unpacked) * 2**15 < limits.MAX_BYTES / 2


def test_many_columns(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 20_000))
    values[1, 7] = np.nan
    frame = pd.DataFrame(values, index=list("wxyz")).add_prefix("g")
    frame.to_csv(tmp_path / "m.csv")
    back = open_table(tmp_path / "m.csv", []).read(range(1, 20_001), [0], exact=True)
    assert back.columns.tolist() == ["", *frame.columns]
    assert_array_equal(back.iloc[:, 1:], values)
