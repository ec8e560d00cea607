import csv
import gzip
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skcompound
from skcompound import AssumptionWarning, discover, select

IDS = ["=SUM(A1)", "'=x", "@a", "+b", "-", "-1", "01005", "NA", 'a,"b";\tc', "<script>", "#1", "é"]
# Its values take several times the room of its result.
WIDE = np.random.default_rng(0).normal(size=(30, 200))
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits on files")


@pytest.fixture
def frame():
    values = np.exp(np.random.default_rng(0).uniform(-700, 700, len(IDS)))
    values[:5] = np.inf, -np.inf, np.nan, np.finfo(float).max, 0.1 + 0.2
    return pd.DataFrame({"id": IDS, "estimate": values, "found": values > 1, "=about": ""})


def write(frame, path):
    """Write the frame's columns, beside those of a selection."""
    select(frame.assign(e_value=0.5), output=path)
    return path


def cells_of(path, separator=","):
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def numbers(cells):
    return [float(cell) if cell else None for cell in cells]


@pytest.mark.parametrize("suffix", ["csv", "TSV", "csv.gz", "tsv.gz", "xlsx", "parquet"])
def test_round_trip(frame, tmp_path, suffix):
    back = select(write(frame, tmp_path / f"out.{suffix}")).table
    assert set(back) == set(select(frame.assign(e_value=0.5)).table) > set(frame)
    assert back["id"].tolist() == IDS
    assert_array_equal(back["estimate"], frame["estimate"])
    assert back["found"][:3].tolist() == ["true", "false", "false"]


def test_text_as_other_programs_see_it(tmp_path):
    columns = {
        "name": ["=1+1", None],
        "x": [-1.5, np.nan],
        "n": pd.array([3, None], dtype="Int64"),
        "ok": [True, False],
        "mixed": [True, -1],
        "kind": pd.Categorical([None, "a,b"]),
        "huge": [2**70, 1],
        "sparse": pd.arrays.SparseArray([1.5, 0]),
    }
    cells = cells_of(write(pd.DataFrame(columns, index=[7, 7]), tmp_path / "out.csv"))
    assert [cells[name] for name in columns] == [
        ["'=1+1", ""],
        ["-1.5", ""],
        ["3", ""],
        ["true", "false"],
        ["true", "-1"],
        ["", "a,b"],
        [str(2**70), "1"],
        ["1.5", "0"],
    ]
    assert "" not in cells


def test_workbook_has_no_formulas(frame, tmp_path):
    sheet = openpyxl.load_workbook(write(frame, tmp_path / "out.xlsx")).active
    columns = {title.value: cells for title, *cells in sheet.columns}
    assert [(cell.value, cell.data_type) for cell in columns["id"]] == [(i, "s") for i in IDS]
    assert {cell.data_type for cell in sheet[1]} == {"s"}
    assert columns["estimate"][4].value == 0.1 + 0.2
    with pytest.raises(ValueError, match=r"Write \.csv"):
        write(pd.DataFrame({"id": range(2**20)}), tmp_path / "long.xlsx")


def test_gzip_is_reproducible(frame, tmp_path):
    first, second, plain = (
        write(frame, tmp_path / name).read_bytes() for name in ("a.csv.gz", "b.csv.gz", "c.csv")
    )
    assert first == second
    assert first[4:8] == bytes(4)  # The time stamp.
    assert gzip.decompress(first) == plain


@contextmanager
def room_for(size):
    """As on a disk that is nearly full, no file can grow beyond this size."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def in_use(name):
    """As if another program had it open, a file cannot be replaced."""
    replace = os.replace

    def refuse(source, target, **options):
        if Path(target).name == name:
            raise PermissionError(13, "In use")
        replace(source, target, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        yield


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_failure_leaves_the_old_file(tmp_path, suffix):
    path, result = tmp_path / f"out.{suffix}", discover(WIDE)
    path.write_text("old")
    with pytest.raises(ValueError, match="File too large"), room_for(500):
        result.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.parametrize("name", ["in.csv", "sub/../in.csv", "soft.csv", "hard.csv"])
def test_never_over_an_input(tmp_path, name):
    source, text = tmp_path / "in.csv", "id,estimate,std_error,df,e_value\na,1.5,1,4,2\n"
    source.write_text(text)
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    result = discover(str(source))
    for attempt in (
        result.save,
        result.report,
        lambda path: discover(source, output=path),
        lambda path: select(source, output=path),
    ):
        with pytest.raises(ValueError, match="would overwrite"):
            attempt(tmp_path / name)
    assert source.read_text() == text


def test_checks_before_the_work(tmp_path):
    for outputs, cause in [
        ({"report": "report.html"}, "There is no file"),
        ({"output": "report.html"}, "which format"),
        ({"output": "no/out.csv"}, "not exist"),
        ({"output": ""}, "is a folder"),
    ]:
        with pytest.raises(ValueError, match=cause):
            discover(tmp_path / "absent.csv", **{key: tmp_path / at for key, at in outputs.items()})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("existing", [True, False])
@pytest.mark.parametrize(
    ("trouble", "cause"),
    [(lambda: room_for(50_000), "File too large"), (lambda: in_use("values.csv"), "In use")],
)
def test_all_files_are_replaced_or_none(tmp_path, trouble, cause, existing):
    outputs = {name: tmp_path / f"{name}.csv" for name in ("output", "values")}
    old = dict.fromkeys(outputs.values(), "old") if existing else {}
    for path in old:
        path.write_text("old")
    message = rf"values\.csv .*{cause}\. No file was changed"
    with pytest.raises(ValueError, match=message), trouble():
        discover(WIDE, **outputs)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == old
    discover(WIDE, **outputs)
    assert [pd.read_csv(path)["id"].tolist() for path in tmp_path.iterdir()] == [[*range(30)]] * 2


@posix
@pytest.mark.parametrize(("event", "left"), [("open", "old"), ("os.rename", "new")])
def test_termination_leaves_matching_files_and_no_drafts(tmp_path, event, left):
    # The signal comes as the second file is begun, or as it is moved into place.
    program = f"""
import os, signal, sys, numpy, skcompound
seen = set()
def stop(event, details):
    if event == {event!r} and os.path.dirname(str(details[0])) == os.getcwd() and len(seen) < 2:
        seen.add(str(details[0]))
        if len(seen) == 2:
            signal.raise_signal(signal.SIGTERM)
sys.addaudithook(stop)
data = numpy.random.default_rng(0).normal(size=(30, 4))
skcompound.discover(data, output=os.path.abspath("a.csv"), values=os.path.abspath("b.csv"))
"""
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("old")
    environment = {**os.environ, "PYTHONPATH": str(Path(skcompound.__file__).parents[1])}
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert ended.returncode == -signal.SIGTERM
    lines = {path.name: len(path.read_text().splitlines()) for path in tmp_path.iterdir()}
    assert lines == dict.fromkeys(["a.csv", "b.csv"], {"old": 1, "new": 31}[left])


def test_cells_too_long_for_excel_are_not_cut_silently(tmp_path):
    frame = pd.DataFrame({"fits": ["x" * 32_767], "peptides": ["y" * 32_768]})
    with pytest.warns(AssumptionWarning, match="text in 'peptides' was cut"):
        write(frame, tmp_path / "out.xlsx")
    row = select(tmp_path / "out.xlsx").table.loc[0, list(frame)].tolist()
    assert row == ["x" * 32_767, "y" * 32_766 + "\u2026"]


def test_every_float_is_read_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-30, 30)
    values = [
        *rng.normal(size=20_000) * 10.0 ** rng.integers(-14, 20, 20_000),
        *np.exp(rng.uniform(-745, 709, 5000)),
        *(*powers, *np.nextafter(powers, 0), *2.0 ** np.arange(-1074, 1024)),
        *(0.0, -0.0, 5.0, 0.0, np.inf, -np.inf),
    ]
    path = write(
        pd.DataFrame({"x": values, "size": np.abs(values)}).reset_index(names="id"),
        tmp_path / "out.csv",
    )
    assert np.array(numbers(cells_of(path)["x"])).tobytes() == np.array(values).tobytes()
    assert_array_equal(select(path, e_values="size").table["size"], np.abs(values))


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_a_long_table_is_whole_and_always_the_same(tmp_path, suffix, separator):
    rng, size = np.random.default_rng(1), 60_000
    frame = pd.DataFrame(
        {
            "id": [f"é{at}" for at in range(size)],
            "x": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size) ** 9),
            "about": np.resize(["a,b", "=1", None, 'say "x"\ny'], size),
            "found": rng.random(size) < 0.5,
        }
    )
    first, second = (write(frame, tmp_path / f"{name}.{suffix}") for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    cells = cells_of(first, separator)
    assert cells["id"] == frame["id"].tolist()
    assert numbers(cells["x"]) == [None if np.isnan(x) else x for x in frame["x"]]
    assert cells["about"] == ["a,b", "'=1", "", 'say "x"\ny'] * (size // 4)
    assert cells["found"] == [str(found).lower() for found in frame["found"]]
