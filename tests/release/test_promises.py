"""Programs written against a release keep working, and its files still open whole."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import discover
from skcompound.files.tables import read_table
from tests.release import record, record_2

FOLDER = Path(__file__).parent / "version_1"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
FOLDER_2 = FOLDER.with_name("version_2")
RELEASED_2 = json.loads((FOLDER_2 / "interface.json").read_text())
FILES = sorted(
    path
    for folder in (FOLDER, FOLDER_2)
    for path in folder.iterdir()
    if path.name not in ("interface.json", "numbers.csv")
)
# Results that were wrong, with the reason. The manual's upgrade steps name each.
CORRECTED = {"sample_weights": "weights from the full model's residuals broke the bound"}

# The studies are small, which ODP warns of.
pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
today, other_studies = cache(record.interface), cache(record.other_studies)
studies_2 = cache(record_2.studies)


def stored(path):
    """The file as pandas reads it, which owes nothing to our own reader."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".xlsx":
        return pd.read_excel(path)
    return pd.read_csv(
        path, sep="\t" if path.suffix == ".tsv" else ",", float_precision="round_trip"
    )


def assert_starts_with(table, released, skip=()):
    assert list(table)[: released.shape[1]] == list(released)
    for name in released.columns.difference(skip):
        new, old = table[name], released[name]
        if old.dtype.kind in "fi" and old.notna().any():
            assert_allclose(new, old, rtol=1e-6, atol=1e-12, err_msg=name)
        else:
            text = [["" if pd.isna(cell) else str(cell) for cell in each] for each in (new, old)]
            assert text[0] == text[1], name


def of_both(part):
    return [
        pytest.param(name, old, id=f"{version}-{name}")
        for version, released in enumerate((RELEASED, RELEASED_2), start=1)
        for name, old in released[part].items()
    ]


@pytest.mark.parametrize(("name", "old"), of_both("names"))
def test_names_keep_their_parameters(name, old):
    old, new = old or [], today()["names"][name] or []
    positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert [each for each in old if each not in new] == []
    assert all("_empty" not in each[2] for each in new if each not in old)


@pytest.mark.parametrize(("command", "flags"), of_both("commands"))
def test_commands_keep_their_flags(command, flags):
    for flag, (n_values, repeatable, is_switch) in flags.items():
        now = today()["commands"][command][flag]
        assert (now[0], now[2]) == (n_values, is_switch)
        assert now[1] >= repeatable


@pytest.mark.parametrize("method", record.METHODS)
def test_named_methods_keep_their_results(method):
    result = discover(**record.small_study(), method=method)
    assert_starts_with(result.table, stored(FOLDER / f"{method}.csv"))
    assert [name for name, _ in result.pipeline.steps] == RELEASED["steps"][method]


@pytest.mark.parametrize("method", record.METHODS)
@pytest.mark.parametrize("study", pd.read_csv(FOLDER / "numbers.csv")["study"].unique())
def test_named_methods_keep_their_numbers_on_every_path(study, method):
    released = pd.read_csv(FOLDER / "numbers.csv", index_col=[0, 1]).sort_index(kind="stable")
    released = released.loc[study, method].set_index("id")
    now = record.sampled_numbers(discover(**other_studies()[study], method=method).table)
    assert_allclose(now, released.loc[now.index], rtol=1e-6, atol=1e-6)


def test_auto_keeps_its_columns_and_attributes():
    result, released = discover(**record.small_study()), stored(FOLDER / "auto.csv")
    assert list(result.table)[: released.shape[1]] == list(released)
    for name in RELEASED["names"]:
        if name.startswith("Result."):
            assert getattr(result, name.removeprefix("Result.")) is not None
    assert result.pipeline.predict(record.matrix(120).to_numpy()).shape == (120,)


@pytest.mark.parametrize("name", record.COMMANDS)
def test_select_and_combine_keep_their_results(name, tmp_path):
    record.run_command(record.COMMANDS[name], FOLDER, tmp_path / "now.csv")
    assert_starts_with(stored(tmp_path / "now.csv"), stored(FOLDER / f"{name}.csv"))


@pytest.mark.parametrize("name", record_2.STORED)
def test_designs_keep_their_tables(name):
    result = discover(**studies_2(60)[name])
    assert_starts_with(result.table, stored(FOLDER_2 / f"{name}.csv"))
    first = next(iter(result.comparisons.values()))
    assert [step for step, _ in first.pipeline.steps] == RELEASED_2["steps"][name]


@pytest.mark.parametrize("study", pd.read_csv(FOLDER_2 / "numbers.csv")["study"].unique())
def test_designs_keep_their_numbers(study):
    released = pd.read_csv(FOLDER_2 / "numbers.csv", index_col="id").query("study == @study")
    now = record.sampled_numbers(discover(**studies_2(1200)[study]).table)
    same = np.allclose(now, released.drop(columns="study"), rtol=1e-6, atol=1e-6, equal_nan=True)
    assert same == (study not in CORRECTED), CORRECTED.get(study)


@pytest.mark.parametrize("name", record_2.COMMANDS)
def test_select_and_combine_keep_their_results_on_designs(name, tmp_path):
    record.run_command(record_2.COMMANDS[name], FOLDER_2, tmp_path / "now.csv")
    assert_starts_with(stored(tmp_path / "now.csv"), stored(FOLDER_2 / f"{name}.csv"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_stored_files_open_whole(path, tmp_path):
    released = stored(path)
    numeric = [name for name in released if released[name].dtype.kind in "fi" and name != "note"]
    read = read_table(path, number_columns=numeric)
    assert_starts_with(read, released, skip=["discovery"])
    assert np.array_equal(read["discovery"].str.lower() == "true", released["discovery"])

    by = ["--e-values", "e_value"] if "e_value" in read else ["--p-values", "compound_p_value"]
    record.run_command(["select", str(path), *by], FOLDER, tmp_path / "again.csv")
    outcome = ["q_value", "discovery", "direction", "alpha", "selection"]
    again = stored(tmp_path / "again.csv")
    again = again if "selection" in released else again.drop(columns="selection")
    assert_starts_with(again, released, skip=outcome)
