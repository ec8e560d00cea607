import os
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import discover

SAMPLES = [f"{group}{number}" for group in ("WT", "KO") for number in range(4)]
COMPARE = ("--samples", "samples.csv", "--compare", "genotype", "KO", "WT")


@pytest.fixture
def matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    values = rng.normal(8, 1, (300, 8))
    values[:30, 4:] += 6
    values[40] = 7.0
    frame = pd.DataFrame(
        values, pd.Index([f"{row:05}" for row in range(300)], name="gene"), SAMPLES
    )
    frame.to_csv("matrix.csv")
    sheet = {
        "sample": SAMPLES,
        "genotype": [name[:2] for name in SAMPLES],
        "mouse": list("abcd") * 2,
    }
    pd.DataFrame(sheet)[::-1].to_csv("samples.csv", index=False)
    return frame


def read(path):
    return pd.read_csv(path, dtype={"id": str}, index_col="id")


def test_the_file_holds_what_the_library_finds(command, matrix):
    status, out, err = command("discover", "matrix.csv", *COMPARE, "-o", "out.csv")
    assert (status, err) == (0, "")
    found = read("out.csv")
    expected = discover(matrix, pd.read_csv("samples.csv"), compare=("genotype", "KO", "WT"))
    assert list(found.index) == list(matrix.index)
    assert found.discovery.tolist() == expected.table.discovery.tolist()
    assert found.discovery[:30].all()
    assert_allclose(
        found.estimate,
        matrix.filter(like="KO").mean(axis=1) - matrix.filter(like="WT").mean(axis=1),
        atol=1e-12,
    )
    assert found.note.dropna().to_dict() == {"00040": "no variance"}
    for text in ("KO (4 samples) minus WT", "300 rows read, 299 tested", str(expected.guarantee)):
        assert text in out


@pytest.mark.parametrize("option", [("--pair", "mouse"), ("--unequal-variances",)])
def test_pairs_and_welch_match_scipy(command, matrix, option):
    _, out, _ = command(
        "discover",
        "matrix.csv",
        *COMPARE,
        *option,
        *("--ignore", "mouse"),
        "--method",
        "t-calibrated",
        "-o",
        "out.csv",
    )
    tested, reference = (matrix.drop("00040").filter(like=name) for name in ("KO", "WT"))
    if "--pair" in option:
        expected = stats.ttest_rel(tested, reference, axis=1).pvalue
    else:
        expected = stats.ttest_ind(tested, reference, axis=1, equal_var=False).pvalue
    found = read("out.csv").drop("00040")
    assert_allclose(found.compound_p_value, expected)
    assert_allclose(found.q_value, stats.false_discovery_control(expected, method="by"))
    assert ("Exact" if "--pair" in option else "Approximate") in out


def test_a_table_of_estimates(command, matrix):
    pd.DataFrame({"name": ["a", "b"], "b": [9.0, 0.1], "se": [1, 1]}).to_csv(
        "table.csv", index=False
    )
    arguments = "discover", "table.csv", "--estimate", "b", "--std-error", "se", "-o", "out.csv"
    assert command(*arguments)[0] == 2
    assert command(*arguments, "--df", "inf")[0] == 0
    assert_allclose(read("out.csv").compound_p_value, 2 * stats.norm.sf([9, 0.1]))


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, (*COMPARE, "--alpha", "1.5"), "alpha must be a number between"),
        (None, (*COMPARE, "--adjust", "mose"), "Closest: 'mouse'"),
        (None, (*COMPARE, "--report", "matrix.csv"), "overwrite"),
        (None, (*COMPARE, "--report", "out.csv"), "both be written"),
        (lambda frame: frame.replace(7.0, np.inf), COMPARE, "infinite"),
        (lambda frame: frame[["WT0"]], (), "at least 2 replicates"),
        (lambda frame: frame - 8, ("--trend",), "needs a level"),
    ],
)
def test_bad_input_names_the_cause_and_writes_nothing(command, matrix, change, arguments, message):
    if change:
        change(matrix).to_csv("matrix.csv")
    status, out, err = command("discover", "matrix.csv", *arguments, "-o", "out.csv")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert sorted(os.listdir()) == ["matrix.csv", "samples.csv"]


@pytest.mark.filterwarnings("default::skcompound.AssumptionWarning")
def test_warnings_are_plain_lines(command, matrix):
    status, _, err = command("discover", "matrix.csv", *COMPARE, "--as-is")
    assert status == 0
    assert err.startswith("Warning: The sheet's column 'mouse' says")


def in_new_process(*arguments, hash_seed="0"):
    """The top-level modules that the command imports."""
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "skcompound", *arguments],
        env={**os.environ, "PYTHONHASHSEED": hash_seed},
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_every_run_writes_the_same_bytes(matrix, tmp_path):
    for seed in "12":
        in_new_process(
            "discover",
            "matrix.csv",
            *COMPARE,
            "--method",
            "cui",
            "-o",
            f"{seed}.csv",
            hash_seed=seed,
        )
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "2.csv").read_bytes()


def test_the_default_command_does_not_import_scikit_learn(matrix):
    assert in_new_process("discover", "matrix.csv", *COMPARE) & {"sklearn", "numpy"} == {"numpy"}


def test_demo(command):
    status, out, _ = command("demo")
    counts = {words[0]: words[1:3] for words in map(str.split, out.splitlines()) if words}
    assert status == 0
    for method in ("odp", "cui", "rotation"):
        true, false = map(int, counts[method])
        assert true > max(100, 9 * false)


@pytest.mark.parametrize(
    "case",
    [
        "bcr_abl",
        "bcr_abl_adjusted",
        "lineage_3v3",
        "lineage_5v5",
        "ibrutinib",
        "proteomics",
        "mouse",
    ],
)
@pytest.mark.filterwarnings("always::skcompound.AssumptionWarning")
def test_the_real_comparisons_raise_no_needless_warning(
    command, shared, tmp_path, monkeypatch, case
):
    from benchmarks.comparisons import reference

    monkeypatch.chdir(shared / "data")
    arguments = shlex.split(reference().arguments[case])
    status, out, err = command("discover", *arguments, "-o", tmp_path / "out.csv")
    assert status == 0
    assert err == ""
    assert "Unproven" not in out
    assert f"{read(tmp_path / 'out.csv').discovery.sum():,} found by stepwise" in out
