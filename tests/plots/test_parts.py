from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from skcompound import __version__
from skcompound.plots import figures, sample_map, samples
from skcompound.plots.labels import label_points
from skcompound.plots.paragraph import methods_text
from tests.simulation import replicates

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")

NAMES = list("abcdefgh")
SHEET = pd.DataFrame({"sample": NAMES, "group": ["x"] * 4 + ["y"] * 4, "day": list("pqrs") * 2})
COMPARE = ("group", "y", "x")


def intensities():
    values = replicates(n_rows=400, n=8, xi=0)
    values[:20, 4:] += 8
    return pd.DataFrame(values, columns=NAMES).rename(index="g{}".format)


def counts(depths=1):
    rng = np.random.default_rng(0)
    means = np.geomspace(1, 2000, 400)[:, None] * rng.gamma(20, 1 / 20, (400, 8)) * depths
    return pd.DataFrame(rng.poisson(means), columns=NAMES).rename(index="g{}".format)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_names_stay_apart_and_inside_the_axes(layout):
    figure = Figure(figsize=(5, 4), layout=layout)
    FigureCanvasAgg(figure)
    ax = figure.subplots()
    x, y = np.random.default_rng(0).normal(size=(2, 40)) ** 3
    ax.plot(x, y, ".")
    names = [f"$\\gene {at}$" for at in range(40)]
    label_points(ax, x, y, names)
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert 12 <= len(boxes) < 40
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    for text in ax.texts:
        at = names.index(text.get_text())
        assert text.xy == (x[at], y[at])


def test_the_map_is_of_principal_components():
    rows = intensities().to_numpy()
    places, shares = sample_map.principal_components(rows)
    reference = PCA(2, svd_solver="full").fit(rows.T)
    assert_allclose(np.abs(places), np.abs(reference.transform(rows.T)))
    assert_allclose(shares, reference.explained_variance_ratio_)


def test_the_table_of_samples_follows_their_names(analysed):
    data = intensities()
    data.iloc[:100, 1] = np.nan
    data["g"] += np.random.default_rng(1).normal(0, 4, 400)
    _, [result] = analysed(data, SHEET[::-1], compare=COMPARE, sample_weights=True)
    table = samples.describe_samples([result.fit]).table.set_index("Sample")
    assert table.loc["b", ["Group", "Values", "Missing"]].tolist() == ["x", "300", "25.0%"]
    assert table["Weight"].astype(float).idxmin() == "g"
    assert_allclose(table["Median"].astype(float)[NAMES], data.median(), rtol=1e-3)


def test_filtered_counts_are_not_missing_and_sampling_is_stated(analysed, monkeypatch):
    data = counts().set_axis(range(400)).loc[np.tile(np.arange(400), 3)].reset_index(drop=True)
    _, [result] = analysed(data, SHEET, compare=COMPARE, counts=True)
    monkeypatch.setattr(sample_map, "_MOST_ROWS", 500)
    described = samples.describe_samples([result.fit])
    assert described.table["Reads"].tolist() == [f"{total:,}" for total in data.sum()]
    assert set(described.table["Missing"]) == {"0.0%"}
    assert "spread evenly" in described.caption


def test_rows_are_named_by_symbol_and_drawn_in_their_places(analysed, monkeypatch):
    data = intensities()
    data.iloc[[3, 5], 4:] += np.array([[60], [30]])
    data.insert(0, "Gene names", [f"SYM{at};ALIAS" for at in range(400)])
    data.iloc[5, 0] = None
    data.insert(0, "average", "theirs")
    data = data.rename(index={"g3": "g300"})
    _, [result] = analysed(data, SHEET, compare=COMPARE)
    axes = {}

    def keep(title, caption, draw, *margins):
        axes[title] = FigureCanvasAgg(Figure()).figure.subplots()
        draw(axes[title])

    monkeypatch.setattr(figures, "picture", keep)
    figures.result_pictures(result)
    figures.diagnostic_pictures(result)
    places = {text.get_text(): text.xy for text in axes["MA plot"].texts}
    for name, row in (("SYM3", 3), ("g5", 5)):
        values = data[NAMES].to_numpy()[row]
        assert_allclose(places[name], (values.mean(), values[4:].mean() - values[:4].mean()))
    assert "compound p-value" in axes["Volcano plot"].get_ylabel()


PHRASES = {
    "TMM": "TMM",
    "count weights": "Each count has a weight",
    "sample weights": "Each sample has a weight",
    "weighted": "weighted least squares",
    "normalised": "median difference",
    "paired": "paired by 'day'",
    "trend": "depend on its average",
    "margin": "above 0.5 or below -0.5",
    "unreviewed": "not peer reviewed",
    "seed": "seed for random choices was 7",
    "Welch": "Welch's test",
    "F": "F statistic",
}
CITED = {"TMM": "Robinson", "count weights": "Law,", "sample weights": "Ritchie"}
UNEVEN = np.geomspace(1, 10, 8)


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (intensities(), {}, {"unreviewed"}),
        (intensities(), {"method": "t-calibrated", "trend": True, "min_effect": 0.5}, {"margin"}),
        (intensities(), {"method": "permutation", "seed": 7, "pair": "day"}, {"seed", "paired"}),
        (intensities(), {"method": "t", "unequal_variances": True}, {"Welch"}),
        (intensities(), {"compare": None, "test": "day"}, {"unreviewed", "F"}),
        (
            intensities(),
            {"method": "rotation", "normalize": "median", "sample_weights": True},
            {"normalised", "sample weights", "weighted", "unreviewed"},
        ),
        (counts(UNEVEN), {"counts": True, "method": "rotation"}, {"TMM", "trend", "unreviewed"}),
        (
            counts(UNEVEN),
            {"counts": True},
            {"TMM", "trend", "count weights", "weighted", "unreviewed"},
        ),
    ],
)
def test_the_methods_say_what_was_run_and_nothing_else(analysed, data, options, expected):
    _, runs = analysed(data, SHEET, **{"compare": COMPARE, "alpha": 0.07, **options})
    [text], references = methods_text(runs)
    result = runs[0]
    assert {name for name, phrase in PHRASES.items() if phrase in text} == expected
    for name, author in CITED.items():
        assert any(each.startswith(author) for each in references) == (name in expected)
    for fact in (__version__, "alpha = 0.07", f"guarantee is {result.guarantee.kind}"):
        assert fact in text
    numbers = sorted(references.index(each) + 1 for each in result.method.record.references)
    assert f"builds on {numbers}" in text


def test_the_methods_keep_each_comparisons_facts_apart(analysed):
    _, runs = analysed(intensities(), SHEET, compare=COMPARE, test="day")
    (shared, *own), _ = methods_text(runs)
    assert "not peer reviewed" in shared
    assert "F statistic" not in shared
    for text, result in zip(own, runs, strict=True):
        assert text.startswith(f"For {result.name!r}:")
        assert f"tested, {result.table['discovery'].sum()} w" in text
        assert ("F statistic" in text) == (result.name == "day")


def test_samples_that_a_check_left_out_are_reported(analysed):
    values = replicates(n_rows=1000, n=12, n_real=0) * np.repeat([1, 1, 0.2], 4)
    sheet = pd.DataFrame({"sample": list("abcdefghijkl"), "group": list("xxxxyyyyzzzz")})
    _, runs = analysed(
        pd.DataFrame(values, columns=sheet["sample"]), sheet, compare=COMPARE, method="stepwise"
    )
    [result] = runs
    assert set(result.table["df"]) == {6}
    assert samples.describe_samples([result.fit]).table["Weight"].tolist()[7:9] == ["1", "left out"]
    assert "'i', 'j', 'k', 'l' were left out" in methods_text(runs)[0][0]
