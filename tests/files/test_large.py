"""A file that is read in blocks gives what it would if read whole, refusals included."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcompound.exceptions import listening
from skcompound.files import content, large_text, parquet, tables
from skcompound.files.inputs import load_inputs
from skcompound.inputs.read import read_data
from skcompound.options import Reading

VALUES = np.random.default_rng(0).normal(size=(1500, 3))
HEADER = "id,a,unread,b,note"


def lines_of(form="{:.4f}"):
    spelled = ([form.format(value) for value in row] for row in VALUES)
    return [HEADER, *(f"g{at},{','.join(row)},x" for at, row in enumerate(spelled))]


@pytest.fixture(params=["arrow", "pandas"])
def compare(request, tmp_path, monkeypatch):
    """Check that both ways agree, and say whether the blocks alone sufficed."""
    if request.param == "arrow":
        pytest.importorskip("pyarrow")
    else:
        monkeypatch.setattr(large_text, "find_spec", lambda name: None)
    monkeypatch.setattr(large_text, "_BLOCK", 9000)
    path = tmp_path / "m.csv"

    def outcome():
        said = []
        with listening(said.append):
            table = tables.open_table(path, [["a", "b"]])
            try:
                found = repr(table.read([1, 3], [0, 4], exact=True).to_dict("list"))
            except ValueError as error:
                found = str(error)
        return table, (found, said)

    def compare(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        from_memory = outcome()[1]
        with monkeypatch.context() as patch:
            patch.setattr(tables, "by_blocks_if_faster", lambda table: table)
            whole = outcome()[1]
            assert from_memory == whole
            patch.setattr(tables, "large_start", lambda path: path.read_bytes()[:35_000])
            table, in_blocks = outcome()
        assert in_blocks == whole
        assert isinstance(table, large_text.LargeTable)
        return "_whole" not in vars(table)

    return compare


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: "\ufeffA title\n\n" + text.replace("\n", "\r\n") + "\r\n\r\n",
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",x", ',"caf\u00e9,""y"""').replace("g7", " '=g7"),
        lambda text: text + "\nlast,NA,,,\nsmall,0.000000000000000000123,1,-inf,",
        lambda text: text + "\nlast,-,1,#N/A,x",
        lambda text: text + "\nTotal," + ",".join(map(str, VALUES.round(4).sum(axis=0))) + ",",
        lambda text: text.replace(".", ""),
    ],
)
def test_regular_text_is_never_held_whole(compare, change):
    assert compare(change("\n".join(lines_of())))


@pytest.mark.parametrize("at", [1200, 1501])
@pytest.mark.parametrize(
    "line",
    [b"", b"  ", b",,,,", b"# note", b"y,1,2", b"y,1,2,3", b"y,1,2,3,x,4", b"y;1;2;3;x",
     b'y,"1,5",2,3,x', b"y,<1,2,3,x", b"y,true,2,3,x", b"y,0x1F,2,3,x", b"y,(2),2, NA,x",
     b"y,+1,2,1e999,x", b'y,1,2,3,"x', b'y,1,"2,3,x', b'y,1,2,3,"a\nb"', b'y,1,2,3, "x"',
     b'y,1,2,3,"a\\"b"', b"y\xe9,1,2,3,x", b"y\x00,1,2,3,x", b"y,1,2,3,x\rz,4,5,6,x",
     HEADER.encode()],
)  # fmt: skip
def test_any_irregular_line(compare, line, at):
    lines = [each.encode() for each in lines_of()]
    compare(b"\n".join([*lines[:at], line, *lines[at:]]))


@pytest.mark.parametrize(("form", "late"), [("{:.0f}00", "1.200"), ("7.597", "800")])
def test_a_late_number_puts_the_mark_in_doubt(compare, form, late):
    assert not compare("\n".join([*lines_of(form), *[f"y,{late},1,{late},x"] * 400]))


@pytest.mark.parametrize(("suffix", "large"), [("csv", 2**23), ("parquet", 2**16)])
def test_the_matrix_is_made_once(tmp_path, monkeypatch, suffix, large):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(content, "LARGE_BYTES", large)
    monkeypatch.setattr(large_text, "_BLOCK", 2**17)
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 10**5)
    values = np.random.default_rng(0).integers(10_000, size=(8000, 200)) / 10_000
    frame = pd.DataFrame(values).add_prefix("s").add_prefix("g", axis=0)
    getattr(frame, f"to_{suffix}")(tmp_path / "m")
    sheet, options = pd.DataFrame({"sample": frame.columns}), Reading(uses_sheet=True)
    tracemalloc.start()
    try:
        matrix = read_data(*load_inputs(tmp_path / "m", sheet, options), options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(matrix.values, values)
    assert peak < 1.8 * values.nbytes


def test_parquet_columns_of_every_type(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {
            "a": pd.array([1, None], "Int64"),
            "a.b": np.float32([0.5, np.nan]),
            "entrez": pd.array([2**53 + 1, None], "Int64"),
            "flag": pd.array([True, None], "boolean"),
            "kind": pd.Categorical([" x", None]),
        },
        pd.MultiIndex.from_tuples([("g", 1), ("h", 2)], names=["gene", None]),
    )
    frame.to_parquet(tmp_path / "m", row_group_size=1)
    back = tables.read_table(tmp_path / "m", number_columns=["a", "a.b"])
    assert list(back.columns) == ["gene", "", *frame.columns]
    assert back.iloc[0].tolist() == ["g", "1", 1, 0.5, str(2**53 + 1), "true", "x"]
    assert back.iloc[1].fillna("").tolist() == ["h", "2", "", "", "", "", ""]
    frame.set_axis(pd.RangeIndex(5, 7, name="n")).to_parquet(tmp_path / "m")
    assert tables.read_table(tmp_path / "m")["n"].tolist() == ["5", "6"]
    arrow.parquet.write_table(arrow.table([[1], [2], [3]], ["x", "y", "x"]), tmp_path / "m")
    assert tables.open_table(tmp_path / "m", []).read([2], [0], exact=True).values.tolist() == [
        ["1", 3]
    ]
