import html
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from skcompound import MADisplay, SampleMapDisplay, VolcanoDisplay, __version__, discover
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


def texts(tag, markup):
    return [html.unescape(each) for each in re.findall(f"<{tag}\\b[^>]*>(.*?)</{tag}>", markup)]


def samples_in(page):
    markup = page.split('<table class="samples">')[1].split("</table>")[0]
    header = texts("th", markup)
    return pd.DataFrame(np.reshape(texts("td", markup), (-1, len(header))), columns=header)


def methods_in(page):
    """The paragraphs, and the references by their numbers."""
    markup = page.split('<div id="methods">')[1].split("<h2")[0]
    return texts("p", markup), dict(each[1:].split("] ", 1) for each in texts("div", markup))


def axes():
    return FigureCanvasAgg(Figure()).figure.subplots()


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_names_stay_apart_and_inside_the_axes(layout):
    figure = Figure(figsize=(5, 4), layout=layout)
    FigureCanvasAgg(figure)
    ax = figure.subplots()
    names = [f"$\\gene {at}$" for at in range(40)]
    x, t = np.random.default_rng(0).normal(size=(2, 40)) ** 3
    rows = pd.DataFrame({"estimate": x, "std_error": abs(x) / (4 + abs(t)), "df": 20}, names)
    y = VolcanoDisplay.from_result(discover(rows, method="t"), n_names=40, ax=ax).evidence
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
    display = SampleMapDisplay.from_result(
        discover(intensities(), SHEET, compare=COMPARE), ax=axes()
    )
    places, shares = display.places, display.shares
    reference = PCA(2, svd_solver="full").fit(rows.T)
    assert_allclose(np.abs(places), np.abs(reference.transform(rows.T)))
    assert_allclose(shares, reference.explained_variance_ratio_)


def test_the_table_of_samples_follows_their_names(reported):
    data = intensities()
    data.iloc[:100, 1] = np.nan
    data["g"] += np.random.default_rng(1).normal(0, 4, 400)
    _, page = reported(data, SHEET[::-1], compare=COMPARE, sample_weights=True)
    table = samples_in(page).set_index("Sample")
    assert table.loc["b", ["Group", "Values", "Missing"]].tolist() == ["x", "300", "25.0%"]
    assert table["Weight"].astype(float).idxmin() == "g"
    assert_allclose(table["Median"].astype(float)[NAMES], data.median(), rtol=1e-3)


def test_filtered_counts_are_not_missing_and_sampling_is_stated(reported):
    data = counts().iloc[np.tile(np.arange(400), 400)].reset_index(drop=True)
    _, page = reported(data, SHEET, compare=COMPARE, counts=True, method="t-calibrated")
    assert samples_in(page)["Reads"].tolist() == [f"{total:,}" for total in data.sum()]
    assert set(samples_in(page)["Missing"]) == {"0.0%"}
    assert "spread evenly" in page


def test_rows_are_named_by_symbol_and_drawn_in_their_places():
    data = intensities()
    data.iloc[[3, 5], 4:] += np.array([[60], [30]])
    data.insert(0, "Gene names", [f"SYM{at};ALIAS" for at in range(400)])
    data.iloc[5, 0] = None
    data.insert(0, "average", "theirs")
    data = data.rename(index={"g3": "g300"})
    result = discover(data, SHEET, compare=COMPARE)
    places = {
        text.get_text(): text.xy for text in MADisplay.from_result(result, ax=axes()).ax_.texts
    }
    for name, row in (("SYM3", 3), ("g5", 5)):
        values = data[NAMES].to_numpy()[row]
        assert_allclose(places[name], (values.mean(), values[4:].mean() - values[:4].mean()))
    volcano = VolcanoDisplay.from_result(result, ax=axes())
    assert volcano.ax_.get_ylabel().endswith("$ p-value")
    assert_allclose(10**-volcano.evidence, result.table["p_value"])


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
AUTHORS = {
    "stepwise": {"Storey", "Barber", "Smyth", "Ignatiadis"},
    "permutation": {"Barber", "Gimenez", "Smyth"},
    "rotation": {"Ignatiadis", "Wang", "Smyth"},
    "t-calibrated": {"Benjamini"},
    "t": {"Ignatiadis", "Wang"},
}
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
        (counts(), {"counts": True, "method": "rotation"}, {"TMM", "trend", "unreviewed"}),
        (
            counts(UNEVEN),
            {"counts": True},
            {"TMM", "trend", "count weights", "weighted", "unreviewed"},
        ),
    ],
)
def test_the_methods_say_what_was_run_and_nothing_else(reported, data, options, expected):
    result, page = reported(data, SHEET, **{"compare": COMPARE, "alpha": 0.07, **options})
    [text], references = methods_in(page)
    assert {name for name, phrase in PHRASES.items() if phrase in text} == expected
    for name, author in CITED.items():
        assert any(each.startswith(author) for each in references.values()) == (name in expected)
    for fact in (__version__, "alpha = 0.07", f"guarantee is {result.guarantee.kind}"):
        assert fact in text
    numbers = re.search(r"builds on \[(.*?)\]", text)[1].split(", ")
    assert {re.match(r"\w+", references[each])[0] for each in numbers} == AUTHORS[result.method]


def test_the_methods_keep_each_comparisons_facts_apart(reported):
    result, page = reported(intensities(), SHEET, compare=COMPARE, test="day")
    (shared, *own), _ = methods_in(page)
    assert "not peer reviewed" in shared
    assert "F statistic" not in shared
    for text, (name, part) in zip(own, result.comparisons.items(), strict=True):
        assert text.startswith(f"For {name!r}:")
        assert f"tested, {part.table['discovery'].sum()} w" in text
        assert ("F statistic" in text) == (name == "day")
