import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.decomposition import PCA

import skcompound as sk
from tests.simulation import replicates

SHEET = pd.DataFrame({"group": np.repeat(["u", "v", "w"], 4), "mouse": list("pqrs") * 3})
DATA = pd.DataFrame(replicates(n_rows=400, n=12, n_real=0)).rename(index="g{}".format)
DATA.iloc[:30, 4:] += 9
DATA.iloc[30:50, 8:] -= 9


@pytest.fixture(scope="module")
def result():
    compare = [("group", "v", "u"), ("group", "w", "u")]
    return sk.discover(DATA, SHEET, compare=compare, pair="mouse", method="learned")


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_overlap_counts_shared_rows(result, ax):
    first, second = (set(p.table.query("discovery")["id"]) for p in result.comparisons.values())
    both = len(first & second)
    counts = sk.OverlapDisplay.from_result(result, ax=ax).counts
    assert_array_equal(counts, [[len(first), both], [both, len(second)]])
    assert [each.get_text() for each in ax.get_xticklabels()] == list(result.comparisons)


def test_the_map_is_corrected_for_pairs(result, ax):
    display = sk.SampleMapDisplay.from_result(result, color_by="mouse", corrected=True, ax=ax)
    within = DATA.T - DATA.T.groupby(SHEET.mouse).transform("mean")
    assert_allclose(abs(display.places), abs(PCA(2, svd_solver="full").fit_transform(within)))
    assert [each.get_text() for each in ax.get_legend().get_texts()] == list("pqrs")


@pytest.mark.parametrize(
    "display", [sk.VolcanoDisplay, sk.MADisplay, sk.HeatmapDisplay, sk.EffectChanceDisplay]
)
def test_one_of_several_comparisons_must_be_named(result, ax, display):
    name = next(iter(result.comparisons))
    with pytest.raises(ValueError, match=name):
        display.from_result(result, ax=ax)
    assert display.from_result(result, comparison=name, ax=ax).ax_.has_data()


def test_the_heatmap_and_a_row_show_the_data(result, ax):
    part = next(iter(result.comparisons.values()))
    heatmap = sk.HeatmapDisplay.from_result(part, n_rows=5, ax=ax)
    assert set(heatmap.rows) == set(part.strongest(5)["id"])
    row = sk.RowDisplay.from_result(part, "g3", ax=Figure().subplots())
    assert_allclose(row.values, DATA.loc["g3"])
    with pytest.raises(ValueError, match="absent"):
        sk.RowDisplay.from_result(part, "absent", ax=ax)


def test_the_learned_rule_is_drawn_from_its_estimator(ax):
    X = DATA.iloc[:, 4:8].to_numpy()
    selector = sk.LearnedSelector().fit(X)
    volcano = sk.VolcanoDisplay.from_estimator(selector, X, ax=Figure().subplots())
    assert_array_equal(volcano.discovery, selector.predict(X))
    sk.EffectChanceDisplay.from_estimator(selector, X, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), selector.profiles_["total"].chances)
    with pytest.raises(ValueError, match="Only the method 'learned'"):
        sk.EffectChanceDisplay.from_result(sk.discover(X), ax=ax)


def test_the_overlap_keeps_directions_apart(ax):
    result = sk.discover(DATA, SHEET[["group"]], compare=[("group", "v", "u"), ("group", "u", "w")])
    first, second = (part.table["direction"].astype(str) for part in result.comparisons.values())
    opposite = (first + second).isin(["updown", "downup"]).sum()
    display = sk.OverlapDisplay.from_result(result, ax=ax)
    assert display.opposite[0, 1] == opposite >= 30
    assert [text.get_text() for text in ax.texts][1:3] == [
        str(display.counts[0, 1] - opposite),
        str(opposite),
    ]


def test_own_rows_are_named_and_drawn(result, ax):
    part, rows = next(iter(result.comparisons.values())), ["g300", "g2"]
    sk.VolcanoDisplay.from_result(part, rows=rows, ax=ax)
    assert {text.get_text(): text.xy[0] for text in ax.texts} == dict(part.table["estimate"][rows])
    heatmap = sk.HeatmapDisplay.from_result(part, rows=rows, ax=Figure().subplots())
    assert heatmap.rows == rows
    assert_allclose(heatmap.values, stats.zscore(DATA.loc[rows], axis=1))
    assert [each.get_text() for each in heatmap.ax_.get_xticklabels()] == list(part.samples.index)


@pytest.mark.parametrize(
    "levels",
    [
        ["vehicle", "100 nM", "1 uM", "10 µM"],
        ["0h", "30min", "2h", "1d"],
        ["day2", "day7", "day14", "day100"],
        ["control", "low", "medium", "high"],
        [f"the very same long start {middle} and the very same long end" for middle in "wxyz"],
    ],
)
def test_levels_are_in_their_own_order_and_stay_distinct(levels, ax):
    sheet = pd.DataFrame({"arm": np.repeat(levels, 3)[::-1]})
    values = np.random.default_rng(0).normal(size=(200, 12))
    values[0] = np.repeat([30, 20, 10, 0], 3) + np.tile([-1, 0, 1], 4)
    sk.RowDisplay.from_result(
        sk.discover(values, sheet, compare=("arm", levels[2], levels[1])), 0, ax=ax
    )
    x, y = ax.lines[0].get_data()
    assert_allclose(pd.Series(y).groupby(np.round(x)).mean(), [0, 10, 20, 30])
    assert len({each.get_text() for each in ax.get_xticklabels()}) == 4


def test_a_time_course_of_counts_has_curves_and_units(ax):
    sheet = pd.DataFrame({"strain": list("ab") * 12, "minute": np.repeat([0, 15, 60, 120], 6)})
    counts = np.random.default_rng(0).negative_binomial(20, 0.1, (300, 24))
    result = sk.discover(
        counts, sheet, compare=("strain", "b", "a"), categorical="minute", counts=True
    )
    row = sk.RowDisplay.from_result(result, 0, ax=ax)
    means = pd.Series(row.values).groupby([sheet["strain"], sheet["minute"]]).mean().unstack()
    assert_allclose([line.get_ydata() for line in ax.lines[1::2]], means)
    assert ax.get_ylabel() == "log2 counts per million"
    volcano = sk.VolcanoDisplay.from_result(result, ax=Figure().subplots())
    assert volcano.ax_.get_xlabel() == "log2 fold change"
