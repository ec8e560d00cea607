"""Far down a long file, a line is read or refused as it would be at the top."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import csv

from tests.inputs.reading import any_result, read_matrix, read_study, with_peak

HEADER = b"id,a,unread,b,about"
# Rows in files of 200 kB, 4 MB and 36 MB.
SMALL, LARGE, HUGE = 1500, 32_000, 285_000
# A line, and the rows that it holds.
READ = {
    b"": [],
    b"  ": [],
    b",,,,": [],
    b"# note": [],
    b"y,1,2,3": [["y", 1, 3, ""]],
    b"y,(2),2, NA,x": [["y", -2, np.nan, "x"]],
    b"y,+1,2,1e2,x": [["y", 1, 100, "x"]],
    b"y,NA,,,": [["y", np.nan, np.nan, ""]],
    b"y,-,1,#N/A,x": [["y", np.nan, np.nan, "x"]],
    b"y,0.000000000000000000123,-inf,1,": [["y", 1.23e-19, 1, ""]],
    b'y,1,2,3,"a\nb"': [["y", 1, 3, "a\nb"]],
    b'y,1,2,3, "x"': [["y", 1, 3, "x"]],
    b'y,1,2,3,"a\\"b"': [["y", 1, 3, 'a"b']],
    b' \'=y,1,2,3,"caf\xc3\xa9,""y"""': [["=y", 1, 3, 'caf\u00e9,"y"']],
    b"y\xe9,1,2,3,x": [["y\u00e9", 1, 3, "x"]],
    b"y\x00,1,2,3,x": [["y", 1, 3, "x"]],
    b"y,1,2,3,x\rz,4,5,6,x": [["y", 1, 3, "x"], ["z", 4, 6, "x"]],
}
REFUSED = {
    b"y,1,2": "Line {line:,} .*3 fields",
    b"y,1,2,3,x,4": "Line {line:,} .*6 fields",
    b"y;1;2;3;x": "Line {line:,} .*';'.*one separator",
    b'y,"1,5",2,3,x': "Row {row:,} .*'1,5' in column 'a'.*decimal point",
    b"y,<1,2,3,x": "Row {row:,} .*'<1' in column 'a'",
    b"y,true,2,3,x": "Row {row:,} .*'true' in column 'a'",
    b"y,0x1F,2,3,x": "Row {row:,} .*'0x1F' in column 'a'",
    b"y,1,2,1e999,x": "Row 'y' has inf in column 'b'",
    b"y,1,2,-inf,x": "Row 'y' has -inf in column 'b'",
    b'y,1,2,3,"x\nz,1,2,3,x': "quotation mark near 'y'",
    b'y,1,"2,3,x': "Line {line:,} .*quotation mark near 'y'",
    b'y,1,2,3,"x': "Line {line:,} .*quotation mark near 'y'",
    HEADER: "Row {row:,} .*'a' in column 'a'",
}


@pytest.fixture(scope="module")
def table():
    """The rows of a clean file of some size, and its lines."""

    @cache
    def table(size):
        a, unread, b = np.random.default_rng(0).normal(size=(3, size)).round(4)
        ids = [f"g{at:0100}" for at in range(size)]
        frame = pd.DataFrame({"id": ids, "a": a, "unread": unread, "b": b, "about": "x"})
        return frame.drop(columns="unread"), frame.to_csv(index=False).encode().splitlines()

    return table


@pytest.fixture
def read(tmp_path):
    def read(lines):
        (tmp_path / "m.csv").write_bytes(b"\n".join(lines))
        study = read_study(tmp_path / "m.csv", ["a", "b"])
        return study.values.reset_index().assign(about=any_result(study).table["about"].tolist())

    return read


def assert_rows(found, expected):
    assert found.shape == expected.shape
    for name in ("id", "about"):
        assert found[name].tolist() == expected[name].tolist()
    assert_array_equal(found[["a", "b"]], expected[["a", "b"]].astype(float))


def places(lines, large, huge):
    """Every line far down a small file and at its end, and some far down large ones."""
    return [
        *((line, SMALL, at) for line in lines for at in (1200, SMALL + 1)),
        *((line, LARGE, LARGE - 500) for line in large),
        (huge, HUGE, HUGE - 500),
    ]


@pytest.mark.parametrize(
    ("line", "size", "at"),
    places(READ, [b"", b"y,1,2,3", b"y,(2),2, NA,x", b'y,1,2,3,"a\nb"'], b"y\xe9,1,2,3,x"),
)
def test_an_irregular_line_is_read(table, read, line, size, at):
    frame, lines = table(size)
    rows = [pd.DataFrame(READ[line], columns=frame.columns)] * bool(READ[line])
    expected = pd.concat([frame[: at - 1], *rows, frame[at - 1 :]])
    assert_rows(read([*lines[:at], line, *lines[at:]]), expected)


@pytest.mark.parametrize(
    ("line", "size", "at"), places(REFUSED, [b"y,1,2", b'y,"1,5",2,3,x'], b"y,<1,2,3,x")
)
def test_a_bad_line_is_named(table, read, line, size, at):
    lines = table(size)[1]
    with pytest.raises(ValueError, match=REFUSED[line].format(row=at, line=at + 1)):
        read([*lines[:at], line, *lines[at:]])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: b"\xef\xbb\xbfA title\n\n" + text.replace(b"\n", b"\r\n") + b"\r\n\r\n",
        lambda text: text.replace(b",", b";").replace(b".", b","),
    ],
)
def test_forms_of_a_large_file(table, read, change):
    frame, lines = table(LARGE)
    assert_rows(read([change(b"\n".join(lines))]), frame)


def test_line_breaks_in_every_row_of_a_large_file(table, read):
    frame, lines = table(LARGE)
    broken = [line.replace(b",x", b',"a\nb"') for line in lines]
    assert_rows(read(broken), frame.assign(about="a\nb"))


def test_whole_numbers_in_a_large_file(table, read):
    frame = table(LARGE)[0]
    frame = frame.assign(a=(frame["a"] * 1e4).round(), b=(frame["b"] * 1e4).round())
    assert_rows(read([frame.to_csv(index=False, float_format="%.0f").encode()]), frame)


def test_a_note_at_the_foot_of_a_large_file(table, read):
    frame, lines = table(LARGE)
    assert_rows(read([*lines, b"", b"Exported by the core facility"]), frame)


@pytest.mark.parametrize(("early", "late"), [("800", "1.200"), ("7.597", "800")])
def test_a_late_number_puts_the_mark_in_doubt(read, early, late):
    cells = [early] * 150_000 + [late]
    with pytest.raises(ValueError, match="ambiguous"):
        read([HEADER, *(f"g{at},{cell},1,{cell},x".encode() for at, cell in enumerate(cells))])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_matrix_is_made_once(tmp_path, suffix):
    values = np.random.default_rng(0).integers(-5000, 5000, size=(25_000, 200)) / 10_000
    frame = pd.DataFrame(values).add_prefix("s").add_prefix("g", axis=0).reset_index(names="id")
    if suffix == "csv":
        csv.write_csv(pa.Table.from_pandas(frame), tmp_path / "m")
    else:
        frame.to_parquet(tmp_path / "m", compression=None, use_dictionary=False)
    study, peak = with_peak(read_study, tmp_path / "m", list(frame)[1:])
    assert_array_equal(study.values, values)
    assert peak < 1.8 * values.nbytes


def test_many_columns(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 20_000))
    values[1, 7] = np.nan
    frame = pd.DataFrame(values, index=list("wxyz")).add_prefix("g")
    frame.to_csv(tmp_path / "m.csv")
    back = read_matrix(tmp_path / "m.csv", list("wxyz"))
    assert back.index.tolist() == list(frame)
    assert_array_equal(back, values.T)
