import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import replicates

X = replicates(n=8, xi=0) + np.random.default_rng(1).uniform(0, 30, (1500, 1))
X[:100, 4:] += 5
GROUPS = [0] * 4 + [1] * 4
ENDINGS = {
    "cui": lambda: [sk.CUIEValues(cv=2), sk.EBHSelector(delta=0.01)],
    "odp": lambda: [sk.NPMLEVariancePrior(), sk.ODPEValues(), sk.EBHSelector()],
    "rotation": lambda: [sk.RotationPValues(), sk.BHSelector(method="by")],
}


def fitted(name):
    return make_pipeline(sk.LinearContrast(GROUPS), sk.VarianceTrend(), *ENDINGS[name]()).fit(X)


def lines(display, estimator):
    drawn = display.from_estimator(estimator, X, ax=Figure().subplots())
    return [line.get_xydata().T for line in drawn.ax_.lines]


@pytest.mark.parametrize("name", ENDINGS)
def test_plots_show_the_pipelines_numbers(name):
    pipeline = fitted(name)
    found = pipeline.predict(X)
    _, (estimates, _) = lines(sk.VolcanoDisplay, pipeline)
    assert_allclose(estimates, (X[:, 4:].mean(axis=1) - X[:, :4].mean(axis=1))[found])

    (ranks, threshold), (_, missed), (_, selected) = lines(sk.ThresholdDisplay, pipeline)
    assert len(selected) == found.sum() == ranks[np.append(selected, missed) >= threshold].max()

    ((s2, density),) = lines(sk.VariancePriorDisplay, pipeline)
    assert integrate.trapezoid(density, np.log10(s2)) == pytest.approx(1, abs=0.01)


def test_localization_and_trend():
    pipeline = fitted("cui")
    ((points, _),) = lines(sk.LocalizationDisplay, pipeline)
    assert_array_equal(points, pipeline[2].localization_.band.points)
    (level, _), _ = lines(sk.TrendDisplay, pipeline)
    assert_allclose(level, X.mean(axis=1))


@pytest.mark.parametrize(
    "display",
    [
        sk.VolcanoDisplay,
        sk.ThresholdDisplay,
        sk.VariancePriorDisplay,
        sk.LocalizationDisplay,
        sk.TrendDisplay,
    ],
)
def test_a_missing_step_is_named(display):
    with pytest.raises(ValueError, match=r"needs|No step"):
        display.from_estimator(sk.TTestEValues().fit(X), X)


def drawn(display, estimator, data, **options):
    return display.from_estimator(estimator, data, ax=Figure().subplots(), **options)


def trended(n_rows=4000):
    """Rows of 4 v 4 whose spread falls tenfold with their level; the first 200 have an effect."""
    rng = np.random.default_rng(2)
    level = rng.uniform(1, 10, (n_rows, 1))
    noise = rng.normal(size=(n_rows, 8)) * np.sqrt(8 / rng.chisquare(8, (n_rows, 1)))
    noise[:200, 4:] += 5
    return 30 * level + noise / level


@pytest.mark.parametrize("method", ["auto", "permutation"])
def test_a_results_pipeline_is_drawn_with_its_numbers(method):
    values = trended()
    values[7, 0] = np.nan
    sheet = pd.DataFrame({"group": list("aaaabbbb")})
    result = sk.discover(values, sheet, compare=("group", "b", "a"), method=method, trend=True)
    table, pipeline = result.table, result.pipeline

    volcano = drawn(sk.VolcanoDisplay, pipeline, values)
    assert_allclose(volcano.estimate, table["estimate"])
    assert_array_equal(volcano.discovery, table["discovery"])
    assert_array_equal(np.isnan(volcano.evidence), table["note"] != "")
    tested = table["note"] == ""
    # Permutation leaves the row with a gap out of the prior too.
    rtol = 1e-7 if method == "auto" else 1e-2
    assert_allclose(volcano.evidence[tested], -np.log10(table["p_value"][tested]), rtol)

    curve, alpha, stop = drawn(sk.ThresholdDisplay, pipeline, values).ax_.lines
    for size, level in curve.get_xydata()[1:]:
        assert size == (table["q_value"] <= level).sum()
    assert stop.get_xdata() == table["discovery"].sum() > 150
    assert stop.get_ydata() <= alpha.get_ydata()[0] == 0.1


PAIRS = np.column_stack([np.tile(np.eye(4), (2, 1)), GROUPS])
SELECTORS = {
    "stepwise": lambda: [sk.LinearContrast(GROUPS), sk.StepwiseSelector(trend=True)],
    "margin": lambda: [sk.LinearContrast(GROUPS), sk.StepwiseSelector(min_effect=0.3, trend=True)],
    "permutation": lambda: [sk.PermutationSelector(design=GROUPS, trend=True)],
    "pairs": lambda: [sk.PermutationSelector(design=PAIRS, trend=True)],
}


def assert_on_the_trend(display):
    above = display.log_variance - display.trend.at(display.level)
    assert np.mean(above < 0) == pytest.approx(0.3, abs=0.01)


def assert_on_the_prior(display):
    prior = display.prior
    predicted = stats.f.ppf(0.3, display.df, prior.prior_df, scale=prior.prior_variance)
    assert np.quantile(display.s2, 0.3) == pytest.approx(predicted, rel=0.15)


@pytest.mark.parametrize("name", SELECTORS)
def test_rows_are_on_the_scale_of_the_selectors_own_fit(name):
    values = trended()
    pipeline = make_pipeline(*SELECTORS[name]()).fit(values)
    assert_on_the_trend(drawn(sk.TrendDisplay, pipeline, values))
    assert_on_the_prior(drawn(sk.VariancePriorDisplay, pipeline, values))


def test_f_tests_with_a_trend_on_two_columns():
    rng = np.random.default_rng(3)
    level, peptides = rng.uniform(1, 5, 5000), rng.integers(1, 9, 5000)
    spread = 1 / (level * peptides)
    table = pd.DataFrame(
        {
            "estimate": spread * np.sqrt(rng.chisquare(3, 5000)),
            "std_error": spread * np.sqrt(rng.chisquare(6, 5000) / 6),
            "df": 6,
            "numerator_df": 3,
            "level": level,
            "covariate_peptides": peptides,
        }
    )
    selector = sk.StepwiseSelector(trend=["level", "covariate_peptides"]).fit(table)
    for by, values in (("level", level), ("peptides", peptides)):
        display = drawn(sk.TrendDisplay, selector, table, by=by)
        assert_array_equal(display.level, values)
        assert_on_the_trend(display)
        # What is left of the spread is the one column's part of it.
        assert np.polyfit(np.log(values), display.log_variance, 1)[0] == pytest.approx(-2, abs=0.1)
    assert_on_the_prior(drawn(sk.VariancePriorDisplay, selector, table))
    assert "sum of squares" in drawn(sk.VolcanoDisplay, selector, table).ax_.get_xlabel()
    with pytest.raises(ValueError, match="Closest: 'peptides'"):
        drawn(sk.TrendDisplay, selector, table, by="peptide")


@pytest.mark.parametrize("display", [sk.VolcanoDisplay, sk.ThresholdDisplay])
@pytest.mark.parametrize("step", [sk.RotationPValues, sk.TTestPValues])
def test_only_an_ordinary_p_value_is_called_one(display, step):
    pipeline = make_pipeline(sk.LinearContrast(GROUPS), step(), sk.BHSelector()).fit(X)
    label = drawn(display, pipeline, X).ax_.get_ylabel()
    assert ("compound" in label) == (step is sk.RotationPValues)
