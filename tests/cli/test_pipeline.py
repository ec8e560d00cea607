import json
import shlex

import pandas as pd
import pytest

from skcompound import __version__
from tests.simulation import replicates


@pytest.fixture
def data(tmp_path):
    frame = pd.DataFrame(replicates(n_rows=300, n_real=30)).add_prefix("s")
    frame.rename(index="g{}".format).to_csv(tmp_path / "data.csv", index_label="id")
    return tmp_path / "data.csv"


@pytest.mark.parametrize(
    ("method", "required", "status"),
    [("stepwise", "exact", 0), ("stepwise", "approximate", 0), ("odp-calibrated", "exact", 3)],
)
def test_a_weak_guarantee_fails_the_run_after_its_files_are_written(
    command, data, method, required, status
):
    output, info = data.with_name("out.csv"), data.with_name("run.json")
    flags = ["--method", method, "--require", required, "--quiet", "--as-is", "--run-info", info]
    code, printed, errors = command("discover", data, "-o", output, *flags)
    assert (code, printed, "--require" in errors) == (status, "", status == 3)
    table, run = pd.read_csv(output), json.loads(info.read_text())
    [comparison] = run["comparisons"]
    assert [comparison[key] for key in ("tested", "found", "guarantee")] == [
        300,
        table.discovery.sum(),
        table.guarantee[0],
    ]
    assert (run["format"], run["versions"]["skcompound"]) == (1, __version__)
    assert run["options"]["method"] == method
    assert len(run["warnings"]) == errors.count("Warning") == 0


def test_run_info_is_never_written_onto_an_input(command, data):
    before = data.read_bytes()
    code, _, errors = command("discover", data, "--run-info", data)
    assert (code != 0, "would overwrite" in errors, data.read_bytes()) == (True, True, before)


def test_the_demo_writes_a_study_and_a_command_that_works(command, tmp_path):
    folder = tmp_path / "my demo"
    code, printed, _ = command("demo", "-o", folder)
    assert code == 0
    code, summary, errors = command(*shlex.split(printed.splitlines()[-1])[1:])
    assert (code, errors) == (0, "")
    assert len(summary.split("Strongest rows")[0].splitlines()) < 20
    assert (folder / "report.html").exists()
    sets = pd.read_excel(folder / "results.xlsx", "sets")
    assert sets.discovery[~sets["set"].str.startswith("unchanged")].all()
    assert command("demo", "-o", folder)[0] == 0
    (folder / "samples.csv").write_text("my own")
    assert "already there" in command("demo", "-o", folder)[2]
    assert (folder / "samples.csv").read_text() == "my own"


def test_run_info_holds_the_warnings(command, data):
    (pd.read_csv(data, index_col="id") + 20).to_csv(data)
    errors = command("discover", data, "--as-is", "--run-info", info := data.with_name("a.json"))[2]
    assert len(json.loads(info.read_text())["warnings"]) == errors.count("Warning") == 1
