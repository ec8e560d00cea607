import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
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
