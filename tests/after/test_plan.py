import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skcompound import PowerDisplay, discover, fit_study
from skcompound.cli.app import main

COMPARE, SIZE = ("group", "b", "a"), 3000
REAL = np.arange(SIZE) < 300


def study(kind, n, seed, effect=0.0):
    rows, rng = np.random.default_rng(99), np.random.default_rng(seed)
    logs = rng.normal(size=(SIZE, 2 * n)) * rows.lognormal(-0.7, 0.4, (SIZE, 1))
    logs[REAL, n:] += effect * np.tile([[1], [-1]], (150, 1))
    sheet, options = pd.DataFrame({"group": np.repeat(["a", "b"], n)}), {}
    if kind == "pairs":
        logs += np.tile(rng.normal(0, 2, (SIZE, n)), 2)
        sheet["person"], options = [f"p{at}" for at in range(n)] * 2, {"pair": "person"}
    if kind == "counts":
        means = np.exp2(logs + rows.uniform(5, 10, (SIZE, 1)))
        return {"data": rng.poisson(means), "samples": sheet, "counts": True}
    return {"data": logs, "samples": sheet, **options}


@pytest.mark.parametrize("kind", ["groups", "pairs", "counts"])
def test_the_planned_power_is_that_of_the_larger_study(kind):
    pilot = fit_study(**study(kind, 4, 0, effect=1), design="group")
    plan = pilot.plan(compare=COMPARE, effect=0.8, sizes=[10, 5])
    assert plan["size"].tolist() == [5, 10]
    for size, power, discoveries in plan.itertuples(index=False):
        results = [
            discover(**study(kind, size, seed, 0.8), compare=COMPARE) for seed in range(1, 6)
        ]
        found = np.array([each.table["discovery"] for each in results])
        assert_allclose(power, found[:, REAL].mean(), atol=0.06)
        assert_allclose(discoveries, found.sum(axis=1).mean(), atol=20)
    assert plan.attrs["unit"] == ("pairs" if kind == "pairs" else "samples a group")


def test_the_sentence_names_the_smallest_size_that_is_enough():
    pilot = discover(**study("groups", 3, 0), compare=COMPARE).study
    summary = pilot.plan(effect=0.8, alpha=0.05, sizes=[3]).attrs["summary"]
    size = int(re.match(r"It takes (\d+) samples a group", summary)[1])
    below, at = pilot.plan(effect=-0.8, alpha=0.05, sizes=[size - 1, size])["power"]
    assert below < 0.8 <= at
    assert "off by" in summary
    assert pilot.plan(effect=0.001, sizes=3).attrs["summary"].startswith("Even 1,000 samples")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": 0}, "other than 0"),
        ({"share": 10}, "between 0 and 1"),
        ({"sizes": [1, 3]}, "from 2 to 1,000"),
        ({"sizes": [2.5]}, "whole numbers"),
        ({"compare": None}, "one comparison"),
    ],
)
def test_bad_goals_are_refused(options, message):
    pilot = fit_study(**study("groups", 3, 0), design="group")
    with pytest.raises(ValueError, match=message):
        pilot.plan(**{"compare": COMPARE, "effect": 1} | options)


def test_the_command_writes_the_table_and_the_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    given, names = study("counts", 3, 0), list("uvwxyz")
    pd.DataFrame(given["data"], columns=names).rename(index="g{}".format).to_csv("m.csv")
    given["samples"].assign(sample=names).to_csv("s.csv", index=False)
    line = "plan m.csv --samples s.csv --compare group b a --effect 1 --sizes 3,5,10"
    with pytest.raises(SystemExit, match="0"):
        main([*line.split(), "-o", "plan.csv", "--figure", "plan.pdf"])
    plan = fit_study(**given, design="group").plan(compare=COMPARE, effect=1, sizes=[3, 5, 10])
    assert_allclose(pd.read_csv("plan.csv"), plan)
    assert plan.attrs["summary"] in capsys.readouterr().out
    assert (tmp_path / "plan.pdf").read_bytes().startswith(b"%PDF")
    ax = PowerDisplay.from_plan(plan, ax=Figure().subplots()).ax_
    assert_allclose(ax.lines[0].get_xydata(), plan[["size", "power"]])
    for wrong, message in (("--figure m.csv", ".pdf"), ("-o m.csv", "overwrite")):
        with pytest.raises(SystemExit, match="2"):
            main([*line.split(), *wrong.split()])
        assert message in capsys.readouterr().err
