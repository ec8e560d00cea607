import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import false_discovery_control

from skcompound import calibrate, calibrated_qvalues, ebh, evalues_to_pvalues

SIZES = [1, 2, 4, 5, 9, 10, 99, 200, 1000, 60_000]


def rank_weights(kind, size):
    ranks = np.arange(1, size + 1)
    if kind == "by":
        return 1 / ranks / np.sum(1 / ranks)
    low = min(10, max(1, size // 100))
    weights = np.where((ranks > low) & (ranks <= size / 5), 1 / ranks, 0)
    weights[low - 1] = 1
    weights *= 0.95 / weights.sum()
    weights[0] += 0.05
    return weights


@pytest.mark.parametrize("kind", ["window", "by"])
@pytest.mark.parametrize("size", SIZES)
def test_step_calibrators_follow_their_definition_and_integrate_to_one(kind, size):
    alpha = 0.07
    ranks = np.arange(1, size + 1)
    edges = alpha * np.cumsum(ranks * rank_weights(kind, size)) / size
    widths = np.diff(edges, prepend=0)
    step = widths > 0
    for place in (0.001, 0.999):
        evalues = calibrate(edges - place * widths, kind, alpha=alpha)
        assert_allclose(evalues[step], size / alpha / ranks[step])
        assert evalues @ widths == pytest.approx(1, abs=1e-9)
    assert not calibrate(np.full(size, edges[-1] * (1 + 1e-9)), kind, alpha=alpha).any()


@pytest.mark.parametrize("kind", ["power", "mixture", "sqrt", "log", "linear"])
def test_smooth_calibrators_integrate_to_one(kind):
    # The mixture's tail is heavy: below p = exp(-700) lies 1 / 700 of its integral.
    integral = sum(
        quad(lambda s: calibrate([np.exp(-s)], kind, kappa=0.3)[0] * np.exp(-s), *ends)[0]
        for ends in [(0, 30), (30, 700)]
    )
    assert integral == pytest.approx(1 - (kind == "mixture") / 700, abs=1e-7)


@pytest.mark.parametrize("kind", ["window", "by", "power", "mixture", "sqrt", "log", "linear"])
def test_calibrators_decrease_and_keep_nan(kind):
    pvalues = np.r_[0, np.geomspace(1e-300, 0.9, 500), 1 - np.geomspace(0.09, 1e-12, 50), 1]
    evalues = calibrate(np.r_[pvalues, np.nan], kind)
    assert np.all(evalues[:-2] >= evalues[1:-1])
    assert evalues[-2] >= 0
    assert np.isnan(evalues[-1])


def test_ebh_on_by_calibrated_values_is_scipys_by():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        pvalues = rng.random(rng.integers(1, 60)) ** rng.integers(1, 8)
        alpha = rng.choice([0.01, 0.05, 0.1, 0.3])
        expected = false_discovery_control(pvalues, method="by") <= alpha
        assert_array_equal(ebh(calibrate(pvalues, "by", alpha=alpha), alpha), expected)


@pytest.mark.parametrize("kind", ["window", "by"])
@pytest.mark.parametrize("missing", ["count", "drop"])
@pytest.mark.parametrize("size", [1, 3, 40, 3000])
def test_qvalues_are_the_levels_at_which_rows_are_found(kind, missing, size):
    rng = np.random.default_rng(size)
    pvalues = np.r_[rng.random(size) ** rng.choice([1, 1, 6], size), np.nan]
    qvalues = calibrated_qvalues(pvalues, kind, missing=missing)
    for alpha in [*rng.uniform(0.001, 0.99, 30), *qvalues[qvalues < 1][:30]]:
        evalues = calibrate(pvalues, kind, alpha=alpha, missing=missing)
        assert_array_equal(qvalues <= alpha, ebh(evalues, alpha, missing=missing))


def test_the_window_finds_a_lone_overwhelming_row():
    pvalues = np.r_[1e-8, np.linspace(0.01, 1, 9999)]
    assert_array_equal(np.flatnonzero(ebh(calibrate(pvalues))), [0])


def test_evalues_to_pvalues():
    assert_array_equal(evalues_to_pvalues([0, 0.5, 4, np.inf, np.nan]), [1, 1, 0.25, 0, np.nan])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"kind": "bh"}, "Unknown kind"), ({"kappa": 1}, "kappa"), ({"alpha": 0}, "alpha")],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        calibrate([0.5], **options)
