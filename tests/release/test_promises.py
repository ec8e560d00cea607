"""Programs that follow a release's manual keep working, and its files still open whole."""

import json
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import combine, select
from tests.release import record

FOLDERS = sorted(Path(__file__).parent.glob("version_*"))
MANUALS = {folder.name: json.loads((folder / "manual.json").read_text()) for folder in FOLDERS}
FILES = sorted(path for folder in FOLDERS for path in folder.iterdir() if path.suffix != ".json")
OUTCOME = ("q_value", "discovery", "direction", "alpha", "selection", "fdr_bound")

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
names_today, flags_today = cache(record.documented_names), cache(record.flags)
every_release = pytest.mark.parametrize("manual", MANUALS.values(), ids=MANUALS)
every_file = pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}-{p.name}")


@every_release
def test_documented_names_remain(manual):
    for name, old in manual["names"].items():
        new = names_today()[name]
        assert set(old["parameters"]) <= set(new["parameters"]), name
        assert new["by position"][: len(old["by position"])] == old["by position"], name
        members = (key.removeprefix(f"{name}.") for key in names_today())
        assert set(old["attributes"]) <= {*new["attributes"], *members}, name


@every_release
def test_flags_remain(manual):
    for command, flags in manual["flags"].items():
        assert flags.items() <= flags_today()[command].items()


@every_release
def test_the_manuals_commands_are_understood(manual):
    """The latest ones are also run, by the tests of the guide."""
    assert manual["commands"]
    for line in manual["commands"]:
        name, *words = shlex.split(line, comments=True)[1:]
        if "--help" not in line:
            assert record.app.commands[name].make_context(name, words).args == []


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{version}-{page}")
        for version, manual in MANUALS.items()
        for page, code in manual["python"].items()
    ],
)
def test_the_manuals_programs_run(code, tmp_path, monkeypatch):
    if "import dask" in code:
        pytest.importorskip("dask")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    assert len(names) > 1


def stored(path):
    """The file as pandas reads it, which owes nothing to our own reader."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".xlsx":
        return pd.read_excel(path)
    separator = "\t" if path.suffix == ".tsv" else ","
    return pd.read_csv(path, sep=separator, converters={"symbol": lambda s: s.removeprefix("'")})


def assert_same(new, old):
    if old.dtype.kind in "fi" and old.notna().any():
        assert_allclose(new.astype(float), old, rtol=1e-12, err_msg=old.name)
    else:
        texts = [["" if pd.isna(cell) else str(cell) for cell in each] for each in (new, old)]
        assert texts[0] == texts[1], old.name


def todays_name(name, released):
    """Up to version 3, annotation kept some of our names, and ours took a prefix."""
    is_theirs = f"result_{name}" in released or (name == "comparison" and "input_note" in released)
    return f"input_{name}" if is_theirs else name.removeprefix("result_")


@every_file
def test_stored_files_open_whole(path):
    released = stored(path)
    by = {"e_values": "e_value"} if "e_value" in released else {"p_values": "compound_p_value"}
    table = select(path, **by).table
    for name, column in released.items():
        if todays_name(name, released) not in OUTCOME:
            assert_same(table[todays_name(name, released)], column)


@every_file
def test_stored_files_keep_their_families(path):
    """e-BH by its definition, within each comparison."""
    released = stored(path)
    if "e_value" not in released:
        with pytest.raises(ValueError, match="no column 'e_value'"):
            select(path)
        return
    key = "comparison" if "several" in path.name else np.zeros(len(released))
    found = select(path, alpha=0.2).table["discovery"]
    for _, rows in released.groupby(key, observed=True):
        evalues, level = rows["e_value"], 0.2 - rows["delta"].iloc[0]
        size = evalues.count()
        bars = size / (level * np.arange(1, size + 1))
        passed = bars[evalues.nlargest(size).to_numpy() >= bars]
        assert found[rows.index].tolist() == (evalues >= passed.min(initial=np.inf)).tolist()


@pytest.mark.parametrize(
    ("version", "names"),
    [(0, ("cui", "t")), (1, ("stepwise", "permutation")), (2, ("auto", "cui"))],
)
def test_stored_files_combine(version, names):
    paths = [FOLDERS[version] / f"{name}.csv" for name in names]
    table, released = combine(*paths).table, stored(FOLDERS[version] / "combine_mean.csv")
    assert set(released) <= set(table)
    for name in ("id", "e_value", "q_value", "discovery", *released.filter(["symbol"])):
        assert_same(table[name], released[name])


@pytest.mark.parametrize("name", ["studies", "heterogeneity", "shrunken_estimate"])
@pytest.mark.parametrize(
    "file", ["version_1/t.csv", "version_2/stepwise.csv", "version_3/auto.csv"]
)
def test_annotation_with_a_name_that_is_now_ours_is_kept(name, file):
    released = stored(Path(__file__).parent / file)
    released.insert(1, name, "mine")
    for table in (
        select(released, e_values="e_value").table,
        combine(released, released.copy()).table,
    ):
        assert set(table[f"input_{name}"]) == {"mine"}
