import csv
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcompound.files import writing
from skcompound.files.tables import read_table
from skcompound.files.writing import check_output, check_table_output, write_table, write_text

IDS = ["=SUM(A1)", "'=x", "@a", "+b", "-", "-1", "01005", "NA", 'a,"b";\tc', "<script>", "#1", "é"]


@pytest.fixture
def frame():
    values = np.exp(np.random.default_rng(0).uniform(-700, 700, len(IDS)))
    values[:5] = np.inf, -np.inf, np.nan, np.finfo(float).max, 0.1 + 0.2
    return pd.DataFrame({"id": IDS, "e": values, "found": values > 1, "=note": ""})


@pytest.mark.parametrize("suffix", ["csv", "TSV", "csv.gz", "tsv.gz", "xlsx", "parquet"])
def test_round_trip(frame, tmp_path, suffix):
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
    write_table(frame, tmp_path / f"out.{suffix}")
    back = read_table(tmp_path / f"out.{suffix}", number_columns=["e"])
    assert back.columns.tolist() == frame.columns.tolist()
    assert back["id"].tolist() == IDS
    assert_array_equal(back["e"], frame["e"])
    assert back["found"][:3].tolist() == ["true", "false", "false"]


def test_text_as_other_programs_see_it(tmp_path):
    columns = {
        "id": ["=1+1", None],
        "x": [-1.5, np.nan],
        "n": pd.array([3, None], dtype="Int64"),
        "ok": [True, False],
        "mixed": [True, -1],
        "note": pd.Categorical([None, "a,b"]),
    }
    write_table(pd.DataFrame(columns, index=[7, 7]), tmp_path / "out.csv")
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines())) == [
        list(columns),
        ["'=1+1", "-1.5", "3", "true", "true", ""],
        ["", "", "", "false", "-1", "a,b"],
    ]


def test_workbook_has_no_formulas(frame, tmp_path):
    write_table(frame, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(i, "s") for i in IDS]
    assert sheet["B6"].value == 0.1 + 0.2
    with pytest.raises(ValueError, match=r"Write \.csv"):
        write_table(pd.DataFrame({"x": np.zeros(2**20)}), tmp_path / "long.xlsx")


def test_gzip_is_reproducible(frame, tmp_path):
    for name in ("a.csv.gz", "b.csv.gz", "c.csv"):
        write_table(frame, tmp_path / name)
    zipped = (tmp_path / "a.csv.gz").read_bytes()
    assert zipped == (tmp_path / "b.csv.gz").read_bytes()
    assert zipped[4:8] == bytes(4)  # The time stamp.
    assert gzip.decompress(zipped) == (tmp_path / "c.csv").read_bytes()


def test_failure_leaves_the_old_file(frame, tmp_path, monkeypatch):
    def fill_the_disk(*_):
        yield b"half"
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    write_text("old é", path)
    monkeypatch.setattr(writing, "_as_text", fill_the_disk)
    with pytest.raises(ValueError, match="No space left"):
        write_table(frame, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == "old é".encode()


@pytest.mark.parametrize("name", ["in.csv", "sub/../in.csv", "soft.csv", "hard.csv"])
def test_never_over_an_input(frame, tmp_path, name):
    source = tmp_path / "in.csv"
    source.write_text("precious")
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    with pytest.raises(ValueError, match="would overwrite"):
        write_table(frame, tmp_path / name, inputs=[None, frame, str(source)])
    with pytest.raises(ValueError, match="would overwrite"):
        write_text("report", tmp_path / name, inputs=[source])
    assert source.read_text() == "precious"


def test_checks_before_the_work(tmp_path):
    check_output(tmp_path / "report.html")
    for name, cause in [
        ("report.html", "which format"),
        ("no/out.csv", "not exist"),
        ("", "folder"),
    ]:
        with pytest.raises(ValueError, match=cause):
            check_table_output(tmp_path / name)
    assert not list(tmp_path.iterdir())
