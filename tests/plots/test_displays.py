import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate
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
