import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import AssumptionWarning, combine, discover, select
from skcompound.cli.app import main

COMPARE, SIZE = ("group", "b", "a"), 3000
REAL = np.arange(SIZE) < 300


def matrix(seed, n=4, effect=1.5):
    spreads = np.random.default_rng(99).lognormal(0, 0.4, (SIZE, 1))
    values = np.random.default_rng(seed).normal(size=(SIZE, 2 * n)) * spreads
    values[REAL, n:] += effect * np.tile([[1], [-1]], (150, 1))
    return pd.DataFrame(values).rename(index="g{}".format)


def analysed(data, compare=COMPARE, **options):
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], data.shape[1] // 2)})
    return discover(data.set_axis(range(data.shape[1]), axis=1), sheet, compare=compare, **options)


def test_it_is_the_weighted_mean_of_the_moderated_estimates():
    tables = [analysed(matrix(seed, n), trend=True).table for seed, n in enumerate((3, 4, 8))]
    pooled = combine(tables, pool=True).table.set_index("id")
    estimates = np.array([each["estimate"] for each in tables])
    weights = np.array([(each["statistic"] / each["estimate"]) ** 2 for each in tables])
    mean = np.average(estimates, axis=0, weights=weights)
    assert_allclose(pooled["estimate"], mean)
    q = (weights * (estimates - mean) ** 2).sum(axis=0)
    plain = np.sqrt((pooled["df"] - 2 + q) / pooled["df"] / weights.sum(axis=0))
    assert (pooled["std_error"] / plain).between(1, 1.2).all()
    assert_allclose(pooled["heterogeneity"], np.maximum(1 - 2 / q, 0), atol=1e-9)
    t = pooled["estimate"] / pooled["std_error"]
    assert_allclose(pooled["p_value"], 2 * stats.t.sf(abs(t), pooled["df"]))
    found = pooled.query("discovery")
    assert found["direction"].tolist() == np.where(found["estimate"] > 0, "up", "down").tolist()


@pytest.mark.parametrize("alpha", [0.1, 0.05, 0.01])
def test_it_keeps_the_bound_and_beats_averaging(alpha):
    false, gains = [], []
    for seed in range(0, 20, 2):
        results = [analysed(matrix(seed + at, 6, 2), alpha=alpha) for at in (0, 1)]
        found = combine(results, pool=True, alpha=alpha).table["discovery"]
        false.append(found[~REAL].sum() / found.sum())
        gains.append(found.sum() - max(each.table["discovery"].sum() for each in results))
    assert np.mean(false) <= alpha
    assert min(gains) > 0


def test_rows_that_a_study_lacks_use_the_others():
    first, second = matrix(0), matrix(1)[100:][::-1]
    first.iloc[-1], second.iloc[0] = np.nan, np.nan
    results = analysed(first), analysed(second)
    table = combine(*results, pool=True).table.set_index("id")
    assert table["studies"].tolist() == [1] * 100 + [2] * (SIZE - 101) + [0]
    assert_allclose(table["estimate"][:100], results[0].table["estimate"][:100])
    assert table["heterogeneity"][:100].isna().all()
    assert table["note"].iloc[-1] == "not tested in any file"


@pytest.mark.parametrize("shared", [range(8), range(4), [0, 1, 2, 4, 5, 6], [0, 1, 4, 5]])
def test_studies_that_share_samples_are_stopped(shared):
    first, second = matrix(0), matrix(1)
    second[list(shared)] = first[list(shared)]
    tables = analysed(first).table, analysed(second).table
    with pytest.raises(ValueError, match="share samples"):
        combine(*tables, pool=True)
    assert not combine(*tables).advice


def test_opposite_directions_are_stopped():
    results = analysed(matrix(0)), analysed(matrix(1), ("group", "a", "b"))
    with pytest.raises(ValueError, match=r"'b vs a', and result 2 the reverse"):
        combine(*results, pool=True)
    tables = [each.table for each in results]
    with pytest.raises(ValueError, match=r"move opposite ways.*opposite directions"):
        combine(*tables, pool=True)
    with pytest.warns(AssumptionWarning, match="opposite directions"):
        assert combine(*tables, pool=True, as_is=True).guarantee.kind == "unproven"


def test_a_shift_of_all_rows_is_no_discovery():
    results = [analysed(matrix(seed, effect=4) + np.repeat([0, 0.7], 4)) for seed in (0, 1)]
    pooled = combine(results, pool=True)
    assert pooled.table["discovery"][~REAL].sum() < 30 < 200 < pooled.table["discovery"].sum()
    assert "differ from both zero and" in repr(pooled)


def test_what_cannot_be_pooled_is_refused():
    first, second = analysed(matrix(0)), analysed(matrix(1))
    joint = discover(matrix(2, 3), pd.DataFrame({"g": list("aabbcc")}), test="g")
    for other, message in (
        (second.table.query("p_value < 0.6"), "only some of the rows"),
        (second.table[:0], "no rows"),
        (joint, "F-test"),
        (combine(first, second, pool=True), "all the studies at once"),
    ):
        with pytest.raises(ValueError, match=message):
            combine(first, other, pool=True)
    with pytest.raises(ValueError, match="Choose one"):
        combine(first, second, pool=True, product=True)


def test_the_command_points_to_it_and_writes_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = [analysed(matrix(at), output=name) for at, name in enumerate(["a.csv", "b.xlsx"])]
    for more, text in (([], "--pool adds up"), (["--pool", "-o", "c.csv"], "Pooled the estimates")):
        with pytest.raises(SystemExit, match="0"):
            main(["combine", "a.csv", "b.xlsx", *more])
        assert text in capsys.readouterr().out
    saved = pd.read_csv("c.csv")
    assert_allclose(saved["q_value"], combine(results, pool=True).table["q_value"])
    assert select("c.csv", p_values="p_value").guarantee.kind == "approximate"


def test_the_batches_of_a_real_study_find_most_of_what_one_model_does(shared):
    sheet = pd.read_csv(shared / "data/mouse_samples.csv").query("batch != 'b6'")
    data = pd.read_csv(shared / "data/mouse_counts.csv.gz", index_col=0)
    options = {"compare": ("strain", "DBA.2J", "C57BL.6J"), "counts": True}
    pooled = combine(
        [discover(data, own, **options) for _, own in sheet.groupby("batch")], pool=True
    )
    joint = discover(data, sheet, adjust="batch", **options).table["discovery"].sum()
    assert 0.8 * joint <= pooled.table["discovery"].sum() <= joint
