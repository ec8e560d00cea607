"""Each stated limit on the size of a file, lowered so that a small file meets it."""

import gzip

import pandas as pd
import pytest

from skcompound.io import text, workbook
from tests.inputs.reading import read_matrix, read_table

FRAME = pd.DataFrame({"id": list("wxyz"), "a": [1.5, -2, 3, 0.25], "b": [-1, 7, 2.5, 4]})
TEXT = FRAME.to_csv(index=False).encode()


def assert_limited(path, monkeypatch, limit, enough, too_few, module=text):
    monkeypatch.setattr(module, limit, enough)
    assert read_matrix(path, ["a", "b"])["a"].tolist() == FRAME["a"].tolist()
    monkeypatch.setattr(module, limit, too_few)
    with pytest.raises(ValueError, match=f"{path.name} is too large.*limit (is|of) {too_few:,}"):
        read_matrix(path, ["a", "b"])


@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
@pytest.mark.parametrize(
    ("limit", "enough", "too_few"),
    [("MAX_ROWS", 6, 3), ("MAX_COLUMNS", 3, 2), ("MAX_CELLS", 18, 7), ("MAX_BYTES", 10**5, 20)],
)
def test_the_size_of_a_table(tmp_path, monkeypatch, form, limit, enough, too_few):
    path = tmp_path / f"m.{form.replace('excel', 'xlsx')}"
    getattr(FRAME, f"to_{form}")(path, index=False)
    assert_limited(path, monkeypatch, limit, enough, too_few)


@pytest.mark.parametrize("members", [1, 50])
def test_gzip_counts_as_unpacked(tmp_path, monkeypatch, members):
    path = tmp_path / "m.gz"
    path.write_bytes(gzip.compress(TEXT) + gzip.compress(b"\n" * (10**5 // members)) * members)
    assert path.stat().st_size < 90_000
    assert_limited(path, monkeypatch, "MAX_BYTES", 110_000, 90_000)


def test_a_workbook_counts_as_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "m.xlsx"
    FRAME.assign(about=[letter * 30_000 for letter in "wxyz"]).to_excel(path, index=False)
    assert path.stat().st_size < 100_000
    assert_limited(path, monkeypatch, "MAX_BYTES", 200_000, 100_000, workbook)


def test_a_long_header(tmp_path, monkeypatch):
    (tmp_path / "m.csv").write_bytes(TEXT.replace(b"id", b"id" * 20))
    assert_limited(tmp_path / "m.csv", monkeypatch, "MAX_LINE_BYTES", 50, 30)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_long_line_anywhere(tmp_path, monkeypatch, pack, end):
    def read(length):
        lines = "a,name\n" + "1,x\n" * 3000 + "2," + "y" * length + "\n3,z"
        (tmp_path / "m").write_bytes(pack(lines.replace("\n", end).encode()))
        return read_table(tmp_path / "m", "a")

    monkeypatch.setattr(text, "MAX_LINE_BYTES", 1000)
    assert len(read(998)) == 3002
    with pytest.raises(ValueError, match=r"too large.*one of its lines"):
        read(999)
