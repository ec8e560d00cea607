import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import skcompound
from skcompound.cli.app import main

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")

NAMES = [f"s{at}" for at in range(12)]
SHEET = pd.DataFrame(
    {
        "sample": NAMES,
        "group": ["wild type", "it's", "-x"] * 4,
        "batch": np.repeat([1, 2], 6),
        "cage": np.repeat(list("abcd"), 3),
        "age": np.arange(12) % 5 + 0.5,
    }
)
RNG = np.random.default_rng(0)
MATRIX = pd.DataFrame(RNG.poisson(200, (150, 12)), columns=NAMES).rename(index="g{}".format)
MATRIX.iloc[:20, 1::3] *= 3
WIDE = MATRIX.assign(kind=["p", "q"] * 75, origin=["u", "v", "w"] * 50).rename_axis("gene")
ONE = {"compare": ("group", "it's", "wild type")}
CASES = {
    "several": {"compare": [ONE["compare"], ["group", "-x", "wild type"]], "counts": True},
    "tests": {"test": ["group", "age"], "categorical": "batch", "log2": True},
    "contrasts": {
        "design": "~ 0 + group + batch",
        "contrast": {"a b": "`it's` - `wild type`", "c": "`-x` - `wild type`"},
    },
    "margin": {**ONE, "min_effect": np.float64(390), "alternative": "greater", "alpha": 0.2},
    "trend": {**ONE, "trend_by": ["kind", "origin"], "trend": True, "subject": "cage"},
    "weights": {**ONE, "log2": True, "normalize": "median", "sample_weights": True},
    "cui": {**ONE, "method": "cui", "delta": 0.02, "seed": 3, "adjust": ["age", "batch"]},
}


def call_in(page):
    return html.unescape(re.search(r'<pre id="command">(.*?)</pre>', page, re.DOTALL)[1])


def assert_repeats(reported, folder, data, samples, options):
    _, page = reported(data, samples, **options, output=folder / "first.csv")
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(call_in(page))[1:], "-o", str(folder / "again.csv")])
    assert (folder / "again.csv").read_bytes() == (folder / "first.csv").read_bytes()


@pytest.mark.parametrize("case", CASES)
def test_the_command_repeats_the_run(reported, case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WIDE.to_csv("-my data.csv")
    SHEET.to_csv("sheet.csv", index=False)
    assert_repeats(reported, tmp_path, "-my data.csv", "sheet.csv", CASES[case])


@pytest.mark.parametrize("case", ["several", "contrasts", "margin"])
def test_the_call_in_python_repeats_the_run(reported, case):
    result, page = reported(WIDE, SHEET, **CASES[case])
    again = eval(call_in(page), {"skcompound": skcompound, "data": WIDE, "samples": SHEET})
    assert_frame_equal(again.table, result.table)


def test_known_errors_can_be_typed_back_in(reported, tmp_path):
    data = pd.DataFrame({"lift": [3.0, 0.1], "se": [0.5, 0.4]})
    options = {"estimate": "lift", "std_error": "se", "df": np.inf}
    result, page = reported(data, **options)
    assert_frame_equal(
        eval(call_in(page), {"skcompound": skcompound, "data": data}).table, result.table
    )
    data.to_csv(tmp_path / "lifts.csv", index=False)
    assert_repeats(reported, tmp_path, tmp_path / "lifts.csv", None, options)


def test_a_long_file_can_be_read_again(reported, tmp_path):
    long = MATRIX.rename_axis("gene").reset_index().melt("gene", None, "run", "peak area")
    long.to_csv(tmp_path / "long.csv", index=False)
    SHEET.to_csv(tmp_path / "sheet.csv", index=False)
    options = {**ONE, "long": ["run", "gene", "peak area"], "log2": True}
    assert_repeats(reported, tmp_path, tmp_path / "long.csv", tmp_path / "sheet.csv", options)


def test_single_cells_can_be_summed_again(reported, cells, tmp_path):
    cells.layers["raw counts"] = cells.X * 2
    cells.write_h5ad(tmp_path / "cells.h5ad")
    options = {"pseudobulk": "donor", "by": "type", "min_cells": 3, "layer": "raw counts"}
    options["compare"] = ("group", "trt", "ctl")
    assert_repeats(reported, tmp_path, tmp_path / "cells.h5ad", None, options)
