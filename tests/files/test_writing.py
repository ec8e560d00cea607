import csv
import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcompound.exceptions import AssumptionWarning
from skcompound.files import writing
from skcompound.files.tables import read_table
from skcompound.files.writing import (
    check_output,
    check_table_output,
    write_outputs,
    write_table,
)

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
    write_outputs({path: "old é"})
    monkeypatch.setattr(writing, "as_text", fill_the_disk)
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
        write_outputs({tmp_path / name: "report"}, inputs=[source])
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


@pytest.mark.parametrize("existing", [True, False])
@pytest.mark.parametrize("stage", ["_write_text", "replace"])
def test_all_files_are_replaced_or_none(frame, tmp_path, monkeypatch, stage, existing):
    outputs = {tmp_path / "out.csv": frame, tmp_path / "out.html": "new"}
    old = dict.fromkeys(outputs, "old") if existing else {}
    write_outputs(old)
    replace = Path.replace

    def fail(first, second):
        if stage == "replace" and second.suffix != ".html":
            return replace(first, second)
        raise PermissionError(13, "In use")

    with monkeypatch.context() as patch:
        patch.setattr(Path if stage == "replace" else writing, stage, fail)
        with pytest.raises(ValueError, match=r"out\.html .*In use\. No file was changed"):
            write_outputs(outputs)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == old
    write_outputs(outputs)
    assert sorted(path.read_text()[:3] for path in tmp_path.iterdir()) == ["id,", "new"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize(
    ("target", "name", "left"), [("shutil", "copymode", "old"), ("pathlib.Path", "replace", "new")]
)
def test_termination_leaves_matching_files_and_no_drafts(tmp_path, target, name, left):
    program = f"""
import pathlib, shutil, signal
from skcompound.files.writing import write_outputs
write_outputs(dict(a="old", b="old"))
step = {target}.{name}
{target}.{name} = lambda *paths: (step(*paths), signal.raise_signal(signal.SIGTERM))
write_outputs(dict(a="new", b="new"))
"""
    environment = {**os.environ, "PYTHONPATH": str(Path(writing.__file__).parents[2])}
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert ended.returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": left, "b": left}


def test_cells_too_long_for_excel_are_not_cut_silently(tmp_path):
    frame = pd.DataFrame({"fits": ["x" * 32_767], "peptides": ["y" * 32_768]})
    with pytest.warns(AssumptionWarning, match="text in 'peptides' was cut"):
        write_table(frame, tmp_path / "out.xlsx")
    row = read_table(tmp_path / "out.xlsx").iloc[0].tolist()
    assert row == ["x" * 32_767, "y" * 32_766 + "\u2026"]


@pytest.mark.parametrize("with_arrow", [True, False])
def test_floats_are_spelled_as_python_does(tmp_path, monkeypatch, with_arrow):
    if with_arrow:
        pytest.importorskip("pyarrow.compute")
    else:
        monkeypatch.delitem(sys.modules, "pyarrow.compute", raising=False)
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-30, 30)
    values = [
        *rng.normal(size=20_000) * 10.0 ** rng.integers(-14, 20, 20_000),
        *np.exp(rng.uniform(-745, 709, 5000)),
        *(*powers, *np.nextafter(powers, 0), *2.0 ** np.arange(-1074, 1024)),
        *(0.0, -0.0, 5.0, 0.0, np.inf, -np.inf),
    ]
    write_table(pd.DataFrame({"x": values}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split()[1:] == [repr(float(x)) for x in values]


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_a_long_table_has_the_same_bytes_with_and_without_arrow(tmp_path, monkeypatch, suffix):
    pytest.importorskip("pyarrow.compute")
    rng, size = np.random.default_rng(1), 60_000
    frame = pd.DataFrame(
        {
            "id": [f"é{at}" for at in range(size)],
            "x": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size) ** 9),
            "note": np.resize(["a,b", "=1", None, 'say "x"\n'], size),
            "found": rng.random(size) < 0.5,
            "last": rng.normal(size=size),
        }
    )
    write_table(frame, with_arrow := tmp_path / f"a.{suffix}")
    monkeypatch.delitem(sys.modules, "pyarrow.compute")
    write_table(frame, without := tmp_path / f"b.{suffix}")
    assert with_arrow.read_bytes() == without.read_bytes()
    assert with_arrow.read_bytes().count(b"\n") == 1 + size + size // 4
