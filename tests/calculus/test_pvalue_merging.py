import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gmean, hmean

from skcompound import merge_pvalues

METHODS = ["mean", "geometric", "harmonic"]


def harmonic_constant(size):
    return brentq(lambda t: np.expm1(t) - size * t, 0.1, 50, xtol=1e-14)


def function_of(method, size):
    constant = harmonic_constant(size)
    return {
        "mean": lambda x: 2 - 2 * x,
        "geometric": lambda x: -np.log(x),
        "harmonic": lambda x: np.minimum(size, (1 / x - 1) / constant) * (x <= 1),
    }[method]


def by_root_finding(pvalues, evalues, function):
    def surplus(alpha):
        return np.mean(evalues * function(pvalues / alpha)) - 1

    return 1 if surplus(1) < 0 else brentq(surplus, 1e-30, 1, xtol=1e-30)


@pytest.mark.parametrize("method", METHODS)
def test_closed_forms_equal_root_finding_on_the_definition(method):
    rng = np.random.default_rng(0)
    for trial in range(300):
        size = rng.integers(2, 12)
        pvalues = rng.random(size) ** rng.integers(1, 6) / rng.choice([1, 30])
        evalues = rng.exponential(rng.choice([0.3, 1, 5]), size) * (rng.random(size) < 0.8)
        function = function_of(method, size)
        expected = pytest.approx(by_root_finding(pvalues, evalues, function), rel=1e-9)
        assert merge_pvalues(pvalues, evalues, method=method) == expected
        if trial < 10:
            assert merge_pvalues(pvalues, evalues, method=function) == expected


def test_unit_weights_give_the_classical_means():
    pvalues = np.array([0.01, 0.02, 0.03, 0.04])
    expected = [
        2 * pvalues.mean(),
        np.e * gmean(pvalues),
        (harmonic_constant(4) + 1) * hmean(pvalues),
    ]
    assert [merge_pvalues(pvalues, method=each) for each in METHODS] == pytest.approx(expected)
    assert merge_pvalues([0.001, 0.5, 0.6, 0.9], method="harmonic") == pytest.approx(
        0.001 * np.exp(harmonic_constant(4))
    )
    assert quad(function_of("harmonic", 4), 0, 1)[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("small", [0.0501, 0.078, 0.1])
def test_validity_under_dependence_that_breaks_the_printed_geometric_form(method, small):
    # With probability `small` all p-values fall evenly below it; the e-values are all 0.5 or all 3.
    rate = 0
    for shift in (np.arange(40) + 0.5) / 40:
        spread = (shift + np.arange(50)) / 50
        for chance, pvalues in [(small, small * spread), (1 - small, small + (1 - small) * spread)]:
            for share, evalue in [(0.8, 0.5), (0.2, 3.0)]:
                merged = merge_pvalues(pvalues, np.full(50, evalue), method=method)
                rate += chance * share * (merged <= 0.05) / 40
    assert rate <= 0.05


def test_a_function_for_each_row():
    functions = [lambda x: 2 - 2 * x, lambda x: 0.5 / np.sqrt(x), lambda x: 2 - 2 * x]
    merged = merge_pvalues([0.01, 0.004, np.nan], [1, 2, 1], method=functions)
    assert 2 - 0.02 / merged + np.sqrt(merged / 0.004) == pytest.approx(3)


@pytest.mark.parametrize("method", METHODS)
def test_extreme_input(method):
    assert merge_pvalues([0, 0.5], [0, 0], method=method) == 1
    assert merge_pvalues([np.nan], method=method) == 1
    assert merge_pvalues([0, 0], method=method) <= 1e-300
    for huge in (np.finfo(float).max, np.inf):
        assert merge_pvalues([0.2, 0.2, 0.9], [huge, huge, 1], method=method) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda x: 2.1 - 2 * x, "integrate to at most 1"),
        (lambda x: 1 / x, "integrate to at most 1"),
        (lambda x: x, "must decrease"),
        ("median", "Unknown method"),
    ],
)
def test_bad_methods(method, cause):
    with pytest.raises(ValueError, match=cause):
        merge_pvalues([0.1, 0.2], method=method)
